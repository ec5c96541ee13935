"""A result as plain text and as HTML. Everything that a user wrote is escaped."""

from __future__ import annotations

import base64
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qtekit.base.formats import figure_text
from qtekit.base.notices import Notice, for_display
from qtekit.equations.labels import label_names
from qtekit.output.escaping import as_html
from qtekit.output.plots.axes import detached_figure, figure_bytes
from qtekit.output.summary.beyond_mass import beyond_mass
from qtekit.output.summary.overview import overview
from qtekit.output.tables.markup import notebook_table
from qtekit.output.tables.rounded import shown_table
from qtekit.uncertainty.findings import Findings
from qtekit.uncertainty.joint import BOUND_COLUMNS, COLUMNS

FOOTNOTE = "* On or near a point mass, or in a thin tail."


@dataclass(frozen=True, eq=False)
class View:
    title: str
    facts: Sequence[tuple[str, str]]
    table: pd.DataFrame
    marked: Sequence[bool]
    warnings: Mapping[str, Sequence[Notice]]  # by the name of the fit, which is empty where there is just one
    overview: tuple[pd.DataFrame, str] | None = None  # a shorter table to show, and its note
    beyond_mass: tuple[pd.DataFrame, str] | None = None  # a further table, and the sentence before it

    def text(self, *, whole: bool = False) -> str:
        """The `whole` text is for files and programs. It repeats warnings, and names even a single effect."""
        facts = [_wrap(value, f"{name + ':':<10} ") for name, value in self.facts]
        table = self._shown(whole).to_string(index=False) if self.overview is None else _overview_text(*self.overview)
        lines = [textwrap.fill(self.title, 100), *facts, "", table]
        lines += [FOOTNOTE] if any(self.marked) else []
        if self.beyond_mass is not None:
            lines += ["", textwrap.fill(self.beyond_mass[1], 100), self.beyond_mass[0].to_string(index=False)]
        doubts = warning_lines(self.warnings, repeat=whole)
        return "\n".join([*lines, *(["", *doubts] if doubts else [])])

    def html(self, plot: Callable[..., Any], size: tuple[float, float]) -> str:
        facts = "<br>".join(f"<strong>{as_html(name)}:</strong> {as_html(value)}" for name, value in self.facts)
        doubts = "".join(f"<li><strong>{kind}:</strong> {as_html(text)}</li>" for kind, text in _doubts(self.warnings))
        parts = [f"<p><strong>{as_html(self.title)}</strong></p><p>{facts}</p>", f"<ul>{doubts}</ul>" if doubts else ""]
        table, note = self.overview or (self._shown(), "")
        notes = " ".join(filter(None, [as_html(note), FOOTNOTE if any(self.marked) else ""]))
        parts += [notebook_table(table), f"<p><small>{notes}</small></p>" if notes else ""]
        if self.beyond_mass is not None:
            parts += [f"<p>{as_html(self.beyond_mass[1])}</p>", notebook_table(self.beyond_mass[0])]
        parts.append(picture(detached_figure(plot, size), "The effect at each quantile level"))
        return f'<div class="qtekit tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _shown(self, whole: bool = False) -> pd.DataFrame:
        shown = shown_table(self.table)
        if shown["effect"].nunique() == 1 and not whole:  # the title says what it is
            shown = shown.drop(columns="effect")
        if not any(self.marked):
            return shown
        return shown.assign(quantile=shown["quantile"] + ["*" if each else " " for each in self.marked])


def view_of(findings: Findings) -> View:
    words = findings.description
    facts = [("Sample", words.sample), ("Method", words.method), ("Inference", words.inference)]
    facts += [("Found", figures_text(words.figures)), ("Assumes", words.assumptions), ("Seed", str(findings.seed))]
    known, warnings = [fact for fact in facts if fact[1]], {"": findings.warnings}
    return View(
        words.question, known, findings.table, findings.marked, warnings, overview(findings), beyond_mass(findings)
    )


def figures_text(figures: Mapping[str, float]) -> str:
    return "; ".join(f"{name}: {figure_text(value)}" for name, value in figures.items())


def _overview_text(table: pd.DataFrame, note: str) -> str:
    """Labels are set flush left, and numbers flush right."""
    widths = {name: max(len(name), *map(len, table[name])) for name in table}
    rows = [
        "  ".join(cell.ljust(widths[name]) if name.isidentifier() else cell.rjust(widths[name]) for name, cell in row)
        for row in (zip(table.columns, cells, strict=True) for cells in [table.columns, *table.to_numpy()])
    ]
    return "\n".join([*(row.rstrip() for row in rows), textwrap.fill(note, 100)])


def stacked(fits: Mapping[str, Findings]) -> pd.DataFrame:
    """The tables of several fits as one, with the column `fit` first."""
    table = pd.concat([fit.table.assign(fit=name) for name, fit in fits.items()], ignore_index=True)
    labels = label_names(curve.labels for fit in fits.values() for curve in fit.curves)
    order = ["fit", "effect", *labels, "quantile", COLUMNS[0], *BOUND_COLUMNS, *COLUMNS[1:]]
    return table[[name for name in order if name in table]]


def warning_lines(warnings: Mapping[str, Sequence[Notice]], *, repeat: bool = False) -> list[str]:
    return [_wrap(text, f"{kind}: ") for kind, text in _doubts(warnings, repeat)]


def _doubts(warnings: Mapping[str, Sequence[Notice]], repeat: bool = False) -> Iterator[tuple[str, str]]:
    for name, messages in warnings.items():
        shown, reminder = for_display(messages, repeat=repeat)
        prefix = f"{name}: " if name else ""
        yield from (("Warning", prefix + message) for message in shown)
        yield from [("Note", prefix + reminder)] if reminder else []


def _wrap(text: str, prefix: str) -> str:
    return textwrap.fill(text, 100, initial_indent=prefix, subsequent_indent=" " * len(prefix), break_on_hyphens=False)


def picture(figure: Any, description: str) -> str:
    width = round(94 * figure.get_figwidth())
    data = base64.b64encode(figure_bytes(figure, "png", 150)).decode()
    return f'<img alt="{description}" width="{width}" style="max-width:100%" src="data:image/png;base64,{data}">'
