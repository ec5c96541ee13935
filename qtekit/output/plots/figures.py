"""Draws the findings of one fit, or of several side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import check_choice
from qtekit.base.errors import InputError, listed
from qtekit.base.formats import percent
from qtekit.equations.contrast import Ratio
from qtekit.equations.description import Plot
from qtekit.equations.labels import Label
from qtekit.output.plots import curves as plots
from qtekit.output.plots.axes import new_axes, size_for, split
from qtekit.output.plots.canvas import Canvas, level_words, shown_levels
from qtekit.output.plots.multiples import Panel, draw_multiples, size_of
from qtekit.output.titles import curve_words, telling_labels
from qtekit.uncertainty.findings import EffectCurve, Findings, runs_along
from qtekit.uncertainty.joint import JointInference
from qtekit.uncertainty.outcome_tables import cdf_table, density_table, quantile_table
from qtekit.uncertainty.potential_outcome import PotentialOutcome

KINDS = ("effect", "quantiles", "distributions", "survival", "densities")
_PARTS: tuple[str, ...] = ("outcome", "group")
_LINES_IN_A_PANEL = 12


def plot_findings(findings: Findings, kind: str = "effect", *, ax: Any = None) -> Any:
    check_choice("kind", kind, dict.fromkeys([*KINDS, *findings.plots]))
    found = _panels(findings, kind)
    ax = new_axes(figure_size(findings, kind)) if ax is None else ax
    if any(panel.title for panel in found):
        is_upright = kind == "quantiles" or own_plot(findings, kind) or (kind == "effect" and not _is_forest(findings))
        draw_multiples(ax, found, "y" if is_upright else "x")
    else:
        for panel_ax, panel in zip(split(ax, len(found)), found, strict=True):
            panel.draw(panel_ax)
    return ax


def figure_size(findings: Findings, kind: str = "effect") -> tuple[float, float]:
    found = _panels(findings, kind)
    width, height = size_of(found) if any(panel.title for panel in found) else size_for(len(found))
    lines = len(findings.curves) / len(found) if kind == "effect" and _is_forest(findings) else 0
    return width, height * max(lines / _LINES_IN_A_PANEL, 1)


def own_plot(findings: Findings, kind: str) -> Plot | None:
    """The estimand's plot of this kind. A selection or a difference may have left its effect nothing to run along."""
    plot = findings.plots.get(kind)
    return None if plot and kind == "effect" and not runs_along(findings.curves, plot.along) else plot


def _panels(findings: Findings, kind: str) -> list[Panel]:
    if (plot := own_plot(findings, kind)) is None or (kind == "effect" and not plot.by_level):
        return _effect_panels(findings) if kind == "effect" else _outcome_panels(findings, kind)
    table = findings.complete_diagnostics.own[plot.table] if plot.table else findings.table
    return _level_panels(findings, plot, table) if plot.by_level else _part_panels(findings, plot, table)


def _draw_own(plot: Plot, findings: Findings, rows: pd.DataFrame, axis: str, ax: Any) -> None:
    description, confidence = findings.description, percent(findings.joint.rule.confidence)
    plot.draw(Canvas(ax, rows, axis, confidence, description.wording.columns, description.facts.settings))


def _level_panels(findings: Findings, plot: Plot, table: pd.DataFrame) -> list[Panel]:
    """A panel for each level, and a row of them for each outcome and group."""
    names = [name for name in telling_labels(findings.curves) if name != plot.along and name in table]
    found = []
    for row, curve in {curve_words(findings, curve, names): curve for curve in findings.curves}.items():
        of_curve, axis = _rows_with(table, {name: curve.keys[name] for name in names}), _axis(findings, [curve])
        for level in shown_levels(findings.levels):
            title = ", ".join(filter(None, [row, level_words(level)]))
            rows = of_curve[of_curve["quantile"] == level]
            found.append(Panel(row, title, axis, partial(_draw_own, plot, findings, rows, axis)))
    return found


def _part_panels(findings: Findings, plot: Plot, table: pd.DataFrame) -> list[Panel]:
    wording = findings.description.wording
    found = []
    names = [name for name in _PARTS if name in table and name in wording.labels]
    for labels in table[names].drop_duplicates().to_dict("records") if names else [{}]:
        words = {name: wording.label(name, value) for name, value in labels.items()}
        outcome = words.get("outcome", findings.description.outcome)
        axis = outcome if plot.table else _axis(findings, findings.curves, outcome)
        draw = partial(_draw_own, plot, findings, _rows_with(table, labels), axis)
        found.append(Panel(outcome if len(words) > 1 else "", "".join([*words.values()][-1:]), outcome, draw))
    return found


def _rows_with(table: pd.DataFrame, labels: Mapping[str, Label]) -> pd.DataFrame:
    return table[(table[list(labels)] == pd.Series(labels, dtype=object)).all(axis=1)] if labels else table


def _effect_panels(findings: Findings) -> list[Panel]:
    """Outcomes and groups get panels of their own. So do arms, unless both of those differ too."""
    telling, wording = telling_labels(findings.curves), findings.description.wording
    # `wording.labels` has those from `by`, a list of outcomes or many arms. An estimand's own labels share a panel.
    facets = [[name] for name in _PARTS if name in telling and name in wording.labels]
    if _is_forest(findings):
        facets = [facet for facet in facets if facet == ["outcome"]]
    elif "arm" in telling and "arm" in wording.labels and len(facets) < 2:
        facets.insert(int(facets[:1] == [["outcome"]]), ["arm", "versus"])
    elif len(facets) < 2:
        facets += [[name] for name in wording.panels if name in telling]
    names = [name for facet in facets for name in facet]
    found = []
    for unit in units(findings):
        members: dict[tuple[object, ...], list[EffectCurve]] = {}
        for curve in unit:
            members.setdefault(tuple(curve.labels.get(name) for name in names), []).append(curve)
        for curves in members.values():
            axis = _axis(findings, curves) + _difference_words(findings)
            row = curve_words(findings, curves[0], facets[0]) if len(facets) > 1 else ""
            # The axis names the outcome, so a title does only if it would be empty.
            title = curve_words(findings, curves[0], [name for name in names if name != "outcome"] or names)
            title = title or next((wording.panels[name] for name in names if name in wording.panels), "")
            scale = axis + title if "term" in names else axis  # the terms of covariates differ too much in size
            found.append(Panel(row, title, scale, partial(_draw_effects, findings, curves, names, axis)))
    return found


def _is_forest(findings: Findings) -> bool:
    """With one level, groups and arms are lines of one panel."""
    names = [name for name in telling_labels(findings.curves) if name != "outcome"]
    wording = findings.description.wording
    has_lines = any(name in wording.labels or name in wording.panels for name in names)
    return len(findings.levels) == 1 and has_lines and not own_plot(findings, "effect")


def _difference_words(findings: Findings) -> str:
    """Which two values of a label all the curves are a difference of."""
    curve, telling = findings.curves[0], telling_labels(findings.curves)
    wording = findings.description.wording
    names = [name for name in wording.differences if name in wording.columns and name not in telling]
    return f" ({curve_words(findings, curve, names)})" if names else ""


def _draw_effects(findings: Findings, curves: Sequence[EffectCurve], facets: Sequence[str], axis: str, ax: Any) -> None:
    names = [name for name in telling_labels(findings.curves) if name not in facets]
    confidence, rows = findings.joint.rule.confidence, findings.rows_of(curves)
    if plot := own_plot(findings, "effect"):
        _draw_own(plot, findings, rows, axis, ax)
        return
    words = [curve_words(findings, curve, names) for curve in curves]
    marked = pd.Series(findings.marked, findings.table.index)[rows.index]
    table = rows.assign(curve=np.repeat(words, len(findings.levels)), marked=marked)
    if "term" in facets:  # the panels hold different effects, and each keeps its look
        effects = list(dict.fromkeys(curve.effect for curve in findings.curves))
        table["style"] = table["effect"].map(effects.index)
    if _is_forest(findings):
        plots.plot_forest(ax, table, f"{axis}, at the level {findings.levels[0]:.10g}", confidence, curves[0].null)
    else:
        plots.plot_effects(ax, table, axis, confidence, {curve.null for curve in curves})


def _outcome_panels(findings: Findings, kind: str) -> list[Panel]:
    """A panel for each outcome and group. Each has a band of its own."""
    parts: dict[tuple[tuple[str, Label], ...], dict[str, PotentialOutcome]] = {}
    for name, arm in findings.joint.distributions.arms.items():
        keys = list(arm.solution.part.items())
        keys += [item for item in arm.solution.labels.items() if item[0] in findings.description.wording.panels]
        parts.setdefault(tuple(keys), {})[name] = arm
    wording = findings.description.wording
    found = []
    for labels, arms in parts.items():
        words = {name: wording.label(name, value) for name, value in labels}
        outcome = words.get("outcome", findings.description.outcome)
        title = [*words.values()][-1:] if len(parts) > 1 else []
        draw = partial(_draw_outcomes, findings, replace(findings.joint, parameters=arms).about(arms), kind, outcome)
        found.append(Panel(outcome if len(words) > 1 else "", "".join(title), outcome, draw))
    return found


def _draw_outcomes(findings: Findings, joint: JointInference, kind: str, outcome: str, ax: Any) -> None:
    confidence = joint.rule.confidence
    if kind == "quantiles":
        table = _worded(findings, quantile_table(joint, np.array(findings.levels)))
        plots.plot_quantiles(ax, table, outcome, confidence)
    elif kind == "densities":
        plots.plot_densities(ax, _worded(findings, density_table(joint, None, findings.seed)), outcome, confidence)
    else:
        solutions, table = {name: arm.solution for name, arm in joint.arms.items()}, _worded(findings, cdf_table(joint))
        plots.plot_distributions(ax, table, solutions, outcome, confidence, kind == "survival")


def plot_side_by_side(fits: Mapping[str, Findings], effect: str | None = None, *, ax: Any = None) -> Any:
    """One panel for each outcome and unit. The first is returned."""
    effects = list(dict.fromkeys(curve.effect for fit in fits.values() for curve in fit.curves))
    if effect is not None and effect not in effects:
        raise InputError(f"effect must be one of {listed(effects)}; got {effect!r}.")
    table = pd.concat([fit.table.assign(fit=name, curve=_legend(fit)) for name, fit in fits.items()], ignore_index=True)
    table = table if effect is None else table[table["effect"] == effect]
    several = table.groupby("fit")["curve"].transform("nunique") > 1
    series = table["fit"].where(~several, table["fit"] + ": " + table["curve"])
    drawn = table.assign(fit=series, style=pd.factorize(series)[0])
    groups = panels({name: fits[name] for name in table["fit"].unique()})
    ax = new_axes(size_for(len(groups))) if ax is None else ax
    for panel_ax, names in zip(split(ax, len(groups)), groups, strict=True):
        first = fits[names[0]]
        axis = _axis(first, first.curves, first.description.outcome)
        plots.plot_comparison(panel_ax, drawn[table["fit"].isin(names)], axis, first.curves[0].null)
    return ax


def panels(fits: Mapping[str, Findings]) -> list[list[str]]:
    """The fits that may share an axis: those of one column, in one unit, that are not labelled differently."""
    columns = {name: ", ".join(fit.description.facts.outcomes) for name, fit in fits.items()}
    labelled = {columns[name]: fit for name, fit in fits.items() if columns[name] != fit.description.outcome}
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, fit in fits.items():
        has_label = columns[name] != fit.description.outcome
        outcome = (fit if has_label else labelled.get(columns[name], fit)).description.outcome
        groups.setdefault((columns[name], _axis(fit, fit.curves, outcome)), []).append(name)
    return list(groups.values())


def units(findings: Findings) -> list[list[EffectCurve]]:
    """The curves of one fit that may share an axis: those in the outcome's units, in percent, or ratios."""
    groups: dict[tuple[str, bool], list[EffectCurve]] = {}
    for curve in findings.curves:
        groups.setdefault((curve.unit, isinstance(curve.contrast, Ratio) and not curve.unit), []).append(curve)
    return list(groups.values())


def _worded(findings: Findings, table: pd.DataFrame) -> pd.DataFrame:
    """Potential outcomes get their words, unless two would then be one. Their names move to the column `name`."""
    arms, wording = findings.joint.arms, findings.description.wording
    words = {name: wording.outcome(arms[name].short_name) for name in table["potential_outcome"].unique()}
    shown = table["potential_outcome"].map(words if len(set(words.values())) == len(words) else str)
    return table.assign(name=table["potential_outcome"], potential_outcome=shown)


def _legend(findings: Findings) -> list[str]:
    """For each row of the table, its curve's title, without an effect's name that all curves share."""
    is_shared = len({curve.effect for curve in findings.curves}) == 1
    titles = [", ".join(curve.label_words) if is_shared and curve.labels else curve.title for curve in findings.curves]
    return [title for title in titles for _ in findings.levels]


def _axis(findings: Findings, curves: Sequence[EffectCurve], outcome: str = "") -> str:
    outcome = outcome or findings.outcome_of(curves[0])
    effect = f"{findings.description.wording.measure} {outcome}"
    if curves[0].unit and all(curve.unit == curves[0].unit for curve in curves):
        return f"{effect}, in {curves[0].unit}"
    if all(isinstance(curve.contrast, Ratio) for curve in curves):
        return "Ratio"
    return effect if any(curve.compares for curve in curves) else outcome
