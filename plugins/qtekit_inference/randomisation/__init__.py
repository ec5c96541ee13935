"""Randomisation tests, and the intervals that invert them."""
