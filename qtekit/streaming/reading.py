"""Checks one piece of the data as it is read, and puts its rows into one of two halves for cross-fitting."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import RowError
from qtekit.base.seeds import stream
from qtekit.data.columns import Categorical, as_numbers, as_text, folded_label
from qtekit.data.counts import read_counts
from qtekit.data.design.declared import Declared, read_weights
from qtekit.data.encoding.kinds import typed
from qtekit.data.gaps import Columns
from qtekit.data.limits import MOST_CATEGORIES
from qtekit.data.prepare import Needed

# Columns of our own. No user's column has such a name.
HALF, COPIES, CLUSTER = ("qtekit", "half"), ("qtekit", "copies"), ("qtekit", "cluster")
BLOCK_ROWS = 1_000_000
BLOCK_CELLS = 20_000_000


@dataclass(frozen=True)
class Reading:
    """Which columns a fit reads, and as what.

    Attributes:
        needed: Those of the fit, with all its outcomes among the required ones.
        numbers: For each column that must hold numbers, the argument that names it.
    """

    needed: Needed
    numbers: Mapping[Hashable, str]
    outcomes: Sequence[Hashable]
    treatment: Categorical
    by: Hashable
    declared: Declared
    missing: str
    seed: int

    @property
    def block_rows(self) -> int:
        return max(min(BLOCK_ROWS, BLOCK_CELLS // len(self.needed.names)), 1)

    def whole_in(self, outcome: Hashable) -> list[Hashable]:
        """The columns in which a row must have no gap, if it is to count for this outcome."""
        names = self.needed.required if self.missing == "indicate" else self.needed.names
        return [name for name in names if name == outcome or name not in self.outcomes]

    def checked(self, columns: Columns, piece: int) -> Columns:
        """The columns with their numbers as floats, and with `HALF`, `CLUSTER` and `COPIES` where they apply."""
        columns = dict(columns)
        for name, argument in self.numbers.items():
            series = columns[name]
            values = read_weights(series) if argument == "weights" else as_numbers(series, argument)
            columns[name] = pd.Series(values, series.index, name=name, copy=False)
        for name in self.needed.optional:
            if columns[name].dtype.kind == "f" or (columns[name].dtype == object and _has_many(columns[name])):
                columns[name] = typed(columns[name], "covariates", [])
        if self.declared.counts is not None:
            counts = columns[self.declared.counts]
            columns[COPIES] = pd.Series(read_counts(counts), counts.index)
            columns = taken(columns, np.flatnonzero(columns[COPIES]))
        if self.missing != "drop":
            self._refuse_gaps(columns)
        return self._with_halves(columns, stream(self.seed, 4, piece))

    def compact(self, columns: Columns) -> Columns:
        """The same in a form that is small, and quick to read again."""
        cluster, found = self.declared.cluster, dict(columns)
        if cluster in self.needed.ids - {self.by, self.declared.strata}:  # `CLUSTER` has the ids, and this their gaps
            gaps = np.where(columns[cluster].isna(), np.float32("nan"), np.float32(0))
            found[cluster] = pd.Series(gaps, columns[cluster].index)
        return {name: _as_category(own) if own.dtype == object else own for name, own in found.items()}

    def weighs(self, columns: Columns) -> Array:
        """Whether each row's weight is other than 0."""
        name = self.declared.weights
        return np.ones(len(columns[self.treatment.name]), bool) if name is None else columns[name].to_numpy() != 0

    def _refuse_gaps(self, columns: Columns) -> None:
        for name in dict.fromkeys(name for outcome in self.outcomes for name in self.whole_in(outcome)):
            gaps = columns[name].isna().to_numpy()
            if gaps.any() and (gaps := gaps & self.weighs(columns) & self._may_be_kept(columns)).any():
                row = columns[name].index[gaps.argmax()]
                fills = ", or to 'indicate' to fill and flag gaps in covariates" * (name not in self.needed.required)
                raise RowError.at(
                    row,
                    f"Values are missing in {name!r}, as in row {row + 1}. Set missing to 'drop' to leave such rows "
                    f"out{fills}.",
                )

    def _may_be_kept(self, columns: Columns) -> Array | bool:
        arms = self.treatment
        if arms.kept is None:
            return True
        kept = {folded_label(as_text(value)) for value in [*arms.kept, arms.first]}
        codes, values = pd.factorize(columns[arms.name])
        return np.array([*(folded_label(as_text(value)) in kept for value in values), True])[codes]

    def _with_halves(self, columns: Columns, rng: np.random.Generator) -> Columns:
        """A cluster stays whole. The copies of a histogram's row are units of their own, so each goes its own way."""
        index = columns[self.treatment.name].index
        if self.declared.cluster is not None:
            ids = hashed_ids(columns[self.declared.cluster])
            columns, halves = {**columns, CLUSTER: pd.Series(ids, index)}, (ids >> np.uint64(63)).astype(np.int8)
        elif COPIES in columns:
            first = rng.binomial(columns[COPIES], 0.5)
            copies = np.r_[first, columns[COPIES] - first]
            rows = np.flatnonzero(copies)
            columns, halves = taken(columns, rows % max(len(index), 1)), (rows >= len(index)).astype(np.int8)
            index = columns[COPIES].index
            columns[COPIES] = pd.Series(copies[rows], index)
        else:
            halves = rng.integers(2, size=len(index), dtype=np.int8)
        return {**columns, HALF: pd.Series(halves, index)}


def hashed_ids(series: pd.Series) -> Array:
    """64 bits that look random, and that are the same for an id in any piece. Whole numbers never collide."""
    if series.dtype.kind in "iub":
        return pd.util.hash_array(series.to_numpy().astype(np.int64, copy=False))
    codes, ids = pd.factorize(series)
    values = np.asarray(ids)
    if values.dtype.kind == "f":
        is_whole = (values % 1 == 0) & (np.abs(values) < 2**63)
        values = np.where(is_whole, np.where(is_whole, values, 0).astype(np.int64), values.view(np.int64))
    elif values.dtype == object and pd.api.types.infer_dtype(values) in ("integer", "decimal"):
        is_short = np.array([value % 1 == 0 and -(2**63) <= value < 2**64 for value in values], bool)
        bits = np.array([int(value) % 2**64 for value in values[is_short]], np.uint64)
        values = pd.util.hash_array(values.astype(str).astype(object))
        values[is_short] = bits
    elif values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[ns]")
    return np.r_[pd.util.hash_array(values, categorize=False), np.uint64(0)][codes]


def taken(columns: Columns, rows: Array | slice) -> Columns:
    return {name: series.iloc[rows] for name, series in columns.items()}


def stacked(pieces: Sequence[Columns]) -> Columns:
    """The rows of all pieces, numbered anew."""
    return {name: _end_to_end([piece[name] for piece in pieces]).rename(name) for name in pieces[0]}


def _end_to_end(parts: Sequence[pd.Series]) -> pd.Series:
    are_categories = all(part.dtype == "category" for part in parts)
    if are_categories and len({str(part.cat.categories.dtype) for part in parts}) == 1:
        return pd.Series(pd.api.types.union_categoricals(parts, ignore_order=True))
    # A piece in which a column is all gaps says nothing about its type.
    if len({part.dtype for part in parts}) > 1:
        full = next((part for part in parts if part.notna().any()), parts[0])
        parts = [part if part.notna().any() else full[:0].reindex(range(len(part))) for part in parts]
    return pd.concat(parts, ignore_index=True)


def _has_many(series: pd.Series) -> bool:
    return series.nunique() > MOST_CATEGORIES


def _as_category(series: pd.Series) -> pd.Series:
    codes, values = pd.factorize(series)
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(values, dtype=object)), series.index, name=series.name)
