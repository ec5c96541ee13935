"""The chance that an experiment with two equal arms shows an effect, and the size or the effect that gives one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri, pdtr

from qtekit.analyses.power.pilot import Pilot
from qtekit.base.checks import Array
from qtekit.uncertainty.intervals.radius import ellipse_radius
from qtekit.uncertainty.intervals.regions import CANCELLING
from qtekit.uncertainty.intervals.rule import IntervalRule
from qtekit.uncertainty.intervals.ties import LARGEST_STEP, NEAR, find_grid, find_tie

MOST_UNITS = 1e12
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)


@dataclass(frozen=True)
class Change:
    """The treated outcome is factor × the pilot's + shift."""

    shift: float = 0.0
    factor: float = 1.0

    def of(self, values: Array | float) -> Array:
        return np.asarray(self.factor * values + self.shift)


def power_of(pilot: Pilot, change: Change, units: float, confidence: float) -> float:
    """`units` are those of each arm. The test is the one of a fit's interval at this level."""
    critical = IntervalRule(confidence, "wald", 2 * units - 2 if pilot.is_clustered else math.inf).critical
    # Covariates take their part out of the difference. Half of that part stays in each arm, as a common error.
    own, common = pilot.residual / units, max(pilot.variance - pilot.residual, 0) / (2 * units)
    error = pilot.slope * math.sqrt(own * (1 + change.factor**2) + common * (change.factor - 1) ** 2)
    tie = find_tie(pilot.solution, pilot.level, math.sqrt(own + common))
    chance = 1.0 if not error or (tie and tie.matters(error)) else _chance_of_tie(pilot, units, own + common, error)
    is_box = (tie is None or tie.coarse) and common / (own + common) <= CANCELLING
    power = 0.0
    if chance > 1e-3:
        power += chance * _power_on_ties(
            pilot, change, math.sqrt(own + common), common / (own + common), critical, is_box
        )
    if chance < 1:
        gap = abs(float(change.of(pilot.quantile)) - pilot.quantile) / error
        power += (1 - chance) * float(ndtr(gap - critical) + ndtr(-gap - critical))
    return power


def units_for(pilot: Pilot, change: Change, power: float, confidence: float) -> float:
    """The least number in each arm from which on the power is reached, or infinity."""
    found = _from_where(
        lambda units: power_of(pilot, change, units, confidence) >= power, pilot.least_units, MOST_UNITS
    )
    return found if math.isinf(found) else float(math.ceil(found))


def size_noise(pilot: Pilot, change: Change, power: float, confidence: float) -> float:
    """The relative standard error of `units_for`. On ties it also counts that the pilot may misplace their edges."""
    moves = np.clip(pilot.level + np.array([-1, 1]) * pilot.own_error, pilot.level / 2, (1 + pilot.level) / 2)
    if pilot.step is None or math.isinf(units_for(pilot, change, power, confidence)):
        return pilot.noise
    low, high = sorted(units_for(replace(pilot, level=level), change, power, confidence) for level in moves.tolist())
    return math.hypot(pilot.noise, 1 if math.isinf(high) else (high - low) / (high + low))


def shift_for(pilot: Pilot, units: float, power: float, confidence: float) -> float:
    """The smallest rise of every outcome that has this power."""
    reach = float(np.ptp(pilot.smooth.knots))
    return _from_where(
        lambda shift: power_of(pilot, Change(shift), units, confidence) >= power, 1e-9 * reach, 4 * reach
    )


def _from_where(holds: Callable[[float], bool], least: float, most: float) -> float:
    """On ties, power may fall for a while as the size grows. So search from the top for the last failure."""
    steps = np.geomspace(most, least, math.ceil(math.log(most / least) / math.log(1.3)) + 1).tolist()
    failure = next((index for index, value in enumerate(steps) if not holds(value)), None)
    if not failure:
        return least if failure is None else math.inf
    low, high = steps[failure], steps[failure - 1]
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _chance_of_tie(pilot: Pilot, units: float, cdf_variance: float, error: float) -> float:
    """That in either arm a light tie near the level gets, by luck, so many rows that the fit allows for it."""
    masses, rows = pilot.solution.masses, units * pilot.rows_of_unit
    near = np.maximum(masses.first - pilot.level, pilot.level - masses.last) <= NEAR * math.sqrt(cdf_variance)
    # The count c at which slope × (c − √c) / rows reaches the largest step that a Wald interval bears
    most = (0.5 + math.sqrt(0.25 + LARGEST_STEP * error * rows / pilot.slope)) ** 2
    return 1 - float(np.prod(pdtr(math.floor(most), rows * masses.sizes[near]))) ** 2


def _power_on_ties(
    pilot: Pilot, change: Change, error: float, correlation: float, critical: float, is_box: bool
) -> float:
    """Simulate the errors of the two CDFs, and form the interval that `regions` would: from a box or an ellipse."""
    first, second = _normal_points()
    second = correlation * first + math.sqrt(1 - correlation**2) * second
    if is_box:
        moves = critical * np.array([[-1, 1], [1, -1]])
    else:
        grid = find_grid(pilot.solution, pilot.level, error) if pilot.step or change.factor == 1 else None
        radius = ellipse_radius(correlation, [grid, grid] if grid else [])(np.array([critical]))
        moves = radius * np.array([np.cos(_ANGLES), np.cos(_ANGLES - math.acos(correlation))])
    levels = [pilot.level + error * (own[:, None] + move) for own, move in zip((first, second), moves, strict=True)]
    gaps = _changed(pilot, change, levels[0]) - _changed(pilot, Change(), levels[1])
    return float(np.mean((gaps.min(axis=1) > 0) | (gaps.max(axis=1) < 0)))


def _changed(pilot: Pilot, change: Change, levels: Array) -> Array:
    """The quantiles after the change. A rounded outcome changes before it is rounded."""
    values = change.of(pilot.smooth.quantiles(levels))
    return values if pilot.step is None else pilot.step.cells(values)


@cache
def _normal_points() -> tuple[Array, Array]:
    """A Fibonacci lattice, so that the simulation needs no seed."""
    count, step = 987, 610
    return ndtri((np.arange(count) + 0.5) / count), ndtri((np.arange(count) * step % count + 0.5) / count)
