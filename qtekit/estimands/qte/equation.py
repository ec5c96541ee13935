"""The quantile effect of a treatment T with two or more arms (Trinh, section 4.1; Cattaneo 2010).

With the propensity πₐ of the arm a and its outcome model G, that arm's quantile θ at the level τ solves

    Σ w · (1(Y ≤ θ) − τ) + Σ (p − w) · (G(θ) − τ) = 0

                     population p    weight w
    on everyone      1               1(T = a) / πₐ
    on the arm b     1(T = b)        1(T = a) π_b / πₐ

That is the method "dr". "ipw" keeps the first sum alone, "regression" sets w = 0, and "naive" is "ipw" with the arm's
share in place of π.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtekit.equations import methods
from qtekit.estimands.citations import CITATIONS
from qtekit.estimands.qte.arms import Arms
from qtekit.extend import (
    Array,
    Binary,
    Categorical,
    Column,
    Covariates,
    Description,
    Distribution,
    Fitted,
    InputError,
    Moment,
    Nuisance,
    Numeric,
    Probability,
    Sample,
    check_choice,
)

METHODS = {
    **methods.METHODS,
    "naive": "difference of the arms' quantiles",
    "tmle": "targeted maximum likelihood",
    "ldml": "localised debiased machine learning",
}


_EFFECTS = {"all": "qte", "treated": "qtt", "control": "qtu"}
_POPULATIONS = {"all": "the whole population", "treated": "the treated", "control": "the untreated"}


@dataclass(frozen=True)
class Qte:
    """With `arms` the treatment may have more than two."""

    outcome: Hashable
    treatment: Hashable
    covariates: Any
    method: str
    target: str = "all"
    treated_value: Any = None
    adjust_for: str = "covariates"
    pooled: bool = False
    log_odds: bool = True
    arms: Arms | None = None

    must_refit = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("target", self.target, _EFFECTS)
        check_choice("adjust_for", self.adjust_for, ("covariates", "propensity", "both"))
        if self.adjust_for != "covariates" and self.method not in ("dr", "regression", "tmle"):
            raise InputError(
                f"adjust_for sets what a model of the outcome's distribution is given, and the method {self.method!r} "
                "fits none. Remove adjust_for."
            )

    @property
    def columns(self) -> dict[str, Column]:
        two, arms = Binary(self.treatment, self.treated_value, assigned=True), self.arms
        return {
            "outcome": Numeric(self.outcome),
            "treatment": two if arms is None else Categorical(self.treatment, arms.control, arms.kept, True, two.value),
            "covariates": Covariates(self.covariates, baseline=True),
        }

    @property
    def effects(self) -> dict[str, Any]:
        return {_EFFECTS[self.target]: self._many.contrasts() if self._many else ("treated", "control")}

    @property
    def population(self) -> str:
        return self.target

    @property
    def debiased(self) -> bool:
        return self.method in ("dr", "tmle", "ldml")

    @property
    def reads_counts(self) -> bool:
        """A subclass reads the rows in ways of its own, and must declare it for itself."""
        return type(self) is Qte and self.method in ("naive", "ipw")

    @property
    def assigned_arms(self) -> dict[str, int] | None:
        """A subclass may compare something else, such as the outcomes that were lost."""
        return self._codes if type(self) is Qte else None

    def settled(self, sample: Sample) -> Qte:
        if self.arms is None:
            return self
        arms = self.arms.settled(sample.categories["treatment"], self.treatment, self.target)
        return replace(self, arms=arms, pooled=self.pooled and not arms.values)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        requests: dict[str, Nuisance] = {}
        if self.method not in ("naive", "regression") or self.adjust_for != "covariates":
            classes = sample.labels["treatment"] if self._many else ()
            requests["propensity"] = Probability(
                sample["treatment"], ("covariates",), assignment=True, title=methods.PROPENSITY, classes=classes
            )
        if self.method not in ("naive", "ipw"):
            # In the arm that the effect is for, the outcome is observed for everyone and needs no model.
            for arm in (arm for arm, code in self._codes.items() if code != self._target_code):
                requests[f"outcome_{arm}"] = self._outcome_model(arm, self._member(arm, sample) == 1, sample)
        return requests

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        moments = {arm: self._moment(arm, sample, fitted) for arm in self._codes}
        for arm, value in zip(moments, self._many.values, strict=True) if self._many else ():
            moments[arm].labels = {"arm": value}
        if self.debiased and self.method != "naive":
            for arm, moment in moments.items():
                moment.potential_weights = self._potential_weights(arm, sample, fitted)
        return moments

    def describe(self, sample: Sample) -> Description:
        population, many, names = _POPULATIONS[self.target], self._many, sample.names
        if self.target == "control" and (many or (self.arms and self.arms.control is not None)):
            population = f"those with {names.value(self.treatment, sample.labels['treatment'][0])}"
        if many is None:
            effect, outcomes = f"effect of {methods.comparison(sample, self.treatment, self.outcome)}", {}
        else:
            effect = f"effects of {names.column(self.treatment)} ({many.words(sample)}) on {names.column(self.outcome)}"
            outcomes = dict(zip(self._codes, methods.arms_of(sample), strict=True))
        return Description(
            f"Quantile {effect}, for {population}",
            METHODS[self.method] + ", with one model of both arms" * self.pooled,
            names.column(self.outcome),
            methods.ignorability(self.method, sample),
            methods.unused_covariates(self.method, sample),
            (*[CITATIONS["arms"]] * bool(many), CITATIONS[self.method]),
            population,
            outcomes,
        )

    @property
    def _many(self) -> Arms | None:
        return self.arms if self.arms is not None and self.arms.values else None

    @property
    def _codes(self) -> dict[str, int]:
        """The number of each arm, by the name of its moment."""
        return self._many.codes if self._many else {"treated": 1, "control": 0}

    @property
    def _target_code(self) -> int | None:
        return {"treated": 1, "control": 0}.get(self.target)

    def _member(self, arm: str, sample: Sample) -> Array:
        return 1.0 * (sample["treatment"] == self._codes[arm])

    def _model_title(self, arm: str, sample: Sample) -> str:
        words = f"the arm “{methods.arms_of(sample)[self._codes[arm]]}”" if self._many else methods.ARMS[arm]
        return f"outcome model of {words}"

    def _outcome_model(self, arm: str, member: Array, sample: Sample) -> Nuisance:
        roles = () if self.adjust_for == "propensity" else ("covariates",)
        scores = () if self.adjust_for == "covariates" else ("propensity",)
        pooled = self.pooled or (None if self.target == "all" and not self._many else False)
        code, title = self._codes[arm], self._model_title(arm, sample)
        return Distribution(sample["outcome"], roles, member, (), scores, code, self.log_odds, pooled, title)

    def _weight(self, arm: str, propensity: Array, clip: float = 0.0) -> Array:
        """The weight that each row would have in this arm."""
        own = np.maximum(chance(propensity, self._codes[arm]), max(clip, 1e-12))
        return chance(propensity, self._target_code) / own

    def _potential_weights(self, arm: str, sample: Sample, fitted: Fitted) -> Array:
        return self._weight(arm, fitted["propensity"], fitted.clip)

    def _moment(self, arm: str, sample: Sample, fitted: Fitted) -> Moment:
        outcome, population, member = sample["outcome"], self._population(sample), self._member(arm, sample)
        if self._codes[arm] == self._target_code:
            return Moment((member, outcome))
        if self.method == "regression":
            return Moment((population, fitted[f"outcome_{arm}"]), basis=outcome[member == 1])
        weights = self._weights(arm, sample, fitted)
        return self._augmented(arm, weights, sample, fitted) if self.debiased else Moment((weights, outcome))

    def _weights(self, arm: str, sample: Sample, fitted: Fitted) -> Array:
        """They make the rows of this arm stand for the population."""
        member, code = self._member(arm, sample), self._codes[arm]
        propensity = sample.design.shares if self.method == "naive" else fitted["propensity"]
        if propensity is None or code == self._target_code:
            return member
        numerator, own = member * chance(propensity, self._target_code), chance(propensity, code)
        weights = numerator / own if self.method == "naive" else fitted.divide(numerator, own)
        return fitted.scale(weights, self._population(sample))

    def _augmented(self, arm: str, weights: Array, sample: Sample, fitted: Fitted) -> Moment:
        return Moment((weights, sample["outcome"]), (self._population(sample) - weights, fitted[f"outcome_{arm}"]))

    def _population(self, sample: Sample) -> Array:
        return np.ones(len(sample)) if self.target == "all" else 1.0 * (sample["treatment"] == self._target_code)


def chance(propensity: Array, code: int | None) -> Array:
    """The probability of the arm with this number, or for None of any arm."""
    if code is None:
        return np.ones(len(propensity))
    return propensity[:, code] if propensity.ndim == 2 else propensity if code else 1 - propensity
