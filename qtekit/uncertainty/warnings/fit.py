"""The warnings about a fit that need no draws: from its data, its models and its overlap."""

from __future__ import annotations

import numpy as np

from qtekit.base.errors import counted
from qtekit.base.formats import joined
from qtekit.base.notices import Notice, as_notice
from qtekit.equations.description import Description
from qtekit.equations.solution import Solution, effective_size
from qtekit.equations.solver import weights_that_count
from qtekit.fitting.cross_fitting import model_warnings
from qtekit.fitting.parts import Part
from qtekit.fitting.problem import Problem
from qtekit.fitting.settings import DEFAULT_CLIP
from qtekit.uncertainty.description.wording import describe_estimand
from qtekit.uncertainty.warnings.merge_warnings import merged
from qtekit.uncertainty.warnings.trimming import trimming_words

POOR_SHARE = 0.2
EXTREME_SHARE = 0.02
SHRUNK_SHARE = 0.8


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
        *trimming_words(part),
    ]


def rows_below(part: Part, bound: float) -> tuple[int, int]:
    """The number of rows with a denominator below the bound, and of those whose weight depends on it."""
    low = np.any([division.denominator < bound for division in part.notes.divisions], axis=0)
    used = np.any([(division.denominator < bound) & division.used for division in part.notes.divisions], axis=0)
    return part.design.row_count(low), part.design.row_count(used)


def _overlap(part: Part, where: str) -> list[Notice]:
    if all(division.labels for division in part.notes.divisions):
        return []
    clip = part.plan.settings.clip
    levels = part.plan.settings.levels
    solved = [(solver, s) for solver, s in zip(part.solvers, part.solutions, strict=True) if solver.weights_outcomes]
    weights = [(np.abs(weights_that_count(solver, s.curve, levels)), solver.own_counts) for solver, s in solved]
    sizes = [
        (s, effective_size(own, counts), np.count_nonzero(own) if counts is None else int(counts.sum()))
        for (_, s), (own, counts) in zip(solved, weights, strict=True)
        if own.any()
    ]
    clipped = rows_below(part, clip)[1]
    extreme, heavy = rows_below(part, max(clip, DEFAULT_CLIP))
    lopsided = any(size < POOR_SHARE * count for _, size, count in sizes)
    if not (heavy or lopsided or extreme > EXTREME_SHARE * part.design.row_count()):
        return []
    description = describe_estimand(part.plan)
    shrunk = [each for each in sizes if each[1] < SHRUNK_SHARE * each[2]]
    counts = [f"{count:,} {_rows_of(s, description)} count as about {size:,.0f}" for s, size, count in shrunk]
    facts = [f"after weighting, {joined(counts)}"] if counts else []
    facts += [f"{counted(extreme, 'row')} had almost no chance of being in one of the arms"] * (extreme > 0)
    facts += [f"{counted(clipped, 'row')} had the propensity clipped at {clip:g}"] * (clipped > 0)
    return [
        Notice(
            "poor_overlap",
            f"Poor overlap{where}: {'; '.join(facts)}. Where no rows resemble those of the other arm, the estimate "
            "rests on the models' extrapolation and may be biased. Look at fit.diagnostics().plot().",
        )
    ]


def _rows_of(solution: Solution, description: Description) -> str:
    name, noun = solution.name, "rows" if solution.followed is None else "events"
    return (
        f"{name} {noun}" if name in ("treated", "control") else f"{noun} for “{description.outcomes.get(name, name)}”"
    )
