"""Tests whether the density of the running variable jumps at the cutoff (Cattaneo, Jansson and Ma).

On each side, a local cubic is fitted to the empirical CDF, and its slope at the cutoff is the density. The bandwidth
suits a quadratic, so the cubic corrects the bias. The CDF is read between distinct values: there, that of a score in
whole numbers is the CDF of the score before rounding.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qtekit.estimands.discontinuity import local
from qtekit.extend import Array, Design

POINTS = 30  # on each side, at which the CDF is read
LEAST_VALUES = 5  # on each side
# With these factors on the two bandwidths, the level holds on skewed, bimodal and rounded scores of 500 to 40,000 rows.
_PILOT_FACTOR = 3.0
_FACTOR = 1.5
_MEDIAN_NOISE = 2.5  # over the root of the cells, about two standard errors of the roughness


def density_jump(distances: Array, design: Design) -> float | None:
    """The density above less that below, in standard errors. None where the values are too few to tell."""
    below, above = local.sides(distances)
    if min(len(np.unique(distances[side])) for side in (below, above)) < LEAST_VALUES:
        return None
    cdf = EmpiricalCdf.of(distances, design)
    bandwidth = cdf.bandwidth()
    jump, error = design.mean(cdf.derivative(1, bandwidth, 3, 1) - cdf.derivative(-1, bandwidth, 3, 1))
    return jump / (error * cdf.roughness(bandwidth)) if error else None


@dataclass(frozen=True, eq=False)
class EmpiricalCdf:
    """`scores` are measured from the edge between the two sides. `edges` lie between their distinct values."""

    scores: Array
    edges: Array
    design: Design

    @classmethod
    def of(cls, distances: Array, design: Design) -> EmpiricalCdf:
        values = np.unique(distances)
        first = int(np.searchsorted(values, distances[local.sides(distances)[1]].min()))
        spacings = np.diff(values[first - LEAST_VALUES : first + LEAST_VALUES])
        half = min(np.median(spacings), values[first] - values[first - 1]) / 2
        edge = np.clip(0, values[first - 1] + half, values[first] - half)  # a rounded score's lies half a step away
        edges = (values[1:] + values[:-1]) / 2 - edge
        edges[first - 1] = 0
        return cls(distances - edge, edges, design)

    def derivative(self, side: int, bandwidth: float, degree: int, order: int) -> Array:
        """One number for each row. Their mean is this Taylor coefficient of the CDF, by a polynomial on one side."""
        points = self._points(side, bandwidth)
        reach = np.abs(points).max() * (1 + 1 / len(points))
        fit = local.coefficient_weights(points / reach, local.triangle(points, reach), degree)[order] / reach**order
        return np.r_[np.cumsum(fit[::-1])[::-1], 0][np.searchsorted(points, self.scores)]

    def bandwidth(self) -> float:
        """The bandwidth with the least mean squared error for a quadratic. The curvature comes from a wider quartic."""
        rows = self.design.effective_rows
        pilot = _PILOT_FACTOR * local.spread_of(self.scores, self.design.weights) * rows ** (-1 / 9)
        density = np.average(np.abs(self.scores) < pilot / 2, weights=self.design.weights) / pilot
        curvatures = [self.design.mean(self.derivative(side, pilot, 4, 3)) for side in (-1, 1)]
        squared = max(value**2 + error**2 for value, error in curvatures)
        return float(min(_FACTOR * (density / (rows * squared + 1e-300)) ** 0.2, pilot))

    def roughness(self, bandwidth: float) -> float:
        """How many times more than by chance neighbouring cells differ, as where answers heap on round numbers.

        A median hardly sees the few cells at the cutoff. Less than its own noise above 1 counts as 1.
        """
        points = np.union1d(*(self._points(side, bandwidth, POINTS // 2) for side in (-1, 1)))
        cells = np.searchsorted(points, self.scores)
        weights = self.design.weights
        widths = np.diff(points)
        densities = np.bincount(cells, weights, len(points) + 1)[1:-1] / widths
        variances = np.bincount(cells, weights**2 / self.design.counts, len(points) + 1)[1:-1] / widths**2
        bends = np.abs(np.diff(densities, 2)) / np.sqrt(np.convolve(variances, [1, 4, 1], "valid") + 1e-300)
        ratio = float(np.median(bends) / ndtri(0.75))
        return ratio if ratio > 1 + _MEDIAN_NOISE / np.sqrt(len(bends)) else 1.0

    def _points(self, side: int, bandwidth: float, least: int = LEAST_VALUES) -> Array:
        """Evenly spread edges of one side, from 0 to the bandwidth, but over at least so many values."""
        edges = np.sort(side * self.edges[side * self.edges >= 0])
        reach = max(bandwidth, edges[min(least, len(edges) - 1)])
        wanted = np.linspace(0, min(reach, edges[-1]), POINTS + 1)
        return np.unique(side * edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, wanted)])
