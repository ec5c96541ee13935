"""Unconditional quantile regression, on the recentred influence function."""
