"""The driver of each kind of instrument, and the samplers that turn readings into rows."""
