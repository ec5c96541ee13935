"""Posterior draws of the nuisances, each with one draw of Rubin's Bayesian bootstrap."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtekit.extend import (
    Citation,
    Draws,
    InputError,
    Plan,
    Problem,
    Replicates,
    check_integer,
    concatenate,
    exponential_weights,
)
from qtekit_common import works
from qtekit_inference.replicate_weights import NOTE, reweighted_draws
from qtekit_inference.validity import MOST_DRAWS, design_caveat, how_to_refit, require_posterior


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """Solve once for each posterior draw of the models. Every learner must give such draws.

    Where outcome models are given the propensity, they are fitted again under five draws of it.

    Args:
        draws: The number of posterior draws.

    Examples:
        >>> data, scheme = qk.simulation.design("sd2").sample(200, seed=1), qk.inference("posterior", draws=20)
        >>> fit = qk.qte(data, "y", "t", ["x1"], method="regression", outcome_model="bqr", inference=scheme, seed=1)
        >>> fit.warnings[0]
        "With this method, 'posterior' intervals hold only as far as the models are right."
    """

    draws: int = 200

    reads_counts: ClassVar[bool] = True
    title: ClassVar[str] = "posterior and Bayesian bootstrap"
    citation: ClassVar[Citation] = Citation(
        "Standard errors come from posterior draws and the Bayesian bootstrap (Rubin 1981).", (works.RUBIN_1981,)
    )

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 20, MOST_DRAWS)

    def check(self, plan: Plan) -> str | None:
        require_posterior("posterior", plan)
        design = plan.design
        if not plan.estimand.debiased and (design.clusters is not None or design.weighted):
            raise InputError(
                "inference='posterior' rests on the models' own posteriors here, which know nothing of clusters or "
                f"sampling weights. {how_to_refit(plan)}"
            )
        own = "'posterior' adds the posterior variance of the models to the sampling variance, which is conservative."
        if not plan.estimand.debiased:
            own = "With this method, 'posterior' intervals hold only as far as the models are right."
        return " ".join(filter(None, [own, design_caveat("posterior", plan, uses_matching=False)]))

    def draw(self, problem: Problem, rng: np.random.Generator) -> Draws:
        if problem.design.replicates is not None:
            return Draws(self._with_replicate_weights(problem, rng), notes=(NOTE,))

        def weights(count: int) -> np.ndarray:
            return exponential_weights(problem.design, count, rng)

        return Draws(concatenate(drawn.reweight(weights, 1) for drawn in problem.posterior(self.draws)))

    def _with_replicate_weights(self, problem: Problem, rng: np.random.Generator) -> list[Replicates]:
        """The sampling error is scaled up and the models' error is not, so they are drawn apart and then added."""
        unchanged = np.ones((1, len(problem.design)))
        models = concatenate(drawn.reweight(lambda count: unchanged, 1) for drawn in problem.posterior(self.draws))
        data = reweighted_draws(problem, problem.design, self.draws, rng)
        return [
            Replicates(*(first + second - second.mean(axis=0) for first, second in zip(*pair, strict=True)))
            for pair in zip(models, data, strict=True)
        ]
