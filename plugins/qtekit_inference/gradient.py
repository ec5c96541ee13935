"""The gradient bootstrap (Jiang, Liu, Phillips and Zhang, sections 4.2 and 5.1)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtekit.extend import Citation, Draws, Plan, Problem, check_integer
from qtekit_common import works
from qtekit_inference.multipliers import inverted, multiplier_errors
from qtekit_inference.validity import MOST_DRAWS, design_caveat, require_fixed_nuisances


@dataclass(frozen=True, kw_only=True)
class Gradient:
    """Perturb the level by a multiplier sum that follows the design, and invert the CDF again. It needs no density.

    Args:
        draws: The number of perturbations.

    Examples:
        >>> data = qk.simulation.design("jiang1", shift=3).sample(200, seed=1)
        >>> scheme = qk.inference("gradient", draws=1000)
        >>> qk.qte(data, "y", "t", pairs="pair", matched_on=["x1"], inference=scheme, seed=1).at(0.5).conf_low > 0
        True
    """

    draws: int = 5000

    reads_counts: ClassVar[bool] = True
    title: ClassVar[str] = "gradient bootstrap"
    citation: ClassVar[Citation] = Citation(
        "Standard errors come from the gradient bootstrap (Jiang et al. 2020).", (works.JIANG_2020,)
    )

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 20, MOST_DRAWS)

    def check(self, plan: Plan) -> str | None:
        require_fixed_nuisances("gradient", plan)
        return design_caveat("gradient", plan, uses_matching=True)

    def draw(self, problem: Problem, rng: np.random.Generator) -> Draws:
        errors = multiplier_errors(problem, self.draws, rng)
        return Draws([inverted(*pair) for pair in zip(problem.solutions, errors, strict=True)], spread="range")
