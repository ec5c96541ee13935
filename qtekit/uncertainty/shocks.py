"""Finds the shocks that a study's estimand declares, and leaves to the scheme the errors within their groups."""

from __future__ import annotations

from dataclasses import replace

from qtekit.equations.estimand import in_units, shock_model
from qtekit.equations.shocks import Shocks
from qtekit.fitting.outcomes import naming
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import Plan
from qtekit.fitting.study import Study
from qtekit.fitting.variance.covariance import ratio_of


def with_shocks(study: Study) -> tuple[Study, list[Shocks | None]]:
    """The study as its scheme must see it, and the shocks of each part. One scheme serves all, so all get them."""
    models = [shock_model(part.problem.plan.estimand, part.problem.plan.sample) for part in study.parts]
    known = [model for model in models if model is not None]
    if not any(model.is_needed for model in known):
        return study, [None] * len(models)
    found = []
    for part, model in zip(study.parts, models, strict=True):
        with naming(part.labels):
            solutions = {each.name: each for each in part.problem.solutions}
            found.append(None if model is None else model.shocks(solutions))
    if len(known) == len(models) and all(model.replaces_clusters for model in known):
        study = _in_units(study, known[0].unit_role)
    return study, found


def _in_units(study: Study, role: str | None) -> Study:
    """The same study with the units of this role, or else the rows, in the place of its clusters."""

    def changed(plan: Plan) -> Plan:
        return replace(plan, sample=in_units(plan.sample, role))

    outcomes = {id(each): replace(each, plan=changed(each.plan)) for each in study.outcomes.each}

    def changed_part(part: Part) -> Part:
        old = part.problem
        plan, cut = changed(old.plan), old.cut and replace(old.cut, plan=changed(old.cut.plan))
        solutions = [
            replace(each, ratio=each.ratio and ratio_of(plan.design, solver, each, (cut or plan).overfit))
            for solver, each in zip(old.solvers, old.solutions, strict=True)
        ]
        problem = replace(old, plan=plan, cut=cut, solutions=solutions)
        return replace(part, outcome=outcomes[id(part.outcome)], problem=problem)

    parts = [changed_part(part) for part in study.parts]
    return study.with_parts(replace(study.outcomes, whole=changed(study.plan), each=list(outcomes.values())), parts)
