"""Natural direct and indirect quantile effects (Cheng and Li, section 4).

Y(1) and Y(0) are as in `qk.qte`. The third potential outcome is Y(1, M(0)): treated, with the mediators of a control.
With π = P(T = 1 given X) and ρ = P(T = 1 given M, X), its quantile θ at the level τ solves

    Σ w · (1(Y ≤ θ) − τ) + Σ (u − w) · (G(θ) − τ) + Σ (1 − u) · (H(θ) − τ) = 0

    w = T (1 − ρ) / (ρ (1 − π))        u = (1 − T) / (1 − π)

G models the treated outcome given M and X, and H is the mean of G over the mediators of controls with the same X.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from qtekit.extend import (
    Array,
    Binary,
    CdfGrid,
    Citation,
    Column,
    Covariates,
    Description,
    Distribution,
    Fitted,
    InputError,
    Moment,
    Nested,
    Nuisance,
    Numeric,
    Probability,
    Sample,
    check_choice,
    check_integer,
    methods,
    threshold_grid,
)

CITATIONS = methods.CITATIONS | {
    "mediation": Citation(
        "The effect was split into a natural direct and a natural indirect part (Cheng and Li 2024).",
        (methods.CHENG_LI_2024,),
    ),
    "inverse_cdf": Citation(
        "Each debiased CDF was estimated on a grid, interpolated and inverted (Cheng and Li 2024).",
        (methods.CHENG_LI_2024,),
    ),
}
GRID_POINTS = 50


@dataclass(frozen=True)
class Mediation(methods.TreatmentEffect):
    """The potential outcome "mediated" is Y(1, M(0))."""

    mediators: Any
    nested: str
    grid: int

    method_words: ClassVar = {**methods.METHODS, "inverse_cdf": "the debiased CDF on a grid, inverted"}
    needs_every_confounder = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("nested", self.nested, ("regression", "integration"))
        check_integer("grid", self.grid, 2, 1000)
        if self.method == "ipw" and (self.nested, self.grid) != ("regression", GRID_POINTS):
            raise InputError("nested and grid have no effect with method='ipw', which fits no outcome model.")

    @property
    def columns(self) -> dict[str, Column]:
        return {
            "outcome": Numeric(self.outcome),
            "treatment": Binary(self.treatment, self.treated_value, assigned=True),
            "covariates": Covariates(self.covariates, baseline=True),
            "mediators": Covariates(self.mediators, exclusive=True, baseline=False),
        }

    @property
    def effects(self) -> dict[str, tuple[str, str]]:
        return {"total": ("treated", "control"), "direct": ("mediated", "control"), "indirect": ("treated", "mediated")}

    @property
    def has_own_thresholds(self) -> bool:
        return self.method == "inverse_cdf"

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        if not sample.features["mediators"].names:
            raise InputError(f"mediators must name at least one column that varies; got {self.mediators!r}.")
        outcome, treated = sample["outcome"], sample["treatment"]
        roles, kept = methods.given(self.method, "covariates"), ("mediators",)
        over = "mediators" if self.nested == "integration" else None
        titles = {arm: f"outcome model of {who}" for arm, who in methods.ARMS.items()}
        given, both = " given the mediators", roles + kept
        requests: dict[str, Nuisance] = {
            "propensity": Probability(treated, roles, assignment=True, title=methods.PROPENSITY),
            "outcome_treated": Distribution(outcome, roles, treated == 1, arm=1, pooled=None, title=titles["treated"]),
            "outcome_control": Distribution(outcome, roles, treated == 0, arm=0, pooled=None, title=titles["control"]),
            "mediator_propensity": Probability(treated, both, kept=kept, title=methods.PROPENSITY + given),
            "outcome_mediated": Distribution(
                outcome, both, treated == 1, kept=kept, title="outcome model" + given, blind=True
            ),
            "nested": Nested("outcome_mediated", roles, treated == 0, self.grid, over, "average over the mediators"),
        }
        return methods.needed(self.method, requests)

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        taken, moments = sample["treatment"], {}
        for arm, member in (("treated", taken), ("control", 1 - taken)):
            moments[arm] = self._of_arm(arm, member, sample["outcome"], fitted)
        moments["mediated"] = self._mediated(sample, fitted)
        if self.method == "inverse_cdf":
            return {name: self._on_grid(moment, sample) for name, moment in moments.items()}
        return moments

    def describe(self, sample: Sample) -> Description:
        effect = methods.comparison(sample, self.treatment, self.outcome)
        mediators = ", ".join(map(sample.names.term, sample.features["mediators"].names))
        control, treated = methods.arms_of(sample)
        return self.description(
            sample,
            f"Quantile effects of {effect}, direct and through {mediators}",
            assumptions=f"{methods.ignorability(self.method, sample)} Given treatment and the covariates, the "
            "mediators are as good as random too, and treatment moves nothing else that confounds them with the "
            "outcome.",
            citations=(CITATIONS["mediation"], CITATIONS[self.method]),
            population="the whole population",
            outcomes={"mediated": f"{treated}, with the mediators of {control}"},
        )

    def _of_arm(self, arm: str, member: Array, outcome: Array, fitted: Fitted) -> Moment:
        if self.method == "regression":
            return Moment((1.0, fitted[f"outcome_{arm}"]), basis=outcome[member == 1])
        chance = fitted["propensity"] if arm == "treated" else 1 - fitted["propensity"]
        weights = fitted.scale(fitted.divide(member, chance))
        if self.method == "ipw":
            return Moment((weights, outcome))
        potential = 1 / np.maximum(chance, max(fitted.clip, 1e-12))
        return Moment((weights, outcome), (1 - weights, fitted[f"outcome_{arm}"]), potential_weights=potential)

    def _mediated(self, sample: Sample, fitted: Fitted) -> Moment:
        outcome, treated = sample["outcome"], sample["treatment"]
        if self.method == "regression":
            return Moment((1.0, fitted["nested"]), basis=outcome[treated == 1])
        propensity, given_mediators = fitted["propensity"], fitted["mediator_propensity"]
        odds = fitted.divide(treated * (1 - given_mediators), given_mediators)
        weights = fitted.scale(fitted.divide(odds, 1 - propensity))
        if self.method == "ipw":
            return Moment((weights, outcome))
        controls = fitted.scale(fitted.divide(1 - treated, 1 - propensity))
        return Moment(
            (weights, outcome), (controls - weights, fitted["outcome_mediated"]), (1 - controls, fitted["nested"])
        )

    def _on_grid(self, moment: Moment, sample: Sample) -> Moment:
        seen = sample["outcome"][moment.observed_weights != 0]
        thresholds = threshold_grid(seen, self.grid)
        tables = [(weights, part.cdf(thresholds) * (np.arange(len(thresholds)) > 0)) for weights, part in moment.terms]
        return Moment(*((weights, CdfGrid(thresholds, table)) for weights, table in tables), basis=seen)
