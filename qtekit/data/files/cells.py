"""Decides whether a column of text cells holds numbers, dates, ids or labels, and reads them as people write them."""

import numpy as np
import pandas as pd
import polars as pl

from qtekit.base.checks import Array
from qtekit.base.errors import listed
from qtekit.data.columns import as_text
from qtekit.data.files.options import FileColumn, setting
from qtekit.data.times.reading import OFFSET, in_layout, is_date_like, readings_of, two_readings

MISSING = ["", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "<na>", "nat", "null", "#null!", "\\n", "."]
MISSING_NUMBER = ["-", "--", "–", "—", "?", "..", "none", "nil", "missing", "unknown", "#div/0!", "#value!", "#num!"]
_CURRENCY = r"(?:R|US|CA?|AU?|NZ|HK|MX)?\$|[€£¥₹₩₽₺₪₦₱]|USD|EUR|GBP|CHF|SEK|NOK|DKK|INR|Rs\.?|kr\.?|zł"
_GROUPED = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1.234 is either a little over one, or over a thousand
_MOST_GROWTH = 10


def tidy(cells: pl.Series) -> pl.Series:
    """Without padding, invisible marks, colour codes, and the wrappers that make a number text in a spreadsheet."""
    cells = cells.str.replace_all("[\0\u200b\u200e\u200f\ufeff]|\x1b\\[[0-9;]*m", "").str.strip_chars()
    cells = cells.str.replace_many(list("０１２３４５６７８９．－"), list("0123456789.-"))
    return cells.str.replace('^="(.*)"$', "$1").str.replace(r"^'([-+]?[\d.,]+)$", "$1")


def values(column: FileColumn, use: str) -> pd.Series:
    """`use` is "id" for a column that names groups, "time" for periods, "any" for others in a fit, and else "none"."""
    named = [str(each).lower() for each in column.file.missing_values or ()]
    missing, has_named = (MISSING, False) if column.file.missing_values is None else (["", *named], True)
    plain = plain_numbers(text := _without(column.text, missing), column.file.decimal)
    if use == "time" and text.str.contains(r"^\d{4}\.\d\d?$").any() and plain is not None:
        return pd.Series(text.to_list(), dtype=object)  # 2020.10 is not 2020.1
    if plain is not None and not has_named and column.file.date_format is None and keeps_apart(text, plain):
        return pd.Series(plain.to_numpy(writable=True))
    text = _without(tidy(column.text), missing)
    cells = text if has_named else _without(text, MISSING_NUMBER)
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


def _without(text: pl.Series, spellings: list[str]) -> pl.Series:
    return text.to_frame().select(pl.when(~pl.first().str.to_lowercase().is_in(spellings)).then(pl.first())).to_series()


def _dates(column: FileColumn, cells: pl.Series, use: str) -> pd.Series | None:
    """None unless half of the distinct cells are dates. Beside others, such as 0 for never, they become plain text."""
    cells = cells.str.replace(OFFSET, "$1") if use == "time" else cells  # a period or a cutoff is on the local clock
    layout = column.file.date_format
    some = cells.drop_nulls().unique(maintain_order=True)[:1000]
    is_shaped = 2 * is_date_like(some).sum() >= len(some)
    if layout and 2 * in_layout(some, layout).count() >= (1 if is_shaped else len(some)):
        readings = {layout: in_layout(cells, layout)}
    else:
        readings = readings_of(cells, pl.concat(column.beside())) if is_shaped else {"": some.clear()}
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
    is_numbered = cells.str.contains(r"^\d+[.,][1-9]\d*$").all() and cells.n_unique() >= 8  # not 0.5, 0.50 and 1.5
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


def numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """The cells as floats under one decimal mark, and null where they are no number."""
    mark, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    text = cells.str.replace(rf"^([-+−–(]?)\s*(?:{_CURRENCY})\s*", "$1")
    text = text.str.replace(rf"\s*(?:{_CURRENCY}|%)(\)?)$", "$1").str.replace("^[−–]", "-")
    text = text.str.replace(r"^\((.*)\)$", "-$1").str.replace(r"^([^-]*\d)-$", "-$1")
    groups = rf"[{group}\s'’]"
    whole = rf"[1-9]\d{{0,2}}({groups}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}|\d+"
    valid = text.str.contains(rf"^[-+]?(({whole})({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$")
    plain = text.str.replace_all(groups, "").str.replace(",", ".").cast(pl.Float64, strict=False)
    value = pl.when(cells.str.contains(r"%\)?$")).then(plain / 100).otherwise(plain)
    return pl.select(pl.when(valid).then(value)).to_series()


def plain_numbers(cells: pl.Series, decimal: str | None) -> pl.Series | None:
    """The quick way, for a column that a program wrote: bare numbers with one decimal mark, and one reading."""
    points, commas, grouped = (int(cells.str.contains(pattern).sum()) for pattern in (r"\.", ",", _GROUPED))
    is_mixed = (points or decimal == ".") and (commas or decimal == ",")
    if is_mixed or (decimal is None and 0 < grouped == points + commas):
        return None
    values = (cells.str.replace(",", ".", literal=True) if commas else cells).cast(pl.Float64, strict=False)
    return values if values.count() == cells.count() else None


def keeps_apart(text: pl.Series, values: pl.Series) -> bool:
    """Whether different spellings are different numbers, and none is too long for a float."""
    is_long = np.any(np.abs(values.to_numpy()) >= 1e15) and text.str.contains(r"^[-+]?\d{16,}$").any()
    return not is_long and text.n_unique() == values.n_unique()


def read_numbers(column: FileColumn, text: pl.Series) -> Array:
    """The cells as floats, with NaN for a missing value or a word. The decimal mark matters for cells like 1.234."""
    if (plain := plain_numbers(text, column.file.decimal)) is not None:
        return plain.to_numpy(writable=True)
    readings = {mark: numbers(text, mark).to_numpy().astype(float) for mark in ".,"}
    point, comma = readings.values()
    known = {mark: ~np.isnan(each_row) for mark, each_row in readings.items()}
    only = {".": known["."] & ~known[","], ",": known[","] & ~known["."]}
    is_number = known["."] | known[","]
    unclear = known["."] & known[","] & (point != comma)
    shown = [mark for mark, each_row in only.items() if each_row.any()]
    mark = column.file.decimal or (_likely_mark(column, text, readings, unclear, shown) if unclear.any() else None)
    found = np.where(known[mark or "."], readings[mark or "."], np.fmax(point, comma))
    if 2 * is_number.sum() > text.count():
        _check_units(column, text, found)
        if len({*shown, mark} - {None}) > 1:
            row = int(min((only[each] for each in shown if each != mark), key=np.sum).argmax())
            column.notes.append(f"{column.place(row)}, is read by its own decimal mark, which other cells lack.")
    return found


def _likely_mark(
    column: FileColumn, text: pl.Series, readings: dict[str, Array], unclear: Array, shown: list[str]
) -> str:
    """The decimal mark of the cells with two readings, or else an error."""
    row = int(unclear.argmax())
    if len(shown) == 1:
        mark, values = shown[0], np.abs(readings[shown[0]])
        grouped = unclear & ~text.str.contains(mark, literal=True).fill_null(False).to_numpy()
        # 1.250 among 1,5 and 2,25 is more likely a slip of the finger than a number 500 times as large.
        if not grouped.any() or values[grouped].min() <= _MOST_GROWTH * np.nanmax(values[~grouped]):
            return mark
        row = int(grouped.argmax())
        if mark == "." and column.file.separator == ",":  # it was quoted, as a spreadsheet quotes a thousands mark
            column.notes.append(f"{column.place(row)}, is read as {values[row]:.15g}, far above the others. Check it.")
            return mark
    elif not shown and (found := _from_elsewhere(column, text.filter(unclear), readings["."], unclear)):
        return found
    options = [f"for {reading[row]:.15g} use {setting('decimal', mark)}" for mark, reading in readings.items()]
    advice = f"Write it without the mark, or name the decimal mark: {'; '.join(options)}"
    raise column.fault(row, "may hold a decimal mark or a thousands separator", advice)


def _from_elsewhere(column: FileColumn, cells: pl.Series, with_point: Array, unclear: Array) -> str | None:
    """The mark of the file's other columns, or else the customary point, unless these cells speak against it."""
    counts = [({mark: numbers(other, mark).count() for mark in ".,"}, len(other)) for other in column.beside()]
    marks = {mark for count, size in counts for mark in count if count[mark] > max(size / 2, min(count.values()))}
    usual = marks.pop() if len(marks) == 1 else None  # only columns that are mostly numbers have a say
    if usual == "," or (usual is None and column.file.separator == ";"):
        return usual
    if cells.str.contains(",").any():
        return usual or ("." if cells.str.contains(r"^[-−(]?[$£¥₹][^.]*$").all() else None)
    whole = np.abs(with_point[~unclear & (with_point % 1 == 0) & (with_point != 0) & (np.abs(with_point) < 1000)])
    # Beside 950, 1.200 is likely a whole number too. A program would have written 1.2, or else 950.000.
    is_dwarfed = len(whole) and np.median(whole) > _MOST_GROWTH * np.median(np.abs(with_point[unclear]))
    is_padded = len(whole) and cells.str.contains(r"\.\d\d0").any()
    is_money = cells.str.contains(_CURRENCY).any() and not cells.str.contains(r"^[-−(]?[$£]").all()
    return None if is_dwarfed or is_padded or is_money else "."


def _check_units(column: FileColumn, text: pl.Series, found: Array) -> None:
    cells = pl.select(pl.when(pl.Series(~np.isnan(found))).then(text)).to_series()
    percent, signs = cells.str.contains(r"%\)?$"), cells.str.extract(f"({_CURRENCY})")
    if percent.any() and (~percent & pl.Series(found != 0)).any():
        raise column.fault(percent.arg_true()[0], "is a percentage, but other cells are not", "Write them all one way")
    if percent.any():
        column.notes.append(f"The percentages in {column.name!r} are read as shares: 5% is 0.05.")
    if signs.count() and (odd := signs != (first := signs.drop_nulls()[0])).any():
        raise column.fault(odd.arg_true()[0], f"is not in {first}, as others are", "Convert them to one currency")
