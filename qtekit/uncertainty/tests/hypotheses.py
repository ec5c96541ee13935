"""Tests on whole curves, by the largest standardised departure from a hypothesis."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from qtekit.base.checks import check_choice
from qtekit.base.errors import InputError, counted, listed
from qtekit.base.formats import EVERYONE, joined, p_text, percent
from qtekit.base.notices import Notice, announce
from qtekit.equations.contrast import WeightedSum, weights_of
from qtekit.equations.own_tests import OwnTests
from qtekit.uncertainty.findings import NOT_OWN_TESTS, EffectCurve, Findings, effects_among, varying_labels
from qtekit.uncertainty.intervals.quantity import Target, Undefined, weighted_sum
from qtekit.uncertainty.joint import JointInference
from qtekit.uncertainty.selecting import check_label, curves_of_effect, differ_only_in
from qtekit.uncertainty.tests.cdf_tests import compare_shares
from qtekit.uncertainty.warnings.levels import BACKWARDS, reads_backwards, takes_resolution

TESTS = ("no_effect", "constant", "dominance", "same", "placebo")
Row = Mapping[float, Target]  # a curve, by level
_SIDES = {0: "", -1: " or more", 1: " or less"}


@dataclass(frozen=True, repr=False)
class Verdict:
    """A test over all fitted levels, by the largest standardised departure from its hypothesis.

    Attributes:
        hypothesis: What was tested, in words.
        confidence: One minus the level of the test.
        statistic: The largest standardised departure.
        p_value: The p-value, or NaN if the hypothesis cannot be tested.
        rejected: Whether the p-value is at most the level of the test.

    Examples:
        >>> verdict = qk.qte(qk.datasets.load("pension"), "nettfa", "e401k", seed=1).test("no_effect")
        >>> verdict.hypothesis
        'the effect is 0 at every fitted level'
        >>> print(verdict.rejected)
        True
    """

    hypothesis: str
    confidence: float
    statistic: float
    p_value: float
    _note: str = ""

    @property
    def rejected(self) -> bool:
        return bool(self.p_value <= 1 - self.confidence)

    def __repr__(self) -> str:
        if math.isnan(self.p_value):
            return f"Hypothesis: {self.hypothesis}. It cannot be tested. {self._note}"
        outcome = "rejected" if self.rejected else "not rejected"
        return (
            f"Hypothesis: {self.hypothesis}. It is {outcome} at the {percent(1 - self.confidence)} level "
            f"(statistic {self.statistic:.2f}; p-value {p_text(self.p_value)}). {self._note}"
        ).rstrip()


def run_test(
    findings: Findings, name: str, effect: str | None = None, direction: str | None = None, across: str | None = None
) -> Verdict:
    """The verdict holds any caveat. `with_warning` issues that as a warning too."""
    check_choice("The name of a test", name, TESTS)
    if name != "dominance" and direction is not None:
        raise InputError(f"direction has no effect on the test {name!r}; only 'dominance' takes one.")
    if name != "same" and across is not None:
        raise InputError(f"across has no effect on the test {name!r}; only 'same' takes one.")
    check_choice("direction", "positive" if direction is None else direction, ("positive", "negative"))
    if name != "same" and (levels := [curve for curve in findings.curves if curve.role == "level"]):
        label = levels[0].band_over or next(iter(levels[0].labels), "effect")
        raise InputError(
            f"The test {name!r} is about an effect, and these are quantiles at each {label}. Use "
            f"test('same', across={label!r}), or compare two first with fit.difference({label}=(high, low))."
        )
    if name == "same":
        verdict = _same(findings, effect, across)
        return _noted(verdict, NOT_OWN_TESTS) if findings.tests else verdict
    curves = curves_of_effect(findings, effect)
    if name == "placebo":
        return _placebo(findings, curves)
    tested = effects_among(curves)
    sign = 0 if name != "dominance" else 1 if direction == "negative" else -1
    verdict = _constant(findings, tested) if name == "constant" else _against_zero(findings, tested, sign)
    if any(curve.role == "placebo" and curve not in tested for curve in curves):
        return replace(verdict, hypothesis=f"{verdict.hypothesis}, apart from the placebos")
    return verdict


def with_warning(verdict: Verdict) -> Verdict:
    announce([Notice("limited_test", verdict._note)] if verdict._note else [])
    return verdict


def _noted(verdict: Verdict, note: str) -> Verdict:
    return replace(verdict, _note=f"{verdict._note} {note}".strip())


def placebo_warnings(findings: Findings) -> list[Notice]:
    if not (findings.joint.has_draws and any(curve.role == "placebo" for curve in findings.curves)):
        return []
    verdict = _placebo(findings, findings.curves)
    message = (
        f"Effects {findings.description.wording.placebos}: the placebos differ from 0 (p-value "
        f"{p_text(verdict.p_value)}). The method's assumptions fail there, and so may fail for the effects too. Look "
        "at fit.plot()."
    )
    return [Notice("placebo_effects", message)] if verdict.rejected else []


def _placebo(findings: Findings, curves: Sequence[EffectCurve]) -> Verdict:
    wording = findings.description.wording
    if not (placebos := [curve for curve in curves if curve.role == "placebo"]):
        raise InputError(
            f"The test 'placebo' needs placebo curves, and this fit has none. {wording.placebo_advice}".strip()
        )
    verdict = _against_zero(findings, placebos, 0)
    return replace(verdict, hypothesis=f"{wording.placebos}, every effect is 0 at every fitted level")


def _against_zero(findings: Findings, curves: Sequence[EffectCurve], sign: int) -> Verdict:
    joint, levels = findings.joint, findings.levels
    claim = f"the ratio is {curves[0].null:g}" if curves[0].null else "the effect is 0"
    hypothesis = f"{claim}{_SIDES[sign]} at every fitted level{_everywhere(curves)}"
    if findings.tests:
        return _by_own_tests(findings, curves, hypothesis, partial(_own_against_zero, sign=sign))
    rows = [{level: joint.at(curve.contrast, level) for level in levels} for curve in curves]
    pairs = [curve.pair for curve in curves]
    # The masses of a composed distribution may move, so its CDF is far from normal beside them.
    plain = {name for name, arm in joint.arms.items() if not arm.solution.is_imputed}
    has_cdfs = all(len(pair) == 2 and plain.issuperset(pair) for pair in pairs)
    if has_cdfs and any(joint.has_ties(each) for row in rows for each in row.values()):
        return _on_shares(joint, pairs, levels, sign, _everywhere(curves))
    targets = [each for row in rows for each in _supported(joint, row).values()]
    verdict = _on_quantiles(joint, hypothesis, targets, rows, sign)
    if sign and any(reads_backwards(joint, curve, level) for curve in curves for level in levels):
        return _noted(verdict, f"{BACKWARDS} Test the effect itself instead.")
    return verdict


def _constant(findings: Findings, curves: Sequence[EffectCurve]) -> Verdict:
    """Each level's effect is compared with the mean effect over the levels."""
    if len(findings.levels) < 2:
        raise InputError("The test 'constant' compares levels, and this fit has one. Fit at least two quantiles.")
    hypothesis = f"the effect is the same at every fitted level{_everywhere(curves)}"
    if findings.tests:
        return _by_own_tests(findings, curves, hypothesis, lambda tests: tests.constant)
    joint = findings.joint
    deviations = list[Target]()
    rows = [{level: joint.at(curve.contrast, level) for level in findings.levels} for curve in curves]
    for kept in (kept for row in rows if len(kept := _supported(joint, row)) > 1):
        for level in kept:
            deviations.append(weighted_sum([((other == level) - 1 / len(kept), each) for other, each in kept.items()]))
    verdict = _on_quantiles(joint, hypothesis, deviations, rows)
    return _with_note_on_ties(verdict, findings, deviations, "constant", "a constant effect")


def _same(findings: Findings, effect: str | None, across: str | None) -> Verdict:
    """Compare every two curves that differ in nothing but the label. The group "all" is left out."""
    if across is None:
        effects = ["effect"] if len({curve.effect for curve in findings.curves}) > 1 else []
        choices = " or ".join(f"across={name!r}" for name in [*varying_labels(findings.curves), *effects])
        remedy = f"Give {choices}." if choices else "This fit has one curve; test('constant') compares its levels."
        raise InputError(f"The test 'same' needs the label to compare across. {remedy}")
    check_label(findings, across, "across")
    if across == "effect" and effect is not None:
        raise InputError("effect cannot be combined with across='effect'. To compare some effects, use fit.select.")
    joint, curves = findings.joint, findings.curves if effect is None else curves_of_effect(findings, effect)
    is_by = across == "group" and any(across in each.solution.part for each in joint.parameters.values())
    curves = [curve for curve in effects_among(curves) if not is_by or curve.labels.get(across) != EVERYONE]
    pairs = [(a, b) for a, b in combinations(curves, 2) if differ_only_in(a, b, across)]
    differences = [WeightedSum((1, a.contrast), (-1, b.contrast)) for a, b in pairs]
    differences = [each for each in differences if weights_of(each) != {}]
    if not differences:
        raise InputError(f"The test 'same' needs two curves that differ in {across} alone, and this fit has none.")
    rows = [{level: joint.at(difference, level) for level in findings.levels} for difference in differences]
    targets = [each for row in rows for each in _supported(joint, row).values()]
    what = "effect" if any(curve.compares for curve in curves) else "quantile"
    subject = "the effects are the same" if across == "effect" else f"the {what} is the same for every {across}"
    verdict = _on_quantiles(joint, f"{subject}, at every fitted level", targets, rows)
    return _with_note_on_ties(verdict, findings, targets, "same", "equal effects")


def _own_against_zero(tests: OwnTests, sign: int) -> tuple[float, float]:
    if sign:
        return tests.positive if sign < 0 else tests.negative
    return float(np.abs(tests.statistics).max()), float(tests.adjusted.min())


def _by_own_tests(
    findings: Findings,
    curves: Sequence[EffectCurve],
    hypothesis: str,
    read: Callable[[OwnTests], tuple[float, float]],
) -> Verdict:
    """The verdict of a scheme's tests. Several curves get Bonferroni's correction over the fit, as in `joint_table`."""
    joint, tests = findings.joint, [findings.tests[curve.pair] for curve in curves]
    statistic, p_value = min(map(read, tests), key=lambda each: (each[1], -each[0]))
    p_value = min(p_value * tests[0].curves, 1.0) if len(curves) > 1 else p_value
    verdict = Verdict(hypothesis, joint.rule.confidence, statistic, p_value)
    if verdict.rejected:
        return verdict
    if all(np.isinf(each.band).all() for each in tests):
        return replace(verdict, _note="The band is unbounded at every level, so the test has little or no power.")
    if any(joint.has_ties(joint.at(curve.contrast, level)) for curve in curves for level in findings.levels):
        note = "With ties, an effect may leave these quantiles where they are. See fit.functional('share_below', ...)."
        return replace(verdict, _note=note)
    return verdict


def _everywhere(curves: Sequence[EffectCurve]) -> str:
    names = dict.fromkeys("arm" if name == "versus" else name.replace("_", " ") for name in varying_labels(curves))
    return f", for each {joined(list(names))}" if names else ""


def _supported(joint: JointInference, row: Row) -> dict[float, Target]:
    """The levels of a curve that can have a p-value."""
    return {q: each for q, each in row.items() if not (isinstance(each, Undefined) or joint.is_beyond_data(each))}


def _on_quantiles(
    joint: JointInference, hypothesis: str, targets: Sequence[Target], rows: Sequence[Row], sign: int = 0
) -> Verdict:
    """Test the `targets`, and say which levels of the curves `rows` could not take part."""
    thin = sorted({level for row in rows for level, each in row.items() if joint.is_beyond_data(each)})
    undefined = sorted({level for row in rows for level, each in row.items() if isinstance(each, Undefined)})
    notes = [f"An arm has too few rows beyond the levels {listed(thin, 12)}"] if thin else []
    notes += [f"A denominator may be 0 at the levels {listed(undefined, 12)}"] if undefined else []
    if not targets:
        remedy = "Fit levels nearer the median, or collect more rows." if thin else "Test the effect itself."
        note = f"{'. '.join(notes)}, which leaves too little for a p-value. {remedy}"
        return Verdict(hypothesis, joint.rule.confidence, math.nan, math.nan, note)
    where = " of the curves that this concerns" if len(rows) > 1 else ""
    note = " ".join(f"{each}, so the test leaves those out{where}." for each in notes)
    return Verdict(hypothesis, joint.rule.confidence, *joint.test(targets, sign), note)


def _on_shares(
    joint: JointInference, pairs: Sequence[tuple[str, ...]], levels: Sequence[float], sign: int, everywhere: str
) -> Verdict:
    """The verdict from comparing CDFs. Several curves are tested one by one, with Bonferroni's correction."""
    found = [
        compare_shares([joint.arms[name] for name in pair], levels, joint.about(pair).rule, sign) for pair in pairs
    ]
    usable = [each for each in found if not math.isnan(each[1])]
    statistic, p_value = min(usable, key=lambda each: each[1], default=(math.nan, math.nan))
    hypothesis = (
        f"the effect is 0{_SIDES[sign]} at every level, fitted or not{everywhere} "
        "(the outcome has ties, so CDFs are compared)"
    )
    note = "No value of the outcome has enough rows of each arm on both sides for a p-value. Collect more rows."
    if usable:
        left_out = len(found) - len(usable)
        note = f"The test leaves out {counted(left_out, 'curve')} with too few rows." if left_out else ""
    return Verdict(hypothesis, joint.rule.confidence, statistic, float(np.minimum(p_value * len(usable), 1)), note)


def _with_note_on_ties(
    verdict: Verdict, findings: Findings, targets: Sequence[Target], name: str, claim: str
) -> Verdict:
    """Add a note where ties cost the test power, as its hypothesis has no form on the scale of the CDF."""
    if verdict.rejected or not any(findings.joint.has_ties(each) for each in targets):
        return verdict
    remedy = "Fit levels away from the point masses"
    if takes_resolution(findings.joint.arms, [curve.contrast for curve in findings.curves]):
        remedy += " or, if the ties come from rounding, set resolution"
    note = (
        f"With ties at the fitted levels, the test {name!r} has little or no power: quantiles move in steps, which "
        f"hide smaller differences. That it does not reject is no evidence of {claim}. {remedy}."
    )
    return _noted(verdict, note)
