"""A solved problem, with the ways to solve it again that inference schemes need."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qtekit.checks import Array
from qtekit.data.design import Design
from qtekit.data.sample import Sample
from qtekit.equations.draws import Replicates, concatenate, replicate
from qtekit.equations.moment import Moment, chunks
from qtekit.equations.solution import Solution, solve
from qtekit.equations.solver import Solver
from qtekit.errors import InputError
from qtekit.estimands.requests import Division, Fitted
from qtekit.fitting import variance
from qtekit.fitting.nuisances import Split, fit_nuisances
from qtekit.fitting.plan import Plan
from qtekit.fitting.workers import in_processes

POSTERIOR_DRAWS = 100
_BATCH_CELLS = 4_000_000

Resample = Callable[[Design, np.random.Generator], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Refit:
    """One fit on a resample: its draws, or else why it failed."""

    replicates: list[Replicates] | None
    messages: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Problem:
    """What an inference scheme works on. `solutions` has one entry for each potential outcome."""

    plan: Plan
    splits: Sequence[Split]
    solvers: Sequence[Solver]
    solutions: Sequence[Solution]
    divisions: Sequence[Division]

    @property
    def design(self) -> Design:
        return self.plan.design

    def covariance(self) -> Array:
        """The design's covariance of each solution's `cdf` and `integrals`, with the nuisances held fixed."""
        return self.plan.overfit * variance.covariance(self.design, self.solvers, self.solutions)

    def reweight(self, weights: Callable[[int], Array], draws: int) -> list[Replicates]:
        """Solve again under new weights, with the nuisances fixed.

        `weights(count)` returns multipliers of shape (count, rows). It is called for one batch of draws at a time.
        """
        width = max(len(self.design), *(len(solver.knots) for solver in self.solvers))
        batches = chunks(draws, max(_BATCH_CELLS // width, 1))
        return concatenate(self._reweighted(weights(batch.stop - batch.start)) for batch in batches)

    def refit(self, resample: Resample, rngs: Sequence[np.random.Generator]) -> list[Refit]:
        """Fit everything again, once for each generator, on the rows and weights that `resample` draws with it."""
        settings = self.plan.settings
        task = partial(_refit, self.plan, self.solutions, resample)
        return in_processes(task, rngs, settings.n_jobs, "Resampling" if settings.progress else None)

    def posterior(self, draws: int) -> Iterator[Problem]:
        """Yield the problem under each posterior draw of the nuisances. Its solutions keep their thresholds."""
        for solvers in _posterior_solvers(self.plan, self.plan.sample, self.splits, draws):
            solved = zip(self.solutions, (solver.curve() for solver in solvers), strict=True)
            solutions = [replace(old, curve=curve, quantiles=curve.quantiles(old.levels)) for old, curve in solved]
            yield replace(self, solvers=solvers, solutions=solutions)

    def _reweighted(self, multipliers: Array) -> list[Replicates]:
        found, stretch = [], np.sqrt(self.plan.overfit) - 1
        for solution, solver in zip(self.solutions, self.solvers, strict=True):
            drawn = replicate(solution, solver, multipliers)
            drawn = drawn._replace(quantiles=drawn.quantiles + solution.offsets)
            parts = zip(drawn, (solution.quantiles, solution.cdf, solution.integrals), strict=True)
            found.append(Replicates(*(draws + stretch * (draws - estimate) for draws, estimate in parts)))
        return found


def solve_problem(plan: Plan) -> Problem:
    settings, sample = plan.settings, plan.sample
    splits = fit_nuisances(plan, sample, settings.seed, settings.n_jobs, settings.progress)
    solvers, divisions = _solvers(plan, sample, [split.predictions() for split in splits])
    solutions = [solve(name, solver, settings.levels) for name, solver in solvers.items()]
    if settings.average == "estimates":
        averages = _average_quantiles(plan, sample, splits, solutions)
        solutions = [replace(solution, quantiles=mean) for solution, mean in zip(solutions, averages, strict=True)]
    return Problem(plan, splits, list(solvers.values()), solutions, divisions)


def fitting_warnings(splits: Sequence[Split]) -> tuple[str, ...]:
    pieces = [piece for split in splits for pieces in split.pieces.values() for piece in pieces]
    return tuple(dict.fromkeys(message for piece in pieces for message in piece.warnings))


def _solvers(
    plan: Plan, sample: Sample, repeats: Sequence[Mapping[str, Any]]
) -> tuple[dict[str, Solver], list[Division]]:
    weights, divisions = sample.design.weights, list[Division]()
    found = [plan.estimand.moments(sample, Fitted(each, weights, plan.settings.clip, divisions)) for each in repeats]
    return {name: Solver(Moment.average([each[name] for each in found]), weights) for name in found[0]}, divisions


def _posterior_solvers(plan: Plan, sample: Sample, splits: Sequence[Split], draws: int) -> Iterator[list[Solver]]:
    for repeats in zip(*(split.posterior(draws) for split in splits), strict=True):
        yield list(_solvers(plan, sample, repeats)[0].values())


def _average_quantiles(
    plan: Plan, sample: Sample, splits: Sequence[Split], solutions: Sequence[Solution]
) -> list[Array]:
    """Trinh's Algorithm 1: solve under each posterior draw, and average."""
    draws = [
        [solver.curve().quantiles(solution.levels) for solver, solution in zip(solvers, solutions, strict=True)]
        for solvers in _posterior_solvers(plan, sample, splits, POSTERIOR_DRAWS)
    ]
    # Averaging the differences from the first draw keeps a quantile exact where all draws agree on it.
    return [each[0] + np.mean(np.array(each) - each[0], axis=0) for each in zip(*draws, strict=True)]


def _refit(plan: Plan, solutions: Sequence[Solution], resample: Resample, rng: np.random.Generator) -> Refit:
    rows, weights = resample(plan.design, rng)
    sample = plan.sample.take(rows)
    weighted = replace(sample, design=replace(sample.design, weights=sample.design.weights * weights))
    try:
        splits = fit_nuisances(plan, sample, int(rng.integers(2**63)), n_jobs=1, progress=False)
        solvers = _solvers(plan, weighted, [split.predictions() for split in splits])[0].values()
        found = [replicate(old, new, np.ones((1, len(rows)))) for old, new in zip(solutions, solvers, strict=True)]
        if plan.settings.average == "estimates":
            averages = _average_quantiles(plan, weighted, splits, solutions)
            found = [draw._replace(quantiles=mean[None]) for draw, mean in zip(found, averages, strict=True)]
    except InputError as error:
        return Refit(None, (str(error),))
    return Refit(found, fitting_warnings(splits))
