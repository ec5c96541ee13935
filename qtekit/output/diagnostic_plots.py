"""Figures of the diagnostics, each from its table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from qtekit.output.plots import COLOURS, finish, lines, name_ticks

MOST_COVARIATES = 20


def plot_overlap(ax: Any, table: pd.DataFrame) -> None:
    """The first probability, with the two arms back to back."""
    name = table["nuisance"].iloc[0]
    for arm, colour, label, hatch in ((1, COLOURS[0], "Arm 1", None), (0, COLOURS[1], "Arm 0", "////")):
        rows = table[(table["nuisance"] == name) & (table["arm"] == arm)]
        if len(rows):
            edges = np.r_[0, rows["high"]]
            ax.stairs(
                (2 * arm - 1) * rows["rows"],
                edges,
                fill=True,
                facecolor=colour,
                edgecolor="white",
                hatch=hatch,
                label=label,
            )
    ax.yaxis.set_major_formatter(lambda value, position: f"{abs(value):,.6g}")
    ax.set_xlim(0, 1)
    finish(ax, f"{name.capitalize()}, before clipping", "Rows")


def plot_balance(ax: Any, table: pd.DataFrame) -> None:
    worst = table.loc[table[["before", "after"]].abs().max(axis=1).nlargest(MOST_COVARIATES).index[::-1]]
    ax.axvspan(-0.1, 0.1, color="0.92", linewidth=0)
    ax.axvline(0, color="0.35", linewidth=0.8, linestyle=":")
    ax.plot(
        worst["before"], range(len(worst)), "o", color=COLOURS[1], markerfacecolor="white", label="Before weighting"
    )
    if worst["after"].notna().any():
        ax.plot(worst["after"], range(len(worst)), "s", color=COLOURS[0], markersize=5, label="After weighting")
    name_ticks(ax.yaxis, worst["covariate"])
    finish(
        ax,
        "Standardised difference between the arms",
        f"The {len(worst)} largest of {len(table)}" if len(worst) < len(table) else "",
    )


def plot_calibration(ax: Any, table: pd.DataFrame) -> None:
    ax.plot([0, 1], [0, 1], color="0.35", linewidth=0.8, linestyle=":")
    lines(ax, table, "nuisance", "quantile", "share_below", "", "")
    finish(ax, "Level of the predicted quantile", "Share of outcomes below it")


def plot_samplers(ax: Any, table: pd.DataFrame) -> None:
    """A model with no levels is a flat line."""
    table = table.reindex(columns=["nuisance", "level", "ess_min"]).dropna(subset="ess_min")
    flat = table[table["level"].isna()]
    table = pd.concat([table.dropna(), flat.assign(level=0.0), flat.assign(level=1.0)])
    lines(ax, table.groupby(["nuisance", "level"], as_index=False).min(), "nuisance", "level", "ess_min", "", "")
    ax.set_ylim(bottom=0)
    finish(ax, "Quantile level", "Least effective number of draws")
