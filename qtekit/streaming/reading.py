"""Checks one piece of the data as it is read, and puts its rows into one of two halves for cross-fitting."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import RowError
from qtekit.base.seeds import stream
from qtekit.data.columns import Categorical, as_text, folded_label
from qtekit.data.counts import read_counts
from qtekit.data.design.declared import Declared, read_weights
from qtekit.data.durations import as_amounts, as_timedeltas
from qtekit.data.encoding.kinds import days, typed
from qtekit.data.limits import MOST_CATEGORIES
from qtekit.data.missing import Columns
from qtekit.data.prepare import Needed
from qtekit.streaming.pieces import CLUSTER, COPIES, HALF, taken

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

    def required_for(self, outcome: Hashable) -> list[Hashable]:
        """The columns in which a row must have no missing value, if it is to count for this outcome."""
        names = self.needed.required if self.missing == "indicate" else self.needed.names
        return [name for name in names if name == outcome or name not in self.outcomes]

    def checked(self, columns: Columns, piece: int) -> Columns:
        """The columns with their numbers as floats or durations, and with `HALF`, `CLUSTER` and `COPIES`."""
        columns = dict(columns)
        for name, argument in self.numbers.items():
            series = columns[name] = as_timedeltas(columns[name])
            values = read_weights(series) if argument == "weights" else as_amounts(series, argument)
            if series.dtype.kind != "m":  # the sample shows by their type that these are days
                columns[name] = pd.Series(values, series.index, name=name, copy=False)
        for name in self.needed.optional:
            series = columns[name]
            if series.dtype.kind == "f" or (series.dtype == object and series.nunique() > MOST_CATEGORIES):
                columns[name] = typed(series, "covariates", [])
        if self.declared.counts is not None:
            counts = columns[self.declared.counts]
            columns[COPIES] = pd.Series(read_counts(counts), counts.index)
            columns = taken(columns, np.flatnonzero(columns[COPIES]))
        if self.missing != "drop":
            self._refuse_missing(columns)
        return self._with_halves(columns, stream(self.seed, 4, piece))

    def compact(self, columns: Columns) -> Columns:
        """The `checked` columns in a form that is small, and quick to read again."""
        cluster, found = self.declared.cluster, dict(columns)
        found |= {name: days(columns[name]) for name in self.numbers if columns[name].dtype.kind == "m"}
        if cluster in self.needed.ids - {self.by, self.declared.strata}:  # `CLUSTER` has the ids; keep only the NaNs
            missing = np.where(columns[cluster].isna(), np.float32("nan"), np.float32(0))
            found[cluster] = pd.Series(missing, columns[cluster].index)
        return {name: _as_category(series) if series.dtype == object else series for name, series in found.items()}

    def has_weight(self, columns: Columns) -> Array:
        """Whether each row's weight is other than 0."""
        name = self.declared.weights
        return np.ones(len(columns[self.treatment.name]), bool) if name is None else columns[name].to_numpy() != 0

    def _refuse_missing(self, columns: Columns) -> None:
        for name in dict.fromkeys(name for outcome in self.outcomes for name in self.required_for(outcome)):
            lost = columns[name].isna().to_numpy()
            if lost.any() and (lost := lost & self.has_weight(columns) & self._may_be_kept(columns)).any():
                row = columns[name].index[lost.argmax()]
                fills = "" if name in self.needed.required else ", or to 'indicate' to fill and flag gaps in covariates"
                advice = f"Set missing to 'drop' to leave such rows out{fills}."
                raise RowError.at(row, f"Values are missing in {name!r}", advice, ", as in row {}")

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
    return np.r_[_hashes(np.asarray(ids)), np.uint64(0)][codes]


def _hashes(ids: Array) -> Array:
    """A whole number is one id in whatever type it comes. Other ids count by their spelling."""
    if ids.dtype.kind in "mM":
        return pd.util.hash_array(ids.astype(f"{ids.dtype.kind}8[us]"))
    if ids.dtype.kind in "iub" or (ids.dtype.kind == "f" and ((np.floor(ids) == ids) & (np.abs(ids) < 2**63)).all()):
        return pd.util.hash_array(ids.astype(np.int64))
    if pd.api.types.infer_dtype(ids) == "string":
        return pd.util.hash_array(ids.astype(object), categorize=False)
    found = pd.util.hash_array(np.array([str(each) for each in ids], object), categorize=False)
    numbers = (int, np.integer, float, Decimal)
    is_short = np.array([isinstance(n, numbers) and -(2**63) <= n < 2**64 and n == int(n) for n in ids], bool)
    found[is_short] = pd.util.hash_array(np.array([int(each) % 2**64 for each in ids[is_short]], np.uint64))
    return found


def _as_category(series: pd.Series) -> pd.Series:
    codes, values = pd.factorize(series)
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(values, dtype=object)), series.index, name=series.name)
