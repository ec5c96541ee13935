"""Tables for papers: one column for each fit, as LaTeX, Markdown or HTML."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from qtekit.base.checks import check_choice, check_integer
from qtekit.base.formats import percent
from qtekit.equations.labels import label_names, label_text
from qtekit.output.escaping import as_latex, as_markdown
from qtekit.output.markup import html_table, markdown_table
from qtekit.output.shown import number_style
from qtekit.uncertainty.findings import Findings
from qtekit.uncertainty.joint import BOUND_COLUMNS

_UNITS = {"": "", "percent": "%", "percentage points": " pp"}

RowKey: TypeAlias = tuple[tuple[str, ...], float]  # what names a curve, and a level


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
        return html_table([self.header, *self.body, self.foot], note=self.note)


def lay_out(columns: Mapping[str, Findings], below: str, decimals: int | None) -> Layout:
    check_choice("below", below, ("std_error", "interval", "none"))
    if decimals is not None:
        check_integer("decimals", decimals, 0, 15)
    fits = list(columns.values())
    names = ["effect"] * any(fit.table["effect"].nunique() > 1 for fit in fits)
    names += label_names(curve.labels for fit in fits for curve in fit.curves)
    cells = [_cells(fit, names, below, decimals) for fit in fits]
    curves, body = list(dict.fromkeys(curve for own in cells for curve, _ in own)), []
    for key in sorted({key for own in cells for key in own}, key=lambda key: (curves.index(key[0]), key[1])):
        first, second = zip(*(own.get(key, ("", "")) for own in cells), strict=True)
        body.append([*key[0], f"{key[1]:.10g}", *first])
        body += [[""] * (1 + len(names)) + list(second)] if any(second) else []
    header = [*(name.replace("_", " ").capitalize() for name in names), "Quantile", *columns]
    foot = ["Rows", *[""] * len(names), *(f"{fit.description.rows:,}" for fit in fits)]
    shown_below = below if any(second for own in cells for _, second in own.values()) else "none"
    return Layout(header, body, foot, _note(fits, shown_below), 1 + len(names))


def _note(fits: Sequence[Findings], below: str) -> str:
    intervals = f"{percent(fits[0].joint.rule.confidence)} intervals in brackets."
    notes = [{"std_error": "Standard errors in parentheses.", "interval": intervals}.get(below, "")]
    if below == "std_error" and any("bound_low" in fit.table for fit in fits):
        notes.append(f"For bounds, {intervals}")
    if any(
        fit.table[["estimate", *BOUND_COLUMNS * ("bound_low" in fit.table)]].isna().all(axis=1).any() for fit in fits
    ):
        notes.append("n/a: the denominator may be 0.")
    if any(any(fit.marked) for fit in fits):
        notes.append("† On or near a point mass, or in a thin tail; use its interval, not its standard error.")
    return " ".join(filter(None, notes))


def _cells(fit: Findings, names: Sequence[str], below: str, decimals: int | None) -> dict[RowKey, tuple[str, str]]:
    """For each curve and level, the estimate and what stands below it."""
    style, cells = number_style(fit.table) if decimals is None else f"z,.{decimals}f", {}

    def text(value: float) -> str:
        return "n/a" if math.isnan(value) else format(value, style).replace("-", "−")

    curves = [curve for curve in fit.curves for _ in fit.levels]
    for curve, row, marked in zip(curves, fit.table.to_dict("records"), fit.marked, strict=True):
        has_value = not (math.isnan(row["estimate"]) and math.isnan(row.get("bound_low", math.nan)))
        unit = _UNITS[curve.unit] * has_value
        first, is_bounded = (
            text(row["estimate"]) + unit,
            not math.isnan(row.get("bound_low", math.nan)),
        )
        if is_bounded:
            bounds = f"{text(row['bound_low'])} to {text(row['bound_high'])}" + unit
            first = bounds if math.isnan(row["estimate"]) else f"{first}; bounds {bounds}"
        interval = f"[{text(row['conf_low'])}, {text(row['conf_high'])}]"
        under = {"std_error": interval if is_bounded else f"({text(row['std_error'])})", "interval": interval}
        key = tuple(label_text(curve.keys.get(name, "")) for name in names), row["quantile"]
        second = "" if math.isnan(row["conf_low"]) else under.get(below, "")
        cells[key] = first + "†" * marked, second
    return cells


class PaperTables:
    """The three markups, for anything that can name its columns."""

    def _paper_columns(self) -> Mapping[str, Findings]:
        raise NotImplementedError

    def to_latex(self, *, below: str = "std_error", decimals: int | None = None) -> str:
        r"""Lay out the estimates as a LaTeX table for a paper, with one column for each fit.

        Args:
            below: What stands below each estimate: "std_error", "interval" or "none".
            decimals: By default, as many as show three digits of a typical standard error.

        Returns:
            The text of a `tabular`, which needs the package booktabs.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> print(*fit.to_latex(decimals=0).splitlines()[:6], sep="\n")
            \begin{tabular}{lc}
            \toprule
            Quantile & bwght \\
            \midrule
            0.1 & 48 \\
             & (54) \\
        """
        return lay_out(self._paper_columns(), below, decimals).latex()

    def to_markdown(self, *, below: str = "std_error", decimals: int | None = None) -> str:
        """Lay out the estimates as a Markdown table for a paper, with one column for each fit.

        Args:
            below: What stands below each estimate: "std_error", "interval" or "none".
            decimals: By default, as many as show three digits of a typical standard error.

        Returns:
            The text of the table, and of any note below it.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", quantiles=[0.5, 0.9])
            >>> print(fit.to_markdown(below="none", decimals=0), end="")
            | Quantile | bwght |
            | :------- | ----: |
            | 0.5      |    79 |
            | 0.9      |   100 |
            | Rows     | 1,832 |
        """
        return lay_out(self._paper_columns(), below, decimals).markdown()

    def to_html(self, *, below: str = "std_error", decimals: int | None = None) -> str:
        """Lay out the estimates as an HTML table for a paper, with one column for each fit.

        Args:
            below: What stands below each estimate: "std_error", "interval" or "none".
            decimals: By default, as many as show three digits of a typical standard error.

        Returns:
            The HTML of the table, with any note.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> "95% intervals in brackets." in fit.to_html(below="interval")
            True
        """
        return lay_out(self._paper_columns(), below, decimals).html()
