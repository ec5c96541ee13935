"""The plots of natural experiments: an event study, the quantiles beside a cutoff, and the effect by bandwidth."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.formats import percent
from qtekit.output.plots.axes import COLOURS, MARKERS, finish
from qtekit.output.plots.curves import within_axes
from qtekit.uncertainty.findings import EffectCurve

_USUAL_LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_MOST_PANELS = 6
_LONGEST = 5  # in typical half-lengths of an interval


def is_event_study(curves: Sequence[EffectCurve]) -> bool:
    """The label of a difference between two event times is text."""
    times = [curve.labels.get("event_time") for curve in curves]
    return all(isinstance(time, int | float) for time in times) and len(set(times)) > 1


def shown_levels(levels: Sequence[float]) -> list[float]:
    """All of a few levels, and of many those nearest to the usual five."""
    nearest = np.abs(np.subtract.outer(levels, _USUAL_LEVELS)).argmin(axis=0)
    return list(levels) if len(levels) <= _MOST_PANELS else [levels[index] for index in np.unique(nearest)]


def level_words(level: float) -> str:
    return "Median" if level == 0.5 else f"{level:.10g} quantile"


def plot_events(table: pd.DataFrame, axis: str, confidence: float, ax: Any) -> None:
    """`table` has one level."""
    times, rows = table["event_time"], _cut_short(ax, table.drop(columns=["band_low", "band_high"]), "event_time")
    ax.axhline(0, color="0.35", linewidth=0.8, linestyle=":")
    if times.min() < 0 <= times.max():
        ax.axvline((times[times < 0].max() + times[times >= 0].min()) / 2, color="0.7", linewidth=0.8)
    _points(ax, rows[times < 0], "event_time", "0.45", "Placebo", confidence)
    _points(ax, rows[times >= 0], "event_time", COLOURS[0], "Treated", confidence)
    if not (times % 1).any():
        ax.xaxis.get_major_locator().set_params(integer=True)
    finish(ax, "Time since treatment began", axis)


def plot_bandwidths(table: pd.DataFrame, axis: str, confidence: float, ax: Any) -> None:
    """`table` has one level."""
    rows, is_used = _cut_short(ax, table, "bandwidth"), table["factor"] == 1
    ax.axhline(0, color="0.35", linewidth=0.8, linestyle=":")
    _points(ax, rows[is_used], "bandwidth", COLOURS[0], "As fitted", confidence)
    _points(ax, rows[~is_used], "bandwidth", "0.45", "Other bandwidths", confidence)
    finish(ax, "Bandwidth", axis)


def plot_sides(table: pd.DataFrame, running: str, outcome: str, ax: Any) -> None:
    """Points are the quantiles of bins, and lines those of the fitted CDFs."""
    ax.axvline(table.query("kind == 'fit' and side == 'above'")["running"].min(), color="0.35", linewidth=0.8, ls=":")
    levels = shown_levels(table["quantile"].unique().tolist())[::-1]
    for level, colour, marker in zip(levels, cycle(COLOURS), cycle(MARKERS)):
        rows = table[table["quantile"] == level]
        bins = rows[rows["kind"] == "bin"]
        ax.plot(bins["running"], bins["value"], marker, color=colour, ms=3, alpha=0.7, label=level_words(level))
        for _, line in rows[rows["kind"] == "fit"].groupby("side"):
            ax.plot(line["running"], line["value"], color=colour, linewidth=1.6)
    finish(ax, running, outcome)


def _cut_short(ax: Any, table: pd.DataFrame, x: str) -> pd.DataFrame:
    """One huge interval, as of a period with two units, would flatten all others. It ends in an arrow instead."""
    ends = table[["conf_low", "conf_high"]]
    lengths = ends.sub(table["estimate"], axis=0).abs().to_numpy()
    usual = np.median(lengths[np.isfinite(lengths)]) if np.isfinite(lengths).any() else np.inf
    ends = ends.mask((lengths > _LONGEST * usual) & (usual > 0), [-np.inf, np.inf] * np.ones(ends.shape))
    return within_axes(ax, table.assign(**ends), 0, at=x, words="Goes on beyond the edge")


def _points(ax: Any, rows: pd.DataFrame, x: str, colour: str, label: str, confidence: float) -> None:
    if rows.empty:
        return
    if rows["conf_low"].notna().any():
        ax.vlines(rows[x], rows["conf_low"], rows["conf_high"], color=colour, linewidth=1.2)
        label += f", with {percent(confidence)} interval"
    if "bound_low" in rows:
        ax.vlines(rows[x], rows["bound_low"], rows["bound_high"], color=colour, alpha=0.35, linewidth=6)
        label += " and bounds"
    ax.plot(rows[x], rows["estimate"], "o", color=colour, markersize=4, label=label)
