"""The quantile effect by localised debiased machine learning (Kallus, Mao and Uehara; Trinh, Algorithm E.3).

With the weights w and the population p of `equation`, the outcome model is needed at one point only: a rough estimate θ̃
of the quantile, from other rows. The estimate θ then solves

    Σ w · 1(Y ≤ θ) + Σ (p − w) · G(θ̃) = τ · Σ p

which makes it the weighted quantile of the outcome at an adjusted level.
"""

import numpy as np

from qtekit.extend import Array, CdfGrid, Distributions, Fitted, Moment


def localised(weights: Array, outcome: Array, population: Array, chances: Distributions, fitted: Fitted) -> Moment:
    """`chances` holds each row's G(θ̃) for each level."""
    shares = chances.cdf(fitted.levels)
    adjustment = (fitted.weights * (population - weights)) @ shares / (fitted.weights @ population)
    pinned = fitted.solve(Moment((weights, outcome))).quantiles(fitted.levels - adjustment)
    model = _joined(shares, pinned, outcome[weights != 0])
    return Moment((weights, outcome), (population - weights, model), pinned=pinned)


def _joined(shares: Array, quantiles: Array, seen: Array) -> CdfGrid:
    """The model's probabilities at the quantiles, joined by lines, which give the rest of the curve."""
    points = np.r_[np.nextafter(seen.min(), -np.inf), np.sort(quantiles), seen.max()]
    thresholds, first = np.unique(points, return_index=True)
    return CdfGrid(thresholds, np.pad(shares, ((0, 0), (1, 1)), constant_values=(0, 1))[:, first])
