"""Intervals where Wald's fails: the range of a quantity while the errors of its CDFs stay in a confidence region."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from qtekit.base.checks import Array
from qtekit.uncertainty.arm import Arm
from qtekit.uncertainty.quantity import Quantity

IntervalAt = Callable[[Array], tuple[Array, Array]]

CANCELLING = 0.5  # the correlation between two arms from which the ellipse is the shorter on coarse ties too
_ANGLES = np.linspace(0, 2 * np.pi, 180, endpoint=False)
_RADII = np.linspace(0, 12, 241)


class Region(NamedTuple):
    """A quantity's interval at any critical values, and standardised draws of its error, one row for each source."""

    bounds: IntervalAt
    errors: Array


def region_for(quantity: Quantity, arms: Mapping[str, Arm], estimate: float, error: float) -> Region:
    """The box always holds. The other two are shorter where every part moves in fine steps, or errors cancel."""
    parts = [(arms[name], level) for _, name, level in quantity.parts]
    if len(parts) < 2 or quantity.function is not None or not all(_has_rows(*part) for part in parts):
        return box(quantity, arms)
    if any(tie is not None and tie.coarse for tie in (arm.tie_near(level) for arm, level in parts)):
        cancel = len(parts) == 2 and np.mean(np.prod(_part_errors(quantity, arms), axis=0)) < -CANCELLING
        return ellipse(quantity, arms) if cancel else box(quantity, arms)
    if len(parts) == 2:
        return ellipse(quantity, arms)
    if error == 0 or any(arm.is_noisy(level) for arm, level in parts):
        return box(quantity, arms)
    return widened(quantity, arms, estimate, error)


def box(quantity: Quantity, arms: Mapping[str, Arm]) -> Region:
    """Combine opposite ends of the parts' own intervals (Chernozhukov, Fernández-Val, Melly and Wüthrich)."""
    ends = [arms[name].end(level) for _, name, level in quantity.parts]
    return Region(
        lambda critical: quantity.between([(end(-critical), end(critical)) for end in ends]),
        _part_errors(quantity, arms),
    )


def ellipse(quantity: Quantity, arms: Mapping[str, Arm]) -> Region:
    """Search the ellipse of two CDF errors. Covariates and pairs correlate those, which makes it slim."""
    first, second = (arms[name].end(level) for _, name, level in quantity.parts)
    errors, signs = _part_errors(quantity, arms), np.sign([weight for weight, _, _ in quantity.parts])
    correlation = float(np.clip(signs.prod() * errors[0] @ errors[1] / (errors.shape[1] - 1), -1, 1))

    def bounds(critical: Array) -> tuple[Array, Array]:
        radius = ellipse_radius(critical, -signs.prod() * correlation)[:, None]
        values = quantity.of(
            [first(radius * np.cos(_ANGLES)), second(radius * np.cos(_ANGLES - np.arccos(correlation)))]
        )
        if quantity.is_sum:
            return values.min(axis=1), values.max(axis=1)
        # The extremes of a ratio lie on the ellipse only while its denominator stays clear of 0.
        low, high = quantity.between([(end(-radius[:, 0]), end(radius[:, 0])) for end in (first, second)])
        return np.where(np.isinf(low), low, values.min(axis=1)), np.where(np.isinf(high), high, values.max(axis=1))

    return Region(bounds, _summed_errors(quantity, arms))


def widened(quantity: Quantity, arms: Mapping[str, Arm], estimate: float, error: float) -> Region:
    """Wald's interval plus what rounding can do: it adds noise to each estimate, and moves each truth half a step."""
    ties = [(weight, arms[name].tie_near(level)) for weight, name, level in quantity.parts]
    steps, outer = np.array([abs(weight) * tie.step for weight, tie in ties if tie]), box(quantity, arms)

    def bounds(critical: Array) -> tuple[Array, Array]:
        half = critical * np.sqrt(error**2 + steps @ steps / 12) + steps.sum() / 2
        low, high = outer.bounds(critical)
        return np.maximum(low, estimate - half), np.minimum(high, estimate + half)

    return Region(bounds, _summed_errors(quantity, arms))


def _has_rows(arm: Arm, level: float) -> bool:
    """A model's smooth curve hides the steps of the outcome, so nothing is known of them."""
    is_thin = arm.in_thin_tail(level) and not arm.is_noisy(level)
    return arm.solution.observed and not (is_thin or arm.is_beyond_data(level))


def ellipse_radius(critical: Array, correlation: float) -> Array:
    """The radius at which the ellipse misses as rarely as a normal interval does: 2.06 for 1.96 in independent arms.

    At worst both quantiles sit on the edge of a step. Only one side can then miss, and its statistic is a mixture of
    χ² with one and two degrees of freedom.
    """
    misses = ndtr(-_RADII) + (0.25 + np.arcsin(correlation) / (2 * np.pi)) * np.exp(-(_RADII**2) / 2)
    normal = -ndtri(misses / 2)
    return critical + np.maximum(np.interp(critical, normal, _RADII - normal), 0)


def _part_errors(quantity: Quantity, arms: Mapping[str, Arm]) -> Array:
    return np.array(
        [-np.sign(weight) * arms[name].standard_errors_near(level) for weight, name, level in quantity.parts]
    )


def _summed_errors(quantity: Quantity, arms: Mapping[str, Arm]) -> Array:
    sizes = np.array([abs(weight) * arms[name].implied_error(level) for weight, name, level in quantity.parts])
    errors = _part_errors(quantity, arms)
    total = sizes @ errors
    return total[None] / total.std(ddof=1) if total.any() else errors
