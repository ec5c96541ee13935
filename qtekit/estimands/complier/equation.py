"""The quantile effect among compliers with a binary instrument Z (Frölich and Melly).

Let p = P(Z = 1 given X), a = Z / p and b = (1 − Z) / (1 − p). Among rows with Z = z, let r_z be the chance of taking
the treatment T, and G_z the outcome model of those who take it. The treated quantile θ at the level τ solves

    Σ T (a − b) · (1(Y ≤ θ) − τ) + Σ (1 − a) r₁ · (G₁(θ) − τ) − Σ (1 − b) r₀ · (G₀(θ) − τ) = 0

For the control quantile, put 1 − T and 1 − r in their places, and change the sign.
"""

from collections.abc import Hashable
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

FROLICH_MELLY_2013 = (
    "Frölich, M. and Melly, B. (2013). Unconditional quantile treatment effects under endogeneity. Journal of "
    "Business & Economic Statistics 31(3)."
)
CITATIONS = methods.CITATIONS | {
    "complier": Citation("The effect is that among compliers (Frölich and Melly 2013).", (FROLICH_MELLY_2013,))
}
LEAST_CELL = 20
ASSUMPTIONS = "It moves the outcome only through the treatment, and it keeps nobody from taking the treatment."
_OFFERS = ("without the offer", "with the offer")
_ARMS = {"treated": 1, "control": 0}


@dataclass(frozen=True)
class Complier(methods.TreatmentEffect):
    """A nuisance's name ends in the value of the instrument among the rows that it learns from."""

    instrument: Hashable
    instrument_value: Any

    effects: ClassVar = {"lqte": ("treated", "control")}

    @property
    def columns(self) -> dict[str, Column]:
        return {
            "outcome": Numeric(self.outcome),
            "treatment": Binary(self.treatment, self.treated_value),
            "instrument": Binary(self.instrument, self.instrument_value, assigned=True),
            "covariates": Covariates(self.covariates, baseline=True),
        }

    @property
    def reads_counts(self) -> bool:
        return self.debiased

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        taken = sample["treatment"]
        offered = sample["instrument"]
        roles = methods.given(self.method, "covariates")
        requests: dict[str, Nuisance] = {
            "propensity": Probability(offered, roles, assignment=True, title="instrument model")
        }
        if self.method == "ipw":
            return requests
        followed = np.where(taken == offered, sample["outcome"], np.nan)
        for arm, offer in (("treated", 1), ("control", 0), ("treated", 0), ("control", 1)):
            cell = (taken == _ARMS[arm]) & (offered == offer)
            if not cell.any():
                continue
            name, title = f"outcome_{arm}_{offer}", f"outcome model of {methods.ARMS[arm]} {_OFFERS[offer]}"
            if _ARMS[arm] == offer:
                requests[name] = Distribution(followed, roles, cell, arm=offer, pooled=None, title=title)
            else:  # a handful of rows that defy their offer can support no regression
                given = roles if sample.design.fewest_units(cell) >= LEAST_CELL else ()
                requests[name] = Distribution(sample["outcome"], given, cell, title=title)
        for offer in (1, 0):
            title = f"uptake model of those {_OFFERS[offer]}"
            requests[f"uptake_{offer}"] = Probability(taken, roles, offered == offer, shows_overlap=False, title=title)
        return methods.needed(self.method, requests)

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        taken, offered = sample["treatment"], sample["instrument"]
        if self.method == "regression":
            inverse = [fitted.scale(1 - offered), fitted.scale(offered)]
        else:
            shares = 1 - fitted["propensity"], fitted["propensity"]
            inverse = [fitted.scale(fitted.divide(1.0 * (offered == offer), shares[offer])) for offer in (0, 1)]
        uptake = [
            fitted.predictions.get(f"uptake_{offer}", np.average(taken, weights=inverse[offer] * fitted.weights))
            for offer in (0, 1)
        ]
        pseudo = [uptake[offer] + inverse[offer] * (taken - uptake[offer]) for offer in (0, 1)]
        self._first_stage(*sample.design.mean(pseudo[1] - pseudo[0]), sample, fitted)
        return {arm: self._moment(arm, inverse, sample, fitted) for arm in _ARMS}

    def describe(self, sample: Sample) -> Description:
        effect = methods.comparison(sample, self.treatment, self.outcome)
        population = f"those who comply with {sample.names.column(self.instrument)}"
        return self.description(
            sample,
            f"Quantile effect of {effect}, for {population}",
            assumptions=f"{methods.ignorability(self.method, sample, 'the instrument')} {ASSUMPTIONS}",
            citations=(CITATIONS["complier"], CITATIONS[self.method]),
            population=population,
        )

    def _moment(self, arm: str, inverse: list[Array], sample: Sample, fitted: Fitted) -> Moment:
        outcome = sample["outcome"]
        member = sample["treatment"] == _ARMS[arm]
        sign = 2 * _ARMS[arm] - 1
        terms = [] if self.method == "regression" else [(sign * member * (inverse[1] - inverse[0]), outcome)]
        for offer in (offer for offer in (0, 1) if f"outcome_{arm}_{offer}" in fitted.predictions):
            share = fitted[f"uptake_{offer}"] if arm == "treated" else 1 - fitted[f"uptake_{offer}"]
            left = 1 if self.method == "regression" else 1 - inverse[offer]
            terms.append((sign * (2 * offer - 1) * left * share, fitted[f"outcome_{arm}_{offer}"]))
        return Moment(*terms, basis=outcome[member])

    def _first_stage(self, share: float, error: float, sample: Sample, fitted: Fitted) -> None:
        if share <= 1e-9:
            raise InputError(
                f"instrument: {self.instrument!r} changes the share treated by {share:.3f} (standard error "
                f"{error:.3f}), so there are no compliers. If its other value is the offer, set instrument_value."
            )
        fitted.report("share of compliers", share)
        strength = (share / error) ** 2 if error > 1e-9 else np.inf
        fitted.report("first-stage F", strength)
        if strength >= methods.WEAK_INSTRUMENT:
            return
        found = f"raises the share treated by {share:.3f} (standard error {error:.3f}; F = {strength:.1f})"
        # A resample's F varies by chance, and only the sample's own decides.
        if self.method == "regression" and sample.design.originals is None:
            raise InputError(
                f"instrument: {self.instrument!r} {found}. With so weak an instrument, method='regression' is biased "
                "and has no valid interval. Use method='dr'."
            )
        fitted.warn(
            Notice(
                "weak_instrument",
                f"Weak first stage: the instrument {found}. Estimates may be biased and standard errors too small. "
                "Use the intervals, which allow for it and so are wide.",
            )
        )
