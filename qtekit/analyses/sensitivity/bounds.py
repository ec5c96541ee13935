"""Bounds on a fit's effects at any Γ, with intervals, and the Γ at which they reach 0."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from qtekit.analyses.sensitivity.envelope import Envelope
from qtekit.base.checks import Array
from qtekit.base.seeds import stream
from qtekit.equations.computed import Statistic, StatisticSolver
from qtekit.equations.contrast import short_form
from qtekit.equations.curve import Curve
from qtekit.equations.draws import Replicates
from qtekit.equations.moment import Moment
from qtekit.equations.solution import Masses, within_horizon
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import assignment_names
from qtekit.fitting.problem import Problem
from qtekit.fitting.variance.normal_draws import normal_draws
from qtekit.fitting.variance.scores import Scores
from qtekit.uncertainty.findings import EffectCurve, Findings, keys_of
from qtekit.uncertainty.intervals.quantity import Quantity
from qtekit.uncertainty.intervals.score_intervals import End
from qtekit.uncertainty.joint import JointInference
from qtekit.uncertainty.potential_outcome import NOISY, PotentialOutcome

MOST_GAMMA = 100.0
LADDER = MOST_GAMMA ** (np.linspace(0, 1, 61) ** 2)  # where a breakdown value is sought
_SPLITS = 6
_COLUMNS = ["bound_low", "bound_high", "conf_low", "conf_high"]
_STREAM = 13
_SIDES = (1, -1)  # the greatest CDF gives the least quantile


def refusal(problem: Problem | None, findings: Findings) -> str:
    """Why the fit can have no sensitivity analysis, or nothing if it can."""
    if problem is None:
        return "it needs the fitted models, which a saved or pooled result lacks"
    plan = problem.outcomes.each[0].plan
    if not any(solver.moment.confounded for solver in problem.parts[0].solvers):
        return "it needs the plain effect of a treatment, fitted with covariates and method='dr'"
    if any(name in plan.supplied for name in assignment_names(plan)):
        return "the treatment was assigned with known chances, so nothing hidden can confound it"
    if problem.sizes.sampled is not None:
        return "it needs every row, and these were streamed. Use a random sample in memory"
    if not all(_part_of(problem, curve) for curve in findings.curves):
        return "it bounds the fit's own effects. Call it before relative or difference"
    return ""


def bounds_table(problem: Problem, findings: Findings, gammas: Array) -> pd.DataFrame:
    tables = []
    for curve, effect in _effects(problem, findings):
        keys = keys_of([curve], findings.levels).assign(estimate=effect.estimates)
        for gamma, limits in zip(gammas, effect.along(gammas), strict=True):
            tables.append(keys.assign(gamma=gamma, **dict(zip(_COLUMNS, limits, strict=True))))
    table = pd.concat(tables, ignore_index=True)
    return table[[*table.columns[: list(table).index("quantile")], "gamma", "quantile", "estimate", *_COLUMNS]]


def breakdown_table(problem: Problem, findings: Findings) -> pd.DataFrame:
    """Infinity stands for more than the top of the ladder."""
    tables = []
    for curve, effect in _effects(problem, findings):
        gammas, margins = _margins(effect, LADDER)
        # A quantile moves in steps, so look closer between the two rungs around each crossing.
        rungs = np.unique((margins <= 0).argmax(axis=0))
        if between := [np.linspace(LADDER[k - 1], LADDER[k], _SPLITS + 1)[1:-1] for k in rungs[rungs > 0]]:
            closer, theirs = _margins(effect, np.concatenate(between))
            gammas, margins = np.r_[gammas, closer], np.concatenate([margins, theirs])
        found = np.apply_along_axis(_crossing, 0, margins[np.argsort(gammas)], np.sort(gammas))
        values = {"estimate": effect.estimates, "breakdown_estimate": found[0], "breakdown_interval": found[1]}
        tables.append(keys_of([curve], findings.levels).assign(**values))
    return pd.concat(tables, ignore_index=True)


def _margins(effect: BoundedEffect, gammas: Array) -> tuple[Array, Array]:
    """How far the bounds and their interval stay from 0, of shape (gammas, 2, levels). It stops once all hold 0."""
    is_positive, margins = ~(effect.estimates < 0), []
    for low, high, conf_low, conf_high in effect.along(gammas):
        margins.append(np.where(is_positive, [low, conf_low], [-high, -conf_high]))
        if (margins[-1][0] <= 0).all():
            break
    return gammas[: len(margins)], np.array(margins)


def _crossing(margins: Array, gammas: Array) -> float:
    """The Γ at which the margins first fall to 0."""
    if np.isnan(margins).any():
        return np.nan
    if not (margins <= 0).any():
        return np.inf
    after = int((margins <= 0).argmax())
    return float(np.interp(0, -margins[after - 1 : after + 1], gammas[after - 1 : after + 1])) if after else 1.0


def _part_of(problem: Problem, curve: EffectCurve) -> Part | None:
    pair = set(short_form(curve.contrast) or ())
    found = (part for part in problem.parts if pair <= {part.named(each.name) for each in part.solutions})
    return next(found, None) if len(pair) == 2 else None


def _effects(problem: Problem, findings: Findings) -> Iterator[tuple[EffectCurve, BoundedEffect]]:
    for curve in findings.curves:
        part, names = cast(Part, _part_of(problem, curve)), short_form(curve.contrast) or ()
        placed = [part.named(each.name) for each in part.solutions]
        solved = [(part.solvers[index], part.solutions[index]) for index in map(placed.index, names)]
        envelopes = [Envelope(*pair) for pair in solved]
        yield curve, BoundedEffect(part, findings, curve, [findings.joint.arms[name] for name in names], envelopes)


@dataclass(frozen=True, eq=False)
class BoundedEffect:
    """One curve. Its `arms` and `envelopes` are those of its first potential outcome, and of its second."""

    part: Part
    findings: Findings
    curve: EffectCurve
    arms: Sequence[PotentialOutcome]
    envelopes: Sequence[Envelope]

    @property
    def estimates(self) -> Array:
        return self.findings.rows_of([self.curve])["estimate"].to_numpy()

    def along(self, gammas: Array) -> Iterator[Array]:
        """For each of the rising `gammas`, the bounds and their interval, of shape (4, levels)."""
        steps = np.union1d(gammas, LADDER[gammas[-1] > LADDER])
        curves = [envelope.curves(steps) for envelope in self.envelopes]
        low, high = self.findings.rows_of([self.curve])[_COLUMNS[2:]].to_numpy().T
        has_draws = self.findings.joint.has_draws
        stretch = self._stretch([sides[side][0] for sides in curves for side in _SIDES]) if has_draws else np.ones(1)
        for gamma, step in zip(gammas, np.searchsorted(steps, gammas), strict=True):
            if gamma == 1:
                yield np.array([self.estimates, self.estimates, low, high])
                continue
            sides = [each[side][step] for each in curves for side in _SIDES]
            limits = self._limits(sides, self._errors(sides, gamma) * stretch if has_draws else None)
            # Where a censored curve does not reach its level, the bound on that side is open.
            limits[:2] = np.where(np.isnan(limits[:2]) & ~np.isnan(self.estimates), [[-np.inf], [np.inf]], limits[:2])
            low, high = np.minimum(low, limits[2]), np.maximum(high, limits[3])
            yield np.array([limits[0], limits[1], low, high])

    @property
    def _levels(self) -> Array:
        return np.array(self.findings.levels)

    def _covariance(self, curves: Sequence[Curve], gamma: float) -> Array:
        """The covariance of the four CDFs at their own quantiles, under the fit's design."""
        scores, sides = [], np.repeat(_SIDES, len(self._levels))
        for envelope, pair in zip(self.envelopes, (curves[:2], curves[2:]), strict=True):
            thresholds = [each.quantiles(self._levels) for each in pair]
            shares = np.concatenate([each.cdf(points) for each, points in zip(pair, thresholds, strict=True)])
            influence = partial(_influence, envelope, np.concatenate(thresholds), shares, gamma, sides)
            statistic = Statistic(shares, envelope.solver.moment.observed_weights, influence)
            solver = StatisticSolver(statistic, envelope.solver.weights, shares)
            scores.append(Scores(solver, solver.solve("")))
        wanted = np.tile(np.r_[False, np.ones(len(sides), bool)], 2)  # a statistic's first column is its idle CDF
        return self.part.covariance_of(scores)[np.ix_(wanted, wanted)]

    def _stretch(self, curves: Sequence[Curve]) -> Array:
        """The factor by which the fit's scheme widens the errors at Γ = 1, as for overfitting. It serves every Γ."""
        analytic = np.sqrt(np.maximum(np.diag(self._covariance(curves, 1.0)), 0))
        of_scheme = [
            arm.draws.cdf[:, arm.solution.positions[arm.column(q)]].std(ddof=1)
            for arm in self.arms
            for _ in _SIDES
            for q in self.findings.levels
        ]
        return np.maximum(np.divide(of_scheme, analytic, out=np.ones(len(analytic)), where=analytic > 1e-9), 1)

    def _errors(self, curves: Sequence[Curve], gamma: float) -> Array:
        draws = max(400, 10 * len(self._levels))
        covariance = self._covariance(curves, gamma)
        shortfall = np.maximum(self._least_errors(curves, gamma) ** 2 - np.diag(covariance), 0)
        return normal_draws(covariance + np.diag(shortfall), draws, stream(self.findings.seed, _STREAM))

    def _least_errors(self, curves: Sequence[Curve], gamma: float) -> Array:
        """Where a bound rests on a few rows of a tail, their residuals may be small by luck, so ask the model."""
        sides, found = np.repeat(_SIDES, len(self._levels)), []
        for envelope, pair in zip(self.envelopes, (curves[:2], curves[2:]), strict=True):
            thresholds = np.concatenate([each.quantiles(self._levels) for each in pair])
            found.append(envelope.modelled_errors(thresholds, gamma, sides))
        errors, tails = np.concatenate(found), np.tile(np.minimum(self._levels, 1 - self._levels), 4)
        return np.where(errors > NOISY * tails, errors, 0)

    def _limits(self, curves: Sequence[Curve], errors: Array | None) -> Array:
        """Each bound is a potential outcome of its own, so that ties and thin tails get their usual intervals."""
        blocks: Sequence[Array | None] = [None] * 4 if errors is None else np.hsplit(errors, 4)
        pieces = zip((0, 0, 1, 1), curves, blocks, strict=True)
        arms = {
            str(place): _arm_of(self.arms[index], self.envelopes[index].solver.moment, curve, self._levels, block)
            for place, (index, curve, block) in enumerate(pieces)
        }
        joint = JointInference(arms, self.findings.joint.rule, "sd")
        low, high = (
            [joint.interval(Quantity(((1.0, first, level), (-1.0, second, level)))) for level in self.findings.levels]
            for first, second in (("0", "3"), ("1", "2"))
        )
        return np.array([(a.estimate, b.estimate, a.conf_low, b.conf_high) for a, b in zip(low, high, strict=True)]).T


def _influence(envelope: Envelope, thresholds: Array, shares: Array, gamma: float, sides: Array, rows: slice) -> Array:
    solver = envelope.solver
    centred = envelope.scores(thresholds, gamma, sides, rows) - solver.totals[rows, None] * shares
    return centred * solver.weights.sum() / solver.total


class _Bound(PotentialOutcome):
    """At a large Γ even a bound on the median reads a few rows of a tail, and its interval must lean outwards."""

    def in_thin_tail(self, level: float) -> bool:
        return super().in_thin_tail(level) or self.cdf_error(level) > NOISY * min(level, 1 - level)

    def end(self, level: float) -> End:
        """Each row of that tail stands for up to Γ, so the bound passes the last one as soon as with far fewer rows."""
        rows = min(self.rows, 1 / float(self.inverse_size(level)))
        return PotentialOutcome.end(replace(self, solution=replace(self.solution, effective_rows=rows)), level)


def _arm_of(
    arm: PotentialOutcome, moment: Moment, curve: Curve, levels: Array, errors: Array | None
) -> PotentialOutcome:
    """The fit's arm, with this curve in the place of its own. `errors` are draws of the CDF's at the `levels`."""
    old, found = arm.solution, curve.quantiles(levels)
    quantiles = found + old.offsets[np.searchsorted(old.levels, levels)]
    thresholds, first = np.unique(found, return_index=True)
    below, at = curve.cdf(np.nextafter(old.masses.values, -np.inf)), curve.cdf(old.masses.values)
    masses = Masses(old.masses.values, at - below, below, at)
    solution = replace(old, curve=curve, levels=levels, quantiles=quantiles, thresholds=thresholds, masses=masses)
    solution = replace(within_horizon(solution, moment), effective_rows=old.effective_rows)
    if errors is None:
        return PotentialOutcome(solution, None, extremes=arm.extremes, number=arm.number)
    drawn = quantiles - errors * curve.slopes(levels, errors.std(axis=0, ddof=1))
    draws = Replicates(drawn, solution.cdf + errors[:, first], errors[:, :0])
    return _Bound(solution, draws, extremes=arm.extremes, number=arm.number)
