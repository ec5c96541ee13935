"""Decides whether a column of text cells holds numbers, dates, ids or labels."""

import numpy as np
import pandas as pd
import polars as pl

from qtekit.base.errors import listed
from qtekit.data.columns import as_text
from qtekit.data.files.numbers import keeps_apart, numbers, plain_numbers, read_numbers
from qtekit.data.files.options import FileColumn, setting
from qtekit.data.times.reading import OFFSET, in_layout, is_date_like, readings_of, two_readings

MISSING = ["", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "<na>", "nat", "null", "#null!", "\\n", "."]
MISSING_NUMBER = ["-", "--", "–", "—", "?", "..", "none", "nil", "missing", "unknown", "#div/0!", "#value!", "#num!"]
_LEAST_NUMBERED = 8  # a numbering that reaches 1.10 has many values, unlike the doses 0.5, 0.50 and 1.5


def tidy(cells: pl.Series) -> pl.Series:
    """Without padding, invisible marks, colour codes, and the wrappers that make a number text in a spreadsheet."""
    cells = cells.str.replace_all("[\0\u200b\u200e\u200f\ufeff]|\x1b\\[[0-9;]*m", "").str.strip_chars()
    cells = cells.str.replace_many(list("０１２３４５６７８９．－"), list("0123456789.-"))
    return cells.str.replace('^="(.*)"$', "$1").str.replace(r"^'([-+]?[\d.,]+)$", "$1")


def values(column: FileColumn, use: str) -> pd.Series:
    """`use` is "id" for a column that names groups, "time" for periods, "any" for others in a fit, and else "none"."""
    named = [str(each).lower() for each in column.file.missing_values or ()]
    gaps, has_own = (MISSING, False) if column.file.missing_values is None else (["", *named], True)
    plain = plain_numbers(text := _without(column.text, gaps), column.file.decimal)
    if use == "time" and text.str.contains(r"^\d{4}\.\d\d?$").any() and plain is not None:
        return pd.Series(text.to_list(), dtype=object)  # 2020.10 is not 2020.1
    if plain is not None and not has_own and column.file.date_format is None and keeps_apart(text, plain):
        return pd.Series(plain.to_numpy(writable=True))
    text = _without(tidy(column.text), gaps)
    cells = text if has_own else _without(text, MISSING_NUMBER)
    if cells.count() and not cells.str.contains("(?i)[0-9]|^[-+]?inf").any():
        return _merged(column, text)
    if use == "id" or _looks_like_ids(column, cells):
        if (bare := cells.cast(pl.Float64, strict=False)).count() < cells.count():
            return _merged(column, text)
        return pd.Series(bare.to_numpy()) if keeps_apart(cells, bare) else pd.Series(cells.to_list(), dtype=object)
    if (dates := _dates(column, cells, use)) is not None:
        return dates
    found = read_numbers(column, cells)
    is_word = cells.is_not_null().to_numpy() & np.isnan(found)
    found[np.isin(found, numbers(pl.Series(named, dtype=pl.String), ".").drop_nulls().to_numpy())] = np.nan
    if not is_word.any():
        return pd.Series(found)
    if 2 * is_word.sum() >= np.count_nonzero(~np.isnan(found)):
        return _merged(column, text)
    # The numbers are written plainly, so that a later message names the stray words alone.
    return pd.Series(found).map(as_text, na_action="ignore").astype(object).mask(is_word, text.to_numpy())


def _without(text: pl.Series, words: list[str]) -> pl.Series:
    return text.to_frame().select(pl.when(~pl.first().str.to_lowercase().is_in(words)).then(pl.first())).to_series()


def _dates(column: FileColumn, cells: pl.Series, use: str) -> pd.Series | None:
    """None unless half of the distinct cells are dates. Beside others, such as 0 for never, they become plain text."""
    cells = cells.str.replace(OFFSET, "$1") if use == "time" else cells  # a period or a cutoff is on the local clock
    layout, some = column.file.date_format, cells.drop_nulls().unique(maintain_order=True)[:1000]
    is_shaped = 2 * is_date_like(some).sum() >= len(some)
    if layout and 2 * in_layout(some, layout).count() >= (1 if is_shaped else len(some)):
        readings = {layout: in_layout(cells, layout)}
    else:
        readings = readings_of(cells, lambda: pl.concat(column.beside())) if is_shaped else {"": some.clear()}
    if not (dates := next(iter(readings.values()))).count():
        return None
    is_short = not cells.filter(dates.is_not_null()).str.contains(r"\d{4}").all()
    if len(readings) > 1:
        row, advice = two_readings(cells, readings, "--date-format")
        fault, left = column.fault(row, "may give the day or the month first", advice), cells
    elif (stray := cells.is_not_null() & dates.is_null()).any():
        advice = f"Correct it, or make it a gap with {setting('missing_values', [cells[row := stray.arg_true()[0]]])}"
        reason = f"does not fit {layout!r}" if layout in readings else "is no date like the others"
        fault, left = column.fault(row, reason, advice), dates.dt.strftime("%F %T").fill_null(cells)
    else:
        if is_short:
            column.notes.append(f"{column.name!r} has years of two digits: 70 is read as 1970, and 68 as 2068.")
        return pd.Series(dates.to_numpy())
    if use == "any" or (len(readings) > 1 and (use == "time" or not is_short)):
        raise fault
    if use == "none" and not cells.filter(left == cells).str.contains(r"(?i)^(-?[\d:]+|inf|never.*|\d{4}-.*)$").all():
        column.notes.append(f"{str(fault).removeprefix('data: ')} The column is left as text.")
    return pd.Series(left.str.strip_suffix(" 00:00:00").to_list(), dtype=object)


def _looks_like_ids(column: FileColumn, cells: pl.Series) -> bool:
    """Very long whole numbers; or 010 beside 10; or 1.10 beside 1.1, where no 1.05 shows that they are decimals."""
    if cells.str.contains(r"^\d{16,}$").any():
        return True
    is_numbered = cells.str.contains(r"^\d+[.,][1-9]\d*$").all() and cells.n_unique() >= _LEAST_NUMBERED
    spellings = cells.drop_nulls().unique().sort() if is_numbered or cells.str.contains(r"^\d+$").all() else cells[:0]
    bare = spellings.str.replace(",", ".").cast(pl.Float64, strict=False)
    if len(alike := spellings.filter(bare.is_in(bare.filter(bare.is_duplicated())[:1].to_list()))) > 1:
        column.notes.append(f"{column.name!r} has both {alike[0]!r} and {alike[1]!r}, so it is kept as text, like ids.")
    return len(alike) > 1


def _merged(column: FileColumn, text: pl.Series) -> pd.Series:
    """Labels that differ only in case, spaces, a final full stop, markup or coding become the commonest one."""
    if text.str.contains(r"^[\w+/=-]+$").all() and 4 * text.str.contains("[a-z][0-9]*[A-Z]").sum() > text.count():
        return pd.Series(text.to_list(), dtype=object)  # ids that a machine made, in which the case counts
    bare = pl.col("label").str.replace_all(r"</?(?:b|i|p|br|em|strong|span|div) ?/?>|^\*\*\b|\b\*\*$", "")
    key = bare.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_suffix(".")
    counts = text.rename("label").drop_nulls().value_counts().sort(["count", "label"], descending=[True, False])
    odd = counts.with_columns(usual=pl.col("label").first().over(key)).filter(pl.col("label") != pl.col("usual"))
    if len(odd):
        column.notes.append(f"In {column.name!r}, {listed(odd['label'], 4)} count as {listed(odd['usual'], 4)}.")
    return pd.Series(text.replace(odd["label"], odd["usual"]).to_list(), dtype=object)
