"""The warnings about a fit that need no draws: from its data, its models, its trimming and its overlap."""

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import counted
from qtekit.base.formats import figure_text, joined
from qtekit.base.notices import Notice, as_notice
from qtekit.equations.description import Description
from qtekit.equations.estimand import declarations
from qtekit.equations.solution import Solution, effective_size
from qtekit.equations.solver import weights_that_count
from qtekit.fitting.cross_fitting import model_warnings
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import Plan, baseline_features
from qtekit.fitting.problem import Problem
from qtekit.fitting.settings import DEFAULT_CLIP
from qtekit.uncertainty.description.wording import arm_counts, describe_estimand
from qtekit.uncertainty.warnings.merge_warnings import merged

POOR_SHARE = 0.2
EXTREME_SHARE = 0.02
SHRUNK_SHARE = 0.8
MOST_NAMED = 3


def fit_warnings(problem: Problem) -> list[Notice]:
    by_outcome = [(part.outcome.labels, _of_outcome(part)) for part in problem.overall]
    by_part = [
        (part.labels, [*part.notes.warnings, *_overlap(part, problem.sizes.of_sample)]) for part in problem.parts
    ]
    return [*merged(by_outcome, same_text=True), *merged(by_part)]


def _of_outcome(part: Part) -> list[Notice]:
    plan = part.outcome.plan
    return [
        *plan.sample.warnings,
        *map(as_notice, describe_estimand(plan).warnings),
        *plan.warnings,
        *model_warnings(part.splits),
        *_trimming(part),
    ]


def rows_below(part: Part, bound: float) -> tuple[int, int]:
    """The number of rows with a denominator below the bound, and of those whose weight depends on it."""
    low = np.any([division.denominator < bound for division in part.notes.divisions], axis=0)
    used = np.any([(division.denominator < bound) & division.used for division in part.notes.divisions], axis=0)
    return part.design.row_count(low), part.design.row_count(used)


def _overlap(part: Part, where: str) -> list[Notice]:
    if all(division.labels for division in part.notes.divisions):
        return []
    clip, sizes = part.plan.settings.clip, []
    for solver, solution in zip(part.solvers, part.solutions, strict=True):
        if not solver.weights_outcomes:
            continue
        weights = np.abs(weights_that_count(solver, solution.curve, part.plan.settings.levels))
        if weights.any():
            rows = np.count_nonzero(weights) if solver.own_counts is None else int(solver.own_counts.sum())
            sizes.append((solution, effective_size(weights, solver.own_counts), rows))
    clipped = rows_below(part, clip)[1]
    extreme, heavy = rows_below(part, max(clip, DEFAULT_CLIP))
    lopsided = any(size < POOR_SHARE * count for _, size, count in sizes)
    if not (heavy or lopsided or extreme > EXTREME_SHARE * part.design.row_count()):
        return []
    description = describe_estimand(part.plan)
    shrunk = [each for each in sizes if each[1] < SHRUNK_SHARE * each[2]]
    counts = [f"{count:,} {_rows_of(s, description)} count as about {size:,.0f}" for s, size, count in shrunk]
    facts = [f"after weighting, {joined(counts)}"] if counts else []
    facts += [f"{counted(extreme, 'row')} had almost no chance of being in one of the arms"] if extreme > 0 else []
    facts += [f"{counted(clipped, 'row')} had the propensity clipped at {clip:g}"] if clipped > 0 else []
    message = (
        f"Poor overlap{where}: {'; '.join(facts)}. Where no rows resemble those of the other arm, the estimate "
        "rests on the models' extrapolation and may be biased. Look at fit.diagnostics().plot()."
    )
    return [Notice("poor_overlap", message)]


def _rows_of(solution: Solution, description: Description) -> str:
    name, noun = solution.name, "rows" if solution.followed is None else "events"
    return (
        f"{name} {noun}" if name in ("treated", "control") else f"{noun} for “{description.outcomes.get(name, name)}”"
    )


def _trimming(part: Part) -> list[Notice]:
    """A warning, if any row was trimmed from this part of all groups."""
    plan, cut = part.outcome.plan, part.subset
    if cut is None:
        return []
    kept = np.isin(np.arange(len(plan.sample)), cut)
    lost = [plan.design.row_count(~kept & (plan.design.assigned == arm)) for arm in range(plan.design.arm_count)]
    trimmed, rows = plan.design.row_count(~kept), plan.design.row_count()
    message = (
        f"Trimmed {trimmed:,} of {rows:,} rows{arm_counts(plan, lost)} whose propensity is within "
        f"{plan.settings.trim:g} of 0 or 1. The effect is for the others{_changes(plan, kept)}."
    )
    return [Notice("trimmed", message)]


def _changes(plan: Plan, kept: Array) -> str:
    """The covariates whose means move most, in standard deviations, among those whom the effect is for."""
    design, covariates = plan.design, baseline_features(plan)
    arm = {"treated": 1, "control": 0}.get(str(declarations(plan.estimand).population))
    weights = design.weights * (1 if arm is None else design.assigned == arm)
    before, after = (each @ covariates.values / each.sum() for each in (weights, weights * kept))
    sizes = np.abs(after - before) / (covariates.values.std(axis=0) + 1e-300)
    moved = [k for k in np.argsort(-sizes)[:MOST_NAMED] if sizes[k] > 1e-9]
    term = plan.sample.names.term
    changes = [f"{term(covariates.names[k])} from {figure_text(before[k])} to {figure_text(after[k])}" for k in moved]
    return f". That moves the mean of {joined(changes)}" if changes else ""
