"""Takes a call on data that does not fit in memory to the passes that stream it, or says why it cannot."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import pandas as pd

from qtekit.api.planning import listed_outcomes, of_outcome
from qtekit.base.checks import Array
from qtekit.base.errors import InputError, RowError
from qtekit.base.formats import joined
from qtekit.data.columns import Categorical, Numeric
from qtekit.data.containers import DaskFrame
from qtekit.data.counts import TooManyCopies
from qtekit.data.design.declared import Declared
from qtekit.data.encoding.covariates import Encoder
from qtekit.data.encoding.spelling import Formula
from qtekit.data.frames import Table
from qtekit.data.limits import TooLarge
from qtekit.data.prepare import needed_columns
from qtekit.equations.estimand import Estimand, declarations
from qtekit.fitting.plan import Plan, assignment_names
from qtekit.fitting.settings import Settings, extra_columns
from qtekit.streaming import local, on_dask
from qtekit.streaming.pieces import Pass
from qtekit.streaming.reading import Reading

_WHY = "data is streamed, as it is a Dask frame or too large for memory, and so"
_IN_MEMORY = "pass a frame that fits in memory: data.compute() for a Dask frame, or else a random sample."
_ELSE = f"or {_IN_MEMORY}"


def check_call(estimand: Estimand, settings: Settings, declared: Declared, refusal: TooLarge) -> None:
    """Before any row is read."""
    if (obstacles := declarations(estimand).streaming_obstacles) is None:
        raise refusal
    # A fit without one of these would be biased or too sure of itself, so nobody is told to remove them.
    needed = {
        **{name: not remedy for name, remedy in obstacles.items()},
        "two cluster columns": declared.crossed is not None,
        "replicate_weights": declared.replicate_weights is not None,
    }
    if names := [name for name, is_given in needed.items() if is_given]:
        if isinstance(refusal, TooManyCopies):
            raise InputError(f"{joined(names)} cannot be used on so large a histogram. {refusal}")
        raise InputError(f"{_WHY} {joined(names)} cannot be used. Instead, {_IN_MEMORY}")
    if obstacles:
        name, remedy = next(iter(obstacles.items()))
        raise InputError(f"{_WHY} {name} cannot be used. {remedy}, {_ELSE}")
    given = {
        "pairs": declared.pairs is not None,
        "matched_on": declared.matched_on is not None,
        "survey_strata": declared.survey_strata is not None,
        "trim": settings.trim is not None,
        "folds": settings.folds not in (None, 2),
        "repeats": settings.repeats > 1,
        "average": settings.average == "estimates",
        "propensity beside strata": declared.strata is not None and settings.propensity is not None,
    }
    if names := [name for name, is_given in given.items() if is_given]:
        raise InputError(f"{_WHY} {joined(names)} cannot be used. Remove {'them' if names[1:] else 'it'}, {_ELSE}")


def check_plan(plan: Plan) -> None:
    """Once the sample has shown what the call amounts to."""
    if not plan.can_hold_nuisances_fixed:
        raise InputError(f"{_WHY} method='ipw' needs a known propensity. Use method='dr', {_ELSE}")
    is_own = [name in plan.supplied and plan.supplied[name].known is None for name in assignment_names(plan)]
    if plan.design.strata is not None and not all(is_own):
        raise InputError(f"{_WHY} nuisances cannot set the propensity beside strata. Remove it, {_ELSE}")
    if plan.settings.average == "estimates":
        raise InputError(f"{_WHY} this recipe cannot be used. Set average='nuisances', {_ELSE}")
    for role, encoder in plan.sample.encoders.items():
        if not _goes_by_row(plan, role, encoder):
            raise InputError(
                f"{_WHY} the formula of {role} cannot use a whole column, as x.mean() or x.rank() do. Use center(x), "
                "scale(x) or bs(x), or compute that column beforehand."
            )


def _goes_by_row(plan: Plan, role: str, encoder: Encoder) -> bool:
    """Whether a few rows alone get the features that they have in the sample."""
    if not isinstance(encoder.terms, Formula) or not encoder.columns:
        return True
    rows = slice(None, None, len(plan.sample) // 7 + 1)
    alone = encoder.features(encoder.alike({name: series.iloc[rows] for name, series in encoder.columns.items()}))
    return np.allclose(alone.values, plan.sample.features[role].values[rows], rtol=1e-6, atol=1e-9)


def reading_of(estimand: Estimand, data: Any, declared: Declared, settings: Settings) -> tuple[Table, Reading]:
    outcomes = list(listed_outcomes(estimand)) or [cast(Numeric, estimand.columns["outcome"]).name]
    roles = {**of_outcome(estimand, outcomes[0]).columns, **extra_columns(settings)}
    treatment = cast(Categorical, roles["treatment"])
    table = Table(data, [name for name in (*outcomes, treatment.name) if isinstance(name, str)], is_streamed=True)
    for name in outcomes:
        table.check(name, "outcome")
    needed = needed_columns(table, roles, declared, outcomes)
    needed = needed._replace(required=list(dict.fromkeys([*outcomes, *needed.required])))
    numbers: dict[Hashable, str] = {each.name: role for role, each in roles.items() if isinstance(each, Numeric)}
    numbers |= dict.fromkeys(outcomes, "outcome") | ({} if declared.weights is None else {declared.weights: "weights"})
    return table, Reading(needed, numbers, outcomes, treatment, settings.by, declared, settings.missing, settings.seed)


@contextmanager
def sample_and_pass(table: Table, reading: Reading, settings: Settings) -> Iterator[tuple[pd.DataFrame, Array, Pass]]:
    """The sample as a frame, the half of each of its rows, and a pass over all rows."""
    if isinstance(table.container, DaskFrame) and on_dask.has_client():
        copying = on_dask.copied(table.container.frame, reading)
    else:
        copying = local.copied(table, reading, settings.n_jobs, settings.progress)
    with copying as (drawn, total):
        frame, halves = (pd.DataFrame(), None) if drawn is None else drawn.frame()
        if halves is None or not len(frame):
            raise InputError("The data has no rows.")
        try:
            yield frame, halves, total
        except RowError as error:  # a row's number in the sample or in a block would mislead
            raise error.without_places() from None


def labels_of_sample(words: Mapping[str, str], frame: pd.DataFrame) -> dict[str, str]:
    """The labels may be for any column of the data, and the sample has only those that the fit reads."""
    starts, names = tuple(f"{name}[" for name in frame), {str(name): name for name in frame}
    return {names.get(key, key): text for key, text in words.items() if key in names or key.startswith(starts)}
