"""Tables for papers, as LaTeX, Markdown, HTML or an Excel workbook, and the columns that one fit is spread over."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from qtekit.base.writing import destination, write
from qtekit.equations.labels import Labels, label_text
from qtekit.output.escaping import as_latex, as_markdown
from qtekit.output.tables.layout import Layout
from qtekit.output.tables.markup import html_table, markdown_table
from qtekit.output.tables.workbook import workbook
from qtekit.output.titles import curve_words
from qtekit.uncertainty.derived import with_curves
from qtekit.uncertainty.findings import EffectCurve, Findings, keys_of, varying_labels

MOST_COLUMNS = 8
_CHOICES = (("outcome",), ("arm", "versus"), ("group",))


def latex_of(table: Layout) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(as_latex, cells)) + r" \\"

    columns = "l" * table.keys + "c" * (len(table.header) - table.keys)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(table.header), r"\midrule", *map(line, table.body)]
    lines += [r"\midrule", *map(line, table.foot), r"\bottomrule", r"\end{tabular}"]
    lines += [rf"\par\smallskip{{\footnotesize {as_latex(table.note)}\par}}"] if table.note else []
    return "\n".join(lines) + "\n"


def markdown_of(table: Layout) -> str:
    rows = markdown_table([table.header, *table.body, *table.foot], table.keys)
    return f"{rows}\n\n{as_markdown(table.note)}".rstrip() + "\n"


class PaperTables:
    """The formats of a table for a paper, for anything that can lay out its fits."""

    @property
    def _fits(self) -> Mapping[str, Findings]:
        """By name, the fits whose estimates and notes a workbook holds."""
        raise NotImplementedError

    def _layout(self, below: str, decimals: int | None) -> Layout:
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
        return latex_of(self._layout(below, decimals))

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
        return markdown_of(self._layout(below, decimals))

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
        table = self._layout(below, decimals)
        return html_table([table.header, *table.body, *table.foot], note=table.note)

    def to_excel(self, path: str | os.PathLike[str], *, below: str = "std_error", decimals: int | None = None) -> Path:
        """Write an Excel workbook. Numbers stay numbers, and no label or name becomes a formula.

        Its sheets hold the table for a paper, every estimate in full, and the methods and warnings of each fit.

        Args:
            path: A file that ends in .xlsx. One that exists is replaced.
            below: What stands below each estimate: "std_error", "interval" or "none".
            decimals: The decimals to show. By default, as many as show three digits of a typical standard error.

        Returns:
            The path of the workbook.

        Examples:
            >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", seed=1)
            >>> fit.to_excel("boys.xlsx").name
            'boys.xlsx'
        """
        target = destination(path, "A workbook's path", (".xlsx",))
        write(target, workbook(self._layout(below, decimals), self._fits))
        return target


def paper_columns(fit: Findings) -> dict[str, Findings]:
    """A column for each outcome; or else for each arm, or each group. The other labels stay in the rows."""
    for names in _CHOICES:
        columns: dict[str, list[EffectCurve]] = {}
        for curve in fit.curves:
            columns.setdefault(curve_words(fit, curve, names), []).append(curve)
        distinct = {tuple(curve.labels.get(name) for name in names) for curve in fit.curves}
        is_short = len(columns) <= MOST_COLUMNS or names == ("outcome",)
        if len(columns) == len(distinct) > 1 and is_short and all(names[0] in c.labels for c in fit.curves):
            return {title: _column(fit, curves) for title, curves in columns.items()}
    return {fit.description.outcome: fit}


def _column(fit: Findings, curves: list[EffectCurve]) -> Findings:
    """Its curves keep the labels that differ between them, and it counts the rows of its own outcome and group."""
    selected, kept = with_curves(fit, curves, fit.description.question, fit.rows_of(curves)), varying_labels(curves)
    plain = [replace(curve, labels={n: v for n, v in curve.labels.items() if n in kept}) for curve in curves]
    table = keys_of(plain, fit.levels).join(selected.table.loc[:, "estimate":].reset_index(drop=True))
    # The largest part counts. A difference of groups is of no one part.
    sizes = [rows for labels, rows in fit.description.parts if any(_is_of(curve, labels) for curve in curves)]
    description = replace(selected.description, rows=max(sizes, default=fit.description.rows))
    return replace(selected, curves=tuple(plain), table=table, description=description)


def _is_of(curve: EffectCurve, labels: Labels) -> bool:
    return all(label_text(curve.labels.get(name)) == label_text(value) for name, value in labels.items())
