"""Turns a block's columns into the sample of one outcome, with the codes that the plan gave its own sample."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.data.categories import GROUPS
from qtekit.data.columns import Categorical, Column, Numeric, as_text
from qtekit.data.design.record import Design
from qtekit.data.missing import Columns
from qtekit.data.sample import Sample
from qtekit.streaming.pieces import CLUSTER, COPIES, members
from qtekit.streaming.reading import Reading

STRATA = "strata"


@dataclass(frozen=True, eq=False)
class Block:
    """The rows of a block that count for one outcome.

    Attributes:
        columns: Those of the whole block.
        rows: The positions of these rows in it.
        sample: These rows, without covariates. The weights are those of a single copy.
        copies: For a histogram, how many rows each stands for.
    """

    columns: Columns
    rows: Array
    sample: Sample
    copies: Array | None

    @cached_property
    def weights(self) -> Array:
        """Those of all copies together."""
        return self.sample.design.weights if self.copies is None else self.sample.design.weights * self.copies

    @cached_property
    def parts(self) -> dict[int, Array | slice]:
        """The rows of each part that has some here: all as the number 0, and then the groups from 1."""
        found: dict[int, Array | slice] = {0: slice(None)} if len(self.rows) else {}
        if GROUPS in self.sample.arrays:
            groups = members(self.sample[GROUPS], len(self.sample.labels[GROUPS]))
            found |= {code + 1: rows for code, rows in groups.items()}
        return found


@dataclass(frozen=True, eq=False)
class Coding:
    """`empty` is the plan's sample without its rows. `codes` has, by role, a column and the code of each value.

    Weights are divided by `weight_scale`, so that their squares neither overflow nor vanish.
    """

    reading: Reading
    outcome: Hashable
    empty: Sample
    numbers: Mapping[str, Hashable]
    codes: Mapping[str, tuple[Hashable, Mapping[str, int]]]
    weight_scale: float

    @classmethod
    def of(cls, reading: Reading, roles: Mapping[str, Column], sample: Sample, frame: pd.DataFrame) -> Coding:
        """`sample` was made from `frame`, with these roles."""
        coded = {role: (each.name, sample[role]) for role, each in roles.items() if isinstance(each, Categorical)}
        if sample.design.strata is not None:
            coded[STRATA] = reading.declared.strata, sample.design.strata
        codes = {
            role: (name, _code_book(frame[name].iloc[sample.positions], ids)) for role, (name, ids) in coded.items()
        }
        numbers = {role: column.name for role, column in roles.items() if isinstance(column, Numeric)}
        scale = 1.0 if reading.declared.weights is None else float(frame[reading.declared.weights].max())
        return cls(reading, numbers["outcome"], replace(sample.take(np.arange(0)), encoders={}), numbers, codes, scale)

    def block(self, columns: Columns) -> Block:
        codes = {role: self.coded(columns, role) for role in self.codes}
        usable = self.reading.has_weight(columns) & (codes["treatment"] >= 0)
        for name in self.reading.required_for(self.outcome):
            usable &= columns[name].notna().to_numpy()
        rows, weights = np.flatnonzero(usable), self.reading.declared.weights
        used = slice(None) if usable.all() else rows
        arrays = {role: columns[name].to_numpy()[used] for role, name in self.numbers.items()}
        arrays |= {role: values[used] for role, values in codes.items() if role != STRATA}
        design = Design(
            np.ones(len(rows)) if weights is None else columns[weights].to_numpy()[used] / self.weight_scale,
            weights is not None,
            arrays["treatment"],
            pd.factorize(columns[CLUSTER].to_numpy()[used])[0] if CLUSTER in columns else None,
            codes[STRATA][used] if STRATA in codes else None,
            arm_count=self.empty.design.arm_count,
        )
        sample = replace(self.empty, arrays=arrays, features={}, design=design, positions=None)
        return Block(columns, rows, sample, columns[COPIES].to_numpy(float)[used] if COPIES in columns else None)

    def coded(self, columns: Columns, role: str) -> Array:
        """The code of each row in a role: −1 for a missing value, and for a value that no used row has."""
        name, book = self.codes[role]
        positions, values = pd.factorize(columns[name])
        return np.array([*(book.get(_spelled(value), -1) for value in values), -1]).take(positions)


def _code_book(values: pd.Series, codes: Array) -> dict[str, int]:
    first = np.flatnonzero(~values.duplicated())
    return {_spelled(value): int(code) for value, code in zip(values.iloc[first], codes[first], strict=True)}


def _spelled(value: object) -> str:
    """A text that is the same for a value in any piece. Pieces differ in type where only some have missing values."""
    return as_text(float(value) if isinstance(value, bool | np.bool_ | np.floating) else value)
