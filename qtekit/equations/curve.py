"""An estimated CDF: straight between its knots, with a jump at each."""

from dataclasses import dataclass

import numpy as np

from qtekit.base.checks import Array

ROUNDING = 1e-11
_WINDOW = 3.0
_MOST_OF_TAIL = 0.6  # a window that reaches further into a tail overstates the slope


@dataclass(frozen=True, eq=False)
class Curve:
    """One CDF, or a stack of CDFs on the same knots.

    Attributes:
        knots: Strictly rising outcome values.
        heights: F just before and then at each knot, rising from 0 to 1; shape (2 × knots,) or (draws, 2 × knots).

    Examples:
        Half of the probability is a point mass at 0, and the rest is spread evenly up to 10.

        >>> from qtekit.extend import Curve
        >>> curve = Curve(knots=np.array([0.0, 10.0]), heights=np.array([0.0, 0.5, 1.0, 1.0]))
        >>> curve.quantiles(np.array([0.25, 0.75])).tolist(), curve.cdf(np.array([0.0, 5.0])).tolist()
        ([0.0, 5.0], [0.5, 0.75])
        >>> curve.slopes(np.array([0.75]), errors=np.array([0.01])).round().tolist()
        [20.0]
    """

    knots: Array
    heights: Array

    def quantiles(self, levels: Array) -> Array:
        """Invert the CDF. Where it equals the level along a flat stretch, take the midpoint, as R's type 2 does.

        Args:
            levels: The quantile levels.

        Returns:
            The quantiles, of shape (levels,), or (draws, levels) for a stack.
        """
        levels = np.clip(levels, 2 * ROUNDING, 1 - 2 * ROUNDING)
        if self.heights.ndim == 1:
            levels, rows = np.asarray(levels), np.zeros(np.shape(levels), int)
            cells = np.searchsorted(self.heights, levels - ROUNDING)
        else:
            shifted = levels - ROUNDING
            cells = np.array([row.searchsorted(shifted) for row in self.heights])
            levels, rows = np.broadcast_arrays(levels, np.arange(len(cells))[:, None])
        found, above = self._along(rows, cells, levels)
        flat = above < levels + ROUNDING
        if flat.any():
            table, wanted = np.atleast_2d(self.heights), zip(rows[flat], levels[flat] + ROUNDING, strict=True)
            ends = np.array([table[row].searchsorted(level) for row, level in wanted])
            found[flat] = (found[flat] + self._along(rows[flat], ends, levels[flat])[0]) / 2
        return found

    def cdf(self, thresholds: Array) -> Array:
        """Evaluate the CDF.

        Args:
            thresholds: Values of the outcome.

        Returns:
            P(Y ≤ threshold), of shape (thresholds,), or (draws, thresholds) for a stack.
        """
        after = np.searchsorted(self.knots, thresholds, side="right")
        left, right = np.maximum(after - 1, 0), np.minimum(after, len(self.knots) - 1)
        width = self.knots[right] - self.knots[left]
        share = np.divide(thresholds - self.knots[left], width, out=np.zeros(width.shape), where=width > 0)
        start, end = self.heights[..., 2 * left + 1], self.heights[..., 2 * right]
        return np.where(after == 0, 0.0, start + share * (end - start))

    def slopes(self, levels: Array, errors: Array) -> Array:
        """The slope of the quantile function, as a difference quotient over three standard errors of the CDF each way.

        Args:
            levels: The quantile levels.
            errors: The standard error of the CDF at each.

        Returns:
            What turns an error of the CDF into one of the quantile, at each level.
        """
        half = half_window(levels, errors)
        return (self.quantiles(levels + half) - self.quantiles(levels - half)) / (2 * half)

    def _along(self, rows: Array, cells: Array, levels: Array) -> tuple[Array, Array]:
        """The outcome at which the CDF passes each level on its way to height number `cells`, and that height."""
        position, heights = rows * self.heights.shape[-1] + cells, self.heights.ravel()
        below, above = heights[position - 1], heights[position]
        start, end = self.knots[(cells - 1) >> 1], self.knots[cells >> 1]
        return start + np.clip((levels - below) / (above - below), 0, 1) * (end - start), above


def half_window(levels: Array | float, errors: Array | float) -> Array:
    """How far to each side of a level the slope is read, given the CDF's standard error there."""
    return np.minimum(np.maximum(_WINDOW * errors, 1e-6), _MOST_OF_TAIL * np.minimum(levels, 1 - levels))


def curve_of_masses(values: Array, masses: Array) -> Curve:
    """The CDF of point masses, in any order and with any total. Where some are negative, it is rearranged.

    Args:
        values: Where the masses lie.
        masses: One for each value.

    Returns:
        The curve.

    Examples:
        >>> from qtekit.extend import curve_of_masses
        >>> curve_of_masses(np.array([3.0, 1.0]), np.array([1.0, 3.0])).quantiles(np.array([0.5, 0.9]))
        array([1., 3.])
    """
    if (values[1:] < values[:-1]).any():
        order = np.argsort(values)
        values, masses = values.take(order), masses.take(order)
    at = np.cumsum(masses, dtype=float)
    if not (is_last := values[1:] != values[:-1]).all():
        ends = np.append(np.flatnonzero(is_last), len(values) - 1)
        values, at = values.take(ends), at.take(ends)
    at /= at[-1]
    if masses.min() < 0:
        at = np.sort(np.clip(at, 0, 1))
    heights = np.empty(2 * len(at))
    heights[0], heights[1::2], heights[2::2] = 0, at, at[:-1]
    return Curve(values, heights)
