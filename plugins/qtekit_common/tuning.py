"""Standardising, inner splits and penalties, for learners that tune themselves."""

import inspect
from typing import Any

import numpy as np

from qtekit.extend import Array, Context, InputError
from qtekit_common.rows import groups_of


def centre_and_scale(x: Array, weights: Array | None) -> tuple[Array, Array]:
    centre = np.average(x, axis=0, weights=weights)
    scale = np.sqrt(np.average((x - centre) ** 2, axis=0, weights=weights))
    return centre, np.where(scale > 0, scale, 1)


def inner_splits(classes: Array, context: Context, most: int) -> list[tuple[Array, Array]]:
    """Training and test rows for tuning. Clusters stay whole, and every training set holds every class."""
    groups = groups_of(len(classes), context)
    count = min(most, *(len(np.unique(groups[classes == value])) for value in np.unique(classes)))
    if count < 2:
        raise InputError("Tuning needs at least two rows or clusters of each class. Choose a learner with no tuning.")
    folds = context.folds(len(classes), count, classes)
    return [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(count)]


def strength(estimator: type, penalty: Any) -> dict[str, Any]:
    """A logit's penalty, or a list of them, under the name that this scikit-learn has for it: C until 1.9."""
    name = "alphas" if np.ndim(penalty) else "alpha"
    if name in inspect.signature(estimator).parameters:
        return {name: penalty}
    return {"Cs" if np.ndim(penalty) else "C": 1 / penalty}
