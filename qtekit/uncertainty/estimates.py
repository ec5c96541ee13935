"""Single numbers from the findings: the effect at a level, between two levels, or on another summary."""

import math
from dataclasses import dataclass, replace
from typing import Any

from qtekit.base.checks import check_between
from qtekit.base.errors import InputError, listed
from qtekit.base.formats import p_text, percent
from qtekit.base.notices import Notice, announce
from qtekit.equations.contrast import Bounds, operands, weights_of
from qtekit.uncertainty.findings import NOT_OWN_TESTS, EffectCurve, Findings
from qtekit.uncertainty.functionals.catalogue import MONOTONE, effect_on, ends_early
from qtekit.uncertainty.intervals.assessment import interval_around
from qtekit.uncertainty.intervals.quantity import weighted_sum
from qtekit.uncertainty.intervals.rule import Interval
from qtekit.uncertainty.warnings.levels import BACKWARDS, reads_backwards


@dataclass(frozen=True, repr=False)
class Estimate:
    """One number with its interval. With a format, as in `f"{estimate:,.0f}"`, it is written as that number.

    Attributes:
        name: What it is, in words.
        confidence: The coverage of its interval.
        estimate: The number.
        std_error: Its standard error.
        conf_low: The lower end of its interval.
        conf_high: The upper end.
        p_value: For the hypothesis of no effect: that it is 0, or that a ratio is 1.
        bound_low: For an effect that is only bounded, its lower bound; else NaN.
        bound_high: Its upper bound.

    Examples:
        >>> median = qk.qte(qk.datasets.load("birthweight"), "bwght", "male").at(0.5)
        >>> print(f"{median.name}: {median:.0f} grams ({median.conf_low:.0f} to {median.conf_high:.0f})")
        Effect at 0.5: 79 grams (21 to 137)
    """

    name: str
    confidence: float
    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    p_value: float
    _note: str = ""
    bound_low: float = math.nan
    bound_high: float = math.nan

    def __float__(self) -> float:
        return float(self.estimate)

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __format__(self, style: str) -> str:
        if not style:
            return repr(self)
        if math.isnan(self.estimate) and not math.isnan(self.bound_low):
            return f"{self.bound_low:{style}} to {self.bound_high:{style}}"
        return format(self.estimate, style)

    def __repr__(self) -> str:
        note = f". {self._note}" if self._note else ""
        is_bounded = not math.isnan(self.bound_low)
        if math.isnan(self.estimate) and not is_bounded:
            return f"{self.name}: no value{note}"
        has_both = is_bounded and not math.isnan(self.estimate)
        facts = [f"bounds {self.bound_low:.4g} to {self.bound_high:.4g}"] if has_both else []
        facts += [] if math.isnan(self.std_error) else [f"standard error {self.std_error:.3g}"]
        if not math.isnan(self.conf_low):
            facts += [f"{percent(self.confidence)} interval {self.conf_low:.4g} to {self.conf_high:.4g}"]
            facts += [] if is_bounded and math.isnan(self.p_value) else [f"p-value {p_text(self.p_value)}"]
        return f"{self.name}: {self:.4g}" + (f" ({'; '.join(facts)})" if facts else "") + note


def estimate_at(findings: Findings, curve: EffectCurve, level: float) -> Estimate:
    check_between("quantile", level, 0, 1)
    joint, level = findings.joint, round(float(level), 12)
    what = "Ratio" if curve.null else "Effect" if curve.compares else "Quantile"
    what = f"Effect in {curve.unit}" if curve.unit else what
    name = f"{what} at {level:g}" + (f" ({curve.title})" if len(findings.curves) > 1 else "")
    interval = joint.interval(joint.at(curve.contrast, level))
    if findings.tests:
        interval = _by_own_tests(findings, curve, level, interval)
    if not interval.note and reads_backwards(joint, curve, level):
        interval = interval._replace(note=BACKWARDS)
    return Estimate(name, joint.rule.confidence, *_tested(interval, curve))


def _by_own_tests(findings: Findings, curve: EffectCurve, level: float, interval: Interval) -> Interval:
    if level not in findings.levels:
        raise InputError(
            f"This fit's inference tests the fitted levels alone, and {level:g} is none. Add it to quantiles."
        )
    tests, row = findings.tests[curve.pair], findings.levels.index(level)
    low, high = tests.intervals[row].tolist()
    return Interval(interval.estimate, interval.std_error, low, high, float(tests.p_values[row]))


def from_draws(findings: Findings, estimate: Estimate) -> Estimate:
    """Where the table has a scheme's own tests, say that this number has not."""
    if not findings.tests:
        return estimate
    announce([Notice("approximate_interval", f"{estimate.name}: its interval is approximate. {NOT_OWN_TESTS}")])
    return replace(estimate, _note=f"{estimate._note} {NOT_OWN_TESTS}".strip())


def _tested(interval: Interval, curve: EffectCurve) -> Interval:
    return interval._replace(p_value=math.nan) if curve.role == "level" else interval


def between_levels(findings: Findings, curve: EffectCurve, first: float, second: float) -> Estimate:
    for level in (first, second):
        check_between("A level of a contrast", level, 0, 1)
    if first == second:
        raise InputError(f"A contrast needs two different levels; got {first!r} twice.")
    joint = findings.joint
    difference = weighted_sum([(1, joint.at(curve.contrast, first)), (-1, joint.at(curve.contrast, second))])
    what = "effect" if curve.compares else "quantile"
    name = f"{what.capitalize()} at {first:g} minus {what} at {second:g}"
    return from_draws(findings, Estimate(name, joint.rule.confidence, *joint.assess(difference).interval))


def functional_interval(
    findings: Findings, curve: EffectCurve, name: str, options: dict[str, Any]
) -> tuple[str, Interval, list[Notice]]:
    """The name of the summary in words, the effect on it, and the warnings about its interval."""
    parts = operands(curve.contrast) if isinstance(curve.contrast, Bounds) else [curve.contrast]
    if not curve.is_of_quantiles or any(weights_of(part) is None for part in parts):
        remedy = " If it came from fit.relative(), ask the fit itself." if curve.is_of_quantiles else ""
        raise InputError(
            "A functional needs an effect that is a sum or difference of quantiles, or bounds of that form, and this "
            f"one is not.{remedy}"
        )
    found = [effect_on(name, findings.joint, weights_of(part) or {}, options) for part in parts]
    if not isinstance(curve.contrast, Bounds):
        return found[0]
    # Bounds on every quantile also bound a summary that moves with all of them in one direction.
    if name not in MONOTONE:
        raise InputError(f"Bounds on the quantiles do not bound the functional {name!r}. Use {listed(MONOTONE)}.")
    titles, (low, high, *point), warnings = zip(*found, strict=True)
    interval = interval_around(low, high, point[0] if point else None, low.estimate * high.estimate <= 0)
    return titles[0], interval, max(warnings, key=len)


def functional_effect(findings: Findings, curve: EffectCurve, name: str, options: dict[str, Any]) -> Estimate:
    summary, interval, warnings = functional_interval(findings, curve, name, options)
    steps = findings.description.facts.outcomes
    is_spread = steps.get(str(curve.labels.get("outcome")), any(steps.values()))
    if name == "share_below" and is_spread:
        message = (
            "With resolution set, this is the share before rounding, so only half of the rows recorded at the "
            "threshold count as below it. To count them all, add half a step to the threshold."
        )
        warnings.append(Notice("share_before_rounding", message))
    announce(warnings)
    title = f"Effect on {summary}" if curve.compares else summary.capitalize()
    return from_draws(findings, Estimate(title, findings.joint.rule.confidence, *_tested(interval, curve)))


def mean_effect(findings: Findings, curve: EffectCurve) -> tuple[Estimate, list[Notice]] | None:
    """The effect on the mean, and the warnings about it, for tables and reports. A ratio or bounds have none."""
    joint, name, weights = findings.joint, "Effect on the mean", weights_of(curve.contrast)
    if weights is None or not curve.is_of_quantiles or any(ends_early(joint.arms[arm].solution) for arm in weights):
        return None
    if not joint.has_draws:
        mean = sum(weight * float(joint.arms[arm].solution.integrals[0]) for arm, weight in weights.items())
        return Estimate(name, joint.rule.confidence, *Interval(mean)), []
    _, interval, warnings = effect_on("mean", joint, weights, {})
    return Estimate(name, joint.rule.confidence, *interval), warnings
