"""Draws of the error of a weighted sum of a histogram's bins, from the draws of the CDF at the percentiles."""

from __future__ import annotations

import numpy as np

from qtekit.base.checks import Array
from qtekit.uncertainty.potential_outcome import PotentialOutcome


def cell_edges(arm: PotentialOutcome) -> Array:
    """The CDF at the edges of the cells that the thresholds cut the distribution into."""
    return np.r_[0, arm.shares, 1]


def overlaps(cells: Array, starts: Array, ends: Array) -> Array:
    """The probability that each cell shares with each bin. All edges are values of one CDF."""
    return np.maximum(np.minimum(cells[1:, None], ends) - np.maximum(cells[:-1, None], starts), 0)


def sum_errors(arm: PotentialOutcome, shared: Array, scores: Array, rng: np.random.Generator) -> Array:
    """Draws of the error of Σ bin's probability × bin's row of `scores`. `shared` comes from `overlaps`.

    The fit's draws tell only how much probability falls in each cell. Where it falls within a cell is a further error,
    and most of the error in a long tail. That is drawn as for independent rows, as many as the cell's variance implies.
    """
    sizes = np.diff(cell_edges(arm))
    between = np.diff(np.pad(arm.draws.cdf - arm.draws.cdf.mean(axis=0), ((0, 0), (1, 1))), axis=1)
    means = shared @ scores / np.maximum(sizes, 1e-12)[:, None]
    inverse_rows = between.var(axis=0, ddof=1) / np.maximum(sizes * (1 - sizes), 0.5 / arm.solution.effective_rows)
    within = (scores.T * (inverse_rows @ shared)) @ scores - (means.T * (inverse_rows * sizes)) @ means
    return between @ means + normal_draws(within, len(between), rng)


def normal_draws(covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """The symmetric root keeps the draws from depending on the signs of the eigenvectors."""
    variances, axes = np.linalg.eigh(covariance)
    return rng.standard_normal((count, len(variances))) @ ((axes * np.sqrt(np.maximum(variances, 0))) @ axes.T)
