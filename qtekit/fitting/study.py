"""Solves a whole study: every outcome in every group, as one problem whose draws are joint."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.sample import part_of
from qtekit.equations.draws import Replicates
from qtekit.equations.solution import Solution
from qtekit.fitting.checks.resolution import checked_rounding
from qtekit.fitting.outcomes import Outcomes, naming
from qtekit.fitting.parts import Part, cuts, solve_parts
from qtekit.fitting.plan import Plan, has_parts
from qtekit.fitting.problem import (
    Problem,
    Refit,
    Resample,
    model_warnings,
    one_draw,
    posterior_predictions,
    reweighted,
    under,
)
from qtekit.fitting.sample_sizes import SampleSizes, sample_sizes
from qtekit.fitting.variance import covariance as variance
from qtekit.fitting.variance.normal_draws import joint_draws
from qtekit.fitting.variance.residual_floor import shortfalls, with_residual_floor
from qtekit.fitting.variance.scores import Scores

SKETCH_ROWS = 4096
MOST_COLUMNS = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Problem):
    """The problems of the `parts` as one. Its `splits` and `notes` are those of the first."""

    outcomes: Outcomes
    parts: Sequence[Part]

    @classmethod
    def of(cls, outcomes: Outcomes, parts: Sequence[Part]) -> Study:
        solvers = [solver for part in parts for solver in part.problem.solvers]
        solutions = [placed(solution, part) for part in parts for solution in part.problem.solutions]
        first = parts[0].problem
        return cls(outcomes.whole, first.splits, solvers, solutions, first.notes, outcomes=outcomes, parts=parts)

    def covariance(self, *, logistic: bool = False) -> Array:
        scores = [each for part in self.parts for each in _scores(part)]
        if (columns := sum(each.width - 1 for each in scores)) > MOST_COLUMNS:
            raise InputError(f"The covariance would have {columns:,} columns. Let the scheme use problem.errors.")
        seen = with_residual_floor(variance.covariance(self.design, scores), shortfalls(self.solvers, self.solutions))
        return max(outcome.plan.overfit for outcome in self.outcomes.each) * seen

    def errors(self, draws: int, rng: np.random.Generator, *, logistic: bool = False) -> Array:
        """One set of multipliers makes the parts depend on each other. Each part then gets its exact covariance."""
        if len(self.parts) == 1:
            return self.parts[0].problem.errors(draws, rng)
        # A design has at most two components for each unit.
        replicates, units = self.design.replicates, sum(way.unit_count for way in self.design.ways)
        signs = rng.choice([-1.0, 1.0], 2 * units if replicates is None else replicates.shape[1])
        sketches = (variance.sketch(self.design, _scores(p), signs, min(len(signs), SKETCH_ROWS)) for p in self.parts)
        return joint_draws(sketches, (part.problem.covariance() for part in self.parts), draws, rng)

    def posterior(self, draws: int) -> Iterator[Problem]:
        shown = self.plan.settings.progress
        streams = [posterior_predictions(p.problem.splits, draws, shown and p is self.parts[0]) for p in self.overall]
        for drawn in zip(*streams, strict=True):
            parts = []
            for overall, repeats in zip(self.overall, drawn, strict=True):
                for part in (part for part in self.parts if part.outcome is overall.outcome):
                    rows = np.searchsorted(overall.rows, part.rows)
                    own = [{name: values[rows] for name, values in each.items()} for each in repeats]
                    parts.append(replace(part, problem=under(part.problem, own)))
            yield Study.of(self.outcomes, parts)

    @cached_property
    def sizes_used(self) -> SampleSizes:
        return sample_sizes(self.plan, self.parts)

    def df(self, part: Part, names: Sequence[str]) -> float:
        """The degrees of freedom of an effect between these solutions of a part."""
        problem = part.problem
        solvers = {solution.name: solver for solution, solver in zip(problem.solutions, problem.solvers, strict=True)}
        return variance.degrees_of_freedom(problem.design, [solvers[name] for name in names])

    def with_parts(self, outcomes: Outcomes, parts: Sequence[Part]) -> Study:
        """The same study, where its plans or its solutions have changed."""
        return Study.of(outcomes, parts)

    @property
    def overall(self) -> list[Part]:
        """The part of each outcome that holds all groups."""
        return [part for part in self.parts if part.is_overall]

    @property
    def models(self) -> dict[str, list[Any]]:
        """By nuisance, with the name of its outcome unless all share it."""
        found = {}
        for part in self.overall:
            for name in part.problem.splits[0].fits:
                is_own = part.outcome.labels and name not in part.outcome.borrowed
                key = f"{name} ({part.labels['outcome']})" if is_own else name
                found[key] = [fit.model for split in part.problem.splits for fit in split.fits[name]]
        return found

    def _reweighted(self, multipliers: Array) -> list[Replicates]:
        return [each for part in self.parts for each in part.problem._reweighted(multipliers[:, part.rows])]

    def _refitting(self, resample: Resample) -> Callable[[np.random.Generator], Refit]:
        return partial(_refit, self.outcomes, [part.problem.solutions for part in self.parts], resample)


def solve_study(outcomes: Outcomes) -> Study:
    settings = outcomes.whole.settings
    for outcome in outcomes.each:
        with naming(outcome.labels):
            checked_rounding(outcome.plan)  # refuses before any model is fitted
    fitted = outcomes.fit(None, settings.seed, settings.n_jobs, settings.progress)
    parts = [solve_parts(outcome, splits) for outcome, (_, _, splits) in zip(outcomes.each, fitted, strict=True)]
    return Study.of(outcomes, [part for own in parts for part in own])


def seen_by_schemes(study: Study) -> Problem:
    """A study of one outcome on all its rows is just that problem."""
    return study if has_parts(study.plan) or study.sizes_used.sampled is not None else study.parts[0].problem


def with_settings(study: Study, **changes: Any) -> Study:
    """The same study under other settings of its inference."""

    def changed(plan: Plan) -> Plan:
        return replace(plan, settings=replace(plan.settings, **changes))

    parts = [replace(part, problem=replace(part.problem, plan=changed(part.problem.plan))) for part in study.parts]
    return study.with_parts(replace(study.outcomes, whole=changed(study.plan)), parts)


def placed(solution: Solution, part: Part) -> Solution:
    """A solution of a part, with the name and the labels that it has in the study."""
    if not part.labels:
        return solution
    for name in (name for name in part.labels if name in solution.labels):
        raise InputError(f"by gives the label {name!r}, which the estimand's moments have already. Rename theirs.")
    labels = {**part.labels, **solution.labels}
    return replace(solution, name=part.named(solution.name), short_name=solution.name, labels=labels)


def _scores(part: Part) -> list[Scores]:
    pairs = zip(part.problem.solvers, part.problem.solutions, strict=True)
    return [Scores(*pair, rows=part.rows) for pair in pairs]


def _refit(
    outcomes: Outcomes, solutions: Sequence[Sequence[Solution]], resample: Resample, rng: np.random.Generator
) -> Refit:
    """`solutions` are those of each part. The rows are trimmed anew."""
    rows, weights = resample(outcomes.whole.design, rng)
    found, messages, by_part = list[Replicates](), list[str](), iter(solutions)
    try:
        fitted = outcomes.fit(rows, int(rng.integers(2**63)), n_jobs=1, progress=False)
        for outcome, (sample, positions, splits) in zip(outcomes.each, fitted, strict=True):
            messages += model_warnings(splits)
            sample = reweighted(sample, weights[positions])
            for labels, own in cuts(outcome.plan, sample, splits):
                with naming({**outcome.labels, **labels}):
                    if not own.size:
                        raise InputError("No row was drawn.")
                    found += one_draw(outcome.plan, part_of(sample, own), [s.take(own) for s in splits], next(by_part))
    except InputError as error:
        return Refit(None, (str(error),))
    return Refit(found, tuple(dict.fromkeys(messages)))
