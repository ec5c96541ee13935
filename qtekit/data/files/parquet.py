"""Tables on disk that are made of Parquet files."""

import glob
import os
import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from urllib.parse import parse_qsl

import narwhals as nw
import polars as pl

from qtekit.base.errors import InputError
from qtekit.base.writing import shown_path
from qtekit.data.containers import OtherFrame

_NO_DATA = re.compile(r"(\.|_|~\$)[^=]*")  # Spark's markers and drafts, such as _SUCCESS, and Excel's lock files
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


def files_in(text: str) -> tuple[list[Path], Path]:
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
        raise InputError(f"data: there is no file at {shown_path(text)}. Check the path, or pass a frame.")
    folders = {folder for path in [*paths, *found] for folder in path.absolute().parents}
    for folder, kind in ((each, kind) for each in folders for log, kind in _LOGS.items() if any(each.glob(log))):
        advice = "Name that folder itself" if kind == "Delta" else "Read it with a library for that, and pass the frame"
        raise InputError(f"data: only its log tells which files of the {kind} table {str(folder)!r} count. {advice}.")
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(30), str(path))), root


def read_parts(paths: Sequence[Path], root: Path) -> OtherFrame:
    """A column that a part lacks has gaps there. One whose types do not agree is refused only if it is asked for."""
    parts, kinds, faults = [], dict[str, tuple[str, pl.DataType]](), dict[str, str]()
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
        raw, are_dates = text.to_frame().write_csv().encode(), text.str.contains(r"^\d{4}-").all()
        typed = pl.read_csv(raw, try_parse_dates=are_dates, infer_schema_length=None)
        loses = text.str.contains(r"^-?0\d").any() or typed.n_unique() < text.n_unique()
        columns.append(text if loses else typed.to_series().alias(name))
    return columns
