"""Tells a file's kind by its first bytes, and opens it."""

from __future__ import annotations

import gzip
import io
import zipfile
from collections.abc import Hashable, Sequence
from pathlib import Path

import pandas as pd
import polars as pl

from qtekit.base.errors import InputError
from qtekit.data.files.binary import read_labelled, read_workbook
from qtekit.data.files.delimited import read_delimited
from qtekit.data.files.options import File
from qtekit.data.files.sheet import Sheet

MOST_BYTES = 2_000_000_000
_TEXT_OPTIONS = ("separator", "decimal", "header_row", "sheet", "missing_values", "date_format")


def open_file(file: File, wanted: Sequence[Hashable]) -> Sheet | pl.LazyFrame | pd.DataFrame:
    """`wanted` names columns that the table must have, which helps to find its sheet and its header."""
    path = Path(file.path).expanduser()
    if not path.is_file():
        raise InputError(f"data: there is no file {str(file.path)!r}. Check the path, or pass a frame.")
    try:
        return _open(path, file, wanted)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(f"data: {path.name!r} cannot be read ({reason}). It may be damaged; save it again.") from error


def _open(path: Path, file: File, wanted: Sequence[Hashable]) -> Sheet | pl.LazyFrame | pd.DataFrame:
    with path.open("rb") as stream:
        start = stream.read(16)
    if start.startswith(b"PAR1"):
        file.refuse("a Parquet file", "encoding", *_TEXT_OPTIONS)
        plan = pl.scan_parquet(path, glob=False)
        plan.collect_schema()
        return plan
    if start.startswith((b"<stata_dta>", b"$FL2", b"$FL3")) or (start[:1] >= b"h" and start[1:3] in (b"\1\1", b"\2\1")):
        kind = "SPSS" if start.startswith(b"$") else "Stata"
        file.refuse(f"a {kind} file", *_TEXT_OPTIONS)
        return read_labelled(path, kind, file)
    _check_size(path.stat().st_size, path)
    raw = _unpacked(path) if start.startswith(b"\x1f\x8b") else path.read_bytes()
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        file.refuse("a workbook", "separator", "encoding")
        if raw.startswith(b"PK"):
            _check_size(sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist()), path)
        return read_workbook(raw, file, wanted)
    file.refuse("a text file", "sheet")
    return read_delimited(raw, file, wanted)


def _unpacked(path: Path) -> bytes:
    with gzip.open(path) as stream:
        _check_size(stream.seek(MOST_BYTES + 1), path)  # seeking counts the bytes without keeping them
        stream.seek(0)
        return stream.read()


def _check_size(size: int, path: Path) -> None:
    if size > MOST_BYTES:
        raise InputError(f"data: {path.name!r} holds more than {MOST_BYTES / 1e9:g} GB of text. Convert it to Parquet.")
