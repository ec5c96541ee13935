"""Splits a sample for cross-fitting."""

from __future__ import annotations

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.design.record import Design

DEFAULT_FOLDS = 5


def assign_folds(design: Design, folds: int, rng: np.random.Generator) -> Array:
    """Return each row's fold. Clusters and pairs stay whole, and arms and strata are dealt out evenly."""
    blocks = design.blocks
    sizes = np.bincount(blocks)
    keys = [rng.random(len(sizes))]
    if design.strata is not None:
        keys.append(np.bincount(blocks, design.strata) / sizes)
    if design.assigned is not None and design.pairs is None:
        keys.append(np.sign(np.bincount(blocks, design.assigned)) - np.sign(np.bincount(blocks, 1 - design.assigned)))
    return (np.argsort(np.lexsort(keys)) % folds)[blocks]


def most_folds(design: Design) -> int:
    """The number of blocks in the smaller arm."""
    arms = [design.blocks] if design.assigned is None else [design.blocks[design.assigned == arm] for arm in (0, 1)]
    return min(len(np.unique(blocks)) for blocks in arms)
