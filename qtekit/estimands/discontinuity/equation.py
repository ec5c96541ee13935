"""The quantile effect at a cutoff of the running variable R; among compliers if the treatment T is fuzzy.

Let v be a row's weight in the intercept of a local quadratic on its own side, and w = v above the cutoff and −v below.
The treated quantile θ at the level τ solves (Frandsen, Frölich and Melly)

    Σ w T · (1(Y ≤ θ) − τ) = 0

For the control quantile, put −w (1 − T) in the place of w T. At the bandwidth of a local linear fit, the quadratic is
that fit with its bias corrected, and its variance allows for the correction (Chiang, Hsu and Sasaki).

Further terms take each side's fitted polynomial off the rows' scores. Their weights add up to 0, so they leave the
estimate as it is, and bring its variance down to that of the residuals.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qtekit.estimands.discontinuity import local
from qtekit.extend import Array, Moment, Repeated, Sample, Steps

_NODES = np.array([0.0, 0.3, 0.6])  # a quadratic is given by its values at these shares of the bandwidth
_MOST_STEPS = 500


@dataclass(frozen=True, eq=False)
class Side:
    """The rows of one side within the bandwidth, with their distances as shares of it."""

    rows: Array
    distances: Array
    at_nodes: Array  # turns a column of these rows into its fitted values at the nodes, the cutoff first

    @classmethod
    def of(cls, rows: Array, distances: Array, weights: Array) -> Side:
        fit = local.coefficient_weights(distances, local.triangle(distances, 1) * weights, 2)
        return cls(rows, distances, np.vander(_NODES, 3, increasing=True) @ fit)

    def weights_at(self, distance: float) -> Array:
        """Turns a column of these rows into its fitted value there."""
        return _from_nodes(np.array([distance]))[:, 0] @ self.at_nodes


def _from_nodes(distances: Array) -> Array:
    """The fitted value at each distance as a sum of those at the nodes, of shape (nodes, distances)."""
    return np.linalg.solve(np.vander(_NODES, 3).T, np.vander(distances, 3).T)


def jump_in(sides: list[Side], values: Array, sample: Sample) -> tuple[float, float]:
    """The rise of a column's mean at the cutoff, and its standard error."""
    jump, scores = 0.0, np.zeros(len(values))
    for sign, side in zip((-1, 1), sides, strict=True):
        means = side.at_nodes @ values[side.rows]
        jump += sign * means[0]
        scores[side.rows] = sign * side.at_nodes[0] * (values[side.rows] - means @ _from_nodes(side.distances))
    return float(jump), sample.design.standard_error(scores)


def moment_at_cutoff(sides: list[Side], signs: Array, member: Array, outcome: Array, weights: Array) -> Moment:
    """`signs` says how each side enters. The solver multiplies by the sampling `weights`, which a fit holds already."""
    observed, centring = np.zeros(len(outcome)), []
    for sign, side in zip(signs, sides, strict=True):
        if not member[side.rows].any():
            continue
        intercept = np.zeros(len(outcome))
        intercept[side.rows] = sign * side.at_nodes[0] / weights[side.rows]
        observed += intercept * member
        seen = np.unique(outcome[side.rows[member[side.rows] == 1]])
        thresholds = seen[:: -(len(seen) // _MOST_STEPS + 1)][::-1]
        bins = np.searchsorted(thresholds, outcome[side.rows])
        for node, (fit, spread) in enumerate(zip(side.at_nodes, _from_nodes(side.distances), strict=True)):
            sums = np.cumsum(np.bincount(bins, fit * member[side.rows], len(thresholds) + 1))[:-1]
            if sums[-1] > 1e-9:
                taken_off = np.full(len(outcome), sign / weights.sum() if node == 0 else 0.0)
                taken_off[side.rows] -= intercept[side.rows] * spread
                curve = Steps(thresholds, sums[None] / sums[-1])
                centring.append((sums[-1] * taken_off, Repeated(curve, np.zeros(len(outcome), int))))
    return Moment((observed, outcome), *centring)
