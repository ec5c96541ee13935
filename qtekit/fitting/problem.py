"""A solved problem: every outcome in every group, with the ways to solve it again that inference schemes need."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.formats import joined
from qtekit.base.workers import in_processes
from qtekit.data.design.record import Design
from qtekit.equations.draws import Replicates, concatenate
from qtekit.equations.moment import chunks
from qtekit.equations.solution import Solution
from qtekit.fitting.checks.resolution import checked_rounding
from qtekit.fitting.defaults import STREAMED_SCHEMES
from qtekit.fitting.outcomes import Outcomes, naming
from qtekit.fitting.parts import Part, posterior_predictions, solve_parts
from qtekit.fitting.plan import Plan
from qtekit.fitting.refitting import Refit, Resample, refit_once
from qtekit.fitting.sample_sizes import SampleSizes, sample_sizes
from qtekit.fitting.variance import covariance as variance
from qtekit.fitting.variance.normal_draws import joint_draws, normal_draws
from qtekit.fitting.variance.residual_floor import shortfalls, with_residual_floor

SKETCH_ROWS = 4096
MOST_COLUMNS = 10_000
_BATCH_CELLS = 4_000_000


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

    outcomes: Outcomes
    parts: Sequence[Part]
    sizes: SampleSizes

    @property
    def plan(self) -> Plan:
        return self.outcomes.whole

    @property
    def design(self) -> Design:
        return self.plan.design

    @cached_property
    def solutions(self) -> Sequence[Solution]:
        return [part.placed(solution) for part in self.parts for solution in part.solutions]

    def covariance(self, *, logistic: bool = False) -> Array:
        """The design's covariance of each solution's `cdf` and `integrals`.

        Args:
            logistic: Whether the error of the fitted coefficients counts. Every learner must then declare "logistic".
                Otherwise the nuisances are held fixed.

        Returns:
            A square matrix. Its rows run through the solutions in order, with each one's `cdf` and then its
                `integrals`.
        """
        if logistic or len(self.parts) > 1:
            self._need_all_rows()
        if len(self.parts) == 1:
            return self.parts[0].covariance(logistic)
        scores = [each for part in self.parts for each in part.scores(part.rows)]
        if (columns := sum(each.width - 1 for each in scores)) > MOST_COLUMNS:
            raise InputError(f"The covariance would have {columns:,} columns. Let the scheme use problem.errors.")
        missed = [each for part in self.parts for each in shortfalls(part.solvers, part.solutions)]
        overfit = max(outcome.plan.overfit for outcome in self.outcomes.each)
        return overfit * with_residual_floor(variance.covariance(self.design, scores), missed)

    def errors(self, draws: int, rng: np.random.Generator, *, logistic: bool = False) -> Array:
        """Normal draws with the mean 0 and that covariance. For many groups or outcomes they cost far less than it.

        Args:
            draws: The number of draws.
            rng: The source of randomness.
            logistic: As for `covariance`.

        Returns:
            An array with a row for each draw, and the columns of `covariance`.
        """
        if logistic or len(self.parts) == 1:
            return normal_draws(self.covariance(logistic=logistic), draws, rng)
        # One set of multipliers makes the parts depend on each other. Each part then gets its exact covariance.
        return joint_draws(self._sketches(rng), (part.covariance() for part in self.parts), draws, rng)

    def reweight(self, weights: Callable[[int], Array], draws: int) -> list[Replicates]:
        """Solve again under new weights, with the nuisances fixed.

        Args:
            weights: Takes a count, and returns multipliers of shape (count, rows). It is called for one batch of draws
                at a time.
            draws: The number of draws in all.

        Returns:
            One `Replicates` for each solution.
        """
        self._need_all_rows()
        width = max(len(self.design), *(len(solver.knots) for part in self.parts for solver in part.solvers))
        batches = chunks(draws, max(_BATCH_CELLS // width, 1))
        return concatenate(self._reweighted(weights(batch.stop - batch.start)) for batch in batches)

    def refit(self, resample: Resample, rngs: Sequence[np.random.Generator]) -> list[Refit]:
        """Fit everything again on resamples.

        Args:
            resample: Takes the design and a generator, and returns row numbers and a weight for each, as
                `qtekit.extend.resample` does. With None for the row numbers, all rows stay, and the models are fitted
                again under the weights.
            rngs: One generator for each resample.

        Returns:
            One record for each resample. Its `replicates` has one draw of each solution, or is None if the fit failed.
                Its `messages` are the warnings, or the reason for the failure.
        """
        self._need_all_rows()
        # The task holds no fitted model, so that it is cheap to send to a worker.
        task = partial(refit_once, self.outcomes, [part.solutions for part in self.parts], resample)
        settings = self.plan.settings
        return in_processes(task, rngs, settings.n_jobs, "Resampling" if settings.progress else None)

    def posterior(self, draws: int) -> Iterator[Problem]:
        """Solve again under posterior draws of the nuisances. It needs `plan.has_posterior`.

        Args:
            draws: The number of posterior draws.

        Returns:
            An iterator over the problem under each draw. Its solutions keep their thresholds.
        """
        self._need_all_rows()
        shown = self.plan.settings.progress
        streams = [posterior_predictions(part.splits, draws, shown and part is self.parts[0]) for part in self.overall]
        for drawn in zip(*streams, strict=True):
            parts = []
            for overall, repeats in zip(self.overall, drawn, strict=True):
                parts.append(overall.under(repeats))
                for part in (part for part in self.parts if part.outcome is overall.outcome and not part.is_overall):
                    rows = np.searchsorted(overall.rows, part.rows)
                    parts.append(part.under([{name: own[rows] for name, own in each.items()} for each in repeats]))
            yield replace(self, parts=parts)

    @property
    def overall(self) -> list[Part]:
        """The part of each outcome that holds all groups."""
        return [part for part in self.parts if part.is_overall]

    def _need_all_rows(self) -> None:
        if self.sizes.sampled is not None:
            refuse_when_streamed()

    def _reweighted(self, multipliers: Array) -> list[Replicates]:
        by_part = (
            part.reweighted(multipliers if len(part.rows) == len(self.design) else multipliers[:, part.rows])
            for part in self.parts
        )
        return [each for own in by_part for each in own]

    def _sketches(self, rng: np.random.Generator) -> Iterator[Array]:
        if self.sizes.sampled is not None:
            return (np.asarray(part.streamed.sketch) for part in self.parts if part.streamed)
        # A design has at most two components for each unit.
        replicates, units = self.design.replicates, sum(way.unit_count for way in self.design.ways)
        signs = rng.choice([-1.0, 1.0], 2 * units if replicates is None else replicates.shape[1])
        size = min(len(signs), SKETCH_ROWS)
        return (variance.sketch(self.design, part.scores(part.rows), signs, size) for part in self.parts)


def solve_problem(outcomes: Outcomes) -> Problem:
    settings = outcomes.whole.settings
    for outcome in outcomes.each:
        with naming(outcome.labels):
            checked_rounding(outcome.plan)  # refuses before any model is fitted
    fitted = zip(outcomes.each, outcomes.fit(None, settings.seed, settings.n_jobs, settings.progress), strict=True)
    parts = [part for outcome, (_, _, splits) in fitted for part in solve_parts(outcome, splits)]
    return Problem(outcomes, parts, sample_sizes(outcomes.whole, parts))


def with_plans(problem: Problem, change: Callable[[Plan], Plan]) -> Problem:
    """The same solutions, under plans that differ in what only inference reads."""
    outcomes = problem.outcomes.with_plans(change)
    changed = dict(zip(problem.outcomes.each, outcomes.each, strict=True))
    parts = [replace(part, outcome=changed[part.outcome], plan=change(part.plan)) for part in problem.parts]
    return replace(problem, outcomes=outcomes, parts=parts)


def fitted_models(problem: Problem) -> dict[str, list[Any]]:
    """By nuisance, with the name of its outcome unless all share it."""
    found = {}
    for part in problem.overall:
        for name in part.splits[0].fits:
            is_own = part.outcome.labels and name not in part.outcome.borrowed
            key = f"{name} ({part.labels['outcome']})" if is_own else name
            found[key] = [fit.model for split in part.splits for fit in split.fits[name]]
    return found


def refuse_when_streamed() -> NoReturn:
    names = joined([repr(name) for name in STREAMED_SCHEMES])
    raise InputError(f"inference: this scheme needs every row at once, and these are streamed. {names} work.")
