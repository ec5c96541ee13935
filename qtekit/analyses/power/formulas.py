"""The precision of a quantile in a pilot sample, and from it the power, size or effect of an experiment.

The experiment has two equal arms.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, pdtr

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.design.record import group_sums
from qtekit.equations.curve import Curve
from qtekit.equations.moment import Moment, chunks
from qtekit.equations.rounding import Rounding
from qtekit.equations.solution import LEAST_TAIL_ROWS, Solution
from qtekit.equations.solver import Solver
from qtekit.fitting.parts import Part
from qtekit.uncertainty.intervals.radius import ellipse_radius
from qtekit.uncertainty.intervals.regions import CANCELLING
from qtekit.uncertainty.intervals.rule import IntervalRule
from qtekit.uncertainty.intervals.ties import LARGEST_STEP, NEAR, find_grid, find_tie

_WIDEST = 0.6  # in normal scores
_CELLS = 1e7
_PARTS_OF_CELL = 8
MOST_UNITS = 1e12
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
# Pairs of normal points on a Fibonacci lattice, so that the simulation needs no seed.
_LATTICE = ndtri((np.outer([1, 610], np.arange(987)) % 987 + 0.5) / 987)


@dataclass(frozen=True, eq=False)
class Pilot:
    """One level of a pilot. The variances are those of the CDF there, in a sample of one unit.

    Attributes:
        variance: Without covariates.
        residual: What the covariates leave of it.
        slope: That of the quantile function, which is one over the density.
        smooth: The outcome's CDF, with each value spread over its cell if the outcome is rounded.
        step: What the outcome is rounded to, if the analysis will not undo that.
        noise: The relative standard error that the pilot's own size gives a number of units.
        own_error: The standard error of the pilot's own CDF.
        rows_of_unit: The mean number of rows in a unit.
    """

    level: float
    solution: Solution
    variance: float
    residual: float
    slope: float
    smooth: Curve
    step: Rounding | None
    is_clustered: bool
    noise: float
    own_error: float
    rows_of_unit: float

    @property
    def quantile(self) -> float:
        return float(self.solution.curve.quantiles(np.array([self.level]))[0])

    @property
    def least_units(self) -> int:
        """The least number of units in an arm. With fewer, the level lies in a thin tail."""
        spread = self.level * (1 - self.level)
        return max(math.ceil(LEAST_TAIL_ROWS * self.variance / (min(self.level, 1 - self.level) * spread)), 2)


def pilots(part: Part) -> list[Pilot]:
    """A `Pilot` for each fitted level, from a problem whose one moment is the outcome's own distribution."""
    (solution,), (solver,), design = part.solutions, part.solvers, part.design
    levels, units = part.plan.settings.levels, int(design.units.max()) + 1
    if thin := levels[solution.effective_rows * np.minimum(levels, 1 - levels) < LEAST_TAIL_ROWS - 1e-9].tolist():
        raise InputError(
            f"pilot: fewer than {LEAST_TAIL_ROWS} of its {len(design):,} rows lie beyond the level {thin[0]:g}, so it "
            "cannot tell how precise that quantile will be. Give a larger pilot, or a level nearer the median."
        )
    step = None if solver.moment.rounding else _step_of(solver.moment.outcomes)
    smooth = solution.curve if step is None else _unrounded(solver, step)
    found = []
    for level, variance, residual in zip(levels.tolist(), *_variances(part, levels), strict=True):
        size = units * level * (1 - level) / variance
        slope, share = _slope(smooth, level, size)
        noise = math.sqrt(4 / (solution.effective_rows * share) + 2 / units * (design.clusters is not None))
        clustered, error = design.clusters is not None, math.sqrt(variance / units)
        found.append(
            Pilot(
                level, solution, variance, residual, slope, smooth, step, clustered, noise, error, len(design) / units
            )
        )
    return found


def _variances(part: Part, levels: Array) -> tuple[Array, Array]:
    """The variances of one unit's share of rows below each quantile, and of what the outcome model leaves of that."""
    (solution,), (solver,), design = part.solutions, part.solvers, part.design
    thresholds, model = solution.curve.quantiles(levels), part.splits[0].predictions().get("outcome")
    if not solver.moment.rounding:  # the side of a tied value that is nearer to the level stands for it
        before = np.nextafter(thresholds, -np.inf)
        low, high = solution.curve.cdf(before), solution.curve.cdf(thresholds)
        thresholds = np.where((high > 1 - 1e-9) | ((levels - low < high - levels) & (low > 0)), before, thresholds)
    seen = np.vstack([solver.moment.cdf_terms(thresholds, rows) for rows in chunks(len(design))])
    left = seen
    if model is not None:
        predicted = Moment((1, model), rounding=solver.moment.rounding)
        left = seen - np.vstack([predicted.cdf_terms(thresholds, rows) for rows in chunks(len(seen))])
    shares, found = np.average(seen, axis=0, weights=design.weights), []
    if not ((shares > 1e-9) & (shares < 1 - 1e-9)).all():
        raise InputError("pilot: the outcome is the same in every row, so it says nothing about the noise.")
    for values in (seen, left):
        centred = design.weights[:, None] * (values - np.average(values, axis=0, weights=design.weights))
        sums = group_sums(design.units, centred)
        found.append(np.var(sums, axis=0, ddof=1) * (len(sums) / design.weights.sum()) ** 2)
    # On a tied value the CDF is not at the level, so only the ratio to independent rows carries over.
    factor = 1 if solver.moment.rounding else levels * (1 - levels) / (shares * (1 - shares))
    return factor * found[0], factor * found[1] * part.plan.overfit


def _slope(curve: Curve, level: float, size: float) -> tuple[float, float]:
    """A difference quotient over normal scores, on which most quantile functions are nearly straight.

    It also returns the share of the rows that it rests on. The window shrinks at the rate that suits a density.
    """
    score, density = float(ndtri(level)), math.exp(-(float(ndtri(level)) ** 2) / 2) / math.sqrt(2 * math.pi)
    half = min(1.5 * (size * density) ** -0.2, _WIDEST)
    window = ndtr(score + np.array([-half, half]))
    return float(np.diff(curve.quantiles(window))[0]) / (2 * half * density), float(np.diff(window)[0])


def _unrounded(solver: Solver, step: Rounding) -> Curve:
    """A monotone cubic through the CDF at the cells' edges. Straight lines would misplace a change within a cell."""
    from scipy.interpolate import PchipInterpolator

    edges = Solver(Moment(*solver.moment.terms, rounding=step), solver.weights).curve()
    count = len(edges.knots)
    knots = np.interp(np.arange((count - 1) * _PARTS_OF_CELL + 1) / _PARTS_OF_CELL, np.arange(count), edges.knots)
    heights = np.clip(PchipInterpolator(edges.knots, edges.heights[1::2])(knots), 0, 1)
    return Curve(knots, np.r_[0, np.repeat(np.maximum.accumulate(heights), 2)[1:-1], 1])


def _step_of(outcomes: Array) -> Rounding | None:
    """The grid that a tied outcome lies on, if there is one."""
    values = np.unique(outcomes)
    if not 1 < len(values) < len(outcomes) / 2 or np.ptp(values) > _CELLS * np.diff(values).min():
        return None
    step = np.ptp(values) / round(np.ptp(values) / np.diff(values).min())
    cells = (values - values[0]) / step
    return Rounding(float(step), float(values[0])) if np.allclose(cells, np.round(cells), rtol=0, atol=0.01) else None


@dataclass(frozen=True)
class Change:
    """The treated outcome is factor × the pilot's + shift."""

    shift: float = 0.0
    factor: float = 1.0

    def of(self, values: Array | float) -> Array:
        return np.asarray(self.factor * values + self.shift)


def power_of(pilot: Pilot, change: Change, units: float, confidence: float) -> float:
    """The power with so many `units` in each arm. The test is whether a fit's interval at this level excludes 0."""
    critical = IntervalRule(confidence, "wald", 2 * units - 2 if pilot.is_clustered else math.inf).critical
    # Covariates take their part out of the difference. Half of that part stays in each arm, as a common error.
    separate, common = pilot.residual / units, max(pilot.variance - pilot.residual, 0) / (2 * units)
    error = pilot.slope * math.sqrt(separate * (1 + change.factor**2) + common * (change.factor - 1) ** 2)
    total = separate + common
    tie = find_tie(pilot.solution, pilot.level, math.sqrt(total))
    chance = 1.0 if not error or (tie and tie.matters(error)) else _chance_of_tie(pilot, units, total, error)
    is_rectangle = (tie is None or tie.coarse) and common / total <= CANCELLING
    power = 0.0
    if chance > 1e-3:
        power += chance * _power_on_ties(pilot, change, math.sqrt(total), common / total, critical, is_rectangle)
    if chance < 1:
        z_score = abs(float(change.of(pilot.quantile)) - pilot.quantile) / error
        power += (1 - chance) * float(ndtr(z_score - critical) + ndtr(-z_score - critical))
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
    """The least value from which on `holds` is true, or infinity.

    On ties, power may fall for a while as the size grows. So search from the top for the last failure.
    """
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
    """The chance that in either arm a small tie near the level gets so many rows that the fit allows for it."""
    masses, rows = pilot.solution.masses, units * pilot.rows_of_unit
    near = np.maximum(masses.first - pilot.level, pilot.level - masses.last) <= NEAR * math.sqrt(cdf_variance)
    # The count c at which slope × (c − √c) / rows reaches the largest step that a Wald interval bears
    most = (0.5 + math.sqrt(0.25 + LARGEST_STEP * error * rows / pilot.slope)) ** 2
    return 1 - float(np.prod(pdtr(math.floor(most), rows * masses.sizes[near]))) ** 2


def _power_on_ties(
    pilot: Pilot, change: Change, error: float, correlation: float, critical: float, is_rectangle: bool
) -> float:
    """Simulate the two CDFs' errors, and form the interval that `regions` would: from a rectangle or an ellipse."""
    first, second = _LATTICE
    second = correlation * first + math.sqrt(1 - correlation**2) * second
    if is_rectangle:
        moves = critical * np.array([[-1, 1], [1, -1]])
    else:
        grid = find_grid(pilot.solution, pilot.level, error) if pilot.step or change.factor == 1 else None
        radius = ellipse_radius(correlation, [grid, grid] if grid else [])(np.array([critical]))
        moves = radius * np.array([np.cos(_ANGLES), np.cos(_ANGLES - math.acos(correlation))])
    levels = [pilot.level + error * (z[:, None] + move) for z, move in zip((first, second), moves, strict=True)]
    effects = _changed(pilot, change, levels[0]) - _changed(pilot, Change(), levels[1])
    return float(np.mean((effects.min(axis=1) > 0) | (effects.max(axis=1) < 0)))


def _changed(pilot: Pilot, change: Change, levels: Array) -> Array:
    """The quantiles after the change. A rounded outcome changes before it is rounded."""
    values = change.of(pilot.smooth.quantiles(levels))
    return values if pilot.step is None else pilot.step.cells(values)
