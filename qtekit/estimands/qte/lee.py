"""Lee's bounds on the quantile effect in an experiment that lost some outcomes. They need no model of the loss.

The arm that lost fewer rows is trimmed until both keep equal shares: from the top for one bound, and from the bottom
for the other.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from qtekit.estimands.qte.arms import chance
from qtekit.estimands.qte.citations import CITATIONS
from qtekit.estimands.qte.equation import Qte
from qtekit.estimands.qte.observed import Lost
from qtekit.extend import (
    Array,
    Bounds,
    Column,
    Computed,
    Description,
    Fitted,
    InputError,
    Moment,
    Nuisance,
    Sample,
    methods,
)


def can_bound(method: str, target: str, covariates: Any) -> bool:
    return covariates is None and target == "all" and method in ("naive", "ipw")


@dataclass(frozen=True)
class LeeBounds:
    """`effect` is what would be estimated if no outcome were lost."""

    outcome: Any
    effect: Qte

    effects: ClassVar = {"qte": Bounds(("treated_low", "control_high"), ("treated_high", "control_low"))}
    streaming_obstacles: ClassVar = {"missing='bounds'": ""}
    must_refit = False
    debiased = False
    population = "all"
    computes = True
    reads_counts = True
    takes_several_outcomes = True

    @property
    def columns(self) -> dict[str, Column]:
        return self.effect.columns | Lost().columns(self.outcome)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        if len(sample.labels["treatment"]) > 2:
            raise InputError(
                "missing='bounds' compares two arms, as its population depends on both. Keep two with arms=."
            )
        return self.effect.nuisances(sample)

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Any]:
        arms, outcome = self.effect.arms.rows(sample, "all"), sample["outcome"]
        Lost().report(arms, sample, fitted)
        seen = sum(Lost().seen(arm, sample) for arm in arms)
        chances = fitted.predictions.get("propensity", sample.design.shares)
        factors = {arm.name: arm.member / (1 if chances is None else chance(chances, arm.code)) for arm in arms}

        def trimmed(arm: str, rows: Array, weights: Array) -> tuple[Array, Array]:
            """The masses of the first `rows`, up to the share that the other arm keeps."""
            shares = {name: weights @ (factor * seen) / (weights @ factor) for name, factor in factors.items()}
            sums = np.cumsum((weights * factors[arm])[rows])
            return outcome[rows], np.diff(np.minimum(sums / sums[-1], min(shares.values()) / shares[arm]), prepend=0)

        found = {}
        for arm, factor in factors.items():
            rows = np.flatnonzero(factor * seen)
            rows = rows[np.argsort(outcome[rows])]
            for bound, order in (("low", rows), ("high", rows[::-1])):
                found[f"{arm}_{bound}"] = Computed(partial(trimmed, arm, order), Moment((factor * seen, outcome)))
        return found

    def describe(self, sample: Sample) -> Description:
        population, arms = "those whose outcome would be seen under either arm", methods.arms_of(sample)
        return Description(
            f"Bounds on the quantile effect of {methods.comparison(sample, self.effect.treatment, self.outcome)}, "
            f"for {population}",
            "Lee's bounds",
            sample.names.column(self.outcome),
            "Treatment was assigned at random. It moves everyone's chance of being seen in the same direction, "
            "if at all.",
            citations=(CITATIONS["lee"],),
            population=population,
            outcomes={
                f"{arm}_{bound}": f"{arms[code]}, {text}"
                for arm, code in self.effect.arms.codes.items()
                for bound, text in (("low", "at least"), ("high", "at most"))
            },
        )
