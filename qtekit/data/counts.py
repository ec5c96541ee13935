"""Data that comes as a histogram: each row stands for a number of identical ones."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, RowError
from qtekit.data.columns import as_numbers
from qtekit.data.limits import check_rows

MOST_COUNT = 1e15
_COUNT_NAME = re.compile(r"(?i)(^|[^a-z])(n|num|cnt|counts?|freq|frequency|fweight|events|rows|obs|nobs|len)([^a-z]|$)")


def read_counts(series: pd.Series) -> Array:
    """A gap counts as one row, which the rule for gaps then meets."""
    counts = np.nan_to_num(as_numbers(series, "counts"), nan=1.0)
    if (wrong := (counts < 0) | (counts % 1 != 0) | (counts > MOST_COUNT)).any():
        row = series.index[wrong.argmax()]
        raise RowError.at(
            row,
            f"counts: the column {series.name!r} must hold whole numbers from 0 to {MOST_COUNT:g}, but has "
            f"{counts[wrong][0]:g} in row {row + 1}. Give shares or sampling weights as weights.",
        )
    return counts.astype(np.int64)


def expanded(columns: Mapping[Hashable, pd.Series], name: Hashable) -> dict[Hashable, pd.Series]:
    """Each row as often as the column `name` says. The copies keep its number."""
    counts = read_counts(columns[name])
    if not counts.any():
        raise InputError(f"counts: the column {name!r} is 0 in every row, so there is no data.")
    check_rows(counts.sum(dtype=float), f"counts: the column {name!r} adds up to")
    rows = np.repeat(np.arange(len(counts)), counts)
    return {own: series.iloc[rows] for own, series in columns.items()}


def weights_like_counts(weights: pd.Series, outcome: Array | None, keys: Sequence[Array]) -> list[str]:
    """The doubt where whole weights have the name of a count, or the rows have the shape of a histogram.

    That is where outcomes recur, but never within the same `keys`, such as the arm and the cluster.
    """
    values = as_numbers(weights, "weights")
    if values.max() <= 1 or (values % 1).any():
        return []
    if not _COUNT_NAME.search(str(weights.name)):
        if outcome is None or len(pd.unique(outcome)) > 0.75 * len(outcome):
            return []
        if pd.DataFrame(np.column_stack([outcome, *keys])).duplicated().any():
            return []
    return [
        f"The weights {weights.name!r} look like counts. As weights they leave the sample at {len(values):,} rows, not "
        f"{values.sum():,.0f}, so intervals may be far too wide. If each row stands for that many, set "
        f"counts={weights.name!r} instead."
    ]
