"""The diagnostic tables of a solved problem, and its effects under variants such as other bandwidths."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.seeds import stream
from qtekit.data.design.record import by_arm
from qtekit.equations.estimand import Estimand, declarations
from qtekit.equations.labels import shared_labels
from qtekit.equations.nuisances import Distribution
from qtekit.equations.scoring_rules import probability_transform
from qtekit.equations.solution import effective_size
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import Plan, active_models
from qtekit.fitting.problem import Problem, solve_problem
from qtekit.uncertainty.diagnostics.balance import balance_tables
from qtekit.uncertainty.diagnostics.overlap import overlap_tables, probabilities
from qtekit.uncertainty.findings import DiagnosticTables, Findings, effect_table
from qtekit.uncertainty.infer import infer
from qtekit.uncertainty.parameter import Parameter
from qtekit.uncertainty.potential_outcome import PotentialOutcome
from qtekit.uncertainty.schemes import choose_scheme

_SPREAD = ("least", "p5", "median", "p95", "largest")
_LEVELS = np.arange(1, 20) / 20
Variants = Mapping[str, Sequence[tuple[Mapping[str, Any], Estimand]]]


def diagnose(problem: Problem, findings: Findings) -> DiagnosticTables:
    """The tables of the parts that the findings belong to, with their labels."""
    parts = parts_of(problem, findings.joint.parameters)
    found = [_of_part(problem, part) for part in parts]
    tables = {name: stacked(parts, [each[name] for each in found]) for name in found[0]}
    of_estimand = [_estimand_tables(part.plan) for part in parts]
    own = {name: stacked(parts, [each[name] for each in of_estimand]) for name in of_estimand[0]}
    levels = _levels(findings.joint.arms, findings.levels)
    return DiagnosticTables(**tables, levels=levels, own=own | _variant_tables(problem, findings))


def _estimand_tables(plan: Plan) -> Mapping[str, pd.DataFrame]:
    declared = getattr(plan.estimand, "tables", None)
    return declared(plan.sample, plan.settings.levels) if callable(declared) else {}


def parts_of(problem: Problem, arms: Mapping[str, Parameter]) -> list[Part]:
    """The parts that a selection has left."""
    return [
        part for part in problem.parts if any(arm.solution.name == part.named(arm.short_name) for arm in arms.values())
    ]


def _rows(problem: Problem, part: Part) -> pd.DataFrame:
    """The counts of rows. Of streamed rows, the other tables describe only those that were sampled."""
    sample, sizes = part.plan.sample, problem.sizes
    used = next(rows for other, rows in zip(problem.parts, sizes.parts, strict=True) if other is part)
    given = (sizes.given or sample.given_rows) if part.is_overall else used
    sampled = {} if sizes.sampled is None else {"sampled_for_these_tables": len(sample)}
    return pd.DataFrame([{"given": given, "left_out": given - used, "used": used, **sampled}])


def _of_part(problem: Problem, part: Part) -> dict[str, pd.DataFrame]:
    balance, means = balance_tables(part, _balancing_weights(part))
    overlap, histogram = overlap_tables(part)
    return {
        "rows": _rows(problem, part),
        "sizes": _sizes(part),
        "overlap": overlap,
        "histogram": histogram,
        "balance": balance,
        "calibration": _calibration(part),
        "samplers": _samplers(part).iloc[: None if part.is_overall else 0],
        "means": means,
        "positivity": _positivity(part),
    }


def stacked(parts: Sequence[Part], tables: Sequence[pd.DataFrame], names: Sequence[str] | None = None) -> pd.DataFrame:
    """The tables of the parts as one, with a first column for each label, or for those among `names`."""
    labelled = []
    for part, table in zip(parts, tables, strict=True):
        labels = {name: value for name, value in part.labels.items() if names is None or name in names}
        labelled.append(table.assign(**labels)[[*labels, *table.columns]])
    return pd.concat([table for table in labelled if len(table)] or labelled[:1], ignore_index=True)


def _positivity(part: Part) -> pd.DataFrame:
    """The spread of the chance of each value. Of repeated splits, the last is shown."""
    rows, clip = {}, part.plan.settings.clip
    for chances, used, labels in (division for division in part.notes.divisions if division.labels):
        spread = dict(zip(_SPREAD, np.quantile(chances, [0, 0.05, 0.5, 0.95, 1]), strict=True))
        clipped = int((chances[used] < clip).sum())
        rows[tuple(labels.items())] = {**labels, "rows": int(used.sum()), **spread, "clipped": clipped}
    return pd.DataFrame(list(rows.values()), columns=None if rows else ["rows", *_SPREAD, "clipped"])


def _balancing_weights(part: Part) -> Array:
    """The weights that should balance the assigned column; NaN where the method has none."""
    plan, assigned = part.plan, part.design.assigned
    found: list[Any] = [raw for _, request, _, raw in probabilities(part) if request.assignment]
    propensity, population = [*found, part.design.shares][0], declarations(plan.estimand).population
    if population is None and (weights := _weights_of_moments(part)) is not None:
        return weights
    if propensity is None or assigned is None:
        return np.full(len(part.design), np.nan)
    chances, target = by_arm(propensity), {"treated": 1, "control": 0}.get(str(population))
    chance = np.maximum(chances[np.arange(len(chances)), assigned.astype(int)], max(plan.settings.clip, 1e-12))
    return 1 / chance if target is None else np.where(assigned == target, 1, chances[:, target] / chance)


def _weights_of_moments(part: Part) -> Array | None:
    """The weights on the observed outcomes, if none is negative, no row has two, and every arm has some."""
    assigned = part.design.assigned
    weights = np.array([solver.moment.observed_weights for solver in part.solvers])
    if assigned is None or weights.min() < 0 or np.count_nonzero(weights, axis=0).max() > 1:
        return None
    total = weights.sum(axis=0)
    return total if np.bincount(assigned.astype(int), total).all() else None


def _calibration(part: Part) -> pd.DataFrame:
    plan = part.plan
    rows = []
    for name, source in active_models(plan).items():
        request = plan.requests[name]
        members = np.arange(len(plan.sample))[plan.fitters[name].among]
        if not isinstance(request, Distribution) or request.events is not None:
            continue
        if members.size and all(value is None for value in request.at.values()):
            predicted = part.splits[0].prediction(name)[members]
            shares = probability_transform(predicted, request.target[members], stream(plan.settings.seed, 3))
            for level in _LEVELS:
                below = np.average(shares <= level, weights=plan.design.weights[members])
                rows.append((name, level, below, len(members), source.cross_fitted or source.holds_out))
    return pd.DataFrame(rows, columns=["nuisance", "quantile", "share_below", "rows", "held_out"])


def _sizes(part: Part) -> pd.DataFrame:
    rows = []
    for solver, solution in zip(part.solvers, part.solutions, strict=True):
        weights = np.abs(solver.moment.observed_weights * solver.weights)
        if weights.any() and solver.weights_outcomes:
            size = effective_size(solver.own_weights[1], solver.own_counts)
            largest = np.max(weights / part.design.counts) / weights.sum()
            rows.append((solution.name, part.design.row_count(weights > 0), size, largest))
    return pd.DataFrame(rows, columns=["potential_outcome", "rows", "effective_rows", "largest_weight_share"])


def _levels(arms: Mapping[str, PotentialOutcome], levels: Sequence[float]) -> pd.DataFrame:
    found = [(arm, q) for arm in arms.values() for q in levels if arm.mass_near(q) is not None or arm.in_thin_tail(q)]
    rows = [
        {**arm.solution.part, "potential_outcome": arm.short_name, "quantile": level}
        | {"point_mass": arm.mass_near(level), "thin_tail": arm.in_thin_tail(level)}
        for arm, level in found
    ]
    columns = None if rows else ["potential_outcome", "quantile", "point_mass", "thin_tail"]
    return pd.DataFrame(rows, columns=columns).astype({"point_mass": float})


def _samplers(part: Part) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"nuisance": name, "fit": index, **fit.model.diagnostics})
        for name in part.plan.learned
        for index, fit in enumerate(fit for split in part.splits for fit in split.fits[name])
        if getattr(fit.model, "diagnostics", None)
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["nuisance", "fit"])


def _variant_tables(problem: Problem, findings: Findings) -> dict[str, pd.DataFrame]:
    """The effects under each variant that the estimand declares. One that the data cannot support has no rows."""
    found = {}
    for name, variants in _variants(problem.plan).items():
        tables = []
        for index in range(len(variants)):
            with suppress(InputError):
                tables.append(_variant_table(problem, findings, name, index))
        found[name] = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return found


def _variants(plan: Plan) -> Variants:
    declared = getattr(plan.estimand, "variants", None)
    return declared() if callable(declared) else {}


def _variant_table(problem: Problem, findings: Findings, name: str, index: int) -> pd.DataFrame:
    table = findings.table
    if _variants(problem.plan)[name][index][1] != problem.plan.estimand:
        outcomes = problem.outcomes.with_plans(lambda plan: replace(plan, estimand=_variants(plan)[name][index][1]))
        again = solve_problem(outcomes)
        joint = infer(again, choose_scheme(None, again.plan)).joint
        joint = replace(joint, rule=replace(findings.joint.rule, df=joint.rule.df))
        table = effect_table(joint, findings.curves, findings.levels)
    # Each outcome has settings of its own. A difference of two outcomes has only those that all share.
    columns = {each.labels.get("outcome"): _variants(each.plan)[name][index][0] for each in problem.outcomes.each}
    shared = shared_labels(list(columns.values()))
    settings = [columns.get(curve.labels.get("outcome"), shared) for curve in findings.curves for _ in findings.levels]
    effects = table.loc[:, :"conf_high"].reset_index(drop=True)
    return pd.DataFrame(settings, columns=list(next(iter(columns.values())))).join(effects)
