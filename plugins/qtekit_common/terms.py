"""Terms, which are products of simple functions of single covariates, and a weighted sum of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import eval_hermitenorm

from qtekit.extend import Array
from qtekit_common.inputs import Inputs

STEPS = ("below", "above")


class Factor(NamedTuple):
    """A function of one covariate.

    It is a "power" of it, a Hermite polynomial of its normal "score", a "wave" in its rank, or whether its bin is
    at or "below" a cut or "above" it. `order` is the degree, the number of half waves, or the cut.
    """

    column: int
    kind: str
    order: int = 1

    def of(self, inputs: Inputs) -> Array:
        if self.kind == "power":
            return inputs.plain[:, self.column] ** self.order
        if self.kind in STEPS:
            return (inputs.bins[:, self.column] > self.order) == (self.kind == "above")
        scores = inputs.scores[:, self.column]
        if self.kind == "wave":
            return waves_of(scores, self.order)
        return scores if self.order == 1 else eval_hermitenorm(self.order, scores)


Term = tuple[Factor, ...]


def term(*factors: Factor) -> Term:
    return tuple(sorted(factors))


def waves_of(scores: Array, order: int) -> Array:
    """Cosines in nearly the rank. The logistic curve is much quicker than the normal CDF."""
    return np.cos(np.float32(order * np.pi) / (1 + np.exp(np.float32(-1.7) * scores)))


def surface(first: int, second: int, waves: int) -> list[Term]:
    """Terms that together draw a smooth surface in two covariates."""
    factors = [[Factor(column, "wave", order) for order in range(1, waves + 1)] for column in (first, second)]
    return [*(term(a, b) for a in factors[0] for b in factors[1]), *curves(first), *curves(second)]


def curves(column: int, waves: int = 6) -> list[Term]:
    """Terms that together draw a smooth curve in one covariate."""
    orders: dict[str, Sequence[int]] = {"power": (1, 2), "score": (1, 2, 3), "wave": range(2, waves + 1)}
    return [term(Factor(column, kind, order)) for kind in orders for order in orders[kind]]


def is_linear(factors: Term) -> bool:
    return [factor[1:] for factor in factors] == [("power", 1)]


def columns_of(terms: Sequence[Term], inputs: Inputs) -> Array:
    """The table of shape (rows, terms)."""
    table = np.ones((len(terms), len(inputs)))
    for values, factors in zip(table, terms, strict=True):
        for factor in factors:
            values *= factor.of(inputs)
    return table.T


@dataclass(frozen=True, eq=False)
class Line:
    """A linear function of the standardised covariates."""

    intercept: float
    slopes: Array

    def predict(self, inputs: Inputs) -> Array:
        return self.intercept + inputs.plain @ self.slopes


@dataclass(frozen=True, eq=False)
class SumOfTerms:
    """Powers can run away at a covariate's extremes, so the sum stays within `bounds`."""

    terms: list[Term]
    intercept: float
    slopes: Array
    sizes: Array
    bounds: tuple[float, float]

    def predict(self, inputs: Inputs) -> Array:
        return np.clip(self.intercept + columns_of(self.terms, inputs) @ self.slopes, *self.bounds)

    def strengths(self, covariates: int) -> Array:
        """For each covariate, the size of the terms that hold it."""
        squares = np.full(covariates, 1e-12)
        for factors, size in zip(self.terms, self.sizes, strict=True):
            squares[list({factor.column for factor in factors})] += size**2
        return np.sqrt(squares)

    def bending(self, covariates: int) -> Array:
        """The strengths, with the linear terms counting for little."""
        sizes = self.sizes * np.where([is_linear(each) for each in self.terms], 0.05, 1)
        return replace(self, sizes=sizes).strengths(covariates)

    def relevance(self, covariates: int) -> Array:
        """The strengths, as shares."""
        strengths = self.strengths(covariates)
        return strengths / strengths.sum()
