"""The commands of each simulated instrument, by its maker's manual or by a user's profile."""
