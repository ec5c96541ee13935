"""Spreads the curves of one fit over the columns of a table for a paper."""

from __future__ import annotations

from dataclasses import replace

from qtekit.equations.labels import Labels, label_text
from qtekit.output.titles import curve_words
from qtekit.uncertainty.derived import with_curves
from qtekit.uncertainty.findings import EffectCurve, Findings, keys_of, varying_labels

MOST_COLUMNS = 8
_CHOICES = (("outcome",), ("arm", "versus"), ("group",))


def paper_columns(fit: Findings) -> dict[str, Findings]:
    """A column for each outcome; or else for each arm, or each group. The other labels stay in the rows."""
    for names in _CHOICES:
        columns: dict[str, list[EffectCurve]] = {}
        for curve in fit.curves:
            columns.setdefault(curve_words(fit, curve, names), []).append(curve)
        distinct = {tuple(curve.labels.get(name) for name in names) for curve in fit.curves}
        is_short = len(columns) <= MOST_COLUMNS or names == ("outcome",)
        if len(columns) == len(distinct) > 1 and is_short and all(names[0] in c.labels for c in fit.curves):
            return {title: _column(fit, curves) for title, curves in columns.items()}
    return {fit.description.outcome: fit}


def _column(fit: Findings, curves: list[EffectCurve]) -> Findings:
    """Its curves keep the labels that differ between them, and it counts the rows of its own outcome and group."""
    numbers, kept = fit.rows_of(curves).loc[:, "estimate":].reset_index(drop=True), varying_labels(curves)
    own = with_curves(fit, curves, fit.description.question, fit.rows_of(curves))
    plain = [replace(curve, labels={n: v for n, v in curve.labels.items() if n in kept}) for curve in curves]
    description = replace(own.description, rows=_rows(fit, curves))
    return replace(own, curves=tuple(plain), table=keys_of(plain, fit.levels).join(numbers), description=description)


def _rows(fit: Findings, curves: list[EffectCurve]) -> int:
    """Those of the largest part that it shows. A difference of groups is of no one part."""
    sizes = [rows for labels, rows in fit.description.parts if any(_is_of(curve, labels) for curve in curves)]
    return max(sizes, default=fit.description.rows)


def _is_of(curve: EffectCurve, labels: Labels) -> bool:
    return all(label_text(curve.labels.get(name)) == label_text(value) for name, value in labels.items())
