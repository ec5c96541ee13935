"""The numbers of rows, clusters and strata that a fit used."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.categories import GROUPS
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import Plan


@dataclass(frozen=True)
class SampleSizes:
    """The counts of what was used. One that the design lacks is None, or empty.

    Attributes:
        arms: The rows of each arm.
        groups: The rows of each group.
        parts: The rows of each part of the problem.
        trimmed: The rows that trimming left out.
        sampled: Where the rows were streamed, the number in the sample that models and checks rest on.
        crossed: Under two-way clusters, those of the second way.
        given: Where they were streamed, their number before any was left out.
    """

    rows: int
    arms: Sequence[int]
    groups: Sequence[int]
    parts: Sequence[int]
    clusters: int | None = None
    pairs: int | None = None
    strata: int | None = None
    trimmed: int = 0
    sampled: int | None = None
    given: int | None = None
    crossed: int | None = None

    @property
    def of_sample(self) -> str:
        """What to add to a count that is of the sample of streamed rows."""
        return f" in a sample of {self.sampled:,} rows" if self.sampled is not None and self.sampled < self.rows else ""


def sample_sizes(plan: Plan, parts: Sequence[Part]) -> SampleSizes:
    design, overall = plan.design, [part.rows for part in parts if part.is_overall]
    used: Array | slice = slice(None)
    if all(len(rows) < len(design) for rows in overall):
        used = np.flatnonzero(np.bincount(np.concatenate(overall)))

    def counts(codes: Array | None) -> list[int]:
        if codes is None:
            return []
        copies = None if design.copies is None else design.copies[used]
        return np.bincount(codes[used].astype(np.intp, copy=False), copies).astype(int).tolist()

    def distinct(ids: Array | None) -> int | None:
        return None if ids is None else int(np.count_nonzero(np.bincount(ids[used])))

    rows = int(design.counts[used].sum())
    return SampleSizes(
        rows=rows,
        arms=counts(design.assigned),
        groups=counts(plan.sample.arrays.get(GROUPS)),
        parts=[part.design.row_count() for part in parts],
        clusters=distinct(design.clusters),
        pairs=distinct(design.pairs),
        strata=distinct(design.strata),
        crossed=distinct(design.crossed),
        trimmed=design.row_count() - rows,
    )
