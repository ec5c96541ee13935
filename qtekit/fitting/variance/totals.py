"""The sums over units from which a covariance comes. Those of blocks of whole units add up.

A unit's influence is its scores s times a factor, and under strata also multiples of the sums of its cell and of its
stratum (see `Cells.loadings`). Those sums are known only at the end, so their multiples are kept apart until then.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from qtekit.base.checks import Array
from qtekit.data.design.record import group_sums
from qtekit.data.design.strata import Cells, over_arms
from qtekit.equations.moment import chunks
from qtekit.fitting.variance.scores import Scores

COMPILED_ROWS = 50_000
_COMPILED_COLUMNS = 2000
_SPARSE_COST = 40  # of one multiplication in a sparse product, against a dense one


class Signs(NamedTuple):
    """A sketch adds each unit, times its sign, to one of `size` rows."""

    rows: Array
    signs: Array
    size: int


@dataclass(frozen=True, eq=False)
class Units:
    """How the rows of a block form units, and what each counts for.

    Attributes:
        size: The number of rows.
        clusters: The unit of each row, or None if each is its own.
        factors: For each solution, what each unit's scores are multiplied by.
        cells: Under strata, the units' cells.
        copies: For rows without clusters, how many units each stands for. Its scores are the sum of theirs.
    """

    size: int
    clusters: Array | None
    factors: Sequence[Array]
    cells: Cells | None = None
    copies: Array | None = None


@dataclass(frozen=True, eq=False)
class Totals:
    """With the scaled scores S of the units, and their `Cells.loadings` D:

    Attributes:
        sums: The plain scores, summed in each cell, or in a single row.
        products: S'S, or with `Signs` the sketch of S.
        cross: D'S, or None with signs or without strata.
        constants: D'D, or the sketch of D; None without strata.
    """

    sums: Array
    products: Array
    cross: Array | None = None
    constants: Any = None

    def __add__(self, other: Totals) -> Totals:
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return Totals(*(None if own is None else own + theirs for own, theirs in pairs))  # type: ignore[arg-type]

    def second_moments(self, cells: Cells | None) -> Array:
        """The sum over the units of their influence times itself."""
        if cells is None:
            return self.products
        sums, lone = self._of_cells(cells), cells.lone_sums(self.sums)
        mixed = np.asarray(self.cross).T @ sums
        return self.products + mixed + mixed.T + sums.T @ (self.constants @ sums) + lone.T @ lone

    def sketch(self, cells: Cells | None, lone: Signs) -> Array:
        """The sketch of the units' influence. A lone stratum counts as one unit, with its entry of `lone`."""
        if cells is None:
            return self.products
        whole = over_arms(self.sums, cells.arms) * cells.lone[:, None]
        return self.products + self.constants @ self._of_cells(cells) + _sketcher(lone) @ whole

    def _of_cells(self, cells: Cells) -> Array:
        return np.vstack([self.sums, over_arms(self.sums, cells.arms)])


def totals_of(units: Units, scores: Sequence[Scores], signs: Signs | None = None) -> Totals:
    factored = [own for each in scores if (own := each.factored(units.size)) is not None]
    if len(factored) < len(scores):
        blocks = (_of_block(units, own, tables, None, signs) for own, tables in _dense_blocks(units, scores))
        return sum(blocks, next(blocks))
    bases, loadings = [each.basis for each in factored], block_diag(*(each.loadings for each in factored))
    is_plain = units.cells is None and units.copies is None and signs is None
    if is_plain and units.size >= COMPILED_ROWS and len(loadings) <= _COMPILED_COLUMNS:
        sums = np.concatenate([np.bincount(basis.indices, basis.data, basis.shape[1]) for basis in bases])
        gram = _gram_of_rows(units, bases) if units.clusters is None else _gram_of_clusters(units, bases)
        return Totals(sums[None] @ loadings, loadings.T @ gram @ loadings)
    if units.clusters is not None:
        members = _sketcher(Signs(units.clusters, np.ones(units.size), len(units.factors[0])))
        bases = [members @ basis for basis in bases]
    return _of_block(units, slice(None), bases, loadings, signs)


def unit_sums(groups: Array, scores: Sequence[Scores]) -> Array:
    """The scores summed within groups of rows, as one table."""
    sums = np.zeros((groups.max() + 1, sum(each.width for each in scores)))
    for rows in chunks(len(groups)):
        present, codes = np.unique(groups[rows], return_inverse=True)
        sums[present] += group_sums(codes, np.hstack([each.of(rows) for each in scores]))
    return sums


def _gram_of_rows(units: Units, bases: Sequence[sparse.csr_array]) -> Array:
    """What `_of_block` would find, without SciPy's copies. It is worth numba's start only for many rows."""
    from qtekit.fitting.variance.gram_kernel import add_products

    parts = [(each.indptr, each.indices, each.data, own) for each, own in zip(bases, units.factors, strict=True)]
    blocks = [[np.zeros((left.shape[1], right.shape[1])) for right in bases] for left in bases]
    for j, k in combinations_with_replacement(range(len(bases)), 2):
        add_products(parts[j], parts[k], blocks[j][k])
        blocks[k][j] = blocks[j][k].T
    return np.block(blocks)


def _gram_of_clusters(units: Units, bases: Sequence[sparse.csr_array]) -> Array:
    """The same, once each cluster's entries are brought together."""
    from qtekit.fitting.variance.gram_kernel import count_entries, gram_of, place_entries

    clusters = np.asarray(units.clusters, np.int32)
    counts, shift = np.zeros(len(units.factors[0]) + 1, np.int32), 0
    for basis in bases:
        count_entries(basis.indptr, clusters, counts[1:])
    free = np.cumsum(counts, out=counts)[:-1]
    table = np.empty((counts[-1], 2))
    for basis, factors in zip(bases, units.factors, strict=True):
        place_entries(basis.indptr, basis.indices, basis.data, clusters, shift, factors, free, table)
        shift += basis.shape[1]
    return gram_of(free, table, shift)


def _dense_blocks(units: Units, scores: Sequence[Scores]) -> Iterator[tuple[slice, list[Array]]]:
    """Some units, and each solution's scores of them."""
    if units.clusters is not None:
        ends = np.cumsum([each.width for each in scores])[:-1]
        yield slice(None), np.split(unit_sums(units.clusters, scores), ends, axis=1)
    else:
        yield from ((rows, [each.of(rows) for each in scores]) for rows in chunks(units.size, _block_rows(units)))


def _block_rows(units: Units) -> int:
    """Each block has sums for every cell, so many strata call for larger blocks."""
    return 4096 if units.cells is None else int(np.clip(4 * len(units.cells.counts), 4096, 65_536))


def _of_block(units: Units, own: slice, bases: list[Any], loadings: Array | None, signs: Signs | None) -> Totals:
    def loaded(table: Any) -> Array:
        return np.asarray(table if loadings is None else table @ loadings)

    count, cells = bases[0].shape[0], units.cells
    copies = np.ones(count) if units.copies is None else units.copies[own]
    if cells is None:
        sums = np.concatenate([np.ones(count) @ basis for basis in bases])[None]
    else:
        members = _sketcher(Signs(cells.ids[own], np.ones(count), len(cells.counts)))
        sums = _side_by_side([members @ basis for basis in bases])
    roots = 1.0 if units.copies is None else np.sqrt(copies)
    scaled = _side_by_side(
        [_scaled(basis, factor[own] / roots) for basis, factor in zip(bases, units.factors, strict=True)]
    )
    extra = None if cells is None else _scaled(cells.loadings[own], np.sqrt(copies))
    if signs is not None:
        sketcher = _sketcher(Signs(signs.rows[own], signs.signs[own], signs.size))
        return Totals(loaded(sums), loaded(sketcher @ scaled), None, None if extra is None else sketcher @ extra)
    if extra is None:
        return Totals(loaded(sums), _products(scaled, loadings))
    return Totals(loaded(sums), _products(scaled, loadings), loaded(extra.T @ scaled), extra.T @ extra)


def _products(scaled: Any, loadings: Array | None) -> Array:
    """Large clusters fill their rows of the basis, and a dense product is then the quicker."""
    if loadings is None:
        return scaled.T @ scaled
    entries = np.diff(scaled.indptr).astype(float)
    if _SPARSE_COST * (entries @ entries) < len(entries) * loadings.shape[1] ** 2:
        return loadings.T @ (scaled.T.tocsr() @ scaled @ loadings)
    tables = (scaled[rows] @ loadings for rows in chunks(len(entries)))
    return sum((table.T @ table for table in tables), np.zeros(1))


def _scaled(table: Any, factors: Array) -> Any:
    if not sparse.issparse(table):
        return table * factors[:, None]
    values = table.data * np.repeat(factors, np.diff(table.indptr))
    return sparse.csr_array((values, table.indices, table.indptr), shape=table.shape)


def _side_by_side(tables: Sequence[Any]) -> Any:
    return sparse.hstack(tables, "csr") if sparse.issparse(tables[0]) else np.hstack(tables)


def _sketcher(signs: Signs) -> sparse.csr_array:
    entries = signs.signs, signs.rows, np.arange(len(signs.rows) + 1)
    return sparse.csc_array(entries, shape=(signs.size, len(signs.rows))).tocsr()
