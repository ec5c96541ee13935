"""The arms within strata: their treated shares, and the sampling error of an estimate that weights by those."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from qtekit.base.checks import Array

MOST_RATIO_BIAS = 1.0  # in standard errors; the bound is seldom reached, as the biases of two arms tend to cancel
_CHANCE = 0.001


@dataclass(frozen=True, eq=False)
class Cells:
    """Units sorted into cells. A cell is one arm of one stratum, and no cell is empty.

    Attributes:
        ids: For each unit, its stratum × the number of `arms` + its arm.
        sizes: What each unit counts for in the treated share of its stratum: its total weight, or 1.
        target: The arm by whose size the strata count in the estimate, or None for all arms.
    """

    ids: Array
    sizes: Array
    arms: int = 2
    target: int | None = None

    @cached_property
    def strata(self) -> Array:
        return self.ids // self.arms

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.ids)

    @cached_property
    def totals(self) -> Array:
        return np.bincount(self.ids, self.sizes)

    @cached_property
    def lone(self) -> Array:
        """For each stratum, whether one of its arms is a single unit, whose variance cannot be estimated."""
        return self.counts.reshape(-1, self.arms).min(axis=1) == 1

    @property
    def shares(self) -> Array:
        """The treated share of each stratum, or with more than two arms a column of shares for each."""
        shares = self.totals.reshape(-1, self.arms) / self._by_stratum(self.totals)[:, None]
        return shares[:, 1] if self.arms == 2 else shares

    @property
    def even(self) -> bool:
        """Whether all the units of a stratum count alike."""
        return self.target is None and bool(np.allclose(self._relative_sizes, 1, rtol=1e-9))

    @cached_property
    def in_cell(self) -> Array:
        """Each unit's part of the size of its cell."""
        return self.sizes / self.totals[self.ids]

    @cached_property
    def in_stratum(self) -> Array:
        """Each unit's part of the size that its stratum has in the estimate."""
        sizes = self.sizes if self.target is None else self.sizes * (self.ids % self.arms == self.target)
        return sizes / np.bincount(self.strata, sizes)[self.strata]

    def influence(self, scores: Array, cell_sums: Array, units: slice = slice(None)) -> Array:
        """Each unit's influence on Σ (a stratum's size) × (its cells' weighted means), from the scores of `units`.

        A unit moves the mean of its cell, and the size of its stratum. Units of lone strata get 0: see `lone_sums`.
        """
        strata = self.strata[units]
        own, whole = cell_sums[self.ids[units]], self._by_stratum(cell_sums)[strata]
        within = (scores - self.in_cell[units, None] * own) * self._inflation[units, None]
        return (within + self.in_stratum[units, None] * whole) * ~self.lone[strata, None]

    def lone_sums(self, cell_sums: Array) -> Array:
        """The influence of each lone stratum, which counts as one cluster."""
        return self._by_stratum(cell_sums)[self.lone]

    def ratio_bias(self) -> float:
        """A bound on the bias of the cells' weighted means together, in standard errors.

        A ratio's bias is at most its standard error times the coefficient of variation of its denominator. Errors
        average out over cells and biases do not, so this grows with the number of small cells.
        """
        squares = np.bincount(self.ids, (self.in_cell * self.counts[self.ids] - 1) ** 2)
        variation = np.where(
            self.counts > 1, squares / np.maximum(self.counts - 1, 1), np.repeat(self._variation, self.arms)
        )
        return float(np.sqrt(np.sum(variation / self.counts)))

    def sizes_depend_on_arm(self) -> bool:
        """Whether the arms differ in size by more than random assignment explains, in one direction or in both."""
        varies = self._variation > 1e-12
        if not varies.any():
            return False
        counts, whole = self.counts.reshape(-1, self.arms)[:, 1:], self._by_stratum(self.counts)[:, None]
        gaps = np.bincount(self.ids, self._relative_sizes - 1).reshape(-1, self.arms)[varies, 1:]
        variances = (counts * (whole - counts) / whole * self._variation[:, None])[varies]
        together, apart = gaps.sum(axis=0) ** 2 / variances.sum(axis=0), np.sum(gaps**2 / variances, axis=0)
        return bool(min(chdtrc(1, together.max()), chdtrc(len(gaps), apart.max())) < _CHANCE / (self.arms - 1))

    def _by_stratum(self, values: Array) -> Array:
        return over_arms(values, self.arms)

    @cached_property
    def _relative_sizes(self) -> Array:
        return self.sizes / (self._by_stratum(self.totals) / self._by_stratum(self.counts))[self.strata]

    @cached_property
    def _variation(self) -> Array:
        """The squared coefficient of variation of the sizes in each stratum."""
        return np.bincount(self.strata, (self._relative_sizes - 1) ** 2) / (self._by_stratum(self.counts) - 1)

    @cached_property
    def _inflation(self) -> Array:
        """A unit pulls its cell's mean towards itself. With equal sizes, the square of this is `cell_factors`."""
        others = np.maximum(np.bincount(self.ids, self.in_cell**2)[self.ids] - self.in_cell**2, 0)
        left = np.maximum((1 - self.in_cell) ** 2 + others, 1e-12)
        # The sum over a stratum already holds this part of the variance within it.
        counted = np.bincount(self.strata, self.in_stratum**2)[self.strata]
        return np.sqrt(np.maximum(1 - counted, 0) / left)


def over_arms(values: Array, arms: int) -> Array:
    """From one value, or one row, for each cell to their sum in each stratum."""
    return values.reshape(-1, arms, *values.shape[1:]).sum(axis=1)
