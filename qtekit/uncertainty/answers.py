"""Tests on the whole curve, and the small objects that tests, contrasts and functionals return."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from qtekit.base.checks import check_choice
from qtekit.base.errors import InputError, announce, listed
from qtekit.output.formats import p_text, percent
from qtekit.uncertainty.joint import JointInference
from qtekit.uncertainty.quantity import Pair, Quantity, effect_at, signed
from qtekit.uncertainty.shares import compare_shares

_CLAIMS = {0: "0", -1: "0 or more", 1: "0 or less"}


@dataclass(frozen=True, repr=False)
class Estimate:
    """One number with its interval. The p-value is for the hypothesis that it is 0."""

    name: str
    confidence: float
    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    p_value: float
    _note: str = ""

    def __repr__(self) -> str:
        return (
            f"{self.name}: {self.estimate:.4g} (standard error {self.std_error:.3g}; {percent(self.confidence)} "
            f"interval {self.conf_low:.4g} to {self.conf_high:.4g}; p-value {p_text(self.p_value)})"
            + (f". {self._note}" if self._note else "")
        )


@dataclass(frozen=True, repr=False)
class Verdict:
    """A test over all fitted levels, by the largest standardised departure from its hypothesis."""

    hypothesis: str
    confidence: float
    statistic: float
    p_value: float
    _note: str = ""

    @property
    def rejected(self) -> bool:
        return self.p_value <= 1 - self.confidence

    def __repr__(self) -> str:
        if math.isnan(self.p_value):
            return f"Hypothesis: {self.hypothesis}. It cannot be tested. {self._note}"
        outcome = "rejected" if self.rejected else "not rejected"
        return (
            f"Hypothesis: {self.hypothesis}. It is {outcome} at the {percent(1 - self.confidence)} level "
            f"(statistic {self.statistic:.2f}; p-value {p_text(self.p_value)}). {self._note}"
        ).rstrip()


def run_test(
    name: str, direction: str | None, evidence: JointInference, pair: Pair, levels: Sequence[float]
) -> Verdict:
    check_choice("The name of a test", name, ("no_effect", "constant", "dominance"))
    if name != "dominance" and direction is not None:
        raise InputError(f"direction has no effect on the test {name!r}; only 'dominance' takes one.")
    check_choice("direction", "positive" if direction is None else direction, ("positive", "negative"))
    sign = 0 if name != "dominance" else 1 if direction == "negative" else -1
    has_ties = any(evidence.has_ties(effect_at(pair, level)) for level in levels)
    if name == "constant":
        verdict = _constant(evidence, pair, levels)
    elif has_ties and len(pair) == 2:
        verdict = _on_shares(evidence, pair, levels, sign)
    else:
        kept = _supported(evidence, pair, levels)
        verdict = _on_quantiles(evidence, [effect_at(pair, level) for level in kept], levels, kept, sign, _CLAIMS[sign])
    announce([verdict._note] if verdict._note else [])
    return verdict


def _supported(evidence: JointInference, pair: Pair, levels: Sequence[float]) -> list[float]:
    return [level for level in levels if not evidence.levels_beyond_data(effect_at(pair, level))]


def _on_quantiles(
    evidence: JointInference,
    quantities: Sequence[Quantity],
    levels: Sequence[float],
    kept: Sequence[float],
    sign: int,
    claim: str,
) -> Verdict:
    hypothesis, left_out = f"the effect is {claim} at every fitted level", [q for q in levels if q not in kept]
    note = f"An arm has too few rows beyond the levels {listed(left_out, 12)}" if left_out else ""
    if not quantities:
        note += " for a p-value. Fit levels nearer the median, or collect more rows."
        return Verdict(hypothesis, evidence.rules.confidence, math.nan, math.nan, note)
    note += ", so the test leaves those out." if left_out else ""
    return Verdict(hypothesis, evidence.rules.confidence, *evidence.test(quantities, sign), note)


def _on_shares(evidence: JointInference, pair: Pair, levels: Sequence[float], sign: int) -> Verdict:
    statistic, p_value = compare_shares([evidence.arms[name] for name in pair], levels, evidence.rules, sign)
    hypothesis = (
        f"the effect is {_CLAIMS[sign]} at every level, fitted or not (the outcome has ties, so CDFs are compared)"
    )
    note = "No value of the outcome has enough rows of each arm on both sides for a p-value. Collect more rows."
    return Verdict(hypothesis, evidence.rules.confidence, statistic, p_value, note if math.isnan(p_value) else "")


def _constant(evidence: JointInference, pair: Pair, levels: Sequence[float]) -> Verdict:
    """This hypothesis has no form on the scale of the CDF, so ties cost it power."""
    if len(levels) < 2:
        raise InputError("The test 'constant' compares levels, and this fit has one. Fit at least two quantiles.")
    kept = _supported(evidence, pair, levels)
    deviations = _deviations(pair, kept) if len(kept) > 1 else []
    verdict = _on_quantiles(evidence, deviations, levels, kept, 0, "the same")
    if verdict.rejected or not any(map(evidence.has_ties, deviations)):
        return verdict
    note = (
        "With ties at the fitted levels, the test 'constant' has little or no power: quantiles move in steps, which "
        "hide smaller differences. That it does not reject is no evidence of a constant effect. Fit levels away from "
        "the point masses or, if the ties come from rounding, set resolution."
    )
    return replace(verdict, _note=f"{verdict._note} {note}".strip())


def _deviations(pair: Pair, levels: Sequence[float]) -> list[Quantity]:
    """The effect at each level minus the mean effect over the levels."""
    return [
        Quantity(
            tuple(
                (sign * ((other == level) - 1 / len(levels)), name, other)
                for sign, name in signed(pair)
                for other in levels
            )
        )
        for level in levels
    ]
