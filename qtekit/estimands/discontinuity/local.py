"""Local polynomials on one side of a cutoff, and the bandwidth for them. Distances are measured from the cutoff."""

from __future__ import annotations

import numpy as np

from qtekit.extend import Array, Design

LEAST_VALUES = 5  # of the running variable, on each side and within the bandwidth
_PILOT_ROWS = 20
_ON_EDGE = 1 + 1e-9  # a score in even steps has a value just on the least bandwidth, and rounding must not decide on it


def coefficient_weights(distances: Array, weights: Array, degree: int) -> Array:
    """The matrix that turns a column into the coefficients of its weighted polynomial, the intercept first."""
    roots = np.sqrt(weights)
    return np.linalg.pinv(np.vander(distances, degree + 1, increasing=True) * roots[:, None]) * roots


def triangle(distances: Array, bandwidth: float) -> Array:
    return np.maximum(1 - np.abs(distances) / bandwidth, 0)


def sides(distances: Array) -> tuple[Array, Array]:
    """The lower side and the upper. A row on the cutoff has the distance −0 or +0, which says its side."""
    return np.signbit(distances), ~np.signbit(distances)


def least_bandwidth(distances: Array, copies: Array, rows: int) -> float:
    """The least that leaves weight to so many rows and to enough distinct values on each side."""
    reach = []
    for side in sides(distances):
        own = np.abs(distances[side])
        nearest = np.unique(own)[: max(rows, LEAST_VALUES)]
        is_near = own <= nearest[-1]
        within = np.cumsum(np.bincount(np.searchsorted(nearest, own[is_near]), copies[side][is_near]))
        reach += [nearest[:LEAST_VALUES][-1], nearest[np.searchsorted(within[:-1], rows)]]
    return float(max(reach)) * (1 + 1 / LEAST_VALUES)


def choose_bandwidth(distances: Array, outcome: Array, design: Design) -> float:
    """Imbens and Kalyanaraman's rule for a local linear fit, applied to whether the outcome is below its median."""
    weights, copies = design.weights, design.counts
    spread, size = spread_of(distances, weights), design.effective_rows
    lowest, highest = least_bandwidth(distances, copies, _PILOT_ROWS), float(np.abs(distances).max())
    x, least, widest = distances / spread, lowest / spread, highest / spread
    pilot = max(1.84 * size**-0.2, least)
    near = np.abs(x) <= pilot * _ON_EDGE
    below, density = _below_median(outcome, near, weights), np.average(near, weights=weights) / (2 * pilot)
    cubic = np.column_stack([sides(x)[1], np.vander(x, 4, increasing=True)]) * np.sqrt(weights)[:, None]
    third = 6 * np.linalg.lstsq(cubic, below * np.sqrt(weights))[0][-1]
    variances, curvatures, noise = [], [], 0.0
    for side in sides(x):
        share = np.average(below[side & near], weights=weights[side & near])
        variances.append(max(share * (1 - share), 0.01))
        rows = size * np.average(side, weights=weights)
        reach = np.clip(3.56 * (variances[-1] / (density * max(third**2, 1e-12) * rows)) ** (1 / 7), least, widest)
        own = side & (np.abs(x) <= max(reach, least) * _ON_EDGE)
        curving = 2 * coefficient_weights(x[own], weights[own], 2)[2]
        curvatures.append(curving @ below[own])
        noise += 3 * variances[-1] * curving @ (curving / copies[own])
    found = 3.44 * (sum(variances) / (size * density * ((curvatures[1] - curvatures[0]) ** 2 + noise))) ** 0.2
    return float(max(min(spread * found, highest), lowest))


def spread_of(values: Array, weights: Array) -> float:
    """The standard deviation, unless a long tail inflates it."""
    deviation = float(np.sqrt(np.cov(values, aweights=weights, ddof=0)))
    low, high = np.quantile(values, [0.1, 0.9], weights=weights, method="inverted_cdf")
    return min(deviation, float(high - low) / 2) or deviation


def _below_median(outcome: Array, near: Array, weights: Array) -> Array:
    """A row on the median counts half, so that the bandwidth is the same for the outcome's negative."""
    own, shares = outcome[near], weights[near]
    low = np.quantile(own, 0.5, weights=shares, method="inverted_cdf")
    median = (low - np.quantile(-own, 0.5, weights=shares, method="inverted_cdf")) / 2
    return (np.sign(median - outcome) + 1) / 2
