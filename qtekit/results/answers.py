"""Tests on the whole curve, and the small objects that tests, contrasts and functionals return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from qtekit.checks import check_choice
from qtekit.errors import InputError
from qtekit.results.evidence import Evidence, Pair, Quantity, signed
from qtekit.results.formats import p_text, percent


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

    def __repr__(self) -> str:
        return (
            f"{self.name}: {self.estimate:.4g} (standard error {self.std_error:.3g}; {percent(self.confidence)} "
            f"interval {self.conf_low:.4g} to {self.conf_high:.4g}; p-value {p_text(self.p_value)})"
        )


@dataclass(frozen=True, repr=False)
class Verdict:
    """A test over all fitted levels, by the largest standardised departure from its hypothesis."""

    hypothesis: str
    confidence: float
    statistic: float
    p_value: float

    @property
    def rejected(self) -> bool:
        return self.p_value <= 1 - self.confidence

    def __repr__(self) -> str:
        outcome = "rejected" if self.rejected else "not rejected"
        return (
            f"Hypothesis: {self.hypothesis}. It is {outcome} at the {percent(1 - self.confidence)} level "
            f"(statistic {self.statistic:.2f}; p-value {p_text(self.p_value)})."
        )


def effect_at(pair: Pair, level: float) -> Quantity:
    return Quantity(tuple((sign, name, level) for sign, name in signed(pair)))


def run_test(name: str, direction: str | None, evidence: Evidence, pair: Pair, levels: Sequence[float]) -> Verdict:
    check_choice("The name of a test", name, ("no_effect", "constant", "dominance"))
    if name != "dominance" and direction is not None:
        raise InputError(f"direction has no effect on the test {name!r}; only 'dominance' takes one.")
    quantities, sign, claim = [effect_at(pair, level) for level in levels], 0, "0"
    if name == "constant":
        quantities, claim = _deviations(pair, levels), "the same"
    elif name == "dominance":
        check_choice("direction", "positive" if direction is None else direction, ("positive", "negative"))
        sign, claim = (1, "0 or less") if direction == "negative" else (-1, "0 or more")
    hypothesis = f"the effect is {claim} at every fitted level"
    return Verdict(hypothesis, evidence.rules.confidence, *evidence.test(quantities, sign))


def _deviations(pair: Pair, levels: Sequence[float]) -> list[Quantity]:
    """The effect at each level minus the mean effect over the levels."""
    if len(levels) < 2:
        raise InputError("The test 'constant' compares levels, and this fit has one. Fit at least two quantiles.")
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
