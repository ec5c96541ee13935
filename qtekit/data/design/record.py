"""How the data arose, and what that means for sampling error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qtekit.base.checks import Array
from qtekit.data.design.crossing import intersections, is_constant_within
from qtekit.data.design.strata import Cells


@dataclass(frozen=True, eq=False)
class Design:
    """How the data arose, as arrays with one entry for each row.

    Ids are numbered from 0, and what was not declared is None. A *unit* is a cluster, or a row where there are no
    clusters.

    Attributes:
        weights: Sampling weights with mean 1; all 1 unless `weighted`. With `copies`, the sum over each row's copies.
        weighted: Whether sampling weights were given.
        assigned: The column that was assigned, with the arms as 0, 1, ...
        clusters: The cluster ids.
        strata: The ids of the blocks within which treatment was randomised.
        pairs: The pair ids. With `matched_on`, numbered so that pairs 0 and 1, 2 and 3, ... are neighbours.
        matched_on: The standardised variables that the pairs were formed on, averaged within units.
        shares: The design's own probability of assignment. With more than two arms it has a column for each.
        originals: In a resample, the row that each row is a copy of.
        shares_by_weight: Whether the estimate weights by the strata's treated shares of the weight, not of the units.
        treated_only: Whether strata count in the estimate by the size of one arm alone, the `target_arm`.
        shares_fixed: Whether the estimate is free of chance imbalance between the arms within strata.
        arm_count: The number of arms.
        target_arm: The arm that the effect is for, if `treated_only`.
        survey_strata: The ids of a survey's sampling strata. No cluster spans two.
        replicates: A column for each replicate weight: its relative change of the row's weight, times the root of its
            scale.
        replicate_roots: Those roots.
        copies: For a histogram, how many identical rows each row stands for. Without clusters, each copy is a unit.
            Only an estimand or a scheme that declares `reads_counts` meets them; any other gets the single rows.
        crossed: Under two-way clusters, the ids of the second way. `clusters` and `units` are then of the first: the
            one that was assigned, or else the one with fewer. Whatever bears on an error must read all `ways`.
        units: The unit of each row.

    Examples:
        >>> from qtekit.extend import Design
        >>> design, values = Design(np.ones(4), clusters=np.array([0, 0, 1, 1])), np.array([1.0, 1.0, 3.0, 3.0])
        >>> design.of_units(values).tolist()
        [1.0, 3.0]
        >>> np.round(design.mean(values), 2).tolist()
        [2.0, 0.71]
        >>> histogram = Design(np.array([3.0, 1.0]), copies=np.array([3, 1]))  # the outcomes 0, 0, 0 and 4
        >>> histogram.row_count(), round(histogram.standard_error(histogram.weights * np.array([-1, 3]) / 4), 2)
        (4, 0.87)
        >>> two_way = Design(np.ones(6), clusters=np.array([0, 0, 0, 1, 1, 1]), crossed=np.array([0, 1, 2, 0, 1, 2]))
        >>> [way.unit_count for way in two_way.ways], two_way.fewest_units()
        ([2, 3], 2)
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
    arm_count: int = 2
    target_arm: int = 1
    survey_strata: Array | None = None
    replicates: Array | None = None
    copies: Array | None = None
    replicate_roots: tuple[float, ...] = ()
    crossed: Array | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Array) -> Design:
        """The design of a resample. Copies keep their ids, so they stay in one fold."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **{**arrays, "originals": rows})

    @property
    def counts(self) -> Array:
        """How many rows each row stands for: its `copies`, or else 1."""
        return np.broadcast_to(1, len(self)) if self.copies is None else self.copies

    @property
    def effective_rows(self) -> float:
        """Kish's effective number of rows."""
        return float(self.weights.sum() ** 2 / square_sum(self.weights, self.copies))

    def row_count(self, member: Array | bool = True) -> int:
        """Count rows with all their copies.

        Args:
            member: For each row, whether to count it. By default all are counted.

        Returns:
            Their number.
        """
        return int(np.sum(self.counts, where=member))

    @cached_property
    def units(self) -> Array:
        return np.arange(len(self)) if self.clusters is None else self.clusters

    @cached_property
    def unit_count(self) -> int:
        """The number of clusters, or else of rows."""
        return len(self) if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def ways(self) -> tuple[Design, ...]:
        """A one-way design for each way of clustering. Unless there are two, it is just this design."""
        return (self,) if self.crossed is None else (one_way(self, self.clusters), one_way(self, self.crossed))

    def fewest_units(self, member: Array | slice = slice(None)) -> int:
        """Count the units that some rows lie in. Of two ways, the one with fewer counts.

        Args:
            member: Selects the rows. By default all are selected.

        Returns:
            Their number.
        """
        return min(int(np.count_nonzero(np.bincount(way.units[member]))) for way in self.ways)

    @cached_property
    def intersected(self) -> Design:
        """The one-way design whose units are the rows that share their cluster in every way."""
        if self.crossed is None:
            return self
        ids = intersections(self.units, self.crossed)
        are_rows = ids.max() + 1 == self.row_count()
        return one_way(self, None if are_rows else ids)

    @cached_property
    def blocks(self) -> Array:
        """The groups of rows that no fold may split."""
        declared = [ids for ids in (self.pairs, self.clusters, self.originals) if ids is not None]
        return np.unique(declared[0], return_inverse=True)[1] if declared else self.units

    @cached_property
    def assigned_by_unit(self) -> bool:
        if self.assigned is None or self.clusters is None:
            return self.assigned is not None
        return is_constant_within(self.assigned, self.units)

    @cached_property
    def cells(self) -> Array | None:
        """For each unit, the number of its stratum and arm; None unless strata had fixed shares of whole units."""
        if self.strata is None or not self.assigned_by_unit or not self.shares_fixed or self.crossed is not None:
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
        result = np.zeros((self.unit_count, *values.shape[1:]), values.dtype)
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
        return float(mean), self.standard_error(self.weights * (values - mean) / self.weights.sum())

    def standard_error(self, scores: Array) -> float:
        """The standard error of a sum, from the spread between units.

        Args:
            scores: Each row's part in the error of the sum, with its weight and for all its copies.

        Returns:
            The root of the sum of the units' squared scores. Under two-way clusters it is the root of
                max(V₁ + V₂ − V₁₂, V₁, V₂), from those sums for each way and for their intersections.
        """
        if self.crossed is not None:
            first, second, shared = (each.standard_error(scores) ** 2 for each in (*self.ways, self.intersected))
            return float(np.sqrt(max(first + second - shared, first, second)))
        return float(np.sqrt(square_sum(np.bincount(self.units, scores), unit_copies(self))))

    def components(self, scores: Array) -> Array:
        """Turn the scores of the clusters, or else the pairs, into rows S whose S'S is their sum's variance."""
        if self.pairs is not None:
            sums = scores if self.clusters is None else group_sums(self.of_units(self.pairs), scores)
            return _paired(sums, ordered=self.matched_on is not None)
        copies = 1 if (counts := unit_copies(self)) is None else counts[:, None]
        if self.cells is None:
            return scores / np.sqrt(copies)
        cells, sums = cells_of(self), group_sums(self.cells, scores)
        return np.vstack([cells.influence(scores / copies, sums) * np.sqrt(copies), cells.lone_sums(sums)])


def one_way(design: Design, clusters: Array | None) -> Design:
    """The design with these clusters alone. Strata take nothing off its variance, as they may cut across them."""
    return replace(design, clusters=clusters, crossed=None, shares_fixed=False)


def is_survey(design: Design) -> bool:
    return design.survey_strata is not None or design.replicates is not None


def unit_copies(design: Design) -> Array | None:
    """How many units each entry of `units` stands for, or None for one each. A cluster holds all copies of its rows."""
    return design.copies if design.clusters is None else None


def assigned_copies(design: Design) -> Array | None:
    """How many units each entry of `assigned_units` stands for, or None for one each."""
    return unit_copies(design) if design.assigned_by_unit else design.copies


def square_sum(values: Array, copies: Array | None) -> float:
    """The sum of squares over all copies, where each of the `values` is shared equally among so many."""
    return float(values @ (values if copies is None else values / copies))


def assigned_units(design: Design) -> Array:
    """For each row, the number of what was assigned: its cluster, or else the row itself."""
    return design.units if design.assigned_by_unit else np.arange(len(design))


def cells_of(design: Design) -> Cells:
    """The cells of what was assigned. A design without strata is one stratum."""
    units = assigned_units(design)
    ids = np.zeros(units.max() + 1, int)
    ids[units] = np.asarray(design.assigned) + (0 if design.strata is None else design.arm_count * design.strata)
    sizes, copies = np.ones(len(ids)), assigned_copies(design)
    if design.shares_by_weight:
        sizes = np.bincount(units, design.weights) / (1 if copies is None else copies)
    return Cells(ids, sizes, design.arm_count, design.target_arm if design.treated_only else None, copies=copies)


def design_of_part(design: Design, rows: Array) -> Design:
    """The design of some of the rows. They keep their shares, but their strata and pairs are no longer whole."""
    part = design.take(rows)
    clusters, crossed = (
        None if ids is None else np.unique(ids, return_inverse=True)[1] for ids in (part.clusters, part.crossed)
    )
    weights = part.weights / (part.weights.sum() / part.row_count())
    return Design(
        weights,
        part.weighted,
        part.assigned,
        clusters,
        shares=part.shares,
        arm_count=part.arm_count,
        copies=part.copies,
        crossed=crossed,
    )


def against_control(design: Design) -> Iterator[tuple[int, Array | slice, Design]]:
    """For each arm but the first: its number, its rows with those of the first, and their design of two arms."""
    if design.arm_count == 2:
        yield 1, slice(None), design
        return
    for arm in range(1, design.arm_count):
        rows = np.flatnonzero(np.isin(np.asarray(design.assigned), (0, arm)))
        pair = design_of_part(design, rows)
        assigned = np.sign(np.asarray(pair.assigned))
        strata = None if design.strata is None else design.strata[rows]
        shares = None if pair.shares is None else share_of_pair(pair.shares, arm)
        yield arm, rows, replace(pair, assigned=assigned, strata=strata, shares=shares, arm_count=2)


def fewest_in_an_arm(design: Design, ids: Array) -> int:
    """The least number of different `ids` that an arm has."""
    arms = [ids] if design.assigned is None else [ids[design.assigned == arm] for arm in range(design.arm_count)]
    return min(int(np.count_nonzero(np.bincount(arm_ids))) for arm_ids in arms)


def by_arm(probabilities: Array) -> Array:
    """Probabilities of assignment with a column for each arm, also where there are two."""
    return probabilities if probabilities.ndim == 2 else np.column_stack([1 - probabilities, probabilities])


def share_of_pair(probabilities: Array, arm: int) -> Array:
    """The probability of this arm, for a row that is in it or in the first."""
    return probabilities if probabilities.ndim == 1 else probabilities[:, arm] / probabilities[:, [0, arm]].sum(axis=1)


def group_sums(groups: Array, values: Array) -> Array:
    """Sum the rows of `values` that share a group number."""
    entries = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
    return sparse.csc_array(entries, shape=(groups.max() + 1, len(groups))) @ values


def _paired(sums: Array, ordered: bool) -> Array:
    """Jiang, Liu, Phillips and Zhang (4.5) and (4.6). A pair with no neighbour keeps its whole term."""
    even = len(sums) // 2 * 2 if ordered else 0
    neighbours = sums[0:even:2] - sums[1:even:2]
    return np.vstack([sums[:even] / np.sqrt(2), neighbours / np.sqrt(2), sums[even:]])
