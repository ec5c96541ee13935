"""Newton's method, for every small convex fit: logits, probits and Poisson regressions."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import lstsq
from scipy.special import expit, log_expit

from qtekit.base.checks import Array

MOST_STEPS = 60
_LENGTHS = np.r_[0.5 ** np.arange(30), 0]

Derivatives: TypeAlias = Callable[[], tuple[Array, Array]]


def newton_minimum(
    design: Array, loss: Callable[[Array], tuple[float, Derivatives]], penalty: Array, start: Array, tolerance: float
) -> tuple[Array, Array]:
    """Minimise loss(design @ b) + b @ penalty @ b / 2 in at most 60 steps. A step that would raise it is halved.

    Args:
        design: The matrix, with one row for each observation.
        loss: Takes each row's linear index. It returns their summed convex loss, and a function that gives the loss's
            first and second derivative in each row's index.
        penalty: A square matrix.
        start: The first coefficients b.
        tolerance: It stops after a step that promised to gain less than half of this.

    Returns:
        The coefficients, and what the last full step would add to each index. That is not small where the loss has
        no minimum.
    """
    coefficients, index = start, design @ start
    current, derivatives = loss(index)
    for _ in range(MOST_STEPS):
        first, second = derivatives()
        descent, hessian = -(design.T @ first) - penalty @ coefficients, (design.T * second) @ design + penalty
        step = lstsq(hessian, descent, cond=1e-14, lapack_driver="gelsy", check_finite=False)[0]
        change = design @ step
        before = current + coefficients @ penalty @ coefficients / 2
        for length in _LENGTHS:
            trial = coefficients + length * step
            current, derivatives = loss(index + length * change)
            if current + trial @ penalty @ trial / 2 <= before:
                break
        coefficients, index = trial, index + length * change
        if descent @ step < tolerance:
            break
    return coefficients, change


def logit_coefficients(
    design: Array, target: Array, weights: Array, penalty: Array, offset: Array | float = 0.0
) -> tuple[Array, Array]:
    """Fit a weighted logit by Newton's method.

    Args:
        design: The matrix, with a column of ones if there is to be an intercept.
        target: 0 or 1 for each row.
        weights: The weight of each row.
        penalty: The precision matrix of a normal prior on the coefficients; zeros for none.
        offset: Log odds that are given, and to which the fit adds.

    Returns:
        The coefficients, and what a last step would add to each row's log odds. That is near 0 at a maximum, and about
            1 for the rows that are predicted perfectly.

    Examples:
        >>> from qtekit.extend import logit_coefficients
        >>> intercept, target = np.ones((4, 1)), np.array([1, 1, 1, 0])
        >>> coefficients, _ = logit_coefficients(intercept, target, weights=np.ones(4), penalty=np.zeros((1, 1)))
        >>> np.exp(coefficients).round(3).tolist()  # the odds are 3 to 1
        [3.0]
    """

    def loss(index: Array) -> tuple[float, Derivatives]:
        def derivatives() -> tuple[Array, Array]:
            fitted = expit(index + offset)
            return weights * (fitted - target), weights * fitted * (1 - fitted)

        return -float(weights @ log_expit((2 * target - 1) * (index + offset))), derivatives

    return newton_minimum(design, loss, penalty, np.zeros(design.shape[1]), 1e-12 * weights.sum())
