"""Fits every model again on a resample, and solves every part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.design.record import Design
from qtekit.data.sample import Sample, part_of, reweighted
from qtekit.equations.draws import Replicates
from qtekit.equations.solution import Solution
from qtekit.fitting.cross_fitting import CrossFit, model_warnings
from qtekit.fitting.moments import form_moments
from qtekit.fitting.outcomes import Outcomes, naming
from qtekit.fitting.parts import average_quantiles, subsets
from qtekit.fitting.plan import Plan

Resample = Callable[[Design, np.random.Generator], tuple[Array | None, Array]]


@dataclass(frozen=True, eq=False)
class Refit:
    """One fit on a resample: its draws, or else why it failed."""

    replicates: list[Replicates] | None
    messages: tuple[str, ...]


def refit_once(
    outcomes: Outcomes, solutions: Sequence[Sequence[Solution]], resample: Resample, rng: np.random.Generator
) -> Refit:
    """`solutions` are those of each part. The rows are trimmed anew."""
    rows, weights = resample(outcomes.whole.design, rng)
    keeps_rows = rows is None
    found: list[Replicates] = []
    messages: list[str] = []
    by_part = iter(solutions)
    try:
        if keeps_rows:  # and the seed, so that the weights are all that changes
            fitted = outcomes.fit(np.arange(len(weights)), outcomes.whole.settings.seed, 1, False, weights)
        else:
            fitted = outcomes.fit(rows, int(rng.integers(2**63)), n_jobs=1, progress=False)
        for outcome, (sample, positions, splits) in zip(outcomes.each, fitted, strict=True):
            messages += model_warnings(splits)
            sample = sample if keeps_rows else reweighted(sample, weights[positions])
            for labels, own in subsets(outcome.plan, sample, splits):
                with naming({**outcome.labels, **labels}):
                    if not own.size:
                        raise InputError("No row was drawn.")
                    fits = splits if len(own) == len(sample) else [split.take(own) for split in splits]
                    found += _one_draw(outcome.plan, part_of(sample, own), fits, next(by_part))
    except InputError as error:
        return Refit(None, (str(error),))
    return Refit(found, tuple(dict.fromkeys(messages)))


def _one_draw(
    plan: Plan, sample: Sample, splits: Sequence[CrossFit], solutions: Sequence[Solution]
) -> list[Replicates]:
    solvers = form_moments(plan, sample, [split.predictions() for split in splits])[0]
    if absent := [solution.name for solution in solutions if solution.name not in solvers]:
        raise InputError(f"No row was drawn for {absent[0]!r}.")
    found = [solvers[solution.name].draw_of(solution) for solution in solutions]
    if plan.settings.average == "estimates":
        averages = average_quantiles(plan, sample, splits, solutions)
        return [draw._replace(quantiles=own[None]) for draw, own in zip(found, averages, strict=True)]
    return found
