"""The compiled loops of boosting. A tree is a heap: node 1 is the root, and node k has the children 2k and 2k + 1."""

import numpy as np

from qtekit.extend import Array, compiled

DEPTH = 3
LEAVES = 2**DEPTH
_BINS = 64
_BLOCK = 512
_RIDGE = 5.0  # in rows; it keeps small leaves near 0
_LEAST_GAIN = 4.0  # a split must explain this many times the variance of one row
_CLEARLY = 1 + 1e-9  # two columns often cut a small node alike, and rounding must not choose between them


@compiled(nogil=True, fastmath=True, error_model="numpy")
def grow(bins: Array, rows: Array, columns: Array, pull: Array, weights: Array, rules: Array, values: Array) -> None:
    """Fit one tree to the `rows` and `columns` of `bins`, by weighted least squares on `pull / weights`.

    It writes each node's column and cut into `rules`. A node that does not split sends every row to the left.
    """
    nodes, sums = np.ones(len(rows), np.int64), np.empty((LEAVES // 2, len(columns), _BINS, 2))
    ridge, least = _RIDGE * weights.mean(), _LEAST_GAIN * np.sum(pull * pull) / weights.sum()
    for depth in range(DEPTH):
        first = 2**depth
        sums[:first] = 0
        for i in range(len(rows)):
            own, row = sums[nodes[i] - first], bins[rows[i]]
            for k in range(len(columns)):
                cell = row[columns[k]]
                own[k, cell, 0] += pull[i]
                own[k, cell, 1] += weights[i]
        for node in range(first, 2 * first):
            k, cut = _best_split(sums[node - first], ridge, least)
            rules[node, 0], rules[node, 1] = columns[k], cut
        for i in range(len(rows)):
            nodes[i] = 2 * nodes[i] + (bins[rows[i], rules[nodes[i], 0]] > rules[nodes[i], 1])
    totals = np.full(LEAVES, ridge)
    values[:] = 0
    for i in range(len(rows)):
        values[nodes[i] - LEAVES] += pull[i]
        totals[nodes[i] - LEAVES] += weights[i]
    values /= totals


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _best_split(sums: Array, ridge: float, least: float) -> tuple[int, int]:
    pull, weight = sums[0, :, 0].sum(), sums[0, :, 1].sum()
    best, found = pull * pull / (weight + ridge) + least, (0, _BINS)
    for k in range(len(sums)):
        left_pull = left_weight = 0.0
        for cut in range(_BINS - 1):
            left_pull += sums[k, cut, 0]
            left_weight += sums[k, cut, 1]
            left, right = left_weight + ridge, weight - left_weight + ridge
            gain = left_pull**2 * right + (pull - left_pull) ** 2 * left
            if gain > _CLEARLY * best * left * right and min(left, right) > 2 * ridge:
                best, found = gain / (left * right), (k, cut)
    return found


@compiled(nogil=True)
def sum_of_trees(bins: Array, rules: Array, values: Array) -> Array:
    """`rules` has the shape (trees, LEAVES, 2), and `values` (trees, LEAVES).

    Every row of a block takes all seven tests of a tree, so that the processor can take many rows at once.
    """
    total, block, leaves = np.zeros(len(bins)), np.empty((bins.shape[1], _BLOCK), np.uint8), np.empty(_BLOCK, np.uint8)
    above = np.empty((LEAVES, _BLOCK), np.bool_)
    for start in range(0, len(bins), _BLOCK):
        own = total[start : start + _BLOCK]
        for i in range(len(own)):
            for column in range(bins.shape[1]):
                block[column, i] = bins[start + i, column]
        for tree in range(len(rules)):
            for node in range(1, LEAVES):
                column, cut = rules[tree, node, 0], np.uint8(rules[tree, node, 1])
                for i in range(len(own)):
                    above[node, i] = block[column, i] > cut
            for i in range(len(own)):
                first = above[1, i]
                second = _either(first, above[3, i], above[2, i])
                left, right = _either(second, above[5, i], above[4, i]), _either(second, above[7, i], above[6, i])
                leaves[i] = 4 * first + 2 * second + _either(first, right, left)
            for i in range(len(own)):
                own[i] += values[tree, leaves[i]]
    return total


@compiled(nogil=True)
def _either(test: bool, then: bool, otherwise: bool) -> bool:
    """A choice without a branch."""
    return (test & then) | ((not test) & otherwise)
