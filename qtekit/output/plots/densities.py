"""The figure of the counterfactual densities, with point masses as stems on an axis of their own."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from qtekit.base.formats import percent
from qtekit.output.plots import curves as plots
from qtekit.output.plots.axes import COLOURS, MARKERS, finish

_VISIBLE = 0.01
_HIGHEST_BAND = 2.0
_MOST_NAMED = 3


def plot_densities(ax: Any, table: pd.DataFrame, outcome: str, confidence: float) -> None:
    arms = {str(name): rows for name, rows in table.groupby("potential_outcome", sort=False)}
    curves = pd.concat(_curve_rows(rows) for rows in arms.values())
    plots.lines(ax, curves, "potential_outcome", "value", "density", "band", f"{percent(confidence)} uniform band")
    shown = [_main_rows(rows) for rows in arms.values()]
    values = np.concatenate([*(rows["value"] for rows in shown), table["value"][table["mass"] > 0]])
    ax.set_xlim(values.min() - 0.03 * np.ptp(values), values.max() + 0.03 * np.ptp(values))
    top = 1.05 * max(_height(rows) for rows in arms.values())
    ax.set_ylim(0, top)
    if table["mass"].any():
        _masses(ax, arms, top / (1.25 * table[["mass", "mass_high"]].max(axis=None)))
    finish(ax, outcome, "Density")


def _curve_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Draw no curve out to a mass beyond the density's range, and no band across a gap in that range."""
    positive = np.flatnonzero(rows["density"] > 0)
    rows = rows.assign(band_high=rows["band_high"].mask((rows["density"] == 0) & (rows["std_error"] == 0), 0))
    return rows.iloc[positive[0] : positive[-1] + 1]


def _shares(rows: pd.DataFrame) -> Any:
    areas = cumulative_trapezoid(rows["density"], rows["value"], initial=0)
    return areas / areas[-1]


def _height(rows: pd.DataFrame) -> float:
    """The top of the band, unless a pole or the wide band at an end would flatten the rest of the curve."""
    inner = rows[np.abs(_shares(rows) - 0.5) <= 0.48]
    return float(min(rows[["density", "band_high"]].max(axis=None), _HIGHEST_BAND * inner["density"].max()))


def _main_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The central 80%, and beyond it whatever is high enough to be seen."""
    return rows[(np.abs(_shares(rows) - 0.5) <= 0.4) | (rows["density"] > _VISIBLE * _height(rows))]


def _masses(ax: Any, arms: dict[str, pd.DataFrame], scale: float) -> None:
    for (name, rows), colour, marker in zip(arms.items(), cycle(COLOURS), cycle(MARKERS)):
        masses = rows[rows["mass"] > 0]
        if masses.empty:
            continue
        named = ", ".join(
            f"{mass:.1%} at {value:g}" for mass, value in zip(masses["mass"], masses["value"], strict=True)
        )
        label = f"{name}: {named if len(masses) <= _MOST_NAMED else 'point masses'}"
        ax.vlines(masses["value"], 0, scale * masses["mass"], color=colour, linewidth=0.8)
        ax.vlines(masses["value"], scale * masses["mass_low"], scale * masses["mass_high"], colour, lw=5, alpha=0.35)
        ax.plot(masses["value"], scale * masses["mass"], marker, color=colour, mec="white", label=label, zorder=3)
    right = ax.secondary_yaxis("right", functions=(lambda height: height / scale, lambda mass: mass * scale))
    right.set_ylabel("Probability of a point mass")
