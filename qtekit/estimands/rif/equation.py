"""Unconditional quantile regression (Firpo, Fortin and Lemieux): least squares of the RIF on the covariates.

With γ the slopes of 1(Y ≤ Q) on the covariates, the RIF's slopes are β = −γ / f(Q). So a row's influence has three
sources: its residual, its pull on Q, which moves γ, and its part in the estimate of 1 / f(Q).
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from qtekit.extend import (
    Array,
    Citation,
    Column,
    Covariates,
    Description,
    Design,
    Effect,
    Fitted,
    Ids,
    InputError,
    Nuisance,
    Numeric,
    Sample,
    Statistic,
    check_between,
    recentred,
)

FIRPO_2009 = "Firpo, S., Fortin, N. M. and Lemieux, T. (2009). Unconditional quantile regressions. Econometrica 77(3)."
CITATION = Citation(
    "Slopes come from regressions of the recentred influence function (Firpo et al. 2009). Their errors allow for "
    "the estimated quantile and density.",
    (FIRPO_2009,),
)
MOST_SLOPES = 4000  # terms times levels; their covariance is one matrix
MANY_EFFECTS = 30
PANELS = {"term": ""}
FEW_TAIL_ROWS = 20
_LEFT_OVER = 1e-9
_ASSUMPTIONS = (
    "A slope is what a small shift of everyone's covariate does to the quantile, if the outcome given the covariates "
    "stays as it is. For a dummy, that is a small rise in its share. It is causal only if nothing that was left out "
    "drives both."
)
MOST_STEPS = 10_000
_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Rif:
    outcome: Hashable
    covariates: Any
    absorb: Sequence[Hashable]
    bandwidth: float | None
    terms: tuple[str, ...] = ()
    unit: Hashable = None

    must_refit = False
    debiased = True
    takes_several_outcomes = True

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            check_between("bandwidth", self.bandwidth, 0)

    @property
    def columns(self) -> dict[str, Column]:
        effects = {
            role: Ids(name, is_unit=name == self.unit) for role, name in zip(self._roles, self.absorb, strict=True)
        }
        return {"outcome": Numeric(self.outcome), **effects, "covariates": Covariates(self.covariates)}

    @property
    def effects(self) -> dict[str, list[Effect]]:
        return {"rif": [Effect((term,), role_of(term)) for term in self.terms]}

    def settled(self, sample: Sample) -> Rif:
        names = sample.features["covariates"].names
        if not names:
            raise InputError(f"covariates must name at least one column that varies; got {self.covariates!r}.")
        # The rows that share a fixed effect belong together, unless the user has declared what does.
        design = sample.design
        is_declared = any(each is not None for each in (design.clusters, design.survey_strata, design.replicates))
        terms = tuple(names) if self.absorb else (*names, recentred.INTERCEPT)
        return replace(self, terms=terms, unit=None if is_declared else self._unit(sample))

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return {}

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Statistic]:
        if len(self.terms) * len(fitted.levels) > MOST_SLOPES:
            raise InputError(
                f"{len(self.terms):,} terms at {len(fitted.levels)} levels are more than {MOST_SLOPES:,} slopes. Move "
                "categories that only serve as controls to absorb, or fit fewer levels."
            )
        parts = recentred.Recentred.of(sample["outcome"], np.ones(len(sample)), fitted, self.bandwidth)
        effects = [sample[role] for role in self._roles]
        for warning in parts.warnings():
            fitted.warn(warning)
        fit = _Regression(sample, parts, effects)
        return {
            term: Statistic(
                fit.values(k), fit.pulls[:, k] ** 2, partial(fit.influence, k), {"term": term}, parts.has_value
            )
            for k, term in enumerate(self.terms)
        }

    def describe(self, sample: Sample) -> Description:
        outcome, absorbed = sample.names.column(self.outcome), " and ".join(map(sample.names.column, self.absorb))
        return Description(
            f"Response of the quantiles of {outcome} to each covariate, for the whole population",
            "unconditional quantile regression" + (f", with fixed effects for {absorbed}" if absorbed else ""),
            outcome,
            _ASSUMPTIONS,
            citations=(CITATION,),
            population="the whole population",
            panels=PANELS,
        )

    def _unit(self, sample: Sample) -> Hashable:
        """The absorbed column with the most values, if each group has enough of them to cluster by. Else None."""
        groups = sample.arrays.get("by", np.zeros(len(sample)))
        counts = {
            name: min(len(np.unique(sample[role][groups == group])) for group in np.unique(groups))
            for role, name in zip(self._roles, self.absorb, strict=True)
        }
        return max((name for name in counts if counts[name] > MANY_EFFECTS), key=counts.__getitem__, default=None)

    @property
    def _roles(self) -> list[str]:
        return ["absorb" + (f" (entry {place})" if place > 1 else "") for place in range(1, len(self.absorb) + 1)]


def role_of(term: str) -> str:
    return "auxiliary" if term == recentred.INTERCEPT else "effect"


class _Regression:
    """`pulls` has a column for each term, whose weighted mean product with any column is that column's coefficient."""

    def __init__(self, sample: Sample, parts: recentred.Recentred, effects: Sequence[Array]) -> None:
        features = sample.features["covariates"]
        weights = parts.weights
        self._parts = parts
        count = len(features.names)
        below = parts.below()
        self._sparsity = parts.sparsity()
        x, inside = np.hsplit(absorbed(np.hstack([features.values, below]), effects, weights), [count])
        sizes = np.sqrt(weights @ absorbed(features.values, (), weights) ** 2)
        unit = x / np.where(sizes > 0, sizes, 1)
        _check_rank(unit * np.sqrt(weights)[:, None], features.names, bool(effects))
        self.pulls = unit @ np.linalg.inv(unit.T * weights @ unit) / sizes
        if not effects:
            self.pulls = np.column_stack([self.pulls, 1 - self.pulls @ (weights @ features.values)])
        weighted, used = self.pulls.T * weights, count + unnested_count(effects, sample.design)
        if used >= len(x):
            raise InputError(f"There are {len(x):,} rows for {used:,} coefficients. Use fewer covariates or effects.")
        self._count = count
        self._gamma = weighted @ below
        self._gamma_slope = weighted @ self._sparsity.nearness
        self._residuals = (inside - x @ self._gamma[:count]) * np.sqrt(len(x) / (len(x) - used))
        self._of_level, self._floors = weights @ below - below, self._floors_of(weights, parts.levels)

    def values(self, term: int) -> Array:
        return -self._centred(term) * self._sparsity.values + self._parts.quantiles * (term == self._count)

    def influence(self, term: int, rows: slice) -> Array:
        moved = self._gamma_slope[term] - (term == self._count)  # the intercept holds Q itself too
        of_gamma = (
            self.pulls[rows, term, None] * self._residuals[rows] * self._floors[term] + moved * self._of_level[rows]
        )
        return -of_gamma * self._sparsity.values - self._centred(term) * self._sparsity.influence[rows]

    def _floors_of(self, weights: Array, levels: Array) -> Array:
        """A rare dummy may have no row in a tail, and then shows no noise. It gets at least that of all rows."""
        shares = (self.pulls * weights[:, None]) ** 2
        shares /= shares.sum(axis=0)
        is_rare = np.minimum(levels, 1 - levels) / np.sum(shares**2, axis=0)[:, None] < FEW_TAIL_ROWS
        of_term, usual = shares.T @ self._residuals**2, weights @ self._residuals**2
        return np.where(is_rare, np.sqrt(np.maximum(usual / np.maximum(of_term, 1e-12), 1)), 1)

    def _centred(self, term: int) -> Array:
        return self._gamma[term] - self._parts.levels * (term == self._count)


def _check_rank(x: Array, names: Sequence[str], has_effects: bool) -> None:
    left = np.zeros(len(names))
    left[: min(x.shape)] = np.diag(np.linalg.qr(x, mode="r")) ** 2
    if (left < _LEFT_OVER).any():
        others = "the fixed effects and the other covariates" if has_effects else "the other covariates"
        raise InputError(
            f"covariates: {names[int((left < _LEFT_OVER).argmax())]!r} does not vary once {others} are held fixed, so "
            "it has no slope. Leave it out."
        )


def absorbed(table: Array, effects: Sequence[Array], weights: Array) -> Array:
    """The residuals of the columns on fixed effects, by weighted least squares with sparse dummies.

    Each of the `effects` has an id for every row. Without any, the mean is taken out.
    """
    centred = table - weights @ table / weights.sum()
    if not effects:
        return centred
    dummies = sparse.hstack([_dummies(ids) for ids in effects], "csr")
    weighted = sparse.csr_array(dummies.T * weights)
    products, sums = weighted @ dummies, weighted @ centred
    scaling = sparse.diags_array(1 / products.diagonal())
    if len(effects) == 1:
        return centred - dummies @ (scaling @ sums)
    floors = _TOLERANCE * np.linalg.norm(weights[:, None] * centred, axis=0)
    solved = [_solved(products, column, scaling, floor) for column, floor in zip(sums.T, floors, strict=True)]
    return centred - dummies @ np.transpose(solved)


def unnested_count(effects: Sequence[Array], design: Design) -> int:
    """The coefficients that the effects cost. Those within one cluster cost its score nothing."""
    ways = [way.clusters for way in design.ways if way.clusters is not None]
    counts = [len(np.unique(ids)) for ids in effects if not any(_is_nested(ids, clusters) for clusters in ways)]
    return sum(counts) - len(counts) + 1


def _is_nested(ids: Array, clusters: Array) -> bool:
    some = np.zeros(ids.max() + 1, clusters.dtype)
    some[ids] = clusters
    return bool((some[ids] == clusters).all())


def _dummies(ids: Array) -> Any:
    codes = np.unique(ids, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(ids)), codes, np.arange(len(ids) + 1)))


def _solved(products: Any, sums: Array, scaling: Any, floor: float) -> Array:
    found, failure = cg(products, sums, rtol=_TOLERANCE, atol=floor, maxiter=MOST_STEPS, M=scaling)
    if failure:
        raise InputError(
            f"absorb: the fixed effects did not settle in {MOST_STEPS:,} steps, as few rows link them. Absorb fewer."
        )
    return found
