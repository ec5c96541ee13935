"""A floor under the variance of a doubly robust CDF, for when a few rows carry much of the weight.

Those rows decide the variance that the sample shows. It is far too low where their residuals happen to be small, or
where the heaviest were not drawn at all, as is usual under poor overlap. The models tell what to expect of such rows.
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


def with_residual_floor(covariance: Array, missed: Sequence[Array]) -> Array:
    """Add to each CDF an error of its own, which is correlated over the thresholds as the one that is seen.

    `missed` holds the `shortfalls` of the solutions. A small one is ordinary chance, so each counts by its share of
    the expected variance: one of 10% adds 1%, and one of 90% adds 81%.
    """
    blocks, start = [], 0
    for shortfall in missed:
        own, start = slice(start, start + len(shortfall)), start + len(shortfall)
        seen = covariance[own, own]
        variances = np.diag(seen)
        relative = np.divide(np.maximum(shortfall, 0), variances, out=np.zeros(len(seen)), where=variances > 1e-14)
        factors = relative / np.sqrt(1 + relative)
        blocks.append(seen * np.outer(factors, factors))
    return covariance + block_diag(*blocks)


def shortfalls(solvers: Sequence[Solver], solutions: Sequence[Solution]) -> list[Array]:
    pairs = zip(solvers, solutions, strict=True)
    return [shortfall(solver, solution) / solver.total**2 for solver, solution in pairs]


def shortfall(solver: Solver, solution: Solution) -> Array:
    """How far Σ (weight × residual)² falls short of its expectation, for a moment with one outcome model.

    It has a 0 for each integral too.
    """
    moment, thresholds = solver.moment, solution.thresholds
    total, nothing = np.zeros(len(thresholds)), np.zeros(len(solution.integrals))
    if not moment.modelled or len(moment.modelled) != len(moment.observed):
        return np.r_[total, nothing]
    model, outcomes = moment.modelled[0].distributions, values_of(moment.observed[0][1])
    seen, expected = _squared_weights(solver)
    used = np.flatnonzero((seen != 0) | (expected != 0))
    seen, expected, outcomes = seen[used], expected[used], outcomes[used]
    if isinstance(model, Repeated):
        codes, count = model.codes[used], len(model.table)
        table = sparse.csr_array((seen, (codes, bins_of(outcomes, thresholds))), shape=(count, len(thresholds) + 1))
        expected = np.bincount(codes, expected, count)
        for rows in chunks(count):
            below, chances = np.cumsum(table[rows].toarray(), axis=1), model.table[rows].cdf(thresholds)
            residuals = below[:, :-1] * (1 - 2 * chances) + below[:, -1:] * chances**2
            total += expected[rows] @ (chances * (1 - chances)) - residuals.sum(axis=0)
    else:
        for rows in chunks(len(used)):
            chances, own = model[used[rows]].cdf(thresholds), seen[rows] != 0
            residuals = (outcomes[rows][own, None] <= thresholds) - chances[own]
            total += expected[rows] @ (chances * (1 - chances)) - seen[rows][own] @ residuals**2
    return np.r_[total, nothing]


def _squared_weights(solver: Solver) -> tuple[Array, Array]:
    """The squared weight of each row's outcome, and a number with the same expectation that every row has.

    The weights w make the observed rows stand for the `totals`. So Σ w² f(X) stands for Σ total × potential w × f(X).
    """
    moment = solver.moment
    sampling = solver.weights**2 / (1 if solver.counts is None else np.maximum(solver.counts, 1))
    seen = sampling * moment.observed_weights**2
    if moment.potential_weights is None:
        return seen, seen
    return seen, sampling * solver.totals * moment.potential_weights
