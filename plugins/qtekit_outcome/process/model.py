"""A fitted grid of Bayesian quantile regressions, and joint draws of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtekit.extend import Array, QuantileGrid
from qtekit_outcome.interior_point import check_loss
from qtekit_outcome.linear import Scaling
from qtekit_outcome.process.gibbs import Data


class Level(NamedTuple):
    """The posterior at one level, on the standardised scale."""

    mean: Array
    covariance: Array | None
    draws: Array
    diagnostics: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Calibration:
    """Turns the levels' separate posteriors into joint draws with the spread of the sampling error.

    The asymmetric Laplace likelihood is only a working one: its posterior has the wrong width, and independent draws
    at each level would average out. So a draw is mean + (covariance / σ) × score (Yang, Wang and He), where the scores
    of all levels come from one Brownian bridge.
    """

    gram: Array
    scales: Array
    seed: int

    @classmethod
    def of(cls, data: Data, levels: Array, posteriors: list[Level], rng: np.random.Generator) -> Calibration:
        weighted = data.columns * data.weights
        residuals = (data.weights * (data.outcome - each.mean @ data.columns) for each in posteriors)
        scales = np.array([check_loss(*pair) for pair in zip(residuals, levels, strict=True)]) / data.weights.sum()
        return cls(weighted @ weighted.T, np.maximum(scales, 1e-6), int(rng.integers(2**63)))

    def draws(self, levels: Array, posteriors: list[Level], count: int) -> Iterator[Array]:
        rng, (sizes, vectors) = np.random.default_rng(self.seed), np.linalg.eigh(self.gram)
        root, steps = vectors * np.sqrt(np.maximum(sizes, 0)), np.sqrt(np.diff(np.r_[0, levels, 1]))
        means = np.array([each.mean for each in posteriors])
        covariances = np.array(
            [np.atleast_2d(np.cov(each.draws.T)) if each.covariance is None else each.covariance for each in posteriors]
        )
        for _ in range(count):
            walk = np.cumsum(steps[:, None] * rng.standard_normal((len(steps), len(root))), axis=0)
            scores = (walk[:-1] - levels[:, None] * walk[-1]) @ root.T
            yield means + np.einsum("kij,kj->ki", covariances, scores) / self.scales[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class ProcessModel:
    scaling: Scaling
    levels: Array
    posteriors: list[Level]
    calibration: Calibration

    @property
    def coefficients(self) -> Array:
        """Posterior means in the data's own units, of shape (levels, 1 + covariates), the intercept first."""
        return self.scaling.in_own_units(np.array([level.mean for level in self.posteriors]))

    @property
    def coefficient_draws(self) -> Array:
        """Posterior draws in the data's own units, of shape (levels, draws, 1 + covariates)."""
        return self.scaling.in_own_units(np.array([level.draws for level in self.posteriors]))

    @property
    def diagnostics(self) -> dict[str, list[Any]]:
        """By level: effective sample sizes over the coefficients, or whether the variational fit converged."""
        columns = {
            name: [level.diagnostics[name] for level in self.posteriors] for name in self.posteriors[0].diagnostics
        }
        return {"level": self.levels.tolist(), **columns}

    @property
    def traces(self) -> dict[str, Array]:
        """The chains of the intercept at the two outer levels and the middle one. A variational fit has none."""
        chosen = [k for k in (0, len(self.levels) // 2, -1) if self.posteriors[k].covariance is None]
        return {f"intercept at level {self.levels[k]:g}": self.posteriors[k].draws[:, 0] for k in chosen}

    def predict(self, x: Array) -> QuantileGrid:
        means = np.array([level.mean for level in self.posteriors])
        return self.scaling.distributions(self.scaling.columns(x), self.levels, means)

    def posterior(self, x: Array, draws: int) -> Iterator[QuantileGrid]:
        columns = self.scaling.columns(x)
        for coefficients in self.calibration.draws(self.levels, self.posteriors, draws):
            yield self.scaling.distributions(columns, self.levels, coefficients)
