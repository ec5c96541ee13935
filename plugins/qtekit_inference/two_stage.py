"""The variance (4.6) of Trinh, after Antonelli, Papadogeorgou and Dominici."""

import copy
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtekit.extend import (
    Citation,
    Draws,
    Plan,
    Problem,
    Replicates,
    check_integer,
    concatenate,
)
from qtekit_common import works
from qtekit_inference.replicate_weights import reweighted_draws
from qtekit_inference.validity import (
    MOST_DRAWS,
    design_caveat,
    require_fixed_nuisances,
    require_posterior,
)


@dataclass(frozen=True, kw_only=True)
class TwoStage:
    """Add the variance over reweighted data of the posterior mean, and the posterior variance on the data as it is.

    Args:
        draws: The number of reweightings of the data.
        posterior_draws: The number of posterior draws of the nuisances.

    Examples:
        >>> data = qk.simulation.design("sd2").sample(200, seed=1)
        >>> scheme = qk.inference("two_stage", draws=50, posterior_draws=5)
        >>> fit = qk.qte(data, "y", "t", ["x1"], propensity="bart", outcome_model="bqr", inference=scheme, seed=1)
        >>> "5 posterior draws" in " ".join(fit.summary().split())
        True
    """

    draws: int = 400
    posterior_draws: int = 50

    reads_counts: ClassVar[bool] = True
    title: ClassVar[str] = "two-stage variance"
    citation: ClassVar[Citation] = Citation(
        "Standard errors add the posterior variance of the models to the sampling variance (Trinh 2024).",
        (works.TRINH_2024,),
    )

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 20, MOST_DRAWS)
        check_integer("posterior_draws", self.posterior_draws, 2, self.draws)

    def check(self, plan: Plan) -> str | None:
        require_fixed_nuisances("two_stage", plan)
        require_posterior("two_stage", plan)
        own = "'two_stage' adds the posterior variance of the models to the sampling variance, which is conservative."
        return " ".join(filter(None, [own, design_caveat("two_stage", plan, uses_matching=False)]))

    def draw(self, problem: Problem, rng: np.random.Generator) -> Draws:
        totals, posterior = None, []
        for drawn in problem.posterior(self.posterior_draws):
            same_weights = copy.deepcopy(rng)  # for every posterior draw
            reweighted = reweighted_draws(drawn, drawn.design, self.draws, same_weights)
            totals = reweighted if totals is None else [_add(*pair) for pair in zip(totals, reweighted, strict=True)]
            posterior.append(drawn.reweight(lambda count: np.ones((count, len(problem.design))), 1))
        picks = np.arange(self.draws) % self.posterior_draws
        replicates = []
        for solution, total, second in zip(problem.solutions, totals or [], concatenate(posterior), strict=True):
            parts = zip((solution.quantiles, solution.cdf, solution.integrals), total, second, strict=True)
            summed = [(estimate, data / self.posterior_draws + models[picks]) for estimate, data, models in parts]
            replicates.append(Replicates(*(estimate + both - both.mean(axis=0) for estimate, both in summed)))
        return Draws(replicates, notes=(f"{self.posterior_draws} posterior draws",))


def _add(first: Replicates, second: Replicates) -> Replicates:
    return Replicates(*(a + b for a, b in zip(first, second, strict=True)))
