"""Poisson regression of counts on B-splines, with a penalty on the third differences of the coefficients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.newton import Derivatives, newton_minimum

_ORDER = 3
_PENALTIES = np.geomspace(1e6, 1e-2, 13)
_CLEARLY_WORSE = 4.0  # about the 95% point of a likelihood ratio
_RIDGE = 1e-6  # keeps the information invertible when one bin holds every count


class CountFit(NamedTuple):
    """`criterion` is −2 log marginal likelihood by Laplace's approximation, up to a constant."""

    coefficients: Array
    penalty: Array
    information: Array
    criterion: float


def overdispersion(basis: Array, counts: Array) -> float:
    """How much more than Poisson counts these scatter around a very flexible fit, as heaped values do. At least 1."""
    fit = _fit(basis, counts, _PENALTIES[-1], 1.0, np.full(basis.shape[1], np.log(counts.mean())))
    return max(float(np.square(counts - np.exp(basis @ fit.coefficients)).sum() / counts.sum()), 1.0)


def likely_fits(basis: Array, counts: Array, dispersion: float) -> tuple[CountFit, CountFit]:
    """Relax the penalty step by step. Return the most likely fit, and the first rougher one that is clearly worse."""
    best = fit = _fit(basis, counts, _PENALTIES[0], dispersion, np.full(basis.shape[1], np.log(counts.mean())))
    for strength in _PENALTIES[1:]:
        fit = _fit(basis, counts, strength, dispersion, fit.coefficients)
        best = fit if fit.criterion < best.criterion else best
        if fit.criterion > best.criterion + _CLEARLY_WORSE:
            break
    return best, fit


def _fit(basis: Array, counts: Array, strength: float, dispersion: float, start: Array) -> CountFit:
    """The Poisson regression with a penalty of this `strength` on the third differences of the coefficients."""

    def loss(logs: Array) -> tuple[float, Derivatives]:
        expected = np.exp(np.minimum(logs, 100))
        return float(expected.sum() - counts @ logs), lambda: (expected - counts, expected)

    differences = np.diff(np.eye(basis.shape[1]), _ORDER, axis=0)
    penalty = strength * differences.T @ differences
    coefficients = newton_minimum(basis, loss, penalty, start, 1e-3)[0]
    least, derivatives = loss(basis @ coefficients)
    penalised = least + float(coefficients @ penalty @ coefficients) / 2
    information = (basis.T * derivatives()[1]) @ basis + penalty + _RIDGE * np.eye(len(penalty))
    # Quadratics have no penalty, and so no prior. They are maximised over, and the rest is integrated out.
    free = np.vander(np.linspace(-1, 1, len(penalty)), _ORDER)
    volume = np.linalg.slogdet(information)[1] - np.linalg.slogdet(free.T @ (information - penalty) @ free)[1]
    criterion = 2 * penalised / dispersion + volume - len(differences) * np.log(strength)
    return CountFit(coefficients, penalty, information, float(criterion))
