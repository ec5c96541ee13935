"""The kinds of nuisance that an estimand can ask the core to fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from qtekit.base.checks import Array


@dataclass(frozen=True, eq=False)
class Probability:
    """P(target = 1 given the covariates of the roles `given`), learned from the rows `among`.

    Attributes:
        target: 0 or 1 for each row, or the number of its class.
        given: The roles of `Covariates` that the model is given.
        among: A mask of the rows that it learns from, or None for all. It predicts for all rows.
        assignment: It is the probability of the assigned column, which a design or `qk.known` may supply.
        kept: Roles in `given` that stay when `nuisances=` sets other covariates, as mediators do.
        shows_overlap: Whether rows are weighted by it, so that the diagnostics should show its overlap.
        title: The words for it in summaries and warnings, such as "survival model of the treated".
        classes: With more than two classes, the label of each. The prediction then has a column for each.
        beside: Roles of `Binary` or `Categorical` columns that are covariates too, each at the row's own value.

    Examples:
        An estimand's `nuisances` returns such a dict. `moments` then finds an array in `fitted["propensity"]`.

        >>> from qtekit.extend import Probability
        >>> treatment = np.array([0, 1, 1, 0])
        >>> nuisances = {"propensity": Probability(treatment, given=("covariates",), assignment=True)}
    """

    target: Array
    given: tuple[str, ...]
    among: Array | None = None
    assignment: bool = False
    kept: tuple[str, ...] = ()
    shows_overlap: bool = True
    title: str = ""
    classes: tuple[str, ...] = ()
    beside: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution of `target` given the covariates of the roles `given`, learned from the rows `among`.

    Attributes:
        target: The outcome of each row.
        given: The roles of `Covariates` that the model is given.
        among: A mask of the rows that it learns from, or None for all. It predicts for all rows.
        kept: As for a `Probability`.
        scores: Earlier probabilities, by name, that are covariates too.
        arm: With 0 or 1, `among` is that arm of two, and the other rows whose target is not NaN are the other arm.
            With many arms it is the arm's number, and `pooled` must be False.
        log_odds: Whether those enter as log odds, which suit a linear model, or as they are.
        pooled: Whether one model then learns from both, with the arm as a covariate. With None, the learner decides.
        title: As for a `Probability`.
        at: Roles of `Numeric` columns that are covariates too, each with the value to predict at, or None for the
            row's own. Requests that differ in nothing but these values share one fit.
        events: For a target that is censored on the right: 1 where it was seen, and 0 where it only exceeds that value.
        blind: Whether the rows outside `among` are predicted as its own are, each by one held-out fit. Ask for it where
            an effect sets the two kinds of rows against each other, and a small gap between fits would pass for one.

    Examples:
        This model learns from the controls, and predicts every row's outcome without treatment.

        >>> from qtekit.extend import Distribution
        >>> outcome, treatment = np.array([1.5, 4.0, 3.5, 2.0]), np.array([0, 1, 1, 0])
        >>> request = Distribution(outcome, given=("covariates",), among=treatment == 0)
        >>> request.target[request.among].tolist()
        [1.5, 2.0]
    """

    target: Array
    given: tuple[str, ...]
    among: Array | None = None
    kept: tuple[str, ...] = ()
    scores: tuple[str, ...] = ()
    arm: int | None = None
    log_odds: bool = True
    pooled: bool | None = True
    title: str = ""
    at: Mapping[str, float | None] = field(default_factory=dict)
    events: Array | None = None
    blind: bool = False


@dataclass(frozen=True, eq=False)
class Nested:
    """The mean of the earlier distribution named `of`, given the roles `given`, among the rows `among`.

    Attributes:
        of: The name of an earlier nuisance that predicts distributions.
        given: The roles of `Covariates` that the mean is conditional on.
        among: A mask of the rows that it learns from, or None for all. It predicts for all rows.
        points: The number of thresholds at which its CDF is averaged.
        over: None to regress the CDF's values. Or a role that `of` is given, to model those columns and integrate.
        title: As for a `Probability`.

    Examples:
        The treated outcome's model is averaged over the mediators that the controls have.

        >>> from qtekit.extend import Distribution, Nested
        >>> outcome, treated = np.array([1.5, 4.0, 3.5, 2.0]), np.array([False, True, True, False])
        >>> nuisances = {"outcome": Distribution(outcome, ("covariates", "mediators"), among=treated)}
        >>> nuisances["crossed"] = Nested("outcome", given=("covariates",), among=~treated)
    """

    of: str
    given: tuple[str, ...]
    among: Array | None = None
    points: int = 50
    over: str | None = None
    title: str = ""


@dataclass(frozen=True, eq=False)
class Localized:
    """P(target ≤ a rough estimate of its quantile) at each fitted level, in the arm `among` (Kallus, Mao and Uehara).

    The prediction's `cdf(levels)` gives those probabilities.

    Attributes:
        target: The outcome of each row.
        given: The roles of `Covariates` that the model is given.
        among: A mask of the rows of the arm.
        propensity: The name of the earlier probability that the rough estimate weights by.
        weigh: Turns that probability into the weight of a row of this arm.
        title: As for a `Probability`.

    Examples:
        For the treated arm, the rough estimate weights each row by 1 / propensity.

        >>> from qtekit.extend import Localized, Probability
        >>> outcome, treatment = np.array([1.5, 4.0, 3.5, 2.0]), np.array([0, 1, 1, 0])
        >>> nuisances = {"propensity": Probability(treatment, ("covariates",), assignment=True)}
        >>> nuisances["treated"] = Localized(outcome, ("covariates",), treatment == 1, "propensity", np.reciprocal)
    """

    target: Array
    given: tuple[str, ...]
    among: Array
    propensity: str
    weigh: Callable[[Array], Array]
    title: str = ""


Nuisance: TypeAlias = Probability | Distribution | Nested | Localized
"""Any of the kinds of model that an estimand can ask for."""
