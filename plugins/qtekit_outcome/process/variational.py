"""A normal approximation to the posterior of one level of a Bayesian quantile regression.

Under a normal posterior each row's fitted value is normal, and its expected check loss is smooth. So the best mean is
found by Newton steps, and the best precision is the Hessian. The variance of a row's fitted value is taken to be
proportional to its leverage, which keeps the cost of a step at rows × covariates.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from qtekit.extend import Array
from qtekit_outcome.process.gibbs import Data
from qtekit_outcome.process.priors import Prior, update_prior, update_scale

MOST_STEPS = 200
_TOLERANCE = 0.01
_NEAR = 6.0


class Normal(NamedTuple):
    mean: Array
    covariance: Array
    converged: bool


@dataclass(frozen=True, eq=False)
class Variational:
    data: Data
    gram: Array
    spread: Array  # the standard deviation of each row's fitted value, for a mean variance of 1

    @classmethod
    def of(cls, data: Data) -> Variational:
        gram = (data.columns * data.weights) @ data.columns.T / data.weights.sum()
        leverage = np.einsum("ji,ji->i", np.linalg.pinv(gram, 1e-10, hermitian=True) @ data.columns, data.columns)
        return cls(data, gram, np.sqrt(leverage / np.average(leverage, weights=data.weights)))

    def fit(self, level: float, prior: Prior, mean: Array, variance: float, rng: np.random.Generator) -> Normal:
        """Start from `mean`, with the mean variance `variance` of the fitted values. `prior` is updated in place."""
        columns, weights = self.data.columns, self.data.weights
        residuals = self.data.outcome - mean @ columns
        for _ in range(MOST_STEPS):
            width = np.sqrt(variance) * self.spread
            loss, slope, near, curvature = self._expected_loss(residuals, width, level)
            inverse_scale = update_scale(prior, weights.sum(), loss, False, rng)
            penalty = np.r_[1e-6, prior.precision]
            gradient = inverse_scale * (columns @ slope) - penalty * mean
            close = columns[:, near]
            covariance = np.linalg.inv(inverse_scale * (close * curvature) @ close.T + np.diag(penalty))
            step = covariance @ gradient
            change, objective = step @ columns, inverse_scale * loss + penalty @ mean**2 / 2
            for length in 0.5 ** np.arange(40):
                trial = self._expected_loss(residuals - length * change, width, level)[0]
                if inverse_scale * trial + penalty @ (mean + length * step) ** 2 / 2 <= objective:
                    break
            mean, residuals = mean + length * step, residuals - length * change
            update_prior(prior, (mean**2 + np.diag(covariance))[1:], inverse_scale, False, rng)
            # The smoothing shrinks by at most half a step, so that Newton's method can follow it.
            wanted = max(np.sum(covariance * self.gram), 1e-12)
            ratio = float(np.clip(wanted / variance, 0.25, 2))
            variance *= ratio
            if gradient @ step < _TOLERANCE * len(mean) and abs(np.log(ratio)) < 0.2:
                return Normal(mean, covariance, True)
        return Normal(mean, covariance, False)

    def _expected_loss(self, residuals: Array, width: Array, level: float) -> tuple[float, Array, Array, Array]:
        """The loss, its slope in each residual, the rows near the fit, and its curvature at those."""
        weights = self.data.weights
        near = np.flatnonzero(np.abs(residuals) < _NEAR * width)
        standard = residuals[near] / width[near]
        density = weights[near] * np.exp(-(standard**2) / 2) / np.sqrt(2 * np.pi)
        slope = level - (residuals < 0)
        slope[near] = level - ndtr(-standard)
        slope *= weights
        return float(slope @ residuals + density @ width[near]), slope, near, density / width[near]
