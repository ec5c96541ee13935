"""Multiplier sums of the influence values, by solution."""

from typing import NamedTuple

import numpy as np

from qtekit.extend import Array, Problem, Replicates, Solution


class Errors(NamedTuple):
    """Draws of the error in one solution's `cdf` and `integrals`."""

    cdf: Array
    integrals: Array


def multiplier_errors(problem: Problem, draws: int, rng: np.random.Generator, logistic: bool = False) -> list[Errors]:
    errors = problem.errors(draws, rng, logistic=logistic)
    ends = np.cumsum([len(solution.thresholds) + len(solution.integrals) for solution in problem.solutions])
    blocks = zip(np.split(errors, ends[:-1], axis=1), problem.solutions, strict=True)
    return [Errors(*np.split(block, [len(solution.thresholds)], axis=1)) for block, solution in blocks]


def inverted(solution: Solution, errors: Errors) -> Replicates:
    """Draws of a solution, from draws of the error in its CDF."""
    quantiles = solution.curve.quantiles(solution.levels - errors.cdf[:, solution.positions]) + solution.offsets
    return Replicates(quantiles, solution.cdf + errors.cdf, solution.integrals + errors.integrals)
