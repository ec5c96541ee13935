"""Stata, SPSS and SAS files, and what their value labels make of a column."""

import io
import re
from collections import Counter
from collections.abc import Hashable, Mapping
from functools import partial
from typing import IO, Any

import pandas as pd
import pyreadstat

from qtekit.data.columns import as_text
from qtekit.data.files.options import File
from qtekit.data.limits import check_rows
from qtekit.data.plain_types import plain
from qtekit.data.times.calendar import from_stata
from qtekit.data.value_labels import NO_ANSWER

KINDS = {"dta": rb"<stata_dta>|[h-s][\x01\x02]\x01", "sav": rb"\$FL[23]", "sas7bdat": rb"\0{12}\xc2\xea\x81\x60"}
KINDS |= {"xport": rb"HEADER RECORD\*{7}LIB"}
_CLOCK = r"([DM]?TIME|HHMM|MMSS)(\d|$)"
_FREQUENCIES = {"w": "stata_week", "m": "month", "q": "quarter", "h": "half_year"}


class LabelledColumns:
    """The columns of such a file, each with the codes of its value labels."""

    def __init__(self, by_name: Mapping[str, pd.Series]) -> None:
        self.names: list[Hashable] = list(by_name)
        self.series = list(by_name.values())
        self.rows = max(map(len, self.series), default=0)

    def columns(self, uses: Mapping[int, str]) -> list[pd.Series]:
        return [plain(self.series[position]) for position in uses]


def read_labelled(stream: IO[bytes], kind: str, file: File) -> LabelledColumns:
    """pyreadstat knows Stata's dates only under some display formats."""
    file.allow_only(f"this {kind} file", "encoding", "missing_values", *(["sheet"] if kind == "xport" else []))
    if kind == "xport":  # each member follows the library's header, and has its name in its third record
        header, *parts = re.split(rb"(?=HEADER RECORD\*{7}MEMB)", stream.read())
        members = {part[168:200].decode().split("SASDATA")[0].strip(): part for part in parts}
        stream = io.BytesIO(header + members[file.choose_sheet(list(members), list(members))])
    read = partial(getattr(pyreadstat, f"read_{kind}"), stream, encoding=file.encoding)
    check_rows(read(metadataonly=True)[1].number_rows or 0)
    stream.seek(0)
    frame, about = read(disable_datetime_conversion=kind == "dta")
    if clocks := [name for name, shown in about.original_variable_types.items() if re.match(_CLOCK, shown or "")]:
        stream.seek(0)  # pyreadstat would keep only their time of day
        frame[clocks] = read(usecols=clocks, disable_datetime_conversion=True)[0].apply(pd.to_timedelta, unit="s")
    missing = [str(each).strip().casefold() for each in file.missing_values or ()]
    labels = about.variable_value_labels
    columns = {name: _column(series, labels.get(name, {}), missing) for name, series in frame.items()}
    for name, shown in about.original_variable_types.items() if kind == "dta" else ():
        if (found := re.match(r"%-?t?([cCdwmqh])", shown or "")) and columns[name].dtype.kind in "iuf":
            counts = columns[name].to_numpy(float) / (86_400_000 if found[1] in "cC" else 1)
            columns[name] = pd.Series(from_stata(counts, frequency := _FREQUENCIES.get(found[1])))
            columns[name].attrs = {"frequency": frequency, "is_stata": True}
    return LabelledColumns(columns)


def _column(series: pd.Series, labels: Mapping[Any, str], missing: list[str]) -> pd.Series:
    is_text = pd.api.types.infer_dtype(series) == "string"
    if is_text:
        series = series.mask(series.str.strip().str.casefold().isin(["", *missing]))
    if missing:
        spellings = {code: (label.strip(), f"{label} ({as_text(code)})") for code, label in labels.items()}
        coded = [code for code, text in spellings.items() if any(each.casefold() in missing for each in text)]
        series = series.mask(series.isin([*coded, *pd.to_numeric(pd.Series(missing), errors="coerce").dropna()]))
    present = series.dropna().drop_duplicates().sort_values().tolist() if labels else []
    worded = {code: labels[code] for code in present if labels.get(code, "").strip()}
    worded = {code: text for code, text in worded.items() if pd.to_numeric(text.replace(",", "."), "coerce") != code}
    if not worded:
        return series
    is_category = is_text or _is_category(present, worded)
    names = {code: worded.get(code, as_text(code)) for code in (present if is_category else worded)}
    counts = Counter(names.values())  # codes that share a label stay apart, as "Other (3)" and "Other (4)"
    names = {code: f"{label} ({as_text(code)})" if counts[label] > 1 else label for code, label in names.items()}
    series = pd.Series(pd.Categorical(series.map(names), list(names.values()))) if is_category else series
    series.attrs = {"codes": {label: code for code, label in names.items()}}
    return series


def _is_category(present: list[float], worded: Mapping[float, str]) -> bool:
    """A category has labels for most of its codes. A number has them only for missing values or its extremes."""
    answers = [code for code in present if not NO_ANSWER.search(worded.get(code, ""))]
    named = [code for code in answers if code in worded]
    is_more_than_ends = 2 * len(named) >= len(answers) and bool(set(named) & set(answers[1:-1]))
    return bool(named) and not set(present) <= {0, 1} and (named == answers or is_more_than_ends)
