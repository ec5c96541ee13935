"""Joint inference on any function of potential quantiles. Tables, bands, contrasts and tests all come from here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import listed
from qtekit.uncertainty.arm import Arm
from qtekit.uncertainty.intervals import Z95, Interval, IntervalRule, centre_and_error
from qtekit.uncertainty.quantity import Pair, Quantity, effect_at
from qtekit.uncertainty.regions import Bounds, region_for

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high", "p_value"]


@dataclass(frozen=True, eq=False)
class Assessment:
    """Inference on one quantity.

    Attributes:
        statistic: The critical value at which its interval just reaches 0, with the sign of the estimate.
        errors: Standardised draws of its error, one row for each source of error.
        bounds: Its interval at any critical values.
    """

    interval: Interval
    statistic: float
    errors: Array
    bounds: Bounds


@dataclass(frozen=True, eq=False)
class JointInference:
    arms: Mapping[str, Arm]
    rules: IntervalRule
    spread: str

    @property
    def has_draws(self) -> bool:
        return all(arm.replicates is not None for arm in self.arms.values())

    def estimate(self, quantity: Quantity) -> float:
        return float(quantity.of([arm.quantile(level) for arm, level in self._parts(quantity)]))

    def error(self, quantity: Quantity) -> float:
        """The standard error. Without draws it is a rough one, which serves only to judge ties by."""
        if self.has_draws:
            return centre_and_error(self._draws(quantity), self.spread)[1]
        return math.hypot(*(weight * self.arms[name].implied_error(level) for weight, name, level in quantity.parts))

    def limits(self, quantity: Quantity) -> tuple[float, float]:
        """The range that the outcome's own range leaves to a sum of quantiles."""
        if quantity.function is not None:
            return -math.inf, math.inf
        return quantity.between([arm.solution.limits for arm, _ in self._parts(quantity)])

    def has_ties(self, quantity: Quantity) -> bool:
        """Whether a point mass moves the quantity in steps that are large against its standard error."""
        error, parts = self.error(quantity), self._parts(quantity)
        if quantity.function is not None:
            return any(arm.mass_near(level, arm.implied_error(level)) is not None for arm, level in parts)
        return any(self.arms[n].mass_near(level, error / abs(w)) is not None for w, n, level in quantity.parts)

    def is_irregular(self, quantity: Quantity) -> bool:
        parts = self._parts(quantity)
        return self.has_ties(quantity) or any(arm.in_thin_tail(q) or arm.is_out_of_range(q) for arm, q in parts)

    def levels_beyond_data(self, quantity: Quantity) -> list[float]:
        return sorted({level for arm, level in self._parts(quantity) if arm.is_beyond_data(level)})

    def assess(self, quantity: Quantity) -> Assessment:
        estimate, draws = self.estimate(quantity), self._draws(quantity)
        centre, error = centre_and_error(draws, self.spread)
        if error == 0 or self.is_irregular(quantity) or any(arm.is_noisy(q) for arm, q in self._parts(quantity)):
            return self._invert(quantity, estimate, error)
        interval, limits = self.rules.interval(estimate, error, draws), self.limits(quantity)
        low, high = np.clip([interval.conf_low, interval.conf_high], *limits)
        return Assessment(
            interval._replace(conf_low=float(low), conf_high=float(high)),
            estimate / error,
            ((draws - centre) / error)[None],
            lambda critical: _within(limits, estimate - critical * error, estimate + critical * error),
        )

    def table(self, quantities: Sequence[Quantity]) -> pd.DataFrame:
        """One row for each quantity, with a band that is uniform over all of them."""
        if not self.has_draws:
            return pd.DataFrame({"estimate": [self.estimate(each) for each in quantities]}).reindex(columns=COLUMNS)
        assessments = [self.assess(quantity) for quantity in quantities]
        critical = self.rules.uniform_critical(np.abs(np.vstack([each.errors for each in assessments])).max(axis=0))
        rows = []
        for each in assessments:
            low, high = each.bounds(np.array([critical if len(quantities) > 1 else self.rules.critical]))
            band = {"band_low": min(low[0], each.interval.conf_low), "band_high": max(high[0], each.interval.conf_high)}
            rows.append({**each.interval._asdict(), **band})
        return pd.DataFrame(rows, columns=COLUMNS)

    def test(self, quantities: Sequence[Quantity], sign: int = 0) -> tuple[float, float]:
        """Return the largest statistic and its p-value, against departures from 0 of either sign, or of `sign` only."""
        assessments = [self.assess(quantity) for quantity in quantities]
        statistics = np.array([each.statistic for each in assessments])
        return self.rules.largest(statistics, np.vstack([each.errors for each in assessments]), sign)

    def _parts(self, quantity: Quantity) -> list[tuple[Arm, float]]:
        return [(self.arms[name], level) for _, name, level in quantity.parts]

    def _draws(self, quantity: Quantity) -> Array:
        return quantity.of([arm.quantile_draws(level) for arm, level in self._parts(quantity)])

    def _invert(self, quantity: Quantity, estimate: float, error: float) -> Assessment:
        """The standard error stays that of the draws. Where they never leave a mass, the interval implies one."""
        region, limits = region_for(quantity, self.arms, estimate, error), self.limits(quantity)
        wald = error if any(_needs_wald_too(arm, level) for arm, level in self._parts(quantity)) else 0

        def bounds(critical: Array) -> tuple[Array, Array]:
            low, high = region.bounds(critical)
            half = critical * wald
            return _within(limits, np.minimum(low, estimate - half), np.maximum(high, estimate + half))

        low, high = bounds(np.array([self.rules.critical, self.rules.from_normal(Z95)]))
        implied = float(high[1] - low[1]) / (2 * self.rules.from_normal(Z95))
        statistic, critical = _statistic(bounds), self.rules.critical
        # The grid of statistics must not contradict the interval.
        statistic = max(statistic, critical + 1e-9) if low[0] > 0 or high[0] < 0 else min(statistic, critical - 1e-9)
        note = _why_no_p_value(self.levels_beyond_data(quantity), implied)
        p_value = math.nan if note else 2 * self.rules.tail(statistic)
        interval = Interval(estimate, error or implied, float(low[0]), float(high[0]), p_value, note)
        return Assessment(interval, math.copysign(statistic, estimate), region.errors, bounds)


def gather(bare: JointInference, effects: Iterable[Pair], levels: Sequence[float]) -> JointInference:
    """Tell each arm about the others. With its effects' standard errors, marks, warnings and diagnostics agree."""
    errors = {pair: [bare.error(effect_at(pair, level)) for level in levels] for pair in effects}
    lows, highs = zip(*(arm.own_extremes for arm in bare.arms.values()), strict=True)
    arms = {name: replace(arm, extremes=(min(lows), max(highs))) for name, arm in bare.arms.items()}
    for name in {name for pair in errors for name in pair}:
        least = np.min([own for pair, own in errors.items() if name in pair], axis=0)
        arms[name] = replace(arms[name], effect_errors=dict(zip(levels, least.tolist(), strict=True)))
    return replace(bare, arms=arms)


def _needs_wald_too(arm: Arm, level: float) -> bool:
    """In a thin tail a model may know of more spread than the few rows show."""
    return arm.in_thin_tail(level) and not arm.is_noisy(level) and arm.mass_near(level) is None


def _within(limits: tuple[float, float], low: Array, high: Array) -> tuple[Array, Array]:
    return np.clip(low, *limits), np.clip(high, *limits)


def _statistic(bounds: Bounds) -> float:
    """The largest critical value up to 10, to two decimals, at which the interval excludes 0."""
    found = 0.0
    for step in (1, 0.1, 0.01):
        candidates = np.minimum(found + step * np.arange(1, 11), 10)
        low, high = bounds(candidates)
        found = float(candidates[(low > 0) | (high < 0)].max(initial=found))
    return found


def _why_no_p_value(beyond: Sequence[float], implied_error: float) -> str:
    if beyond:
        return f"An arm has too few rows beyond the levels {listed(beyond)} for a p-value."
    return "" if implied_error else "The interval is a single point, as the levels lie on point masses: no p-value."
