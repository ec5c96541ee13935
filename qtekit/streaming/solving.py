"""Runs the passes over the blocks, and puts their sums together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.notices import as_notice
from qtekit.base.seeds import stream
from qtekit.equations.curve import Curve
from qtekit.equations.limits import possible_range
from qtekit.equations.solution import Solution
from qtekit.fitting.outcomes import Outcome, Outcomes
from qtekit.fitting.parts import Part, StreamedErrors
from qtekit.fitting.plan import active_models
from qtekit.fitting.problem import Problem, solve_problem
from qtekit.fitting.sample_sizes import SampleSizes
from qtekit.fitting.settings import extra_columns
from qtekit.fitting.variance.covariance import centred, centring
from qtekit.fitting.variance.residual_floor import with_residual_floor
from qtekit.streaming import outline, passes
from qtekit.streaming.census import Census, count_block, sample_sizes
from qtekit.streaming.coding import Coding
from qtekit.streaming.model_error import model_sums_of_block, unseen_share, with_model_error
from qtekit.streaming.outline import Outline
from qtekit.streaming.passes import Equations, Key, Place, ScoreSums, Solved, score_sums_of_block
from qtekit.streaming.pieces import Pass
from qtekit.streaming.predicting import Predictor
from qtekit.streaming.reading import Reading

# These warnings count rows or units. The sample has only some, so the census gives them again.
_RECOUNTED = ("other_arms", "zero_weights", "dropped_rows", "small_strata", "sample_ratio", "mixed_clusters")


def solve_streamed(outcomes: Outcomes, reading: Reading, frame: pd.DataFrame, halves: Array, total: Pass) -> Problem:
    """`outcomes` were planned on the sample `frame`, whose rows are in these `halves`."""
    plans, extra = [outcome.plan for outcome in outcomes.each], extra_columns(outcomes.whole.settings)
    codings = [Coding.of(reading, {**plan.estimand.columns, **extra}, plan.sample, frame) for plan in plans]
    known = next((source for source in plans[0].supplied.values() if source.known is not None), None)
    overall, counts = total(partial(count_block, codings, known), "Counting")
    censuses = [Census(item, plan.design.take(np.arange(0))) for item, plan in zip(counts, plans, strict=True)]
    sizes = sample_sizes(overall, censuses, len(outcomes.whole.sample))
    each = [_for_all_rows(*item, halves, sizes) for item in zip(outcomes.each, codings, censuses, strict=True)]
    problem = solve_problem(replace(outcomes, each=each))

    equations = [_equations(*item) for item in zip(problem.overall, codings, censuses, strict=True)]
    places = [(number, part) for number, census in enumerate(censuses) for part in sorted(census.counts.parts)]
    parts = dict(zip(places, problem.parts, strict=True))
    # Without a model, the scale of the weights cancels.
    if any(solver.models for part in problem.parts for solver in part.solvers):
        equations = _with_factors(equations, total)
    solved = _solve(equations, parts, total)
    light = {place: [(_for_workers(solution), weights) for solution, weights in item] for place, item in solved.items()}
    scores = total(partial(score_sums_of_block, equations, light), "Summing the errors")
    unseen = max(unseen_share(plan, sizes) for plan in plans)
    models = total(partial(model_sums_of_block, equations, light), "Checking the models") if unseen else {}
    finished = []
    for place, part in parts.items():
        solutions, errors = _finished(solved[place], scores[place], equations[place[0]], place[1])
        if unseen:
            errors = errors._replace(covariance=with_model_error(errors.covariance, models[place], unseen))
        finished.append(replace(part, solutions=solutions, streamed=errors))
    return Problem(problem.outcomes, finished, sizes)


def _for_all_rows(outcome: Outcome, coding: Coding, census: Census, halves: Array, sizes: SampleSizes) -> Outcome:
    """Cross-fit every model in the two halves, and let the warnings speak of all rows or say that they do not."""
    plan, template = outcome.plan, f"Seen{sizes.of_sample}: {{}}" if sizes.of_sample else "{}"
    seen = [as_notice(each, template) for each in plan.sample.warnings if each.code not in _RECOUNTED]
    warnings = [each for each in plan.warnings if each.code not in _RECOUNTED]
    plan = replace(
        plan,
        sample=replace(plan.sample, warnings=(*census.warnings(coding), *seen)),
        learned={name: replace(source, cross_fitted=True) for name, source in plan.learned.items()},
        folds=2 if active_models(plan) else 1,
        given_folds=halves[np.asarray(plan.sample.positions)],
        warnings=tuple(warnings),
    )
    return replace(outcome, plan=plan, borrowed=())


def _equations(overall: Part, coding: Coding, census: Census) -> Equations:
    plan = overall.outcome.plan
    predictor, rounding = Predictor.of(plan, overall.splits[0]), overall.solvers[0].moment.rounding
    return Equations(coding, census, predictor, plan.estimand, plan.settings, plan.supplied, rounding)


def _with_factors(equations: Sequence[Equations], total: Pass) -> list[Equations]:
    """Each arm's weights must add up to the population over all rows, or the model's errors would not cancel."""
    sums = total(partial(passes.weigh_block, equations), "Weighing")
    ratios = {place: tuple((item[:, 0] / item[:, 1]).tolist()) for place, item in sums.items()}
    return [
        replace(item, factors={part: each for (outcome, part), each in ratios.items() if outcome == number})
        for number, item in enumerate(equations)
    ]


def _solve(equations: Sequence[Equations], parts: Mapping[Place, Part], total: Pass) -> dict[Place, Solved]:
    """One pass outlines the CDFs, and another fetches their values around the quantiles."""
    levels = equations[0].settings.levels
    first, shares = _outlines(equations, parts)
    found = total(partial(passes.outline_block, equations, first), "Outlining")
    second = {
        key: first[key].around(first[key].solver(sums).curve(), levels, weights.effective_rows, shares[key])
        for key, (sums, weights) in found.items()
    }
    values = {}
    if any(each.exact.any() for each in second.values()):
        values = total(partial(passes.values_of_block, equations, second), "Finding the quantiles")
    solved, limits = dict[Place, Solved](), (-np.inf, np.inf)
    for place, part in parts.items():
        keys = [(place, number) for number in range(len(part.solvers))]
        solvers = [first[key].solver(found[key][0], second[key], values.get(key, ())) for key in keys]
        limits = possible_range(solvers) if part.is_overall else limits
        solved[place] = []
        for old, solver, key in zip(part.solutions, solvers, keys, strict=True):
            solver.levels = levels
            new, weights = solver.solve(old.name), found[key][1]
            new = replace(new, labels=old.labels, limits=limits, effective_rows=weights.effective_rows)
            solved[place].append((new, weights))
    return solved


def _outlines(
    equations: Sequence[Equations], parts: Mapping[Place, Part]
) -> tuple[dict[Key, Outline], dict[Key, float]]:
    """From the sample: each solution's outline, and the share of its arm's values that there is room to keep."""
    most = outline.MOST_VALUES / sum(len(part.solvers) for part in parts.values())
    outlines, shares = {}, {}
    for place, part in parts.items():
        counts = equations[place[0]].census.counts.parts[place[1]]
        for number, solver in enumerate(part.solvers):
            arm = int(np.asarray(part.design.assigned)[solver.own_weights[0][0]])
            outlines[place, number] = Outline.of(solver, counts.rows[arm], counts.lines[arm] <= most)
            shares[place, number] = most / counts.lines[arm]
    return outlines, shares


def _for_workers(solution: Solution) -> Solution:
    """The solution as workers get it. Scores need only its thresholds and its integrals."""
    return replace(solution, curve=Curve(np.empty(0), np.empty(0)))


def _finished(solved: Solved, scores: ScoreSums, own: Equations, part: int) -> tuple[list[Solution], StreamedErrors]:
    """The scores' sums also mend the integrals, which the coarse cells had left a little off."""
    widths = [len(solution.thresholds) + len(solution.integrals) + 1 for solution, _ in solved]
    sums, cells = scores.totals.sums.sum(axis=0), own.census.cells_of_all
    by_solution, turning = np.split(sums, np.cumsum(widths)[:-1]), centring(sums, widths)
    solutions = [
        replace(solution, integrals=solution.integrals + total[-4:-1] / total[-1])
        for (solution, _), total in zip(solved, by_solution, strict=True)
    ]
    missed = [shortfall / total[-1] ** 2 for shortfall, total in zip(scores.shortfalls, by_solution, strict=True)]
    covariance = with_residual_floor(centred(scores.totals.second_moments(cells), turning), missed)
    sketch = None
    if scores.sketch is not None:
        lone = passes.random_signs(0 if cells is None else len(cells.lone), stream(own.settings.seed, 8))
        sketch = scores.sketch.sketch(cells, lone) @ turning
    shares = {solution.name: weights.unit_squares / weights.total**2 for solution, weights in solved}
    return solutions, StreamedErrors(covariance, sketch, shares, own.census.unit_count(part))
