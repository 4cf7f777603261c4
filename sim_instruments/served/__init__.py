"""A simulated bench on loopback ports in real time, for `sim serve`."""
