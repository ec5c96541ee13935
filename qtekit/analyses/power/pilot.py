"""What a pilot sample says about the precision of a quantile."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.design.record import group_sums
from qtekit.equations.curve import Curve
from qtekit.equations.moment import Moment, chunks
from qtekit.equations.rounding import Rounding
from qtekit.equations.solution import LEAST_TAIL_ROWS, Solution
from qtekit.equations.solver import Solver
from qtekit.fitting.parts import Part

_WIDEST = 0.6  # in normal scores
_CELLS = 1e7
_PARTS_OF_CELL = 8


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
        """With fewer in an arm, the level lies in a thin tail."""
        spread = self.level * (1 - self.level)
        return max(math.ceil(LEAST_TAIL_ROWS * self.variance / (min(self.level, 1 - self.level) * spread)), 2)


def pilots(part: Part) -> list[Pilot]:
    """One for each fitted level, from a problem whose one moment is the outcome's own distribution."""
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
    """Of one unit's share of rows below each quantile, and of what the outcome model leaves of that."""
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
    ends = ndtr(score + np.array([-half, half]))
    return float(np.diff(curve.quantiles(ends))[0]) / (2 * half * density), float(np.diff(ends)[0])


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
