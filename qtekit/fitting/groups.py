"""Tells the models about the groups of `by`, and refuses a group that is too small.

Within a group, treatment is as good as random only given the group too. A learner that finds interactions gets the
groups as covariates, and learns from all rows at once. Any other is fitted within each group that is large enough,
as one fit would force the same slopes on all. The small groups share a fit to all rows, with the groups as covariates.
"""

from dataclasses import replace

import numpy as np

from qtekit.base.errors import InputError, listed
from qtekit.base.notices import Notice
from qtekit.data.categories import GROUPS
from qtekit.data.columns import assigned_role
from qtekit.data.design.sizes import check_group
from qtekit.data.sample import group_words, part_of
from qtekit.fitting.plan import Plan, active_models
from qtekit.learners.protocol import capabilities

LEAST_UNITS = 20


def with_groups(plan: Plan) -> Plan:
    if plan.settings.by is None:
        return plan
    _check_sizes(plan)
    wanted = {name: _own_groups(plan, name) for name in plan.learned}
    own = dict(wanted)
    links = [(name, fitter.builds_on) for name, fitter in plan.fitters.items() if fitter.builds_on in plan.learned]
    # A fit that builds on another must be of the same rows.
    for name, parent in links[::-1] + links:
        own[name] = own[str(parent)] = own[name] & own[str(parent)]
    learned = {}
    for name, source in plan.learned.items():
        stays_idle = plan.fitters[name].is_idle(source.given, plan.sample) and own[name] == wanted[name]
        given = source.given if stays_idle else (*source.given, GROUPS)
        learned[name] = replace(source, given=given, own_groups=tuple(sorted(own[name])))
    return replace(plan, learned=learned)


def group_warnings(plan: Plan) -> list[Notice]:
    """Which groups are too small for a fit of their own, where the learner needs one."""
    if plan.settings.by is None:
        return []
    labels, models = plan.sample.labels[GROUPS], active_models(plan)
    rigid = [own for name, own in models.items() if not (_is_flexible(plan, name) or plan.fitters[name].builds_on)]
    small = [label for code, label in enumerate(labels) if any(code not in own.own_groups for own in rigid)]
    message = (
        f"Small groups: {listed(small, 12)} had too few rows for models of their own, and took the slopes of all "
        "rows. If a covariate acts differently there, their estimates are biased and their intervals may miss. A "
        "formula with products of the group and the covariates allows for that, as do learners that find "
        "interactions, such as the usual defaults."
    )
    return [Notice("small_groups", message)] if small else []


def _is_flexible(plan: Plan, name: str) -> bool:
    return "interactions" in capabilities(plan.learned[name].learner)


def _own_groups(plan: Plan, name: str) -> set[int]:
    sample, source, fitter = plan.sample, plan.learned[name], plan.fitters[name]
    members = {code: sample[GROUPS] == code for code in range(len(sample.labels[GROUPS]))}
    if fitter.is_idle(source.given, sample):
        return {code for code, member in members.items() if member[fitter.among].any()}
    if _is_flexible(plan, name):
        return set()
    columns = fitter.column_count(source.given, sample)
    return {
        code
        for code, member in members.items()
        if fitter.is_enough(member, columns) and sample.design.fewest_units(member) >= LEAST_UNITS
    }


def _check_sizes(plan: Plan) -> None:
    sample, role = plan.sample, assigned_role(plan.estimand.columns)
    remedy = "Merge the group with another, or remove its rows."
    for code in range(len(sample.labels[GROUPS])):
        member, words = sample[GROUPS] == code, group_words(sample, code)
        check_group(sample.design, member, words, () if role is None else sample.labels[role], "by", remedy)
        try:
            plan.estimand.nuisances(part_of(sample, np.flatnonzero(member)))
        except InputError as error:
            raise InputError(f"by: in {words}, {error}") from None
