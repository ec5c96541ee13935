"""The gap between the quantiles of two groups, split into composition and structure.

Let Q_c be the quantile of the reference group 0 if it had the covariates of the group 1. With the chance π of being in
the group 1, w = (1 − T) π / (1 − π), and the outcome model G of the group 0, it solves

    Σ w · (1(Y ≤ θ) − τ) + Σ (T − w) · (G(θ) − τ) = 0

"ipw" keeps the first sum (DiNardo, Fortin and Lemieux), and "regression" sets w = 0 (Chernozhukov, Fernández-Val and
Melly). Composition is Q_c − Q₀, and structure Q₁ − Q_c.

The detail (Firpo, Fortin and Lemieux) regresses the RIF on the covariates in the group 0, in the group 1, and in the
group 0 under w. With their coefficients β and means m, composition is (m_c − m₀) β₀ and structure m₁ (β₁ − β_c), term
by term. The specification error m_c (β_c − β₀) and the reweighting error (m₁ − m_c) β_c are the rest.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from qtekit.extend import (
    Array,
    Categorical,
    Citation,
    Column,
    Covariates,
    Description,
    Design,
    Distribution,
    Fitted,
    InputError,
    Moment,
    Notice,
    Nuisance,
    Numeric,
    Probability,
    Sample,
    Statistic,
    check_between,
    check_choice,
    check_flag,
    methods,
    recentred,
)

DINARDO_1996 = (
    "DiNardo, J., Fortin, N. M. and Lemieux, T. (1996). Labor market institutions and the distribution of wages, "
    "1973-1992: a semiparametric approach. Econometrica 64(5)."
)
FIRPO_2018 = (
    "Firpo, S. P., Fortin, N. M. and Lemieux, T. (2018). Decomposing wage distributions using recentered influence "
    "function regressions. Econometrics 6(2)."
)
CITATIONS = methods.CITATIONS | {
    "decomposition": Citation(
        "The gap was split at a counterfactual distribution (DiNardo et al. 1996; Chernozhukov et al. 2013).",
        (DINARDO_1996, methods.CHERNOZHUKOV_2013),
    ),
    "detail": Citation("The terms come from reweighted RIF regressions (Firpo et al. 2018).", (FIRPO_2018,)),
}
PANELS = {"term": "The total, and the errors"}
_ERRORS = ("specification_error", "reweighting_error")
_DETAIL = (
    " The detail takes each quantile's response to be linear; the two errors show how far that and the weighting "
    "fall short. A term's structure depends on where its zero or its first category lies."
)


@dataclass(frozen=True)
class Decomposition:
    """`terms` has the columns of the regression that belong to each term. The intercept is the column 0."""

    outcome: Hashable
    group: Hashable
    covariates: Any
    reference: Any
    method: str
    detail: bool
    bandwidth: float | None
    terms: Mapping[str, list[int]] = field(default_factory=dict)

    population = "treated"
    compares_same_units = False
    takes_several_outcomes = True

    def __post_init__(self) -> None:
        check_flag("detail", self.detail)
        if self.detail:
            check_choice("method with detail", self.method, ("dr", "ipw"))
        check_choice("method", self.method, ("dr", "ipw", "regression"))
        if self.bandwidth is not None:
            check_between("bandwidth", self.bandwidth, 0)
            if not self.detail:
                raise InputError("bandwidth has no effect without detail=True. Remove it.")

    @property
    def columns(self) -> dict[str, Column]:
        return {
            "outcome": Numeric(self.outcome),
            "group": Categorical(self.group, self.reference, assigned=True),
            "covariates": Covariates(self.covariates, baseline=True),
        }

    @property
    def effects(self) -> dict[str, Any]:
        total = {"total": ("other", "reference")}
        if not self.detail:
            return {**total, "composition": ("counterfactual", "reference"), "structure": ("other", "counterfactual")}
        composition = [(f"composition of {term}",) for term in self.terms if term != recentred.INTERCEPT]
        structure = [(f"structure of {term}",) for term in self.terms]
        return {**total, "composition": composition, "structure": structure, **{name: (name,) for name in _ERRORS}}

    @property
    def debiased(self) -> bool:
        return self.method == "dr"

    @property
    def must_refit(self) -> bool:
        return self.detail

    def settled(self, sample: Sample) -> Decomposition:
        if len(values := sample.labels["group"]) != 2:
            raise InputError(f"group: {self.group!r} has {len(values)} values. Keep the rows of two.")
        if not (features := sample.features["covariates"]).names:
            raise InputError(f"covariates must name at least one column that varies; got {self.covariates!r}.")
        terms: dict[str, list[int]] = {}
        for column, (name, term) in enumerate(zip(features.names, features.terms, strict=True), 1):
            terms.setdefault(name if name in sample.names.covariates else term, []).append(column)
        return replace(self, terms={**terms, recentred.INTERCEPT: [0]})

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        group = sample["group"]
        roles = ("covariates",)
        title = "outcome model of the reference group"
        requests: dict[str, Nuisance] = {
            "propensity": Probability(group, roles, assignment=True, title="membership model"),
            "outcome_reference": Distribution(
                sample["outcome"], roles, group == 0, arm=0, pooled=False, title=title, blind=True
            ),
        }
        return methods.needed(self.method, requests)

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment | Statistic]:
        outcome, other = sample["outcome"], sample["group"]
        found: dict[str, Moment | Statistic] = {
            "other": Moment((other, outcome)),
            "reference": Moment((1 - other, outcome)),
        }
        if self.method == "regression":
            return {**found, "counterfactual": Moment((other, fitted["outcome_reference"]), basis=outcome[other == 0])}
        odds = fitted.scale(fitted.divide((1 - other) * fitted["propensity"], 1 - fitted["propensity"]), other)
        model = [(other - odds, fitted["outcome_reference"])] if self.debiased else []
        potential = fitted["propensity"] / np.maximum(1 - fitted["propensity"], max(fitted.clip, 1e-12))
        counterfactual = Moment((odds, outcome), *model, potential_weights=potential)
        if not self.detail:
            return {**found, "counterfactual": counterfactual}
        quantiles = fitted.solve(counterfactual).quantiles(fitted.levels)
        return {**found, "reweighted": Moment((odds, outcome)), **self._detail(sample, fitted, odds, quantiles)}

    def describe(self, sample: Sample) -> Description:
        outcome, (reference, other) = sample.names.column(self.outcome), methods.arms_of(sample, "group")
        detail = [CITATIONS["detail"]] if self.detail else []
        return Description(
            f"Gap in the quantiles of {outcome}, {other} minus {reference}, split into composition and structure",
            methods.METHODS[self.method] + (", with RIF regressions for the detail" if self.detail else ""),
            outcome,
            f"Composition is what the covariates of {other} would change in {reference}, and structure is the rest. "
            f"Every kind of row in {other} occurs in {reference} too. The split depends on the reference, and "
            "structure holds whatever the covariates leave out." + (_DETAIL if self.detail else ""),
            citations=(CITATIONS["decomposition"], CITATIONS[self.method], *detail),
            outcomes={
                "other": other,
                "reference": reference,
                **dict.fromkeys(("counterfactual", "reweighted"), f"{reference}, with the covariates of {other}"),
            },
            measure="Gap in",
            panels=PANELS,
        )

    def _detail(self, sample: Sample, fitted: Fitted, odds: Array, quantiles: Array) -> dict[str, Statistic]:
        other, groups = sample["group"], methods.arms_of(sample, "group")
        first, second, mixed = (self._regression(sample, fitted, each) for each in (1 - other, other, odds))
        mixed.slopes[0] += quantiles - mixed.parts.quantiles  # so that the parts add up to the method's own split
        for group, fit in zip(groups, (first, second), strict=True):
            for warning in fit.parts.warnings(f" of {group}"):
                fitted.warn(warning)
            if fit.rank < len(fit.means):
                fitted.warn(
                    Notice(
                        "collinear_terms",
                        f"Terms that cannot be told apart: in {group}, a covariate is constant or follows from "
                        "others, as when a category has no rows there. Their shares of the detail are arbitrary. "
                        "Merge categories.",
                    )
                )
        composition = (mixed.means - first.means)[:, None] * first.slopes
        structure = second.means[:, None] * (second.slopes - mixed.slopes)
        errors = mixed.means @ (mixed.slopes - first.slopes), (second.means - mixed.means) @ mixed.slopes
        has_value = first.parts.has_value & second.parts.has_value & mixed.parts.has_value
        x = sample.features["covariates"].values
        deciding = partial(deciding_weights, groups=(odds, other), design=sample.design)
        # The errors and the intercept rest on the direction in which the groups differ, which is that of the odds.
        overall = deciding(logit(np.clip(fitted["propensity"], 1e-9, 1 - 1e-9))[:, None])
        found = {name: Statistic(row, overall, has_value=has_value) for name, row in zip(_ERRORS, errors, strict=True)}
        for term, columns in self.terms.items():
            is_intercept = term == recentred.INTERCEPT
            weights = overall if is_intercept else deciding(x[:, np.subtract(columns, 1)])
            tables = {"structure": structure} if is_intercept else {"composition": composition, "structure": structure}
            for name, table in tables.items():
                values = table[columns].sum(axis=0)
                found[f"{name} of {term}"] = Statistic(values, weights, labels={"term": term}, has_value=has_value)
        return found

    def _regression(self, sample: Sample, fitted: Fitted, factors: Array) -> _Fit:
        """The RIF is centred by the share at or below Q and not by τ, so that its mean is Q exactly."""
        parts = recentred.Recentred.of(sample["outcome"], factors, fitted, self.bandwidth)
        x = sample.features["covariates"].values
        weights, below = parts.weights, parts.below()
        means = weights @ x
        sizes = np.sqrt(weights @ (x - means) ** 2)
        sizes = np.where(sizes > 1e-12 * np.abs(means), sizes, np.inf)
        unit = (x - means) / sizes
        gamma, _, rank, _ = np.linalg.lstsq(unit.T * weights @ unit, unit.T * weights @ below, rcond=1e-10)
        slopes = -gamma / sizes[:, None] * parts.sparsity().values
        return _Fit(parts, np.r_[1, means], np.vstack([parts.quantiles - means @ slopes, slopes]), int(rank) + 1)


class _Fit(NamedTuple):
    """One RIF regression. `means` and `slopes` have the intercept first."""

    parts: recentred.Recentred
    means: Array
    slopes: Array
    rank: int


def deciding_weights(x: Array, groups: Sequence[Array], design: Design) -> Array:
    """The `weights` of a `Statistic` that compares slopes on the columns `x` between groups, each given by its weights.

    A row's part in the variance of a slope is (weight × distance from the mean)². Reweighting puts the heaviest rows at
    the far end of a covariate, so a handful may hold most of it, and the standard error is then as noisy as that of a
    handful. The effective number of these parts is Satterthwaite's degrees of freedom. The parts returned are those of
    the group whose variance rests on the fewest units.
    """
    found = [_parts(x, group, design) for group in groups]
    return max(found, key=lambda parts: design.standard_error(parts * design.weights) / float(parts @ design.weights))


def _parts(x: Array, group: Array, design: Design) -> Array:
    """Each row's part in the variance, per unit of its sampling weight. If no column varies, that of a mean."""
    weights = group * design.weights
    means = np.average(x, axis=0, weights=weights)
    squares = (x - means) ** 2
    variances = np.average(squares, axis=0, weights=weights)
    varies = variances > 1e-24 * means**2
    distances = squares[:, varies] @ (1 / variances[varies]) if varies.any() else 1
    parts = group * weights / design.counts * distances
    # Where one row holds most of the variance, it has made the standard error large already.
    others = parts @ design.weights / (design.weights / design.counts) - parts
    return np.asarray(np.minimum(parts, others / 2) if design.row_count(parts > 0) > 1 else parts)
