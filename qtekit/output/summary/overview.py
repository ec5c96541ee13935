"""A short table of a study with many curves: one line for each curve, and one column for each level."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qtekit.output.tables.rounded import styles_by_outcome
from qtekit.output.titles import cell_words, telling_labels
from qtekit.uncertainty.findings import Findings, varying_labels

MOST_LONG_ROWS = 30
MOST_LEVELS = 5


def overview(fit: Findings) -> tuple[pd.DataFrame, str] | None:
    """For many curves, a table with a line for each and a column for each level, and a note that explains it."""
    if len(fit.table) <= MOST_LONG_ROWS or len(fit.curves) <= 3 or "bound_low" in fit.table:
        return None  # bounds need the columns of the long table
    shown = np.unique(np.linspace(0, len(fit.levels) - 1, min(len(fit.levels), MOST_LEVELS)).round().astype(int))
    names, styles = telling_labels(fit.curves), styles_by_outcome(fit.table)
    names = [name for name in names if name != "versus" or name in varying_labels(fit.curves)]
    clear, marked, records = _is_clear(fit), fit.marked, fit.table.to_dict("records")
    lines, before = [], list[str]()
    for index, curve in enumerate(fit.curves):
        words = [cell_words(fit, curve, name) for name in names]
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
