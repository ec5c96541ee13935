"""Cuts columns into pieces, one for each block, joins the pieces of a block again, and adds up the blocks' results."""

import pickle
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.missing import Columns

# Columns of our own. No user's column has such a name.
HALF, COPIES, CLUSTER = ("qtekit", "half"), ("qtekit", "copies"), ("qtekit", "cluster")

Piece = dict[Hashable, Any]  # bare arrays, which are far quicker to pickle than series
Task = Callable[[Columns, int], Any]  # takes a block and its number
Pass = Callable[[Task, str], Any]  # adds up a task's results over all blocks; the text names it on the progress bar


def as_piece(columns: Columns) -> Piece:
    return {name: col.array if col.dtype == "category" else col.to_numpy() for name, col in columns.items()}


def cut(columns: Columns, count: int, block: int = 0) -> Iterator[tuple[int, Piece]]:
    """Each cluster goes to the one of `count` blocks that its id decides. Other rows all go to this `block`."""
    arrays = as_piece(columns)
    blocks = np.full(len(arrays[HALF]), block) if CLUSTER not in arrays else arrays[CLUSTER]
    for number, rows in members(blocks % count, count).items():
        yield number, {name: values.take(rows) for name, values in arrays.items()}


def members(codes: Array, count: int) -> dict[int, Array]:
    """The rows of each code below `count` that has some. Narrow codes sort far more quickly."""
    codes = codes.astype(np.min_scalar_type(count))
    sizes, order = np.bincount(codes, minlength=count), np.argsort(codes, kind="stable")
    return {code: rows for code, rows in enumerate(np.split(order, np.cumsum(sizes)[:-1])) if rows.size}


def stacked(pieces: Sequence[Piece]) -> Columns:
    """The rows of all pieces, numbered anew. They may hold arrays or series."""
    columns = {}
    for name in pieces[0] if pieces else ():
        parts = [piece[name] for piece in pieces]
        if all(isinstance(part, np.ndarray) and part.dtype == parts[0].dtype for part in parts):
            columns[name] = pd.Series(np.concatenate(parts), name=name, copy=False)
        else:
            columns[name] = _end_to_end([pd.Series(part) for part in parts]).rename(name)
    return columns


def taken(columns: Columns, rows: Array | slice) -> Columns:
    return {name: series.iloc[rows] for name, series in columns.items()}


def _end_to_end(parts: Sequence[pd.Series]) -> pd.Series:
    are_categories = all(part.dtype == "category" for part in parts)
    if are_categories and len({str(part.cat.categories.dtype) for part in parts}) == 1:
        return pd.Series(pd.api.types.union_categoricals(parts, ignore_order=True))
    # A piece in which a column is always missing says nothing about its type.
    if len({part.dtype for part in parts}) > 1:
        full = next((part for part in parts if part.notna().any()), parts[0])
        parts = [part if part.notna().any() else full[:0].reindex(range(len(part))) for part in parts]
    return pd.concat(parts, ignore_index=True)


def store(piece: Columns, path: Path) -> None:
    """Add a piece to a temporary file."""
    try:
        with path.open("ab") as file:
            pickle.dump(piece, file, protocol=5)
    except OSError as error:
        raise InputError(
            f"data: streaming needs room for a copy of the columns, and {str(path.parents[1])!r} has none "
            f"({error.strerror}). Point the environment variable TMPDIR at a larger disk."
        ) from error


def loaded(path: Path) -> Columns:
    pieces, size = [], path.stat().st_size
    with path.open("rb") as file:
        while file.tell() < size:
            pieces.append(pickle.load(file))
    return stacked(pieces)


def added(*results: Any) -> Any:
    """The sum of the results of blocks, without any None. Dicts add by key and tuples by position.

    All else, lists too, adds by `+`.
    """
    return reduce(_pair, results, None)


def _pair(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        return {key: _pair(first.get(key), second.get(key)) for key in first | second}
    if isinstance(first, tuple):
        sums = map(_pair, first, second)
        return first._make(sums) if hasattr(first, "_make") else tuple(sums)
    return first + second
