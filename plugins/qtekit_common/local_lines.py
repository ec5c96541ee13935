"""Boosted trees with a line in each leaf, for detail that only a large sample shows.

A node splits wherever two lines fit clearly better than one, at cuts that it takes from its own rows. So the leaves
become as small as the data allow where the surface is steep, as in a ratio whose denominator passes 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from qtekit.extend import Array, Context
from qtekit_common.inputs import Inputs
from qtekit_common.local_kernels import CELLS, cell_products, explained, leaf_lines
from qtekit_common.losses import clearly_helps
from qtekit_common.rows import Rows
from qtekit_common.terms import SumOfTerms

MOST_COVARIATES = 8
MOST_TREES = 20
MOST_DEPTH = 30
BOLD_TREES = 2
_ROWS_FOR_SLOPE = 5  # that a leaf needs
_ROWS_FOR_CUTS = 256
_LARGE_NODE = 1000
_LEAST_LEAVES = 16  # of a tree that looks ahead, before it is pruned
_RIDGE = 1e-7


class Growth(NamedTuple):
    """A tree takes this `rate` of a full step. Noise splits a node with a chance of at most `false_splits`."""

    rate: float
    false_splits: float


CAUTIOUS, BOLD = Growth(0.7, 0.1), Growth(1.0, 1.0)


class Tree(NamedTuple):
    """By node, as `leaf_lines` reads them. A leaf's line stays within the `bounds` that it had on its own rows."""

    columns: Array
    cuts: Array
    children: Array
    lines: Array
    bounds: Array


@dataclass(frozen=True, eq=False)
class LocalLines:
    columns: Array
    trees: Sequence[Tree]

    def predict(self, inputs: Inputs) -> Array:
        x = inputs.plain.take(self.columns, axis=1)
        return sum((leaf_lines(x, *tree) for tree in self.trees), np.zeros(len(x)))


def boost_lines(
    rows: Rows, folds: Array, fits: Array, sums: Sequence[SumOfTerms], bends: bool, context: Context
) -> list[LocalLines]:
    """Go on from `fits`, of shape (folds, rows). Return each fold's trees, or nothing unless they clearly help.

    The trees look ahead only where the regression is known to bend, which spares a linear one the cost.
    """
    chosen = [np.argsort(-each.strengths(rows.inputs.plain.shape[1]))[:MOST_COVARIATES] for each in sums]
    fits, own, rows = fits.copy(), (folds, np.arange(len(rows))), replace(rows, offset=np.zeros(len(rows)))
    rounds: list[list[Tree]] = []
    for _ in range(MOST_TREES):
        trees, steps = _round(rows, folds, fits, chosen, CAUTIOUS, bends or bool(rounds))
        if not clearly_helps(steps[own], *rows.working(fits[own])):
            break
        rounds.append(trees)
        fits += steps
        context.report(0)
    return _by_fold(chosen, rounds)


def undersmooth(rows: Rows, folds: Array, fits: Array, found: Sequence[LocalLines]) -> list[LocalLines]:
    """Go on from `fits` with bold trees, which learn some noise, on the covariates in which detail was `found`.

    The held-out error weighs noise and missed detail alike. A doubly robust estimate does not: held-out noise averages
    away, while detail that the propensity has missed too is a bias.
    """
    chosen, rows = [each.columns for each in found], replace(rows, offset=np.zeros(len(rows)))
    rounds = []
    for _ in range(BOLD_TREES):
        trees, steps = _round(rows, folds, fits, chosen, BOLD, looks_ahead=True)
        rounds.append(trees)
        fits = fits + steps
    return _by_fold(chosen, rounds)


def _round(
    rows: Rows, folds: Array, fits: Array, chosen: Sequence[Array], growth: Growth, looks_ahead: bool
) -> tuple[list[Tree], Array]:
    """A tree for each fold, and what it adds to that fold's fit."""
    trees, steps = [], np.empty(fits.shape)
    for fold, columns in enumerate(chosen):
        x, training = rows.inputs.plain.take(columns, axis=1), np.flatnonzero((folds != fold) & (rows.weights > 0))
        trees.append(grow(x, *rows.working(fits[fold]), training, growth, looks_ahead))
        steps[fold] = leaf_lines(x, *trees[-1])
    return trees, steps


def _by_fold(chosen: Sequence[Array], rounds: Sequence[Sequence[Tree]]) -> list[LocalLines]:
    return [LocalLines(columns, trees) for columns, trees in zip(chosen, zip(*rounds, strict=True), strict=False)]


def grow(x: Array, residuals: Array, weights: Array, rows: Array, growth: Growth, looks_ahead: bool) -> Tree:
    """Fit one tree to these `rows`. One that does not split predicts 0, as lines have been fitted before.

    One that `looks_ahead` splits every large node, and then prunes the branches that gained no more than noise would.
    """
    node_of = partial(_Node.of, x, residuals, weights, growth.false_splits)
    nodes, large = [node_of(rows, 0)], min(_LARGE_NODE, len(rows) / _LEAST_LEAVES)
    for node in nodes:  # the list grows meanwhile
        is_large = looks_ahead and len(node.rows) > large and np.isfinite(node.evidence)
        if node.depth < MOST_DEPTH and (node.evidence > 0 or is_large):
            above, node.child = x[node.rows, node.column] > node.cut, len(nodes)
            nodes += [node_of(node.rows[side], node.depth + 1) for side in (~above, above)]
    for node in reversed(nodes):
        if node.child:
            node.evidence += sum(each.evidence for each in nodes[node.child : node.child + 2] if each.child)
            node.child = node.child if node.evidence > 0 else 0
    kept, found = nodes[:1], []
    for node in kept:
        if node.child:
            found.append((node.column, node.cut, len(kept), np.zeros(x.shape[1] + 1), np.zeros(2)))
            kept += nodes[node.child : node.child + 2]
        else:
            line = growth.rate * _line(node.products, node.centre) if node.depth else np.zeros(x.shape[1] + 1)
            fit = line[0] + x.take(node.rows, axis=0) @ line[1:]
            found.append((0, 0.0, 0, line, np.array([fit.min(), fit.max()])))
    return Tree(*map(np.array, zip(*found, strict=True)))


@dataclass
class _Node:
    """`products` are the sums for its line. Its best split is at the `cut` of a `column`, and has this `evidence`."""

    rows: Array
    depth: int
    centre: Array
    products: Array
    column: int
    cut: float
    evidence: float
    child: int = 0

    @classmethod
    def of(cls, x: Array, residuals: Array, weights: Array, false_splits: float, rows: Array, depth: int) -> _Node:
        some = np.sort(x.take(rows[:: len(rows) // _ROWS_FOR_CUTS + 1], axis=0), axis=0)
        centre, cuts = some[len(some) // 2].copy(), some[np.arange(1, CELLS) * len(some) // CELLS].T.copy()
        sums = cell_products(x, residuals, weights, rows, centre, cuts)
        column, cell, evidence = _best_split(sums, false_splits)
        return cls(rows, depth, centre, sums[0].sum(axis=0), column, cuts[column, cell], evidence)


def _best_split(sums: Array, false_splits: float) -> tuple[int, int, float]:
    """The covariate and the cut at which two lines gain most over one, and by how much that χ² passes its limit."""
    size, whole = len(sums) + 1, sums[0].sum(axis=0)
    if whole[-1] < 2 * _ROWS_FOR_SLOPE * size:
        return 0, 0, -np.inf
    left = sums.cumsum(axis=1)[:, :-1].reshape(-1, len(whole))
    right = sums[:, ::-1].cumsum(axis=1)[:, -2::-1].reshape(-1, len(whole))
    allowed = np.minimum(left[:, -1], right[:, -1]) >= _ROWS_FOR_SLOPE * size
    if not allowed.any():
        return 0, 0, -np.inf
    two = np.where(allowed, explained(left, size + 1, _RIDGE) + explained(right, size + 1, _RIDGE), -np.inf)
    one = explained(whole[None], size + 1, _RIDGE)[0]
    noise = max(whole[-2] - one, _RIDGE * whole[-2], 1e-200) / (whole[-1] - size)
    column, cell = divmod(int(two.argmax()), CELLS - 1)
    return column, cell, (two.max() - one) / noise - chdtri(size, false_splits / allowed.sum())


def _line(products: Array, centre: Array) -> Array:
    """The intercept and slopes by least squares, shrunk as by James and Stein."""
    size = len(centre) + 1
    upper = np.zeros((size + 1, size + 1))
    upper[np.triu_indices(size + 1)] = products[:-1]
    gram, cross = (upper + np.triu(upper, 1).T)[:-1, :-1], upper[:-1, -1]
    line = np.linalg.solve(gram + np.diag(_RIDGE * np.diag(gram) + 1e-200), cross)
    signal = line @ cross + 1e-200
    noise = max(products[-2] - signal, 0) / (products[-1] - size)
    return max(1 - size * noise / signal, 0) * np.r_[line[0] - centre @ line[1:], line[1:]]
