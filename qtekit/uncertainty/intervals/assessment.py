"""Inference on one number, in a form from which bands and tests over many can be made."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from qtekit.base.checks import Array
from qtekit.uncertainty.intervals.rule import Interval, IntervalRule

IntervalAt = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Assessment:
    """Inference on one number.

    Attributes:
        statistic: The critical value at which its interval just reaches 0, with the sign of the estimate.
        errors: Standardised draws of its error, one row for each source of error.
        bounds: Its interval at any critical values.
        rule: The rule of its interval, which may have fewer degrees of freedom than that of the whole result.
    """

    interval: Interval
    statistic: float
    errors: Array
    bounds: IntervalAt
    rule: IntervalRule

    def moved_by(self, shift: float) -> Self:
        """The same test, with the estimate and its intervals moved."""

        def bounds(critical: Array) -> tuple[Array, Array]:
            low, high = self.bounds(critical)
            return low + shift, high + shift

        moved = {name: getattr(self.interval, name) + shift for name in ("estimate", "conf_low", "conf_high")}
        return replace(self, interval=self.interval._replace(**moved), bounds=bounds)


def without_estimate(interval: Interval) -> Interval:
    """What is left at a level that the data cannot identify: the confidence limits, of which one may be finite."""
    return Interval(
        conf_low=interval.conf_low, conf_high=interval.conf_high, note="The data give no estimate at this level."
    )


def interval_around(first: Interval, second: Interval, point: Interval | None, straddles: bool) -> Interval:
    """The interval of two bounds, from the lower one's lower limit to the upper one's upper limit."""
    low, high = sorted((first.estimate, second.estimate))
    return Interval(
        *((math.nan, math.nan) if point is None else point[:2]),
        min(first.conf_low, second.conf_low),
        max(first.conf_high, second.conf_high),
        float(np.max([1.0 if straddles else 0.0, first.p_value, second.p_value])),
        first.note or second.note,
        low,
        high,
    )


def around_bounds(sides: Sequence[Assessment], point: Interval | None) -> Assessment:
    nearest = min(sides, key=lambda each: abs(each.statistic))
    straddles = sides[0].statistic * sides[1].statistic <= 0

    def bounds(critical: Array) -> tuple[Array, Array]:
        lows, highs = zip(*(each.bounds(critical) for each in sides), strict=True)
        return np.min(lows, axis=0), np.max(highs, axis=0)

    interval = interval_around(sides[0].interval, sides[1].interval, point, straddles)
    rule = min((each.rule for each in sides), key=lambda each: each.df)
    errors = np.vstack([each.errors for each in sides])
    return Assessment(interval, 0.0 if straddles else nearest.statistic, errors, bounds, rule)


def with_band(assessments: Sequence[Assessment], adjust: bool) -> list[dict[str, Any]]:
    """The intervals, with a band that is uniform over them all. With `adjust`, the p-values allow for them all too."""
    maxima = np.abs(np.vstack([each.errors for each in assessments])).max(axis=0)
    count = len(assessments)
    rows = []
    rules = {each.rule for each in assessments}
    criticals = {each: each.uniform_critical(maxima, count) if count > 1 else each.critical for each in rules}
    for each in assessments:
        row = each.interval
        low, high = each.bounds(np.array([criticals[each.rule]]))
        if adjust and count > 1 and not math.isnan(row.p_value):
            adjusted = each.rule.uniform_p_value(abs(each.statistic), maxima, 2, count)
            if adjusted <= 1 / (len(maxima) + 1):  # beyond every draw, Bonferroni's bound may be less
                adjusted = min(adjusted, 2 * count * each.rule.tail(abs(each.statistic)))
            row = row._replace(p_value=max(row.p_value, adjusted))
        rows.append({**row._asdict(), "band_low": min(low[0], row.conf_low), "band_high": max(high[0], row.conf_high)})
    return rows
