"""Finds a file, unpacks it, tells its kind by its first bytes, and opens it."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Hashable, Sequence
from pathlib import PurePosixPath
from typing import Any

import polars as pl

from qtekit.base.errors import InputError, listed
from qtekit.base.writing import expanded, shown_path
from qtekit.data.containers import Container, LabelledColumns, container_of
from qtekit.data.files import labelled, parquet
from qtekit.data.files.delimited import read_delimited
from qtekit.data.files.options import File, setting
from qtekit.data.files.sheet import read_workbook
from qtekit.data.limits import MOST_BYTES, check_bytes

_ZIP = b"PK\3\4"
_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"\xfd7zXZ\0": lzma.open, rb"BZh\d1AY": bz2.open}
_UNREAD = {
    rb"RD[XA]\d\n|X\n\0\0\0": "one of R's own files. In R, write it with write.csv or arrow::write_parquet",
    rb"(?s).{257}ustar": "a tar archive. Unpack it, and name the file with the data",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "packed in a way that qtekit does not read. Unpack it first",
    rb"ARROW1": "an Arrow file. Read it with polars.read_ipc, and pass the frame",
}


def open_file(file: File, wanted: Sequence[Hashable]) -> Container:
    """`wanted` names columns that the table must have, which helps to find its sheet and its header."""
    if not isinstance(file.path, str | os.PathLike):
        raise InputError(f"path must be the path of a file; got a {type(file.path).__name__}.")
    text = str(expanded(file.path)) if str(file.path).startswith("~") else os.fspath(file.path)
    if "\n" in text or re.match(r"\w{2,}://", text):
        what = "the text of a table" if "\n" in text else "a web address"
        raise InputError(f"data: {shown_path(text)} is {what}, and no path. Save it as a file, or pass a frame.")
    try:
        if os.path.isdir(os.path.join(text, "_delta_log")):  # noqa: PTH112, PTH118  (Path fails on a long name)
            file.allow_only("a Delta table")
            return container_of(pl.scan_delta(text))
        paths, root = parquet.files_in(text)
        with paths[0].open("rb") as stream:
            if len(paths) > 1 or stream.peek().startswith(b"PAR1"):
                file.allow_only("Parquet files")
                return parquet.read_parts(paths, root)
            return _open(_unpacked(stream, paths[0].name), paths[0].name, file, wanted)
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(f"data: to read {shown_path(text)}, install qtekit's extra delta ({error}).") from error
    except UnicodeError as error:
        advice = f"If it is a text, Stata, SPSS or SAS file, name its encoding with {setting('encoding', 'cp1252')}"
        raise InputError(f"data: {shown_path(text)} cannot be decoded ({error}). {advice}.") from error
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
    if len(members) != 1 or members[0].flag_bits & 1:
        held = f"{listed(each.filename for each in members) or 'no file'}{' under a password' * (len(members) == 1)}"
        raise InputError(f"data: the archive {name!r} holds {held}. Unpack it, and name the one file with the data.")
    return io.BytesIO(archive.read(members[0]))


def _open(stream: Any, name: str, file: File, wanted: Sequence[Hashable]) -> Container:
    stream.seek(0)
    start, size = stream.read(300), stream.seek(0, os.SEEK_END)
    stream.seek(0)
    if name.startswith("~$"):
        raise InputError(f"data: {name!r} is Excel's lock file. The workbook is the one without ~$ in its name.")
    if words := next((words for mark, words in _UNREAD.items() if re.match(mark, start)), None):
        raise InputError(f"data: {name!r} is {words}.")
    if start.startswith(b"PAR1"):
        file.allow_only("a Parquet file")
        return container_of(pl.read_parquet(stream))
    if kind := next((kind for kind, mark in labelled.KINDS.items() if re.match(mark, start)), None):
        return LabelledColumns(labelled.read_labelled(stream, kind, file))
    check_bytes(size, name)
    if start.startswith((_ZIP, b"\xd0\xcf\x11\xe0")):
        file.allow_only("a workbook", "sheet", "decimal", "header_row", "missing_values", "date_format")
        return read_workbook(stream, file, wanted)
    file.allow_only("a text file", "separator", "encoding", "decimal", "header_row", "missing_values", "date_format")
    return read_delimited(stream.read(), file, wanted)
