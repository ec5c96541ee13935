"""The kinds of nuisance that an estimand can ask the core to fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from qtekit.base.checks import Array


@dataclass(frozen=True, eq=False)
class Probability:
    """P(target = 1 given the covariates of the roles `given`), learned from the rows `among`.

    Attributes:
        assignment: It is the probability of the assigned column, which a design or `qk.known` may supply.
        kept: Roles in `given` that stay when `nuisances=` sets other covariates, as mediators do.
        shows_overlap: Whether rows are weighted by it, so that the diagnostics should show its overlap.
    """

    target: Array
    given: tuple[str, ...]
    among: Array | None = None
    assignment: bool = False
    kept: tuple[str, ...] = ()
    shows_overlap: bool = True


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
    points: int = 50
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
