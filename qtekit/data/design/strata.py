"""The arms within strata: their treated shares, and the sampling error of an estimate that weights by those."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from qtekit.base.checks import Array

MOST_RATIO_BIAS = 1.0  # in standard errors; the bound is seldom reached, as the biases of two arms tend to cancel
_SIGNIFICANCE = 0.001


class CellSizes(NamedTuple):
    """For each cell: its number of units, and the sums of their sizes and of the squares of those."""

    counts: Array
    totals: Array
    squares: Array

    @classmethod
    def of(cls, ids: Array, sizes: Array, cells: int = 0, copies: Array | None = None) -> CellSizes:
        units = np.ones(len(ids)) if copies is None else copies
        counts, totals, squares = (np.bincount(ids, units * sizes**power, cells) for power in range(3))
        return cls(np.round(counts).astype(int), totals, squares)


@dataclass(frozen=True, eq=False)
class Cells:
    """Units sorted into cells. A cell is one arm of one stratum, and no cell is empty.

    Attributes:
        ids: For each unit, its stratum × the number of `arms` + its arm.
        sizes: What each unit counts for in the treated share of its stratum: its total weight, or 1.
        target: The arm by whose size the strata count in the estimate, or None for all arms.
        whole: Where these units are one block of many, the sizes of the cells in all blocks.
        copies: How many identical units each entry stands for. All that is given by unit is that of one of them.
    """

    ids: Array
    sizes: Array
    arms: int = 2
    target: int | None = None
    whole: CellSizes | None = None
    copies: Array | None = None

    @cached_property
    def strata(self) -> Array:
        return self.ids // self.arms

    @property
    def counts(self) -> Array:
        return self._sizes.counts

    @property
    def totals(self) -> Array:
        return self._sizes.totals

    @cached_property
    def lone(self) -> Array:
        """For each stratum, whether one of its arms is a single unit, whose variance cannot be estimated."""
        return self.counts.reshape(-1, self.arms).min(axis=1) == 1

    @property
    def shares(self) -> Array:
        """The treated share of each stratum, or with more than two arms a column of shares for each."""
        shares = self.totals.reshape(-1, self.arms) / self._by_stratum(self.totals)[:, None]
        return shares[:, 1] if self.arms == 2 else shares

    def of_all_copies(self, values: Array) -> Array:
        """From values whose last axis runs over the units, to their sums over each unit's copies."""
        return values if self.copies is None else values * self.copies

    @cached_property
    def in_cell(self) -> Array:
        """Each unit's part of the size of its cell."""
        return self.sizes / self.totals[self.ids]

    @cached_property
    def in_stratum(self) -> Array:
        """Each unit's part of the size that its stratum has in the estimate."""
        return self.sizes * self._counting[self.ids] / self._by_stratum(self.totals * self._counting)[self.strata]

    @cached_property
    def inflation(self) -> Array:
        """A unit pulls its cell's mean towards itself, so its scores count for more. In a lone stratum it is 0."""
        others = np.maximum((self._sizes.squares / self.totals**2)[self.ids] - self.in_cell**2, 0)
        left = np.maximum((1 - self.in_cell) ** 2 + others, 1e-12)
        # The sum over a stratum already holds this part of the variance within it.
        squares, totals = (self._by_stratum(sums * self._counting) for sums in (self._sizes.squares, self.totals))
        return np.sqrt(np.maximum(1 - squares / totals**2, 0)[self.strata] / left) * ~self.lone[self.strata]

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """What each unit's influence has of the scores' sums: with a column for each cell, and then for each stratum.

        A unit moves the mean of its cell, and the size of its stratum.
        """
        values = np.column_stack([-self.inflation * self.in_cell, self.in_stratum * ~self.lone[self.strata]])
        columns = np.column_stack([self.ids, len(self.counts) + self.strata])
        entries = values.ravel(), columns.ravel(), 2 * np.arange(len(self.ids) + 1)
        return sparse.csr_array(entries, shape=(len(self.ids), len(self.counts) + len(self.lone)))

    def influence(self, scores: Array, cell_sums: Array) -> Array:
        """Each unit's influence on Σ (a stratum's size) × (its cells' weighted means). See also `lone_sums`."""
        return self.inflation[:, None] * scores + self.loadings @ np.vstack([cell_sums, self._by_stratum(cell_sums)])

    def lone_sums(self, cell_sums: Array) -> Array:
        """The influence of each lone stratum, which counts as one cluster."""
        return self._by_stratum(cell_sums)[self.lone]

    def should_count_by_size(self) -> bool:
        """Shares of the weight give all arms the same mix of strata, however the weights came about.

        In many small strata they bias the estimate. There the shares of the units take over, which are right as long
        as weights and cluster sizes do not depend on the arm.
        """
        return self.ratio_bias() <= MOST_RATIO_BIAS or self.sizes_depend_on_arm()

    def ratio_bias(self) -> float:
        """A bound on the bias of the cells' weighted means together, in standard errors.

        A ratio's bias is at most its standard error times the coefficient of variation of its denominator. Errors
        average out over cells and biases do not, so this grows with the number of small cells.
        """
        by_cell = _variation(*self._sizes)
        return float(
            np.sqrt(np.sum(np.where(self.counts > 1, by_cell, np.repeat(self._variation, self.arms)) / self.counts))
        )

    def sizes_depend_on_arm(self) -> bool:
        """Whether the arms differ in size by more than random assignment explains, in one direction or in both."""
        varies = self._variation > 1e-12
        if not varies.any():
            return False
        counts, whole = self.counts.reshape(-1, self.arms)[:, 1:], self._by_stratum(self.counts)[:, None]
        relative = self.totals.reshape(-1, self.arms)[:, 1:] * whole / self._by_stratum(self.totals)[:, None]
        excess, variances = (
            (relative - counts)[varies],
            (counts * (whole - counts) / whole * self._variation[:, None])[varies],
        )
        together, apart = excess.sum(axis=0) ** 2 / variances.sum(axis=0), np.sum(excess**2 / variances, axis=0)
        return bool(min(chdtrc(1, together.max()), chdtrc(len(excess), apart.max())) < _SIGNIFICANCE / (self.arms - 1))

    def _by_stratum(self, values: Array) -> Array:
        return over_arms(values, self.arms)

    @cached_property
    def _sizes(self) -> CellSizes:
        return self.whole or CellSizes.of(self.ids, self.sizes, copies=self.copies)

    @cached_property
    def _counting(self) -> Array:
        """For each cell, 1 if it counts in the size of its stratum."""
        arms = np.arange(len(self.counts)) % self.arms
        return np.ones(len(arms)) if self.target is None else 1.0 * (arms == self.target)

    @cached_property
    def _variation(self) -> Array:
        return _variation(*map(self._by_stratum, self._sizes))


def _variation(counts: Array, totals: Array, squares: Array) -> Array:
    """The squared coefficient of variation of the sizes."""
    return np.maximum(squares * (counts / totals) ** 2 - counts, 0) / np.maximum(counts - 1, 1)


def over_arms(values: Array, arms: int) -> Array:
    """From one value, or one row, for each cell to their sum in each stratum."""
    return values.reshape(-1, arms, *values.shape[1:]).sum(axis=1)
