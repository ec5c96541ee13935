"""Regression discontinuity for quantiles: effects that a cutoff identifies."""
