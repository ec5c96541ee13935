"""Turns a column of text cells into numbers, dates or labels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, listed
from qtekit.data.columns import as_text
from qtekit.data.files.options import File, setting

MISSING = ["", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "<na>", "nat", "null", "#null!", "\\n", "."]
MISSING_NUMBER = ["-", "--", "–", "—", "?", "..", "none", "nil", "missing", "unknown", "#div/0!", "#value!", "#num!"]
_SIGNS = "[$€£¥₹]"
_DAY_FIRST = [f"%d{mark}%m{mark}%Y" for mark in "/.-"]
_DATES = ["%Y-%m-%d", "%Y/%m/%d", *_DAY_FIRST, "%m/%d/%Y", "%m-%d-%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d%b%Y"]
_TIMES = ["", " %H:%M:%S", "T%H:%M:%S", " %H:%M", " %H:%M:%S%.f", "T%H:%M:%S%.f", "T%H:%M:%S%.fZ"]


def tidy(cells: pl.Series) -> pl.Series:
    """Without padding, invisible marks, and the wrappers that keep a spreadsheet from reading a number."""
    cells = cells.str.replace_all("[\u200b\u200e\u200f\ufeff]", "").str.strip_chars()
    cells = cells.str.replace_many(list("０１２３４５６７８９．－"), list("0123456789.-"))
    return cells.str.replace('^="(.*)"$', "$1").str.replace(r"^'([-+]?[\d.,]+)$", "$1")


def numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """The cells as floats under one decimal mark, and null where they are no number."""
    mark, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    text = cells.str.replace("^[−–]", "-").str.replace(r"^\((.*)\)$", "-$1").str.replace(r"^([^-]*\d)-$", "-$1")
    text = text.str.replace(rf"^([-+]?){_SIGNS}\s?", "$1").str.replace(rf"\s?({_SIGNS}|%)$", "")
    groups = rf"[{group}\s'’]"
    valid = text.str.contains(
        rf"^[-+]?(([1-9]\d{{0,2}}({groups}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}|\d+)({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"
    )
    plain = text.str.replace_all(groups, "").str.replace(",", ".").cast(pl.Float64, strict=False)
    value = pl.when(cells.str.ends_with("%")).then(plain / 100).otherwise(plain)
    return pl.select(pl.when(valid).then(value)).to_series()


def decimal_mark(cells: pl.Series) -> str | None:
    """The mark under which more cells are numbers."""
    point, comma = (numbers(cells, mark).count() for mark in ".,")
    return None if point == comma else "." if point > comma else ","


@dataclass(frozen=True, eq=False)
class Cells:
    """One column of a file.

    Attributes:
        typed: The numbers that a spreadsheet holds as such, and NaN elsewhere.
        lines: The row of the file that each cell is in, from 1.
        usual_mark: Finds the decimal mark of the file's other columns.
    """

    name: str
    text: pl.Series
    typed: Array | None
    lines: Array
    file: File
    usual_mark: Callable[[], str | None]

    def values(self, notes: list[str]) -> pd.Series:
        given = self.file.missing_values
        text = _without(tidy(self.text), MISSING if given is None else ["", *(str(each).lower() for each in given)])
        numeric = text if given is not None else _without(text, MISSING_NUMBER)
        found = self._numbers(numeric, notes)
        codes = [float(each) for each in given or () if numbers(pl.Series([str(each)]), ".").count()]
        is_word = numeric.is_not_null().to_numpy() & np.isnan(found)
        found[np.isin(found, codes)] = np.nan
        is_long_id = bool(text.str.contains(r"^\d{16,}$").any())
        if not is_word.any() and not is_long_id:
            return pd.Series(found)
        if 2 * is_word.sum() < np.count_nonzero(~np.isnan(found)) and not is_long_id:
            # The numbers are written plainly, so that a later message names the stray words alone.
            return pd.Series(
                np.where(is_word, text.to_numpy(), np.array([None if np.isnan(v) else as_text(v) for v in found])),
                dtype=object,
            )
        dates = self._dates(text)
        if dates is not None:
            return pd.Series(dates.to_numpy())
        labels = pd.Series(self._merged(text, notes).to_list(), dtype=object)
        return labels.where(labels.notna() | np.isnan(found), pd.Series(found, dtype=object).map(as_text))

    def _numbers(self, text: pl.Series, notes: list[str]) -> Array:
        plain = text.cast(pl.Float64, strict=False)
        is_plain = (
            plain.count() == text.count()
            and self.file.decimal != ","
            and not text.str.contains(r"^[-+]?[1-9]\d{0,2}\.\d{3}$").any()
        )
        found = (plain if is_plain else numbers(text, self._mark(text))).to_numpy().astype(float)
        percent = text.str.ends_with("%").fill_null(False).to_numpy() & ~np.isnan(found)
        if percent.any() and percent.sum() < np.count_nonzero(~np.isnan(found) & (found != 0)):
            self._ambiguous(text, percent, "is a percentage, but other cells are not", "Write them all one way")
        if percent.any():
            notes.append(f"The percentages in {self.name!r} are read as shares: 5% is 0.05.")
        return found if self.typed is None else np.where(np.isnan(self.typed), found, self.typed)

    def _mark(self, text: pl.Series) -> str:
        mark = self.file.decimal or decimal_mark(text)
        if mark is not None:
            return mark
        differs = (numbers(text, ".") != numbers(text, ",")).fill_null(False).to_numpy()
        mark = self.usual_mark() if differs.any() else "."
        if mark is None and (self.file.separator == ";" or text.str.contains(",").any()):
            fault = "may hold a decimal mark or a thousands separator"
            self._ambiguous(text, differs, fault, f"Name the decimal mark with {setting('decimal', ',')}")
        return mark or "."

    def _dates(self, text: pl.Series) -> pl.Series | None:
        def parsed(cells: pl.Series, layout: str) -> pl.Series:
            return cells.str.to_datetime(layout, strict=False, time_unit="ms")

        first = text.drop_nulls()[:1]
        layouts = [self.file.date_format] if self.file.date_format else [d + t for d in _DATES for t in _TIMES]
        if not self.file.date_format and not first.str.contains(r"\d{4}").any():
            return None
        fitting = [parsed(text, layout) for layout in layouts if parsed(first, layout).count()]
        readings = [each for each in fitting if each.count() == text.count()]
        for other in (other for other in readings[1:] if (other != readings[0]).any()):
            differs = (other != readings[0]).fill_null(False).to_numpy()
            self._ambiguous(
                text,
                differs,
                "may give the day or the month first",
                f"Say which with {setting('date_format', '%d/%m/%Y')}",
            )
        return readings[0] if readings else None

    def _merged(self, text: pl.Series, notes: list[str]) -> pl.Series:
        """Labels that differ only in case, spaces, a final full stop or their coding become the commonest of them."""
        key = (
            pl.col("label").str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_suffix(".")
        )
        counts = text.rename("label").drop_nulls().value_counts().sort(["count", "label"], descending=[True, False])
        changed = counts.with_columns(usual=pl.col("label").first().over(key)).filter(
            pl.col("label") != pl.col("usual")
        )
        if len(changed):
            notes.append(f"In {self.name!r}, {listed(changed['label'], 4)} count as {listed(changed['usual'], 4)}.")
        return text.replace(changed["label"], changed["usual"])

    def _ambiguous(self, text: pl.Series, rows: Array, fault: str, advice: str) -> None:
        row = int(rows.argmax())
        raise InputError(f"data: {text[row]!r} in the column {self.name!r}, row {self.lines[row]}, {fault}. {advice}.")


def _without(text: pl.Series, words: list[str]) -> pl.Series:
    return pl.select(pl.when(~text.str.to_lowercase().is_in(words)).then(text)).to_series()
