"""Intervals where Wald's fails: the range of a quantity while the errors of its CDFs stay in a confidence region."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.uncertainty.intervals.quantity import Quantity
from qtekit.uncertainty.intervals.radius import ellipse_radius
from qtekit.uncertainty.intervals.ties import Grid
from qtekit.uncertainty.potential_outcome import PotentialOutcome

IntervalAt = Callable[[Array], tuple[Array, Array]]

CANCELLING = 0.5  # the correlation between two arms from which the ellipse is the shorter on coarse ties too
_ANGLES = np.linspace(0, 2 * np.pi, 360, endpoint=False)


class Region(NamedTuple):
    """A quantity's interval at any critical values, and standardised draws of its error, one row for each source."""

    bounds: IntervalAt
    errors: Array


def region_for(
    quantity: Quantity, arms: Mapping[str, PotentialOutcome], estimate: float, error: float, is_refined: bool
) -> Region:
    """The box always holds. The others are shorter where every part moves in fine steps or none, or errors cancel."""
    parts = [(arms[name], level) for _, name, level in quantity.parts]
    if len(parts) < 2 or quantity.function is not None or not all(_has_rows(*part) for part in parts):
        return box(quantity, arms)
    cancel = len(parts) == 2 and np.mean(np.prod(_part_errors(quantity, arms), axis=0)) < -CANCELLING
    if any(tie is not None and tie.coarse for tie in (arm.tie_near(level) for arm, level in parts)):
        return ellipse(quantity, arms, is_refined) if cancel else box(quantity, arms)
    if is_refined and quantity.is_sum and not cancel and _is_noisy_and_smooth(parts):
        return recovered(quantity, arms, estimate)
    if len(parts) == 2:
        return ellipse(quantity, arms, is_refined)
    if error == 0 or any(arm.is_noisy(level) for arm, level in parts):
        return box(quantity, arms)
    return widened(quantity, arms, estimate, error)


def box(quantity: Quantity, arms: Mapping[str, PotentialOutcome]) -> Region:
    """Combine opposite ends of the parts' own intervals (Chernozhukov, Fernández-Val, Melly and Wüthrich)."""
    ends = [arms[name].end(level) for _, name, level in quantity.parts]
    return Region(
        lambda critical: quantity.between([(end(-critical), end(critical)) for end in ends]),
        _part_errors(quantity, arms),
    )


def ellipse(quantity: Quantity, arms: Mapping[str, PotentialOutcome], uses_grids: bool) -> Region:
    """Search the ellipse of two CDF errors. Covariates and pairs correlate those, which makes it slim."""
    first, second = (arms[name].end(level) for _, name, level in quantity.parts)
    errors, signs = _part_errors(quantity, arms), np.sign([weight for weight, _, _ in quantity.parts])
    correlation = float(np.clip(signs.prod() * errors[0] @ errors[1] / (errors.shape[1] - 1), -1, 1))
    grids = [arms[name].grid_near(level) for _, name, level in quantity.parts]
    is_even = uses_grids and quantity.is_sum and _move_alike(quantity, grids)
    radius_at = ellipse_radius(-signs.prod() * correlation, [each for each in grids if each and is_even])

    def bounds(critical: Array) -> tuple[Array, Array]:
        radius = radius_at(critical)[:, None]
        values = quantity.of(
            [first(radius * np.cos(_ANGLES)), second(radius * np.cos(_ANGLES - np.arccos(correlation)))]
        )
        if quantity.is_sum:
            return values.min(axis=1), values.max(axis=1)
        # The extremes of a ratio lie on the ellipse only while its denominator stays clear of 0.
        low, high = quantity.between([(end(-radius[:, 0]), end(radius[:, 0])) for end in (first, second)])
        return np.where(np.isinf(low), low, values.min(axis=1)), np.where(np.isinf(high), high, values.max(axis=1))

    return Region(bounds, _summed_errors(quantity, arms))


def recovered(quantity: Quantity, arms: Mapping[str, PotentialOutcome], estimate: float) -> Region:
    """Add the margins of the parts' own intervals as standard errors add, on each side (Zou and Donner's MOVER).

    Lopsided margins need not cancel as normal errors do, so no correlation counts for more than `CANCELLING`.
    """
    parts = [(weight, arms[name].quantile(level), arms[name].end(level)) for weight, name, level in quantity.parts]
    errors = _part_errors(quantity, arms)
    correlations = np.maximum(errors @ errors.T / (errors.shape[1] - 1), -CANCELLING)

    def margin(z: Array) -> Array:
        own = np.abs([weight * (end(np.sign(weight) * z) - quantile) for weight, quantile, end in parts])
        finite = np.where(np.isinf(own), 0, own)
        squares = np.maximum(np.sum(finite * (correlations @ finite), axis=0), 0)
        return np.where(np.isinf(own).any(axis=0), np.inf, np.sqrt(squares))

    return Region(
        lambda critical: (estimate - margin(-critical), estimate + margin(critical)), _summed_errors(quantity, arms)
    )


def widened(quantity: Quantity, arms: Mapping[str, PotentialOutcome], estimate: float, error: float) -> Region:
    """Wald's interval plus what rounding can do: it adds noise to each estimate, and moves each truth half a step."""
    ties = [(weight, arms[name].tie_near(level)) for weight, name, level in quantity.parts]
    steps, outer = np.array([abs(weight) * tie.step for weight, tie in ties if tie]), box(quantity, arms)

    def bounds(critical: Array) -> tuple[Array, Array]:
        half = critical * np.sqrt(error**2 + steps @ steps / 12) + steps.sum() / 2
        low, high = outer.bounds(critical)
        return np.maximum(low, estimate - half), np.minimum(high, estimate + half)

    return Region(bounds, _summed_errors(quantity, arms))


def _has_rows(arm: PotentialOutcome, level: float) -> bool:
    """A model's smooth curve hides the steps of the outcome, so nothing is known of them."""
    is_thin = arm.in_thin_tail(level) and not arm.is_noisy(level)
    return arm.solution.observed and not (is_thin or arm.is_beyond_data(level))


def _is_noisy_and_smooth(parts: Sequence[tuple[PotentialOutcome, float]]) -> bool:
    is_noisy = any(arm.is_noisy(level) for arm, level in parts)
    return is_noisy and all(arm.mass_near(level) is None for arm, level in parts)


def _move_alike(quantity: Quantity, grids: Sequence[Grid | None]) -> bool:
    """Whether both parts move the quantity in even steps of one size, so that a step of each cancels exactly."""
    steps = [abs(weight) * grid.spacing for (weight, _, _), grid in zip(quantity.parts, grids, strict=True) if grid]
    return len(steps) == 2 and math.isclose(*steps, rel_tol=1e-6)


def _part_errors(quantity: Quantity, arms: Mapping[str, PotentialOutcome]) -> Array:
    return np.array(
        [-np.sign(weight) * arms[name].standard_errors_near(level) for weight, name, level in quantity.parts]
    )


def _summed_errors(quantity: Quantity, arms: Mapping[str, PotentialOutcome]) -> Array:
    sizes = np.array([abs(weight) * arms[name].implied_error(level) for weight, name, level in quantity.parts])
    errors = _part_errors(quantity, arms)
    total = sizes @ errors
    return total[None] / total.std(ddof=1) if total.any() else errors
