"""The two sides of a cutoff: the local polynomials on each, their bandwidth, and the rule that says which is treated.

Distances are measured from the cutoff.
"""

import math

import numpy as np
from scipy.special import betaincc

from qtekit.extend import Array, Design

LEAST_VALUES = 5  # of the running variable, on each side and within the bandwidth
_PILOT_ROWS = 20
_ON_EDGE = 1 + 1e-9  # a score in even steps has a value just on the least bandwidth, and rounding must not decide on it
RULES = ("at_or_above", "below", "above", "at_or_below")  # where several fit the data, the first is taken
MOST_ROUNDING = 0.002  # of the distance to the nearest value that is clearly off the cutoff
FALSE_ALARMS = 0.001  # that the rows on the cutoff seem not to belong to their own side
_PAST_THE_MIDDLE = 0.025
_BY_CHANCE = 1e-5  # that rows of a continuous score lie as near
_MOST_ROUNDED_VALUES = 50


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
    """The least bandwidth that gives weight to so many rows and to enough distinct values on each side."""
    reach = []
    for side in sides(distances):
        apart = np.abs(distances[side])
        nearest = np.unique(apart)[: max(rows, LEAST_VALUES)]
        is_near = apart <= nearest[-1]
        within = np.cumsum(np.bincount(np.searchsorted(nearest, apart[is_near]), copies[side][is_near]))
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
        inside = side & (np.abs(x) <= max(reach, least) * _ON_EDGE)
        curving = 2 * coefficient_weights(x[inside], weights[inside], 2)[2]
        curvatures.append(curving @ below[inside])
        noise += 3 * variances[-1] * curving @ (curving / copies[inside])
    found = 3.44 * (sum(variances) / (size * density * ((curvatures[1] - curvatures[0]) ** 2 + noise))) ** 0.2
    return float(max(min(spread * found, highest), lowest))


def spread_of(values: Array, weights: Array) -> float:
    """The standard deviation, unless a long tail inflates it."""
    deviation = float(np.sqrt(np.cov(values, aweights=weights, ddof=0)))
    low, high = np.quantile(values, [0.1, 0.9], weights=weights, method="inverted_cdf")
    return min(deviation, float(high - low) / 2) or deviation


def _below_median(outcome: Array, near: Array, weights: Array) -> Array:
    """A row on the median counts half, so that the bandwidth is the same for the outcome's negative."""
    values, shares = outcome[near], weights[near]
    low = np.quantile(values, 0.5, weights=shares, method="inverted_cdf")
    median = (low - np.quantile(-values, 0.5, weights=shares, method="inverted_cdf")) / 2
    return (np.sign(median - outcome) + 1) / 2


def treats_upper(rule: str) -> bool:
    return rule.endswith("above")


def cutoff_is_upper(rule: str) -> bool:
    """Whether the rows on the cutoff belong to the upper side."""
    return rule in ("at_or_above", "below")


def rules_of_sides(rule: str) -> tuple[str, str]:
    """The rules that treat the lower side and the upper, if the rows on the cutoff belong where this one has them."""
    return ("below", "at_or_above") if cutoff_is_upper(rule) else ("at_or_below", "above")


def rounding_of(running: Array, cutoff: float, copies: Array | None = None) -> float:
    """How far from the cutoff a score may lie by rounding alone, as 2.3 does in single precision.

    A score that was centred has lost the size that its rounding came from. But it lies hundreds of times nearer to the
    cutoff than any other value. A cutoff such as 50.001 is itself set off on purpose, and has no such scores.
    """
    apart = np.abs(running - cutoff)
    distances = np.unique(apart)[: _MOST_ROUNDED_VALUES + 1]
    is_near, total = apart <= distances[-1], len(running) if copies is None else copies.sum()
    rows = np.bincount(np.searchsorted(distances, apart[is_near]), None if copies is None else copies[is_near])
    with np.errstate(over="ignore"):
        single, is_single = float(np.float32(cutoff)), (running.astype(np.float32) == running).all()
    found = max(1e-14 * abs(cutoff), abs(single - cutoff) if is_single and single % 1 else 0)
    nearer, further = distances[:-1], distances[1:]
    for near, far, count in zip(nearer.tolist(), further.tolist(), np.cumsum(rows).tolist(), strict=False):
        is_round = abs(round(cutoff, 2 - round(math.log10(far))) - cutoff) <= found
        if is_round and near < MOST_ROUNDING * far and (near / far) ** count < _BY_CHANCE and 2 * count < total:
            found = max(found, near)
    return found


def side_of_cutoff(distances: Array, taken: Array, bandwidth: float, design: Design) -> str:
    """Where the rows on the cutoff belong by their treatment: "upper" unless that is ruled out, "lower", or "between".

    They are on the lower side if their treated share is also clearly past the middle of the two sides' shares.
    """
    is_on = distances == 0
    (lower, _), (upper, error) = (
        _share_at_cutoff(
            np.flatnonzero(side & ~is_on & (np.abs(distances) < bandwidth)), distances / bandwidth, taken, design
        )
        for side in sides(distances)
    )
    share = np.average(taken[is_on], weights=design.weights[is_on])
    units = design.row_count(is_on) if design.clusters is None else design.fewest_units(is_on)
    if upper < lower:
        share, lower, upper = 1 - share, 1 - lower, 1 - upper
    treated, chances = round(share * units), np.clip([upper - 2 * error, (lower + upper) / 2], 0, 1)
    # The binomial CDF, in a form that takes billions of units.
    as_few = betaincc(treated + 1, units - treated, chances) if treated < units else np.ones(2)
    return "upper" if as_few[0] > FALSE_ALARMS else "lower" if as_few[1] < _PAST_THE_MIDDLE else "between"


def _share_at_cutoff(rows: Array, distances: Array, taken: Array, design: Design) -> tuple[float, float]:
    """The share treated at the cutoff by a local line, with its standard error. Distances are in bandwidths."""
    fit = coefficient_weights(distances[rows], design.weights[rows] * triangle(distances[rows], 1), 1)
    share, slope = fit @ taken[rows]
    scores = np.zeros(len(design))
    scores[rows] = fit[0] * (taken[rows] - share - slope * distances[rows])
    return float(share), design.standard_error(scores)
