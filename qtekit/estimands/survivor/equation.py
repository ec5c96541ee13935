"""The quantile effect among those who would survive under either arm (Cheng and Li, supplement section 4).

S marks the survivors, and s₁ and s₀ are the chances of surviving in each arm. With the propensity π and an arm's
outcome model G, that arm's quantile θ at the level τ solves

    Σ w · (1(Y ≤ θ) − τ) + Σ (d − w) · (G(θ) − τ) = 0

    treated w = s₀ T S / (s₁ π)        control w = (1 − T) S / (1 − π)        d = s₀ + (1 − T) (S − s₀) / (1 − π)
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from qtekit.extend import (
    Array,
    Binary,
    Citation,
    Column,
    Covariates,
    Description,
    Distribution,
    Fitted,
    InputError,
    Moment,
    Notice,
    Nuisance,
    Numeric,
    Probability,
    Sample,
    methods,
)

CITATIONS = methods.CITATIONS | {
    "survivor": Citation(
        "The effect is that in the stratum of those who survive under either arm (Cheng and Li 2024).",
        (methods.CHENG_LI_2024,),
    )
}
ASSUMPTIONS = (
    "Treatment never prevents survival. Among treated survivors with the same covariates, the outcome does not depend "
    "on whether they would have survived untreated."
)
# In standard errors. The tests of harm overall and in two parts of the rows warn by chance in at most 2% + 2 × 0.5%.
_OVERALL = 2.05
_IN_PART = 2.58
_RIDGE = 10.0


@dataclass(frozen=True)
class Survivor(methods.TreatmentEffect):
    survived: Hashable
    survived_value: Any

    effects: ClassVar = {"sqce": ("treated", "control")}
    needs_every_confounder = True

    @property
    def columns(self) -> dict[str, Column]:
        return {
            "outcome": Numeric(self.outcome, where="survived"),
            "treatment": Binary(self.treatment, self.treated_value, assigned=True),
            "survived": Binary(self.survived, self.survived_value, may_be_constant=True),
            "covariates": Covariates(self.covariates, baseline=True),
        }

    @property
    def reads_counts(self) -> bool:
        return self.debiased

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        treated = sample["treatment"]
        alive = sample["survived"]
        roles = methods.given(self.method, "covariates")
        arms = {"treated": treated == 1, "control": treated == 0}
        requests: dict[str, Nuisance] = {
            "propensity": Probability(treated, roles, assignment=True, title=methods.PROPENSITY)
        }
        for arm, member in arms.items():
            seen, code = member & (alive == 1), int(arm == "treated")
            if (count := sample.design.row_count(seen)) < 2:
                raise InputError(f"survived: the {arm} arm has {count} survivors. Each needs two.")
            title = f"outcome model of {methods.ARMS[arm]}"
            request = Distribution(sample["outcome"], roles, seen, arm=code, pooled=None, title=title)
            requests[f"outcome_{arm}"] = request
        for arm, member in arms.items():
            title = f"survival model of {methods.ARMS[arm]}"
            requests[f"survival_{arm}"] = Probability(alive, roles, member, shows_overlap=False, title=title)
        return methods.needed(self.method, requests)

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        outcome, treated, alive = sample["outcome"], sample["treatment"], sample["survived"]
        always, survival = fitted["survival_control"], fitted["survival_treated"]
        if self.method == "regression":
            _report(sample, fitted, always, _pseudo(alive, treated, survival) - _pseudo(alive, 1 - treated, always))
            seen = {"treated": outcome[treated * alive == 1], "control": outcome[(1 - treated) * alive == 1]}
            return {arm: Moment((always, fitted[f"outcome_{arm}"]), basis=seen[arm]) for arm in seen}
        inverse = fitted.divide(treated, fitted["propensity"]), fitted.divide(1 - treated, 1 - fitted["propensity"])
        stratum = _pseudo(alive, inverse[1], always, fitted.weights)
        _report(sample, fitted, stratum, _pseudo(alive, inverse[0], survival, fitted.weights) - stratum)
        weights = {"treated": fitted.divide(always * alive * inverse[0], survival), "control": alive * inverse[1]}
        if self.method == "ipw":
            return {arm: Moment((fitted.scale(w), outcome)) for arm, w in weights.items()}
        weights = {arm: fitted.scale(w, stratum) for arm, w in weights.items()}
        return {arm: Moment((w, outcome), (stratum - w, fitted[f"outcome_{arm}"])) for arm, w in weights.items()}

    def describe(self, sample: Sample) -> Description:
        effect, alive = methods.comparison(sample, self.treatment, self.outcome), sample.labels["survived"][1]
        population = f"those with {sample.names.value(self.survived, alive)} under either arm"
        return self.description(
            sample,
            f"Quantile effect of {effect}, for {population}",
            assumptions=f"{methods.ignorability(self.method, sample)} {ASSUMPTIONS}",
            citations=(CITATIONS["survivor"], CITATIONS[self.method]),
            population=population,
        )


def _pseudo(alive: Array, inverse: Array, predicted: Array, weights: Array | None = None) -> Array:
    """Values whose mean is the debiased probability of survival in the arm that `inverse` weights."""
    return predicted + inverse / np.average(inverse, weights=weights) * (alive - predicted)


def _report(sample: Sample, fitted: Fitted, stratum: Array, gain: Array) -> None:
    fitted.report("share of always-survivors", sample.design.mean(stratum)[0])
    fitted.report("effect on survival", sample.design.mean(gain)[0])
    for rows, limit in ((np.ones(len(sample), bool), _OVERALL), *((part, _IN_PART) for part in _harmed(sample, gain))):
        estimate, error = sample.design.mean(gain * rows)
        if estimate < -limit * error - 1e-12:
            share = np.average(rows, weights=fitted.weights)
            where = "overall" if rows.all() else f"in {share:.0%} of the rows, where other rows lead one to expect harm"
            fitted.warn(
                Notice(
                    "monotonicity",
                    f"The data speak against monotonicity: treatment lowers survival by {-estimate / share:.3f} "
                    f"(standard error {error / share:.3f}) {where}. If it never raises survival, swap the arms with "
                    "treated_value.",
                )
            )
            return


def _harmed(sample: Sample, gain: Array) -> Iterator[Array]:
    """For each half of the units, its rows whose survival falls, by a ridge regression on the other half.

    The survival models cannot choose these rows: they have seen them, and would find harm in their noise. Under two-way
    clusters, the halves share no cluster of either way.
    """
    x, rng = sample.features["covariates"].values, np.random.default_rng(0)
    if not x.shape[1]:
        return
    x = np.clip((x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300), -3, 3)
    x = np.column_stack([np.ones(len(x)), x, x**2 - 1])
    is_even = np.array([(rng.permutation(way.unit_count) % 2 == 0)[way.units] for way in sample.design.ways])
    first, second = is_even.all(axis=0), ~is_even.any(axis=0)
    for half, other in ((first, second), (second, first)):
        slopes = np.linalg.solve(x[other].T @ x[other] + _RIDGE * np.eye(x.shape[1]), gain[other] @ x[other])
        yield half & (x @ slopes < 0)
