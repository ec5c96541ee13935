"""Boosted trees, grown in all folds in step and stopped by their joint held-out error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qtekit.extend import Array, Context
from qtekit_common.inputs import Inputs
from qtekit_common.rows import Rows, at_most
from qtekit_common.tree_kernels import LEAVES, grow, sum_of_trees

RATE = 0.12
TREES_IN_ROUND = 5
MOST_ROUNDS = 100
PATIENCE = 3
_ROWS_IN_ROUND = 60_000
_SHARE_IN_TREE = 0.6


@dataclass(frozen=True, eq=False)
class Trees:
    rules: Array
    values: Array

    def predict(self, inputs: Inputs) -> Array:
        return sum_of_trees(inputs.bins, self.rules, self.values)


def boost(rows: Rows, folds: Array, fits: Array, context: Context) -> list[Trees]:
    """Go on from `fits`, of shape (folds, rows). Return each fold's trees, or nothing where they do not help."""
    fits, own, rows = fits.copy(), (folds, np.arange(len(rows))), replace(rows, offset=np.zeros(len(rows)))
    training = [np.flatnonzero(folds != fold) for fold in range(len(fits))]
    rounds, least, kept = list[list[Trees]](), rows.error(fits[own]), 0
    for done in range(1, MOST_ROUNDS + 1):
        rounds.append([_round(rows, *pair, context.rng) for pair in zip(training, fits, strict=True)])
        for fit, trees in zip(fits, rounds[-1], strict=True):
            fit += trees.predict(rows.inputs)
        error = rows.error(fits[own])
        if error < least * (1 - 0.2 / len(rows)):
            least, kept = error, done
        elif not kept or done - kept >= PATIENCE:
            break
        context.report(0)
    return [
        Trees(np.concatenate([each.rules for each in parts]), np.concatenate([each.values for each in parts]))
        for parts in zip(*rounds[:kept], strict=True)
    ]


def _round(rows: Rows, training: Array, fit: Array, rng: np.random.Generator) -> Trees:
    some = at_most(training, _ROWS_IN_ROUND, rng)
    bins, target, weights, fit = rows.inputs.bins[some], rows.target[some], rows.weights[some], fit[some]
    rules, values = np.zeros((TREES_IN_ROUND, LEAVES, 2), np.int64), np.zeros((TREES_IN_ROUND, LEAVES))
    for tree in range(TREES_IN_ROUND):
        drawn = np.flatnonzero(rng.random(len(some)) < _SHARE_IN_TREE)
        if drawn.size:
            residuals, own = rows.loss.working(target[drawn], fit[drawn], weights[drawn])
            grow(bins, drawn, np.arange(bins.shape[1]), own * residuals, own, rules[tree], values[tree])
            values[tree] *= RATE
            fit += sum_of_trees(bins, rules[tree : tree + 1], values[tree : tree + 1])
    return Trees(rules, values)
