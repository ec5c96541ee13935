"""Two scores of the covariates: for where the outcome lies, and for how far it spreads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qtekit.extend import Array, Context
from qtekit_common.inputs import Inputs
from qtekit_common.regression import Regression, regress
from qtekit_common.rows import Rows

SPREADS = (0.2, 5.0)  # as multiples of the arm's mean absolute residual
_PRIOR_ROWS = 4.0  # the weight of the guess that an arm follows the shared score with slope 1


@dataclass(frozen=True, eq=False)
class ArmScore:
    """intercept + slope × the shared score + a regression on the arm's own rows."""

    intercept: float
    slope: float
    own: Regression


@dataclass(frozen=True, eq=False)
class Location:
    """What the arms share is learned from the rows of both, and each arm adds what helps on its own held-out rows."""

    folds: int
    shared: Regression
    arms: Mapping[int, ArmScore]

    @classmethod
    def fit(cls, rows: Rows, arms: Array, folds: Array, curved: Array, context: Context) -> Location:
        count = folds.max() + 1
        shared = regress(rows, folds, np.zeros((count, len(rows))), curved, context, undersmoothed=True)
        if not arms.any():
            return cls(count, shared, {0: ArmScore(0.0, 1.0, Regression())})
        fits, scores = shared.by_fold(rows.inputs, count), {}
        for arm in (0, 1):
            own = np.flatnonzero(arms == arm)
            intercept, slope = _line(fits[folds[own], own], rows.target[own], rows.weights[own])
            offsets = intercept + slope * fits[:, own]
            added = regress(rows[own], folds[own], offsets, curved, context, undersmoothed=True)
            scores[arm] = ArmScore(intercept, slope, added)
        return cls(count, shared, scores)

    def predict(self, arm: int, inputs: Inputs, folds: Array) -> Array:
        score = self.arms[arm]
        return score.intercept + score.slope * self.shared.predict(inputs, folds) + score.own.predict(inputs, folds)

    def deviations(self, arm: int, inputs: Inputs) -> Array:
        """How each fold's score differs from their mean, in the shape (rows, folds)."""
        scores = np.column_stack([self.predict(arm, inputs, np.full(len(inputs), fold)) for fold in range(self.folds)])
        return scores - scores.mean(axis=1, keepdims=True)


def fit_spread(rows: Rows, residuals: Array, arms: Array, folds: Array, curved: Array, context: Context) -> Regression:
    """Regress the size of the held-out residuals, relative to their arm's, less 1."""
    sizes = np.abs(residuals)
    typical = np.bincount(arms, rows.weights * sizes) / np.bincount(arms, rows.weights)
    relative = np.minimum(sizes / np.maximum(typical[arms], 1e-300), SPREADS[1])
    offsets = np.zeros((folds.max() + 1, len(rows)))
    return regress(replace(rows, target=relative - 1), folds, offsets, curved, context)


def _line(score: Array, target: Array, weights: Array) -> tuple[float, float]:
    centre, mean = np.average(score, weights=weights), np.average(target, weights=weights)
    prior = _PRIOR_ROWS * np.average((target - score - mean + centre) ** 2, weights=weights) + 1e-200
    slope = ((weights * (score - centre)) @ target + prior) / (weights @ (score - centre) ** 2 + prior)
    return float(mean - max(slope, 0) * centre), float(max(slope, 0))
