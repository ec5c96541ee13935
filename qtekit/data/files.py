"""Reads a data file."""

from __future__ import annotations

import os
from pathlib import Path

import polars as pl

from qtekit.errors import InputError

MISSING = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "."]


def read(location: str | os.PathLike[str]) -> pl.DataFrame:
    """Read a comma-separated, tab-separated or Parquet file."""
    path = Path(location).expanduser()
    if not path.is_file():
        raise InputError(f"data: there is no file {str(location)!r}. Check the path, or pass a frame.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in (".csv", ".tsv", ".parquet"):
        raise InputError(
            f"data: {path.name!r} is not a .csv, .tsv or .parquet file. Read it yourself and pass a frame."
        )
    try:
        with path.open("rb") as file:
            if suffix == ".parquet":
                return pl.read_parquet(file)
            separator = "\t" if suffix == ".tsv" else ","
            return pl.read_csv(file, separator=separator, null_values=MISSING, infer_schema_length=None)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"data: {path.name!r} cannot be read: {str(error).splitlines()[0]}") from error
