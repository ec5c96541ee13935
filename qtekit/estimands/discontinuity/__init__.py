"""Regression discontinuity: the effect at a cutoff."""
