"""Inference where Wald's interval fails: on ties, in thin tails, and for noisy ratios."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import listed
from qtekit.uncertainty.intervals.assessment import Assessment
from qtekit.uncertainty.intervals.quantity import Quantity
from qtekit.uncertainty.intervals.regions import IntervalAt, region_for
from qtekit.uncertainty.intervals.rule import Z95, Interval, IntervalRule
from qtekit.uncertainty.parameter import Parameter
from qtekit.uncertainty.potential_outcome import PotentialOutcome


def inverted(
    quantity: Quantity,
    arms: Mapping[str, PotentialOutcome],
    rule: IntervalRule,
    estimate: float,
    error: float,
    limits: tuple[float, float],
) -> Assessment:
    """The standard error stays that of the draws. Where they never leave a mass, the interval implies one."""
    region = region_for(quantity, arms, estimate, error, rule.is_refined)
    parts = [(arms[name], q) for _, name, q in quantity.parts]
    wald = error if any(_needs_wald_too(arm, level) for arm, level in parts) else 0

    def bounds(critical: Array) -> tuple[Array, Array]:
        low, high = region.bounds(critical)
        half = critical * wald
        return clipped_to(limits, np.minimum(low, estimate - half), np.maximum(high, estimate + half))

    low, high = bounds(np.array([rule.critical, rule.from_normal(Z95)]))
    implied = float(high[1] - low[1]) / (2 * rule.from_normal(Z95))
    statistic, critical = _statistic(bounds), rule.critical
    # The grid of statistics must not contradict the interval.
    statistic = max(statistic, critical + 1e-9) if low[0] > 0 or high[0] < 0 else min(statistic, critical - 1e-9)
    note = "" if implied else "The interval is a single point, as the levels lie on point masses: no p-value."
    if beyond := levels_beyond_data(quantity, arms):
        note = f"An arm has too few rows beyond the levels {listed(beyond)} for a p-value."
    p_value = math.nan if note else 2 * rule.tail(statistic)
    interval = Interval(estimate, error or implied, float(low[0]), float(high[0]), p_value, note)
    return Assessment(interval, math.copysign(statistic, estimate), region.errors, bounds)


def levels_beyond_data(quantity: Quantity, arms: Mapping[str, Parameter]) -> list[float]:
    return sorted({level for _, name, level in quantity.parts if arms[name].is_beyond_data(level)})


def _needs_wald_too(arm: PotentialOutcome, level: float) -> bool:
    """In a thin tail a model may know of more spread than the few rows show. A composed mass may itself move."""
    if arm.solution.is_imputed:
        return True
    return arm.in_thin_tail(level) and not arm.is_noisy(level) and arm.mass_near(level) is None


def clipped_to(limits: tuple[float, float], low: Array, high: Array) -> tuple[Array, Array]:
    return np.clip(low, *limits), np.clip(high, *limits)


def _statistic(bounds: IntervalAt) -> float:
    """The largest critical value up to 10, to two decimals, at which the interval excludes 0."""
    found = 0.0
    for step in (1, 0.1, 0.01):
        candidates = np.minimum(found + step * np.arange(1, 11), 10)
        low, high = bounds(candidates)
        found = float(candidates[(low > 0) | (high < 0)].max(initial=found))
    return found
