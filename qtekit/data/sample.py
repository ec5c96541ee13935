"""The checked arrays that everything after the data layer works on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import listed
from qtekit.base.notices import Notice
from qtekit.data.categories import GROUPS
from qtekit.data.counts import each_copy
from qtekit.data.design.record import Design, design_of_part
from qtekit.data.encoding.covariates import Encoder
from qtekit.data.features import Features
from qtekit.data.names import Names

_NAMED_ROWS = 4


@dataclass(frozen=True, eq=False)
class Sample:
    """The columns of an estimand, by role: `sample["outcome"]` is an array.

    Attributes:
        arrays: The numeric, binary and categorical columns, by role.
        features: The covariates of each role, as a matrix with names.
        labels: For each binary or categorical role, the user's labels for 0, 1, ... as text.
        design: How the data arose: weights, clusters, strata and pairs.
        encoders: For each role of covariates, the way from new rows to its matrix.
        given_rows: The number of rows before any was left out.
        warnings: What was dropped or filled on the way.
        names: The words to show for the user's columns: `sample.names.column(name)`.
        positions: Where each row stands in the user's data, from 0.
        index: The index of all rows of the user's pandas frame, unless it just counts them.
        categories: For each categorical role, the values that 0, 1, ... stand for.
        units: For each role that holds times or durations, what its numbers count, such as "days".

    Examples:
        An estimand receives one. Here the role "y" holds the column `bwght`.

        >>> from qtekit.extend import Moment, Numeric
        >>> class Heavy:
        ...     columns, effects, debiased = {"y": Numeric("bwght")}, {"heavy": ("heavy",)}, True
        ...     def nuisances(self, sample): return {}
        ...     def moments(self, sample, fitted):
        ...         print("The heaviest is in", sample.name_rows(sample["y"].argmax(keepdims=True)))
        ...         return {"heavy": Moment((sample["y"] > 4000, sample["y"]))}
        >>> qk.estimate(Heavy(), qk.datasets.load("birthweight")).at(0.5).estimate
        The heaviest is in the row 1143
        4202.5
    """

    arrays: Mapping[str, Array]
    features: Mapping[str, Features]
    labels: Mapping[str, tuple[str, ...]]
    design: Design
    encoders: Mapping[str, Encoder]
    given_rows: int
    warnings: tuple[Notice, ...] = ()
    names: Names = field(default_factory=Names)
    positions: Array | None = None
    index: pd.Index | None = None
    categories: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.design)

    def __getitem__(self, role: str) -> Array:
        return self.arrays[role]

    def name_rows(self, rows: Array) -> str:
        """Say for a message where some rows stand in the user's data, counted from 1.

        Args:
            rows: Row numbers of the sample.

        Returns:
            Words such as "the rows 3, 7", with the index of a pandas frame that has one of its own.
        """
        places = np.unique(rows if self.positions is None else self.positions[rows])
        index = "" if self.index is None else f" (index {listed(self.index[places], _NAMED_ROWS)})"
        return f"the row{'s' if len(places) > 1 else ''} {listed(places + 1, _NAMED_ROWS)}{index}"

    def take(self, rows: Array) -> Sample:
        arrays = {role: values[rows] for role, values in self.arrays.items()}
        features = {role: block.take(rows) for role, block in self.features.items()}
        positions = None if self.positions is None else self.positions[rows]
        return replace(self, arrays=arrays, features=features, design=self.design.take(rows), positions=positions)


def part_of(sample: Sample, rows: Array) -> Sample:
    """Some of the rows, each once, as a sample of their own."""
    if len(rows) == len(sample):
        return sample
    return replace(sample.take(rows), design=design_of_part(sample.design, rows))


def reweighted(sample: Sample, multipliers: Array) -> Sample:
    return replace(sample, design=replace(sample.design, weights=sample.design.weights * multipliers))


def single_rows(sample: Sample) -> tuple[Sample, Array]:
    """A histogram's sample with a row for each copy, and the row that each is a copy of."""
    copies = np.asarray(sample.design.copies)
    rows = each_copy(copies, sample.names.columns["counts"])
    found = replace(sample, design=replace(sample.design, weights=sample.design.weights / copies, copies=None))
    found = found.take(rows)
    return replace(found, design=replace(found.design, originals=None)), rows


def rows_among(whole: Sample, some: Sample) -> Array:
    """The rows of `whole` that `some` has too. Both come from the same data."""
    return np.flatnonzero(np.isin(np.asarray(whole.positions), np.asarray(some.positions)))


def group_words(sample: Sample, code: int) -> str:
    """One group of `by` for a message, as in "the group region = north"."""
    return f"the group {sample.names.value(sample.names.columns[GROUPS], sample.labels[GROUPS][code])}"
