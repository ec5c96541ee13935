"""Draws from a survey's replicate weights, for the schemes that solve or fit again.

Let δᵣ be the relative change of a row's weight in the replicate r, times the root of its scale. With random signs zᵣ,
u = Σ zᵣ δᵣ has the survey's covariance, and moves a CDF by a whole standard error even where one replicate of a
jackknife hardly moves it. But u has a variance of about 1, so 1 + u is often negative. As in Fay's method, the weights
move by a part of u, and the change in the CDF is scaled back up. The CDF is then inverted (Woodruff).
"""

from functools import partial

import numpy as np

from qtekit.extend import Array, Design, Problem, Replicates, exponential_weights
from qtekit_inference.multipliers import Errors, inverted

PART = 0.4
LEAST_WEIGHT = 1e-3  # it holds for under 1% of the weights, and takes about 1% off the variance
NOTE = "each set of weights combines the replicate weights"


def reweighted_draws(problem: Problem, design: Design, draws: int, rng: np.random.Generator) -> list[Replicates]:
    """Solve again, with the nuisances fixed, under random weights that follow the design."""
    if design.replicates is None:
        return problem.reweight(partial(exponential_weights, design, rng=rng), draws)
    return scaled_up(problem, problem.reweight(partial(combined_weights, design, rng=rng), draws))


def combined_weights(design: Design, count: int, rng: np.random.Generator) -> Array:
    """Multipliers of shape (count, rows). The draws under them must go through `scaled_up`."""
    changes = np.asarray(design.replicates)
    signs = rng.choice([-1.0, 1.0], (count, changes.shape[1]))
    return np.maximum(1 + PART * signs @ changes.T, LEAST_WEIGHT)


def scaled_up(problem: Problem, draws: list[Replicates]) -> list[Replicates]:
    return [
        inverted(solution, Errors(*((part - part.mean(axis=0)) / PART for part in (drawn.cdf, drawn.integrals))))
        for solution, drawn in zip(problem.solutions, draws, strict=True)
    ]
