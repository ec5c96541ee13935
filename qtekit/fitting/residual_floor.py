"""A floor under the variance of a doubly robust CDF, for when a few rows carry much of the weight.

Those rows' residuals decide the variance that the sample shows. Where they happen to be small, it is far too low, as
in a tail that none of them fell into. The outcome model tells how large such residuals are on average.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from qtekit.base.checks import Array
from qtekit.equations.distributions import Repeated
from qtekit.equations.moment import chunks, values_of
from qtekit.equations.solution import Solution
from qtekit.equations.solver import Solver
from qtekit.equations.tally import bins_of

# Shares of the variance that is seen. A shortfall up to the first is left alone; from the second it counts in full.
SHORTFALLS = (0.25, 0.5)


def with_residual_floor(covariance: Array, missed: Sequence[Array]) -> Array:
    """Add to each CDF an error of its own, which is correlated over the thresholds as the one that is seen.

    `missed` holds the `shortfalls` of the solutions.
    """
    blocks, start = [], 0
    for shortfall in missed:
        own, start = slice(start, start + len(shortfall)), start + len(shortfall)
        seen = covariance[own, own]
        shares = np.divide(shortfall, np.diag(seen), out=np.zeros(len(seen)), where=np.diag(seen) > 1e-14)
        factors = np.sqrt(np.maximum(shares, 0) * np.interp(shares, SHORTFALLS, (0, 1)))
        blocks.append(seen * np.outer(factors, factors))
    return covariance + block_diag(*blocks)


def shortfalls(solvers: Sequence[Solver], solutions: Sequence[Solution]) -> list[Array]:
    pairs = zip(solvers, solutions, strict=True)
    return [shortfall(solver, solution) / solver.total**2 for solver, solution in pairs]


def shortfall(solver: Solver, solution: Solution) -> Array:
    """Σ weight² × (the model's variance of 1(Y ≤ θ) − the squared residual), for a moment with one outcome model.

    It has a 0 for each integral too.
    """
    moment, thresholds = solver.moment, solution.thresholds
    total, nothing = np.zeros(len(thresholds)), np.zeros(len(solution.integrals))
    if not moment.modelled or len(moment.modelled) != len(moment.observed):
        return np.r_[total, nothing]
    (used, weights), model = solver.own_weights, moment.modelled[0].distributions
    squares, outcomes = weights**2, values_of(moment.observed[0][1])[used]
    squares = squares if solver.own_counts is None else squares / solver.own_counts
    if isinstance(model, Repeated):
        places, shape = (model.codes[used], bins_of(outcomes, thresholds)), (len(model.table), len(thresholds) + 1)
        table = sparse.csr_array((squares, places), shape=shape)
        for rows in chunks(len(model.table)):
            below, chances = np.cumsum(table[rows].toarray(), axis=1), model.table[rows].cdf(thresholds)
            total += np.sum(below[:, -1:] * chances * (1 - 2 * chances) - below[:, :-1] * (1 - 2 * chances), axis=0)
    else:
        for rows in chunks(len(used)):
            chances = model[used[rows]].cdf(thresholds)
            total += squares[rows] @ (chances * (1 - chances) - ((outcomes[rows, None] <= thresholds) - chances) ** 2)
    return np.r_[total, nothing]
