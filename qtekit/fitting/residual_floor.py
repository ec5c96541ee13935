"""A floor under the variance of a doubly robust CDF, for when a few rows carry much of the weight.

Those rows' residuals decide the variance that the sample shows. Where they happen to be small, it is far too low, as
in a tail that none of them fell into. The outcome model tells how large such residuals are on average.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from qtekit.base.checks import Array
from qtekit.equations.moment import chunks
from qtekit.equations.solution import Solution
from qtekit.equations.solver import Solver

# Shares of the variance that is seen. A shortfall up to the first is left alone; from the second it counts in full.
SHORTFALLS = (0.25, 0.5)


def with_residual_floor(covariance: Array, solvers: Sequence[Solver], solutions: Sequence[Solution]) -> Array:
    """Add to each CDF an error of its own, which is correlated over the thresholds as the one that is seen."""
    blocks, start = [], 0
    for solver, solution in zip(solvers, solutions, strict=True):
        shortfall = np.r_[_shortfall(solver, solution.thresholds), np.zeros(len(solution.integrals))]
        own, start = slice(start, start + len(shortfall)), start + len(shortfall)
        seen = covariance[own, own]
        shares = np.divide(shortfall, np.diag(seen), out=np.zeros(len(seen)), where=np.diag(seen) > 1e-14)
        factors = np.sqrt(np.maximum(shares, 0) * np.interp(shares, SHORTFALLS, (0, 1)))
        blocks.append(seen * np.outer(factors, factors))
    return covariance + block_diag(*blocks)


def _shortfall(solver: Solver, thresholds: Array) -> Array:
    """Σ weight² × (the model's variance of 1(Y ≤ θ) − the squared residual), for a moment with one outcome model."""
    moment, total = solver.moment, np.zeros(len(thresholds))
    if not moment.modelled or len(moment.modelled) != len(moment.observed):
        return total
    weights = moment.observed_weights * solver.weights / (solver.weights @ solver.totals)
    used, outcomes, model = np.flatnonzero(weights), moment.observed[0].distributions, moment.modelled[0].distributions
    for rows in (used[part] for part in chunks(len(used))):
        chances = model[rows].cdf(thresholds)
        total += weights[rows] ** 2 @ (chances * (1 - chances) - (outcomes[rows].cdf(thresholds) - chances) ** 2)
    return total
