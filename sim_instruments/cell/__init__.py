"""The simulated cell, and the solution of its circuit over time."""
