"""The rows that a regression learns from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qtekit.extend import Array, Context
from qtekit_common.inputs import Inputs
from qtekit_common.losses import Loss

FOLDS = {5_000: 5, 100_000: 3}  # up to so many rows; beyond, half of them teach as much as four fifths
ENOUGH_ROWS = 200_000  # that a learner looks at for each column but one, up to `_MOST_TIMES` as many
_MOST_TIMES = 3


@dataclass(frozen=True, eq=False)
class Rows:
    """A model of them is added to `offset`, the fit so far."""

    inputs: Inputs
    target: Array
    weights: Array
    offset: Array
    loss: Loss

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Array) -> Rows:
        arrays = {name: getattr(self, name)[rows] for name in ("inputs", "target", "weights", "offset")}
        return replace(self, **arrays)

    def working(self, fit: Array | float) -> tuple[Array, Array]:
        return self.loss.working(self.target, self.offset + fit, self.weights)

    def error(self, fit: Array | float) -> float:
        return self.loss.value(self.target, self.offset + fit, self.weights)


def at_most(rows: Array, count: int, rng: np.random.Generator) -> Array:
    """The rows, or a random choice of them in their own order."""
    return rows if len(rows) <= count else rows[np.sort(rng.choice(len(rows), count, replace=False))]


def enough_rows(classes: Array, columns: int, rng: np.random.Generator) -> Array:
    """The rows to learn from: all, or in a large sample a random choice that spares the rarer of two classes."""
    most = max(ENOUGH_ROWS * min(max(columns - 1, 1), _MOST_TIMES), len(classes) // 5)
    if len(classes) <= most:
        return np.arange(len(classes))
    rarer, other = sorted((np.flatnonzero(classes == each) for each in (0, 1)), key=len)
    rarer = at_most(rarer, most // 2, rng)
    return np.sort(np.r_[rarer, at_most(other, most - len(rarer), rng)])


def groups_of(rows: int, context: Context) -> Array:
    return np.arange(rows) if context.groups is None else np.unique(context.groups, return_inverse=True)[1]


def adaptive_folds(classes: Array, context: Context) -> Array:
    """Five folds, or fewer in a large sample. A single cluster has to be split."""
    groups = groups_of(len(classes), context)
    count = next((count for most, count in FOLDS.items() if len(classes) <= most), 2)
    if groups.max() > ENOUGH_ROWS and np.bincount(classes.astype(int)).min() > 1000:  # chance deals these evenly enough
        return context.rng.integers(count, size=groups.max() + 1)[groups]
    return (context if groups.any() else replace(context, groups=None)).folds(len(classes), count, classes)


def own_folds(folds: Array, positions: Array | None, rows: int) -> Array:
    """The fold of each row to predict for, from its place among the training rows; −1 for a row that is new."""
    return np.full(rows, -1) if positions is None else np.where(positions < 0, -1, folds[positions])
