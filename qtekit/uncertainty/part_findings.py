"""The potential outcomes and the curves of each part of a study, with any shocks that the estimand declares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import cast

import numpy as np

from qtekit.base.errors import InputError
from qtekit.base.seeds import stream
from qtekit.equations.composed import compose
from qtekit.equations.contrast import names_in, renamed
from qtekit.equations.draws import Draws, Replicates
from qtekit.equations.estimand import Estimand, curves_of, in_units, shock_model
from qtekit.equations.labels import label_names, shared_labels
from qtekit.equations.shocks import Shocks, df_of, shocked
from qtekit.equations.solution import Solution
from qtekit.fitting.outcomes import naming
from qtekit.fitting.parts import Part
from qtekit.fitting.problem import Problem, with_plans
from qtekit.fitting.variance.covariance import ratio_of
from qtekit.fitting.variance.normal_draws import normal_draws
from qtekit.uncertainty.findings import EffectCurve, is_of_quantiles
from qtekit.uncertainty.parameter import Parameter
from qtekit.uncertainty.potential_outcome import with_draws

_STREAM = 21


def with_shocks(problem: Problem) -> tuple[Problem, list[Shocks | None]]:
    """The study as its scheme must see it, and the shocks of each part. One scheme serves all, so all get them.

    The scheme is left with the errors within the shocks' groups.
    """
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


@dataclass(frozen=True, eq=False)
class PartFindings:
    """One part. `arms` and `curves` have the study's names and labels, and `own_curves` the estimand's."""

    part: Part
    arms: Mapping[str, Parameter]
    curves: Sequence[EffectCurve]
    own_curves: Sequence[EffectCurve]
    df: float


def part_findings(problem: Problem, draws: Draws | None, shocks: Sequence[Shocks | None]) -> list[PartFindings]:
    found, overall = [], dict[str, float]()
    left = iter(draws.replicates if draws else ())
    for index, (part, own_shocks) in enumerate(zip(problem.parts, shocks, strict=True)):
        arms = _arms(part, list(islice(left, len(part.solutions))))
        curves = _curves(part.plan.estimand, arms)
        dfs = _dfs(part, curves, list(arms))
        # A group's own design has no strata and no pairs, which cost degrees of freedom too.
        overall = dfs if part.is_overall else overall
        dfs = {name: min(df, overall.get(name, df)) for name, df in dfs.items()}
        if own_shocks is not None:
            arms = with_errors_of(arms, own_shocks, stream(problem.plan.settings.seed, _STREAM, index))
            dfs = _with_dfs_of(own_shocks, dfs, curves)
        if part.labels or any(curve.labels for curve in curves):
            arms = {n: replace(arm, solution=replace(arm.solution, df=dfs[n])) for n, arm in arms.items()}
        in_study = {
            part.named(name): with_draws(part.placed(arm.solution), arm.replicates) for name, arm in arms.items()
        }
        found.append(PartFindings(part, in_study, [_placed(c, part) for c in curves], curves, min(dfs.values())))
    return found


def _arms(part: Part, drawn: Sequence[Replicates]) -> dict[str, Parameter]:
    arms: dict[str, Parameter] = {}
    for index, (solver, solution) in enumerate(zip(part.solvers, part.solutions, strict=True)):
        arms[solution.name] = with_draws(*solver.finished(solution, drawn[index] if drawn else None))
    for name, composed in part.compositions.items():
        parts = [arms[part] for part in composed.of]
        replicates = [part.draws for part in parts] if drawn else None
        arms[name] = with_draws(*compose(name, composed, [cast(Solution, part.solution) for part in parts], replicates))
    return arms


def with_errors_of(arms: Mapping[str, Parameter], shocks: Shocks, rng: np.random.Generator) -> dict[str, Parameter]:
    drawn = np.hstack([part for arm in arms.values() for part in (arm.draws.cdf, arm.draws.integrals)])
    errors = normal_draws(shocks.covariance, len(drawn), rng, beside=drawn)
    return {
        name: with_draws(arm.solution, shocked(shocks, arm.solution, arm.draws, errors)) for name, arm in arms.items()
    }


def _with_dfs_of(shocks: Shocks, dfs: Mapping[str, float], curves: Sequence[EffectCurve]) -> dict[str, float]:
    """All solutions of a curve get the degrees of freedom of its shocks, where those are the fewer."""
    found = dict(dfs)
    for names in (names_in(curve.contrast) for curve in curves):
        least = min(df_of(shocks, name) for name in names)
        found |= {name: min(found[name], least) for name in names}
    return found


def _curves(estimand: Estimand, arms: Mapping[str, Parameter]) -> list[EffectCurve]:
    """The estimand's curves. Each has its contrast's labels, and those that all its solutions share."""
    curves: list[EffectCurve] = []
    for effect, contrast, declared in curves_of(estimand):
        if not any(name in arms for name in names_in(contrast)):  # a group that lacks this curve
            continue
        labels = {**shared_labels([arms[name].solution.labels for name in names_in(contrast)]), **contrast.labels}
        labels = {name: labels[name] for name in label_names([labels])}
        curve = EffectCurve(
            effect, labels, contrast, is_of_quantiles(contrast, arms), declared.role, declared.band_over
        )
        if any(other.keys == curve.keys for other in curves):
            raise InputError(f"The estimand has two curves for {curve.title!r}. Give their moments different labels.")
        curves.append(curve)
    return curves


def _placed(curve: EffectCurve, part: Part) -> EffectCurve:
    labels = {**part.labels, **curve.labels}
    ordered = {name: labels[name] for name in label_names([labels])}
    return replace(curve, labels=ordered, contrast=renamed(curve.contrast, part.named))


def _dfs(part: Part, curves: Sequence[EffectCurve], names: Sequence[str]) -> dict[str, float]:
    """For each solution, the fewest degrees of freedom among its curves. Curves without labels count as one."""
    if part.compositions or not any(curve.labels for curve in curves):
        return dict.fromkeys(names, part.df([solution.name for solution in part.solutions]))
    found = [(members, part.df(members)) for members in (names_in(curve.contrast) for curve in curves)]
    least = min(df for _, df in found)
    return {name: min((df for members, df in found if name in members), default=least) for name in names}
