"""New findings from the same draws: some of the curves, their differences, or their changes in percent."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from qtekit.base.errors import InputError
from qtekit.equations.contrast import (
    Bounds,
    Contrast,
    Operand,
    Ratio,
    WeightedSum,
    names_in,
    short_form,
    weights_of,
    within,
)
from qtekit.equations.labels import Label, label_text
from qtekit.uncertainty.description.fit import FitDescription
from qtekit.uncertainty.description.wording import MINUS
from qtekit.uncertainty.findings import EffectCurve, Findings, effect_table, keys_of
from qtekit.uncertainty.joint import BOUND_COLUMNS, joint_inference
from qtekit.uncertainty.selecting import differ_only_in, known_value, matching
from qtekit.uncertainty.warnings.levels import level_warnings, ratio_warnings


def select(findings: Findings, wanted: Mapping[str, Any]) -> Findings:
    if not wanted:
        raise InputError("select needs an effect or a label, as in fit.select(effect='direct').")
    curves = matching(findings, wanted)
    rows = findings.rows_of(curves)
    is_bounded = any(isinstance(part, Bounds) for curve in curves for part in within(curve.contrast))
    numbers = rows.loc[:, "estimate":].drop(columns=[] if is_bounded else BOUND_COLUMNS, errors="ignore")
    table = keys_of(curves, findings.levels).join(numbers.reset_index(drop=True))
    return with_curves(findings, curves, findings.description.question, table)


def difference(findings: Findings, wanted: Mapping[str, Any]) -> Findings:
    if not wanted:
        raise InputError("difference needs a label and two of its values, as in fit.difference(group=('a', 'b')).")
    curves, question, wording = findings.curves, findings.description.question, findings.description.wording
    for name, pair in wanted.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{name} must be two values, the first and the one to take from it; got {pair!r}.")
        first, second = (known_value(findings, name, value) for value in pair)
        curves = tuple(_differences(curves, name, first, second))
        question += f"; {name} {label_text(first)} minus {label_text(second)}"
        wording = replace(wording, differences={**wording.differences, name: (label_text(first), label_text(second))})
    return with_curves(replace(findings, description=replace(findings.description, wording=wording)), curves, question)


def relative(findings: Findings) -> Findings:
    curves = [replace(curve, contrast=_in_percent(curve.contrast, curve)) for curve in findings.curves]
    return with_curves(findings, curves, f"{findings.description.question}, in percent")


def with_curves(
    findings: Findings, curves: Sequence[EffectCurve], question: str, table: pd.DataFrame | None = None
) -> Findings:
    """Potential outcomes that none of the curves reads are left out. The warnings about the fit stay."""
    old, levels, contrasts = findings.joint, findings.levels, [curve.contrast for curve in curves]
    if findings.tests and any(curve.pair not in findings.tests for curve in curves):
        raise InputError(
            "This fit's inference tests the difference of two arms, and has no test of percentages or of differences "
            "between effects. Call fit.infer() first, or for a loaded result fit again with inference left out. For "
            "percentages, you can also fit the logarithm of the outcome."
        )
    tests = {curve.pair: findings.tests[curve.pair] for curve in curves if findings.tests}
    used = {name for contrast in contrasts for name in names_in(contrast)}
    arms = {name: arm for name, arm in old.parameters.items() if name in used}
    joint = joint_inference(arms, old.rule, old.spread, contrasts, levels)
    outdated, current = ratio_warnings(old, findings.curves, levels), ratio_warnings(joint, curves, levels)
    if len(arms) < len(old.parameters):
        outdated = [*outdated, *level_warnings(old.arms, [curve.contrast for curve in findings.curves], levels)]
        current = [*level_warnings(joint.arms, contrasts, levels, from_draws=not tests), *current]
    outdated_codes = {each.code for each in outdated}
    return replace(
        findings,
        curves=tuple(curves),
        joint=joint,
        table=effect_table(joint, curves, levels, tests) if table is None else table,
        tests=tests,
        description=_about(findings, curves, question),
        warnings=(*(each for each in findings.warnings if each.code not in outdated_codes), *current),
    )


def _about(findings: Findings, curves: Sequence[EffectCurve], question: str) -> FitDescription:
    """Where one of several outcomes is left, the description names that one alone."""
    old, outcomes = findings.description, {findings.outcome_of(curve) for curve in curves}
    outcome = outcomes.pop() if len(outcomes) == 1 else old.outcome
    return replace(old, question=question.replace(f" {old.outcome}", f" {outcome}", 1), outcome=outcome)


def _differences(curves: Sequence[EffectCurve], name: str, first: Label, second: Label) -> Iterator[EffectCurve]:
    if first == second:
        raise InputError(f"{name} must be two different values; got {first!r} twice.")
    firsts, others = ([curve for curve in curves if curve.keys.get(name) == value] for value in (first, second))
    for curve in (*firsts, *others):
        if not any(differ_only_in(curve, other, name) for other in (others if curve in firsts else firsts)):
            raise InputError(
                f"The curve {curve.title!r} has no partner that differs from it in {name} alone. Leave it out with "
                "fit.select first."
            )
    for curve, other in ((a, b) for a in firsts for b in others if differ_only_in(a, b, name)):
        contrast = WeightedSum((1, curve.contrast), (-1, other.contrast))
        if weights_of(contrast) == {}:
            raise InputError(f"{curve.title!r} and {other.title!r} are one and the same, so their difference is 0.")
        keys = {**curve.keys, name: label_text(first) + MINUS + label_text(second)}
        role = curve.role if curve.role == other.role != "level" else "effect"
        is_of_quantiles = curve.is_of_quantiles and other.is_of_quantiles
        yield EffectCurve(str(keys.pop("effect")), keys, contrast, is_of_quantiles, role, curve.band_over)


def _in_percent(contrast: Operand, curve: EffectCurve) -> Contrast:
    if isinstance(contrast, Bounds):
        point = None if contrast.estimate is None else _in_percent(contrast.estimate, curve)
        return Bounds(_in_percent(contrast.low, curve), _in_percent(contrast.high, curve), estimate=point)
    pair = short_form(contrast) or ()
    if len(pair) != 2 or not curve.is_of_quantiles:
        raise InputError(
            f"relative needs an effect that is one quantile minus another, and {curve.title!r} is not. "
            f"{_way_to_percent(contrast, curve)}".rstrip()
        )
    return Ratio(pair[0], pair[1], percent=True)


def _way_to_percent(contrast: Operand, curve: EffectCurve) -> str:
    if not curve.is_of_quantiles:
        return "It is no quantile, and so has no change in percent."
    if any(isinstance(part, Ratio) for part in within(contrast)):
        return "It is made of ratios already."
    if curve.role == "level" and curve.band_over:
        return f"Compare two of them first, as in fit.difference({curve.band_over}=(high, low)).relative()."
    if curve.compares:
        return "To compare the percentages of two effects, call relative before difference."
    return ""
