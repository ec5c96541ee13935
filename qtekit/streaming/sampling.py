"""Draws the sample that stands in for all rows when the fit is planned and its models are learned.

It is a random share of the rows, and beside those a few *witnesses* of every arm, group, stratum and category, and the
extremes of every number. So no block holds a value that the plan has not met. Samples of pieces add up.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.seeds import stream
from qtekit.data.categories import MOST_GROUPS
from qtekit.data.design.sizes import LEAST_ROWS
from qtekit.data.encoding.covariates import Encoder
from qtekit.data.limits import MOST_CATEGORIES
from qtekit.data.missing import Columns
from qtekit.streaming.pieces import COPIES, HALF, stacked, taken
from qtekit.streaming.reading import Reading

SAMPLE_ROWS = 400_000
SAMPLE_CELLS = 40_000_000
MOST_VALUES = 10_000  # of the treatment, the groups or the strata
ROWS_OF_GROUP = 2000  # a small group is sampled more densely, which does not bias a model that is given the group
ROWS_OF_ARM = 20
_PROBED_ROWS = 10_000
_KEY, _DRAWN = ("qtekit", "key"), ("qtekit", "drawn")


@dataclass(frozen=True, eq=False)
class Drawn:
    """The rows that chance drew, and the witnesses: those with the lowest random keys among their like."""

    reading: Reading
    chance: list[Columns]
    witnesses: Columns

    @classmethod
    def of(cls, reading: Reading, columns: Columns, piece: int, rows: float) -> Drawn:
        """From one piece of data that has so many `rows` in all."""
        rng, index = stream(reading.seed, 5, piece), columns[HALF].index
        keys = rng.random(len(index))
        share = min(_size(len(reading.needed.names)) / max(rows, 1), 1)
        drawn = rng.binomial(columns[COPIES], share) if COPIES in columns else keys < share
        columns = {**columns, _KEY: pd.Series(keys, index), _DRAWN: pd.Series(drawn, index)}
        return cls(reading, [taken(columns, np.flatnonzero(drawn))], _witnesses(reading, columns))

    def __add__(self, other: Drawn) -> Drawn:
        both = _witnesses(self.reading, stacked([self.witnesses, other.witnesses]))
        return Drawn(self.reading, self.chance + other.chance, both)

    def frame(self) -> tuple[pd.DataFrame, Array]:
        """The sample in single rows, and the half that each is in."""
        needed = self.reading.needed
        names = [name for name in needed.names if name != self.reading.declared.counts or name in needed.optional]
        chance = stacked(self.chance)
        chance = taken(chance, np.flatnonzero(~chance[_KEY].isin(self.witnesses[_KEY])))
        columns, count = stacked([self.witnesses, chance]), len(self.witnesses[_KEY])
        copies = columns[_DRAWN].to_numpy(np.int64)
        kept = min(_size(_width(self.reading, columns)) / _size(len(needed.names)), 1)
        copies = stream(self.reading.seed, 6).binomial(copies, kept)
        least = np.minimum(columns[COPIES][:count], LEAST_ROWS) if COPIES in columns else 1
        copies[:count] = np.maximum(copies[:count], least)
        columns = taken(columns, np.repeat(np.arange(len(copies)), copies))
        frame = pd.concat([columns[name].reset_index(drop=True) for name in names], axis=1)
        return frame, columns[HALF].to_numpy(int)


def _size(columns: int) -> int:
    return min(SAMPLE_ROWS, SAMPLE_CELLS // max(columns, 1))


def _width(reading: Reading, columns: Columns) -> int:
    """The number of columns that the covariates expand to, as some of these rows show. Faults are for the plan."""
    some = taken(columns, slice(None, None, len(columns[HALF]) // _PROBED_ROWS + 1))
    width = 0
    for role, (terms, names) in reading.needed.blocks.items():
        with suppress(InputError):
            width += len(Encoder.fit(terms, {name: some[name] for name in names}, len(some[HALF]), role, [])[1].names)
    return width


def _witnesses(reading: Reading, columns: Columns) -> Columns:
    keys = columns[_KEY].to_numpy()
    chosen, usable = np.zeros(len(keys), bool), _usable_kinds(reading, columns)
    for kinds, count in _kinds(reading, columns) if len(keys) else ():
        chosen[_lowest(kinds * (usable.max() + 1) + usable, keys, count)] = True
    for name in (name for name in [*reading.numbers, *reading.needed.optional] if columns[name].dtype.kind in "iufmM"):
        rows = np.flatnonzero((usable == 0) & columns[name].notna().to_numpy())
        values = columns[name].to_numpy().take(rows)
        chosen[rows[[values.argmin(), values.argmax()] if rows.size else []]] = True
    return taken(columns, np.flatnonzero(chosen))


def _usable_kinds(reading: Reading, columns: Columns) -> Array:
    """Rows of one kind count for the same outcomes. Those of the kind 0 count for all."""
    absent = {name: columns[name].isna().to_numpy() for name in reading.needed.names if columns[name].hasnans}
    kinds, weightless = np.zeros(len(columns[HALF]), np.int64), ~reading.has_weight(columns)
    for outcome in reading.outcomes if absent or weightless.any() else ():
        lost = np.any([weightless, *(absent[name] for name in reading.required_for(outcome) if name in absent)], axis=0)
        kinds = pd.factorize(np.r_[0, 2 * kinds + lost])[0][1:]
    return kinds


def _kinds(reading: Reading, columns: Columns) -> Iterator[tuple[Array, int]]:
    """Ways to sort the rows, each with the number of witnesses that a kind gets. They are told apart by arm too."""
    arms = _few_codes(columns[reading.treatment.name], "treatment")
    groups = 0 * arms if reading.by is None else _few_codes(columns[reading.by], "by")
    width = arms.max() + 1
    yield groups * width + arms, ROWS_OF_ARM
    if reading.by is not None and COPIES not in columns and groups.max() <= MOST_GROUPS:
        yield groups, ROWS_OF_GROUP
    if reading.declared.strata is not None:
        yield _few_codes(columns[reading.declared.strata], "strata") * width + arms, LEAST_ROWS
    for series in (columns[name] for name in dict.fromkeys(reading.needed.optional)):
        is_continuous = (
            series.dtype.kind in "iufmM" and series.iloc[:: len(series) // 5000 + 1].nunique() > MOST_CATEGORIES
        )
        if not is_continuous and (codes := pd.factorize(series)[0] + 1).max() <= MOST_VALUES:
            yield codes * width + arms, 1
        elif series.hasnans:
            yield series.isna().to_numpy() * width + arms, 1


def _few_codes(series: pd.Series, argument: str) -> Array:
    codes, values = pd.factorize(series)
    if len(values) > MOST_VALUES:
        raise InputError(
            f"{argument}: the column {series.name!r} has more than {MOST_VALUES:,} values, too many for data that is "
            "streamed. Merge some, or check the column's name."
        )
    return codes + 1


def _lowest(kinds: Array, keys: Array, count: int) -> Array:
    """The rows that have one of the `count` lowest keys in their kind. The first step spares sorting the others."""
    kinds = kinds if kinds.max() < len(kinds) else pd.factorize(kinds)[0]
    rows = np.flatnonzero(keys * np.bincount(kinds).take(kinds) < count + 10 * np.sqrt(count) + 20)
    rows = rows[np.lexsort([keys[rows], kinds[rows]])]
    return rows[np.arange(len(rows)) - np.searchsorted(kinds[rows], kinds[rows]) < count]
