"""The assignments that a design could have given."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from qtekit.extend import Array, Design, InputError

_BATCH_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Assignments:
    """The observed assignment is among them. Each takes one bit for a unit, and they are unpacked in batches."""

    bits: Array
    units: int
    is_complete: bool

    def __len__(self) -> int:
        return len(self.bits)

    def batches(self) -> Iterator[Array]:
        for batch in np.array_split(self.bits, math.ceil(len(self) * self.units / _BATCH_CELLS)):
            yield np.unpackbits(batch, axis=1, count=self.units)


def blocks_of(design: Design, chances: Array | None) -> Array:
    """For each unit, the block in which its lot was drawn.

    Among units with the same known chance, every assignment that treats as many as were treated is equally likely.
    """
    declared = design.strata if design.pairs is None else design.pairs
    keys = np.zeros((len(design), 1)) if declared is None else declared[:, None]
    keys = keys if chances is None else np.column_stack([keys, chances])
    rows = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    blocks = design.of_units(rows)
    has_arm = [np.bincount(rows, design.assigned == arm) > 0 for arm in range(design.arm_count)]
    if not np.all(has_arm) or (blocks[design.units] != rows).any():
        raise InputError(
            "inference='randomisation' redraws the assignment among units with the same known propensity, so each "
            "cluster needs one value, and each value needs every arm, within any stratum or pair. That fails here. "
            "Leave inference out."
        )
    return blocks


def redrawn(observed: Array, blocks: Array, draws: int, rng: np.random.Generator) -> Assignments:
    """All assignments that treat as many in each block, or if there are more than `draws`, so many at random."""
    order = np.argsort(blocks, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(blocks))[:-1])
    possible = 1
    for own in members:
        possible = min(possible * math.comb(len(own), int(observed[own].sum())), draws + 1)
    if possible <= draws:
        choices = product(*(combinations(own, int(observed[own].sum())) for own in members))
        rows = [np.packbits(np.bincount(np.concatenate(each).astype(int), minlength=len(blocks))) for each in choices]
        return Assignments(np.array(rows), len(blocks), is_complete=True)
    batches, size = [np.packbits(observed)[None]], max(_BATCH_CELLS // len(blocks), 1)
    for start in range(1, draws, size):
        shuffled = np.argsort(blocks + rng.random((min(size, draws - start), len(blocks))), axis=1)
        batch = np.empty(shuffled.shape, np.uint8)
        batch[:, order] = observed[shuffled]
        batches.append(np.packbits(batch, axis=1))
    return Assignments(np.concatenate(batches), len(blocks), is_complete=False)
