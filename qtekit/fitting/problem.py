"""A solved problem, with the ways to solve it again that inference schemes need."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.progress import progress_bar
from qtekit.base.workers import in_processes
from qtekit.data.design.record import Design, is_survey
from qtekit.data.sample import Sample
from qtekit.equations.composed import Composed
from qtekit.equations.computed import OwnSolver
from qtekit.equations.draws import Replicates, concatenate, replicate
from qtekit.equations.fitted import Notes
from qtekit.equations.limits import possible_range
from qtekit.equations.moment import chunks
from qtekit.equations.solution import Solution, pin, solve
from qtekit.equations.solver import Solver
from qtekit.fitting.cross_fitting import CrossFit, fit_nuisances
from qtekit.fitting.moments import form_moments
from qtekit.fitting.plan import Plan, outcome_fitters
from qtekit.fitting.variance import covariance as variance
from qtekit.fitting.variance.normal_draws import normal_draws
from qtekit.fitting.variance.residual_floor import shortfalls, with_residual_floor
from qtekit.fitting.variance.scores import Scores, nudge

POSTERIOR_DRAWS = 100
_BATCH_CELLS = 4_000_000

Resample = Callable[[Design, np.random.Generator], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Refit:
    """One fit on a resample: its draws, or else why it failed."""

    replicates: list[Replicates] | None
    messages: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Cut:
    """Says that a problem is of some `rows` of a larger `plan`: a group, or what trimming left.

    Attributes:
        overfit: What `Plan.overfit` is for these rows, which may have models of their own.
    """

    plan: Plan
    rows: Array
    overfit: float


@dataclass(frozen=True, eq=False)
class Problem:
    """What an inference scheme works on.

    A scheme may rely on the attributes below, and on the methods. The other fields serve the core.

    Attributes:
        plan: What was settled before fitting.
        design: How the data arose.
        solutions: The solved moments, in the order in which draws must list them.

    Examples:
        This scheme tries each way to solve again, and keeps the draws of the last.

        >>> from qtekit.extend import Draws, exponential_weights, resample
        >>> class Tour:
        ...     def check(self, plan): return None
        ...     def draw(self, problem, rng):
        ...         print(problem.covariance().ndim, len(problem.errors(2, rng)))
        ...         print(len(problem.refit(resample, rng.spawn(2))))
        ...         print([len(drawn.solutions) for drawn in problem.posterior(3)])
        ...         return Draws(problem.reweight(lambda count: exponential_weights(problem.design, count, rng), 50))
        >>> data = qk.simulation.design("sd2").sample(200, seed=1)
        >>> fit = qk.qte(data, "y", "t", ["x1"], outcome_model="bqr", inference=Tour(), seed=1)
        2 2
        2
        [2, 2, 2]
    """

    plan: Plan
    splits: Sequence[CrossFit]
    solvers: Sequence[Solver]
    solutions: Sequence[Solution]
    notes: Notes
    compositions: Mapping[str, Composed] = field(default_factory=dict)
    cut: Cut | None = None

    @property
    def design(self) -> Design:
        return self.plan.design

    def covariance(self, *, logistic: bool = False) -> Array:
        """The design's covariance of each solution's `cdf` and `integrals`.

        Args:
            logistic: Whether the error of the fitted coefficients counts. Every learner must then declare "logistic".
                Otherwise the nuisances are held fixed.

        Returns:
            A square matrix. Its rows run through the solutions in order, with each one's `cdf` and then its
                `integrals`.
        """
        scores = [Scores(*pair) for pair in zip(self.solvers, self.solutions, strict=True)]
        for name, (fit,) in self.splits[0].fits.items() if logistic else ():
            predictions = self.splits[0].predictions()
            nudged = {**predictions, name: nudge(predictions[name])}
            solvers = form_moments(self.plan, self.plan.sample, [nudged], tuple(self.notes.factors))[0].values()
            scores = [each.with_logit(fit, solver) for each, solver in zip(scores, solvers, strict=True)]
        seen = covariance_of(self, scores)
        return self._overfit * with_residual_floor(seen, shortfalls(self.solvers, self.solutions))

    def errors(self, draws: int, rng: np.random.Generator, *, logistic: bool = False) -> Array:
        """Normal draws with the mean 0 and that covariance. For many groups or outcomes they cost far less than it.

        Args:
            draws: The number of draws.
            rng: The source of randomness.
            logistic: As for `covariance`.

        Returns:
            An array with a row for each draw, and the columns of `covariance`.
        """
        return normal_draws(self.covariance(logistic=logistic), draws, rng)

    def reweight(self, weights: Callable[[int], Array], draws: int) -> list[Replicates]:
        """Solve again under new weights, with the nuisances fixed.

        Args:
            weights: Takes a count, and returns multipliers of shape (count, rows). It is called for one batch of draws
                at a time.
            draws: The number of draws in all.

        Returns:
            One `Replicates` for each solution.
        """
        width = max(len(self.design), *(len(solver.knots) for solver in self.solvers))
        batches = chunks(draws, max(_BATCH_CELLS // width, 1))
        return concatenate(self._reweighted(weights(batch.stop - batch.start)) for batch in batches)

    def refit(self, resample: Resample, rngs: Sequence[np.random.Generator]) -> list[Refit]:
        """Fit everything again on resamples.

        Args:
            resample: Takes the design and a generator, and returns row numbers and a weight for each, as
                `qtekit.extend.resample` does.
            rngs: One generator for each resample.

        Returns:
            One record for each resample. Its `replicates` has one draw of each solution, or is None if the fit failed.
                Its `messages` are the warnings, or the reason for the failure.
        """
        settings = self.plan.settings
        return in_processes(
            self._refitting(resample), rngs, settings.n_jobs, "Resampling" if settings.progress else None
        )

    def posterior(self, draws: int) -> Iterator[Problem]:
        """Solve again under posterior draws of the nuisances. It needs `plan.has_posterior`.

        Args:
            draws: The number of posterior draws.

        Returns:
            An iterator over the problem under each draw. Its solutions keep their thresholds.
        """
        for repeats in posterior_predictions(self.splits, draws, self.plan.settings.progress):
            yield under(self, repeats)

    @property
    def _overfit(self) -> float:
        return (self.cut or self.plan).overfit

    def _refitting(self, resample: Resample) -> Callable[[np.random.Generator], Refit]:
        """One refit, as a task that holds no fitted model, so that it is cheap to send to a worker."""
        return partial(_refit, self.plan, self.solutions, resample)

    def _reweighted(self, multipliers: Array) -> list[Replicates]:
        found = []
        for solution, solver in zip(self.solutions, self.solvers, strict=True):
            factor = variance.reweighting_factor(self.design, solver)
            if isinstance(solver, OwnSolver):
                drawn = solver.replicate(solution, multipliers)
            else:
                drawn, factor = replicate(solution, solver, multipliers), factor * self._overfit
                drawn = drawn._replace(quantiles=drawn.quantiles + solution.offsets)
            parts = zip(drawn, (solution.quantiles, solution.cdf, solution.integrals), strict=True)
            found.append(Replicates(*(draws + (np.sqrt(factor) - 1) * (draws - own) for draws, own in parts)))
        return found


def covariance_of(problem: Problem, scores: Sequence[Scores]) -> Array:
    """Strata, pairs and a survey's units are whole only among all rows, where those of other groups score 0."""
    if problem.cut is not None:
        whole = problem.cut.plan.design
        if whole.cells is not None or whole.pairs is not None or is_survey(whole):
            return variance.covariance(whole, [replace(each, rows=problem.cut.rows) for each in scores])
    return variance.covariance(problem.design, scores)


def solve_problem(plan: Plan, splits: Sequence[CrossFit], cut: Cut | None = None) -> Problem:
    solvers, notes, compositions = form_moments(plan, plan.sample, [split.predictions() for split in splits])
    limits, overfit = (
        possible_range(list(solvers.values())),
        (cut or plan).overfit,
    )
    solutions = [_solution(plan, name, solver, limits, overfit) for name, solver in solvers.items()]
    if plan.settings.average == "estimates":
        averages = _average_quantiles(plan, plan.sample, splits, solutions)
        solutions = [replace(solution, quantiles=mean) for solution, mean in zip(solutions, averages, strict=True)]
    return Problem(plan, splits, list(solvers.values()), solutions, notes, compositions, cut)


def under(problem: Problem, repeats: Sequence[Mapping[str, Any]]) -> Problem:
    """The problem under other predictions of each repeat. Its solutions keep their thresholds."""
    plan, solutions = problem.plan, []
    solvers = list(form_moments(plan, plan.sample, repeats)[0].values())
    for old, solver in zip(problem.solutions, solvers, strict=True):
        if isinstance(solver, OwnSolver):
            raise InputError("This estimand has no draws from the posterior. Leave inference out for a valid scheme.")
        curve = solver.curve()
        quantiles = pin(curve.quantiles(old.levels), old.levels, plan.settings.levels, solver.moment.pinned)
        solutions.append(replace(old, curve=curve, quantiles=quantiles))
    return replace(problem, solvers=solvers, solutions=solutions)


def posterior_predictions(splits: Sequence[CrossFit], draws: int, shown: bool) -> Iterator[Sequence[Mapping[str, Any]]]:
    """For each posterior draw, the predictions of each repeat."""
    with progress_bar(1, "Posterior draws" if shown else None) as progress:
        for done, repeats in enumerate(zip(*(split.posterior(draws) for split in splits), strict=True)):
            progress.report(0, done / draws)
            yield repeats


def one_draw(plan: Plan, sample: Sample, splits: Sequence[CrossFit], solutions: Sequence[Solution]) -> list[Replicates]:
    """What `solutions` hold, from a resample and the models that were fitted to it."""
    solvers = form_moments(plan, sample, [split.predictions() for split in splits])[0].values()
    ones, found = np.ones((1, len(sample))), []
    for old, new in zip(solutions, solvers, strict=True):
        draw = new.replicate(old, ones) if isinstance(new, OwnSolver) else replicate(old, new, ones)
        found.append(draw._replace(quantiles=pin(draw.quantiles, old.levels, plan.settings.levels, new.moment.pinned)))
    if plan.settings.average == "estimates":
        averages = _average_quantiles(plan, sample, splits, solutions)
        return [draw._replace(quantiles=own[None]) for draw, own in zip(found, averages, strict=True)]
    return found


def reweighted(sample: Sample, weights: Array) -> Sample:
    return replace(sample, design=replace(sample.design, weights=sample.design.weights * weights))


def model_warnings(splits: Sequence[CrossFit]) -> tuple[str, ...]:
    fits = [fit for split in splits for fits in split.fits.values() for fit in fits]
    return tuple(dict.fromkeys(message for fit in fits for message in fit.warnings))


def _solution(plan: Plan, name: str, solver: Solver, limits: tuple[float, float], overfit: float) -> Solution:
    """The outcomes that other moments have seen say nothing about a moment that names none."""
    if isinstance(solver, OwnSolver):
        solution, ratio = solver.solve(name), None
    else:
        solution = solve(name, solver, plan.settings.levels)
        ratio = variance.ratio_of(plan.design, solver, solution, overfit)
    return replace(solution, limits=limits if solver.outcomes.values.size else solution.limits, ratio=ratio)


def _quantiles(plan: Plan, solver: Solver, solution: Solution) -> Array:
    return pin(solver.curve().quantiles(solution.levels), solution.levels, plan.settings.levels, solver.moment.pinned)


def _average_quantiles(
    plan: Plan, sample: Sample, splits: Sequence[CrossFit], solutions: Sequence[Solution]
) -> list[Array]:
    """Trinh's Algorithm 1: solve under each posterior draw, and average."""
    draws = []
    for repeats in posterior_predictions(splits, POSTERIOR_DRAWS, plan.settings.progress and sample is plan.sample):
        solvers = form_moments(plan, sample, repeats)[0].values()
        draws.append([_quantiles(plan, *pair) for pair in zip(solvers, solutions, strict=True)])
    # Averaging the differences from the first draw keeps a quantile exact where all draws agree on it.
    return [each[0] + np.mean(np.array(each) - each[0], axis=0) for each in zip(*draws, strict=True)]


def _refit(plan: Plan, solutions: Sequence[Solution], resample: Resample, rng: np.random.Generator) -> Refit:
    rows, weights = resample(plan.design, rng)
    sample = plan.sample.take(rows)
    try:
        splits = fit_nuisances(plan, sample, int(rng.integers(2**63)), n_jobs=1, progress=False)
        found = one_draw(plan, reweighted(sample, weights), splits, solutions)
    except InputError as error:
        return Refit(None, (str(error),))
    return Refit(found, model_warnings(splits))


def outcome_model_of(problem: Problem, index: int) -> str | None:
    """The name of the `Distribution` that the solution with this index rests on, if it uses no other model."""
    modelled, repeats = problem.solvers[index].moment.modelled, problem.splits
    if len(modelled) != len(repeats):
        return None
    used = modelled[0].distributions
    return next((name for name in outcome_fitters(problem.plan) if repeats[0].prediction(name) is used), None)
