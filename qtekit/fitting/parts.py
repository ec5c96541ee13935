"""One outcome in one group, solved: a part of a problem. Its rows are those that trimming keeps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.formats import EVERYONE
from qtekit.base.progress import progress_bar
from qtekit.data.categories import GROUPS
from qtekit.data.columns import assigned_role
from qtekit.data.design.record import Design, by_arm, is_survey
from qtekit.data.design.sizes import check_group
from qtekit.data.sample import Sample, group_words, part_of
from qtekit.equations.composed import Composed
from qtekit.equations.draws import Replicates
from qtekit.equations.fitted import Notes
from qtekit.equations.labels import Labels
from qtekit.equations.limits import possible_range
from qtekit.equations.nuisances import Nuisance
from qtekit.equations.solution import Solution, ValuesByLevel
from qtekit.equations.solver import Solver
from qtekit.fitting.cross_fitting import CrossFit
from qtekit.fitting.moments import form_moments
from qtekit.fitting.outcomes import Outcome, naming
from qtekit.fitting.plan import Plan, assignment_names, outcome_fitters
from qtekit.fitting.variance import covariance as variance
from qtekit.fitting.variance.covariance import UnitCount
from qtekit.fitting.variance.residual_floor import shortfalls, with_residual_floor
from qtekit.fitting.variance.scores import Scores, nudge

POSTERIOR_DRAWS = 100
Placed = TypeVar("Placed", bound=ValuesByLevel)


class StreamedErrors(NamedTuple):
    """From passes over all rows. `shares` has, by solution, the sum of its units' squared shares of the weight."""

    covariance: Array
    sketch: Array | None
    shares: Mapping[str, float]
    units: UnitCount


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """The solved moments of one outcome in one group.

    Attributes:
        labels: Its labels `outcome` and `group`, where the fit has those.
        plan: The outcome's plan, with the sample of its own rows.
        subset: The positions of its rows among the outcome's, or None if it has them all.
        overfit: What `Plan.overfit` is for these rows, which may have models of their own.
        streamed: Where the plan's sample is only some of the rows, the sampling errors from all.
    """

    labels: Labels
    outcome: Outcome
    plan: Plan
    splits: Sequence[CrossFit]
    solvers: Sequence[Solver]
    solutions: Sequence[Solution]
    notes: Notes
    compositions: Mapping[str, Composed]
    subset: Array | None
    overfit: float
    streamed: StreamedErrors | None = None

    @property
    def design(self) -> Design:
        return self.plan.design

    @cached_property
    def rows(self) -> Array:
        """The positions of its rows among those of all outcomes."""
        return self.outcome.rows if self.subset is None else self.outcome.rows[self.subset]

    @property
    def is_overall(self) -> bool:
        return self.labels.get("group", EVERYONE) == EVERYONE

    def named(self, name: str) -> str:
        """The name of one of its solutions among those of all parts."""
        return " | ".join([name, *map(str, self.labels.values())])

    def placed(self, solution: Placed) -> Placed:
        """One of its solutions, with the name and the labels that it has among those of all parts."""
        if not self.labels:
            return solution
        if taken := [name for name in self.labels if name in solution.labels]:
            raise InputError(
                f"by gives the label {taken[0]!r}, which the estimand's moments have already. Rename theirs."
            )
        labels = {**self.labels, **solution.labels}
        return replace(
            solution, name=self.named(solution.name), short_name=solution.name, labels=labels, part=self.labels
        )

    def scores(self, rows: Array | None = None) -> list[Scores]:
        return [Scores(*pair, rows=rows) for pair in zip(self.solvers, self.solutions, strict=True)]

    def covariance(self, logistic: bool = False) -> Array:
        if self.streamed is not None:
            return self.streamed.covariance
        scores, factors = self.scores(), tuple(wanted / size for wanted, size in self.notes.sums)
        for name, (fit,) in self.splits[0].fits.items() if logistic else ():
            predictions = self.splits[0].predictions()
            nudged = {**predictions, name: nudge(predictions[name])}
            solvers = form_moments(self.plan, self.plan.sample, [nudged], factors)[0].values()
            scores = [each.with_logit(fit, solver) for each, solver in zip(scores, solvers, strict=True)]
        return self.overfit * with_residual_floor(self.covariance_of(scores), shortfalls(self.solvers, self.solutions))

    def covariance_of(self, scores: Sequence[Scores]) -> Array:
        """Strata, pairs and a survey's units are whole only among all rows, where those of other groups score 0."""
        whole = self.outcome.plan.design
        if self.subset is not None and (whole.cells is not None or whole.pairs is not None or is_survey(whole)):
            return variance.covariance(whole, [replace(each, rows=self.subset) for each in scores])
        return variance.covariance(self.design, scores)

    def df(self, names: Sequence[str]) -> float:
        """The degrees of freedom of an effect between these solutions."""
        if self.streamed is not None:
            return variance.satterthwaite(np.array([self.streamed.shares[name] for name in names]), self.streamed.units)
        solvers = {solution.name: solver for solution, solver in zip(self.solutions, self.solvers, strict=True)}
        return variance.degrees_of_freedom(self.design, [solvers[name] for name in names])

    def reweighted(self, multipliers: Array) -> list[Replicates]:
        found = []
        for solution, solver in zip(self.solutions, self.solvers, strict=True):
            stretch = np.sqrt(variance.reweighting_factor(self.design, solver) * self.overfit) - 1
            estimates = solution.quantiles, solution.cdf, solution.integrals
            pairs = zip(solver.replicate(solution, multipliers), estimates, strict=True)
            found.append(Replicates(*(draws + stretch * (draws - own) for draws, own in pairs)))
        return found

    def under(self, repeats: Sequence[Mapping[str, Any]]) -> Part:
        """The same under other predictions of each repeat. Its solutions keep their thresholds."""
        solvers = list(form_moments(self.plan, self.plan.sample, repeats)[0].values())
        if not all(solver.is_equation for solver in solvers):
            raise InputError("This estimand has no draws from the posterior. Leave inference out for a valid scheme.")
        solutions = []
        for old, solver in zip(self.solutions, solvers, strict=True):
            curve = solver.curve()
            solutions.append(replace(old, curve=curve, quantiles=solver.quantiles(curve, old.levels)))
        return replace(self, solvers=solvers, solutions=solutions)

    def outcome_model(self, index: int) -> str | None:
        """The name of the `Distribution` that the solution with this index rests on, if it uses no other model."""
        modelled = self.solvers[index].moment.modelled
        if len(modelled) != len(self.splits):
            return None
        used = modelled[0].distributions
        return next((name for name in outcome_fitters(self.plan) if self.splits[0].prediction(name) is used), None)


def solve_parts(outcome: Outcome, splits: Sequence[CrossFit]) -> list[Part]:
    parts = []
    for own, rows in subsets(outcome.plan, outcome.plan.sample, splits):
        labels = {**outcome.labels, **own}
        with naming({name: value for name, value in labels.items() if (name, value) != ("group", EVERYONE)}):
            parts.append(_solved(labels, outcome, splits, rows if len(rows) < len(outcome.rows) else None))
    # What the outcome can be is best told by all rows. A small group has too few to show a floor or a sign.
    limits = {each.name: each.limits for each in parts[0].solutions}
    return [
        replace(part, solutions=[replace(each, limits=limits.get(each.name, each.limits)) for each in part.solutions])
        for part in parts
    ]


def _solved(labels: Labels, outcome: Outcome, splits: Sequence[CrossFit], subset: Array | None) -> Part:
    plan, overfit = outcome.plan, outcome.plan.overfit
    if subset is not None:
        plan, splits = _plan_for_rows(plan, subset), [split.take(subset) for split in splits]
        overfit = _overfit_of_subset(outcome.plan, plan)
    solvers, notes, compositions = form_moments(plan, plan.sample, [split.predictions() for split in splits])
    limits, solutions = possible_range(list(solvers.values())), []
    for name, solver in solvers.items():
        solution = solver.solve(name)
        solution = replace(solution, ratio=variance.ratio_of(plan.design, solver, solution, overfit))
        # The outcomes that other moments have seen say nothing about a moment that names none.
        solutions.append(replace(solution, limits=limits) if solver.outcomes.values.size else solution)
    if plan.settings.average == "estimates":
        averages = average_quantiles(plan, plan.sample, splits, solutions)
        solutions = [replace(solution, quantiles=mean) for solution, mean in zip(solutions, averages, strict=True)]
    return Part(
        labels=labels,
        outcome=outcome,
        plan=plan,
        splits=splits,
        solvers=list(solvers.values()),
        solutions=solutions,
        notes=notes,
        compositions=compositions,
        subset=subset,
        overfit=overfit,
    )


def posterior_predictions(splits: Sequence[CrossFit], draws: int, shown: bool) -> Iterator[Sequence[Mapping[str, Any]]]:
    """For each posterior draw, the predictions of each repeat."""
    with progress_bar(1, "Posterior draws" if shown else None) as progress:
        for done, repeats in enumerate(zip(*(split.posterior(draws) for split in splits), strict=True)):
            progress.report(0, done / draws)
            yield repeats


def average_quantiles(
    plan: Plan, sample: Sample, splits: Sequence[CrossFit], solutions: Sequence[Solution]
) -> list[Array]:
    """Trinh's Algorithm 1: solve under each posterior draw, and average."""
    draws = []
    for repeats in posterior_predictions(splits, POSTERIOR_DRAWS, plan.settings.progress and sample is plan.sample):
        solvers = form_moments(plan, sample, repeats)[0].values()
        draws.append([own.quantiles(own.curve(), old.levels) for own, old in zip(solvers, solutions, strict=True)])
    # Averaging the differences from the first draw keeps a quantile exact where all draws agree on it.
    return [each[0] + np.mean(np.array(each) - each[0], axis=0) for each in zip(*draws, strict=True)]


def subsets(plan: Plan, sample: Sample, splits: Sequence[CrossFit]) -> list[tuple[Labels, Array]]:
    """The label `group` and the rows of each subset. `sample` is the plan's own or a resample of it."""
    kept = _untrimmed(plan, sample, splits)
    if plan.settings.by is None:
        return [({}, np.flatnonzero(kept))]
    groups = enumerate(sample.labels[GROUPS])
    own = [({"group": label}, np.flatnonzero(kept & (sample[GROUPS] == code))) for code, label in groups]
    return [({"group": EVERYONE}, np.flatnonzero(kept)), *own]


def _untrimmed(plan: Plan, sample: Sample, splits: Sequence[CrossFit]) -> Array:
    """The propensity decides before it is recalibrated, so that the population does not depend on the outcome."""
    kept, trim = np.ones(len(sample), bool), plan.settings.trim
    if trim is None:
        return kept
    for name in assignment_names(plan):
        kept &= by_arm(np.mean([split.uncalibrated(name) for split in splits], axis=0)).min(axis=1) >= trim - 1e-12
    role, remedy = assigned_role(plan.estimand.columns), "Lower trim, or remove it."
    members = {"what is left": kept}
    for code in range(len(sample.labels.get(GROUPS, ()))):
        members[f"what is left of {group_words(sample, code)}"] = kept & (sample[GROUPS] == code)
    for words, member in members.items():
        check_group(sample.design, member, words, () if role is None else sample.labels[role], "trim", remedy)
    return kept


def _plan_for_rows(plan: Plan, rows: Array) -> Plan:
    requests = {name: _of_rows(request, rows) for name, request in plan.requests.items()}
    return replace(plan, sample=part_of(plan.sample, rows), requests=requests)


def _overfit_of_subset(plan: Plan, inner: Plan) -> float:
    """A group's own models have few rows for their covariates. A model of all rows counts as it does for all."""
    groups = set(inner.sample[GROUPS]) if plan.settings.by is not None else set()
    own = {
        name: replace(source, given=tuple(role for role in source.given if role != GROUPS), own_groups=())
        if len(groups) == 1 and groups <= set(source.own_groups)
        else replace(source, cross_fitted=True)
        for name, source in plan.learned.items()
    }
    return max(plan.overfit, replace(inner, learned=own).overfit)


def _of_rows(request: Nuisance, rows: Array) -> Nuisance:
    values = {each.name: getattr(request, each.name) for each in fields(request)}
    return replace(request, **{name: own[rows] for name, own in values.items() if isinstance(own, np.ndarray)})  # type: ignore[arg-type]
