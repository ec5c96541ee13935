"""A result as plain text and as HTML. Everything that a user wrote is escaped."""

import base64
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.formats import figure_text
from qtekit.base.notices import Notice, for_display
from qtekit.equations.labels import label_names
from qtekit.output.escaping import as_html
from qtekit.output.plots.axes import detached_figure, figure_bytes
from qtekit.output.summary.beyond_mass import beyond_mass
from qtekit.output.tables.markup import notebook_table
from qtekit.output.tables.rounded import shown_table, styles_by_outcome
from qtekit.output.titles import cell_words, telling_labels
from qtekit.uncertainty.findings import Findings, varying_labels
from qtekit.uncertainty.joint import BOUND_COLUMNS, COLUMNS

FOOTNOTE = "* On or near a point mass, or in a thin tail."
MOST_LONG_ROWS = 30
MOST_LEVELS = 5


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
        warnings = warning_lines(self.warnings, repeat=whole)
        return "\n".join([*lines, *(["", *warnings] if warnings else [])])

    def html(self, plot: Callable[..., Any], size: tuple[float, float]) -> str:
        facts = "<br>".join(f"<strong>{as_html(name)}:</strong> {as_html(value)}" for name, value in self.facts)
        warnings = _labelled_warnings(self.warnings)
        items = "".join(f"<li><strong>{kind}:</strong> {as_html(text)}</li>" for kind, text in warnings)
        parts = [f"<p><strong>{as_html(self.title)}</strong></p><p>{facts}</p>", f"<ul>{items}</ul>" if items else ""]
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


def view_of(fit: Findings) -> View:
    about = fit.description
    facts = [("Sample", about.sample), ("Method", about.method), ("Inference", about.inference)]
    facts += [("Found", figures_text(about.figures)), ("Assumes", about.assumptions), ("Seed", str(fit.seed))]
    known = [(name, text) for name, text in facts if text]
    return View(about.question, known, fit.table, fit.marked, {"": fit.warnings}, _overview(fit), beyond_mass(fit))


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
    return [_wrap(text, f"{kind}: ") for kind, text in _labelled_warnings(warnings, repeat)]


def _labelled_warnings(warnings: Mapping[str, Sequence[Notice]], repeat: bool = False) -> Iterator[tuple[str, str]]:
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


def _overview(fit: Findings) -> tuple[pd.DataFrame, str] | None:
    """For many curves, a table with a line for each and a column for each level, and a note that explains it."""
    if len(fit.table) <= MOST_LONG_ROWS or len(fit.curves) <= 3 or "bound_low" in fit.table:
        return None  # bounds need the columns of the long table
    shown = np.unique(np.linspace(0, len(fit.levels) - 1, min(len(fit.levels), MOST_LEVELS)).round().astype(int))
    names, styles = telling_labels(fit.curves), styles_by_outcome(fit.table)
    names = [name for name in names if name != "versus" or name in varying_labels(fit.curves)]
    clear, marked, records = _is_clear(fit), fit.marked, fit.table.to_dict("records")
    lines, before = [], tuple[str, ...]()
    for index, (curve, words) in enumerate(zip(fit.curves, cell_words(fit, names), strict=True)):
        # A label is not repeated from one line to the next.
        same = next((k for k, (a, b) in enumerate(zip(words, before, strict=False)) if a != b), 0)
        style, before = styles[curve.labels.get("outcome")], words
        rows = index * len(fit.levels) + shown
        cells = [_cell(records[row], style, marked[row], clear[row]) for row in rows]
        lines.append([*[""] * same, *words[same:], *cells])
    table = pd.DataFrame(lines, columns=[*names, *(f"{fit.levels[k]:.10g}" for k in shown)])
    return table, _note(fit, len(shown), any(clear))


def _is_clear(fit: Findings) -> list[bool]:
    """Whether the band over all rows at once excludes no effect."""
    if not (fit.joint.has_draws and all(curve.compares for curve in fit.curves)):
        return [False] * len(fit.table)
    nulls = np.repeat([curve.null for curve in fit.curves], len(fit.levels))
    return ((fit.joint_table["band_low"] > nulls) | (fit.joint_table["band_high"] < nulls)).tolist()


def _cell(row: Mapping[Any, float], style: str, is_marked: bool, is_clear: bool) -> str:
    marks = ("*" if is_marked else "") + ("+" if is_clear else "")
    error = "" if np.isnan(row["std_error"]) else f" ({row['std_error']:{style}})"
    return ("n/a" if np.isnan(row["estimate"]) else format(row["estimate"], style) + error) + marks.ljust(1)


def _note(fit: Findings, levels: int, any_clear: bool) -> str:
    which = "each level" if levels == len(fit.levels) else f"{levels} of the {len(fit.levels)} levels"
    errors = ", with standard errors" if fit.joint.has_draws else ""
    sentences = [f"Estimates at {which}{errors}. fit.table() has all columns."]
    if fit.joint.has_draws and all(curve.compares for curve in fit.curves):
        every = f"after allowing for all {len(fit.table):,} comparisons"
        sentences += [f"+ An effect is shown {every}." if any_clear else f"No effect is shown {every}."]
    return " ".join(sentences)
