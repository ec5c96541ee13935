"""Mixtures of M-spline densities, whose CDFs are I-splines (Ramsay)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from qtekit.extend import Array, CdfGrid, PointMasses

DEGREE = 2
_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class Basis:
    """Densities between the first and the last knot. The outer two pass the shares `tails` on to exponential tails."""

    knots: Array
    tails: Array

    @classmethod
    def of(cls, outcome: Array, size: int) -> Basis:
        """The knots lie halfway between even spacing and the quantiles of the outcome."""
        levels = np.linspace(0, 1, size - DEGREE + 1)
        knots = (np.quantile(outcome, levels) + outcome.min() + levels * np.ptp(outcome)) / 2
        # A new row lies beyond the extreme one about as often as any one row near that end occurs.
        near = BSpline.design_matrix(np.clip(outcome, knots[0], knots[-1]), np.pad(knots, DEGREE, "edge"), DEGREE).sum(
            axis=0
        )
        return cls(knots, 1 / (1 + np.maximum(near[[0, -1]], 1)))

    def __len__(self) -> int:
        return len(self.knots) + DEGREE - 1

    def pdf(self, values: Array) -> Array:
        """Of shape (values, basis functions)."""
        inside, beyond = self._split(values)
        table = self._spline(inside) * (values == inside)[:, None]
        table[:, [0, -1]] = (
            table[:, [0, -1]] * (1 - self.tails) + (beyond > 0) * self.tails * np.exp(-beyond) / self._reach
        )
        return table

    def cdf(self, values: Array) -> Array:
        inside, beyond = self._split(values)
        table = self._integral(inside)
        outer = np.exp(-beyond) * [1, -1] + [0, 1]
        table[:, [0, -1]] = table[:, [0, -1]] * (1 - self.tails) + self.tails * outer
        return np.clip(table, 0, 1)

    @cached_property
    def grid(self) -> Array:
        inside = np.interp(np.arange(12 * (len(self.knots) - 1) + 1) / 12, np.arange(len(self.knots)), self.knots)
        steps = np.geomspace(0.1, 15, 16)
        return np.r_[self.knots[0] - self._reach[0] * steps[::-1], inside, self.knots[-1] + self._reach[1] * steps]

    @cached_property
    def _spline(self) -> BSpline:
        padded = np.pad(self.knots, DEGREE, "edge")
        return BSpline(padded, np.diag((DEGREE + 1) / (padded[DEGREE + 1 :] - padded[: -DEGREE - 1])), DEGREE)

    @cached_property
    def _integral(self) -> BSpline:
        return self._spline.antiderivative()

    @cached_property
    def _reach(self) -> Array:
        """The scales of the tails, which keep the density continuous."""
        return self.tails / (1 - self.tails) * np.diff(self.knots)[[0, -1]] / (DEGREE + 1)

    def _split(self, values: Array) -> tuple[Array, Array]:
        inside = np.clip(values, self.knots[0], self.knots[-1])
        return inside, np.maximum(np.outer(values - inside, [-1, 1]), 0) / self._reach


@dataclass(frozen=True, eq=False)
class SplineMixture:
    basis: Basis
    shares: Array

    def __len__(self) -> int:
        return len(self.shares)

    def __getitem__(self, rows: Array | slice) -> SplineMixture:
        return replace(self, shares=self.shares[rows])

    def cdf(self, thresholds: Array) -> Array:
        return self.shares @ self.basis.cdf(thresholds).T

    def cdf_at(self, values: Array) -> Array:
        return (self.shares * self.basis.cdf(values)).sum(axis=1)

    def pdf(self, thresholds: Array) -> Array:
        return self.shares @ self.basis.pdf(thresholds).T

    def ppf(self, levels: Array) -> Array:
        grid, starts = self.basis.grid, range(0, max(len(self), 1), _ROWS)
        return np.vstack([CdfGrid(grid, self[start : start + _ROWS].cdf(grid)).ppf(levels) for start in starts])

    def atoms(self) -> tuple[Array, Array, Array]:
        return PointMasses(np.empty(0)).atoms()
