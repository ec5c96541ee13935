"""The weighted bootstrap (Jiang, Liu, Phillips and Zhang, section 4.1)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtekit.extend import Citation, Draws, Plan, Problem, check_integer
from qtekit_common import works
from qtekit_inference.replicate_weights import NOTE, reweighted_draws
from qtekit_inference.two_way import with_errors_added
from qtekit_inference.validity import MOST_DRAWS, design_caveat, require_fixed_nuisances


@dataclass(frozen=True, kw_only=True)
class Weighted:
    """Solve again under an exponential weight for each row or cluster, with the nuisances fixed.

    Where a survey has replicate weights, each set of weights is a random combination of those. Under two-way
    clusters, each way is reweighted by itself, and the errors are added.

    Args:
        draws: The number of sets of weights.

    Examples:
        >>> data, scheme = qk.datasets.load("birthweight"), qk.inference("weighted", draws=200)
        >>> fit = qk.qte(data, "bwght", "male", inference=scheme, seed=1)
        >>> fit.at(0.5).conf_low > 0
        True
    """

    draws: int = 2000

    reads_counts: ClassVar[bool] = True
    title: ClassVar[str] = "weighted bootstrap"
    citation: ClassVar[Citation] = Citation(
        "Standard errors come from the weighted bootstrap (Jiang et al. 2020).", (works.JIANG_2020,)
    )

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 20, MOST_DRAWS)

    def check(self, plan: Plan) -> str | None:
        require_fixed_nuisances("weighted", plan)
        return design_caveat("weighted", plan, uses_matching=False)

    def draw(self, problem: Problem, rng: np.random.Generator) -> Draws:
        by_way = [reweighted_draws(problem, way, self.draws, rng) for way in problem.design.ways]
        notes = () if problem.design.replicates is None else (NOTE,)
        return Draws(with_errors_added(by_way), spread="range", notes=notes)
