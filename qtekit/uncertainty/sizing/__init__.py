"""The power of a planned experiment, from a pilot sample."""
