"""Fits a multinomial logit by Newton's method."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import lstsq
from scipy.special import log_softmax, softmax

from qtekit.extend import Array, Context
from qtekit_common.logistic import separation
from qtekit_common.tuning import centre_and_scale

MOST_STEPS = 60
_LENGTHS = 0.5 ** np.arange(30)


@dataclass(frozen=True, eq=False)
class MultinomialModel:
    """`standardised` has a column of coefficients for each class. Only their differences matter."""

    centre: Array
    scale: Array
    standardised: Array

    def predict(self, x: Array) -> Array:
        return softmax(_design(x, self.centre, self.scale) @ self.standardised, axis=1)


def fit_multinomial(x: Array, target: Array, ridge: float, context: Context) -> MultinomialModel:
    """`ridge` is the precision of a normal prior on the standardised slopes between any two classes."""
    weights = np.ones(len(x)) if context.weights is None else context.weights
    centre, scale = centre_and_scale(x, weights)
    design, chosen = _design(x, centre, scale), target[:, None] == np.arange(int(target.max()) + 1)
    # Every class has coefficients of its own, so that the prior favours none of them.
    prior = np.r_[0, np.full(x.shape[1], 2.0 * ridge)][:, None] * np.ones(chosen.shape[1])

    def loss(coefficients: Array) -> float:
        return float(np.sum(prior * coefficients**2) / 2 - weights @ log_softmax(design @ coefficients, axis=1)[chosen])

    coefficients = np.zeros(prior.shape)
    for _ in range(MOST_STEPS):
        fitted = softmax(design @ coefficients, axis=1)
        descent = (design.T * weights) @ (chosen - fitted) - prior * coefficients
        hessian = _information(design, weights, fitted) + np.diag(prior.ravel())
        step = lstsq(hessian, descent.ravel(), cond=1e-13, lapack_driver="gelsy")[0].reshape(prior.shape)
        before = loss(coefficients)
        coefficients = coefficients + step * next((t for t in _LENGTHS if loss(coefficients + t * step) <= before), 0)
        if np.sum(descent * step) < 1e-10 * weights.sum():
            break
    if not ridge and (separated := int((np.ptp(design @ step, axis=1) > 0.1).sum())):
        context.warn(separation(separated))
    return MultinomialModel(centre, scale, coefficients)


def _design(x: Array, centre: Array, scale: Array) -> Array:
    return np.column_stack([np.ones(len(x)), (x - centre) / scale])


def _information(design: Array, weights: Array, fitted: Array) -> Array:
    """Its rows run through the classes within each column of the design."""
    columns, classes = design.shape[1], fitted.shape[1]
    blocks = np.empty((columns, classes, columns, classes))
    for j, k in (pair for pair in product(range(classes), repeat=2) if pair[0] <= pair[1]):
        blocks[:, j, :, k] = blocks[:, k, :, j] = (
            design.T * weights * fitted[:, j] * ((j == k) - fitted[:, k])
        ) @ design
    return blocks.reshape(columns * classes, -1)
