"""The cells of a rounded outcome. Spreading each value evenly over its cell makes the CDF continuous."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qtekit.base.checks import Array


@dataclass(frozen=True)
class Rounding:
    """The outcome was rounded to the nearest of origin + k × step, for whole k. Those are the centres of the cells."""

    step: float
    origin: float

    def cells(self, values: Array) -> Array:
        """The k of the cell that holds each value."""
        return np.round((values - self.origin) / self.step)

    def upper_edges(self, cells: Array) -> Array:
        return self.origin + (cells + 0.5) * self.step

    def edges_around(self, values: Array) -> Array:
        """Both edges of every cell that holds a value, in rising order."""
        cells = np.unique(self.cells(values))
        return self.upper_edges(np.union1d(cells - 1, cells))

    def spread(self, cdf: Callable[[Array], Array], thresholds: Array) -> Array:
        """Read `cdf` at the edges of each threshold's cell, and join the two by a straight line."""
        cells = self.cells(thresholds)
        share = (thresholds - self.upper_edges(cells - 1)) / self.step
        edges, position = np.unique(np.r_[cells - 1, cells], return_inverse=True)
        below, above = np.split(cdf(self.upper_edges(edges))[:, position], 2, axis=1)
        return below + share * (above - below)

    def positive_part(self, values: Array) -> Array:
        """E max(value + U, 0), for U uniform over one step around 0."""
        half = self.step / 2
        return np.square(np.clip(values + half, 0, self.step)) / (2 * self.step) + np.maximum(values - half, 0)
