"""The rows that are solved apart: all that trimming keeps, and then each group of those."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.formats import EVERYONE
from qtekit.data.categories import GROUPS
from qtekit.data.columns import assigned_role
from qtekit.data.design.record import by_arm
from qtekit.data.design.sizes import check_group
from qtekit.data.sample import Sample, group_words, part_of
from qtekit.equations.labels import Labels
from qtekit.equations.nuisances import Nuisance
from qtekit.fitting.cross_fitting import CrossFit
from qtekit.fitting.plan import Plan, assignment_names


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


def plan_for_rows(plan: Plan, rows: Array) -> Plan:
    requests = {name: _of_rows(request, rows) for name, request in plan.requests.items()}
    return replace(plan, sample=part_of(plan.sample, rows), requests=requests)


def overfit_of_subset(plan: Plan, inner: Plan) -> float:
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
