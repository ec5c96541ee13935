"""Semiparametric quantile regression: a mixture of splines with a neural network for its weights."""

from qtekit_outcome.spqr.learner import Spqr

__all__ = ["Spqr"]
