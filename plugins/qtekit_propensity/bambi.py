"""Bambi's logistic regression as a propensity learner."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtekit.extend import Array, Citation, Context
from qtekit_common.bambi_regression import BambiRegression, FittedRegression


@dataclass(frozen=True, kw_only=True)
class Bambi(BambiRegression):
    """A Bayesian logistic regression."""

    citation: ClassVar[Citation] = Citation(
        "Probabilities were modelled by a Bayesian logistic regression, fitted with Bambi."
    )

    def fit(self, x: Array, target: Array, context: Context) -> BambiModel:
        return BambiModel(**vars(self.regress(x, target.astype(int), "bernoulli", context)))


class BambiModel(FittedRegression):
    def predict(self, x: Array) -> Array:
        return self.parameters(x, "p")[0].mean(axis=0)

    def posterior(self, x: Array, draws: int) -> Iterator[Array]:
        table = self.parameters(x, "p")[0]
        return (table[index] for index in np.arange(draws) * len(table) // draws)
