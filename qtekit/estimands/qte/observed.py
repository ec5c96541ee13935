"""How the outcome is observed. Lost and censored outcomes each change the moment's observed term."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtekit.estimands.qte.arms import ArmRows
from qtekit.estimands.qte.citations import CITATIONS
from qtekit.extend import (
    Array,
    Column,
    Computed,
    Description,
    Fitted,
    InputError,
    Moment,
    Nuisance,
    Numeric,
    Probability,
    Sample,
    methods,
)

ModelOf = Callable[[ArmRows, Array], Nuisance]  # from an arm and the rows to learn from
LEAST_SEEN = 5
_AT_RANDOM = "Given the arm and the covariates, being lost says nothing of the outcome."


@dataclass(frozen=True)
class Observed:
    """Every outcome is seen in full."""

    is_complete = True

    def check(self, method: str, adjust_for: str, covariates: Any) -> None:
        """Refuse what cannot allow for it."""

    def columns(self, outcome: Hashable) -> dict[str, Column]:
        return {"outcome": Numeric(outcome)}

    def nuisances(self, sample: Sample, arms: Sequence[ArmRows], method: str, model: ModelOf) -> dict[str, Nuisance]:
        """In the arm that the effect is for, the outcome is observed for everyone and needs no model."""
        modelled = [] if method in ("naive", "ipw") else [arm for arm in arms if not arm.is_target]
        return {f"outcome_{arm.name}": model(arm, arm.member == 1) for arm in modelled}

    def report(self, arms: Sequence[ArmRows], sample: Sample, fitted: Fitted) -> None:
        """Put the share that is not seen in the summary."""

    def seen(self, arm: ArmRows, sample: Sample) -> Array:
        """1 for the arm's rows that have an outcome."""
        return arm.member

    def chance_seen(self, arm: ArmRows, sample: Sample, fitted: Fitted) -> Array | float:
        return 1.0

    def weighted(self, weights: Array, sample: Sample, fitted: Fitted) -> Moment | Computed:
        return Moment((weights, sample["outcome"]))

    def augmented(self, arm: ArmRows, weights: Array, sample: Sample, fitted: Fitted) -> Moment:
        return Moment((weights, sample["outcome"]), (arm.population - weights, fitted[f"outcome_{arm.name}"]))

    def described(self, description: Description, method: str, sample: Sample) -> Description:
        return description


def can_weight(method: str, adjust_for: str, covariates: Any) -> bool:
    """The propensity alone does not hold what predicts the loss, and the first step of 'ldml' weights by it alone."""
    return covariates is not None and method in ("dr", "ipw", "regression", "tmle") and adjust_for != "propensity"


@dataclass(frozen=True)
class Lost(Observed):
    """Some outcomes are missing at random (Díaz 2017). S is 1 for a row whose outcome is seen.

    Let r = P(S = 1 given the arm and the covariates). The equation is that of `equation`, with the weight w S / r in
    the place of w, and with G fitted among those who were seen. `instead` is a value of `missing` that the other
    arguments allow.
    """

    instead: str = "drop"

    is_complete = False

    def check(self, method: str, adjust_for: str, covariates: Any) -> None:
        if not can_weight(method, adjust_for, covariates):
            raise InputError(
                "missing='weight' needs covariates, the method 'dr', 'ipw', 'regression' or 'tmle', and an outcome "
                "model that gets them. Without covariates it would be the same as missing='drop'. With the arguments "
                f"as they are, use missing={self.instead!r}."
            )

    def columns(self, outcome: Hashable) -> dict[str, Column]:
        return {"outcome": Numeric(outcome, keeps_gaps=True)}

    def nuisances(self, sample: Sample, arms: Sequence[ArmRows], method: str, model: ModelOf) -> dict[str, Nuisance]:
        is_seen = ~np.isnan(sample["outcome"])
        models = {f"outcome_{arm.name}": model(arm, self.seen(arm, sample) == 1) for arm in arms}
        # An arm that lost nobody needs no model, and a logit would have no maximum there.
        losing = np.unique(sample["treatment"] if is_seen.all() else sample["treatment"][~is_seen])
        among, beside = np.isin(sample["treatment"], losing), ("treatment",) if len(losing) > 1 else ()
        response = Probability(1.0 * is_seen, ("covariates",), among, title="response model", beside=beside)
        return methods.needed(method, {"response": response, **models})

    def report(self, arms: Sequence[ArmRows], sample: Sample, fitted: Fitted) -> None:
        for arm in sorted(arms, key=lambda arm: arm.code):
            lost = np.average(np.isnan(sample["outcome"]), weights=fitted.weights * arm.member)
            fitted.report(f"share lost in {arm.label}", lost)

    def seen(self, arm: ArmRows, sample: Sample) -> Array:
        seen = arm.member * ~np.isnan(sample["outcome"])
        if (count := sample.design.row_count(seen == 1)) < LEAST_SEEN:
            column = sample.names.columns["outcome"]
            raise InputError(f"outcome: {column!r} is seen in {count} rows of {arm.label}, and needs {LEAST_SEEN}.")
        return seen

    def chance_seen(self, arm: ArmRows, sample: Sample, fitted: Fitted) -> Array | float:
        return fitted["response"] if np.isnan(sample["outcome"][arm.member == 1]).any() else 1.0

    def described(self, description: Description, method: str, sample: Sample) -> Description:
        return replace(
            description,
            method=f"{description.method}, allowing for lost outcomes",
            assumptions=f"{description.assumptions} {_AT_RANDOM}",
            citations=(*description.citations, CITATIONS["missing"]),
        )
