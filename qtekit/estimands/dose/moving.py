"""Takes the slope of the response out of the outcomes near a dose.

A kernel mixes the distributions at neighbouring doses. Where the response is steep, that mix is wider than any of them.
So each outcome moves along one straight line, from its row's dose to the one that is wanted. The outcome model gives
the slope. An error in it moves the rows on the two sides in opposite directions, and so cancels. A curve taken from the
model would bring the model's noise with it, which no interval allows for.
"""

import numpy as np

from qtekit.extend import Array, Distributions, Fitted

MASS_SHARE = 0.02
FEW_DISTINCT = 0.3  # of the rows; with fewer distinct values the outcome counts as rounded
_RANKS = np.linspace(0.1, 0.9, 5)


def moved(
    outcome: Array, distances: Array, weights: Array, actual: Distributions, wanted: Distributions, fitted: Fitted
) -> Array:
    """The outcomes, with those that have weight moved by their `distances`: the wanted dose less their own.

    `actual` and `wanted` are the model's distributions at those two doses. Point masses stay as they are, and a
    rounded outcome keeps to the values that occur.
    """
    values, codes, counts = np.unique(outcome, return_inverse=True, return_counts=True)
    is_mass = (np.bincount(codes, fitted.weights) >= MASS_SHARE * fitted.weights.sum()) & (counts > 1)
    rows = np.flatnonzero((weights != 0) & ~is_mass[codes])
    others = values[~is_mass]
    found = outcome.copy()
    if not rows.size:
        return found
    before, after = actual[rows].ppf(_RANKS), wanted[rows].ppf(_RANKS)
    inside = (np.minimum(before, after) >= others[0]) & (np.maximum(before, after) <= others[-1])
    x, w = (np.broadcast_to(each[rows, None], inside.shape)[inside] for each in (distances, weights * fitted.weights))
    slope, explained = _line(x, (after - before)[inside], w)
    # A positive outcome may rather change by a factor.
    rate, in_logs = _line(x, np.log(after[inside] / before[inside]), w) if others[0] > 0 else (0.0, 0.0)
    if in_logs > explained + 0.01:
        new = outcome[rows] * np.exp(rate * distances[rows])
    else:
        new = outcome[rows] + slope * distances[rows]
    if fitted.resolution is not None or len(others) < FEW_DISTINCT * counts[~is_mass].sum():
        new = others[np.searchsorted((others[1:] + others[:-1]) / 2, new)]
    found[rows] = np.clip(new, others[0], others[-1])
    return found


def _line(x: Array, y: Array, weights: Array) -> tuple[float, float]:
    """The slope of weighted least squares, and the share of the variance that it explains."""
    if len(x) < 2 or not np.ptp(x) or not np.ptp(y):
        return 0.0, 0.0
    (xx, xy), (_, yy) = np.cov(x, y, aweights=weights, ddof=0)
    return float(xy / xx), float(xy / xx * xy / yy)
