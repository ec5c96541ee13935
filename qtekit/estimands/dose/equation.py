"""The quantiles of the outcome if everyone took the dose d (Su, Ura and Zhang; Colangelo and Lee).

With a kernel K, and one model G of the outcome given the dose D and covariates X, the quantile θ at the level τ solves

    Σ w · (1(Y ≤ θ) − τ) + Σ (1 − w) · (G(θ given d, X) − τ) = 0        w = K(D − d) / E[K(D − d) given X]

The mean of the kernel comes from a model of the dose's CDF, so no density is estimated. Each Y is first moved from its
own dose to d, as `moving` explains, and where the response bends, `bends` narrows the kernel. A heap at 0 is
an arm of its own, with the equation of `qk.qte`.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qtekit.estimands.dose.bends import narrowed
from qtekit.estimands.dose.moving import moved
from qtekit.estimands.dose.plots import PLOTS
from qtekit.estimands.dose.windows import Window, Windows, choose_windows
from qtekit.extend import (
    Array,
    Citation,
    Column,
    Covariates,
    Description,
    Distribution,
    Distributions,
    Effect,
    Fitted,
    InputError,
    Moment,
    Notice,
    Nuisance,
    Numeric,
    Probability,
    Sample,
)

COLANGELO_LEE_2020 = (
    "Colangelo, K. and Lee, Y.-Y. (2020). Double debiased machine learning nonparametric inference with continuous "
    "treatments. arXiv:2004.03036."
)
SU_2019 = (
    "Su, L., Ura, T. and Zhang, Y. (2019). Non-separable models with high-dimensional data. Journal of "
    "Econometrics 212(2)."
)
CITATION = Citation(
    "The quantiles at each dose solve a doubly robust equation with kernel weights (Su et al. 2019; Colangelo "
    "and Lee 2020), after the outcomes near that dose were moved to it along the outcome model's slope.",
    (SU_2019, COLANGELO_LEE_2020),
)
RARE = 0.05  # of the usual chance of a dose
MOST_RARE = 0.05  # the share of rows for which a dose may be that rare
LEAST_EFFECTIVE = 0.2  # of the effective rows that the kernel alone would leave
HEAP = "share with the dose 0"
ASSUMPTIONS = (
    "Given the covariates, the dose is as good as random, and each dose shown is possible for every kind of row. "
    "The outcome's distribution changes smoothly with the dose"
)


@dataclass(frozen=True)
class DoseResponse:
    outcome: Hashable
    dose: Hashable
    covariates: Any
    at: Sequence[float] | float | None = None
    bandwidth: float | None = None
    windows: Windows = field(default_factory=Windows)

    must_refit = False
    debiased = True
    assumes_no_confounding = True
    takes_several_outcomes = True
    plots = PLOTS

    @property
    def columns(self) -> dict[str, Column]:
        covariates = Covariates(self.covariates, baseline=True)
        return {"outcome": Numeric(self.outcome), "dose": Numeric(self.dose), "covariates": covariates}

    @property
    def effects(self) -> dict[str, list[Effect]]:
        return {"quantile": [Effect((_name(dose),), role="level", band_over="dose") for dose in self.windows.doses]}

    def settled(self, sample: Sample) -> DoseResponse:
        return replace(self, windows=choose_windows(sample, self.dose, self.at, self.bandwidth))

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        outcome = sample["outcome"]
        dose = sample["dose"]
        roles = ("covariates",)
        windows = self.windows
        windows.check(sample)
        dosed, requests = dose != 0 if windows.has_heap else None, dict[str, Nuisance]()
        if windows.has_heap:
            requests["propensity"] = Probability(1.0 * (dose != 0), roles, title="propensity model for any dose")
        if windows.shows_heap:
            requests["outcome_none"] = Distribution(outcome, roles, dose == 0, title="outcome model at the dose 0")
        if windows.each:
            requests["dose"] = Distribution(windows.scale.scores(dose), roles, dosed, title="dose model")
            for name, value in {"outcome": None, **{f"outcome_{_name(w.dose)}": w.dose for w in windows.each}}.items():
                requests[name] = Distribution(outcome, roles, dosed, title="outcome model", at={"dose": value})
        return requests

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        outcome = sample["outcome"]
        moments = dict[float, Moment]()
        weak = list[float]()
        if self.windows.has_heap:
            fitted.report(HEAP, np.average(sample["dose"] == 0, weights=fitted.weights))
        if self.windows.shows_heap:
            weights = _weights(0, 1.0 * (sample["dose"] == 0), 1 - fitted["propensity"], fitted, weak)
            moments[0] = Moment((weights, outcome), (1 - weights, fitted["outcome_none"]), labels={"dose": 0.0})
        for usual in self.windows.each:
            model = fitted[f"outcome_{_name(usual.dose)}"]
            window = self._window(usual, sample, model, fitted)
            weights = _weights(window.dose, *self._kernel(window, sample, fitted), fitted, weak)
            near = moved(outcome, window.dose - sample["dose"], weights, fitted["outcome"], model, fitted)
            moments[window.dose] = Moment((weights, near), (1 - weights, model), labels={"dose": window.dose})
        if weak:
            doses = ", ".join(map(_text, sorted(weak)))
            fitted.warn(
                Notice(
                    "weak_positivity",
                    f"Weak positivity: some kinds of rows almost never take a dose near {doses}. There the estimate "
                    "rests on the outcome model's extrapolation, and may be biased. Choose doses nearer the middle "
                    "with at=; fit.diagnostics().positivity shows more.",
                )
            )
        return {_name(dose): moments[dose] for dose in self.windows.doses}

    def describe(self, sample: Sample) -> Description:
        outcome, dose = sample.names.column(self.outcome), sample.names.column(self.dose)
        return Description(
            f"Quantiles of {outcome} at each dose of {dose}, for the whole population",
            f"doubly robust, {self.windows.description}",
            outcome,
            ASSUMPTIONS + (", except at 0." if self.windows.has_heap else "."),
            self.windows.warnings,
            (CITATION,),
            "the whole population",
            {_name(each): f"{dose} = {_text(each)}" for each in self.windows.doses},
            arms=("No dose", "Any dose"),
            table_rows={"Arms": f"Doses of {dose}"},
            settings={"at": [float(each) for each in self.windows.doses], "has_heap": bool(self.windows.has_heap)},
        )

    def _window(self, usual: Window, sample: Sample, model: Distributions, fitted: Fitted) -> Window:
        """A bandwidth that the user gave stays as it is."""
        if self.bandwidth is not None:
            return usual
        window = narrowed(usual, sample, (sample["dose"] != 0) | (not self.windows.has_heap), model, fitted)
        if window != usual:
            fitted.report(f"narrower bandwidth for a bend at the dose {_text(window.dose)}", window.bandwidth)
        return window

    def _kernel(self, window: Window, sample: Sample, fitted: Fitted) -> tuple[Array, Array]:
        """Each row's kernel weight, and its mean given the covariates."""
        kernel, mean = window.weights(sample["dose"]), window.mean_weights(fitted["dose"], self.windows.scale)
        if self.windows.has_heap:
            return kernel * (sample["dose"] != 0), mean * fitted["propensity"]
        return kernel, mean


def _weights(dose: float, kernel: Array, mean: Array, fitted: Fitted, weak: list[float]) -> Array:
    """The chance that is clipped is relative to its mean, so that it does not shrink with the bandwidth."""
    usual = np.average(mean, weights=fitted.weights)
    if not usual > 0:
        raise InputError(f"The dose model gives no row a chance of a dose near {_text(dose)}. Raise bandwidth.")
    weights = fitted.scale(fitted.divide(kernel, mean / usual, labels={"dose": float(dose)}))
    is_rare = np.average(mean < RARE * usual, weights=fitted.weights) > MOST_RARE
    if is_rare or _effective(weights * fitted.weights) < LEAST_EFFECTIVE * _effective(kernel * fitted.weights):
        weak.append(dose)
    return weights


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _name(dose: float) -> str:
    return f"dose_{_text(dose)}"


def _text(dose: float) -> str:
    return f"{dose:z.10g}"
