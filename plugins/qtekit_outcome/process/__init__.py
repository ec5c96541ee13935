"""Bayesian quantile regressions on a grid of levels, which several plugins build on."""
