"""Draws from a survey's replicate weights, for an estimator that is solved again and has no scores.

Let δᵣ be the relative change of a row's weight in the replicate r, times the root of its scale. With random signs zᵣ,
u = Σ zᵣ δᵣ has the survey's covariance, and moves a CDF by a whole standard error even where one replicate of a
jackknife hardly moves it. But u has a variance of about 1, so 1 + u is often negative. As in Fay's method, the weights
move by a part of u, and the change in the CDF is scaled back up. The CDF is then inverted (Woodruff).
"""

import numpy as np

from qtekit.extend import Array, Problem, Replicates, Solution
from qtekit_inference.multipliers import Errors, inverted

PART = 0.4
LEAST_WEIGHT = 1e-3  # it holds for under 1% of the weights, and takes about 1% off the variance


def replicate_draws(problem: Problem, draws: int, rng: np.random.Generator) -> list[Replicates]:
    changes = np.asarray(problem.design.replicates)

    def weights(count: int) -> Array:
        signs = rng.choice([-1.0, 1.0], (count, changes.shape[1]))
        return np.maximum(1 + PART * signs @ changes.T, LEAST_WEIGHT)

    return [_scaled_up(*pair) for pair in zip(problem.solutions, problem.reweight(weights, draws), strict=True)]


def _scaled_up(solution: Solution, drawn: Replicates) -> Replicates:
    cdf, integrals = ((part - part.mean(axis=0)) / PART for part in (drawn.cdf, drawn.integrals))
    return inverted(solution, Errors(cdf, integrals))
