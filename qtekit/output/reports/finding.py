"""What a fit found, in sentences for the opening of a report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from qtekit.base.errors import InputError
from qtekit.base.formats import EVERYONE, capitalised, joined, p_text, percent
from qtekit.equations.contrast import WeightedSum, names_in
from qtekit.output.tables.layout import figure
from qtekit.output.tables.rounded import styles_by_outcome
from qtekit.output.titles import curve_words, telling_labels
from qtekit.uncertainty.estimates import mean_effect
from qtekit.uncertainty.findings import NOT_OWN_TESTS, EffectCurve, Findings, effects_among, runs_along
from qtekit.uncertainty.tests.hypotheses import run_test
from qtekit.uncertainty.warnings.levels import BACKWARDS, reads_backwards

MOST_NAMED = 6
MOST_PARAGRAPHS = 6


def finding(fit: Findings) -> list[str]:
    """One paragraph for each curve, or for each run of levels along a label. Groups are summed up by a test."""
    names, curves = telling_labels(fit.curves), list(fit.curves)
    opening = []
    if len(curves) > MOST_PARAGRAPHS and any(curve.labels.get("group") == EVERYONE for curve in curves):
        curves = [curve for curve in curves if curve.labels.get("group") == EVERYONE]
        names, opening = [name for name in names if name != "group"], ["These figures are for all groups together."]
    if any(curve.role == "placebo" for curve in curves) and fit.joint.has_draws:
        opening += [repr(run_test(fit, "placebo"))]
    curves = list(effects_among(curves))
    members: dict[tuple[str, str], list[EffectCurve]] = {}
    for curve in curves:
        along = curve.band_over if curve.role == "level" and runs_along(fit.curves, curve.band_over) else None
        worded = replace(curve, effect=capitalised(curve.effect.replace("_", " ")))
        title = curve_words(fit, worded, [name for name in names if name != along])
        members.setdefault((curve.effect, title), []).append(curve)
    paragraphs = []
    for (_, title), run in members.items():
        text = " ".join(_response(fit, run) if len(run) > 1 else _Curve(fit, run[0]).sentences())
        paragraphs.append(f"{title}: {text}" if title else text)
    return [*opening, *paragraphs, *_across(fit)]


def _response(fit: Findings, curves: Sequence[EffectCurve]) -> Iterator[str]:
    """From the first value of their label to the last, at the level nearest the median."""
    level, joint = min(fit.levels, key=lambda level: abs(level - 0.5)), fit.joint
    low, high = (fit.rows_of([curve]).iloc[fit.levels.index(level)] for curve in (curves[0], curves[-1]))
    writer, label = _Curve(fit, curves[0]), curves[0].band_over
    column = fit.description.wording.columns.get(label, label)
    yield (
        f"{capitalised(_level(level))} of {fit.outcome_of(curves[0])} is {writer.value(low)} where {column} is "
        f"{figure(low[label], ',.10g')}, and {writer.value(high)} where it is {figure(high[label], ',.10g')}."
    )
    difference = joint.interval(joint.at(WeightedSum((1, curves[-1].contrast), (-1, curves[0].contrast)), level))
    yield f"The difference is {writer.value(difference._asdict())}."


def _across(fit: Findings) -> Iterator[str]:
    """Whether the curves differ between the values of a label, and what is left after all comparisons."""
    if not fit.joint.has_draws:
        return
    wording = fit.description.wording
    sentences = []
    names = [name for name in ("arm", "group") if name in wording.labels]
    if runs_along(fit.curves, fit.curves[0].band_over):
        names.append(fit.curves[0].band_over)
    for name in names:
        if len({curve.labels.get(name) for curve in fit.curves} - {EVERYONE}) > 1:
            with suppress(InputError):  # a selection may have left no two curves that differ in this alone
                verdict = run_test(fit, "same", across=name)
                found = "A difference" if verdict.rejected else "No difference"
                basis = ", by the normal approximation" if fit.tests else ""
                sentences += [f"{found} between the {name}s is shown (p-value {p_text(verdict.p_value)}{basis})."]
    if wording.labels and len(fit.curves) > 1 and all(curve.compares for curve in fit.curves):
        count = int((fit.joint_table["p_value"] <= 1 - fit.joint.rule.confidence).sum())
        sentences += [
            f"After allowing for all {len(fit.table):,} comparisons, an effect is shown in {count:,} of them."
        ]
    yield from [" ".join(sentences)] if sentences else []


class _Curve:
    def __init__(self, fit: Findings, curve: EffectCurve) -> None:
        self.fit, self.curve, self.rows = fit, curve, fit.rows_of([curve])
        self.style = styles_by_outcome(fit.table)[curve.labels.get("outcome")]

    def sentences(self) -> Iterator[str]:
        # A level beyond the data has an interval but no p-value, and must not set the range.
        is_beyond = self.rows["p_value"].isna() & (self.rows["conf_high"] > self.rows["conf_low"])
        outcome, known = self.fit.outcome_of(self.curve), self.rows[~is_beyond].dropna(subset="estimate")
        effect = f"the {self.fit.description.wording.measure.lower()} {outcome}"
        what = "the ratio" if self.curve.null else effect if self.curve.compares else outcome
        valued = self.rows[self.rows.filter(regex="^(estimate|bound_low)$").notna().any(axis=1)]
        if valued.empty:
            yield f"The data give {what} no value at any level."
            return
        middle = valued.loc[(valued["quantile"] - 0.5).abs().idxmin()]
        yield f"At {_level(middle['quantile'])}, {what} is {self.value(middle)}."
        if known["estimate"].nunique() > 1:
            low, high = (known.loc[place] for place in (known["estimate"].idxmin(), known["estimate"].idxmax()))
            extremes = [f"{self._number(row['estimate'])} at {_level(row['quantile'])}" for row in (low, high)]
            levels = f"{len(known)} levels" + (" that the data reach" if is_beyond.any() else "")
            yield f"Over the {levels} it runs from {extremes[0]} to {extremes[1]}."
        if any(reads_backwards(self.fit.joint, self.curve, level) for level in self.fit.levels):
            yield f"{BACKWARDS} That is so at some of these levels."
        if self.curve.compares and self.fit.joint.has_draws:
            yield self._sign()
            yield from _tests(self.fit, self.curve)
        if self.curve.compares and (mean := mean_effect(self.fit, self.curve)):
            caveat = ", though the data may not support that interval" if mean[1] else ""
            yield f"The effect on the mean is {self.value(vars(mean[0]))}{caveat}."
            if self.fit.tests:
                yield NOT_OWN_TESTS

    def _number(self, value: float) -> str:
        return figure(value, self.style) + {"": "", "percent": "%"}.get(self.curve.unit, f" {self.curve.unit}")

    def value(self, row: Mapping[str, float]) -> str:
        def between(name: str) -> str:
            return f"{figure(row[f'{name}_low'], self.style)} to {self._number(row[f'{name}_high'])}"

        value = f"in the range {between('bound')}" if math.isnan(row["estimate"]) else self._number(row["estimate"])
        if math.isnan(row["conf_low"]):
            return value
        return f"{value} ({percent(self.fit.joint.rule.confidence)} interval {between('conf')})"

    def _sign(self) -> str:
        """By the band, so that it holds for all levels at once."""
        rows, null = self.rows, self.curve.null
        sides = {"above": rows["band_low"] > null, "below": rows["band_high"] < null}
        clear = [f"{side} {null:g} at {_levels(rows, chosen)}" for side, chosen in sides.items() if chosen.any()]
        band = f"The {percent(self.fit.joint.rule.confidence)} band, which holds for all levels at once,"
        if clear:
            return f"{band} lies {' and '.join(clear)}."
        return f"{band} excludes {null:g} at no level. That does not show that there is no effect."


def _tests(fit: Findings, curve: EffectCurve) -> Iterator[str]:
    """A test covers all curves of an effect, so it is told only where this is the one."""
    if sum(other.effect == curve.effect for other in fit.curves) > 1:
        return
    arms = [fit.joint.arms[name] for name in names_in(curve.contrast) if name in fit.joint.arms]
    has_ties = any(arm.mass_near(level) is not None for arm in arms for level in fit.levels)
    ties = "Many rows share one value, which can hide an effect from a quantile."
    if has_ties and fit.tests:
        yield ties
    elif has_ties and not math.isnan((verdict := run_test(fit, "no_effect", curve.effect)).p_value):
        found = "shows an effect" if verdict.rejected else "does not show an effect"
        yield f"{ties} A test that allows for that {found} (p-value {p_text(verdict.p_value)})."
    if len(fit.levels) > 1:
        verdict = run_test(fit, "constant", curve.effect)
        if verdict.rejected:
            yield f"The effect differs between the levels (p-value {p_text(verdict.p_value)})."
        elif not math.isnan(verdict.p_value) and not any(fit.marked):  # on ties the test has little power
            yield f"No difference between the levels' effects is shown (p-value {p_text(verdict.p_value)})."


def _level(level: float) -> str:
    return "the median" if level == 0.5 else f"the {level:.10g} quantile"


def _levels(rows: pd.DataFrame, chosen: Sequence[bool]) -> str:
    levels = [f"{level:.10g}" for level in rows["quantile"][chosen]]
    if len(levels) == len(rows) > 1:
        return "every level"
    if len(levels) > MOST_NAMED:
        return f"{len(levels)} of the levels from {levels[0]} to {levels[-1]}"
    return f"the {'levels' if len(levels) > 1 else 'level'} {joined(levels)}"
