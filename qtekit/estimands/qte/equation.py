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

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qtekit.estimands.qte import ldml, tmle
from qtekit.estimands.qte.arms import ArmRows, Arms
from qtekit.estimands.qte.censored import Censored
from qtekit.estimands.qte.citations import CITATIONS
from qtekit.estimands.qte.observed import Observed
from qtekit.extend import (
    Array,
    Categorical,
    Column,
    Computed,
    Covariates,
    Description,
    Distribution,
    Fitted,
    InputError,
    Localized,
    Moment,
    Nuisance,
    Probability,
    Sample,
    check_choice,
    methods,
)

METHODS = {
    **methods.METHODS,
    "naive": "difference of the arms' quantiles",
    "tmle": "targeted maximum likelihood",
    "ldml": "localised debiased machine learning",
}
_EFFECTS = {"all": "qte", "treated": "qtt", "control": "qtu"}
_POPULATIONS = {"all": "the whole population", "treated": "the treated", "control": "the untreated"}
_IF_TOO_MANY = "For a dose, use qk.dose_response. If the values number arms, keep some with arms=."


@dataclass(frozen=True)
class Qte(methods.TreatmentEffect):
    """With `pooled`, one outcome model serves both arms. With `log_odds`, it gets the propensity on that scale."""

    target: str
    adjust_for: str
    pooled: bool
    log_odds: bool
    arms: Arms
    observed: Observed
    rules_for_lost: tuple[str, ...]
    streaming_obstacles: Mapping[str, str]

    method_words = METHODS

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("target", self.target, _EFFECTS)
        check_choice("adjust_for", self.adjust_for, ("covariates", "propensity", "both"))
        if self.adjust_for != "covariates" and self.method not in ("dr", "regression", "tmle"):
            raise InputError(
                f"adjust_for sets what a model of the outcome's distribution is given, and the method {self.method!r} "
                "fits none. Remove adjust_for."
            )
        self.observed.check(self.method, self.adjust_for, self.covariates)

    @property
    def columns(self) -> dict[str, Column]:
        arms = Categorical(self.treatment, self.arms.control, self.arms.kept, True, self.treated_value, _IF_TOO_MANY)
        observed = self.observed.columns(self.outcome)
        covariates = Covariates(self.covariates, baseline=True)
        return {"outcome": observed["outcome"], "treatment": arms, "covariates": covariates, **observed}

    @property
    def effects(self) -> dict[str, Any]:
        return {_EFFECTS[self.target]: self.arms.contrasts() if self.arms.values else ("treated", "control")}

    @property
    def population(self) -> str:
        return self.target

    @property
    def debiased(self) -> bool:
        return self.method in ("dr", "tmle", "ldml")

    @property
    def has_own_thresholds(self) -> bool:
        return self.method in ("tmle", "ldml")

    @property
    def computes(self) -> bool:
        return isinstance(self.observed, Censored) and not self.debiased

    @property
    def reads_counts(self) -> bool:
        return self.observed.is_complete and self.method in ("naive", "ipw")

    @property
    def assigned_arms(self) -> dict[str, int] | None:
        return self.arms.codes if self.observed.is_complete and not self.has_own_thresholds else None

    def settled(self, sample: Sample) -> Qte:
        arms = self.arms.settled(sample.categories["treatment"], self.treatment, self.target)
        return replace(self, arms=arms, pooled=self.pooled and not arms.values)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        requests: dict[str, Nuisance] = {}
        if self.method not in ("naive", "regression") or self.adjust_for != "covariates":
            classes = sample.labels["treatment"] if self.arms.values else ()
            requests["propensity"] = Probability(
                sample["treatment"], ("covariates",), assignment=True, title=methods.PROPENSITY, classes=classes
            )
        arms = self.arms.rows(sample, self.target)
        return requests | self.observed.nuisances(sample, arms, self.method, partial(self._outcome_model, sample))

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment | Computed]:
        arms, found = self.arms.rows(sample, self.target), {}
        self.observed.report(arms, sample, fitted)
        for arm in arms:
            moment = self._moment(arm, sample, fitted)
            if isinstance(moment, Computed):
                moment = replace(moment, labels=arm.labels)
            else:
                moment.labels = dict(arm.labels)
            found[arm.name] = moment
        return found

    def describe(self, sample: Sample) -> Description:
        population = _POPULATIONS[self.target]
        names = sample.names
        has_many = bool(self.arms.values)
        if self.target == "control" and (has_many or self.arms.control is not None):
            population = f"those with {names.value(self.treatment, sample.labels['treatment'][0])}"
        if has_many:
            arms = self.arms.description(sample)
            effect = f"effects of {names.column(self.treatment)} ({arms}) on {names.column(self.outcome)}"
        else:
            effect = f"effect of {methods.comparison(sample, self.treatment, self.outcome)}"
        description = self.description(
            sample,
            f"Quantile {effect}, for {population}",
            assumptions=methods.ignorability(self.method, sample),
            citations=(CITATIONS["arms"], CITATIONS[self.method]) if has_many else (CITATIONS[self.method],),
            population=population,
            outcomes=dict(zip(self.arms.codes, methods.arms_of(sample), strict=True)) if has_many else {},
        )
        if self.pooled:
            description = replace(description, method=f"{description.method}, with one model of both arms")
        return self.observed.described(description, self.method, sample)

    def _outcome_model(self, sample: Sample, arm: ArmRows, among: Array) -> Nuisance:
        title = f"outcome model of {arm.title}"
        if self.method == "ldml":
            return Localized(sample["outcome"], ("covariates",), among, "propensity", arm.weight, title)
        roles = () if self.adjust_for == "propensity" else ("covariates",)
        scores = () if self.adjust_for == "covariates" else ("propensity",)
        pooled = self.pooled or (None if self.target == "all" and not self.arms.values else False)
        return Distribution(sample["outcome"], roles, among, (), scores, arm.code, self.log_odds, pooled, title)

    def _moment(self, arm: ArmRows, sample: Sample, fitted: Fitted) -> Moment | Computed:
        outcome = sample["outcome"]
        if arm.is_target and self.observed.is_complete:
            return Moment((arm.member, outcome))
        if self.method == "regression":
            basis = outcome[self.observed.seen(arm, sample) == 1]
            return Moment((arm.population, fitted[f"outcome_{arm.name}"]), basis=basis)
        chance_seen = self.observed.chance_seen(arm, sample, fitted)
        weights = self._weights(arm, chance_seen, sample, fitted)
        if not self.debiased:
            return self.observed.weighted(weights, sample, fitted)
        model, potential = fitted[f"outcome_{arm.name}"], arm.weight(fitted["propensity"], fitted.clip, chance_seen)
        if self.method == "tmle":
            moment = tmle.targeted(weights, outcome, arm.population, model, potential, fitted)
        elif self.method == "ldml":
            moment = ldml.localised(weights, outcome, arm.population, model, fitted)
        else:
            moment = self.observed.augmented(arm, weights, sample, fitted)
            if not arm.is_target:
                in_both = arm.member * arm.population
                for_others = 1 - in_both / np.where(weights > 0, weights * np.maximum(chance_seen, fitted.clip), np.inf)
                moment.confounded = [(in_both, for_others, model)]
        moment.potential_weights = potential
        return moment

    def _weights(self, arm: ArmRows, chance_seen: Array | float, sample: Sample, fitted: Fitted) -> Array:
        """The weights that make the rows of this arm that have an outcome stand for the population."""
        seen = self.observed.seen(arm, sample)
        propensity = sample.design.shares if self.method == "naive" else fitted["propensity"]
        if propensity is None:
            return seen
        wanted, of_arm = arm.chances(propensity)
        if self.method == "naive":
            return fitted.scale(seen * wanted / of_arm, arm.population)
        weights = fitted.divide(seen * wanted, of_arm * chance_seen)
        return fitted.scale(weights, arm.population)
