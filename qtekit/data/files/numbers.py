"""Reads numbers as people write them: with either decimal mark, thousands marks, currencies and percent signs."""

import numpy as np
import polars as pl

from qtekit.base.checks import Array
from qtekit.data.files.options import FileColumn, setting

_CURRENCY = r"(?:R|US|CA?|AU?|NZ|HK|MX)?\$|[€£¥₹₩₽₺₪₦₱]|USD|EUR|GBP|CHF|SEK|NOK|DKK|INR|Rs\.?|kr\.?|zł"
_GROUPED = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1.234 is either a little over one, or over a thousand
_MOST_GROWTH = 10


def numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """The cells as floats under one decimal mark, and null where they are no number."""
    mark, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    text = cells.str.replace(rf"^([-+−–(]?)\s*(?:{_CURRENCY})\s*", "$1")
    text = text.str.replace(rf"\s*(?:{_CURRENCY}|%)(\)?)$", "$1").str.replace("^[−–]", "-")
    text, groups = text.str.replace(r"^\((.*)\)$", "-$1").str.replace(r"^([^-]*\d)-$", "-$1"), rf"[{group}\s'’]"
    whole = rf"[1-9]\d{{0,2}}({groups}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}|\d+"
    valid = text.str.contains(rf"^[-+]?(({whole})({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$")
    plain = text.str.replace_all(groups, "").str.replace(",", ".").cast(pl.Float64, strict=False)
    value = pl.when(cells.str.contains(r"%\)?$")).then(plain / 100).otherwise(plain)
    return pl.select(pl.when(valid).then(value)).to_series()


def plain_numbers(cells: pl.Series, decimal: str | None) -> pl.Series | None:
    """The quick way, for a column that a program wrote: bare numbers with one decimal mark, and one reading."""
    points, commas, grouped = (cells.str.contains(pattern).sum() for pattern in (r"\.", ",", _GROUPED))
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
    """NaN stands for a gap and for a word alike. The decimal mark matters only for cells such as 1.234."""
    if (plain := plain_numbers(text, column.file.decimal)) is not None:
        return plain.to_numpy(writable=True)
    readings = {mark: numbers(text, mark).to_numpy().astype(float) for mark in ".,"}
    (point, comma), known = readings.values(), {mark: ~np.isnan(own) for mark, own in readings.items()}
    only, is_number = {".": known["."] & ~known[","], ",": known[","] & ~known["."]}, known["."] | known[","]
    twofold, shown = known["."] & known[","] & (point != comma), [mark for mark, own in only.items() if own.any()]
    mark = column.file.decimal or (_settled(column, text, readings, twofold, shown) if twofold.any() else None)
    found = np.where(known[mark or "."], readings[mark or "."], np.fmax(point, comma))
    if 2 * is_number.sum() > text.count():
        _check_units(column, text, found)
        if len({*shown, mark} - {None}) > 1:
            row = int(min((only[each] for each in shown if each != mark), key=np.sum).argmax())
            column.notes.append(f"{column.place(row)}, is read by its own decimal mark, which other cells lack.")
    return found


def _settled(column: FileColumn, text: pl.Series, readings: dict[str, Array], twofold: Array, shown: list[str]) -> str:
    """The decimal mark of the cells with two readings, or else an error."""
    row = int(twofold.argmax())
    if len(shown) == 1:
        mark, values = shown[0], np.abs(readings[shown[0]])
        grouped = twofold & ~text.str.contains(mark, literal=True).fill_null(False).to_numpy()
        # 1.250 among 1,5 and 2,25 is more likely a slip of the finger than a number 500 times as large.
        if not grouped.any() or values[grouped].min() <= _MOST_GROWTH * np.nanmax(values[~grouped]):
            return mark
        row = int(grouped.argmax())
        if mark == "." and column.file.separator == ",":  # it was quoted, as a spreadsheet quotes a thousands mark
            column.notes.append(f"{column.place(row)}, is read as {values[row]:.15g}, far above the others. Check it.")
            return mark
    elif not shown and (found := _from_elsewhere(column, text.filter(twofold), readings["."], twofold)):
        return found
    options = [f"for {own[row]:.15g} use {setting('decimal', mark)}" for mark, own in readings.items()]
    advice = f"Write it without the mark, or name the decimal mark: {'; '.join(options)}"
    raise column.fault(row, "may hold a decimal mark or a thousands separator", advice)


def _from_elsewhere(column: FileColumn, cells: pl.Series, with_point: Array, twofold: Array) -> str | None:
    """The mark of the file's other columns, or else the customary point, unless these cells speak against it."""
    counts = [({mark: numbers(other, mark).count() for mark in ".,"}, len(other)) for other in column.beside()]
    marks = {mark for own, size in counts for mark in own if own[mark] > max(size / 2, min(own.values()))}
    usual = marks.pop() if len(marks) == 1 else None  # only columns that are mostly numbers have a say
    if usual == "," or (usual is None and column.file.separator == ";"):
        return usual
    if cells.str.contains(",").any():
        return usual or ("." if cells.str.contains(r"^[-−(]?[$£¥₹][^.]*$").all() else None)
    whole = np.abs(with_point[~twofold & (with_point % 1 == 0) & (with_point != 0) & (np.abs(with_point) < 1000)])
    # Beside 950, 1.200 is likely a whole number too. A program would have written 1.2, or else 950.000.
    is_dwarfed = len(whole) and np.median(whole) > _MOST_GROWTH * np.median(np.abs(with_point[twofold]))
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
