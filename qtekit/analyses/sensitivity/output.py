"""A sensitivity analysis as a figure, and in a sentence. Both read its tables alone."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qtekit.analyses.sensitivity.bounds import MOST_GAMMA
from qtekit.base.formats import capitalised, percent
from qtekit.output.plots.axes import COLOURS, finish
from qtekit.output.plots.canvas import level_words, shown_levels
from qtekit.output.plots.curves import within_axes
from qtekit.output.plots.multiples import Panel
from qtekit.output.titles import curve_words, telling_labels
from qtekit.uncertainty.findings import EffectCurve, Findings


def rows_of_curve(table: pd.DataFrame, curve: EffectCurve) -> pd.DataFrame:
    return table[np.all([table[name] == value for name, value in curve.keys.items()], axis=0)]


def sensitivity_panels(fit: Findings, bounds: pd.DataFrame) -> list[Panel]:
    panels = []
    for curve in fit.curves:
        row, axis = curve_words(fit, curve, telling_labels(fit.curves)), f"Effect on {fit.outcome_of(curve)}"
        for level in shown_levels(fit.levels):
            rows = rows_of_curve(bounds, curve).query(f"quantile == {level!r}")
            title = ", ".join(filter(None, [row, level_words(level)]))
            panels.append(Panel(row, title, axis, partial(_draw, rows, axis, fit.joint.rule.confidence)))
    return panels


def _draw(rows: pd.DataFrame, axis: str, confidence: float, ax: Any) -> None:
    rows, colour = within_axes(ax, rows, 0, at="gamma"), COLOURS[0]
    ax.axhline(0, color="0.35", linewidth=0.8, linestyle=":")
    ax.plot(rows["gamma"], rows["bound_low"], "-o", color=colour, markersize=3, label="Bounds")
    ax.plot(rows["gamma"], rows["bound_high"], "-o", color=colour, markersize=3)
    if rows["conf_low"].notna().all():
        style = {"color": colour, "alpha": 0.2, "label": f"{percent(confidence)} interval"}
        if len(rows) > 1:
            ax.fill_between(rows["gamma"], rows["conf_low"], rows["conf_high"], linewidth=0, **style)
        else:
            ax.vlines(rows["gamma"], rows["conf_low"], rows["conf_high"], linewidth=8, **style)
    finish(ax, "Hidden odds ratio (gamma)", axis)


def sentence(fit: Findings, curve: EffectCurve, level: float, breakdown: pd.DataFrame, benchmarks: pd.DataFrame) -> str:
    row = rows_of_curve(breakdown, curve).iloc[fit.levels.index(level)]
    which = curve_words(fit, curve, [name for name in telling_labels(fit.curves) if name != "outcome"])
    place = "the median" if level == 0.5 else f"the {level:.10g} quantile"
    effect = f"the effect on {fit.outcome_of(curve)} at {place}" + (f" ({which})" if which else "")
    interval, strength = f"{percent(fit.joint.rule.confidence)} interval", row["breakdown_interval"]
    text = (
        "Hidden confounding would have to change the odds of treatment by a factor of "
        f"{_factor(row['breakdown_estimate'])} to explain away {effect}"
    )
    if row["breakdown_estimate"] == 1:
        return f"{capitalised(effect)} is 0 even without hidden confounding."
    if strength == 1:
        text += f"; its {interval} holds 0 even with none"
    elif not math.isnan(strength):
        text += f", and by {_factor(strength)} for its {interval} to reach 0"
    if benchmarks.empty:
        return f"{text}."
    strongest = benchmarks.iloc[0]
    return (
        f"{text}. The strongest observed covariate, {fit.description.wording.term(strongest['covariate'])}, changes "
        f"those odds by at most {_factor(strongest['p90'])} for nine rows in ten."
    )


def _factor(gamma: float) -> str:
    return f"over {MOST_GAMMA:g}" if gamma > MOST_GAMMA else f"{gamma:.2f}" if gamma < 10 else f"{gamma:.0f}"
