"""The electrical behaviour and the errors of each instrument, independent of its commands."""
