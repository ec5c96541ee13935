"""Finds a file, tells its kind by its first bytes, and opens it."""

from __future__ import annotations

import glob
import io
import os
import re
import tempfile
import zipfile
from collections.abc import Hashable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import IO

import polars as pl

from qtekit.base.errors import InputError
from qtekit.base.writing import expanded, shown_path
from qtekit.data.containers import Container, FileSheet, LabelledColumns, container_of
from qtekit.data.files import labelled, parquet
from qtekit.data.files.delimited import check_lines, read_delimited
from qtekit.data.files.options import File
from qtekit.data.files.packed import ZIP, unpacked, whole
from qtekit.data.files.workbook import read_workbook
from qtekit.data.limits import check_bytes

_TEXT_OPTIONS = ("separator", "decimal", "header_row", "sheet", "date_format")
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
    path, text = expanded(file.path), os.fspath(file.path)
    text = str(path) if text.startswith("~") else text
    try:
        if not os.path.isfile(text):  # noqa: PTH113  (Path's own fails on a name that is too long)
            paths, root = _parts(text)
            if len(paths) > 1 or _starts_with(paths[0], parquet.START):
                file.refuse("Parquet files", "encoding", "missing_values", *_TEXT_OPTIONS)
                return parquet.read_parts(paths, root)
            path = paths[0]
        with unpacked(path) as (stream, is_packed):
            return _open(stream, path, is_packed, file, wanted)
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"data: {shown_path(text)} may not be read. Close it elsewhere, or ask for access.") from error
    except Exception as error:  # each library has errors of its own
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(f"data: {path.name!r} cannot be read ({reason}). It may be damaged; save it again.") from error


def _parts(text: str) -> tuple[list[Path], Path]:
    """The files in a folder, or those that fit a pattern, and the folder that they lie below."""
    if "\n" in text or re.match(r"\w{2,}://", text):
        what = "the text of a table" if "\n" in text else "a web address"
        raise InputError(f"data: {shown_path(text)} is {what}, and no path. Save it as a file, or pass a frame.")
    if text and os.path.isdir(text):  # noqa: PTH112
        root, found = Path(text), list(Path(text).rglob("*"))
    else:
        root = Path(*takewhile(lambda part: not glob.has_magic(part), Path(text).parts))
        found = [Path(each) for each in glob.glob(text, recursive=True)] if glob.has_magic(text) else []  # noqa: PTH207
    # Spark leaves markers and drafts such as _SUCCESS, and Excel lock files such as ~$a.xlsx.
    extra = re.compile(r"(\.|_|~\$)[^=]*")
    paths = [path for path in found if path.is_file() and not any(map(extra.fullmatch, path.relative_to(root).parts))]
    if not paths:
        raise InputError(
            f"data: there is no file {'in ' * bool(found)}{shown_path(text)}. Check the path, or pass a frame."
        )
    return paths, root


def _starts_with(path: Path, mark: bytes) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(mark)) == mark


def _open(stream: IO[bytes], path: Path, is_packed: bool, file: File, wanted: Sequence[Hashable]) -> Container:
    def content() -> bytes:
        stream.seek(0)
        return whole(stream, path.name) if is_packed else stream.read()

    start = stream.read(300)
    if path.name.startswith("~$"):
        raise InputError(f"data: {path.name!r} is Excel's lock file. The workbook is the one without ~$ in its name.")
    for words in (words for mark, words in _UNREAD.items() if re.match(mark, start)):
        raise InputError(f"data: {path.name!r} is {words}.")
    if start.startswith(parquet.START):
        file.refuse("a Parquet file", "encoding", "missing_values", *_TEXT_OPTIONS)
        if is_packed:
            return container_of(pl.read_parquet(io.BytesIO(content())))
        return parquet.read_parts([path], path.parent)
    if kind := labelled.kind_of(start):
        file.refuse(f"a {kind} file", *_TEXT_OPTIONS)
        if not is_packed:
            return LabelledColumns(*labelled.read_labelled(path, kind, file))
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder) / "unpacked").write_bytes(content())
            return LabelledColumns(*labelled.read_labelled(copy, kind, file))
    check_bytes(path.stat().st_size, path.name)
    if start.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        file.refuse("a workbook", "separator", "encoding")
        if (raw := content()).startswith(ZIP):
            check_bytes(sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist()), path.name)
        return FileSheet(read_workbook(raw, file, wanted))
    file.refuse("a text file", "sheet")
    stream.seek(0)
    check_lines(stream, path.name)
    stream.seek(0)
    return FileSheet(read_delimited(stream.read(), file, wanted))
