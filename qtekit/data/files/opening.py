"""Finds the file or the parts that a path names, unpacks them, tells their kind, and opens them."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Hashable, Sequence
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import parse_qsl

import narwhals as nw
import polars as pl

from qtekit.base.errors import InputError, listed
from qtekit.base.writing import expanded, shown_path
from qtekit.data.containers import Container, OtherFrame, container_of
from qtekit.data.files import labelled
from qtekit.data.files.options import File, setting
from qtekit.data.files.sheet import read_delimited, read_workbook
from qtekit.data.limits import MOST_BYTES, check_bytes

_ZIP = b"PK\3\4"
_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"\xfd7zXZ\0": lzma.open, rb"BZh\d1AY": bz2.open}
_NO_DATA = re.compile(r"(\.|_|~\$)[^=]*")  # Spark's markers and drafts, such as _SUCCESS, and Excel's lock files
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


def open_file(file: File, wanted: Sequence[Hashable], notes: list[str]) -> Container:
    """The columns of a file. What is assumed in reading them is added to `notes`.

    `wanted` names columns that the table must have, which helps to find its sheet and its header.
    """
    if not isinstance(file.path, str | os.PathLike):
        raise InputError(f"path must be the path of a file; got a {type(file.path).__name__}.")
    text = str(expanded(file.path)) if str(file.path).startswith("~") else os.fspath(file.path)
    try:
        if os.path.isdir(os.path.join(text, "_delta_log")):  # noqa: PTH112, PTH118  (Path fails on a long name)
            file.allow_only("a Delta table")
            return container_of(pl.scan_delta(text))
        paths, root = _files_in(text)
        with paths[0].open("rb") as stream:
            if len(paths) > 1 or stream.peek().startswith(b"PAR1"):
                file.allow_only("Parquet files")
                return _read_parts(paths, root)
            return _open(_unpacked(stream, paths[0].name), paths[0].name, file, wanted, notes)
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(f"data: to read {shown_path(text)}, install qtekit's extra delta ({error}).") from error
    except UnicodeError as error:
        raise InputError(
            f"data: {shown_path(text)} is in another encoding, or is no text, Excel, Parquet, Stata, SPSS or SAS file. "
            f"Name its encoding with {setting('encoding', 'cp1252')}. Or unpack it, or read it into a frame first."
        ) from error
    except PermissionError as error:
        raise InputError(f"data: {shown_path(text)} may not be read. Close it elsewhere, or ask for access.") from error
    except Exception as error:  # each library has errors of its own
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(f"data: {shown_path(text)} cannot be read ({reason}). It may be damaged.") from error


def _unpacked(stream: Any, name: str) -> Any:
    """A workbook is a zip file too, and stays one. What macOS adds to an archive does not count."""
    opener = next((opener for mark, opener in _PACKERS.items() if re.match(mark, stream.peek())), None)
    if opener is not None:
        check_bytes(opener(stream).seek(MOST_BYTES + 1), name)  # seeking counts the bytes without keeping them
        stream.seek(0)
        return io.BytesIO(opener(stream).read())
    if not stream.peek().startswith(_ZIP):
        return stream
    archive = zipfile.ZipFile(stream)
    members = [each for each in archive.infolist() if not each.is_dir() and PurePosixPath(each.filename).name[0] != "."]
    check_bytes(sum(each.file_size for each in members), name)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return stream
    if len(members) != 1:
        held = listed(each.filename for each in members) or "no file"
        raise InputError(f"data: the archive {name!r} holds {held}. Unpack it, and name the one file with the data.")
    return io.BytesIO(archive.read(members[0]))


def _open(stream: Any, name: str, file: File, wanted: Sequence[Hashable], notes: list[str]) -> Container:
    stream.seek(0)
    start, size = stream.read(300), stream.seek(0, os.SEEK_END)
    stream.seek(0)
    if name.startswith("~$"):
        raise InputError(f"data: {name!r} is Excel's lock file. The workbook is the one without ~$ in its name.")
    if start.startswith(b"PAR1"):
        file.allow_only("a Parquet file")
        return container_of(pl.read_parquet(stream))
    if kind := next((kind for kind, mark in labelled.KINDS.items() if re.match(mark, start)), None):
        return labelled.read_labelled(stream, kind, file)
    check_bytes(size, name)
    if start.startswith((_ZIP, b"\xd0\xcf\x11\xe0")):
        file.allow_only("a workbook", "sheet", "decimal", "header_row", "missing_values", "date_format")
        return read_workbook(stream, file, wanted, notes)
    file.allow_only("a text file", "separator", "encoding", "decimal", "header_row", "missing_values", "date_format")
    return read_delimited(stream.read(), file, wanted, notes)


def _files_in(text: str) -> tuple[list[Path], Path]:
    """The file itself, those in a folder, or those that fit a pattern, with 2 before 10; and the folder above them."""
    if os.path.isfile(text):  # noqa: PTH113
        return [Path(text)], Path(text).parent
    is_folder, found = os.path.isdir(text), dict[Path, Path]()  # noqa: PTH112
    root = Path(text) if is_folder else Path(*takewhile(lambda part: not glob.has_magic(part), Path(text).parts))
    for path in map(Path, glob.iglob(f"{glob.escape(text)}/**" if is_folder else text, recursive=True)):  # noqa: PTH207
        is_data = not any(map(_NO_DATA.fullmatch, path.relative_to(root).parts))
        if is_data and (first := found.setdefault(path.resolve(), path)) != path:
            raise InputError(f"data: {str(path)!r} is {str(first)!r} again, and would count twice. Remove the link.")
    if not (paths := [path for path in found.values() if not path.is_dir()]):
        raise InputError(f"data: there is no local file at {shown_path(text)}. Check the path, or pass a frame.")
    folders = {folder for path in [*paths, *found] for folder in path.absolute().parents}
    if tables := [(folder, kind) for folder in folders for log, kind in _LOGS.items() if any(folder.glob(log))]:
        folder, kind = tables[0]
        advice = "Name that folder itself" if kind == "Delta" else "Read it with a library for that, and pass the frame"
        raise InputError(f"data: only its log tells which files of the {kind} table {str(folder)!r} count. {advice}.")
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(30), str(path))), root


def _read_parts(paths: Sequence[Path], root: Path) -> OtherFrame:
    """A column that a part lacks is missing there. One whose types do not agree is refused only if it is asked for."""
    parts = []
    kinds = dict[str, tuple[str, pl.DataType]]()
    faults = dict[str, str]()
    for path in map(str, paths):
        try:
            parts.append(pl.scan_parquet(path, glob=False, hive_partitioning=False))
            schema = {name: kind for name, kind in parts[-1].collect_schema().items() if kind != pl.Null}
        except (pl.exceptions.PolarsError, OSError) as error:
            advice = "If it is no part of the table, choose the parts with a pattern such as 'folder/**/*.parquet'"
            raise InputError(f"data: {path!r} is damaged, a broken link, or no Parquet file. {advice}.") from error
        for name, kind in schema.items():
            first, usual = kinds.setdefault(name, (path, kind))
            if _family(kind) != _family(usual):
                faults.setdefault(name, f"{path!r} does not match {first!r}: {name!r} is {kind} and not {usual}")
    keys = [key for key in _folder_columns([path.relative_to(root) for path in paths]) if key.name not in kinds]
    blanks = [pl.lit(None).alias(name) for name in faults]
    for row, part in enumerate(parts):
        parts[row] = part.with_columns(*blanks, *(pl.lit(key[row], key.dtype).alias(key.name) for key in keys))
    whole = nw.from_native(pl.concat(parts, how="diagonal_relaxed"))
    return OtherFrame(whole, dict(zip(map(str, paths), parts, strict=True)), faults)


def _family(kind: pl.DataType) -> object:
    base = {pl.Date: pl.Datetime, pl.Categorical: pl.String}.get(kind.base_type(), kind.base_type())
    return kind.is_numeric() or (kind if kind.is_nested() else base, getattr(kind, "time_zone", None))


def _folder_columns(paths: Sequence[Path]) -> list[pl.Series]:
    """A folder such as year=2020 gives a column. It stays text where a type would merge values or drop a leading 0."""
    rows = [dict(parse_qsl("/".join(path.parent.parts).replace("+", "%2B"), separator="/")) for path in paths]
    columns = []
    for name in dict.fromkeys(name for row in rows for name in row):
        text = pl.Series(name, [row.get(name) for row in rows], pl.String).replace("__HIVE_DEFAULT_PARTITION__", None)
        raw = text.to_frame().write_csv().encode()
        are_dates = text.str.contains(r"^\d{4}-").all()
        typed = pl.read_csv(raw, try_parse_dates=are_dates, infer_schema_length=None)
        loses = text.str.contains(r"^-?0\d").any() or typed.n_unique() < text.n_unique()
        columns.append(text if loses else typed.to_series().alias(name))
    return columns
