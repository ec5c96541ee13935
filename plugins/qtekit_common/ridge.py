"""Ridge regressions whose penalties maximise the evidence (MacKay's updates)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from qtekit.extend import Array
from qtekit_common.rows import Rows

UPDATES = 5
_MOST_HALVINGS = 10
_CAUTION = 2.0  # a column keeps a slope only where its squared t-statistic exceeds about this
_BOLDNESS = (
    0.25  # a block's last penalty is lighter than would predict best, as shrinking a confounder biases an effect
)


class Ridge(NamedTuple):
    """`sizes` are the slopes in standard errors of a lone, uncorrelated column."""

    intercept: float
    slopes: Array
    sizes: Array

    def predict(self, columns: Array) -> Array:
        return self.intercept + columns @ self.slopes


def fit_ridges(
    columns: Array, rows: Rows, start: Array | float = 0.0, blocks: Array | None = None
) -> tuple[Ridge, Ridge]:
    """Return a fit with one penalty for all columns, and one with a penalty for each.

    `start` is a fit nearby. Columns with the same number in `blocks` share a penalty in the second fit too.
    """
    blocks = np.arange(columns.shape[1]) if blocks is None else blocks
    for _ in range(rows.loss.steps):
        even, sparse = _newton_step(columns, rows, start, blocks)
        start = sparse.predict(columns)
    return even, sparse


def _newton_step(columns: Array, rows: Rows, start: Array | float, blocks: Array) -> tuple[Ridge, Ridge]:
    """A logit's step can overshoot at a covariate's extremes. It is halved while it loses more than a penalty would."""
    residuals, weights = rows.working(start)
    if rows.loss.steps == 1:
        return _least_squares(columns, start + residuals, weights, blocks)
    allowed = rows.error(start) + columns.shape[1] * rows.weights.mean()
    for halvings in range(_MOST_HALVINGS):
        even, sparse = _least_squares(columns, start + residuals / 2**halvings, weights, blocks)
        if rows.error(sparse.predict(columns)) <= allowed:
            break
    return even, sparse


def inverse_root(matrix: Array) -> Array:
    """The inverse of Cholesky's lower factor."""
    return dtrtri(dpotrf(matrix, lower=1)[0], lower=1)[0]


def _least_squares(columns: Array, target: Array, weights: Array, blocks: Array) -> tuple[Ridge, Ridge]:
    size, shares = len(target), weights / weights.sum()
    centre, mean, roots = shares @ columns, shares @ target, np.sqrt(size * shares)
    centred, target = (columns - centre) * roots[:, None], (target - mean) * roots
    gram = centred.T @ centred
    scale = np.where(np.diag(gram) > 1e-16 * size, np.sqrt(np.diag(gram) / size), np.inf)
    gram, cross, total = gram / scale / scale[:, None], target @ centred / scale, target @ target + 1e-200
    penalties, found = np.full(len(gram), max(len(gram) / 2, 1.0)), []
    for update in range(1 + UPDATES):
        root = inverse_root(gram + np.diag(penalties))
        slopes, dfs = root.T @ (root @ cross), np.maximum(1 - penalties * np.square(root).sum(axis=0), 0)
        noise = max(total - 2 * slopes @ cross + slopes @ gram @ slopes, 1e-12 * total) / max(size - dfs.sum(), 1)
        if update in (1, UPDATES):
            found.append(
                Ridge(mean - centre @ (slopes / scale), slopes / scale, np.abs(slopes) * (size / noise) ** 0.5)
            )
        squares = slopes**2 / noise + 1e-12
        shared = blocks if update else 0 * blocks
        caution = np.where(np.bincount(shared) == 1, _CAUTION, 1 if update < UPDATES - 1 else _BOLDNESS)
        wanted = (caution * np.bincount(shared, dfs + 1e-3) / np.bincount(shared, squares))[shared]
        penalties[:] = np.clip(wanted, 1e-9 * size, 1e3 * size)
    return found[0], found[1]
