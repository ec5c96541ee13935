"""Joint inference on any function of potential quantiles. Tables, bands, contrasts and tests all come from here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.contrast import Bounds, Contrast, Operand, WeightedSum, operands
from qtekit.equations.labels import Label
from qtekit.uncertainty.intervals.assessment import Assessment, around_bounds, with_band, without_estimate
from qtekit.uncertainty.intervals.fieller import Fieller
from qtekit.uncertainty.intervals.quantity import (
    Bounded,
    Curved,
    Quantity,
    Quotient,
    Target,
    Undefined,
    quantile_of,
    quantities_of,
    quotient,
    weighted_sum,
)
from qtekit.uncertainty.intervals.regions import clipped_to, inverted
from qtekit.uncertainty.intervals.rule import Interval, IntervalRule, centre_and_error, pooled_df, slope_df
from qtekit.uncertainty.parameter import Parameter
from qtekit.uncertainty.potential_outcome import PotentialOutcome

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high", "p_value"]
BOUND_COLUMNS = ["bound_low", "bound_high"]
CLEAR_OF_ZERO = 3.0  # in standard errors; a denominator that is nearer to 0 may be 0
NO_VALUE = Interval(note="Its denominator may be 0.")
ZERO = Interval(0.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class JointInference:
    """The potential outcomes with their joint draws, and the rule that turns draws into intervals."""

    parameters: Mapping[str, Parameter]
    rule: IntervalRule
    spread: str

    @property
    def has_draws(self) -> bool:
        return all(each.replicates is not None for each in self.parameters.values())

    @cached_property
    def arms(self) -> Mapping[str, PotentialOutcome]:
        """The parameters that are the quantiles of a distribution."""
        return {name: each for name, each in self.parameters.items() if isinstance(each, PotentialOutcome)}

    @property
    def distributions(self) -> JointInference:
        """The same without its statistics, for tables and plots of potential outcomes."""
        if not self.arms:
            raise InputError("These effects are slopes, and have no distributions to show. Use fit.table().")
        return replace(self, parameters=self.arms)

    def at(self, operand: Operand, level: float) -> Target:
        """What a contrast, or the name of a solution, stands for at one level."""
        if isinstance(operand, str):
            return quantile_of(operand, level)
        inner = [self.at(part, level) for part in operands(operand)]
        if isinstance(operand, WeightedSum):
            return weighted_sum([(weight, target) for (weight, _), target in zip(operand.terms, inner, strict=True)])
        known = [each for each in inner if isinstance(each, Quantity)]
        if len(known) < len(inner):
            return Undefined()
        if isinstance(operand, Bounds):
            low, high = sorted(known[:2], key=self.estimate)
            return Bounded(low, high, known[2] if len(known) > 2 else None)
        top, bottom = known
        if self._may_be_zero(bottom):
            return Undefined()
        return quotient(top, bottom, (self.estimate(top), self.estimate(bottom)), operand)

    def estimate(self, quantity: Quantity) -> float:
        return float(quantity.of([arm.quantile(level) for arm, level in self._parts(quantity)]))

    def error(self, quantity: Quantity) -> float:
        """The standard error. Without draws it is a rough one, which serves only to judge ties by."""
        if self.has_draws and quantity.parts:
            return centre_and_error(self._draws(quantity), self.spread)[1]
        return math.hypot(
            *(weight * self.parameters[name].implied_error(level) for weight, name, level in quantity.parts)
        )

    def limits(self, quantity: Quantity) -> tuple[float, float]:
        """The range that the outcome's own range leaves to a sum of quantiles."""
        if not quantity.is_sum:
            return -math.inf, math.inf
        return quantity.between([arm.solution.limits for arm, _ in self._parts(quantity)])

    def has_ties(self, target: Target) -> bool:
        """Whether a point mass moves it in steps that are large against its standard error."""
        return any(map(self._has_ties, quantities_of(target)))

    def _has_ties(self, quantity: Quantity) -> bool:
        error = self.error(quantity)
        parts = [(weight, self.arms[name], level) for weight, name, level in quantity.parts if name in self.arms]
        if quantity.function is not None:
            return any(arm.mass_near(level, arm.implied_error(level)) is not None for _, arm, level in parts)
        return any(arm.mass_near(level, error / abs(weight)) is not None for weight, arm, level in parts)

    def is_irregular(self, target: Target) -> bool:
        if self.has_ties(target) or any(each.in_thin_tail(level) for each, level in self._parts(target)):
            return True
        return any(arm.is_out_of_range(level) for arm, level in self._quantiles(target))

    def is_beyond_data(self, target: Target) -> bool:
        return any(each.is_beyond_data(level) for each, level in self._parts(target))

    def about(self, names: Iterable[str]) -> JointInference:
        """The same with the degrees of freedom of these potential outcomes. A small group has fewer than a large."""
        dfs = [df for name in names if (df := self.parameters[name].df) is not None]
        return self._with_df(min(dfs)) if dfs else self

    def _with_df(self, df: float) -> JointInference:
        return replace(self, rule=replace(self.rule, df=df))

    def _for(self, target: Target) -> JointInference:
        """The same with the degrees of freedom of this target. Imputations cost each quantity its own share."""
        parts = [part for each in quantities_of(target) for part in each.parts]
        if not parts or self.parameters[parts[0][1]].solution.imputed is None:
            return self.about(name for _, name, _ in parts)
        complete = min(self.parameters[name].solution.df or math.inf for _, name, _ in parts)
        found = []
        for quantity in quantities_of(target):
            imputed = [np.asarray(arm.solution.imputed)[:, arm.column(level)] for arm, level in self._parts(quantity)]
            deviations = np.atleast_1d(Quantity(quantity.parts).of(imputed))
            found.append(pooled_df(deviations, self.error(quantity) ** 2, complete))
        return self._with_df(min(found))

    def slope_df(self, quantity: Quantity) -> float:
        """The degrees of freedom of its standard error, where that rests on few rows near its levels.

        A ratio has those of the difference that its test is about.
        """
        if not self.rule.is_refined:
            return math.inf
        if isinstance(quantity, Quotient) and (null := quantity.origin or quantity.null):
            (quantity,) = quantities_of(weighted_sum([(1, quantity.inner[0]), (-null, quantity.inner[1])]))
        parts = self._parts(quantity)
        spreads = [arm.quantile_draws(level).std() for arm, level in parts]
        variances = np.square([weight * spread for (weight, _, _), spread in zip(quantity.parts, spreads, strict=True)])
        return slope_df(variances, np.array([arm.slope_df(level) for arm, level in parts]))

    def has_sparse_rows(self, target: Target) -> bool:
        """Whether its Wald interval has fewer degrees of freedom than the design gives it."""
        return any(
            self.slope_df(each) < self._for(target).rule.df and not self._is_far_from_normal(each)
            for each in quantities_of(target)
        )

    def is_identified(self, target: Target) -> bool:
        return all(arm.is_identified(level) for arm, level in self._parts(target))

    def assess(self, target: Target) -> Assessment:
        found = self._for(target)._assess(target)
        return found if self.is_identified(target) else replace(found, interval=without_estimate(found.interval))

    def _assess(self, target: Target) -> Assessment:
        if isinstance(target, Undefined):
            return self._certain(NO_VALUE)
        if isinstance(target, Bounded):
            point = None if target.estimate is None else self.assess(target.estimate).interval
            return around_bounds([self.assess(target.low), self.assess(target.high)], point)
        if not target.parts:
            return self._certain(ZERO)
        if isinstance(target, Quotient) and target.null:
            return self.assess(replace(target, origin=target.null, null=0)).moved_by(target.null)
        estimate, draws = self.estimate(target), self._draws(target)
        centre, error = centre_and_error(draws, self.spread)
        if len(self._quantiles(target)) < len(target.parts):
            if error == 0 or not self.is_identified(target):
                return self._certain(Interval(estimate=estimate))
        elif error == 0 or self._is_far_from_normal(target):
            return inverted(target, self.arms, self.rule, estimate, error, self.limits(target))
        errors = ((draws - centre) / error)[None]
        rule = replace(self.rule, df=min(self.rule.df, self.slope_df(target)))
        if isinstance(target, Quotient) and rule.kind == "wald":
            return self._ratio(target, rule, error, errors)
        interval, limits = rule.interval(estimate, error, draws), self.limits(target)
        low, high = np.clip([interval.conf_low, interval.conf_high], *limits)
        return Assessment(
            interval._replace(conf_low=float(low), conf_high=float(high)),
            estimate / error,
            errors,
            lambda critical: clipped_to(limits, estimate - critical * error, estimate + critical * error),
            rule,
        )

    def interval(self, target: Target) -> Interval:
        """Its estimate and interval; without draws, the estimate and the bounds alone."""
        if self.has_draws:
            return self.assess(target).interval
        if not self.is_identified(target):
            return without_estimate(Interval())
        if isinstance(target, Bounded):
            low, high = self.estimate(target.low), self.estimate(target.high)
            point = Interval() if target.estimate is None else self.interval(target.estimate)
            return point._replace(bound_low=low, bound_high=high)
        return NO_VALUE if isinstance(target, Undefined) else Interval(estimate=self.estimate(target))

    def rows(self, targets: Sequence[Target], *, adjust: bool = False) -> list[dict[str, Any]]:
        """A row for each target, with one uniform band. With `adjust`, the p-values allow for all rows too."""
        if self.has_draws:
            return with_band([self.assess(each) for each in targets], adjust)
        return [self.interval(each)._asdict() for each in targets]

    def test(self, targets: Sequence[Target], sign: int = 0) -> tuple[float, float]:
        """Return the largest statistic and its p-value, against departures from 0 of either sign, or of `sign` only."""
        assessments = [self.assess(target) for target in targets]
        errors = np.vstack([each.errors for each in assessments])
        found = []
        for rule in dict.fromkeys(each.rule for each in assessments):
            statistics = np.array([each.statistic for each in assessments if each.rule == rule])
            found.append(rule.largest(statistics, errors, sign, len(assessments)))
        return min(found, key=lambda each: (each[1], -each[0]))

    def _certain(self, interval: Interval) -> Assessment:
        """The assessment of what has no error, such as terms that cancel. It counts in no band and no test."""
        low, high = interval.conf_low, interval.conf_high
        errors = np.zeros((1, len(next(iter(self.parameters.values())).draws.quantiles)))
        return Assessment(interval, 0.0, errors, lambda critical: (0 * critical + low, 0 * critical + high), self.rule)

    def _parts(self, target: Target) -> list[tuple[Parameter, float]]:
        return [(self.parameters[name], level) for each in quantities_of(target) for _, name, level in each.parts]

    def _quantiles(self, target: Target) -> list[tuple[PotentialOutcome, float]]:
        return [(each, level) for each, level in self._parts(target) if isinstance(each, PotentialOutcome)]

    def _draws(self, quantity: Quantity) -> Array:
        """Its draws. Those of a ratio come from the delta method, as the ratios of draws would have heavy tails."""
        parts = self._parts(quantity)
        draws = [arm.quantile_draws(level) for arm, level in parts]
        if not isinstance(quantity, Curved):
            return quantity.of(draws)
        errors = [drawn - arm.quantile(level) for drawn, (arm, level) in zip(draws, parts, strict=True)]
        return self.estimate(quantity) + Quantity(quantity.parts).of(errors)

    @property
    def _clear_of_zero(self) -> Array:
        return np.array([max(self.rule.critical, self.rule.from_normal(CLEAR_OF_ZERO))])

    def _is_far_from_normal(self, quantity: Quantity) -> bool:
        if self.is_irregular(quantity) or any(arm.is_noisy(level) for arm, level in self._quantiles(quantity)):
            return True
        return isinstance(quantity, Quotient) and self._reaches_zero(quantity.inner[1])

    def _reaches_zero(self, quantity: Quantity) -> bool:
        low, high = self.assess(quantity).bounds(self._clear_of_zero)
        return bool(low[0] <= 0 <= high[0])

    def _may_be_zero(self, quantity: Quantity) -> bool:
        """Whether both its CDFs' interval and the usual one reach 0. In a long tail the latter alone may do so."""
        if not quantity.parts:
            return True
        low, high = quantity.between([arm.bounds(level, self._clear_of_zero) for arm, level in self._parts(quantity)])
        return bool(low[0] <= 0 <= high[0]) and (not self.has_draws or self._reaches_zero(quantity))

    def _ratio(self, quantity: Quotient, rule: IntervalRule, error: float, errors: Array) -> Assessment:
        top, bottom = quantity.inner
        test = Fieller.of(self.estimate(top), self.estimate(bottom), self._draws(top), self._draws(bottom), self.spread)

        def bounds(critical: Array) -> tuple[Array, Array]:
            low, high = test.limits(critical)
            return quantity.scale * (low - quantity.origin), quantity.scale * (high - quantity.origin)

        (low, high), statistic = bounds(np.array([rule.critical])), test.statistic(quantity.origin)
        p_value = 2 * rule.tail(abs(statistic))
        interval = Interval(self.estimate(quantity), error, float(low[0]), float(high[0]), p_value)
        return Assessment(interval, statistic, errors, bounds, rule)


def joint_inference(
    found: Mapping[str, Parameter],
    rule: IntervalRule,
    spread: str,
    contrasts: Iterable[Contrast],
    levels: Sequence[float],
) -> JointInference:
    """Build the inference, and give each arm its effects' standard errors, so marks and warnings agree on ties."""
    arms = dict(JointInference(found, rule, spread).arms)
    seen: dict[Label | None, list[float]] = {}
    for arm in arms.values():
        seen.setdefault(arm.outcome, []).extend(arm.own_extremes)
    for index, (name, arm) in enumerate(arms.items()):
        extremes = min(seen[arm.outcome]), max(seen[arm.outcome])
        arms[name] = replace(
            arm, effect_errors={}, extremes=extremes, number=index if arm.number is None else arm.number
        )
    joint = JointInference({**found, **arms}, rule, spread).about(found)
    least: dict[str, dict[float, float]] = {name: {} for name in found}
    for contrast, level in product(contrasts, levels):
        for quantity in quantities_of(joint.at(contrast, level)):
            error = joint.error(quantity)
            for weight, name, _ in quantity.parts:
                least[name][level] = min(least[name].get(level, math.inf), error / abs(weight))
    told = {name: replace(arm, effect_errors=least[name]) for name, arm in arms.items()}
    return replace(joint, parameters={**found, **told})
