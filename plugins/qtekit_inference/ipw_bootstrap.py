"""The IPW bootstrap for paired experiments whose pair ids are lost (Jiang, Liu, Phillips and Zhang, section 4.3)."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import ClassVar

import numpy as np

from qtekit.extend import Array, Citation, Design, Draws, InputError, Plan, Problem, check_choice, check_integer
from qtekit_common import works
from qtekit_inference.validity import MOST_DRAWS

BOUND = 0.05
UNITS_PER_TERM = 8


@dataclass(frozen=True, kw_only=True)
class IpwBootstrap:
    """Under each set of exponential weights, fit the propensity on a sieve in `matched_on`, and weight by it.

    The sieve has an intercept, the powers of each variable, and the product of each two variables.

    Args:
        draws: The number of sets of weights.
        sieve: "spline" adds a truncated power with its knot at the median; "polynomial" does not.
        degree: The highest power. The default is 2 for one variable, and 1 for several.

    Examples:
        >>> data = qk.simulation.design("jiang1", shift=3).sample(200, seed=1)
        >>> scheme = qk.inference("ipw_bootstrap", draws=200, sieve="polynomial")
        >>> qk.qte(data, "y", "t", pairs="pair", matched_on=["x1"], inference=scheme, seed=1).at(0.5).conf_low > 0
        True
    """

    draws: int = 2000
    sieve: str = "spline"
    degree: int | None = None

    reads_counts: ClassVar[bool] = True  # it needs matched_on, which has expanded them already
    title: ClassVar[str] = "propensity-weighted bootstrap"
    citation: ClassVar[Citation] = Citation(
        "Standard errors come from the IPW bootstrap (Jiang et al. 2020).", (works.JIANG_2020,)
    )

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 20, MOST_DRAWS)
        check_choice("sieve", self.sieve, ("spline", "polynomial"))
        if self.degree is not None:
            check_integer("degree", self.degree, 1, 6)

    def check(self, plan: Plan) -> str | None:
        design = plan.design
        if design.matched_on is None:
            raise InputError(
                "inference='ipw_bootstrap' needs matched_on: the variables that the pairs were formed on. Outside a "
                "paired experiment, leave inference out."
            )
        if plan.adjusts:
            raise InputError(
                "inference='ipw_bootstrap' fits its own propensity, and is valid only for the method 'naive'. "
                "Leave inference out for a scheme that is valid here."
            )
        units, terms = self._basis(design).shape
        if units < UNITS_PER_TERM * terms:
            remedy = "Use the conservative inference='weighted'"
            if units >= UNITS_PER_TERM * replace(self, sieve="polynomial", degree=1)._basis(design).shape[1]:
                remedy += ", or inference=qk.inference('ipw_bootstrap', sieve='polynomial', degree=1)"
            raise InputError(f"The sieve of 'ipw_bootstrap' has {terms} terms, too many for {units} units. {remedy}.")
        share = float(np.asarray(design.shares).mean())
        if design.pairs is None and abs(share - 0.5) > 0.05:
            return f"{share:.0%} of the units are treated, where a paired experiment treats half."
        return None

    def draw(self, problem: Problem, rng: np.random.Generator) -> Draws:
        design = problem.design
        basis, treated = self._basis(design), design.of_units(np.asarray(design.assigned))
        bounded, kept = [], 1 - np.sqrt(_unmatched(problem.plan))

        def weights(count: int) -> Array:
            multipliers = rng.standard_exponential((count, len(basis)))
            fitted = _least_squares(basis, treated, multipliers)
            # Units whose partner is gone are not balanced, so the sieve may take out only part of the imbalance.
            overall = (multipliers @ treated / multipliers.sum(axis=1))[:, None]
            fitted = overall + kept * (fitted - overall)
            own = np.where(treated == 1, fitted, 1 - fitted)
            bounded.append(np.count_nonzero(own < BOUND))
            return (multipliers / np.maximum(own, BOUND))[:, design.units]

        replicates = problem.reweight(weights, self.draws)
        share = sum(bounded) / (self.draws * len(basis))
        note = f"a sieve of {basis.shape[1]} terms, with {share:.2%} of its propensities raised to {BOUND:g}"
        return Draws(replicates, spread="range", notes=(note,))

    def _basis(self, design: Design) -> Array:
        """An orthonormal basis of the sieve, without terms that repeat others."""
        variables = design.of_units(np.asarray(design.matched_on)).T
        degree = self.degree or (2 if len(variables) == 1 else 1)
        terms = [np.ones(variables.shape[1]), *(x**power for x in variables for power in range(1, degree + 1))]
        terms += [first * second for first, second in combinations(variables, 2)]
        if self.sieve == "spline":
            terms += [np.maximum(x - np.median(x), 0) ** degree for x in variables]
        vectors, sizes, _ = np.linalg.svd(np.column_stack(terms), full_matrices=False)
        return vectors[:, sizes > 1e-8 * sizes[0]]


def _unmatched(plan: Plan) -> float:
    """The share of units that lost their partner, from the rows that were left out or else the sizes of the arms."""
    if plan.design.pairs is not None:
        return 0.0
    return max(1 - len(plan.sample) / plan.sample.given_rows, abs(2 * float(np.asarray(plan.design.shares).mean()) - 1))


def _least_squares(basis: Array, target: Array, weights: Array) -> Array:
    """The fitted values of (4.7) under each row of weights."""
    gram = np.stack([(weights * column) @ basis for column in basis.T], axis=1)
    return np.linalg.solve(gram, ((weights * target) @ basis)[..., None])[..., 0] @ basis.T
