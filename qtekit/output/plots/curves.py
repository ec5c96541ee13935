"""Curves with their intervals and bands, each from a table."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from qtekit.base.checks import Array
from qtekit.base.formats import percent
from qtekit.equations.curve import Curve
from qtekit.equations.solution import Solution
from qtekit.output.plots.axes import COLOURS, LINES, MARKERS, finish, level_axis, name_ticks, side_by_side

_CDF_POINTS = 1000
_MOST_MARKED = 30
_VISIBLE = 0.01
_HIGHEST_BAND = 2.0
_MOST_NAMED = 3


def plot_effects(ax: Any, table: pd.DataFrame, axis: str, confidence: float, nulls: Iterable[float]) -> None:
    """`table` has the columns `curve`, with each row's title, and `marked`. `nulls` stand for no effect."""
    for null in nulls:
        ax.axhline(null, color="0.35", linewidth=0.8, linestyle=":")
    series = _series(within_axes(ax, table, *nulls), "curve")
    # Three shadings on top of each other are mud.
    as_bars = len(series) > 2 and table["quantile"].nunique() <= _MOST_MARKED
    first_marked = table["curve"][table["marked"]].head(1).tolist()
    for index, (name, rows) in enumerate(series):
        style = rows["style"].min() if "style" in rows else index
        colour = COLOURS[style % len(COLOURS)]
        if as_bars:
            at = side_by_side(table["quantile"], rows["quantile"].to_numpy(), index, len(series))
            rows = rows.assign(quantile=at)
        label = name if len(series) > 1 or (name and "style" in rows) else None
        _curve(ax, rows, style, label, confidence if index == 0 else None, as_bars)
        special = rows[rows["marked"]]
        if len(special):
            mark = "Point mass or thin tail" if name in first_marked else None
            ax.plot(special["quantile"], special["estimate"], "o", ms=5, mfc="white", color=colour, label=mark)
    finish(ax, level_axis(ax, table["quantile"]), axis)


def plot_forest(ax: Any, table: pd.DataFrame, axis: str, confidence: float, null: float) -> None:
    """One line for each curve, at a single level. An end that is not finite runs to the edge."""
    ax.axvline(null, color="0.35", linewidth=0.8, linestyle=":")
    rows, values = table[::-1], table[["estimate", "conf_low", "conf_high"]].to_numpy(float)
    ax.plot(rows["estimate"], range(len(rows)), "o", color=COLOURS[0], markersize=4, label="Estimate")
    if rows["conf_low"].notna().any():
        finite = np.r_[values[np.isfinite(values)], null]
        reach = finite.min() - 0.1 * np.ptp(finite), finite.max() + 0.1 * np.ptp(finite)
        low, high = rows["conf_low"].clip(*reach), rows["conf_high"].clip(*reach)
        ax.hlines(range(len(rows)), low, high, color=COLOURS[0], label=f"{percent(confidence)} interval")
        ax.set_xlim(*reach)
    name_ticks(ax.yaxis, rows["curve"], 40)
    ax.set_ylim(-0.7, len(rows) - 0.3)
    finish(ax, axis, "")


def plot_comparison(ax: Any, table: pd.DataFrame, axis: str, null: float) -> None:
    """The column `style` numbers the fits, so that each looks the same in every panel."""
    ax.axhline(null, color="0.35", linewidth=0.8, linestyle=":")
    series = _series(within_axes(ax, table, null), "fit")
    for index, (name, rows) in enumerate(series):
        at = side_by_side(table["quantile"], rows["quantile"].to_numpy(), index, len(series))
        style = rows["style"].min()
        colour, marker = COLOURS[style % len(COLOURS)], MARKERS[style % len(MARKERS)]
        ax.vlines(at, rows["conf_low"], rows["conf_high"], color=colour, linewidth=1.2)
        ax.plot(at, rows["estimate"], marker, color=colour, markersize=5, label=name)
    finish(ax, level_axis(ax, table["quantile"]), axis)


def plot_quantiles(ax: Any, table: pd.DataFrame, outcome: str, confidence: float) -> None:
    for index, (name, rows) in enumerate(_series(within_axes(ax, table), "potential_outcome")):
        _curve(ax, rows, index, name, confidence if index == 0 else None)
    finish(ax, level_axis(ax, table["quantile"]), outcome)


def plot_distributions(
    ax: Any, table: pd.DataFrame, solutions: Mapping[str, Solution], outcome: str, confidence: float, survival: bool
) -> None:
    """The lines are the whole estimated CDFs, or for `survival` 1 less those. The band is interpolated."""
    censored = [each for each in solutions.values() if each.reach < 1]
    horizons = [each.curve.quantiles(np.array([each.reach + 1e-9]))[0] for each in censored]
    span = table["value"].min(), max([table["value"].max(), *horizons])
    margin = 0.03 * (span[1] - span[0] or abs(span[0]) or 1)
    series = _series(table, "name")

    def turned(shares: Array) -> Array:
        return 1 - shares if survival else shares

    for index, ((name, rows), colour, line) in enumerate(zip(series, cycle(COLOURS), cycle(LINES))):
        solution = solutions[name]
        values, shares = _outline(solution.curve, span[0] - margin, span[1] + margin)
        values, shares = values[shares <= solution.reach + 1e-9], shares[shares <= solution.reach + 1e-9]
        ax.plot(values, turned(shares), color=colour, linestyle=line, label=rows["potential_outcome"].iloc[0])
        if rows["band_low"].notna().all():
            # Beyond the outer percentiles, all that is known is that a CDF rises from 0 to 1.
            low = np.interp(shares + 1e-9, rows["cdf"], rows["band_low"], left=0)
            high = np.interp(shares - 1e-9, rows["cdf"], rows["band_high"], right=1 if solution.reach == 1 else None)
            is_beyond = (values > rows["value"].max()) & (solution.reach == 1)
            edges = np.where(values < rows["value"].min(), 0, low), np.where(is_beyond, 1, high)
            label = f"{percent(confidence)} uniform band" if index == len(series) - 1 else None
            ax.fill_between(values, *map(turned, edges), color=colour, alpha=0.2, linewidth=0, label=label)
    ax.set(xlim=(span[0] - margin, span[1] + margin), ylim=(0, 1.01))
    finish(ax, outcome, "Share with no event yet" if survival else "Share at or below")


def _outline(curve: Curve, low: float, high: float) -> tuple[Array, Array]:
    """Points on the CDF just before and at each knot, or at as many knots as the eye can tell apart."""
    knots = curve.knots
    if len(knots) > 2 * _CDF_POINTS:
        knots = np.r_[np.linspace(low, high, _CDF_POINTS), curve.quantiles(np.linspace(0, 1, _CDF_POINTS))]
    knots = knots[(knots > low) & (knots < high)]
    values = np.unique(np.r_[low, np.nextafter(knots, -np.inf), knots, high])
    return values, curve.cdf(values)


def lines(ax: Any, table: pd.DataFrame, key: str, x: str, y: str, prefix: str, shading: str) -> None:
    """One line for each value of `key`, shaded from `prefix`_low to `prefix`_high where those are filled."""
    series = _series(table, key)
    for index, ((name, rows), colour, line) in enumerate(zip(series, cycle(COLOURS), cycle(LINES))):
        ax.plot(rows[x], rows[y], color=colour, linestyle=line, label=name, marker="o" if len(rows) <= 10 else None)
        if f"{prefix}_low" in rows and rows[f"{prefix}_low"].notna().all():
            label = shading if index == len(series) - 1 else None
            low, high = rows[f"{prefix}_low"], rows[f"{prefix}_high"]
            ax.fill_between(rows[x], low, high, color=colour, alpha=0.18, linewidth=0, label=label)


def _series(table: pd.DataFrame, key: str) -> list[tuple[str, pd.DataFrame]]:
    return [(str(name), rows) for name, rows in table.groupby(key, sort=False)]


def within_axes(
    ax: Any, table: pd.DataFrame, *also_shown: float, at: str = "quantile", words: str = "No finite end"
) -> pd.DataFrame:
    """Matplotlib draws nothing where an end is infinite. Such ends run to the edge of the axes, and get an arrow."""
    columns = [name for name in ("estimate", "conf_low", "conf_high", "band_low", "band_high") if name in table]
    values = table[columns].to_numpy(float)
    if not np.isinf(values).any():
        return table
    finite = np.r_[values[np.isfinite(values)], also_shown]
    finite = finite if finite.size else np.zeros(1)
    room = 0.15 * (np.ptp(finite) or abs(finite[0]) or 1)
    low, high = finite.min() - room, finite.max() + room
    ax.set_ylim(low, high)
    label: str | None = words
    for end, edge, marker in ((np.inf, high, "^"), (-np.inf, low, "v")):
        levels = table[at][(values == end).any(axis=1)]
        if len(levels):
            ax.plot(levels, np.full(len(levels), edge), marker, color="0.35", ms=5, clip_on=False, label=label)
            label = None
    return table.assign(**{name: table[name].clip(low, high) for name in columns})


def _curve(
    ax: Any, rows: pd.DataFrame, look: int, label: str | None, confidence: float | None, as_bars: bool = False
) -> None:
    """`look` numbers its colour and its style of line."""
    levels, marker = rows["quantile"], "o" if len(rows) <= _MOST_MARKED else None
    colour = COLOURS[look % len(COLOURS)]
    style = {"color": colour, "linestyle": LINES[look % len(LINES)], "markersize": 4}
    if "bound_low" in rows and rows["bound_low"].notna().any():
        words = "Bounds" if label is None else f"{label}, bounds"
        ax.plot(levels, rows["bound_low"], marker=marker and "^", linewidth=1, label=words, **style)
        ax.plot(levels, rows["bound_high"], marker=marker and "v", linewidth=1, **style)
    if rows["estimate"].notna().any():
        ax.plot(levels, rows["estimate"], marker=marker, label="Estimate" if label is None else label, **style)
    if rows["conf_low"].isna().all():
        return
    for prefix, words, alpha, bar in (("conf", "interval", 0.28, 4), ("band", "uniform band", 0.13, 1)):
        name = None if confidence is None else f"{percent(confidence)} {words}"
        low, high = rows[f"{prefix}_low"], rows[f"{prefix}_high"]
        if as_bars:
            ax.vlines(levels, low, high, color=colour, alpha=0.5, linewidth=bar, label=name)
            continue
        alone = low.notna() & low.shift(1).isna() & low.shift(-1).isna()  # no neighbour to shade towards
        if (low.notna() & ~alone).any():
            ax.fill_between(levels, low, high, color=colour, alpha=alpha, linewidth=0, label=name)
            name = None
        if alone.any():
            ax.vlines(levels[alone], low[alone], high[alone], color=colour, alpha=alpha, linewidth=8, label=name)


def plot_densities(ax: Any, table: pd.DataFrame, outcome: str, confidence: float) -> None:
    """The counterfactual densities, with point masses as stems on an axis of their own."""
    arms = dict(_series(table, "potential_outcome"))
    curves = pd.concat(_curve_rows(rows) for rows in arms.values())
    lines(ax, curves, "potential_outcome", "value", "density", "band", f"{percent(confidence)} uniform band")
    shown = [_main_rows(rows) for rows in arms.values()]
    values = np.concatenate([*(rows["value"] for rows in shown), table["value"][table["mass"] > 0]])
    ax.set_xlim(values.min() - 0.03 * np.ptp(values), values.max() + 0.03 * np.ptp(values))
    top = 1.05 * max(_height(rows) for rows in arms.values())
    ax.set_ylim(0, top)
    if table["mass"].any():
        _masses(ax, arms, top / (1.25 * table[["mass", "mass_high"]].max(axis=None)))
    finish(ax, outcome, "Density")


def _curve_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Draw no curve out to a mass beyond the density's range, and no band across a break in that range."""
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
