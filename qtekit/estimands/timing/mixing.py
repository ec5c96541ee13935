"""Mixes the cells of a curve into one distribution. CDFs are mixed, and never quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.moment import Moment
from qtekit.estimands.timing.cells import Cell
from qtekit.estimands.timing.imputations import Imputation, Masses, Ranked


@dataclass(frozen=True, eq=False)
class Mixture:
    """A cell counts by its cohort's weight in the earlier period, over the number of that cohort's `repeats` here."""

    cells: Sequence[Cell]
    repeats: Array
    outcome: Array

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
