"""The quantiles of an outcome at each dose of a continuous treatment."""
