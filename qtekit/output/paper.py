"""Tables for papers: one column for each fit, as LaTeX, Markdown or HTML."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from qtekit.base.checks import check_choice, check_integer
from qtekit.output.escaping import as_html, as_latex, as_markdown
from qtekit.output.formats import number_style, percent


class PaperColumn(NamedTuple):
    table: pd.DataFrame
    marked: Collection[float]
    rows: int
    confidence: float


@dataclass(frozen=True)
class Layout:
    header: Sequence[str]
    body: Sequence[Sequence[str]]
    foot: Sequence[str]
    note: str
    keys: int

    def latex(self) -> str:
        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(as_latex, cells)) + r" \\"

        columns = "l" * self.keys + "c" * (len(self.header) - self.keys)
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(self.header), r"\midrule", *map(line, self.body)]
        lines += [r"\midrule", line(self.foot), r"\bottomrule", r"\end{tabular}"]
        return (
            "\n".join([*lines, *([rf"\par\smallskip{{\footnotesize {as_latex(self.note)}\par}}"] if self.note else [])])
            + "\n"
        )

    def markdown(self) -> str:
        return (
            f"{markdown_table([self.header, *self.body, self.foot], self.keys)}\n\n{as_markdown(self.note)}".rstrip()
            + "\n"
        )

    def html(self) -> str:
        def line(cells: Sequence[str], tag: str = "td") -> str:
            return "<tr>" + "".join(f"<{tag}>{as_html(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "\n".join(map(line, [*self.body, self.foot]))
        note = (
            f'<tfoot><tr><td colspan="{len(self.header)}">{as_html(self.note)}</td></tr></tfoot>\n' if self.note else ""
        )
        return f"<table>\n<thead>{line(self.header, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n{note}</table>\n"


def markdown_table(rows: Sequence[Sequence[str]], keys: int) -> str:
    """The first row is the header, and the first `keys` columns are set flush left."""
    cells = [[as_markdown(cell) for cell in row] for row in rows]
    widths = [max(4, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(
        1, [":" + "-" * (width - 1) if k < keys else "-" * (width - 1) + ":" for k, width in enumerate(widths)]
    )
    padded = [
        [cell.ljust(widths[k]) if k < keys else cell.rjust(widths[k]) for k, cell in enumerate(row)] for row in cells
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in padded)


def lay_out(columns: Mapping[str, PaperColumn], below: str, decimals: int | None) -> Layout:
    check_choice("below", below, ("std_error", "interval", "none"))
    if decimals is not None:
        check_integer("decimals", decimals, 0, 15)
    several = any(column.table["effect"].nunique() > 1 for column in columns.values())
    cells = [_cells(column, several, below, decimals) for column in columns.values()]
    effects = list(dict.fromkeys(effect for own in cells for effect, _ in own))
    body = []
    for key in sorted({key for own in cells for key in own}, key=lambda key: (effects.index(key[0]), key[1])):
        first, second = zip(*(own.get(key, ("", "")) for own in cells), strict=True)
        body.append([*[key[0]] * several, f"{key[1]:.10g}", *first])
        body += [[""] * (1 + several) + list(second)] if any(second) else []
    confidence = percent(next(iter(columns.values())).confidence)
    notes = {"std_error": "Standard errors in parentheses.", "interval": f"{confidence} intervals in brackets."}
    note = notes[below] if any(second for own in cells for _, second in own.values()) else ""
    if any(column.marked for column in columns.values()):
        note += " † On or near a point mass, or in a thin tail; use its interval, not its standard error."
    foot = ["Rows", *[""] * several, *(f"{column.rows:,}" for column in columns.values())]
    return Layout([*["Effect"] * several, "Quantile", *columns], body, foot, note.strip(), 1 + several)


def _cells(
    column: PaperColumn, several: bool, below: str, decimals: int | None
) -> dict[tuple[str, float], tuple[str, str]]:
    style, cells = number_style(column.table) if decimals is None else f"z,.{decimals}f", {}

    def text(value: float) -> str:
        return format(value, style).replace("-", "−")

    for row in column.table.itertuples():
        under = {"std_error": f"({text(row.std_error)})", "interval": f"[{text(row.conf_low)}, {text(row.conf_high)}]"}
        second = "" if math.isnan(row.std_error) else under.get(below, "")
        cells[row.effect if several else "", row.quantile] = (
            text(row.estimate) + "†" * (row.quantile in column.marked),
            second,
        )
    return cells


class PaperTables:
    """The three markups, for anything that can name its columns."""

    def _paper_columns(self) -> Mapping[str, PaperColumn]:
        raise NotImplementedError

    def to_latex(self, *, below: str = "std_error", decimals: int | None = None) -> str:
        """A `tabular` that needs the package booktabs.

        Args:
            below: What stands below each estimate: "std_error", "interval" or "none".
            decimals: By default, as many as show three digits of a typical standard error.
        """
        return lay_out(self._paper_columns(), below, decimals).latex()

    def to_markdown(self, *, below: str = "std_error", decimals: int | None = None) -> str:
        """The table of `to_latex`, in Markdown."""
        return lay_out(self._paper_columns(), below, decimals).markdown()

    def to_html(self, *, below: str = "std_error", decimals: int | None = None) -> str:
        """The table of `to_latex`, in HTML."""
        return lay_out(self._paper_columns(), below, decimals).html()
