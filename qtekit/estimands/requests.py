"""What an estimand asks the core for, and what it gets back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qtekit.checks import Array
from qtekit.errors import InputError, counted


@dataclass(frozen=True, eq=False)
class Probability:
    """P(target = 1 given the covariates of the roles `given`), learned from the rows `among`.

    Attributes:
        assignment: It is the probability of the assigned column, which a design or `qk.known` may supply.
    """

    target: Array
    given: tuple[str, ...]
    among: Array | None = None
    assignment: bool = False


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution of `target` given the covariates of the roles `given`, learned from the rows `among`."""

    target: Array
    given: tuple[str, ...]
    among: Array | None = None


Nuisance: TypeAlias = Probability | Distribution


@dataclass(frozen=True)
class Description:
    """An estimand in words.

    Attributes:
        question: What is estimated, as a title.
        method: The estimator, in a few words.
        outcome: The label of the outcome's axis.
        assumptions: What must hold for the estimate to be causal.
        warnings: Doubts that the estimand has about this sample.
    """

    question: str
    method: str
    outcome: str
    assumptions: str = ""
    warnings: tuple[str, ...] = ()


class Division(NamedTuple):
    """One use of a probability as a denominator, and the rows whose weight depends on it."""

    denominator: Array
    used: Array


@dataclass(frozen=True, eq=False)
class Fitted:
    """Predictions for all rows, by the name of the nuisance, and the two steps that turn them into weights."""

    predictions: Mapping[str, Any]
    weights: Array
    clip: float
    divisions: list[Division] = field(default_factory=list)

    def __getitem__(self, name: str) -> Any:
        return self.predictions[name]

    def divide(self, numerator: Array, probability: Array) -> Array:
        """Return numerator / max(probability, clip). The result reports how many rows were clipped."""
        used, bounded = numerator != 0, np.maximum(probability, self.clip)
        impossible = int((bounded[used] < 1e-12).sum())
        if impossible:
            raise InputError(
                f"The probability of the arm that they are in is 0 for {counted(impossible, 'row')}, which gives an "
                "infinite weight. Set clip above 0, or change the propensity."
            )
        self.divisions.append(Division(probability, used))
        return np.divide(numerator, bounded, out=np.zeros(len(used)), where=used)

    def scale(self, weights: Array, total: Array | float = 1.0) -> Array:
        """Scale `weights` to have the same weighted sum as `total`."""
        size = self.weights @ weights
        if not size > 0:
            raise InputError(
                "One arm has no weight at all: the arms do not overlap, or the propensity is 0 throughout."
            )
        return weights * (np.sum(self.weights * total) / size)
