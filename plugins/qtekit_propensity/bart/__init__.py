"""Bayesian additive regression trees."""

from qtekit_propensity.bart.learner import Bart

__all__ = ["Bart"]
