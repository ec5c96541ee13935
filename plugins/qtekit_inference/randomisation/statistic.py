"""The studentised statistic of two arms' quantiles, under many assignments.

If both arms have the quantile θ at the level τ, each has a share of about τ below θ. With z_a(θ) the standard errors by
which the share of the arm a misses τ, and r the correlation of the two shares,

    T² = min over θ of (z₁² − 2 r z₁ z₀ + z₀²) / (1 − r²)

In a large sample T is the effect over its standard error, whatever the arms' spreads. But it needs no density, which
a few rows cannot give and tied rows do not have. T has the sign of the effect.
"""

import math
from typing import NamedTuple

import numpy as np

from qtekit.extend import Array, compiled

_TINY = 1e-12


class Rows(NamedTuple):
    """The outcome, the sampling weight and the unit of each row, in rising order of the outcome."""

    values: Array
    weights: Array
    units: Array


class Blocks(NamedTuple):
    """The strata or pairs. A lot among all units is one block.

    Attributes:
        ids: The block of each unit.
        sizes: What each unit counts for in its arm's share of the block.
        totals: What each block counts for in the population.
        target: The arm whose size counts in place of `totals`, or −1.
    """

    ids: Array
    sizes: Array
    totals: Array
    target: int


@compiled(error_model="numpy")
def statistics(rows: Rows, blocks: Blocks, assignments: Array, levels: Array) -> Array:
    """T for each assignment and level. It is 0 where an assignment leaves an arm without rows."""
    found = np.zeros((len(assignments), len(levels)))
    for draw in range(len(assignments)):
        arms, weights, has_both = _weighted(rows, blocks, assignments[draw])
        if has_both:
            sizes, correlations = _precision(arms, weights, rows.units, blocks.ids, levels)
            path, is_tie = _path(rows.values, arms, weights)
            for k in range(len(levels)):
                found[draw, k] = _distance(path, is_tie, levels[k], sizes[k, 0], sizes[k, 1], correlations[k])
    return found


@compiled(error_model="numpy")
def _weighted(rows: Rows, blocks: Blocks, assignment: Array) -> tuple[Array, Array, bool]:
    """The arm of each row, and its share of that arm. Both arms get the same mix of blocks."""
    cells, sums = np.zeros((len(blocks.totals), 2)), np.zeros(2)
    for unit in range(len(assignment)):
        cells[blocks.ids[unit], assignment[unit]] += blocks.sizes[unit]
    arms, weights = np.empty(len(rows.units), np.uint8), np.empty(len(rows.units))
    for row in range(len(arms)):
        arm, block = assignment[rows.units[row]], blocks.ids[rows.units[row]]
        total = blocks.totals[block] if blocks.target < 0 else cells[block, blocks.target]
        arms[row], weights[row] = arm, rows.weights[row] * total / cells[block, arm]
        sums[arm] += weights[row]
    for row in range(len(arms)):
        weights[row] /= sums[arms[row]]
    return arms, weights, sums[0] > 0 and sums[1] > 0


@compiled(error_model="numpy")
def _precision(arms: Array, weights: Array, units: Array, blocks: Array, levels: Array) -> tuple[Array, Array]:
    """At each level, each arm's effective number of rows, and the correlation that the blocks give the two shares.

    A unit's score is its weight below the arm's quantile, less its part of the arm's. The variance is the sum of the
    squared scores, which one pass over the sorted rows keeps up to date.
    """
    block_units = np.bincount(blocks)
    unit_all, unit_below = np.zeros(len(blocks)), np.zeros(len(blocks))
    cell_all, cell_below = np.zeros((len(block_units), 2)), np.zeros((len(block_units), 2))
    row_squares, unit_squares, below, squares, products = np.zeros((5, 2))
    for row in range(len(arms)):
        arm, weight, unit = arms[row], weights[row], units[row]
        row_squares[arm] += weight**2
        unit_squares[arm] += weight * (2 * unit_all[unit] + weight)
        unit_all[unit] += weight
        cell_all[blocks[unit], arm] += weight
    sizes, scores = np.empty((len(levels), 2)), np.zeros((len(levels), len(block_units), 2))
    sizes[:, 0], sizes[:, 1] = 1 / unit_squares[0], 1 / unit_squares[1]  # for a level beyond all rows
    passed = np.zeros(2, np.int64)
    for row in range(len(arms)):
        arm, weight, unit = arms[row], weights[row], units[row]
        while passed[arm] < len(levels) and below[arm] + weight / 2 > levels[passed[arm]] + _TINY:
            k, share = passed[arm], below[arm]
            passed[arm] += 1
            if share > 0:
                variance = squares[arm] - 2 * share * products[arm] + share**2 * unit_squares[arm]
                sizes[k, arm] = _effective(variance / (share * (1 - share)), row_squares[arm], unit_squares[arm])
                for block in range(len(block_units)):
                    score = cell_below[block, arm] - share * cell_all[block, arm]
                    scores[k, block, arm] = score * math.sqrt(sizes[k, arm] / (share * (1 - share)))
        squares[arm] += weight * (2 * unit_below[unit] + weight)
        products[arm] += weight * unit_all[unit]
        unit_below[unit] += weight
        cell_below[blocks[unit], arm] += weight
        below[arm] += weight
    correlations = np.zeros(len(levels))
    for k in range(len(levels)):
        for block in range(len(block_units)):
            correlations[k] += 2 * scores[k, block, 0] * scores[k, block, 1] / block_units[block]
        # As if two more pairs had shown no correlation, which keeps it away from 1.
        correlations[k] = min(max(correlations[k], -1), 1) * len(blocks) / (len(blocks) + 4)
    return sizes, correlations


@compiled(error_model="numpy")
def _effective(seen: float, of_rows: float, of_units: float) -> float:
    """From the variance of a share over p (1 − p): as seen, with independent rows, and with each unit as one row.

    What G clusters show is itself noisy, so it grows by G / (G − 3), the variance of their t statistic.
    """
    inflated = seen / max(1 - 3 * of_units, _TINY)
    return 1 / max(seen, of_rows, min(inflated, of_units))


@compiled(error_model="numpy")
def _path(values: Array, arms: Array, weights: Array) -> tuple[Array, Array]:
    """Both arms' shares below θ as θ rises, and for each point whether it ends a value that both arms have.

    An arm's share is at the middle of its step at each of its rows, and straight between them. So a tied value has a
    first and a last share, and its quantiles may lie anywhere between the two.
    """
    count = len(values)
    path, is_tie = np.zeros((2 * count + 2, 2)), np.zeros(2 * count + 2, np.bool_)
    middles, below = np.empty(count), np.zeros(2)
    for row in range(count):
        middles[row] = below[arms[row]] + weights[row] / 2
        below[arms[row]] += weights[row]
    before, after = np.full(2, -1), np.zeros(2, np.int64)  # each arm's nearest rows
    point, start = 1, 0
    while start < count:
        stop = start + 1
        while stop < count and values[stop] == values[start]:
            stop += 1
        for arm in range(2):
            while after[arm] < count and arms[after[arm]] != arm:
                after[arm] += 1
            left, right = before[arm], after[arm]
            if left < 0 or right == count:
                path[point, arm] = 0.0 if left < 0 else 1.0
            else:
                part = (values[start] - values[left]) / (values[right] - values[left])
                path[point, arm] = middles[left] + part * (middles[right] - middles[left])
            path[point + 1, arm] = path[point, arm]
        for row in range(start, stop):
            path[point + 1, arms[row]], before[arms[row]], after[arms[row]] = middles[row], row, row + 1
        is_tie[point + 1] = min(before[0], before[1]) >= start
        is_range = stop - start > 1 or path[point, arms[start]] == 0
        point, start = point + 1 + is_range, stop
    path[point] = 1.0
    return path[: point + 1], is_tie


@compiled(error_model="numpy")
def _z(share: float, angle: float, size: float) -> float:
    """Anscombe's arcsine of a binomial count. Beyond the last row it stays at the chance that no row lies there."""
    count = min(max(share * size, 0.5), size - 0.5)
    return 2 * math.sqrt(size + 0.5) * (math.asin(math.sqrt((count + 0.375) / (size + 0.75))) - angle)


@compiled(error_model="numpy")
def _distance(path: Array, is_tie: Array, level: float, size_0: float, size_1: float, correlation: float) -> float:
    """The signed distance of the path from z = (0, 0). It is searched outwards from where z₀ + z₁ = 0."""
    angle = math.asin(math.sqrt(level))

    def at(point: int) -> tuple[float, float]:
        return _z(path[point, 0], angle, size_0), _z(path[point, 1], angle, size_1)

    low, high = 0, len(path) - 1
    lower, upper = at(low), at(high)
    if max(lower) >= 0 or min(upper) <= 0:
        return 0.0  # the level lies beyond an arm's last row
    while high - low > 1:
        middle = (low + high) // 2
        z = at(middle)
        if z[0] + z[1] < 0:
            low, lower = middle, z
        else:
            high, upper = middle, z
    side = lower[0] * upper[1] - lower[1] * upper[0]
    least = _nearest(lower, upper, is_tie[high], correlation)
    while low > 0 and min(lower) > -least:
        z = at(low - 1)
        least, low, lower = min(least, _nearest(z, lower, is_tie[low], correlation)), low - 1, z
    while high < len(path) - 1 and max(upper) < least:
        z = at(high + 1)
        least, high, upper = min(least, _nearest(upper, z, is_tie[high + 1], correlation)), high + 1, z
    return math.copysign(least, side)


@compiled(error_model="numpy")
def _nearest(start: tuple[float, float], end: tuple[float, float], is_box: bool, r: float) -> float:
    """The distance to a line, or to the box of which it is the diagonal."""
    if not is_box:
        return _to_line(start, end, r)
    if max(start) <= 0 <= min(end):
        return 0.0
    one, other = (start[0], end[1]), (end[0], start[1])
    return min(_to_line(start, one, r), _to_line(one, end, r), _to_line(start, other, r), _to_line(other, end, r))


@compiled(error_model="numpy")
def _to_line(start: tuple[float, float], end: tuple[float, float], r: float) -> float:
    (x, y), dx, dy = start, end[0] - start[0], end[1] - start[1]
    slope, length = x * dx + y * dy - r * (x * dy + y * dx), dx**2 + dy**2 - 2 * r * dx * dy
    part = min(max(-slope / length, 0.0), 1.0) if length > 0 else 0.0
    x, y = x + part * dx, y + part * dy
    return math.sqrt((x**2 + y**2 - 2 * r * x * y) / (1 - r**2))
