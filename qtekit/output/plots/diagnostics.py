"""Figures of the diagnostics, each from its table."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.errors import counted
from qtekit.output.plots.axes import COLOURS, LINES, finish, name_ticks
from qtekit.output.plots.curves import lines
from qtekit.uncertainty.description.wording import Wording

MOST_TERMS = 20
MOST_DERIVED = 5
BALANCED = 0.1
_LOPSIDED = 8
_LEAST_CHANCE = 0.001
_SIZES = {"ess_min": "Least", "ess_median": "Median", "draws": "Draws kept"}


def plot_positivity(ax: Any, table: pd.DataFrame, wording: Wording) -> None:
    """Positivity may fail at a value whose lines reach far below 1."""
    at = table.iloc[:, 0]
    ax.axhline(1, color="0.35", linewidth=0.8, linestyle=":")
    floor = max(table["least"].min(), _LEAST_CHANCE)
    ax.vlines(at, table["least"].clip(lower=floor), table["largest"], color=COLOURS[0], linewidth=1, label="All rows")
    ax.vlines(at, table["p5"].clip(lower=floor), table["p95"], color=COLOURS[0], lw=6, alpha=0.5, label="90% of rows")
    ax.plot(at, table["median"], "o", color=COLOURS[1], markersize=4, label="Median")
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(lambda value, position: f"{value:g}")
    ax.yaxis.set_minor_formatter(lambda value, position: "")
    finish(ax, wording.columns.get(str(at.name), str(at.name)), "A row's chance, as a multiple of the mean")


def _overlap_of_many(ax: Any, table: pd.DataFrame, wording: Wording) -> None:
    """Each arm's probability over all rows. Rows near 0 have no match in that arm."""
    models = table.groupby("nuisance", sort=False)
    for (_, rows), arm, colour, line in zip(models, wording.arms, cycle(COLOURS), cycle(LINES), strict=False):
        counts = rows.groupby("high")["rows"].sum()
        ax.stairs(counts, np.r_[0, counts.index], color=colour, linestyle=line, linewidth=1.5, label=arm)
    ax.set_xlim(0, table["high"].max())
    finish(ax, "Estimated probability of each arm", "Rows, of all arms")


def plot_overlap(ax: Any, table: pd.DataFrame, wording: Wording) -> None:
    """Two arms stand back to back. Where one bar would dwarf the rest, counts are in logs."""
    if len(wording.arms) > 2:
        _overlap_of_many(ax, table, wording)
        return
    table = table[table["nuisance"] == table["nuisance"].iloc[0]]
    for arm, colour, hatch in ((1, COLOURS[0], None), (0, COLOURS[1], "////")):
        if len(rows := table[table["arm"] == arm]):
            label = f"{wording.arms[arm]} ({counted(int(rows['rows'].sum()), 'row')})"
            style = {"fill": True, "facecolor": colour, "edgecolor": "white", "hatch": hatch, "label": label}
            ax.stairs((2 * arm - 1) * rows["rows"], np.r_[0, rows["high"]], **style)
    tallest = table.groupby("arm")["rows"].max()
    is_lopsided = tallest.max() > _LOPSIDED * tallest.min()
    if is_lopsided:
        ax.set_yscale("symlog", linthresh=1, linscale=0.5)
        ax.set_ylim(-2 * tallest.get(0, 1), 2 * tallest.get(1, 1))
    ax.yaxis.set_major_formatter(lambda value, position: f"{abs(value):,.10g}")
    ax.set_xlim(0, table["high"].max())
    finish(ax, "Estimated propensity", "Rows (log scale)" if is_lopsided else "Rows")


def plot_balance(ax: Any, table: pd.DataFrame, wording: Wording) -> None:
    """The covariates come first. Squares and products fill the room that is left, if they are out of balance.

    Of many arms, the one that is furthest from the control is drawn: before weighting, and again after.
    """
    arms = " of the least balanced arm from the control" if "arm" in table else " between the arms"
    if "arm" in table:
        worst = {"before": _furthest, "after": _furthest, "kind": "first"}
        table = table.groupby("covariate", sort=False).agg(worst).reset_index()
    size = table[["before", "after"]].abs().max(axis=1)
    is_derived = table.get("kind", pd.Series("covariate", table.index)).isin(["square", "product"])
    imbalances = table["after"].fillna(table["before"]).abs()[is_derived].nlargest(MOST_DERIVED)
    chosen = [*size[~is_derived].nlargest(MOST_TERMS - MOST_DERIVED).index, *imbalances[imbalances > BALANCED].index]
    rows = table.loc[chosen[::-1]]
    ax.axvspan(-BALANCED, BALANCED, color="0.92", linewidth=0)
    ax.axvline(0, color="0.35", linewidth=0.8, linestyle=":")
    is_weighted = rows["after"].notna().any()
    before = "Before weighting" if is_weighted else None
    ax.plot(rows["before"], range(len(rows)), "o", color=COLOURS[1], markerfacecolor="white", label=before)
    if is_weighted:
        ax.plot(rows["after"], range(len(rows)), "s", color=COLOURS[0], markersize=5, label="After weighting")
    name_ticks(ax.yaxis, rows["covariate"].map(wording.term), 44)
    ax.tick_params(axis="y", labelsize="small" if len(rows) > 8 else "medium")
    shown, plain = int((~is_derived[chosen]).sum()), int((~is_derived).sum())
    finish(ax, f"Gap{arms}, in standard deviations", f"The {shown} largest of {plain}" if shown < plain else "")


def _furthest(differences: pd.Series) -> float:
    return float(differences.iloc[differences.abs().fillna(0).argmax()])


def plot_calibration(ax: Any, table: pd.DataFrame, wording: Wording) -> None:
    ax.plot([0, 1], [0, 1], color="0.35", linewidth=0.8, linestyle=":")
    named = table.assign(nuisance=table["nuisance"].map(wording.model))
    lines(ax, named, "nuisance", "quantile", "share_below", "", "")
    finish(ax, "Level of the predicted quantile", "Share of outcomes below it")


def plot_samplers(ax: Any, table: pd.DataFrame, wording: Wording) -> None:
    """One line for each model. Of its folds and levels, the one that mixed worst is drawn."""
    sizes = table.dropna(subset="ess_min").reindex(columns=["nuisance", *_SIZES])
    sizes = sizes.groupby("nuisance", sort=False).min()[::-1]
    ax.hlines(range(len(sizes)), 0, sizes.max(axis=1), color="0.85", linewidth=1)
    for (column, label), colour, marker in zip(_SIZES.items(), (COLOURS[1], COLOURS[0], "0.35"), "os|", strict=True):
        if sizes[column].notna().any():
            ax.plot(sizes[column], range(len(sizes)), marker, color=colour, markersize=7, label=label)
    name_ticks(ax.yaxis, sizes.index.map(wording.model), 18)
    ax.set(xlim=(0, 1.05 * sizes.max(axis=None)), ylim=(-1, len(sizes)))
    finish(ax, "Effective draws of the sampler", "")
