"""Data that comes as a histogram: each row stands for a number of identical ones."""

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, RowError
from qtekit.base.notices import Notice
from qtekit.data import limits
from qtekit.data.columns import as_numbers

MOST_COUNT = 1e15
MOST_TOTAL = 1e18
_COUNT_NAME = re.compile(r"(?i)(^|[^a-z])(n|num|cnt|counts?|freq|frequency|fweight|events|rows|obs|nobs|len)([^a-z]|$)")


class TooManyCopies(limits.TooLarge):
    """A histogram fits in memory, but the rows that it stands for do not."""


def read_counts(series: pd.Series) -> Array:
    """The counts as whole numbers. A missing count is 1, so that the option `missing` decides on its row."""
    counts = np.nan_to_num(as_numbers(series, "counts"), nan=1.0)
    if (wrong := (counts < 0) | (counts % 1 != 0) | (counts > MOST_COUNT)).any():
        rule = f"counts: the column {series.name!r} must hold whole numbers from 0 to {MOST_COUNT:g}"
        fault = f"{rule}, but has {counts[wrong][0]:g}"
        raise RowError.at(
            series.index[wrong.argmax()], fault, "Give shares or sampling weights as weights.", " in row {}"
        )
    return counts.astype(np.int64)


def copies_in(columns: Mapping[Hashable, pd.Series], name: Hashable) -> Array:
    """The counts in the column `name`, or 1 for each row where that is None."""
    return np.broadcast_to(1, len(next(iter(columns.values())))) if name is None else read_counts(columns[name])


def counted_rows(columns: Mapping[Hashable, pd.Series], name: Hashable, singly: bool) -> dict[Hashable, pd.Series]:
    """The rows whose count in the column `name` is above 0: each once, or `singly` as often as that says."""
    counts = read_counts(columns[name])
    if not counts.any():
        raise InputError(f"counts: the column {name!r} is 0 in every row, so there is no data.")
    if counts.sum(dtype=float) > MOST_TOTAL:
        raise InputError(f"counts: the column {name!r} adds up to more than {MOST_TOTAL:g}. Check that it counts rows.")
    rows = each_copy(counts, name) if singly else np.flatnonzero(counts)
    return {column: series.iloc[rows] for column, series in columns.items()}


def each_copy(counts: Array, name: Hashable) -> Array:
    """Each row's number, as often as its count in the column `name` says."""
    if counts.sum() > limits.MOST_ROWS:
        raise TooManyCopies(
            f"counts: the column {name!r} adds up to {counts.sum():,} rows. This analysis needs them one by one, as "
            f"models of covariates do, and the limit in memory is {limits.MOST_ROWS:,}. Use a random sample: replace "
            "each count by a binomial draw from it."
        )
    return np.repeat(np.arange(len(counts)), counts)


def quantiles_of_copies(values: Array, copies: Array, levels: Array) -> Array:
    """What `np.quantile` gives where each value is repeated so many times.

    Args:
        values: Numbers in any order.
        copies: How often each occurs, such as `sample.design.counts`.
        levels: The levels of the quantiles.

    Returns:
        One quantile for each level.

    Examples:
        >>> from qtekit.extend import quantiles_of_copies
        >>> quantiles_of_copies(np.array([1.0, 5.0]), np.array([1, 3]), np.array([0.5]))
        array([5.])
    """
    if (copies == 1).all():  # as without a histogram; NumPy needs no sort
        return np.quantile(values, levels)
    order = np.argsort(values)
    reached = np.cumsum(copies[order])
    places = np.asarray(levels) * (reached[-1] - 1)
    ranks = (np.minimum(rounded(places).astype(np.int64), reached[-1] - 1) for rounded in (np.floor, np.ceil))
    low, high = (values[order[np.searchsorted(reached, rank, "right")]] for rank in ranks)
    return low + (high - low) * (places % 1)


def weights_like_counts(weights: pd.Series, outcome: Array | None, keys: Sequence[Array]) -> list[Notice]:
    """A warning if whole weights have the name of a count, or the rows have the shape of a histogram.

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
    message = (
        f"The weights {weights.name!r} look like counts. As weights they leave the sample at {len(values):,} "
        f"rows, not {values.sum():,.0f}, so intervals may be far too wide. If each row stands for that many, set "
        f"counts={weights.name!r} instead."
    )
    return [Notice("weights_like_counts", message)]
