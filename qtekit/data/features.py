"""A named numeric matrix, and the search for columns of it that add nothing."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtekit.base.checks import Array

_LEAST_UNEXPLAINED = 1e-10
_PROBED_ROWS = 20_000  # where no column is redundant in so many rows, none is in all


@dataclass(frozen=True, eq=False)
class Features:
    values: Array
    names: tuple[str, ...]

    @classmethod
    def of(cls, columns: Sequence[tuple[str, Array]], rows: int) -> Features:
        values = np.empty((rows, len(columns)))
        for index, (_, column) in enumerate(columns):
            values[:, index] = column
        return cls(values, tuple(name for name, _ in columns))

    @classmethod
    def join(cls, parts: Sequence[Features], rows: int) -> Features:
        if len(parts) == 1:
            return parts[0]
        values = np.hstack([np.empty((rows, 0)), *(part.values for part in parts)])
        names = tuple(name for part in parts for name in part.names)
        # A column that two roles share counts once.
        first = [names.index(name) for name in names]
        return cls(values, names).keep(
            np.array([k == j or not np.array_equal(values[:, k], values[:, j]) for k, j in enumerate(first)], bool)
        )

    @property
    def terms(self) -> tuple[str, ...]:
        """Each column's name without its categories, so that the columns of one variable have the same."""
        return tuple(re.sub(r"\bC\(([^(),]+)[^()]*\)", r"\1", without_categories(name)) for name in self.names)

    def take(self, rows: Array | slice) -> Features:
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
            return Features(self.values.take(rows, axis=0), self.names)  # far quicker than indexing
        return Features(self.values[rows], self.names)

    def keep(self, wanted: Array) -> Features:
        if wanted.all():
            return self
        return Features(self.values[:, wanted], tuple(self.names[index] for index in np.flatnonzero(wanted)))


def probability_columns(name: str, values: Array) -> Features:
    """A probability as a covariate. Of those of many classes, the first follows from the others."""
    if values.ndim == 1:
        return Features(values[:, None], (name,))
    return Features(values[:, 1:], tuple(f"{name}[{code}]" for code in range(1, values.shape[1])))


def log_odds_columns(name: str, values: Array) -> Features:
    """A probability as a covariate, in log odds against the first class."""
    columns = probability_columns(name, values)
    first = 1 - columns.values if values.ndim == 1 else values[:, :1]
    return Features(np.log(columns.values / first), tuple(f"logit({each})" for each in columns.names))


def varies(probabilities: Array) -> bool:
    """Whether they differ between rows."""
    return bool(np.ptp(probabilities, axis=0).max() > 1e-9)


def idle_products(values: Array) -> Array:
    """Say for every two columns whether their product is only a sum of them, and so no term worth trying.

    That holds for columns of two values of which one combination never occurs: a dummy with itself, or with another
    of its category.

    Args:
        values: The covariates, of shape (rows, columns).

    Returns:
        A square table of true and false.

    Examples:
        >>> from qtekit.extend import idle_products
        >>> north, south, union = [1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 1, 0], [0, 0, 0, 1, 1, 1]
        >>> idle_products(np.column_stack([north, south, union]))[0].tolist()
        [True, True, False]
    """
    is_high = values == values.max(axis=0)
    dummies = np.flatnonzero((is_high | (values == values.min(axis=0))).all(axis=0))
    high, found = is_high[:, dummies].astype(float), np.zeros((values.shape[1],) * 2, bool)
    both, each = high.T @ high, high.sum(axis=0)
    cells = both, each - both, each[:, None] - both, len(values) - each - each[:, None] + both
    found[np.ix_(dummies, dummies)] = np.min(cells, axis=0) == 0
    return found


def redundant(features: Features) -> tuple[Array, dict[str, list[str]]]:
    """Return which columns to keep, and the names of the others under "constant" and "collinear".

    A column is collinear if the intercept and earlier columns explain it. With about as many columns as distinct rows
    that holds for any late column, and dropping those would be arbitrary; so there only copies count.
    """
    values = features.values
    if (
        len(values) > 10 * _PROBED_ROWS
        and redundant(features.take(slice(None, None, len(values) // _PROBED_ROWS)))[0].all()
    ):
        return np.ones(values.shape[1], bool), {"constant": [], "collinear": []}
    constant = np.ptp(values, axis=0) <= 1e-14 * np.abs(values).max(axis=0)
    collinear = np.zeros_like(constant)
    if (~constant).sum() > 1:
        centred = values[:, ~constant] - values[:, ~constant].mean(axis=0)
        centred /= np.abs(centred).max(axis=0)
        centred /= np.linalg.norm(centred, axis=0)
        collinear[~constant] = _collinear(centred)
    names = np.array(features.names, dtype=object)
    return ~(constant | collinear), {"constant": list(names[constant]), "collinear": list(names[collinear])}


def _collinear(unit_columns: Array) -> Array:
    correlation = unit_columns.T @ unit_columns
    copies = np.triu(1 - correlation**2 < _LEAST_UNEXPLAINED, k=1).any(axis=0)
    if len(correlation) >= len(unit_columns):
        return copies
    explained = _explained(correlation)
    rank = int((~explained).sum())
    saturated = explained.any() and rank > 30 and rank >= len(np.unique(unit_columns, axis=0)) - 1
    return copies if saturated else explained


def _explained(correlation: Array) -> Array:
    """A Cholesky factorisation that skips each column with no variance left."""
    factor = np.zeros_like(correlation)
    explained = np.zeros(len(correlation), bool)
    for j in range(len(correlation)):
        left = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        explained[j] = left[0] < _LEAST_UNEXPLAINED
        if not explained[j]:
            factor[j:, j] = left / np.sqrt(left[0])
    return explained


def without_categories(name: str) -> str:
    """A column's name without the categories in its brackets: "region[north]:age" becomes "region:age"."""
    return re.sub(r"(?s)\[.*?\](?=$|:| × )", "", name)
