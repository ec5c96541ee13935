"""From an estimand and the user's data to the plan of each outcome."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, cast

import numpy as np
import pandas as pd

from qtekit.base.errors import InputError, listed, suggestion
from qtekit.data.categories import GROUPS
from qtekit.data.columns import unit_column
from qtekit.data.design.declared import Declared
from qtekit.data.prepare import prepare, table_for
from qtekit.data.sample import Sample, rows_among
from qtekit.equations.contrast import names_in
from qtekit.equations.estimand import Estimand, curves_of, declarations, settled
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.outcomes import Outcomes, naming
from qtekit.fitting.plan import active_models
from qtekit.fitting.planning import make_plan
from qtekit.fitting.settings import Settings, extra_columns

MOST_DISTRIBUTIONS = 600  # the draws of each take about 3 MB
Reader = Callable[..., Sample]  # `prepare`, with the options of the call


def plan_outcomes(
    estimand: Estimand,
    data: Any,
    declared: Declared,
    words: Any,
    settings: Settings,
    recipe: Recipe,
    resolutions: Mapping[Any, float],
) -> Outcomes:
    """`resolutions` has the steps that single outcomes were rounded to."""
    read = partial(prepare, missing=settings.missing, words=words, if_lost=declarations(estimand).rules_for_lost)

    def planned(declared: Declared, reads_counts: bool) -> Outcomes:
        reader = partial(read, declared=declared, reads_counts=reads_counts)
        return _planned(estimand, data, reader, settings, recipe, resolutions)

    declared, reads_counts = _clustered_by_unit(declared, estimand), declarations(estimand).reads_counts
    outcomes = planned(declared, reads_counts)
    if (again := _clustered_by_unit(declared, outcomes.whole.estimand)) is not declared:
        declared, outcomes = again, planned(again, reads_counts)  # the data showed which column holds the units
    if outcomes.whole.design.copies is not None and any(active_models(each.plan) for each in outcomes.each):
        return planned(declared, False)  # a learner needs single rows, also where only the design feeds it
    return outcomes


def _clustered_by_unit(declared: Declared, estimand: Estimand) -> Declared:
    unit = unit_column(estimand.columns) if declared.cluster is None else None
    return declared if unit is None else replace(declared, cluster=unit, cluster_is_unit=True)


def _planned(
    estimand: Estimand, data: Any, read: Reader, settings: Settings, recipe: Recipe, resolutions: Mapping[Any, float]
) -> Outcomes:
    names, extra = listed_outcomes(estimand), extra_columns(settings)
    if strays := [name for name in resolutions if name not in names]:
        remedy = suggestion(strays[0], names) if names else "Give one number."
        raise InputError(f"resolution has a step for {strays[0]!r}, which is not in a list of outcomes. {remedy}")
    by_outcome = {name: replace(settings, resolution=resolutions.get(name, settings.resolution)) for name in names}
    if len(names) < 2:
        if names:
            estimand, settings = of_outcome(estimand, names[0]), by_outcome[names[0]]
        sample = read(data, {**estimand.columns, **extra})
        return Outcomes.one(make_plan(_checked(settled(estimand, sample), sample, 1), sample, settings, recipe))
    roles = [{**of_outcome(estimand, name).columns, **extra} for name in names]
    table = table_for(data, {**roles[0], **{f"outcome {k}": own["outcome"] for k, own in enumerate(roles)}})
    for name in names:
        table.check(name, "outcome")
    samples = {}
    for name, columns in zip(names, roles, strict=True):
        with naming({"outcome": str(name)}):
            samples[name] = read(table, columns, reserved=names)
    # The words for a duration say its unit, and every sample speaks of all outcomes.
    durations = {str(name): own.names.column(name) for name, own in samples.items() if "outcome" in own.units}
    samples = {name: _with_words(own, durations) for name, own in samples.items()}
    rows = reduce(np.union1d, (np.asarray(sample.positions) for sample in samples.values()))
    whole = next((sample for sample in samples.values() if np.isin(rows, np.asarray(sample.positions)).all()), None)
    if whole is None:
        others = {role: column for role, column in roles[0].items() if role != "outcome"}
        whole = _with_any_outcome(_with_words(read(table, others, reserved=names, within=rows), durations), samples)
    shared, plans = _checked(settled(of_outcome(estimand, names[0]), whole), whole, len(names)), {}
    for name, sample in samples.items():
        with naming({"outcome": str(name)}):
            _check_same_labels(sample, whole)
            is_own = declarations(estimand).settles_by_outcome
            own = settled(of_outcome(estimand, name), sample) if is_own else of_outcome(shared, name)
            plans[str(name)] = make_plan(own, sample, by_outcome[name], recipe)
    return Outcomes.several(make_plan(shared, whole, settings, recipe), plans)


def listed_outcomes(estimand: Estimand) -> Sequence[Hashable]:
    given = cast(Any, estimand).outcome if declarations(estimand).takes_several_outcomes else None
    if not isinstance(given, list | pd.Index):
        return ()
    if not len(given) or not all(isinstance(name, Hashable) for name in given):
        raise InputError(f"outcome must be the name of a column, or a list of such names; got {given!r}.")
    if twice := [name for name, count in Counter(map(str, given)).items() if count > 1]:
        raise InputError(f"outcome names {listed(twice)} more than once. Give each column once.")
    return list(given)


def of_outcome(estimand: Any, name: Hashable) -> Estimand:
    return replace(estimand, outcome=name)


def _with_words(sample: Sample, words: Mapping[str, str]) -> Sample:
    return replace(sample, names=replace(sample.names, given={**sample.names.given, **words}))


def _with_any_outcome(whole: Sample, samples: dict[Hashable, Sample]) -> Sample:
    """A plan needs an outcome for each row. No model of this one is fitted, and no moment is solved."""
    values = np.full(len(whole), np.nan)
    for sample in samples.values():
        values[rows_among(whole, sample)] = sample["outcome"]
    return replace(whole, arrays={**whole.arrays, "outcome": values})


def _check_same_labels(sample: Sample, whole: Sample) -> None:
    for role, labels in whole.labels.items():
        if role in whole.categories and len(sample.labels[role]) < len(labels):
            lost = [label for label in labels if label not in sample.labels[role]]
            raise InputError(f"{role}: no row with {listed(lost)} has this outcome. Fit it in a call of its own.")


def _checked(estimand: Estimand, sample: Sample, outcomes: int) -> Estimand:
    groups = 1 + len(sample.labels.get(GROUPS, ()))
    arms = len({name for _, contrast, _ in curves_of(estimand) for name in names_in(contrast)})
    if outcomes * groups > 1 and arms * outcomes * groups > MOST_DISTRIBUTIONS:
        remedy = "Merge groups" if arms * groups > MOST_DISTRIBUTIONS else "Share the outcomes among several calls"
        raise InputError(
            f"The outcomes ({outcomes}), groups ({groups}) and potential outcomes ({arms}) make "
            f"{arms * outcomes * groups:,} distributions, and the limit is {MOST_DISTRIBUTIONS}. {remedy}."
        )
    return estimand
