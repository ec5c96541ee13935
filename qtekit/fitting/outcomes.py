"""Plans several outcomes at once, and fits what they have in common a single time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.sample import Sample, reweighted, rows_among, single_rows
from qtekit.equations.labels import Labels
from qtekit.fitting.cross_fitting import CrossFit, fit_nuisances
from qtekit.fitting.plan import Plan, baseline_features

UNEVEN_LOSS = 0.01  # the p-value below which an outcome's missing values count as depending on the arm


@dataclass(frozen=True, eq=False)
class Outcome:
    """One outcome, with the plan that a call for it alone would have.

    Attributes:
        labels: Its label `outcome`, if there are others.
        rows: The positions of its rows among those of all outcomes.
        borrowed: The nuisances that are fitted for all outcomes at once.
    """

    labels: Labels
    plan: Plan
    rows: Array
    borrowed: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`whole` is the plan of the rows that have any of the outcomes. Schemes draw their weights for those."""

    whole: Plan
    each: Sequence[Outcome]

    @classmethod
    def one(cls, plan: Plan) -> Outcomes:
        return cls(plan, [Outcome({}, plan, np.arange(len(plan.sample)))])

    @classmethod
    def several(cls, whole: Plan, plans: dict[str, Plan]) -> Outcomes:
        each, same = [], _same_for_all(whole, list(plans.values()))
        for name, plan in plans.items():
            rows = rows_among(whole.sample, plan.sample)
            borrowed = _borrowed(whole, plan, rows, same)
            learned = {**plan.learned, **{own: whole.learned[own] for own in borrowed}}
            plan = replace(plan, learned=learned, is_one_of_several=True)
            each.append(Outcome({"outcome": name}, plan, rows, borrowed))
        return cls(replace(whole, is_one_of_several=True), each)

    def with_plans(self, change: Callable[[Plan], Plan]) -> Outcomes:
        return Outcomes(change(self.whole), [replace(each, plan=change(each.plan)) for each in self.each])

    def fit(
        self, rows: Array | None, seed: int, n_jobs: int, progress: bool, multipliers: Array | None = None
    ) -> Iterator[tuple[Sample, Array, list[CrossFit]]]:
        """Fit the models to the sample, or to the resample that has these `rows` of it.

        `multipliers`, one for each row of the resample, change the weights that the learners see.

        Yields:
            For each outcome: its sample, the positions of its rows, and its fitted nuisances.
        """
        whole = self.whole.sample if rows is None else self.whole.sample.take(rows)
        whole = whole if multipliers is None else reweighted(whole, multipliers)
        lent: list[CrossFit] = []
        if names := {name for outcome in self.each for name in outcome.borrowed}:
            lent = fit_nuisances(self.whole, whole, seed, n_jobs, progress, only=names)
        for outcome in self.each:
            sample, own = outcome.plan.sample, outcome.rows
            if rows is not None:
                own = np.flatnonzero(np.isin(rows, outcome.rows))
                sample = sample.take(np.searchsorted(outcome.rows, rows[own]))
                sample = sample if multipliers is None else reweighted(sample, multipliers[own])
            is_whole = len(outcome.rows) == len(self.whole.sample)
            borrowed = [split.lend(outcome.borrowed, None if is_whole else own) for split in lent]
            with naming(outcome.labels):
                splits = fit_nuisances(outcome.plan, sample, seed, n_jobs, progress, borrowed)
            yield sample, own, splits


@contextmanager
def naming(labels: Labels) -> Iterator[None]:
    """Say in an error which outcome or group it is about."""
    try:
        yield
    except InputError as error:
        if where := " and ".join(f"the {name} {value!r}" for name, value in labels.items()):
            error.args = (f"For {where}: {error}",)
        raise


def _same_for_all(whole: Plan, plans: Sequence[Plan]) -> list[str]:
    """The nuisances that every outcome would learn from the same target, and so are one fit."""
    found = [name for name in whole.learned if not whole.fitters[name].parents]
    for plan in plans:
        rows = rows_among(whole.sample, plan.sample)
        found = [
            name
            for name in found
            if name in plan.learned and np.array_equal(_learned_from(plan, name), _learned_from(whole, name)[rows])
        ]
    return found


def _learned_from(plan: Plan, name: str) -> Array:
    """Each row's target, and whether it is among the training rows."""
    request = plan.fitters[name].request
    return np.column_stack([request.target, np.ones(len(plan.sample)) if request.among is None else request.among])


def _borrowed(whole: Plan, plan: Plan, rows: Array, same: Sequence[str]) -> tuple[str, ...]:
    """Of a fit to more rows, only the propensity can be right for these."""
    free = [name for name in same if plan.learned[name].cross_fitted == whole.learned[name].cross_fitted]
    if len(rows) == len(whole.sample):
        return tuple(free)
    parents = {parent for fitter in plan.fitters.values() for parent in fitter.parents}
    free = [name for name in free if plan.fitters[name].is_assignment and name not in parents]
    return tuple(free) if free and not _loss_depends_on_arm(whole, rows) else ()


def _loss_depends_on_arm(whole: Plan, rows: Array) -> bool:
    """Whether the propensity among the complete rows differs from that among all.

    Least squares of being complete tests that twice: for a mean in each arm, and for slopes on the covariates in each.
    """
    if whole.design.assigned is None:
        return True
    seen, x = np.isin(np.arange(len(whole.sample)), rows) * 1.0, baseline_features(whole).values
    arms = [whole.design.assigned == arm for arm in range(whole.design.arm_count)]
    roots, share = np.sqrt(whole.design.counts), np.average(seen, weights=whole.design.copies)
    target = roots * seen
    for columns in (x[:, :0], (x - x.mean(axis=0)) / np.where(x.std(axis=0) > 0, x.std(axis=0), 1)):
        design = np.column_stack([np.ones(len(seen)), columns]) * roots[:, None]
        pooled, rank = _misfit(design, target)
        apart, ranks = np.sum([_misfit(design[own], target[own]) for own in arms], axis=0)
        if chdtrc(max(ranks - rank, 1), (pooled - apart) / (share * (1 - share))) < UNEVEN_LOSS:
            return True
    return False


def _misfit(design: Array, target: Array) -> tuple[float, int]:
    """The residual sum of squares, and the number of coefficients."""
    slopes, _, rank, _ = np.linalg.lstsq(design.T @ design, design.T @ target, rcond=1e-10)
    return float(np.sum((target - design @ slopes) ** 2)), int(rank)


def in_single_rows(outcomes: Outcomes) -> Outcomes:
    """The plans of a histogram with a row for each copy, for an inference scheme that knows nothing of counts.

    They have no learner, so nothing else in them depends on the rows.
    """
    whole, origins = _expanded(outcomes.whole)
    each = []
    for outcome in outcomes.each:
        plan = whole if outcome.plan is outcomes.whole else _expanded(outcome.plan)[0]
        each.append(replace(outcome, plan=plan, rows=np.flatnonzero(np.isin(origins, outcome.rows))))
    return Outcomes(whole, each)


def _expanded(plan: Plan) -> tuple[Plan, Array]:
    sample, origins = single_rows(plan.sample)
    return replace(plan, sample=sample, requests=dict(plan.estimand.nuisances(sample))), origins
