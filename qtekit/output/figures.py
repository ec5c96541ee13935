"""Draws the findings of one fit, or of several side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import check_choice
from qtekit.base.errors import InputError, listed
from qtekit.equations.contrast import Ratio
from qtekit.output import plots
from qtekit.output.density_plot import plot_densities
from qtekit.uncertainty.densities.table import density_table
from qtekit.uncertainty.findings import Findings
from qtekit.uncertainty.potential_outcomes import cdf_table, quantile_table

KINDS = ("effect", "quantiles", "distributions", "densities")


def plot_findings(findings: Findings, kind: str = "effect", *, ax: Any = None) -> Any:
    check_choice("kind", kind, KINDS)
    ax = plots.new_axes() if ax is None else ax
    joint, outcome, confidence = findings.joint, findings.description.outcome, findings.joint.rule.confidence
    if kind == "effect":
        table = findings.table.assign(curve=_legend(findings), marked=findings.marked)
        plots.plot_effects(ax, table, _axis(findings), confidence, {curve.null for curve in findings.curves})
    elif kind == "quantiles":
        plots.plot_quantiles(ax, quantile_table(joint, np.array(findings.levels)), outcome, confidence)
    elif kind == "densities":
        plot_densities(ax, density_table(joint, None, findings.seed), outcome, confidence)
    else:
        plots.plot_distributions(ax, cdf_table(joint), outcome, confidence)
    return ax


def plot_side_by_side(fits: Mapping[str, Findings], effect: str | None, ax: Any) -> Any:
    effects = list(dict.fromkeys(curve.effect for fit in fits.values() for curve in fit.curves))
    if effect is not None and effect not in effects:
        raise InputError(f"effect must be one of {listed(effects)}; got {effect!r}.")
    table = pd.concat([fit.table.assign(fit=name, curve=_legend(fit)) for name, fit in fits.items()], ignore_index=True)
    table = table if effect is None else table[table["effect"] == effect]
    several = table.groupby("fit")["curve"].transform("nunique") > 1
    series, axes = table["fit"].where(~several, table["fit"] + ": " + table["curve"]), set(map(_axis, fits.values()))
    ax = plots.new_axes() if ax is None else ax
    plots.plot_comparison(ax, table.assign(fit=series), axes.pop() if len(axes) == 1 else "Effect")
    return ax


def _legend(findings: Findings) -> list[str]:
    """For each row of the table, its curve's title, without an effect's name that all curves share."""
    curves = findings.curves
    prefix = f"{curves[0].effect}, " if all(curve.effect == curves[0].effect for curve in curves) else ""
    return [curve.title.removeprefix(prefix) for curve in curves for _ in findings.levels]


def _axis(findings: Findings) -> str:
    outcome, curves = findings.description.outcome, findings.curves
    if curves[0].unit and all(curve.unit == curves[0].unit for curve in curves):
        return f"Effect on {outcome}, in {curves[0].unit}"
    if all(isinstance(curve.contrast, Ratio) for curve in curves):
        return "Ratio"
    return f"Effect on {outcome}" if any(curve.compares for curve in curves) else outcome
