"""Multiplier sums of the influence values.

With normal multipliers such a sum is exactly normal, with the design's covariance. Drawing from that covariance
gives the same distribution at a cost that does not grow with rows × draws.
"""

from typing import NamedTuple

import numpy as np

from qtekit.extend import Array, Problem


class Errors(NamedTuple):
    """Draws of the error in one solution's `cdf` and `integrals`."""

    cdf: Array
    integrals: Array


def multiplier_errors(problem: Problem, draws: int, rng: np.random.Generator, logistic: bool = False) -> list[Errors]:
    errors = _normal(problem.covariance(logistic=logistic), draws, rng)
    ends = np.cumsum([len(solution.thresholds) + len(solution.integrals) for solution in problem.solutions])
    blocks = zip(np.split(errors, ends[:-1], axis=1), problem.solutions, strict=True)
    return [Errors(*np.split(block, [len(solution.thresholds)], axis=1)) for block, solution in blocks]


def _normal(covariance: Array, draws: int, rng: np.random.Generator) -> Array:
    variance = np.diag(covariance)
    scale = np.sqrt(np.maximum(variance, 0))
    divisor = np.where(scale > 0, scale, np.inf)
    values, vectors = np.linalg.eigh(np.clip(covariance / divisor / divisor[:, None], -1, 1))
    root = (vectors * np.sqrt(np.where(values > 1e-10, values, 0))) @ vectors.T
    # One row of noise for each column, so that a column's noise does not depend on how many others there are.
    noise = rng.standard_normal((len(scale), draws))
    noise -= noise.mean(axis=1, keepdims=True)
    if draws > 2 * len(scale):
        # Whitened noise gives draws whose covariance is exact, so standard errors carry no simulation error.
        root = root @ np.linalg.inv(np.linalg.cholesky(noise @ noise.T / (draws - 1)))
    return (root @ noise).T * scale
