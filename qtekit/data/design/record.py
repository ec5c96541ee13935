"""How the data arose, and what that means for sampling error."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qtekit.base.checks import Array
from qtekit.data.design.strata import Cells


@dataclass(frozen=True, eq=False)
class Design:
    """How the data arose, as arrays with one entry for each row.

    Ids are numbered from 0, and what was not declared is None. A *unit* is a cluster, or a row where there are no
    clusters.

    Attributes:
        weights: Sampling weights with mean 1; all 1 unless `weighted`.
        weighted: Whether sampling weights were given.
        assigned: The 0/1 column that was assigned.
        clusters: The cluster ids.
        strata: The ids of the blocks within which treatment was randomised.
        pairs: The pair ids. With `matched_on`, numbered so that pairs 0 and 1, 2 and 3, ... are neighbours.
        matched_on: The standardised variables that the pairs were formed on, averaged within units.
        shares: The design's own probability of assignment.
        originals: In a resample, the row that each row is a copy of.
        shares_by_weight: Whether the estimate weights by the strata's treated shares of the weight, not of the units.
        treated_only: Whether strata count in the estimate by the size of their treated arm alone.
        shares_fixed: Whether the estimate is free of chance imbalance between the arms within strata.
        units: The unit of each row.

    Examples:
        >>> from qtekit.extend import Design
        >>> design, values = Design(np.ones(4), clusters=np.array([0, 0, 1, 1])), np.array([1.0, 1.0, 3.0, 3.0])
        >>> design.of_units(values).tolist()
        [1.0, 3.0]
        >>> np.round(design.mean(values), 2).tolist()
        [2.0, 0.71]
    """

    weights: Array
    weighted: bool = False
    assigned: Array | None = None
    clusters: Array | None = None
    strata: Array | None = None
    pairs: Array | None = None
    matched_on: Array | None = None
    shares: Array | None = None
    originals: Array | None = None
    shares_by_weight: bool = False
    treated_only: bool = False
    shares_fixed: bool = True

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Array) -> Design:
        """The design of a resample. Copies keep their ids, so they stay in one fold."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **{**arrays, "originals": rows})

    @cached_property
    def units(self) -> Array:
        return np.arange(len(self)) if self.clusters is None else self.clusters

    @cached_property
    def blocks(self) -> Array:
        """The groups of rows that no fold may split."""
        declared = [ids for ids in (self.pairs, self.clusters, self.originals) if ids is not None]
        return np.unique(declared[0], return_inverse=True)[1] if declared else self.units

    @cached_property
    def assigned_by_unit(self) -> bool:
        return self.assigned is not None and bool((self.of_units(self.assigned)[self.units] == self.assigned).all())

    @cached_property
    def cells(self) -> Array | None:
        """For each unit, 2 × its stratum + its arm; None unless fixed shares of whole units were assigned in strata."""
        if self.strata is None or not self.assigned_by_unit or not self.shares_fixed:
            return None
        return cells_of(self).ids

    @cached_property
    def lone_strata(self) -> Array:
        """For each stratum, whether one of its arms is a single unit, whose variance cannot be estimated."""
        return np.empty(0, bool) if self.cells is None else cells_of(self).lone

    def of_units(self, values: Array) -> Array:
        """One value for each unit, from values that are constant within units.

        Args:
            values: An array with one entry for each row.

        Returns:
            An array with one entry for each unit.
        """
        result = np.zeros((self.units.max() + 1, *values.shape[1:]), values.dtype)
        result[self.units] = values
        return result

    def mean(self, values: Array) -> tuple[float, float]:
        """The weighted mean of one value for each row.

        Args:
            values: An array of shape (rows,).

        Returns:
            The mean, and its standard error from the spread between units.
        """
        mean = np.average(values, weights=self.weights)
        scores = np.bincount(self.units, self.weights * (values - mean)) / self.weights.sum()
        return float(mean), float(np.linalg.norm(scores))

    @cached_property
    def cell_factors(self) -> Array:
        """For each stratum and arm, what its sum of squares counts for. A lone stratum is one cluster instead."""
        sizes = np.bincount(np.asarray(self.cells))
        # The term between strata already holds 1 / (the stratum's size) of the variance within.
        within = sizes / np.maximum(sizes - 1, 1) * np.repeat(1 - 1 / (sizes[0::2] + sizes[1::2]), 2)
        return np.where(np.repeat(self.lone_strata, 2), 0, within)

    def between_strata(self, cell_sums: Array) -> Array:
        """Rows S such that S'S is the variance that the chance sizes of the strata add."""
        sizes = np.bincount(np.asarray(self.cells) // 2)
        return (cell_sums[0::2] + cell_sums[1::2]) / np.where(self.lone_strata, 1, np.sqrt(sizes))[:, None]

    def components(self, scores: Array) -> Array:
        """Turn the scores of the clusters, or else the pairs, into rows S whose S'S is their sum's variance."""
        if self.pairs is not None:
            sums = scores if self.clusters is None else group_sums(self.of_units(self.pairs), scores)
            return _paired(sums, ordered=self.matched_on is not None)
        if self.cells is None:
            return scores
        cells, sums = cells_of(self), group_sums(self.cells, scores)
        return np.vstack([cells.influence(scores, sums), cells.lone_sums(sums)])


def assigned_units(design: Design) -> Array:
    """For each row, the number of what was assigned: its cluster, or else the row itself."""
    return design.units if design.assigned_by_unit else np.arange(len(design))


def cells_of(design: Design) -> Cells:
    """The cells of what was assigned. A design without strata is one stratum."""
    units = assigned_units(design)
    ids = np.zeros(units.max() + 1, int)
    ids[units] = np.asarray(design.assigned) + (0 if design.strata is None else 2 * design.strata)
    sizes = np.bincount(units, design.weights) if design.shares_by_weight else np.ones(len(ids))
    return Cells(ids, sizes, design.treated_only)


def group_sums(groups: Array, values: Array) -> Array:
    """Sum the rows of `values` that share a group number."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups))))) @ values


def _paired(sums: Array, ordered: bool) -> Array:
    """Jiang, Liu, Phillips and Zhang (4.5) and (4.6). A pair with no neighbour keeps its whole term."""
    even = len(sums) // 2 * 2 if ordered else 0
    neighbours = sums[0:even:2] - sums[1:even:2]
    return np.vstack([sums[:even] / np.sqrt(2), neighbours / np.sqrt(2), sums[even:]])
