"""Weighted averages of a quantile function, ∫ J(u) Q(u) du: their value, their error and their influence function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.uncertainty.potential_outcome import PotentialOutcome


def weighted_quantiles(
    arm: PotentialOutcome, weight: Callable[[Array], Array], kink: float = 0.5
) -> tuple[float, Array]:
    """Return ∫ J(u) Q(u) du for a J that is linear on either side of `kink`, and draws of its error."""
    curve = arm.solution.curve
    edges = np.union1d(curve.heights, kink)
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))  # Gauss's rule
    value = np.diff(edges) @ (weight(nodes) * curve.quantiles(nodes)).mean(axis=1)
    return float(value), _integral_errors(arm, weight)


def _integral_errors(arm: PotentialOutcome, weight: Callable[[Array], Array]) -> Array:
    """−∫ J(F(θ)) e(θ) dθ for draws e of the CDF's error: interpolated between thresholds, and exact beyond them."""
    solution, shares = arm.solution, arm.shares
    knots, thresholds = solution.curve.knots, solution.thresholds
    points = np.union1d(thresholds, knots[(knots > thresholds[0]) & (knots < thresholds[-1])])
    middle = solution.curve.cdf((points[1:] + points[:-1]) / 2)
    position = np.interp(middle, shares, np.arange(len(shares)))
    lengths, cell = weight(middle) * np.diff(points), position.astype(int)
    loadings = np.bincount(cell, lengths * (1 + cell - position), len(shares) + 1)
    loadings = loadings + np.bincount(cell + 1, lengths * (position - cell), len(shares) + 1)
    outer = weight(np.array([0.005, 0.995])) * [-1, 1]
    return (arm.draws.integrals - solution.integrals)[:, 1:] @ outer - (arm.draws.cdf - shares) @ loadings[:-1]


def influence(curve: Curve, weight: Callable[[Array], Array]) -> Array:
    """The influence function, up to a constant, on each stretch between two of the curve's heights."""
    at = np.r_[0, np.cumsum(weight((curve.heights[1:] + curve.heights[:-1]) / 2) * np.diff(np.repeat(curve.knots, 2)))]
    return (at[1:] + at[:-1]) / 2
