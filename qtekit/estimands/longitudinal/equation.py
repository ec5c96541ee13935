"""Quantiles under fixed regimes of a time-varying treatment (Cheng and Li, supplement section 5).

Let w₀ = 1, and let wₜ be 1 over the product of a row's propensities up to period t if it has followed the regime so
far, and else 0. Over K periods, the regime's quantile θ at the level τ solves

    Σ w_K · (1(Y ≤ θ) − τ) + Σₜ Σ (wₜ₋₁ − wₜ) · (Gₜ(θ) − τ) = 0

G_K models the outcome given the whole history. Each earlier Gₜ is the mean of the next, given the history up to t.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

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
    Nested,
    Nuisance,
    Numeric,
    Probability,
    Sample,
    methods,
)

CITATIONS = methods.CITATIONS | {
    "longitudinal": Citation(
        "The regimes were compared by period-wise estimating equations (Cheng and Li 2024).", (methods.CHENG_LI_2024,)
    )
}
ASSUMPTIONS = (
    "Given the covariates and treatments so far, each period's treatment is as good as random, and both regimes stay "
    "possible for every kind of row."
)


@dataclass(frozen=True)
class Longitudinal(methods.TreatmentEffect):
    """A regime is a text such as "101". Each model learns from the rows that have followed it so far."""

    treatment: tuple[Hashable, ...]  # one for each period
    covariates: tuple[Any, ...]
    regimes: tuple[str, ...]

    @property
    def columns(self) -> dict[str, Column]:
        columns: dict[str, Column] = {"outcome": Numeric(self.outcome)}
        for t, (treatment, covariates) in enumerate(zip(self.treatment, self.covariates, strict=True)):
            columns[f"treatments[{t}]"] = Binary(treatment, self.treated_value, assigned=t == 0, may_be_constant=t > 0)
            columns[f"covariates[{t}]"] = Covariates(covariates, baseline=t == 0)
        return columns

    @property
    def effects(self) -> dict[str, tuple[str, ...]]:
        return {"qte": tuple(f"regime_{regime}" for regime in self.regimes)}

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        requests: dict[str, Nuisance] = {}
        for t in range(len(self.treatment)):
            for past in (regime[:t] for regime in self.regimes):
                among, taken = _following(sample, past) if t else None, sample[f"treatments[{t}]"]
                title = f"{methods.PROPENSITY} of period {t + 1}" + (f" after {_written(past)}" if t > 0 else "")
                requests[_propensity(past)] = Probability(taken, self._history(t), among, t == 0, title=title)
        followed = np.any([_following(sample, regime) for regime in self.regimes], axis=0)
        outcome = np.where(followed, sample["outcome"], np.nan)
        for arm, regime in zip((1, 0), self.regimes, strict=True):
            _check_followed(sample, regime)
            last, of = len(regime) - 1, f"of the regime {_written(regime)}"
            among, title = _following(sample, regime), f"outcome model {of}"
            request = Distribution(outcome, self._history(last), among, arm=arm, pooled=None, title=title)
            requests[_model(regime, last)] = request
            for t in range(last - 1, -1, -1):
                among, title = _following(sample, regime[: t + 1]), f"earlier model {of} in period {t + 1}"
                requests[_model(regime, t)] = Nested(_model(regime, t + 1), self._history(t), among, title=title)
        return methods.needed(self.method, requests)

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        for regime in self.regimes:
            fitted.report(f"rows following {regime}", _following(sample, regime).sum())
        return {f"regime_{regime}": self._moment(regime, sample, fitted) for regime in self.regimes}

    def describe(self, sample: Sample) -> Description:
        first, second = map(_written, self.regimes)
        outcome = sample.names.column(self.outcome)
        treatments = ", ".join(map(sample.names.column, self.treatment))
        return self.description(
            sample,
            f"Quantile effect on {outcome} of setting {treatments} to {first} against {second}",
            assumptions=ASSUMPTIONS,
            citations=(CITATIONS["longitudinal"], CITATIONS[self.method]),
            population="the whole population",
            outcomes={f"regime_{regime}": f"Regime {_written(regime)}" for regime in self.regimes},
        )

    def _history(self, period: int) -> tuple[str, ...]:
        return methods.given(self.method, *(f"covariates[{t}]" for t in range(period + 1)))

    def _moment(self, regime: str, sample: Sample, fitted: Fitted) -> Moment:
        outcome = sample["outcome"]
        if self.method == "regression":
            return Moment((1.0, fitted[_model(regime, 0)]), basis=outcome[_following(sample, regime)])
        weights, product = [np.ones(len(sample))], np.ones(len(sample))
        for t, arm in enumerate(regime):
            propensity = fitted[_propensity(regime[:t])]
            # A row that has left the regime keeps its product, so that only rows at risk count as clipped.
            product = product * np.where(weights[-1] > 0, propensity if arm == "1" else 1 - propensity, 1)
            weights.append(fitted.scale(fitted.divide(1.0 * _following(sample, regime[: t + 1]), product)))
        periods = range(len(regime) if self.debiased else 0)
        models = [(weights[t] - weights[t + 1], fitted[_model(regime, t)]) for t in periods]
        return Moment((weights[-1], outcome), *models)


def _written(regime: str) -> str:
    return f"({', '.join(regime)})"


def _propensity(past: str) -> str:
    return f"propensity_{len(past) + 1}_{past}".rstrip("_")


def _model(regime: str, period: int) -> str:
    return f"outcome_{regime}" if period == len(regime) - 1 else f"nested_{period + 1}_{regime}"


def _following(sample: Sample, regime: str) -> Array:
    return np.all([sample[f"treatments[{t}]"] == int(arm) for t, arm in enumerate(regime)], axis=0)


def _check_followed(sample: Sample, regime: str) -> None:
    counts = [int(_following(sample, regime[: t + 1]).sum()) for t in range(len(regime))]
    if counts[-1] < 2:
        raise InputError(
            f"regimes: {_written(regime)} is followed by {'1 row' if counts[-1] else '0 rows'}, and needs two. "
            f"Period by period, the counts are {counts}. Choose another regime, or fewer periods."
        )
