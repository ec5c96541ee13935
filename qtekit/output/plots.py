"""Figures of a result. Colours are Okabe and Ito's, and line styles tell series apart in grey."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Callable, Iterable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.formats import percent

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LINES = ("-", "--", "-.", ":")
MARKERS = "osD^vP*"
SIZE = (6.4, 4.0)


def new_axes() -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=SIZE, layout="constrained")[1]


def detached_figure(draw: Callable[..., Any]) -> Any:
    """A figure that pyplot does not know of, so that no window opens and no notebook shows it twice."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=SIZE, layout="constrained")
    draw(ax=figure.subplots())
    return figure


def figure_bytes(figure: Any, kind: str, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def plot_effects(ax: Any, table: pd.DataFrame, axis: str, confidence: float, nulls: Iterable[float] = (0,)) -> None:
    """`table` has the columns `curve`, with each row's title, and `marked`. `nulls` stand for no effect."""
    for null in nulls:
        ax.axhline(null, color="0.35", linewidth=0.8, linestyle=":")
    series = _series(_within_axes(ax, table, *nulls), "curve")
    first_marked = table["curve"][table["marked"]].head(1).tolist()
    for index, ((name, rows), colour, line) in enumerate(zip(series, cycle(COLOURS), cycle(LINES))):
        _curve(ax, rows, colour, line, name if len(series) > 1 else "Estimate", confidence if index == 0 else None)
        special = rows[rows["marked"]]
        if len(special):
            label = "Point mass or thin tail" if name in first_marked else None
            ax.plot(special["quantile"], special["estimate"], "o", ms=5, mfc="white", color=colour, label=label)
    ax.set_xlim(0, 1)
    finish(ax, "Quantile level", axis)


def plot_comparison(ax: Any, table: pd.DataFrame, axis: str) -> None:
    ax.axhline(0, color="0.35", linewidth=0.8, linestyle=":")
    table = _within_axes(ax, table, 0.0)
    series, levels = _series(table, "fit"), table["quantile"].drop_duplicates().sort_values()
    step = min(0.018, 0.7 * (levels.diff().min() if len(levels) > 1 else 1) / len(series))
    for index, ((name, rows), colour, marker) in enumerate(zip(series, cycle(COLOURS), cycle(MARKERS))):
        at = rows["quantile"] + step * (index - (len(series) - 1) / 2)
        ax.vlines(at, rows["conf_low"], rows["conf_high"], color=colour, linewidth=1.2)
        ax.plot(at, rows["estimate"], marker, color=colour, markersize=5, label=name)
    if len(levels) <= 9:
        ax.set_xticks(levels, [f"{level:g}" for level in levels])
    finish(ax, "Quantile level", axis)


def plot_quantiles(ax: Any, table: pd.DataFrame, outcome: str, confidence: float) -> None:
    series = _series(_within_axes(ax, table), "potential_outcome")
    for index, ((name, rows), colour, line) in enumerate(zip(series, cycle(COLOURS), cycle(LINES))):
        _curve(ax, rows, colour, line, name, confidence if index == 0 else None)
    ax.set_xlim(0, 1)
    finish(ax, "Quantile level", outcome)


def plot_distributions(ax: Any, table: pd.DataFrame, outcome: str, confidence: float) -> None:
    for (name, rows), colour, line in zip(_series(table, "potential_outcome"), cycle(COLOURS), cycle(LINES)):
        first = rows["value"].iloc[0]
        ax.step([first, *rows["value"]], [0, *rows["cdf"]], where="post", color=colour, linestyle=line, label=name)
        if rows["band_low"].notna().all():
            label = f"{name}, {percent(confidence)} uniform band"
            edges = rows["value"], rows["band_low"], rows["band_high"]
            ax.fill_between(*edges, step="post", color=colour, alpha=0.2, linewidth=0, label=label)
    ax.set_ylim(0, 1.01)
    finish(ax, outcome, "Share at or below")


def lines(ax: Any, table: pd.DataFrame, key: str, x: str, y: str, prefix: str, shading: str) -> None:
    """One line for each value of `key`, shaded from `prefix`_low to `prefix`_high where those are filled."""
    series = _series(table, key)
    for index, ((name, rows), colour, line) in enumerate(zip(series, cycle(COLOURS), cycle(LINES))):
        ax.plot(rows[x], rows[y], color=colour, linestyle=line, label=name, marker="o" if len(rows) <= 10 else None)
        if f"{prefix}_low" in rows and rows[f"{prefix}_low"].notna().all():
            label = shading if index == len(series) - 1 else None
            ax.fill_between(
                rows[x],
                rows[f"{prefix}_low"],
                rows[f"{prefix}_high"],
                color=colour,
                alpha=0.18,
                linewidth=0,
                label=label,
            )


def name_ticks(axis: Any, labels: Iterable[object]) -> None:
    texts = [textwrap.fill(str(label), 30) for label in labels]
    axis.set_ticks(range(len(texts)), texts, parse_math=False)


def _series(table: pd.DataFrame, key: str) -> list[tuple[str, pd.DataFrame]]:
    return [(str(name), rows) for name, rows in table.groupby(key, sort=False)]


def _within_axes(ax: Any, table: pd.DataFrame, *also_shown: float) -> pd.DataFrame:
    """Matplotlib draws nothing where an end is infinite. Such ends run to the edge of the axes, and get an arrow."""
    columns = [name for name in ("estimate", "conf_low", "conf_high", "band_low", "band_high") if name in table]
    values = table[columns].to_numpy(float)
    if not np.isinf(values).any():
        return table
    finite = np.r_[values[np.isfinite(values)], also_shown]
    room = 0.15 * (np.ptp(finite) or abs(finite[0]) or 1)
    low, high = finite.min() - room, finite.max() + room
    ax.set_ylim(low, high)
    label: str | None = "No finite end"
    for end, edge, marker in ((np.inf, high, "^"), (-np.inf, low, "v")):
        levels = table["quantile"][(values == end).any(axis=1)]
        if len(levels):
            ax.plot(levels, np.full(len(levels), edge), marker, color="0.35", ms=5, clip_on=False, label=label)
            label = None
    return table.assign(**{name: table[name].clip(low, high) for name in columns})


def _curve(ax: Any, rows: pd.DataFrame, colour: str, line: str, label: str, confidence: float | None) -> None:
    levels, marker = rows["quantile"], "o" if len(rows) <= 30 else None
    style = {"color": colour, "linestyle": line, "markersize": 4}
    if "bound_low" in rows and rows["bound_low"].notna().any():
        words = "Bounds" if label == "Estimate" else f"{label}, bounds"
        ax.plot(levels, rows["bound_low"], marker=marker and "^", linewidth=1, label=words, **style)
        ax.plot(levels, rows["bound_high"], marker=marker and "v", linewidth=1, **style)
    if rows["estimate"].notna().any():
        ax.plot(levels, rows["estimate"], marker=marker, label=label, **style)
    if rows["conf_low"].isna().all():
        return
    for prefix, words, alpha in (("conf", "interval", 0.28), ("band", "uniform band", 0.13)):
        name = None if confidence is None else f"{percent(confidence)} {words}"
        low, high = rows[f"{prefix}_low"], rows[f"{prefix}_high"]
        alone = low.notna() & low.shift(1).isna() & low.shift(-1).isna()  # no neighbour to shade towards
        if (low.notna() & ~alone).any():
            ax.fill_between(levels, low, high, color=colour, alpha=alpha, linewidth=0, label=name)
            name = None
        if alone.any():
            ax.vlines(levels[alone], low[alone], high[alone], color=colour, alpha=alpha, linewidth=8, label=name)


def finish(ax: Any, x_label: str, y_label: str) -> None:
    """`parse_math=False` keeps a user's dollar signs from being read as mathematics."""
    ax.set_xlabel(textwrap.fill(x_label, 70), parse_math=False)
    ax.set_ylabel(textwrap.fill(y_label, 45), parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    # Matplotlib hides a label that starts with an underscore, unless it is set afterwards.
    labelled = [each for each in ax.get_children() if isinstance(each.get_label(), str) and each.get_label()]
    shown = [each for each in labelled if not each.get_label().startswith(("_child", "_nolegend"))]
    legend = ax.legend(shown, [" "] * len(shown), framealpha=0.7, edgecolor="none", fontsize="small") if shown else None
    for text, artist in zip(legend.get_texts() if legend else [], shown, strict=True):
        text.set_text(artist.get_label())
        text.set_parse_math(False)
