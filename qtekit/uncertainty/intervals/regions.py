"""Intervals where Wald's fails: on ties, in thin tails, and for noisy ratios.

Each is the range of a quantity while the errors of its CDFs stay in a confidence region, such as an ellipse.
"""

import math
from collections.abc import Sequence

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import listed
from qtekit.uncertainty.intervals.assessment import Assessment, IntervalAt
from qtekit.uncertainty.intervals.quantity import Quantity
from qtekit.uncertainty.intervals.radius import ellipse_radius
from qtekit.uncertainty.intervals.rule import Z95, Interval, IntervalRule
from qtekit.uncertainty.intervals.ties import Grid
from qtekit.uncertainty.potential_outcome import Arms, PotentialOutcome

CANCELLING = 0.5  # the correlation between two arms from which the ellipse is the shorter on coarse ties too
_ANGLES = np.linspace(0, 2 * np.pi, 360, endpoint=False)


def inverted(
    quantity: Quantity, arms: Arms, rule: IntervalRule, estimate: float, error: float, limits: tuple[float, float]
) -> Assessment:
    """An interval from inverting tests. Its standard error is the draws', or if that is 0 the one that it implies."""
    shorter = _shorter_than_rectangle(quantity, arms, estimate, error, rule.is_refined)
    region = shorter or rectangle(quantity, arms)
    errors = _summed_errors(quantity, arms) if shorter else _part_errors(quantity, arms)
    parts = [(arms[name], q) for _, name, q in quantity.parts]
    wald = error if any(_needs_wald_too(arm, level) for arm, level in parts) else 0

    def bounds(critical: Array) -> tuple[Array, Array]:
        low, high = region(critical)
        half = critical * wald
        return clipped_to(limits, np.minimum(low, estimate - half), np.maximum(high, estimate + half))

    low, high = bounds(np.array([rule.critical, rule.from_normal(Z95)]))
    implied = float(high[1] - low[1]) / (2 * rule.from_normal(Z95))
    statistic, critical = _statistic(bounds), rule.critical
    # The grid of statistics must not contradict the interval.
    statistic = max(statistic, critical + 1e-9) if low[0] > 0 or high[0] < 0 else min(statistic, critical - 1e-9)
    note = "" if implied else "The interval is a single point, as the levels lie on point masses: no p-value."
    if beyond := sorted({level for arm, level in parts if arm.is_beyond_data(level)}):
        note = f"An arm has too few rows beyond the levels {listed(beyond)} for a p-value."
    p_value = math.nan if note else 2 * rule.tail(statistic)
    interval = Interval(estimate, error or implied, float(low[0]), float(high[0]), p_value, note)
    return Assessment(interval, math.copysign(statistic, estimate), errors, bounds, rule)


def _needs_wald_too(arm: PotentialOutcome, level: float) -> bool:
    """Whether the interval must also cover Wald's.

    In a thin tail a model may know of more spread than the few rows show. A composed mass may itself move.
    """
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


def _shorter_than_rectangle(
    quantity: Quantity, arms: Arms, estimate: float, error: float, is_refined: bool
) -> IntervalAt | None:
    """The rectangle always holds. Another region is shorter if steps are small or errors cancel."""
    parts = [(arms[name], level) for _, name, level in quantity.parts]
    if len(parts) < 2 or quantity.function is not None or not all(_has_rows(*part) for part in parts):
        return None
    cancel = len(parts) == 2 and np.mean(np.prod(_part_errors(quantity, arms), axis=0)) < -CANCELLING
    if any(tie is not None and tie.coarse for tie in (arm.tie_near(level) for arm, level in parts)):
        return ellipse(quantity, arms, is_refined) if cancel else None
    if is_refined and quantity.is_sum and not cancel and _is_noisy_and_smooth(parts):
        return mover(quantity, arms, estimate)
    if len(parts) == 2:
        return ellipse(quantity, arms, is_refined)
    if error == 0 or any(arm.is_noisy(level) for arm, level in parts):
        return None
    return widened(quantity, arms, estimate, error)


def rectangle(quantity: Quantity, arms: Arms) -> IntervalAt:
    """Combine opposite limits of the parts' separate intervals (Chernozhukov, Fernández-Val, Melly and Wüthrich)."""
    ends = [arms[name].end(level) for _, name, level in quantity.parts]
    return lambda critical: quantity.between([(end(-critical), end(critical)) for end in ends])


def ellipse(quantity: Quantity, arms: Arms, uses_grids: bool) -> IntervalAt:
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

    return bounds


def mover(quantity: Quantity, arms: Arms, estimate: float) -> IntervalAt:
    """Add the margins of the parts' own intervals as standard errors add, on each side (Zou and Donner's MOVER).

    Lopsided margins need not cancel as normal errors do, so no correlation counts for more than `CANCELLING`.
    """
    parts = [(weight, arms[name].quantile(level), arms[name].end(level)) for weight, name, level in quantity.parts]
    errors = _part_errors(quantity, arms)
    correlations = np.maximum(errors @ errors.T / (errors.shape[1] - 1), -CANCELLING)

    def margin(z: Array) -> Array:
        margins = np.abs([weight * (end(np.sign(weight) * z) - quantile) for weight, quantile, end in parts])
        finite = np.where(np.isinf(margins), 0, margins)
        squares = np.maximum(np.sum(finite * (correlations @ finite), axis=0), 0)
        return np.where(np.isinf(margins).any(axis=0), np.inf, np.sqrt(squares))

    return lambda critical: (estimate - margin(-critical), estimate + margin(critical))


def widened(quantity: Quantity, arms: Arms, estimate: float, error: float) -> IntervalAt:
    """Wald's interval plus what rounding can do: it adds noise to each estimate, and moves each truth half a step."""
    ties = [(weight, arms[name].tie_near(level)) for weight, name, level in quantity.parts]
    steps, outer = np.array([abs(weight) * tie.step for weight, tie in ties if tie]), rectangle(quantity, arms)

    def bounds(critical: Array) -> tuple[Array, Array]:
        half = critical * np.sqrt(error**2 + steps @ steps / 12) + steps.sum() / 2
        low, high = outer(critical)
        return np.maximum(low, estimate - half), np.minimum(high, estimate + half)

    return bounds


def _has_rows(arm: PotentialOutcome, level: float) -> bool:
    """Whether observed rows show the steps near the level. A model's smooth curve hides them."""
    is_thin = arm.in_thin_tail(level) and not arm.is_noisy(level)
    return arm.solution.observed and not (is_thin or arm.is_beyond_data(level))


def _is_noisy_and_smooth(parts: Sequence[tuple[PotentialOutcome, float]]) -> bool:
    is_noisy = any(arm.is_noisy(level) for arm, level in parts)
    return is_noisy and all(arm.mass_near(level) is None for arm, level in parts)


def _move_alike(quantity: Quantity, grids: Sequence[Grid | None]) -> bool:
    """Whether both parts move the quantity in even steps of one size, so that a step of each cancels exactly."""
    steps = [abs(weight) * grid.spacing for (weight, _, _), grid in zip(quantity.parts, grids, strict=True) if grid]
    return len(steps) == 2 and math.isclose(*steps, rel_tol=1e-6)


def _part_errors(quantity: Quantity, arms: Arms) -> Array:
    """Standardised draws of the error, one row for each part."""
    return np.array(
        [-np.sign(weight) * arms[name].standard_errors_near(level) for weight, name, level in quantity.parts]
    )


def _summed_errors(quantity: Quantity, arms: Arms) -> Array:
    sizes = np.array([abs(weight) * arms[name].implied_error(level) for weight, name, level in quantity.parts])
    errors = _part_errors(quantity, arms)
    total = sizes @ errors
    return total[None] / total.std(ddof=1) if total.any() else errors
