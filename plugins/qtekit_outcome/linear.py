"""A linear quantile process on standardised data, and the per-row distributions that it implies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtekit.extend import Array, InputError, QuantileGrid, check_integer

MASS_SHARE = 0.02


def grid_of(levels: int | Sequence[float]) -> Array:
    """A number of levels stands for the midpoints of that many equal parts of (0, 1)."""
    if np.ndim(levels) == 0:
        check_integer("levels", levels, 2, 1000)
        count = int(np.asarray(levels))
        return (np.arange(count) + 0.5) / count
    grid = np.asarray(levels)
    if grid.dtype.kind != "f" or grid.ndim != 1 or len(grid) < 2 or not (np.diff(np.r_[0, grid, 1]) > 0).all():
        raise InputError(f"levels must be a whole number, or two or more rising levels inside (0, 1); got {levels!r}.")
    return grid.astype(float)


def tabulation_points(outcome: Array) -> Array:
    """Where to tabulate a smooth CDF: at quantiles of the outcome, evenly over its range, and beyond."""
    low, high = outcome.min(), outcome.max()
    beyond = (high - low or 1.0) * np.array([0.05, 0.12, 0.25, 0.5, 1])
    inside = np.quantile(outcome, (np.arange(40) + 0.5) / 40)
    return np.unique(np.concatenate([low - beyond, np.linspace(low, high, 20), inside, high + beyond]))


@dataclass(frozen=True, eq=False)
class Scaling:
    """Covariates have mean 0 and variance 1. The outcome has median 0, and the mean absolute value of a normal one.

    `bounds` are the ends of the outcome's range that hold a point mass, such as earnings of 0. No predicted quantile
    lies beyond them.
    """

    x_centre: Array
    x_scale: Array
    centre: float
    scale: float
    bounds: tuple[float, float]

    @classmethod
    def of(cls, x: Array, outcome: Array, weights: Array) -> Scaling:
        x_centre = np.average(x, axis=0, weights=weights)
        x_scale = np.sqrt(np.average((x - x_centre) ** 2, axis=0, weights=weights))
        centre = float(np.quantile(outcome, 0.5, weights=weights, method="inverted_cdf"))
        scale = float(np.average(np.abs(outcome - centre), weights=weights) * np.sqrt(np.pi / 2))
        return cls(x_centre, np.where(x_scale > 0, x_scale, 1), centre, scale or 1.0, mass_bounds(outcome))

    def columns(self, x: Array) -> Array:
        """The intercept and the standardised covariates, one in each row of the result."""
        columns = np.ones((1 + x.shape[1], len(x)))
        columns[1:] = x.T
        columns[1:] -= self.x_centre[:, None]
        columns[1:] /= self.x_scale[:, None]
        return columns

    def distributions(self, columns: Array, levels: Array, standardised: Array) -> QuantileGrid:
        """From coefficients of shape (levels, 1 + covariates)."""
        grid = QuantileGrid(levels, self.centre + self.scale * (columns.T @ standardised.T))
        return grid if np.isinf(self.bounds).all() else QuantileGrid(grid.levels, np.clip(grid.values, *self.bounds))

    def in_own_units(self, standardised: Array) -> Array:
        slopes = self.scale * standardised[..., 1:] / self.x_scale
        intercept = self.centre + self.scale * standardised[..., 0] - slopes @ self.x_centre
        return np.concatenate([intercept[..., None], slopes], axis=-1)


def mass_bounds(outcome: Array) -> tuple[float, float]:
    """Each end of the outcome's range if it holds a point mass, and else infinity."""
    return _bound(outcome, outcome.min(), -np.inf), _bound(outcome, outcome.max(), np.inf)


def _bound(outcome: Array, end: float, otherwise: float) -> float:
    return float(end) if np.count_nonzero(outcome == end) >= max(3, MASS_SHARE * len(outcome)) else otherwise
