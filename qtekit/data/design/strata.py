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
        ids: For each unit, 2 × its stratum + its arm.
        sizes: What each unit counts for in the treated share of its stratum: its total weight, or 1.
        treated_only: Whether strata count in the estimate by the size of their treated arm, and not of both arms.
    """

    ids: Array
    sizes: Array
    treated_only: bool = False

    @cached_property
    def strata(self) -> Array:
        return self.ids // 2

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.ids)

    @cached_property
    def totals(self) -> Array:
        return np.bincount(self.ids, self.sizes)

    @cached_property
    def lone(self) -> Array:
        """For each stratum, whether one of its arms is a single unit, whose variance cannot be estimated."""
        return self.counts.reshape(-1, 2).min(axis=1) == 1

    @property
    def shares(self) -> Array:
        """The treated share of each stratum."""
        return self.totals[1::2] / _both_arms(self.totals)

    @property
    def even(self) -> bool:
        """Whether all the units of a stratum count alike."""
        return not self.treated_only and bool(np.allclose(self._relative_sizes, 1, rtol=1e-9))

    @cached_property
    def in_cell(self) -> Array:
        """Each unit's part of the size of its cell."""
        return self.sizes / self.totals[self.ids]

    @cached_property
    def in_stratum(self) -> Array:
        """Each unit's part of the size that its stratum has in the estimate."""
        sizes = self.sizes * (self.ids % 2) if self.treated_only else self.sizes
        return sizes / np.bincount(self.strata, sizes)[self.strata]

    def influence(self, scores: Array, cell_sums: Array, units: slice = slice(None)) -> Array:
        """Each unit's influence on Σ (a stratum's size) × (its cells' weighted means), from the scores of `units`.

        A unit moves the mean of its cell, and the size of its stratum. Units of lone strata get 0: see `lone_sums`.
        """
        ids = self.ids[units]
        own, other = cell_sums[ids], cell_sums[ids ^ 1]
        within = (scores - self.in_cell[units, None] * own) * self._inflation[units, None]
        return (within + self.in_stratum[units, None] * (own + other)) * ~self.lone[ids // 2, None]

    def lone_sums(self, cell_sums: Array) -> Array:
        """The influence of each lone stratum, which counts as one cluster."""
        return _both_arms(cell_sums)[self.lone]

    def ratio_bias(self) -> float:
        """A bound on the bias of the cells' weighted means together, in standard errors.

        A ratio's bias is at most its standard error times the coefficient of variation of its denominator. Errors
        average out over cells and biases do not, so this grows with the number of small cells.
        """
        squares = np.bincount(self.ids, (self.in_cell * self.counts[self.ids] - 1) ** 2)
        variation = np.where(self.counts > 1, squares / np.maximum(self.counts - 1, 1), np.repeat(self._variation, 2))
        return float(np.sqrt(np.sum(variation / self.counts)))

    def sizes_depend_on_arm(self) -> bool:
        """Whether the arms differ in size by more than random assignment explains, in one direction or in both."""
        varies = self._variation > 1e-12
        gaps = np.bincount(self.ids, self._relative_sizes - 1)[1::2][varies]
        variances = (self.counts[0::2] * self.counts[1::2] / _both_arms(self.counts) * self._variation)[varies]
        if not varies.any():
            return False
        together, apart = gaps.sum() ** 2 / variances.sum(), np.sum(gaps**2 / variances)
        return bool(min(chdtrc(1, together), chdtrc(len(gaps), apart)) < _CHANCE)

    @cached_property
    def _relative_sizes(self) -> Array:
        return self.sizes / (_both_arms(self.totals) / _both_arms(self.counts))[self.strata]

    @cached_property
    def _variation(self) -> Array:
        """The squared coefficient of variation of the sizes in each stratum."""
        return np.bincount(self.strata, (self._relative_sizes - 1) ** 2) / (_both_arms(self.counts) - 1)

    @cached_property
    def _inflation(self) -> Array:
        """A unit pulls its cell's mean towards itself. With equal sizes, the square of this is `cell_factors`."""
        others = np.maximum(np.bincount(self.ids, self.in_cell**2)[self.ids] - self.in_cell**2, 0)
        left = np.maximum((1 - self.in_cell) ** 2 + others, 1e-12)
        # The sum over a stratum already holds this part of the variance within it.
        counted = np.bincount(self.strata, self.in_stratum**2)[self.strata]
        return np.sqrt(np.maximum(1 - counted, 0) / left)


def _both_arms(values: Array) -> Array:
    """From one value for each cell to their sum in each stratum."""
    return values[0::2] + values[1::2]
