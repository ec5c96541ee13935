"""Finds the shocks that a study's estimand declares, and leaves to the scheme the errors within their groups."""

from __future__ import annotations

from dataclasses import replace

from qtekit.equations.estimand import in_units, shock_model
from qtekit.equations.shocks import Shocks
from qtekit.fitting.outcomes import naming
from qtekit.fitting.problem import Problem, with_plans
from qtekit.fitting.variance.covariance import ratio_of


def with_shocks(problem: Problem) -> tuple[Problem, list[Shocks | None]]:
    """The study as its scheme must see it, and the shocks of each part. One scheme serves all, so all get them."""
    models = [shock_model(part.plan.estimand, part.plan.sample) for part in problem.parts]
    known = [model for model in models if model is not None]
    if not any(model.is_needed for model in known):
        return problem, [None] * len(models)
    found = []
    for part, model in zip(problem.parts, models, strict=True):
        with naming(part.labels):
            solutions = {each.name: each for each in part.solutions}
            found.append(None if model is None else model.shocks(solutions))
    if len(known) == len(models) and all(model.replaces_clusters for model in known):
        problem = _in_units(problem, known[0].unit_role)
    return problem, found


def _in_units(problem: Problem, role: str | None) -> Problem:
    """The same problem with the units of this role, or else the rows, in the place of its clusters."""
    problem = with_plans(problem, lambda plan: replace(plan, sample=in_units(plan.sample, role)))
    parts = []
    for part in problem.parts:
        solutions = [
            replace(each, ratio=each.ratio and ratio_of(part.design, solver, each, part.overfit))
            for solver, each in zip(part.solvers, part.solutions, strict=True)
        ]
        parts.append(replace(part, solutions=solutions))
    return replace(problem, parts=parts)
