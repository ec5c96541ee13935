"""A floor under the variance of a doubly robust CDF, for when a few rows carry much of the weight.

Those rows decide the variance that the sample shows. It is far too low where their residuals happen to be small, or
where the heaviest were not drawn at all, as is usual under poor overlap. The models tell what to expect of such rows.
"""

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

# Both are in units of the variance that is seen. A shortfall of the drawn rows up to the first of `DRAWN` is chance,
# and from the second it counts in full. Most samples lack the very heaviest rows at no cost to their coverage, so the
# shortfall of all rows counts only beyond `UNDRAWN`.
DRAWN = (0.25, 0.5)
UNDRAWN = 2.0


def with_residual_floor(covariance: Array, missed: Sequence[Array]) -> Array:
    """Add to each CDF an error of its own, which is correlated over the thresholds as the one that is seen.

    `missed` holds the `shortfalls` of the solutions.
    """
    blocks, start = [], 0
    for shortfall in missed:
        own, start = slice(start, start + shortfall.shape[1]), start + shortfall.shape[1]
        seen = covariance[own, own]
        variances = np.diag(seen)
        drawn, of_all = np.divide(shortfall, variances, out=np.zeros(shortfall.shape), where=variances > 1e-14)
        factors = np.sqrt(np.maximum(np.maximum(drawn, 0) * np.interp(drawn, DRAWN, (0, 1)), of_all - UNDRAWN))
        blocks.append(seen * np.outer(factors, factors))
    return covariance + block_diag(*blocks)


def shortfalls(solvers: Sequence[Solver], solutions: Sequence[Solution]) -> list[Array]:
    pairs = zip(solvers, solutions, strict=True)
    return [shortfall(solver, solution) / solver.total**2 for solver, solution in pairs]


def shortfall(solver: Solver, solution: Solution) -> Array:
    """How far Σ (weight × residual)² falls short of what the models expect, for a moment with one outcome model.

    The first row expects it of the rows that were drawn, and the second of all that could have been. There is a column
    for each threshold, and one of zeros for each integral.
    """
    moment, thresholds = solver.moment, solution.thresholds
    total, nothing = np.zeros((2, len(thresholds))), np.zeros((2, len(solution.integrals)))
    if not moment.modelled or len(moment.modelled) != len(moment.observed):
        return np.hstack([total, nothing])
    squares = _squared_weights(solver)
    used = np.flatnonzero(squares.any(axis=0))
    squares, outcomes = squares[:, used], values_of(moment.observed[0][1])[used]
    model = moment.modelled[0].distributions
    if isinstance(model, Repeated):
        codes, count = model.codes[used], len(model.table)
        places = codes, bins_of(outcomes, thresholds)
        table = sparse.csr_array((squares[0], places), shape=(count, len(thresholds) + 1))
        sums = np.array([np.bincount(codes, own, count) for own in squares])
        for rows in chunks(count):
            below, chances = np.cumsum(table[rows].toarray(), axis=1), model.table[rows].cdf(thresholds)
            residuals = below[:, :-1] * (1 - 2 * chances) + below[:, -1:] * chances**2
            total += sums[:, rows] @ (chances * (1 - chances)) - residuals.sum(axis=0)
    else:
        for rows in chunks(len(used)):
            chances, is_seen = model[used[rows]].cdf(thresholds), squares[0, rows] != 0
            residuals = (outcomes[rows][is_seen, None] <= thresholds) - chances[is_seen]
            total += squares[:, rows] @ (chances * (1 - chances)) - squares[0, rows][is_seen] @ residuals**2
    return np.hstack([total, nothing])


def _squared_weights(solver: Solver) -> Array:
    """The squared weight of each row's outcome, and below it a number with the same expectation that every row has.

    The weights w make the observed rows stand for the `totals`. So Σ w² f(X) stands for Σ total × potential w × f(X).
    """
    moment = solver.moment
    sampling = solver.weights**2 / (1 if solver.counts is None else np.maximum(solver.counts, 1))
    drawn = moment.observed_weights**2
    of_all = drawn if moment.potential_weights is None else solver.totals * moment.potential_weights
    return sampling * np.array([drawn, of_all])
