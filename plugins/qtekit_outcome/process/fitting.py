"""Fits the regressions level by level, by Gibbs sampling or a variational approximation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtekit.extend import Array, Context, InputError, Notice, check_choice, check_integer, effective_draws
from qtekit_outcome.linear import Scaling, grid_of
from qtekit_outcome.process import priors
from qtekit_outcome.process.gibbs import Data, run_chain
from qtekit_outcome.process.model import Calibration, Level, ProcessModel
from qtekit_outcome.process.variational import Variational

MOST_GIBBS_CELLS = 10_000
DEFAULT_BURN = 30
_CELLS_PER_CALL = 5_000_000


@dataclass(frozen=True, kw_only=True)
class BayesianProcess:
    """The settings that all four priors share.

    Args:
        levels: The number of evenly spaced levels, or the levels themselves.
        mode: "gibbs", "variational", or "auto": Gibbs sampling while rows × covariates is at most 10,000, with more
            covariates than half the rows, or where `burn` is set.
        burn: The Gibbs sweeps discarded at each level, which starts where its neighbour ended.
        draws: The posterior draws kept at each level.
    """

    levels: int | Sequence[float] = 20
    mode: str = "auto"
    burn: int = DEFAULT_BURN
    draws: int = 100

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "posterior", "in_sample", "seeded"})

    def __post_init__(self) -> None:
        grid_of(self.levels)
        check_choice("mode", self.mode, ("auto", "gibbs", "variational"))
        check_integer("burn", self.burn, 0)
        check_integer("draws", self.draws, 2, 1_000_000)
        if self.mode == "variational" and self.burn != DEFAULT_BURN:
            raise InputError("burn has no effect with mode='variational', which runs no chain. Remove it.")

    def prior(self, slopes: int) -> priors.Prior:
        raise NotImplementedError

    def fit(self, x: Array, target: Array, context: Context) -> ProcessModel:
        weights = np.ones(len(x)) if context.weights is None else np.array(context.weights, float)
        scaling, grid = Scaling.of(x, target, weights), grid_of(self.levels)
        data = Data(scaling.columns(x), (target - scaling.centre) / scaling.scale, weights)
        approximation = None if self._samples(x) else Variational.of(data)
        middle = int(np.abs(grid - 0.5).argmin())
        found: dict[int, tuple[Level, priors.Prior]] = {}
        for index in [*range(middle, len(grid)), *range(middle - 1, -1, -1)]:
            neighbour, before = found.get(index - int(np.sign(index - middle)), (None, self.prior(x.shape[1])))
            prior, start = before.copy(), _recentred(data, grid[index], neighbour)
            if approximation is None:
                level = self._sample(data, grid[index], prior, start, neighbour is None, context)
            else:
                level = self._approximate(approximation, grid[index], prior, start, neighbour, context)
            found[index] = level, prior
            context.report(len(found) / len(grid))
        posteriors = [found[index][0] for index in range(len(grid))]
        return ProcessModel(scaling, grid, posteriors, Calibration.of(data, grid, posteriors, context.rng))

    def _samples(self, x: Array) -> bool:
        suits_gibbs = x.size <= MOST_GIBBS_CELLS or 2 * x.shape[1] > len(x) or self.burn != DEFAULT_BURN
        return self.mode == "gibbs" or (self.mode == "auto" and suits_gibbs)

    def _sample(
        self, data: Data, level: float, prior: priors.Prior, start: Array, cold: bool, context: Context
    ) -> Level:
        burn = self.burn * (4 if cold else 1)
        total, each, parts = burn + self.draws, max(_CELLS_PER_CALL // data.columns.size, 1), []
        for done in range(0, total, each):
            parts.append(run_chain(data, level, prior, start, min(each, total - done), context.rng))
            context.report(0)
        chain = np.concatenate(parts)[burn:]
        sizes = effective_draws(chain)
        return Level(
            chain.mean(axis=0),
            None,
            chain,
            {"draws": len(chain), "ess_min": sizes.min(), "ess_median": np.median(sizes)},
        )

    def _approximate(
        self,
        approximation: Variational,
        level: float,
        prior: priors.Prior,
        start: Array,
        neighbour: Level | None,
        context: Context,
    ) -> Level:
        variance = 1.0 if neighbour is None else max(float(np.sum((neighbour.mean - start) ** 2)), 1e-4)
        normal = approximation.fit(level, prior, start, variance, context.rng)
        if not normal.converged:
            context.warn(
                Notice(
                    "not_converged", f"the variational fit did not converge at the level {level:g}. Try mode='gibbs'."
                )
            )
        draws = context.rng.multivariate_normal(
            normal.mean, normal.covariance, self.draws, check_valid="ignore", method="eigh"
        )
        return Level(normal.mean, normal.covariance, draws, {"converged": normal.converged})


def _recentred(data: Data, level: float, neighbour: Level | None) -> Array:
    """A start: the neighbour's slopes, and the intercept that leaves the share `level` of the residuals below 0."""
    start = np.zeros(len(data.columns)) if neighbour is None else neighbour.mean.copy()
    start[0] += np.quantile(data.outcome - start @ data.columns, level)
    return start
