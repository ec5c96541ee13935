"""A dose response: each quantile of the outcome over the dose."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import pandas as pd

from qtekit.base.formats import percent
from qtekit.output.natural_plots import level_words
from qtekit.output.plots.axes import COLOURS, LINES, finish
from qtekit.uncertainty.findings import EffectCurve


def is_response(curves: Sequence[EffectCurve]) -> bool:
    """Whether the curves are of several doses. The label of a difference between two doses is text."""
    doses = [curve.labels.get("dose") for curve in curves]
    return all(isinstance(dose, int | float) for dose in doses) and len(set(doses)) > 1


def plot_response(ax: Any, table: pd.DataFrame, dose: str, axis: str, confidence: float, has_heap: bool) -> None:
    """`table` has the column `curve`, which tells several responses apart. No line leads to a heap at 0."""
    series = list(table.groupby(["curve", "quantile"], sort=False))[::-1]
    band = f"{percent(confidence)} band, for all doses and levels"
    for index, (((curve, level), rows), colour, line) in enumerate(zip(series, cycle(COLOURS), cycle(LINES))):
        label = ", ".join(filter(None, [str(curve), level_words(level)]))
        heap, smooth = rows[(rows["dose"] == 0) & has_heap], rows[(rows["dose"] != 0) | (not has_heap)]
        ax.plot(smooth["dose"], smooth["estimate"], marker="o", ms=3.5, color=colour, linestyle=line, label=label)
        ax.plot(heap["dose"], heap["estimate"], "s", ms=4.5, color=colour)
        if rows["band_low"].notna().any():
            style = {"color": colour, "alpha": 0.18, "label": band if index == 0 else None}
            ax.fill_between(smooth["dose"], smooth["band_low"], smooth["band_high"], linewidth=0, **style)
            alone = heap if len(smooth) > 1 else rows
            ax.vlines(alone["dose"], alone["band_low"], alone["band_high"], color=colour, alpha=0.25, linewidth=7)
    finish(ax, dose, axis)
