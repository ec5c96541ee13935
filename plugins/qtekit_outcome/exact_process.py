"""Linear quantile regressions on a grid of levels, solved exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtekit.extend import Array, Context, Notice, QuantileGrid
from qtekit_outcome.interior_point import solve_near
from qtekit_outcome.linear import MASS_SHARE, Scaling, grid_of

_ROUNDING = 1e-5


def fit_exact_process(x: Array, target: Array, levels: int | Sequence[float], context: Context) -> QrModel:
    """Minimise the weighted check loss at each level, starting from its neighbour."""
    weights = np.ones(len(x)) if context.weights is None else context.weights
    scaling, grid = Scaling.of(x, target, weights), grid_of(levels)
    design, outcome = scaling.columns(x).T * weights[:, None], weights * (target - scaling.centre) / scaling.scale
    sizes, vectors = np.linalg.eigh(design.T @ design / len(x))
    rotation = (vectors / np.sqrt(np.maximum(sizes, 1e-300)))[:, sizes > 1e-11 * sizes[-1]]
    design = np.ascontiguousarray(design @ rotation)
    if 2 * design.shape[1] > len(x):
        context.warn(
            Notice(
                "many_covariates",
                "there are fewer than two rows for each coefficient, so 'qr' overfits. Try 'adaptive_lasso'.",
            )
        )
    spread, middle = np.linalg.norm(design, axis=1), int(np.abs(grid - 0.5).argmin())
    found: dict[int, Array] = {}
    for index in [*range(middle, len(grid)), *range(middle - 1, -1, -1)]:
        guess = found[index - int(np.sign(index - middle))] if found else design.T @ outcome / len(x)
        found[index], converged = solve_near(design, outcome, grid[index], guess, spread)
        if not converged:
            context.warn(
                Notice("not_converged", f"the quantile regression did not converge at the level {grid[index]:g}.")
            )
        context.report(len(found) / len(grid))
    values, counts = np.unique(target, return_counts=True)
    standardised = np.array([rotation @ found[index] for index in range(len(grid))])
    return QrModel(scaling, grid, standardised, values[counts >= max(3, MASS_SHARE * len(x))])


@dataclass(frozen=True, eq=False, repr=False)
class QrModel:
    scaling: Scaling
    levels: Array
    standardised: Array
    ties: Array

    @property
    def coefficients(self) -> Array:
        """In the data's own units, of shape (levels, 1 + covariates), the intercept first."""
        return self.scaling.in_own_units(self.standardised)

    def predict(self, x: Array) -> QuantileGrid:
        """A quantile that rounding has moved off a tied value is put back on it."""
        grid = self.scaling.distributions(self.scaling.columns(x), self.levels, self.standardised)
        for tie in self.ties:
            grid.values[np.abs(grid.values - tie) < _ROUNDING * self.scaling.scale] = tie
        return grid
