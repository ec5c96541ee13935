"""Parquet files, alone or as the parts of one table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import narwhals as nw
import polars as pl

from qtekit.base.errors import InputError, listed
from qtekit.data.containers import OtherFrame

START = b"PAR1"
_PANDAS_INDEX = "__index_level_0__"  # pandas writes it only for some parts
_TEXTS = (pl.String, pl.Categorical)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def read_parts(paths: Sequence[Path], root: Path) -> OtherFrame:
    """The parts in the order of their names, with 2 before 10. A folder below `root` such as year=2020 is a column."""
    paths = sorted(
        paths, key=lambda path: [int(p) if k % 2 else p for k, p in enumerate(re.split(r"(\d+)", str(path)))]
    )
    keys = _folder_columns([path.relative_to(root) for path in paths])
    parts = [_part(path) for path in paths]
    if not all(_PANDAS_INDEX in part.collect_schema() for part in parts):
        parts = [part.drop(_PANDAS_INDEX, strict=False) for part in parts]
    schemas = [part.collect_schema() for part in parts]
    for path, schema in zip(paths[1:], schemas[1:], strict=True):
        _check_alike(schemas[0], schema, f"{str(path)!r} does not match {str(paths[0])!r}")
    keys = keys.drop(schemas[0].names(), strict=False)
    parts = [
        part.select(pl.nth(schema.names().index(name)) for name in schemas[0]).with_columns(
            pl.lit(key[row], key.dtype).alias(key.name) for key in keys
        )
        for row, (part, schema) in enumerate(zip(parts, schemas, strict=True))
    ]
    whole = nw.from_native(pl.concat(parts, how="vertical_relaxed"))
    return OtherFrame(whole, dict(zip(map(str, paths), parts, strict=True)))


def _part(path: Path) -> pl.LazyFrame:
    try:
        part = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        part.collect_schema()
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(
            f"data: {str(path)!r} is damaged, or is no Parquet file. Only Parquet parts are read as one table; "
            "choose those with a pattern such as 'folder/*.parquet', or name a single file."
        ) from error
    return part


def _check_alike(first: pl.Schema, other: pl.Schema, subject: str) -> None:
    if odd := sorted(set(first) ^ set(other)):
        raise InputError(f"data: {subject}: only one has {listed(odd)}. Give all parts the same columns.")
    for name, kinds in ((name, (first[name], other[name])) for name in first):
        are_alike = all(kind.is_numeric() for kind in kinds) or all(kind in _TEXTS for kind in kinds)
        if kinds[0] != kinds[1] and pl.Null not in kinds and not are_alike:
            raise InputError(f"data: {subject}: {name!r} is {kinds[1]} and not {kinds[0]}. Give it one type.")


def _folder_columns(paths: Sequence[Path]) -> pl.DataFrame:
    """One row for each part. A value becomes a number only where that keeps its spelling."""
    folders = [[part.partition("=") for part in path.parent.parts if "=" in part] for path in paths]
    rows = [{unquote(name): unquote(value) for name, _, value in own} for own in folders]
    names = dict.fromkeys(name for row in rows for name in row)
    columns = [pl.Series(name, [row.get(name) for row in rows], pl.String).replace(_NO_VALUE, None) for name in names]
    return pl.DataFrame([_typed(column) for column in columns])


def _typed(column: pl.Series) -> pl.Series:
    readings = (column.cast(kind, strict=False) for kind in (pl.Int64, pl.Float64))
    return next((each for each in readings if each.cast(pl.String).equals(column)), column)
