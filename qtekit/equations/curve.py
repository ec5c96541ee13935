"""An estimated CDF: straight between its knots, with a jump at each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qtekit.checks import Array

ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Curve:
    """One CDF, or a stack of CDFs on the same knots.

    Attributes:
        knots: Strictly rising outcome values.
        heights: F just before and then at each knot, rising from 0 to 1; shape (2 × knots,) or (draws, 2 × knots).
    """

    knots: Array
    heights: Array

    def quantiles(self, levels: Array) -> Array:
        """Invert the CDF. Where it equals the level along a flat stretch, take the midpoint, as R's type 2 does."""
        levels = np.clip(levels, 2 * ROUNDING, 1 - 2 * ROUNDING)
        return (self._reach(levels, -ROUNDING) + self._reach(levels, ROUNDING)) / 2

    def cdf(self, thresholds: Array) -> Array:
        """F at each threshold."""
        after = np.searchsorted(self.knots, thresholds, side="right")
        left, right = np.maximum(after - 1, 0), np.minimum(after, len(self.knots) - 1)
        width = self.knots[right] - self.knots[left]
        share = np.divide(thresholds - self.knots[left], width, out=np.zeros(width.shape), where=width > 0)
        start, end = self.heights[..., 2 * left + 1], self.heights[..., 2 * right]
        return np.where(after == 0, 0.0, start + share * (end - start))

    def _reach(self, levels: Array, slack: float) -> Array:
        """The outcome at which the CDF passes `levels + slack`, read off at `levels`."""
        if self.heights.ndim == 1:
            index = np.searchsorted(self.heights, levels + slack)
            below, above = self.heights[index - 1], self.heights[index]
        else:
            shifted = levels + slack
            index = np.array([row.searchsorted(shifted) for row in self.heights])
            below, above = (np.take_along_axis(self.heights, index - step, axis=1) for step in (1, 0))
        start, end = self.knots[(index - 1) // 2], self.knots[index // 2]
        return start + np.clip((levels - below) / (above - below), 0, 1) * (end - start)
