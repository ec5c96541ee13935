"""Terms, which are products of simple functions of single covariates, and a weighted sum of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import eval_hermitenorm, ndtr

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
            return np.cos(self.order * np.pi * ndtr(scores))
        return scores if self.order == 1 else eval_hermitenorm(self.order, scores)


Term = tuple[Factor, ...]


def term(*factors: Factor) -> Term:
    return tuple(sorted(factors))


def curves(column: int) -> list[Term]:
    """Terms that together draw a smooth curve in one covariate."""
    orders = {"power": (1, 2), "score": (1, 2, 3), "wave": (2, 3, 4, 5, 6)}
    return [term(Factor(column, kind, order)) for kind in orders for order in orders[kind]]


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

    def relevance(self, covariates: int) -> Array:
        """The strengths, as shares."""
        strengths = self.strengths(covariates)
        return strengths / strengths.sum()
