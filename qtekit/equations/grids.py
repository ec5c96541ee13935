"""Per-row distributions that are given as tables: quantiles at levels, or probabilities at thresholds."""

from dataclasses import dataclass

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.distributions import Atoms, ValuesByRow


@dataclass(frozen=True, eq=False)
class QuantileGrid(ValuesByRow):
    """Quantiles `values[i, k]` at rising `levels[k]`, joined by straight lines.

    Rows whose quantiles cross are sorted (Chernozhukov, Fernández-Val and Galichon's rearrangement), and equal
    quantiles form a point mass. Unless the levels reach 0 and 1, roughly exponential tails continue the outer two.

    Attributes:
        levels: At least two strictly rising levels, from 0 to 1.
        values: The quantiles, of shape (rows, levels).

    Examples:
        >>> from qtekit.extend import QuantileGrid
        >>> rows = QuantileGrid(np.array([0.25, 0.75]), np.array([[1.0, 3.0], [2.0, 6.0]]))
        >>> rows.ppf(np.array([0.5])).tolist(), rows.cdf(np.array([2.0])).tolist()
        ([[2.0], [4.0]], [[0.5], [0.25]])
    """

    levels: Array
    values: Array

    def __post_init__(self) -> None:
        levels, values = _checked("QuantileGrid", self.levels, self.values, least=2)
        if levels[0] < 0 or levels[-1] > 1:
            raise InputError(f"The levels of a QuantileGrid must lie in [0, 1]; got {levels[0]:g} to {levels[-1]:g}.")
        if (values[:, 1:] < values[:, :-1]).any():
            values = np.sort(values, axis=1)
        if levels[0] > 0:
            outer, tail = _tail(levels[:2], values[:, :2])
            levels, values = np.r_[outer[::-1], levels], np.hstack([tail[:, ::-1], values])
        if levels[-1] < 1:
            outer, tail = _tail(1 - levels[:-3:-1], values[:, :-3:-1])
            levels, values = np.r_[levels, 1 - outer], np.hstack([values, tail])
        object.__setattr__(self, "levels", levels)
        object.__setattr__(self, "values", values)

    def cdf(self, thresholds: Array) -> Array:
        return _interpolate_rows(np.asarray(thresholds, float)[None], self.values, self.levels, last=True)

    def cdf_at(self, values: Array) -> Array:
        return _interpolate_rows(np.asarray(values, float)[:, None], self.values, self.levels, last=True)[:, 0]

    def pdf(self, thresholds: Array) -> Array:
        """The density of the continuous part."""
        widths = np.diff(self.values, axis=1)
        heights = np.divide(np.diff(self.levels), widths, out=np.zeros_like(widths), where=widths > 0)
        cells = np.array([np.searchsorted(row, thresholds, side="right") for row in self.values], dtype=int)
        return np.take_along_axis(np.pad(heights, ((0, 0), (1, 1))), cells.reshape(len(self), len(thresholds)), axis=1)

    def ppf(self, levels: Array) -> Array:
        return _interpolate_columns(self.values, self.levels, np.asarray(levels, float))

    def atoms(self) -> Atoms:
        rows, cells = np.nonzero(self.values[:, 1:] == self.values[:, :-1])
        return Atoms(rows, self.values[rows, cells], np.diff(self.levels)[cells])


@dataclass(frozen=True, eq=False)
class CdfGrid(ValuesByRow):
    """Probabilities `values[i, k]` = P(Y ≤ `thresholds[k]`), joined by straight lines.

    Rows that are not monotone are sorted. What lies below the first threshold is a point mass on it, and what lies
    above the last is put on the last. To place a jump at a value, give the float just below it as a threshold too.

    Attributes:
        thresholds: At least two strictly rising values of the outcome.
        values: The probabilities, of shape (rows, thresholds).

    Examples:
        >>> from qtekit.extend import CdfGrid
        >>> rows = CdfGrid(np.array([0.0, 10.0]), np.array([[0.0, 1.0], [0.5, 1.0]]))
        >>> rows.ppf(np.array([0.25, 0.75])).tolist()  # half of the second row is a point mass at 0
        [[2.5, 7.5], [0.0, 5.0]]
    """

    thresholds: Array
    values: Array

    def __post_init__(self) -> None:
        thresholds, values = _checked("CdfGrid", self.thresholds, self.values, least=2)
        if values.size and (values.min() < -1e-9 or values.max() > 1 + 1e-9):
            raise InputError(f"A CDF must lie in [0, 1]; got values from {values.min():g} to {values.max():g}.")
        object.__setattr__(self, "thresholds", thresholds)
        object.__setattr__(self, "values", np.sort(np.clip(values, 0, 1), axis=1))

    def cdf(self, thresholds: Array) -> Array:
        points = np.asarray(thresholds, float)
        table = _interpolate_columns(self.values, self.thresholds, points)
        table[:, points < self.thresholds[0]], table[:, points >= self.thresholds[-1]] = 0, 1
        return table

    def cdf_at(self, values: Array) -> Array:
        rows, (cell, share) = np.arange(len(self)), _locate(self.thresholds, np.asarray(values, float))
        inner = self.values[rows, cell] + share * (self.values[rows, cell + 1] - self.values[rows, cell])
        return np.where(values < self.thresholds[0], 0.0, np.where(values >= self.thresholds[-1], 1.0, inner))

    def pdf(self, thresholds: Array) -> Array:
        """The density of the continuous part."""
        widths = np.where(self._jumps(), np.inf, np.diff(self.thresholds))
        heights = np.pad(np.diff(self.values, axis=1) / widths, ((0, 0), (1, 1)))
        return heights[:, np.searchsorted(self.thresholds, thresholds, side="right")]

    def ppf(self, levels: Array) -> Array:
        return _interpolate_rows(np.asarray(levels, float)[None], self.values, self.thresholds, last=False)

    def atoms(self) -> Atoms:
        jumps = np.flatnonzero(self._jumps())
        points = np.r_[self.thresholds[0], self.thresholds[jumps + 1], self.thresholds[-1]]
        inner = self.values[:, jumps + 1] - self.values[:, jumps]
        masses = np.column_stack([self.values[:, 0], inner, 1 - self.values[:, -1]])
        rows, columns = np.nonzero(masses > 1e-12)
        return Atoms(rows, points[columns], masses[rows, columns])

    def _jumps(self) -> Array:
        return np.nextafter(self.thresholds[:-1], np.inf) == self.thresholds[1:]


@dataclass(frozen=True, eq=False)
class Steps(ValuesByRow):
    """Point masses alone: `values[i, k]` = P(Y ≤ `points[k]`), and the CDF is flat between the points.

    Rows that are not monotone are sorted. What lies above the last point is put on it.

    Attributes:
        points: Strictly rising values of the outcome.
        values: The probabilities, of shape (rows, points).

    Examples:
        >>> from qtekit.extend import Steps
        >>> rows = Steps(np.array([0.0, 1.0, 5.0]), np.array([[0.5, 0.75, 1.0]]))
        >>> rows.cdf(np.array([3.0])).tolist(), rows.ppf(np.array([0.6, 0.9])).tolist()
        ([[0.75]], [[1.0, 5.0]])
    """

    points: Array
    values: Array

    def __post_init__(self) -> None:
        points, values = _checked("Steps", self.points, self.values, least=1)
        values = np.sort(np.clip(values, 0, 1), axis=1)
        values[:, -1] = 1
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "values", values)

    def cdf(self, thresholds: Array) -> Array:
        after = np.searchsorted(self.points, thresholds, "right")
        return self.values[:, after - 1] * (after > 0)

    def cdf_at(self, values: Array) -> Array:
        after = np.searchsorted(self.points, values, "right")
        return self.values[np.arange(len(self)), after - 1] * (after > 0)

    def ppf(self, levels: Array) -> Array:
        places = [np.count_nonzero(self.values < level, axis=1) for level in levels]
        return self.points[np.transpose(places)]

    def atoms(self) -> Atoms:
        masses = np.diff(self.values, axis=1, prepend=0)
        rows, columns = np.nonzero(masses)
        return Atoms(rows, self.points[columns], masses[rows, columns])


def threshold_grid(outcomes: Array, points: int) -> Array:
    """Thresholds for a `CdfGrid`: `points` quantiles of the outcomes, their two ends, and the floats just below ties.

    No outcome is at or below the first threshold, and none is above the last.

    Args:
        outcomes: The outcomes that a model learns from.
        points: The number of quantiles.

    Returns:
        Strictly rising thresholds.

    Examples:
        >>> from qtekit.extend import threshold_grid
        >>> threshold_grid(np.arange(1.0, 100.0), points=3).round(6).tolist()
        [1.0, 5.0, 50.0, 95.0, 99.0]
    """
    edge = min(0.05, 0.5 / points)
    inner = np.quantile(outcomes, np.linspace(edge, 1 - edge, points), method="inverted_cdf")
    values, counts = np.unique(outcomes, return_counts=True)
    tied = values[(counts >= 3) & (counts >= 0.01 * len(outcomes))]
    return np.unique(np.concatenate([inner, tied, np.nextafter(np.r_[values[0], tied], -np.inf), values[-1:]]))


def _interpolate_columns(values: Array, grid: Array, points: Array) -> Array:
    from qtekit.equations.kernels import interpolate_columns

    return interpolate_columns(np.require(values, float, ["C", "W"]), *_locate(grid, points))


def _interpolate_rows(points: Array, knots: Array, heights: Array, last: bool) -> Array:
    from qtekit.equations.kernels import interpolate_rows

    order = np.argsort(points[0], kind="stable") if len(points) else np.arange(points.shape[1])
    points, knots, heights = (np.require(each, float, ["C", "W"]) for each in (points[:, order], knots, heights))
    table = interpolate_rows(points, knots, heights, last)
    return table if (np.diff(order) > 0).all() else table[:, np.argsort(order)]


def _checked(kind: str, points: Array, values: Array, least: int) -> tuple[Array, Array]:
    points, values = np.asarray(points, float), np.asarray(values, float)
    if points.ndim != 1 or len(points) < least or not (np.diff(points) > 0).all():
        raise InputError(f"A {kind} needs at least {least} strictly rising grid points; got {points!r}.")
    if values.ndim != 2 or values.shape[1] != len(points):
        raise InputError(f"A {kind} needs values of shape (rows, {len(points)}); got {values.shape}.")
    if not np.isfinite(values).all():
        raise InputError(f"A {kind} needs finite values; got NaN or infinity.")
    return points, values


def _locate(grid: Array, points: Array) -> tuple[Array, Array]:
    """Return the cell of the grid that holds each point, and how far along the cell the point is."""
    inside = np.clip(points, grid[0], grid[-1])
    cell = np.minimum(np.searchsorted(grid, inside, side="right") - 1, len(grid) - 2)
    return cell, (inside - grid[cell]) / (grid[cell + 1] - grid[cell])


def _tail(shares: Array, values: Array) -> tuple[Array, Array]:
    """Continue outward from two quantiles, outermost first, that cut off the tail shares `shares`."""
    step = (values[:, :1] - values[:, 1:]) / np.log(shares[1] / shares[0])
    return shares[0] * np.array([0.2, 0.0]), values[:, :1] + step * np.array([np.log(5), np.log(5) + 2])
