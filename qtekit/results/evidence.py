"""Joint inference on any function of potential quantiles. Tables, bands, contrasts and tests all come from here."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qtekit.checks import Array
from qtekit.results.arm import Arm
from qtekit.results.intervals import Z95, Interval, Rules, centre_and_error

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high", "p_value"]
_STATISTICS = np.linspace(0, 10, 1001)

Pair = tuple[str, ...]


def signed(pair: Pair) -> list[tuple[int, str]]:
    """An effect is its first potential outcome minus its second, if it has one."""
    return list(zip((1, -1), pair, strict=False))


@dataclass(frozen=True)
class Quantity:
    """Σ weight × quantile over `parts`, each (weight, potential outcome, level).

    A `function` of the parts may replace the sum, if it rises or falls in each as the sign of its weight says.
    """

    parts: tuple[tuple[float, str, float], ...]
    function: Callable[..., Any] | None = None

    def of(self, values: Sequence[Any]) -> Any:
        if self.function is not None:
            return self.function(*values)
        return sum(weight * value for (weight, _, _), value in zip(self.parts, values, strict=True))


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
    bounds: Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Evidence:
    arms: Mapping[str, Arm]
    rules: Rules
    spread: str

    @property
    def has_draws(self) -> bool:
        return all(arm.replicates is not None for arm in self.arms.values())

    def estimate(self, quantity: Quantity) -> float:
        return float(quantity.of([self.arms[name].quantile(level) for _, name, level in quantity.parts]))

    def is_irregular(self, quantity: Quantity) -> bool:
        arms = [(self.arms[name], level) for _, name, level in quantity.parts]
        return any(arm.in_thin_tail(level) or arm.mass_near(level) is not None for arm, level in arms)

    def assess(self, quantity: Quantity) -> Assessment:
        estimate = self.estimate(quantity)
        draws = quantity.of([self.arms[name].quantile_draws(level) for _, name, level in quantity.parts])
        centre, error = centre_and_error(draws, self.spread)
        if error == 0 or self.is_irregular(quantity):
            return self._invert(quantity, estimate, error)
        return Assessment(
            self.rules.interval(estimate, error, draws),
            estimate / error,
            ((draws - centre) / error)[None],
            lambda critical: (estimate - critical * error, estimate + critical * error),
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
        errors = np.vstack([each.errors for each in assessments])
        statistics, errors = (sign * statistics, sign * errors) if sign else (np.abs(statistics), np.abs(errors))
        largest = float(statistics.max())
        return largest, 1.0 if largest <= 0 else self.rules.uniform_p_value(
            largest, errors.max(axis=0), 1 if sign else 2
        )

    def _invert(self, quantity: Quantity, estimate: float, error: float) -> Assessment:
        """Combine the ends of each part's inverted interval. In a thin tail, never be narrower than Wald.

        The standard error stays that of the draws. Where they never leave a mass, the interval implies one.
        """
        parts = [(weight, self.arms[name], level) for weight, name, level in quantity.parts]
        wald = error if any(arm.in_thin_tail(level) and arm.mass_near(level) is None for _, arm, level in parts) else 0

        def bounds(critical: Array) -> tuple[Array, Array]:
            ends = [arm.bounds(level, critical)[:: 1 if weight > 0 else -1] for weight, arm, level in parts]
            low, high = (quantity.of([pair[side] for pair in ends]) for side in (0, 1))
            return np.minimum(low, estimate - critical * wald), np.maximum(high, estimate + critical * wald)

        low, high = bounds(np.r_[self.rules.critical, self.rules.from_normal(Z95), _STATISTICS])
        implied = float(high[1] - low[1]) / (2 * self.rules.from_normal(Z95))
        excludes_zero = _STATISTICS[(low[2:] > 0) | (high[2:] < 0)]
        statistic = float(excludes_zero.max(initial=0))
        if (low[0] > 0 or high[0] < 0) and statistic < self.rules.critical:
            statistic = self.rules.critical + 1e-9  # the grid of statistics must not contradict the interval
        p_value = 2 * self.rules.tail(statistic) if implied else math.nan
        errors = np.array([-np.sign(weight) * arm.standard_errors_near(level) for weight, arm, level in parts])
        interval = Interval(estimate, error or implied, float(low[0]), float(high[0]), p_value)
        return Assessment(interval, math.copysign(statistic, estimate), errors, bounds)
