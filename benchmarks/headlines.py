"""How a benchmark declares its entry on a page: what it measures, and which figures of its table to show.

In each kind of figure, `case` is a format string over a row's columns, and `where` is a query that selects rows.
A column can also be an expression for `DataFrame.eval`, such as "width / oracle".
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import pandas as pd

LEVELS = ("0.1", "0.25", "0.5", "0.75", "0.9")


class Figure(Protocol):
    def text(self, table: pd.DataFrame) -> str: ...


@dataclass(frozen=True)
class Benchmark:
    """`function` takes a number of processes and returns a table. Its docstring has the title and the full method."""

    function: Callable[[int], pd.DataFrame]
    about: str
    figures: Sequence[Figure]
    is_timing: bool = False

    @property
    def name(self) -> str:
        return self.function.__name__

    def path(self, root: Path) -> Path:
        return root / "benchmarks" / "results" / f"{self.name}.csv"

    def text(self, table: pd.DataFrame) -> str:
        title = inspect.getdoc(self.function).partition("\n")[0].rstrip(".")
        sentences = [each.text(table) for each in self.figures if not isinstance(each, Table)]
        tables = [each.text(table) for each in self.figures if isinstance(each, Table)]
        return "\n\n".join([" ".join([f"**{title}** (`{self.name}`).", self.about, *sentences]), *tables])


@dataclass(frozen=True)
class Coverage:
    """The median of the `columns`, the lowest of those or of the column `least`, and the lowest of the `band`."""

    case: str = "{case}"
    columns: Sequence[str] = ("coverage",)
    least: str | None = "least"
    band: str | None = "band"
    where: str | None = None

    def text(self, table: pd.DataFrame) -> str:
        rows = _rows(table, self.where)
        median = _number(_cells(rows, self.columns).median())
        lowest = _extreme(rows, [self.least] if self.least else self.columns, self.case, lowest=True)
        count = f"In {len(rows)} cases the" if len(rows) > 1 else "The"
        sentence = f"{count} median coverage is {median}, and the lowest is {lowest}."
        if self.band is None:
            return sentence
        return f"{sentence} Bands cover at least {_extreme(rows, [self.band], self.case, lowest=True)}."


@dataclass(frozen=True)
class Extreme:
    """A `sentence` whose `{}` is the highest absolute value in the `columns`, or the lowest, with its case."""

    sentence: str
    columns: Sequence[str]
    case: str = "{case}"
    where: str | None = None
    lowest: bool = False

    def text(self, table: pd.DataFrame) -> str:
        return self.sentence.format(_extreme(_rows(table, self.where), self.columns, self.case, self.lowest))


@dataclass(frozen=True)
class Range:
    """A `sentence` whose `{}` is the range of the `columns`."""

    sentence: str
    columns: Sequence[str]
    where: str | None = None

    def text(self, table: pd.DataFrame) -> str:
        cells = _cells(_rows(table, self.where), self.columns)
        ends = dict.fromkeys([_number(cells.min()), _number(cells.max())])
        return self.sentence.format(" to ".join(ends))


@dataclass(frozen=True)
class Published:
    """How far our figures are from a paper's, in cells that read "ours (published)"."""

    what: str
    columns: Sequence[str]
    case: str
    where: str | None = None

    def text(self, table: pd.DataFrame) -> str:
        rows = _rows(table, self.where)
        pairs = rows[list(self.columns)].stack().str.extract(r"(\S+) \((\S+)\)").dropna()
        differences = (pairs[0].astype(float) - pairs[1].astype(float)).abs()
        row, column = differences.idxmax()
        ours, published = pairs.loc[row, column]
        return (
            f"{self.what} differs from the published one by a median of {_number(differences.median())}. The largest "
            f"difference is our {ours} against {published}{_case(rows, row, column, self.case, self.columns)}."
        )


@dataclass(frozen=True)
class Table:
    """The table itself, or those `columns` of it, each under the heading that it maps to."""

    columns: Mapping[str, str] | None = None
    where: str | None = None

    def text(self, table: pd.DataFrame) -> str:
        shown = _rows(table, self.where)
        if self.columns:
            shown = shown[list(self.columns)].rename(columns=self.columns)
        rule = ["--:" if kind.kind in "if" else ":--" for kind in shown.dtypes]
        rows = [list(shown.columns), rule, *(map(_number, row) for row in shown.itertuples(index=False))]
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _rows(table: pd.DataFrame, where: str | None) -> pd.DataFrame:
    return table.query(where) if where else table


def _cells(rows: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """The numbers by row and column. Of a cell with text, such as "0.48 ± 0.01", the first number counts."""
    cells = pd.DataFrame({name: rows[name] if name in rows else rows.eval(name) for name in columns}).stack().dropna()
    return cells.map(lambda cell: float(str(cell).split()[0]))


def _extreme(rows: pd.DataFrame, columns: Sequence[str], case: str, lowest: bool) -> str:
    cells = _cells(rows, columns).abs()
    row, column = cells.idxmin() if lowest else cells.idxmax()
    return f"{_number(cells[row, column])}{_case(rows, row, column, case, columns)}"


def _case(rows: pd.DataFrame, row: int, column: str, case: str, columns: Sequence[str]) -> str:
    """Where a figure stands, in brackets. The prefix "second" marks a design on which no method was tuned."""
    words = [case.format_map({name: _number(values[row]) for name, values in rows.items()}).removeprefix("second: ")]
    if len(columns) > 1:
        words.append(f"level {column}" if column.startswith("0.") else f"`{column}`")
    place = ", ".join(filter(None, words))
    return f" ({place})" if place else ""


def _number(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, str):
        return value
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:z.1g}" if abs(value) < 0.001 else f"{round(float(value), 3):.3g}"
