"""The quantile effect of one binary treatment, on everyone or on the treated (Trinh, section 4.1)."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit.checks import Array, check_choice
from qtekit.data.columns import Binary, Column, Covariates, Numeric
from qtekit.data.sample import Sample
from qtekit.equations.moment import Moment
from qtekit.estimands.requests import Description, Distribution, Fitted, Nuisance, Probability

METHODS = {
    "dr": "doubly robust",
    "ipw": "inverse probability weighting",
    "regression": "outcome regression",
    "naive": "difference of the arms' quantiles",
}


@dataclass(frozen=True)
class Effect:
    outcome: Hashable
    treatment: Hashable
    covariates: Any
    method: str
    target: str
    treated_value: Any

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("target", self.target, ("all", "treated"))

    @property
    def columns(self) -> dict[str, Column]:
        return {
            "outcome": Numeric(self.outcome),
            "treatment": Binary(self.treatment, self.treated_value, assigned=True),
            "covariates": Covariates(self.covariates),
        }

    @property
    def effects(self) -> dict[str, tuple[str, str]]:
        return {"qte" if self.target == "all" else "qtt": ("treated", "control")}

    @property
    def debiased(self) -> bool:
        return self.method == "dr"

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        requests: dict[str, Nuisance] = {}
        if self.method in ("dr", "ipw"):
            requests["propensity"] = Probability(sample["treatment"], ("covariates",), assignment=True)
        if self.method in ("dr", "regression"):
            for arm, member in self._adjusted_arms(sample).items():
                requests[f"outcome_{arm}"] = Distribution(sample["outcome"], ("covariates",), among=member == 1)
        return requests

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        moments = {"treated": Moment((sample["treatment"], sample["outcome"]))}
        for arm, member in self._adjusted_arms(sample).items():
            moments[arm] = self._moment(arm, member, sample, fitted)
        return moments

    def describe(self, sample: Sample) -> Description:
        control, treated = sample.labels["treatment"]
        population = "the whole population" if self.target == "all" else "the treated"
        question = (
            f"Quantile effect of {self.treatment} ({treated} against {control}) on {self.outcome}, for {population}"
        )
        ignored = self.method == "naive" and sample.features["covariates"].names
        warnings = ("The method 'naive' does not adjust for the covariates; they only decide which rows are complete.",)
        return Description(
            question, METHODS[self.method], str(self.outcome), self._assumptions(sample), warnings if ignored else ()
        )

    def _adjusted_arms(self, sample: Sample) -> dict[str, Array]:
        """Among the treated, the treated outcome is observed for everyone and needs no model."""
        control = {"control": 1 - sample["treatment"]}
        return {"treated": sample["treatment"], **control} if self.target == "all" else control

    def _moment(self, arm: str, member: Array, sample: Sample, fitted: Fitted) -> Moment:
        outcome = sample["outcome"]
        population = np.ones(len(sample)) if self.target == "all" else sample["treatment"]
        if self.method == "regression":
            return Moment((population, fitted[f"outcome_{arm}"]), basis=outcome[member == 1])
        propensity = sample.design.shares if self.method == "naive" else fitted["propensity"]
        if propensity is None:
            return Moment((member, outcome))
        numerator = member if self.target == "all" else member * propensity
        own = propensity if arm == "treated" else 1 - propensity
        weights = fitted.scale(numerator / own if self.method == "naive" else fitted.divide(numerator, own), population)
        if self.method == "dr":
            return Moment((weights, outcome), (population - weights, fitted[f"outcome_{arm}"]))
        return Moment((weights, outcome))

    def _assumptions(self, sample: Sample) -> str:
        if sample.design.shares is not None:
            return "Treatment was assigned at random within the pairs or strata."
        if self.method == "naive":
            return "Treatment was assigned at random; nothing is adjusted for."
        return "Given the covariates, treatment is as good as random, and either arm is possible for every kind of row."
