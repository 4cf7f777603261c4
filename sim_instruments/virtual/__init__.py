"""A simulated bench on a virtual clock, for dry runs."""
