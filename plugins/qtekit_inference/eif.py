"""Inference from the efficient influence function."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtekit.extend import Citation, Draws, InputError, Plan, Problem, Replicates, Solution, check_integer
from qtekit_common import works
from qtekit_inference.multipliers import Errors, multiplier_errors
from qtekit_inference.validity import MOST_DRAWS, design_caveat, require_fixed_nuisances


@dataclass(frozen=True, kw_only=True)
class Eif:
    """Standard errors from the influence function.

    The error of a quantile is that of the CDF times the slope of the quantile function.

    Args:
        draws: The number of normal draws behind bands and tests. Standard errors have no simulation error if there
            are more than about 250 for each potential outcome.

    Examples:
        >>> data, scheme = qk.datasets.load("birthweight"), qk.inference("eif", draws=500)
        >>> fit = qk.qte(data, "bwght", "male", inference=scheme, seed=1)
        >>> round(fit.at(0.5).std_error)
        30
    """

    draws: int = 2000

    reads_counts: ClassVar[bool] = True
    title: ClassVar[str] = "influence function"
    citation: ClassVar[Citation] = Citation("Standard errors come from the influence function.")

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 20, MOST_DRAWS)

    def check(self, plan: Plan) -> str | None:
        require_fixed_nuisances("eif", plan)
        return design_caveat("eif", plan, uses_matching=True)

    def draw(self, problem: Problem, rng: np.random.Generator) -> Draws:
        errors = multiplier_errors(problem, self.draws, rng)
        return Draws([_linearised(*pair) for pair in zip(problem.solutions, errors, strict=True)])


@dataclass(frozen=True, kw_only=True)
class Firpo(Eif):
    """Firpo's analytic variance for inverse probability weighting: `eif`, with the error of the fitted logit.

    The conditional mean in his correction is the projection on the logit's own series.

    Args:
        draws: The number of normal draws behind bands and tests. Standard errors have no simulation error if there
            are more than about 250 for each potential outcome.

    Examples:
        >>> data = qk.datasets.load("training")
        >>> fit = qk.qte(data, "re78", "train", ["age", "educ"], method="ipw", propensity="logit", inference="firpo")
        >>> round(fit.at(0.5).std_error, 1)
        0.9
    """

    title: ClassVar[str] = "Firpo's influence function"
    citation: ClassVar[Citation] = Citation(
        "Standard errors are analytic, and allow for the estimated propensity (Firpo 2007).", (works.FIRPO_2007,)
    )

    def check(self, plan: Plan) -> str | None:
        if plan.estimand.debiased or not plan.all_learners_offer("logistic") or plan.folds > 1:
            raise InputError(
                "inference='firpo' needs method='ipw' with 'sieve' or an unpenalised 'logit', no cross-fitting, "
                "two arms, one outcome, and neither by nor trim. "
                "Leave inference out for a scheme that is valid here."
            )
        return design_caveat("firpo", plan, uses_matching=True)

    def draw(self, problem: Problem, rng: np.random.Generator) -> Draws:
        errors = multiplier_errors(problem, self.draws, rng, logistic=True)
        return Draws([_linearised(*pair) for pair in zip(problem.solutions, errors, strict=True)])


def _linearised(solution: Solution, errors: Errors) -> Replicates:
    """The slope is that of the debiased curve. The outcome model's own density would be wrong where that model is."""
    at_levels = errors.cdf[:, solution.positions]
    quantiles = solution.quantiles - at_levels * solution.curve.slopes(solution.levels, at_levels.std(axis=0, ddof=1))
    return Replicates(quantiles, solution.cdf + errors.cdf, solution.integrals + errors.integrals)
