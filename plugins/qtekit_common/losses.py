"""What a regression minimises. Each loss is fitted by weighted least squares on its working residuals."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, log_expit

from qtekit.extend import Array

CLEAR = 3.0  # standard errors by which a step must lower the held-out error
_LEAST_VARIANCE = 1e-3  # keeps Newton's steps short where a probability is near 0 or 1


class Loss(Protocol):
    steps: int  # Newton's steps for one fit

    def value(self, target: Array, fit: Array, weights: Array) -> float: ...

    def working(self, target: Array, fit: Array, weights: Array) -> tuple[Array, Array]:
        """The residuals and weights whose least-squares fit is Newton's step."""


class Squares:
    steps = 1

    def value(self, target: Array, fit: Array, weights: Array) -> float:
        return float(weights @ (target - fit) ** 2)

    def working(self, target: Array, fit: Array, weights: Array) -> tuple[Array, Array]:
        return target - fit, weights


class Logistic:
    """For a 0/1 target. The fit is its log odds."""

    steps = 4

    def value(self, target: Array, fit: Array, weights: Array) -> float:
        return float(-weights @ log_expit((2 * target - 1) * fit))

    def working(self, target: Array, fit: Array, weights: Array) -> tuple[Array, Array]:
        probability = expit(fit)
        variance = np.maximum(probability * (1 - probability), _LEAST_VARIANCE)
        return (target - probability) / variance, weights * variance


def convex_weights(predictions: Array, target: Array, weights: Array | None) -> Array:
    """Least squares with shares that are not negative and sum to 1."""
    errors = (predictions - target[:, None]) * (1 if weights is None else np.sqrt(weights)[:, None])
    errors /= np.linalg.norm(errors) or 1
    shares = nnls(np.vstack([errors, np.ones(errors.shape[1])]), np.r_[np.zeros(len(errors)), 1])[0]
    return shares / shares.sum()


def clearly_helps(step: Array, residuals: Array, weights: Array) -> bool:
    """Whether a held-out `step` lowers the weighted squares of the residuals by more than chance would."""
    gains = weights * step * (2 * residuals - step)
    return bool(gains.sum() > CLEAR * np.linalg.norm(gains))
