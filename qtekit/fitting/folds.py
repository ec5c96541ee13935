"""Splits a sample for cross-fitting."""

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.design.record import Design, fewest_in_an_arm
from qtekit.learners.folds import deal_folds

DEFAULT_FOLDS = 5


def assign_folds(design: Design, folds: int, rng: np.random.Generator) -> Array:
    """Return each row's fold. Clusters and pairs stay whole, and arms and strata are dealt out evenly."""
    return deal_folds(design.blocks, folds, rng, design.assigned if design.pairs is None else None, design.strata)


def most_folds(design: Design) -> int:
    """The number of blocks in the smallest arm."""
    return fewest_in_an_arm(design, design.blocks)
