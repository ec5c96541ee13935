"""What inference is made on: a function of potential quantiles, such as a contrast at one level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from qtekit.equations.contrast import Ratio

Limits: TypeAlias = tuple[Any, Any]
_LEAST_SLOPE = 1e-300


@dataclass(frozen=True)
class Quantity:
    """Σ weight × quantile over `parts`, each (weight, potential outcome, level).

    A `function` of the parts may replace the sum, if it rises or falls in each as the sign of its weight says.
    """

    parts: tuple[tuple[float, str, float], ...]
    function: Callable[..., Any] | None = None

    @property
    def is_sum(self) -> bool:
        return self.function is None

    def of(self, values: Sequence[Any]) -> Any:
        """Its value, from one for each part."""
        if self.function is not None:
            return self.function(*values)
        return sum(weight * value for (weight, _, _), value in zip(self.parts, values, strict=True))

    def between(self, limits: Sequence[Limits]) -> Limits:
        """Its least and greatest value while each part stays between its two limits."""
        turned = [pair[:: 1 if weight > 0 else -1] for (weight, _, _), pair in zip(self.parts, limits, strict=True)]
        return self.of([low for low, _ in turned]), self.of([high for _, high in turned])


@dataclass(frozen=True, kw_only=True)
class Curved(Quantity):
    """A smooth function of other quantities. The weights of its parts are its slopes at the estimate."""

    inner: tuple[Quantity, ...]

    @property
    def is_sum(self) -> bool:
        return False

    def by_inner(self, items: Sequence[Any]) -> list[tuple[Quantity, Sequence[Any]]]:
        """Share out one item for each part among the inner quantities."""
        starts = np.cumsum([0, *(len(each.parts) for each in self.inner)])
        return [(each, items[start:stop]) for each, (start, stop) in zip(self.inner, pairwise(starts), strict=True)]


@dataclass(frozen=True, kw_only=True)
class Quotient(Curved):
    """scale × (the first inner quantity / the second − origin). It is tested against `null`."""

    scale: float
    origin: float
    null: float

    def of(self, values: Sequence[Any]) -> Any:
        top, bottom = (each.of(members) for each, members in self.by_inner(values))
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.scale * (np.divide(top, bottom) - self.origin)

    def between(self, limits: Sequence[Limits]) -> Limits:
        tops, bottoms = (each.between(members) for each, members in self.by_inner(limits))
        with np.errstate(divide="ignore", invalid="ignore"):
            corners = self.scale * (np.array([np.divide(a, b) for a in tops for b in bottoms]) - self.origin)
        is_open = (bottoms[0] <= 0) & (bottoms[1] >= 0) | np.isnan(corners).any(axis=0)
        return np.where(is_open, -np.inf, corners.min(axis=0)), np.where(is_open, np.inf, corners.max(axis=0))


@dataclass(frozen=True, kw_only=True)
class CurvedSum(Curved):
    """A weighted sum of quantities, of which some are curved."""

    weights: tuple[float, ...]

    def of(self, values: Sequence[Any]) -> Any:
        return sum(w * each.of(members) for w, (each, members) in zip(self.weights, self.by_inner(values), strict=True))

    def between(self, limits: Sequence[Limits]) -> Limits:
        outer = Quantity(tuple((weight, "", 0.0) for weight in self.weights))
        return outer.between([each.between(members) for each, members in self.by_inner(limits)])


@dataclass(frozen=True)
class Bounded:
    """A number that is only known to lie between two quantities, perhaps with a point estimate."""

    low: Quantity
    high: Quantity
    estimate: Quantity | None


class Undefined:
    """A ratio whose denominator may be 0, or something that is made of one."""


Target: TypeAlias = Quantity | Bounded | Undefined


def quantile_of(name: str, level: float) -> Quantity:
    return Quantity(((1.0, name, level),))


def quantities_of(target: Target) -> list[Quantity]:
    """The quantities that its interval comes from."""
    if isinstance(target, Bounded):
        return [target.low, target.high]
    return [] if isinstance(target, Undefined) else [target]


def quotient(top: Quantity, bottom: Quantity, estimates: tuple[float, float], ratio: Ratio) -> Quotient:
    scale, origin, null = (100.0, 1.0, 0.0) if ratio.percent else (1.0, 0.0, ratio.null)
    slopes = scale / estimates[1], -scale * estimates[0] / estimates[1] ** 2
    return Quotient(_scaled_parts(slopes, (top, bottom)), inner=(top, bottom), scale=scale, origin=origin, null=null)


def weighted_sum(terms: Sequence[tuple[float, Target]]) -> Target:
    """Σ weight × target. Of bounded terms, its bounds come from those that make it least and greatest."""
    terms = [(weight, target) for weight, target in terms if weight]
    plain = [(weight, target) for weight, target in terms if isinstance(target, Quantity)]
    bounded = [(weight, target) for weight, target in terms if isinstance(target, Bounded)]
    if len(plain) + len(bounded) < len(terms):
        return Undefined()
    if not bounded:
        return _sum(plain)
    low = _sum([*plain, *((weight, each.low if weight > 0 else each.high) for weight, each in bounded)])
    high = _sum([*plain, *((weight, each.high if weight > 0 else each.low) for weight, each in bounded)])
    points = [(weight, each.estimate) for weight, each in bounded if each.estimate is not None]
    return Bounded(low, high, _sum([*plain, *points]) if len(points) == len(bounded) else None)


def _sum(terms: Sequence[tuple[float, Quantity]]) -> Quantity:
    """A quantile that several plain terms share becomes one part, or none if it cancels."""
    weights, inner = zip(*terms, strict=True)
    if not all(each.is_sum for each in inner):
        return CurvedSum(_scaled_parts(weights, inner), inner=inner, weights=weights)
    parts = _scaled_parts(weights, inner)
    merged = dict[tuple[str, float], float]()
    for weight, name, level in parts:
        merged[name, level] = merged.get((name, level), 0) + weight
    least = 1e-12 * max((abs(weight) for weight, _, _ in parts), default=0)
    return Quantity(tuple((weight, *key) for key, weight in merged.items() if abs(weight) > least))


def _scaled_parts(factors: Sequence[float], inner: Sequence[Quantity]) -> tuple[tuple[float, str, float], ...]:
    return tuple(
        (factor * weight or _LEAST_SLOPE, name, level)
        for factor, each in zip(factors, inner, strict=True)
        for weight, name, level in each.parts
    )
