"""The first pass counts rows, clusters and the cells of strata, and what is left out."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, counted
from qtekit.base.notices import Notice
from qtekit.data.categories import GROUPS, other_arms_warning
from qtekit.data.design.crossing import mixed_groups
from qtekit.data.design.record import Design
from qtekit.data.design.strata import MOST_RATIO_BIAS, Cells, CellSizes
from qtekit.data.missing import Columns, dropped_rows_warning, zero_weights_warning
from qtekit.equations.methods import arms_of
from qtekit.fitting.checks.assignment import SMALL_STRATA
from qtekit.fitting.checks.sample_ratio import ArmCounts, arm_counts, mismatch
from qtekit.fitting.sample_sizes import SampleSizes
from qtekit.fitting.sources import Supplied
from qtekit.fitting.variance.covariance import UnitCount
from qtekit.streaming.coding import STRATA, Block, Coding
from qtekit.streaming.pieces import CLUSTER, COPIES


class PartCounts(NamedTuple):
    """`rows` and `lines` are by arm; a line of a histogram stands for many rows. `mixed` clusters span arms."""

    rows: Array
    lines: Array
    clusters: int
    mixed: int


class Counts(NamedTuple):
    """Of one outcome. The cells of strata are counted `by_row` and `by_cluster`, as either may have been assigned.

    `spanning` clusters lie in several strata, and `missing` counts the missing values by column.
    """

    parts: dict[int, PartCounts]
    by_row: CellSizes | None
    by_cluster: CellSizes | None
    ratio: ArmCounts | None
    spanning: int
    given: float
    weightless: float
    other_arms: dict[Hashable, float]
    missing: dict[Hashable, float]


class Overall(NamedTuple):
    """Of the rows that count for any outcome: their number in each arm and group, and their clusters."""

    rows: dict[str, Array]
    clusters: int


def count_block(
    codings: Sequence[Coding], known: Supplied | None, columns: Columns, index: int
) -> tuple[Overall, tuple[Counts, ...]]:
    blocks = [coding.block(columns) for coding in codings]
    copies = columns[COPIES].to_numpy(float) if COPIES in columns else np.ones(len(columns[codings[0].outcome]))
    used, rows = np.zeros(len(copies), bool), dict[str, Array]()
    for coding, block in zip(codings, blocks, strict=True):
        new = ~used[block.rows]
        used[block.rows] = True
        for role in (role for role in coding.codes if role != STRATA):
            sizes = np.bincount(block.sample[role], copies[block.rows] * new, len(block.sample.labels[role]))
            rows[role] = rows.get(role, 0) + sizes
    is_shared = len(blocks) > 1 and CLUSTER in columns
    counts = tuple(_counts(*pair, known, copies) for pair in zip(codings, blocks, strict=True))
    clusters = columns[CLUSTER][used].nunique() if is_shared else counts[0].parts[0].clusters if used.any() else 0
    return Overall(rows, clusters), counts


@dataclass(frozen=True, eq=False)
class Census:
    """What the counts of all blocks say about one outcome. `design` is that of its plan."""

    counts: Counts
    design: Design

    @property
    def clusters_were_assigned(self) -> bool:
        return self.design.clusters is not None and not self.counts.parts[0].mixed

    def unit_count(self, part: int) -> UnitCount:
        counts, are_clusters = self.counts.parts[part], self.design.clusters is not None
        strata = 1 if part or self._whole is None else len(self._whole.lone)
        units = counts.clusters if are_clusters else int(counts.rows.sum())
        return UnitCount(units, strata, are_clusters, not counts.mixed)

    def shares(self, block: Block) -> Array | None:
        """Each row's probability of assignment in its stratum."""
        return None if self._whole is None else self._whole.shares[np.asarray(block.sample.design.strata)]

    def cells(self, block: Block) -> Cells | None:
        """Those of the block's units, where the variance rests on them."""
        if (whole := self.cells_of_all) is None:
            return None
        ids, sizes = _cells(block, self.clusters_were_assigned)
        return replace(whole, ids=ids, sizes=sizes if self._counts_by_size else np.ones(len(ids)))

    @property
    def cells_of_all(self) -> Cells | None:
        return None if self.counts.parts[0].mixed else self._whole

    def warnings(self, coding: Coding) -> list[Notice]:
        """Those that the sample cannot give. It refuses clusters that do not fit the strata."""
        counts = self.counts
        found = list[Notice]()
        if counts.spanning and self.clusters_were_assigned:
            raise InputError(
                f"cluster: each cluster must lie within one of the strata, but {counted(counts.spanning, 'cluster')} "
                "span several. If ids are reused, make them unique."
            )
        if others := round(sum(counts.other_arms.values())):
            found.append(other_arms_warning(others, coding.reading.treatment.name, sorted(counts.other_arms, key=str)))
        if counts.weightless:
            found.append(zero_weights_warning(round(counts.weightless), coding.reading.declared.weights))
        if missing := {name: round(count) for name, count in counts.missing.items() if count}:
            lost = counts.given - others - counts.weightless - counts.parts[0].rows.sum()
            found.append(dropped_rows_warning(round(lost), round(counts.given - others), missing))
        if counts.ratio is not None:
            found += mismatch(counts.ratio, arms_of(coding.empty))
        if self._whole is not None and self._counts_by_size and self._whole.ratio_bias() > MOST_RATIO_BIAS:
            found.append(SMALL_STRATA)
        return found

    @cached_property
    def _by_size(self) -> Cells | None:
        """The cells of all blocks, without their units."""
        sizes = self.counts.by_cluster if self.clusters_were_assigned else self.counts.by_row
        target = self.design.target_arm if self.design.treated_only else None
        return None if sizes is None else Cells(np.empty(0, int), np.empty(0), self.design.arm_count, target, sizes)

    @cached_property
    def _counts_by_size(self) -> bool:
        return self._by_size is not None and self._by_size.should_count_by_size()

    @cached_property
    def _whole(self) -> Cells | None:
        if (cells := self._by_size) is None or self._counts_by_size:
            return cells
        return replace(cells, whole=CellSizes(cells.counts, 1.0 * cells.counts, 1.0 * cells.counts))


def sample_sizes(overall: Overall, censuses: Sequence[Census], sampled: int) -> SampleSizes:
    arms, groups = (np.round(overall.rows.get(role, [])).astype(int).tolist() for role in ("treatment", GROUPS))
    parts = [round(counts.rows.sum()) for census in censuses for _, counts in sorted(census.counts.parts.items())]
    strata = [census.unit_count(0).strata for census in censuses if census.design.strata is not None]
    clusters = None if censuses[0].design.clusters is None else overall.clusters
    sizes = SampleSizes(sum(arms), arms, groups, parts, clusters, strata=max(strata, default=None))
    return replace(sizes, sampled=sampled, given=round(censuses[0].counts.given))


def _counts(coding: Coding, block: Block, known: Supplied | None, copies: Array) -> Counts:
    design, has_rows = block.sample.design, bool(len(block.rows))
    parts = {part: _part_counts(design, rows, copies[block.rows]) for part, rows in block.parts.items()}
    by_row = by_cluster = ratio = None
    spanning = 0
    if has_rows and design.strata is not None:
        cells = design.arm_count * (max(coding.codes[STRATA][1].values()) + 1)
        by_row = CellSizes.of(*_cells(block, by_cluster=False), cells, block.copies)
        if design.clusters is not None:
            by_cluster = CellSizes.of(*_cells(block, by_cluster=True), cells)
            spanning = mixed_groups(design.clusters, design.strata).size
    if has_rows and known is not None and not design.weighted:
        ratio = arm_counts(design, known.values(block.sample), block.copies)
    return Counts(parts, by_row, by_cluster, ratio, spanning, copies.sum(), *_left_out(coding, block, copies))


def _left_out(
    coding: Coding, block: Block, copies: Array
) -> tuple[float, dict[Hashable, float], dict[Hashable, float]]:
    """The rows without weight, those of other arms by arm, and the missing values by column."""
    if len(block.rows) == len(copies):
        return 0.0, {}, {}
    columns, reading = block.columns, coding.reading
    arms, has_weight = columns[reading.treatment.name], reading.has_weight(columns)
    other = (coding.coded(columns, "treatment") < 0) & arms.notna().to_numpy() & (reading.treatment.kept is not None)
    by_arm = pd.Series(copies[other]).groupby(arms[other].to_numpy()).sum().to_dict()
    counting = has_weight & ~other
    missing = {n: copies @ (columns[n].isna().to_numpy() & counting) for n in reading.required_for(coding.outcome)}
    return copies @ (~has_weight & ~other), by_arm, missing


def _part_counts(design: Design, rows: Array | slice, copies: Array) -> PartCounts:
    arms = np.asarray(design.assigned)[rows]
    sizes = np.bincount(arms, copies[rows], design.arm_count), np.bincount(arms, minlength=design.arm_count)
    if design.clusters is None:
        return PartCounts(*sizes, 0, 0)
    clusters = design.clusters[rows]
    return PartCounts(*sizes, int(np.count_nonzero(np.bincount(clusters))), mixed_groups(clusters, arms).size)


def _cells(block: Block, by_cluster: bool) -> tuple[Array, Array]:
    """The cell and the total weight of each cluster, or of a single copy of each row."""
    design = block.sample.design
    ids = design.arm_count * np.asarray(design.strata) + np.asarray(design.assigned)
    return (design.of_units(ids), np.bincount(design.units, block.weights)) if by_cluster else (ids, design.weights)
