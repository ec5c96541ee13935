"""How a survey drew its rows: by sampling strata, or as replicate weights tell. Neither says who was treated."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, listed
from qtekit.base.notices import Notice
from qtekit.data.columns import as_numbers

MOST_TOTAL_RATIO = 1.5
_LEAST_MOVEMENT = 0.02  # as a share of the variance that independent rows would have
_METHODS: dict[str, Callable[[int], float]] = {
    "brr": lambda count: 1 / count,
    "jk1": lambda count: (count - 1) / count,
    "jk2": lambda count: 1.0,
    "successive_differences": lambda count: 4 / count,
}
_SCALES = (
    "For R columns, 'brr' (balanced repeated replication) is 1/R, 'jk1' (the jackknife without strata) is (R − 1)/R, "
    "'jk2' (the jackknife with one replicate for each pair) is 1, and 'successive_differences' is 4/R. With Fay's k, "
    "give the number 1/(R (1 − k)²). For a jackknife with one replicate for each of a stratum's n units, give "
    "(n − 1)/n for each column. The survey's manual says which."
)


def checked_scales(names: Any, scale: Any) -> Array:
    """One scale for each column of replicate weights."""
    if not isinstance(names, list | pd.Index) or len(names) < 2 or len(set(map(str, names))) < len(names):
        raise InputError(f"replicate_weights must be a list of two or more different columns; got {names!r}.")
    count = len(names)
    if method := _method(scale):
        return np.full(count, _METHODS[method](count))
    scales = list(scale) if isinstance(scale, Sequence | np.ndarray | pd.Series) else [scale] * count
    if len(scales) != count or not all(isinstance(each, Real) and 0 < float(each) < np.inf for each in scales):
        raise InputError(
            f"replicate_scale must be one positive number, or one for each of the {count} columns of "
            f"replicate_weights, or the name of a method; got {scale!r}. {_SCALES}"
        )
    return np.array(scales, float)


def _method(scale: Any) -> str | None:
    """The method that `scale` names. Manuals write these names in capitals."""
    return scale.lower() if isinstance(scale, str) and scale.lower() in _METHODS else None


def replicate_changes(columns: Sequence[pd.Series], scale: Any, weights: Array) -> Array:
    """For each row and replicate, the relative change of the row's weight, times the root of the scale."""
    scales = checked_scales([series.name for series in columns], scale)
    table = np.column_stack([as_numbers(series, "replicate_weights") for series in columns])
    ratios = table.sum(axis=0) / weights.sum()
    if not 1 / MOST_TOTAL_RATIO < (usual := float(np.median(ratios))) < MOST_TOTAL_RATIO:
        raise InputError(
            f"replicate_weights add up to about {usual:.3g} times the weights, so they are no full sets of weights. If "
            "they are factors, multiply each by the weights."
        )
    if np.allclose(table / ratios, weights[:, None]):
        raise InputError("replicate_weights are all the same as the weights, and so show no sampling error.")
    if _method(scale) == "brr" and np.all(table != 0):
        raise InputError(
            f"replicate_scale={scale!r} is for replicates that give half of the units the weight 0, and "
            "replicate_weights hold no 0, so the errors would be too small. If they follow Fay's method, give the "
            f"number 1/({len(scales)} (1 − k)²), with the k of the survey's manual."
        )
    return (table / weights[:, None] - 1) * np.sqrt(scales)


def replicate_df(changes: Array, weights: Sequence[Array]) -> float:
    """Satterthwaite's degrees of freedom of an effect, from the rows' weights in each of its potential outcomes.

    An arm or a group that lies in a few first-stage units has few, however many replicates there are.
    """
    products = np.zeros((changes.shape[1],) * 2)
    for weight in weights:
        shares, moves = weight[weight > 0] / weight.sum(), changes[weight > 0]
        moves = (moves - shares @ moves) * shares[:, None]
        if np.sum(moves**2) < _LEAST_MOVEMENT * (shares @ shares):
            raise InputError(
                "replicate_weights hardly move the rows of an arm or a group against each other, and so show no "
                "sampling error for it. It may lie in a single first-stage unit; each needs at least two."
            )
        products += moves.T @ moves
    return max(float(np.trace(products) ** 2 / np.sum(products**2)), 1)


def centred_in_strata(sums: Array, strata: Array, stratum_sums: Array) -> Array:
    """Rows S whose S'S is the variance of the units' total. A lone unit stays centred at the mean of all."""
    counts = np.bincount(strata)
    means = stratum_sums / np.where(counts > 1, counts, np.inf)[:, None]
    return (sums - means[strata]) * np.sqrt(counts / np.maximum(counts - 1, 1))[strata, None]


def lone_units(strata: Array, labels: Array) -> list[Notice]:
    """A warning about sampling strata with a single unit. `strata` has one entry for each unit."""
    lone = labels[np.bincount(strata) == 1]
    if len(lone) == len(labels):
        raise InputError("survey_strata: every stratum has a single unit, so none shows a variance. Merge strata.")
    message = (
        f"Lone units: {len(lone):,} of the {len(labels):,} sampling strata had a single unit ({listed(lone)}). "
        "Each is compared with the mean of all units, which is conservative."
    )
    return [Notice("lone_units", message)] if len(lone) else []
