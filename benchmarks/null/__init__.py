"""Null trials: real data, and a treatment that does nothing."""
