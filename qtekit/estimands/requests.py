"""What an estimand asks the core for, and what it gets back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, counted

GRID_POINTS = 50


@dataclass(frozen=True, eq=False)
class Probability:
    """P(target = 1 given the covariates of the roles `given`), learned from the rows `among`.

    Attributes:
        assignment: It is the probability of the assigned column, which a design or `qk.known` may supply.
        kept: Roles in `given` that stay when `nuisances=` sets other covariates, as mediators do.
    """

    target: Array
    given: tuple[str, ...]
    among: Array | None = None
    assignment: bool = False
    kept: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution of `target` given the covariates of the roles `given`, learned from the rows `among`.

    Attributes:
        kept: As for a `Probability`.
        scores: Earlier probabilities, by name, that are covariates too.
        log_odds: Whether those enter as log odds, which suit a linear model, or as they are.
        arm: With 0 or 1, `among` is that arm of two, and the other rows whose target is not NaN are the other arm.
        pooled: Whether one model then learns from both, with the arm as a covariate. With None, the learner decides.
    """

    target: Array
    given: tuple[str, ...]
    among: Array | None = None
    kept: tuple[str, ...] = ()
    scores: tuple[str, ...] = ()
    arm: int | None = None
    log_odds: bool = True
    pooled: bool | None = True


@dataclass(frozen=True, eq=False)
class Nested:
    """The mean of the earlier distribution named `of`, given the roles `given`, among the rows `among`.

    Attributes:
        points: The number of thresholds at which its CDF is averaged.
        over: None to regress the CDF's values. Or a role that `of` is given, to model those columns and integrate.
    """

    of: str
    given: tuple[str, ...]
    among: Array | None = None
    points: int = GRID_POINTS
    over: str | None = None


@dataclass(frozen=True, eq=False)
class Localized:
    """P(target ≤ a rough estimate of its quantile) at each fitted level, in the arm `among` (Kallus, Mao and Uehara).

    The prediction's `cdf(levels)` gives those probabilities.

    Attributes:
        propensity: The name of the earlier probability that the rough estimate weights by.
        weigh: Turns that probability into the weight of a row of this arm.
    """

    target: Array
    given: tuple[str, ...]
    among: Array
    propensity: str
    weigh: Callable[[Array], Array]


Nuisance: TypeAlias = Probability | Distribution | Nested | Localized


def parents(request: Nuisance) -> tuple[str, ...]:
    """The nuisances that must be fitted first."""
    if isinstance(request, Nested):
        return (request.of,)
    if isinstance(request, Localized):
        return (request.propensity,)
    return request.scores if isinstance(request, Distribution) else ()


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
class Notes:
    """What an estimand found while it formed its moments.

    Attributes:
        factors: The factor of each call of `Fitted.scale`.
        fixed_factors: Factors to use in their place, where each row's weight must depend on that row alone.
    """

    factors: list[float] = field(default_factory=list)
    fixed_factors: tuple[float, ...] = ()
    divisions: list[Division] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Fitted:
    """Predictions for all rows, by the name of the nuisance, and the two steps that turn them into weights.

    Attributes:
        levels: The quantile levels that were asked for.
    """

    predictions: Mapping[str, Any]
    weights: Array
    clip: float
    levels: Array
    notes: Notes = field(default_factory=Notes)

    def __getitem__(self, name: str) -> Any:
        return self.predictions[name]

    def report(self, name: str, value: float) -> None:
        """Put a figure in the summary and in `fit.figures`."""
        self.notes.figures.setdefault(name, float(value))

    def warn(self, message: str) -> None:
        """Put a doubt on the result."""
        self.notes.warnings.append(message)

    def divide(self, numerator: Array, probability: Array) -> Array:
        """Return numerator / max(probability, clip). The result reports how many rows were clipped."""
        used, bounded = numerator != 0, np.maximum(probability, self.clip)
        impossible = int((bounded[used] < 1e-12).sum())
        if impossible:
            raise InputError(
                f"The probability of the arm that they are in is 0 for {counted(impossible, 'row')}, which gives an "
                "infinite weight. Set clip above 0, or change the propensity."
            )
        self.notes.divisions.append(Division(probability, used))
        return np.divide(numerator, bounded, out=np.zeros(len(used)), where=used)

    def scale(self, weights: Array, total: Array | float = 1.0) -> Array:
        """Scale `weights` to have the same weighted sum as `total`."""
        size = self.weights @ weights
        if not size > 0:
            raise InputError(
                "One arm has no weight at all: the arms do not overlap, or the propensity is 0 throughout."
            )
        factors, fixed = self.notes.factors, self.notes.fixed_factors
        factors.append(fixed[len(factors)] if fixed else np.sum(self.weights * total) / size)
        return weights * factors[-1]
