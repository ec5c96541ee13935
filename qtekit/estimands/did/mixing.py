"""Mixes the cells of a curve into one distribution. CDFs are mixed, and never quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtekit.estimands.did.cells import Cell
from qtekit.estimands.did.imputations import Imputation, Margins, Masses, Ranked
from qtekit.extend import Array, Moment

LEAST_CONTROLS = 5  # beyond an earlier treated outcome, for its rank to have an interval
SLIGHT = 0.25  # a share, times the root of the treated rows; it moves an effect by a small part of its standard error


@dataclass(frozen=True, eq=False)
class Mixture:
    """A cell counts by its cohort's weight in the earlier period, over the number of that cohort's `repeats` here."""

    cells: Sequence[Cell]
    repeats: Array
    outcome: Array
    copies: Array

    def shares(self, weights: Array) -> Array:
        if len(self.cells) == 1:
            return np.ones(1)
        sizes = np.array([weights.take(cell.treated_before).sum() for cell in self.cells]) / self.repeats
        return sizes / sizes.sum()

    def of(self, imputations: Sequence[Imputation]) -> Imputation:
        def mixed(weights: Array) -> Masses:
            parts = [(*impute(weights), share) for impute, share in zip(imputations, self.shares(weights), strict=True)]
            return np.concatenate([own for own, _, _ in parts]), np.concatenate(
                [own * share for _, own, share in parts]
            )

        return imputations[0] if len(imputations) == 1 else mixed

    def observed(self, weights: Array) -> Masses:
        """The treated group's later outcomes."""
        if len(self.cells) == 1:
            return self._alone.masses(weights)
        values, rows, cells = self._sorted
        own = weights.take(rows)
        return values, own * (self.shares(weights) / np.bincount(cells, own)).take(cells)

    def basis(self, group: str, weights: Array) -> Moment:
        """The later rows of the "treated" or the "control" group, weighted as they enter."""
        found = np.zeros(len(weights))
        for cell, share in zip(self.cells, self.shares(weights), strict=True):
            rows = getattr(cell, f"{group}_after")
            found[rows] += share / weights[rows].sum()
        return Moment((found, self.outcome))

    def ranges(self, margins: Sequence[Margins], weights: Array) -> tuple[tuple[float, float], tuple[float, float]]:
        """For changes-in-changes: the levels that have an interval, and those that have an estimate.

        Treated outcomes beyond the earlier controls land on their cell's outermost later control, and may belong
        anywhere further out. In a mixture that need not be at its end.
        """
        shares = self.shares(weights)
        thin, seen = (np.array([each.inside(weights, rows) for each in margins]) for rows in (LEAST_CONTROLS, 1))
        values, masses = self.of([each.highest for each in margins])(weights)
        slight = SLIGHT / np.sqrt(sum(self.copies[cell.treated_before].sum() for cell in self.cells))

        def unknown(sign: int, strays: Array) -> float:
            """The share of the mixture at this end that has no estimate."""
            ends = np.array([(sign * each.after.values).max() for each in margins])
            order = np.argsort(ends)
            too_many = ends[order][np.cumsum(strays[order]) > slight]
            beyond = masses[sign * values > too_many.min(initial=np.inf)].sum()
            return float(beyond + strays[ends <= too_many.min(initial=np.inf)].sum())

        low, high = unknown(-1, shares * seen[:, 0]), 1 - unknown(1, shares * (1 - seen[:, 1]))
        first, last = shares @ thin
        return (max(float(first), low), min(float(last), high)), (low, high)

    @cached_property
    def _alone(self) -> Ranked:
        return Ranked(self.outcome[self.cells[0].treated_after], self.cells[0].treated_after)

    @cached_property
    def _sorted(self) -> tuple[Array, Array, Array]:
        """The later treated outcomes in rising order, each with its row and its cell."""
        rows = np.concatenate([cell.treated_after for cell in self.cells])
        cells = np.repeat(np.arange(len(self.cells)), [len(cell.treated_after) for cell in self.cells])
        order = np.argsort(self.outcome[rows])
        return self.outcome[rows[order]], rows[order], cells[order]
