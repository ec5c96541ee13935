"""The error that models leave because they learned from a sample, which does not shrink as more rows are streamed.

A doubly robust CDF errs by the mean of (the weight's error) × (the outcome model's error). Two things show its size,
and the covariance gains the square of each.

- The part that is linear in the covariates is measured: their imbalance times their slopes on the residuals.
- The rest is judged by how far the models of the two halves disagree. Each differs from the truth about 1/√2 as much
  as from the other, so the product is at most about half the mean of |difference of weights × difference of CDFs|.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from qtekit.base.checks import Array
from qtekit.base.seeds import stream
from qtekit.data.missing import Columns
from qtekit.equations.distributions import Distributions
from qtekit.equations.moment import Moment
from qtekit.equations.solution import Solution
from qtekit.equations.solver import Solver
from qtekit.fitting.plan import Plan, active_models, assignment_names
from qtekit.fitting.sample_sizes import SampleSizes
from qtekit.streaming.passes import Equations, Place, Solved
from qtekit.streaming.pieces import HALF, taken
from qtekit.streaming.reading import BLOCK_CELLS

MOST_ROWS = 20_000  # of each part in a block
MOST_COVARIATES = 100


class ModelSums(NamedTuple):
    """Weighted sums for one solution. The last three have a first axis for the halves, and one for the covariates."""

    total: float
    disagreement: Array
    gram: Array
    imbalance: Array
    residuals: Array


def unseen_share(plan: Plan, sizes: SampleSizes) -> float:
    """The share of the rows that a learned propensity did not see. A known one has no error, and gives 0."""
    if set(assignment_names(plan)).isdisjoint(active_models(plan)):
        return 0.0
    return max(1 - (sizes.sampled or sizes.rows) / sizes.rows, 0.0)


def model_sums_of_block(
    equations: Sequence[Equations], solved: Mapping[Place, Solved], columns: Columns, index: int
) -> dict[Place, tuple[ModelSums, ...]]:
    """The sums over some rows of each part, scaled up to all its rows in the block."""
    found, rng = {}, stream(equations[0].settings.seed, 9, index)
    for number, outcome in enumerate(equations):
        whole = outcome.coding.block(columns)
        most = min(MOST_ROWS, BLOCK_CELLS // max(outcome.predictor.width, 1) + 1)
        for part, members in whole.parts.items():
            rows = whole.rows[members]
            some = taken(columns, np.sort(rng.choice(rows, min(len(rows), most), replace=False)))
            solutions = [solution for solution, _ in solved[number, part]]
            found[number, part] = _part_sums(outcome, some, part, solutions, max(len(rows) / most, 1))
    return found


def with_model_error(covariance: Array, sums: Sequence[ModelSums], unseen: float) -> Array:
    """The errors count by the `unseen_share`, so that a sample of all rows gives what a fit in memory does."""
    biases = []
    blocks = []
    start = 0
    for each in sums:
        place, start = slice(start, start + len(each.disagreement)), start + len(each.disagreement)
        biases.append(sum(map(_linear_bias, each.gram, each.imbalance, each.residuals)) / each.total)
        # The second error is taken to be correlated over the thresholds as the sampling error is.
        seen, sizes = covariance[place, place], each.disagreement / each.total / 2
        factors = np.divide(sizes, np.sqrt(np.abs(np.diag(seen))), out=np.zeros(len(seen)), where=np.diag(seen) > 0)
        blocks.append(seen * np.outer(factors, factors))
    bias = np.concatenate(biases) * (np.diag(covariance) > 0)
    return covariance + unseen * (np.outer(bias, bias) + block_diag(*blocks))


def _part_sums(
    equations: Equations, columns: Columns, part: int, solutions: Sequence[Solution], scale: float
) -> tuple[ModelSums, ...]:
    """With its half swapped, a row gets the other models."""
    block, swapped = (equations.coding.block(each) for each in (columns, {**columns, HALF: 1 - columns[HALF]}))
    solvers, others = (
        next(formed.solvers for formed in equations.of(each, with_outcomes=True) if formed.part == part)
        for each in (block, swapped)
    )
    basis = np.column_stack([np.ones(len(block.rows)), equations.predictor.covariates(block)[:, :MOST_COVARIATES]])
    halves = columns[HALF].to_numpy()[block.rows] == np.arange(2)[:, None]
    weights = scale * block.weights
    return tuple(_sums(*each, weights, basis, halves) for each in zip(solvers, others, solutions, strict=True))


def _sums(own: Solver, swap: Solver, solution: Solution, weights: Array, basis: Array, halves: Array) -> ModelSums:
    """An arm without an outcome model has no weights that were learned, and so no such error."""
    moment, other = own.moment, swap.moment
    arm = weights * moment.observed_weights
    width = len(solution.thresholds) + len(solution.integrals)
    rows = np.flatnonzero(arm) if moment.modelled else np.arange(0)
    residuals = differences = np.zeros((0, width))
    if rows.size:
        seen, fitted, swapped = (
            _table(term.distributions[rows], moment, solution)
            for term in (moment.observed[0], moment.modelled[0], other.modelled[0])
        )
        residuals, differences = seen - fitted, fitted - swapped
    disagreement = np.abs(arm - weights * other.observed_weights)[rows] @ np.abs(differences)
    weighted = (halves * arm)[:, None, rows] * basis[rows].T
    imbalance = halves * (arm - weights * moment.totals) @ basis
    total = float(weights @ moment.totals)
    return ModelSums(total, disagreement, weighted @ basis[rows], imbalance, weighted @ residuals)


def _table(distributions: Distributions, like: Moment, solution: Solution) -> Array:
    """Each row's CDF at the thresholds, and its integrals."""
    moment, thresholds = Moment((1, distributions), rounding=like.rounding), solution.thresholds
    integrals = moment.integral_terms(thresholds[0], thresholds[-1], slice(None))
    return np.hstack([moment.cdf_terms(thresholds, slice(None)), integrals])


def _linear_bias(gram: Array, imbalance: Array, residuals: Array) -> Array:
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    inverse = np.linalg.pinv(gram / scale / scale[:, None], 1e-12, hermitian=True)
    return (imbalance / scale) @ inverse @ (residuals / scale[:, None])
