"""The statistic of one curve after a shift is taken off the first arm: as observed, and under every assignment."""

import math

import numpy as np

from qtekit.extend import Array, TwoArms
from qtekit_inference.randomisation.assignments import blocks_of, redrawn
from qtekit_inference.randomisation.statistic import Blocks, Rows, statistics

_DIGITS = 6  # of a shift, beyond those of the least gap between outcomes


class Experiment:
    """Only the units of the two arms are redrawn, so other arms may have any effect.

    Outcomes and shifts are whole numbers of a tiny step, so that a shift can bring tied values exactly together.

    Attributes:
        scale: The steps in one unit of the outcome.
        far: A shift that takes either arm past the other.
    """

    def __init__(self, curve: TwoArms, draws: int, rng: np.random.Generator) -> None:
        design, self.levels = curve.design, np.array(curve.levels, float)
        # Tied rows count in a random order, as their order in the data may follow the arms.
        rows = rng.permutation(curve.rows[np.isin(np.asarray(design.assigned)[curve.rows], curve.arms)])
        units, self._blocks = _redrawn_units(curve, rows)
        self._observed = (design.of_units(np.asarray(design.assigned))[units] == curve.arms[0]).astype(np.uint8)
        self.assignments = redrawn(self._observed, self._blocks.ids, draws, rng)
        # As in the estimate, a rounded outcome lies anywhere in its cell.
        values = curve.outcome[rows] + (curve.resolution or 0) * rng.uniform(-0.5, 0.5, len(rows))
        gaps = np.diff(np.unique(values))
        least = max(gaps.min() if gaps.size else 1, 1e-50 * np.abs(values).max(), 1e-300)  # so that nothing overflows
        self.scale = 10.0 ** (_DIGITS - math.floor(math.log10(least)))
        self._rows = Rows(
            np.round(values * self.scale), design.weights[rows], np.searchsorted(units, design.units[rows])
        )
        self._estimates = np.round(curve.estimates * self.scale)
        self.far = int(2 * max(np.ptp(self._rows.values), np.abs(self._estimates).max())) + 1

    def observed(self, shift: int) -> Array:
        """At each level. It is 0 where the estimate, which may adjust for covariates, is on the shift's other side."""
        found = statistics(self._shifted(shift), self._blocks, self._observed[None], self.levels)[0]
        return np.where(found * (self._estimates - float(shift)) > 0, found, 0.0)

    def redrawn(self, shift: int) -> Array:
        """For each assignment and level, if the shift is every unit's effect."""
        rows = self._shifted(shift)
        return np.vstack([statistics(rows, self._blocks, batch, self.levels) for batch in self.assignments.batches()])

    def _shifted(self, shift: int) -> Rows:
        values = self._rows.values - float(shift) * self._observed[self._rows.units]
        order = np.argsort(values, kind="stable")
        return Rows(values[order], self._rows.weights[order], self._rows.units[order])


def _redrawn_units(curve: TwoArms, rows: Array) -> tuple[Array, Blocks]:
    """A group's strata and pairs are whole only with the units of other groups, so those are redrawn too."""
    design, ids = curve.design, blocks_of(curve.design, curve.known_chances)
    arms, own = design.of_units(np.asarray(design.assigned)), np.unique(design.units[rows])
    units = np.flatnonzero(np.isin(arms, curve.arms) & np.isin(ids, ids[own])) if ids.any() else own
    by_weight = design.shares_by_weight or (
        design.weighted and design.pairs is None and curve.known_chances is not None
    )
    sizes = np.bincount(design.units, design.weights) if by_weight else np.ones(len(ids))
    totals = np.bincount(ids, sizes if curve.target is None else sizes * (arms == curve.target))
    kept, renumbered = np.unique(ids[units], return_inverse=True)
    target = int(curve.target == curve.arms[0]) if curve.target in curve.arms else -1
    return units, Blocks(renumbered, sizes[units], totals[kept], target)
