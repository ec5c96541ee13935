"""The scale on which the outcome is modelled: its own, or that of its normal scores."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from qtekit.extend import Array, Context
from qtekit_common.inputs import normal_scores
from qtekit_common.regression import regress
from qtekit_common.rows import Rows, at_most

ROWS_TO_CHOOSE = 2000
NEARLY_NORMAL = 0.985  # a correlation with the normal scores above which they could change little
_LEVELS = np.array([0, 0.002, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.998, 1])


@dataclass(frozen=True, eq=False)
class Scale:
    """Straight lines through (`knots`, `heights`). Only a single line goes on beyond its ends."""

    knots: Array
    heights: Array

    @property
    def is_linear(self) -> bool:
        return len(self.knots) == 2

    def forward(self, outcome: Array) -> Array:
        return _through(outcome, self.knots, self.heights)

    def backward(self, values: Array) -> Array:
        return _through(values, self.heights, self.knots)


def choose_scale(rows: Rows, folds: Array, curved: Array, context: Context) -> Scale:
    """Take the scale on which a regression puts held-out outcomes in the better order."""
    centre = np.average(rows.target, weights=rows.weights)
    deviation = np.sqrt(np.average((rows.target - centre) ** 2, weights=rows.weights)) or 1.0
    own = Scale(np.array([centre, centre + deviation]), np.array([0.0, 1.0]))
    normal = Scale(*normal_scores(np.sort(rows.target), _LEVELS))
    if (
        len(normal.knots) < 3
        or np.corrcoef(own.forward(rows.target), normal.forward(rows.target))[0, 1] > NEARLY_NORMAL
    ):
        return own
    some = at_most(np.arange(len(rows)), ROWS_TO_CHOOSE, context.rng)
    return min((own, normal), key=lambda scale: _disorder(scale, rows[some], folds[some] % 2, curved, context))


def _disorder(scale: Scale, rows: Rows, folds: Array, curved: Array, context: Context) -> float:
    """Two folds are enough for this choice."""
    rows, count = replace(rows, target=scale.forward(rows.target)), folds.max() + 1
    regression = regress(rows, folds, np.full((count, len(rows)), rows.target.mean()), curved, context)
    fit = regression.predict(rows.inputs, folds)
    return float(rows.weights @ (rankdata(fit) - rankdata(rows.target)) ** 2)


def _through(values: Array, knots: Array, heights: Array) -> Array:
    if len(knots) > 2:
        return np.interp(values, knots, heights)
    return heights[0] + (values - knots[0]) / (knots[1] - knots[0]) * (heights[1] - heights[0])
