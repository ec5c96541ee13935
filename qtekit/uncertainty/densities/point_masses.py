"""Splits a distribution into its point masses and a continuous part. Ties that come from rounding are no masses."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.solution import LEAST_TIES, Masses, Solution

LIGHTEST_MASS = 0.002
HEAVIEST_TIE = 0.15
MOST_MASSES = 12
LEAST_VALUES = 12
_LEAST_ROWS = 10
_NEARBY = 0.1
_TIMES_HEAVIER = 3
_MODEL_NOISE = 0.02
_LEAST_JUMP = 0.05  # of a typical row's weight
_LEVELS = ndtr(np.linspace(-4, 4, 4001))


def point_masses(solution: Solution) -> Masses:
    """The ties that stand out from those nearby, or as a group from all others, or are too heavy to smooth away."""
    ties = solution.masses
    chosen = np.zeros(len(ties.sizes), bool)
    for index in np.flatnonzero(ties.sizes >= LIGHTEST_MASS):
        chosen[index] = _stands_out(ties, int(index), solution.effective_rows)
    heaviest = np.argsort(-ties.sizes, kind="stable")[: MOST_MASSES + 1]
    sizes = np.r_[ties.sizes[heaviest], 0][: MOST_MASSES + 1]
    for count in range(1, len(sizes)):
        chosen[heaviest[:count]] |= _is_heavier(sizes[count - 1], sizes[count], solution.effective_rows)
    if (ties.sizes > HEAVIEST_TIE).any():
        for index in heaviest:
            chosen[index] |= ties.sizes[index] > HEAVIEST_TIE * (1 - ties.sizes[chosen].sum())
    return Masses(*(part[chosen] for part in ties))


def _stands_out(ties: Masses, index: int, rows: float) -> bool:
    """Compare with the second heaviest tie nearby, so that two masses side by side do not hide each other."""
    reach = max(_NEARBY, 5 * ties.sizes[index])  # far enough to meet the next heaps, if a sixth of the rows are heaped
    nearby = (ties.last > ties.first[index] - reach) & (ties.first < ties.last[index] + reach)
    nearby[index] = False
    return _is_heavier(ties.sizes[index], np.sort(np.r_[0, 0, ties.sizes[nearby]])[-2], rows)


def _is_heavier(size: float, rival: float, rows: float) -> bool:
    # The root of a count has the standard deviation ½. Any value may be seen once.
    clearly = np.sqrt(rows * size) - np.sqrt(max(rows * rival, 1)) > 1.5
    return bool(clearly and size >= LIGHTEST_MASS and size > _TIMES_HEAVIER * rival)


def without(masses: Masses, shares: Array) -> Array:
    """What is left of each value of the CDF when the masses are taken out."""
    return shares - np.clip(shares[:, None] - masses.first, 0, masses.sizes).sum(axis=1)


@dataclass(frozen=True, eq=False)
class ContinuousPart:
    """A CDF with no jump, which rises to the share of the distribution outside the masses."""

    values: Array
    shares: Array

    def cdf(self, values: Array) -> Array:
        origin, width = self.values[0], np.ptp(self.values)
        scaled, distinct = np.unique((self.values - origin) / width, return_index=True)
        return np.asarray(PchipInterpolator(scaled, self.shares[distinct])(np.clip((values - origin) / width, 0, 1)))

    def quantiles(self, levels: Array) -> Array:
        """Quantiles of this part alone."""
        return np.asarray(np.interp(self.shares[0] + levels * np.ptp(self.shares), self.shares, self.values))


def stretches_of(solution: Solution, masses: Masses) -> list[ContinuousPart]:
    """What is left beside the masses, for each separate group of values. Nothing, if the values are too few."""
    values = _continuous_values(solution, masses)
    rows_left = solution.effective_rows * (1 - masses.sizes.sum())
    are_counts = (masses.sizes > HEAVIEST_TIE).any() and (len(masses.sizes) > MOST_MASSES or rows_left < _LEAST_ROWS)
    if len(values) < LEAST_VALUES or are_counts:
        return []
    return [_continuous_part(solution, masses, group) for group in _separate_groups(solution.curve, masses, values)]


def _continuous_values(solution: Solution, masses: Masses) -> Array:
    """Distinct values outside the masses: all in a small sample, and a few thousand quantiles in a large one."""
    curve = solution.curve
    levels = _LEVELS * (1 - masses.sizes.sum())
    for first, size in zip(masses.first, masses.sizes, strict=True):
        levels = np.where(levels >= first, levels + size, levels)
    if not solution.observed:
        return np.setdiff1d(curve.quantiles(levels), masses.values)
    cells = np.minimum(np.searchsorted(curve.heights, levels) // 2, len(curve.knots) - 1)
    seen = curve.heights[1::2] - curve.heights[::2] > _LEAST_JUMP / solution.effective_rows
    low, high = _observed_range(curve, seen)
    # The knots of an outcome model lie between the observed values, and would keep rounding's steps in the CDF.
    cells = cells[seen[cells] | (cells == cells[0]) | (cells == cells[-1])]
    return np.setdiff1d(np.clip(curve.knots[cells], low, high), masses.values)


def _separate_groups(curve: Curve, masses: Masses, values: Array, depth: int = 3) -> list[Array]:
    """Cut where an empty stretch is over twice as wide as all that lies to one side of it, as before a timeout."""
    cuts = np.arange(LEAST_VALUES, len(values) - LEAST_VALUES + 1)
    left, right = values[cuts - 1], values[cuts]
    empty = without(masses, curve.cdf(np.nextafter(right, -np.inf))) - without(masses, curve.cdf(left)) < _MODEL_NOISE
    widths = (right - left) * (empty & (right - left > 2 * np.minimum(left - values[0], values[-1] - right)))
    if not depth or not widths.any():
        return [values]
    sides = np.split(values, [cuts[widths.argmax()]])
    return [group for side in sides for group in _separate_groups(curve, masses, side, depth - 1)]


def _continuous_part(solution: Solution, masses: Masses, values: Array) -> ContinuousPart:
    """Pass through the middle of the CDF's jump at each value, which spreads a rounded value over its step."""
    before, at = (without(masses, solution.curve.cdf(each)) for each in (np.nextafter(values, -np.inf), values))
    shares, jumps, values = np.r_[before[0], (before + at)[1:-1] / 2, at[-1]], at - before, values.copy()
    for end, inner in ((0, 1), (-1, -2)):
        # Rounding gives a value on a boundary half a step. One as heavy as its neighbour has a whole step.
        if jumps[end] > max(0.75 * jumps[inner], LEAST_TIES / solution.effective_rows):
            values[end] += (values[end] - values[inner]) / 2
    return ContinuousPart(values, np.maximum.accumulate(shares))


def _observed_range(curve: Curve, jumps: Array) -> tuple[float, float]:
    """The outermost jumps. The little that an outcome model adds beyond them is noise, and would blur a boundary."""
    before, at, seen = curve.heights[::2], curve.heights[1::2], np.flatnonzero(jumps)
    low = seen[0] if seen.size and before[seen[0]] < _MODEL_NOISE else 0
    high = seen[-1] if seen.size and at[seen[-1]] > 1 - _MODEL_NOISE else -1
    return curve.knots[low], curve.knots[high]
