"""Lays out the cells of a table for a paper, with one column for each fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

from qtekit.base.checks import check_choice, check_integer
from qtekit.base.errors import counted
from qtekit.base.formats import capitalised, joined, percent
from qtekit.base.notices import Notice
from qtekit.equations.contrast import Ratio, within
from qtekit.equations.labels import label_names
from qtekit.output.tables.rounded import styles_by_outcome
from qtekit.output.titles import cell_words, heading_words
from qtekit.uncertainty.description.wording import Wording
from qtekit.uncertainty.estimates import Estimate, mean_effect
from qtekit.uncertainty.findings import EffectCurve, Findings
from qtekit.uncertainty.joint import BOUND_COLUMNS

MOST_LISTED = 30
FEW_DF = 10  # with fewer degrees of freedom, a reader who doubles a standard error is misled
_UNITS = {"": "", "percent": "%", "percentage points": " pp"}
_MEAN = math.inf  # the level under which the effect on the mean is filed, so that it comes last

RowKey: TypeAlias = tuple[tuple[str, ...], float]  # what names a curve, and a level


class Figure(str):
    """The text of a cell that shows one number. A spreadsheet takes the number, and the marks around it."""

    value: float
    style: str
    before: str
    after: str


def figure(value: float, style: str, before: str = "", after: str = "") -> str:
    if math.isnan(value):
        return f"{before}n/a{after}"
    cell = Figure(before + format(value, style).replace("-", "−") + after)
    cell.value, cell.style, cell.before, cell.after = value, style, before, after
    return cell


@dataclass(frozen=True)
class Layout:
    """Rows of text. The first `keys` columns say what a row is."""

    header: Sequence[str]
    body: Sequence[Sequence[str]]
    foot: Sequence[Sequence[str]]
    note: str
    keys: int


def lay_out(columns: Mapping[str, Findings], below: str, decimals: int | None, *, described: bool) -> Layout:
    """A table that is `described` also has the effects on the mean, and rows that say how each fit was made."""
    check_choice("below", below, ("std_error", "interval", "none"))
    if decimals is not None:
        check_integer("decimals", decimals, 0, 15)
    fits = list(columns.values())
    names = ["effect"] if any(fit.table["effect"].nunique() > 1 for fit in fits) else []
    names += label_names(curve.labels for fit in fits for curve in fit.curves)
    cells = [dict(_cells(fit, names, below, decimals, described)) for fit in fits]
    curves = list(dict.fromkeys(curve for column in cells for curve, _ in column))
    body = []
    for key in sorted({key for column in cells for key in column}, key=lambda key: (curves.index(key[0]), key[1])):
        first, second, _ = zip(*(column.get(key, ("", "", "")) for column in cells), strict=True)
        body.append([*key[0], "Mean" if key[1] == _MEAN else f"{key[1]:.10g}", *first])
        body += [[""] * (1 + len(names)) + list(second)] if any(second) else []
    header = [*(heading_words(fits[0], name) for name in names), "Quantile", *columns]
    facts = (_facts(fits) if described else {}) | _own_rows(fits)
    facts["Rows"] = [figure(fit.description.rows, ",.0f") for fit in fits]
    foot = [[title, *[""] * len(names), *texts] for title, texts in facts.items()]
    shown_below = below if any(second for column in cells for _, second, _ in column.values()) else "none"
    notes = [*_key_to_cells(fits, shown_below), *_clustering(columns, shown_below)]
    if any(mark == "‡" for column in cells for _, _, mark in column.values()):
        notes.append("‡ Skew, a heavy tail or too few rows make its standard error a poor guide.")
    notes += _controls(columns) if described else []
    return Layout(header, body, foot, " ".join(notes), 1 + len(names))


def _facts(fits: Sequence[Findings]) -> dict[str, list[str]]:
    descriptions = [fit.description for fit in fits]
    outcomes = [each.outcome for each in descriptions]
    facts = {"Outcome": outcomes} if len(set(outcomes)) > 1 else {}
    if len({each.wording.arms for each in descriptions}) > 1:
        facts["Arms"] = [_arms(each.wording) for each in descriptions]
    if any(weights := [fit.description.facts.is_weighted for fit in fits]):
        facts["Weights"] = ["Yes" if each else "No" for each in weights]
    facts["Method"] = [each.wording.table_rows.get("Method", capitalised(each.estimator)) for each in descriptions]
    facts["Controls"] = ["" if each.controls is None else _count(each.controls) for each in descriptions]
    return {**facts, "Target": [capitalised(each.population.removeprefix("the ")) for each in descriptions]}


def _own_rows(fits: Sequence[Findings]) -> dict[str, list[str]]:
    declared = [fit.description.wording.table_rows for fit in fits]
    titles = [title for rows in declared for title in rows if title not in ("Arms", "Method")]
    return {title: [rows.get(title, "") for rows in declared] for title in titles}


def _arms(wording: Wording) -> str:
    arms = wording.arms
    return wording.table_rows.get("Arms", " against ".join(arms[::-1]) if len(arms) == 2 else joined(arms))


def _count(controls: Sequence[str]) -> str:
    return counted(len(controls), "variable") if controls else "None"


def _controls(columns: Mapping[str, Findings]) -> Iterator[str]:
    for controls, where in _by_value({name: fit.description.controls for name, fit in columns.items()}):
        more = [f"{len(controls) - MOST_LISTED:,} more"] if len(controls) > MOST_LISTED else []
        yield f"Controls{where}: {'; '.join([*controls[:MOST_LISTED], *more])}."


def _clustering(columns: Mapping[str, Findings], below: str) -> Iterator[str]:
    clusters = {name: fit.description.clusters if fit.joint.has_draws else "" for name, fit in columns.items()}
    for words, where in _by_value(clusters) if below != "none" else ():
        yield f"Errors{where} are clustered by {words}."
    dfs = {name: fit.joint.rule.df for name, fit in columns.items()}
    few = {name: f"{df:.1f}" if df < FEW_DF and clusters[name] else "" for name, df in dfs.items()}
    for words, where in _by_value(few) if below == "std_error" else ():
        yield f"Tests{where} need Student's t with {words} degrees of freedom."


def _by_value(values: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
    """Each value that is not empty, with words for the columns that have it, unless all do."""
    for value in dict.fromkeys(filter(None, values.values())):
        names = [f"“{name}”" for name, each in values.items() if each == value]
        yield value, f" in {joined(names)}" if len(names) < len(values) else ""


def _key_to_cells(fits: Sequence[Findings], below: str) -> Iterator[str]:
    intervals = f"{percent(fits[0].joint.rule.confidence)} intervals in brackets."
    if below != "none":
        yield "Standard errors in parentheses." if below == "std_error" else intervals
    if below == "interval" and any(fit.joint.rule.progress is not None for fit in fits):
        yield "Those of a sequential fit hold at every look."
    if below == "std_error" and any(fit.joint.rule.progress is not None for fit in fits):
        yield "They do not allow for the repeated looks of a sequential fit; its intervals do."
    if below == "std_error" and any(fit.tests for fit in fits):
        yield f"For a fit with tests of its own, such as randomisation tests, {intervals}"
    if below == "interval" and any(fit.tests for fit in fits):
        yield "Where a fit's intervals invert its own tests, one for the mean rests on the normal approximation."
    if below == "std_error" and any("bound_low" in fit.table for fit in fits):
        yield f"For bounds, {intervals}"
    values = [fit.table.filter(["estimate", *BOUND_COLUMNS]) for fit in fits]
    if any(table.isna().all(axis=1).any() for table in values):
        is_ratio = any(isinstance(part, Ratio) for fit in fits for each in fit.curves for part in within(each.contrast))
        yield "n/a: the denominator may be 0." if is_ratio else "n/a: the data give no estimate at this level."
    if any(any(fit.marked) for fit in fits):
        yield "† On or near a point mass, or in a thin tail; use its interval, not its standard error."


def _cells(
    fit: Findings, names: Sequence[str], below: str, decimals: int | None, with_mean: bool
) -> Iterator[tuple[RowKey, tuple[str, str, str]]]:
    """For each curve and level, the estimate, what stands below it, and its footnote mark."""
    styles = styles_by_outcome(fit.table)
    rows = zip(fit.table.to_dict("records"), ["†" if marked else "" for marked in fit.marked], strict=True)
    for curve, words in zip(fit.curves, cell_words(fit, names), strict=True):
        style = styles[curve.labels.get("outcome")] if decimals is None else f"z,.{decimals}f"
        shown = "interval" if fit.tests and below == "std_error" else below  # such tests use no standard error
        for row, mark in islice(rows, len(fit.levels)):
            yield (words, row["quantile"]), (_estimate(curve, row, style, mark), _below(row, style, shown), mark)
        if with_mean and (found := mean_effect(fit, curve)):
            mean, mark = vars(found[0]), "‡" if _misleads(*found, fit) else ""
            yield (words, _MEAN), (_estimate(curve, mean, style, mark), _below(mean, style, below), mark)


def _misleads(mean: Estimate, warnings: Sequence[Notice], fit: Findings) -> bool:
    """Whether the mean has a warning, or its standard error shows an effect that its interval does not."""
    seems_clear = abs(mean.estimate) > fit.joint.rule.critical * mean.std_error
    return bool(warnings) or bool(seems_clear and mean.conf_low <= 0 <= mean.conf_high)


def _estimate(curve: EffectCurve, row: Mapping[str, float], style: str, mark: str) -> str:
    unit = _UNITS[curve.unit]
    if math.isnan(row.get("bound_low", math.nan)):
        return figure(row["estimate"], style, after=mark if math.isnan(row["estimate"]) else unit + mark)
    bounds = f"{figure(row['bound_low'], style)} to {figure(row['bound_high'], style)}{unit}{mark}"
    return bounds if math.isnan(row["estimate"]) else f"{figure(row['estimate'], style)}{unit}; bounds {bounds}"


def _below(row: Mapping[str, float], style: str, below: str) -> str:
    if below == "none" or math.isnan(row["conf_low"]):
        return ""
    if below == "std_error" and math.isnan(row.get("bound_low", math.nan)):
        return figure(row["std_error"], style, "(", ")")
    return f"[{figure(row['conf_low'], style)}, {figure(row['conf_high'], style)}]"
