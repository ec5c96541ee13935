"""One distribution for each row: the types that outcome models return."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy.special import ndtr, ndtri

from qtekit.base.checks import Array
from qtekit.base.errors import InputError


class Atoms(NamedTuple):
    """Point masses: row `rows[k]` has probability `masses[k]` at `values[k]`."""

    rows: Array
    values: Array
    masses: Array


class Distributions(Protocol):
    """One distribution for each row, as an outcome model predicts them.

    `len` counts the rows, and indexing by an array or a slice selects some. Types with a density also have
    `pdf(thresholds)`. `QuantileGrid`, `CdfGrid`, `LocationScale` and `PointMasses` are ready-made.

    Examples:
        >>> from qtekit.extend import PointMasses
        >>> rows = PointMasses(np.array([1.0, 3.0]))
        >>> rows.cdf(np.array([2.0])).tolist(), rows.cdf_at(np.array([0.0, 3.0])).tolist()
        ([[1.0], [0.0]], [0.0, 1.0])
        >>> rows.ppf(np.array([0.5])).tolist(), rows.atoms().masses.tolist()
        ([[1.0], [3.0]], [1.0, 1.0])
    """

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Array | slice, /) -> Distributions: ...

    def cdf(self, thresholds: Array, /) -> Array:
        """Evaluate every row's CDF at the same thresholds.

        Args:
            thresholds: Values of the outcome.

        Returns:
            P(Y ≤ threshold), of shape (rows, thresholds).
        """

    def cdf_at(self, values: Array, /) -> Array:
        """Evaluate each row's CDF at a value of its own.

        Args:
            values: One value for each row.

        Returns:
            P(Y ≤ the row's own value), of shape (rows,).
        """

    def ppf(self, levels: Array, /) -> Array:
        """Invert every row's CDF at the same levels.

        Args:
            levels: The quantile levels.

        Returns:
            Quantiles, of shape (rows, levels).
        """

    def atoms(self) -> Atoms:
        """List the point masses.

        Returns:
            Three equally long arrays. Row `rows[k]` has the probability `masses[k]` at `values[k]`.
        """


class ValuesByRow:
    """Distributions that differ between the rows only in their `values`."""

    values: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> Self:
        part = copy.copy(self)  # rows of a checked table need no new check
        object.__setattr__(part, "values", self.values[rows])
        return part


@dataclass(frozen=True, eq=False)
class PointMasses(ValuesByRow):
    """Each row is certain to take its value, as an observed outcome is.

    Attributes:
        values: The value of each row.

    Examples:
        >>> from qtekit.extend import PointMasses
        >>> PointMasses(np.array([1.0, 3.0])).cdf(np.array([0.0, 2.0, 4.0])).tolist()
        [[0.0, 1.0, 1.0], [0.0, 0.0, 1.0]]
    """

    values: Array

    def cdf(self, thresholds: Array) -> Array:
        return (self.values[:, None] <= thresholds).astype(float)

    def cdf_at(self, values: Array) -> Array:
        return (self.values <= values).astype(float)

    def ppf(self, levels: Array) -> Array:
        return np.repeat(self.values[:, None], len(levels), axis=1)

    def atoms(self) -> Atoms:
        return Atoms(np.arange(len(self)), self.values, np.ones(len(self)))


def normal_density(values: Array) -> Array:
    return np.exp(-0.5 * values**2) / np.sqrt(2 * np.pi)


class _StandardNormal:
    cdf = staticmethod(ndtr)
    ppf = staticmethod(ndtri)
    pdf = staticmethod(normal_density)


@dataclass(frozen=True, eq=False)
class LocationScale:
    """One distribution for each row, of the form Y = location + scale × error.

    Attributes:
        location: The location of each row.
        scale: The positive scale of each row, or one for all.
        errors: Has `cdf`, `ppf` and `pdf`, as a continuous SciPy distribution does. The default is the standard normal.

    Examples:
        >>> from qtekit.extend import LocationScale
        >>> rows = LocationScale(location=np.array([0.0, 10.0]), scale=np.array([1.0, 2.0]))
        >>> rows.ppf(np.array([0.5, 0.975])).round(2).tolist()
        [[0.0, 1.96], [10.0, 13.92]]
    """

    location: Array
    scale: Array
    errors: Any = field(default_factory=_StandardNormal)

    def __post_init__(self) -> None:
        location, scale = np.broadcast_arrays(np.asarray(self.location, float), np.asarray(self.scale, float))
        if location.ndim != 1 or not (np.isfinite(location) & np.isfinite(scale) & (scale > 0)).all():
            raise InputError("LocationScale needs one finite location and one positive scale for each row.")
        object.__setattr__(self, "location", location)
        object.__setattr__(self, "scale", scale)

    def __len__(self) -> int:
        return len(self.location)

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, location=self.location[rows], scale=self.scale[rows])

    def cdf(self, thresholds: Array) -> Array:
        return self.errors.cdf((thresholds - self.location[:, None]) / self.scale[:, None])

    def cdf_at(self, values: Array) -> Array:
        return self.errors.cdf((values - self.location) / self.scale)

    def pdf(self, thresholds: Array) -> Array:
        return self.errors.pdf((thresholds - self.location[:, None]) / self.scale[:, None]) / self.scale[:, None]

    def ppf(self, levels: Array) -> Array:
        return self.location[:, None] + self.scale[:, None] * self.errors.ppf(np.asarray(levels))

    def atoms(self) -> Atoms:
        return Atoms(np.empty(0, int), np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Repeated:
    """Many rows that share a few distributions. Sums over a large sample then cost far less.

    Attributes:
        table: The distinct distributions.
        codes: For each row, the number of its distribution.

    Examples:
        >>> from qtekit.extend import LocationScale, Repeated
        >>> rows = Repeated(LocationScale(np.array([0.0, 10.0]), 1.0), codes=np.array([1, 0, 1]))
        >>> rows.ppf(np.array([0.5])).tolist()
        [[10.0], [0.0], [10.0]]
    """

    table: Distributions
    codes: Array

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, codes=self.codes[rows])

    def cdf(self, thresholds: Array) -> Array:
        return self._tabulate("cdf", thresholds)

    def pdf(self, thresholds: Array) -> Array:
        return self._tabulate("pdf", thresholds)

    def ppf(self, levels: Array) -> Array:
        return self._tabulate("ppf", levels)

    def cdf_at(self, values: Array) -> Array:
        return self.table[self.codes].cdf_at(values)

    def atoms(self) -> Atoms:
        return self.table[self.codes].atoms()

    def _tabulate(self, method: str, points: Array) -> Array:
        if len(self.codes) < len(self.table):
            return getattr(self.table[self.codes], method)(points)
        return getattr(self.table, method)(points)[self.codes]


def stitched(parts: Sequence[Distributions], order: Array) -> Distributions:
    """The rows of the `parts`, one part after the other, in this `order`."""
    repeated = [part for part in parts if isinstance(part, Repeated)]
    if len(repeated) == len(parts):
        starts = np.cumsum([0, *(len(part.table) for part in repeated)])
        codes = np.concatenate([part.codes + start for part, start in zip(repeated, starts, strict=False)])
        return Repeated(stitched([part.table for part in repeated], np.arange(starts[-1])), codes[order])
    sizes = [len(part) for part in parts]
    position = np.concatenate([np.arange(size) for size in sizes])
    return Stitched(tuple(parts), np.repeat(np.arange(len(sizes)), sizes)[order], position[order])


@dataclass(frozen=True, eq=False)
class Stitched:
    """The predictions of several folds as one: row i is row `position[i]` of `parts[part[i]]`."""

    parts: tuple[Distributions, ...]
    part: Array
    position: Array

    def __len__(self) -> int:
        return len(self.part)

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, part=self.part[rows], position=self.position[rows])

    def cdf(self, thresholds: Array) -> Array:
        return self._tabulate("cdf", thresholds)

    def pdf(self, thresholds: Array) -> Array:
        return self._tabulate("pdf", thresholds)

    def ppf(self, levels: Array) -> Array:
        return self._tabulate("ppf", levels)

    def cdf_at(self, values: Array) -> Array:
        result = np.empty(len(self))
        for rows, piece in self._pieces():
            result[rows] = piece.cdf_at(values[rows])
        return result

    def atoms(self) -> Atoms:
        found = [(rows, piece.atoms()) for rows, piece in self._pieces()]
        columns = zip(*((rows[atoms.rows], atoms.values, atoms.masses) for rows, atoms in found), strict=True)
        return Atoms(*map(np.concatenate, columns))

    def _tabulate(self, method: str, points: Array) -> Array:
        table = np.empty((len(self), len(points)))
        for rows, piece in self._pieces():
            table[rows] = getattr(piece, method)(points)
        return table

    def _pieces(self) -> list[tuple[Array, Distributions]]:
        members = [np.flatnonzero(self.part == index) for index in range(len(self.parts))]
        return [(rows, part[self.position[rows]]) for rows, part in zip(members, self.parts, strict=True)]
