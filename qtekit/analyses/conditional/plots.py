"""Figures of one outcome model."""

import textwrap
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.output.plots.axes import COLOURS, LINES, MARKERS, finish, name_ticks
from qtekit.output.plots.curves import lines


def plot_main_effect(ax: Any, table: pd.DataFrame, column: str, outcome: str, shading: str) -> None:
    table = table.assign(quantile=[f"Level {level:g}" for level in table["quantile"]])
    if table["value"].dtype.kind != "f":
        codes, labels = pd.factorize(table["value"])
        table = table.assign(value=codes)
        name_ticks(ax.xaxis, labels)
    ax.axhline(0, color="0.35", linewidth=0.8, linestyle=":")
    lines(ax, table, "quantile", "value", "estimate", "conf", shading)
    finish(ax, column, f"Accumulated local effect on {outcome}")


def plot_interaction(ax: Any, table: pd.DataFrame, columns: tuple[str, str], outcome: str) -> None:
    from matplotlib.ticker import MaxNLocator

    positions = []
    for axis, name in ((ax.xaxis, "value"), (ax.yaxis, "other_value")):
        values = table[name].drop_duplicates()
        positions.append(values if values.dtype.kind == "f" else np.arange(len(values)))
        if values.dtype.kind != "f":
            name_ticks(axis, values)
    surface = table["estimate"].to_numpy().reshape(len(positions[0]), -1).T
    levels = MaxNLocator(11, symmetric=True).tick_values(surface.min() - 1e-12, surface.max() + 1e-12)
    filled = ax.contourf(*positions, surface, levels, cmap="PuOr_r")
    ax.contour(*positions, surface, levels, colors="0.2", linewidths=0.5, negative_linestyles="dashed")
    label = f"Interaction effect on the {table['quantile'].iloc[0]:g} quantile of {outcome}"
    ax.figure.colorbar(filled, ax=ax, format="%.2g").set_label(textwrap.fill(label, 45), parse_math=False)
    finish(ax, *columns)


def plot_importance(ax: Any, table: pd.DataFrame, outcome: str) -> None:
    order = table.groupby("covariate")["importance"].mean().sort_values().index
    groups = list(table.groupby("quantile"))
    for index, ((level, rows), colour, marker) in enumerate(zip(groups, cycle(COLOURS), cycle(MARKERS))):
        at = order.get_indexer(rows["covariate"]) - 0.5 * (index - (len(groups) - 1) / 2) / len(groups)
        ax.plot(rows["importance"], at, marker, color=colour, markersize=5, label=f"Level {level:g}")
        ax.hlines(at, rows["conf_low"], rows["conf_high"], color=colour, linewidth=1)
    name_ticks(ax.yaxis, order)
    ax.set_xlim(left=0)
    finish(ax, f"Importance, in units of {outcome}", "")


def plot_uniform(ax: Any, values: Array, label: str) -> None:
    """Quantiles of probability-integral transforms against those of the uniform distribution."""
    levels = np.linspace(0, 1, 101)
    reach = 1.358 / np.sqrt(len(values))
    ax.fill_between(
        levels, levels - reach, levels + reach, color="0.88", linewidth=0, label="95% band of a right model"
    )
    ax.plot(levels, np.quantile(values, levels), color=COLOURS[0], linestyle=LINES[0], label=label)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    finish(ax, "Uniform quantile", "Modelled CDF at the observed outcome")


def plot_traces(ax: Any, traces: Mapping[str, Array]) -> None:
    """Several quantities are standardised, to share one axis."""
    styles = zip(cycle(COLOURS), cycle(LINES))
    for name, values in traces.items():
        chains = np.atleast_2d(values if len(traces) == 1 else (values - values.mean()) / (values.std() or 1))
        for index, (chain, (colour, line)) in enumerate(zip(chains, styles, strict=False)):
            label = name if len(chains) == 1 else f"chain {index + 1}"
            ax.plot(chain, color=colour, linestyle=line, linewidth=0.9, label=label)
    finish(ax, "Step", next(iter(traces)).capitalize() if len(traces) == 1 else "Standardised value")
