"""Random assignment of rows to folds: for cross-fitting, and for a learner's own tuning."""

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.design.record import Design, fewest_in_an_arm


def deal_folds(
    groups: Array, count: int, rng: np.random.Generator, classes: Array | None = None, strata: Array | None = None
) -> Array:
    """Return a fold for each row. Groups, numbered from 0, stay whole. Classes and strata are dealt out evenly."""
    sizes = np.bincount(groups)
    keys = [rng.random(len(sizes))]
    if strata is not None:
        keys.append(np.bincount(groups, strata) / sizes)
    if classes is not None:  # a group is of one class, or between two
        means = np.bincount(groups, classes) / sizes
        keys.append(np.floor(means) + np.ceil(means))
    return (np.argsort(np.lexsort(keys)) % count)[groups]


def assign_folds(design: Design, folds: int, rng: np.random.Generator) -> Array:
    """Return each row's fold. Clusters and pairs stay whole, and arms and strata are dealt out evenly."""
    return deal_folds(design.blocks, folds, rng, design.assigned if design.pairs is None else None, design.strata)


def most_folds(design: Design) -> int:
    """The number of blocks in the smallest arm."""
    return fewest_in_an_arm(design, design.blocks)
