"""A logit on a series whose order is chosen by cross-validation (Hirano, Imbens and Ridder; Firpo)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import expit
from sklearn.preprocessing import PolynomialFeatures

from qtekit.extend import Array, Citation, Context, InputError, check_choice, check_integer
from qtekit_common import works
from qtekit_common.logistic import maximum_likelihood, separation
from qtekit_common.tuning import centre_and_scale, inner_splits
from qtekit_propensity.fold_logits import held_out_loss

FOLDS = 10
MOST_TERMS = 300
ROWS_PER_TERM = 10


@dataclass(frozen=True, kw_only=True)
class Sieve:
    """Logistic series regression. Above order 1, the fit stays level beyond the training range of a covariate.

    Args:
        basis: "power" (all powers and products up to the order) or "spline" (an additive cubic spline with
            order − 2 inner knots at quantiles). Order 1 is linear in both.
        order: None to choose from 1 to 6 by the log loss in ten folds, among series of at most 300 terms with ten rows
            of the rarer arm for each.

    Examples:
        >>> data = qk.simulation.design("sd1", covariates=5).sample(300, seed=1)
        >>> learner = qk.propensity("sieve", basis="spline", order=3)
        >>> fit = qk.qte(data, "y", "t", "x1 + x2 + x3", propensity=learner, outcome_model="location_scale", seed=1)
        >>> print(fit.propensities()["raw"].corr(data["propensity"]) > 0.5)  # it follows the true propensity
        True
    """

    basis: str = "power"
    order: int | None = None

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "in_sample", "seeded", "logistic"})
    title: ClassVar[str] = "logistic series"
    citation: ClassVar[Citation] = Citation(
        "Probabilities were modelled by a logistic series (Firpo 2007).", (works.FIRPO_2007,)
    )

    def __post_init__(self) -> None:
        check_choice("basis", self.basis, ("power", "spline"))
        if self.order is not None:
            check_integer("order", self.order, 1, 20)

    def fit(self, x: Array, target: Array, context: Context) -> SieveModel:
        weights = np.ones(len(x)) if context.weights is None else context.weights
        order = self._choose(x, target, weights, context) if self.order is None else self.order
        if order > 1 and self._terms(x, order) > 10 * MOST_TERMS:
            raise InputError(f"order={order} gives {self._terms(x, order):,} terms. Lower it, or use basis='spline'.")
        series, columns = Series.with_columns(x, weights, self.basis, order)
        coefficients, separated = maximum_likelihood(columns, target, weights)
        if separated:
            context.warn(separation(separated))
        return SieveModel(series, coefficients)

    def _terms(self, x: Array, order: int) -> int:
        return math.comb(x.shape[1] + order, order) if self.basis == "power" else x.shape[1] * (order + 1)

    def _choose(self, x: Array, target: Array, weights: Array, context: Context) -> int:
        most = min(MOST_TERMS, min(target.sum(), (1 - target).sum()) / ROWS_PER_TERM)
        orders = [1, *(order for order in range(2, 7) if self._terms(x, order) <= most)]
        if len(orders) == 1:
            return 1
        splits, losses = inner_splits(target, context, FOLDS), []
        for order in orders:
            _, columns = Series.with_columns(x, weights, self.basis, order)
            losses.append(held_out_loss(columns, target, weights, [test for _, test in splits]))
            context.report(len(losses) / len(orders))
            if len(losses) - np.argmin(losses) > 2:
                break
        return orders[int(np.argmin(losses))]


@dataclass(frozen=True, eq=False)
class Series:
    """The terms of a series, centred and rotated to be orthonormal on the training rows."""

    order: int
    ends: tuple[Array, Array]
    scaling: tuple[Array, Array]
    knots: list[Array] | None
    means: Array
    rotation: Array

    @classmethod
    def with_columns(cls, x: Array, weights: Array, basis: str, order: int) -> tuple[Series, Array]:
        """The series for these training rows, and its `columns` for them."""
        levels = np.linspace(0, 1, order)
        knots = [np.unique(np.quantile(column, levels)) for column in x.T] if basis == "spline" else None
        series = cls(
            order, (x.min(axis=0), x.max(axis=0)), centre_and_scale(x, weights), knots, np.empty(0), np.empty(0)
        )
        terms = series._terms(x)
        means, scales = centre_and_scale(terms, None)
        _, sizes, vectors = np.linalg.svd((terms - means) / scales / np.sqrt(len(x)), full_matrices=False)
        kept = sizes > 1e-7
        rotation = vectors[kept].T / sizes[kept] / scales[:, None]
        return replace(series, means=means, rotation=rotation), (terms - means) @ rotation

    def columns(self, x: Array) -> Array:
        return (self._terms(x) - self.means) @ self.rotation

    def _terms(self, x: Array) -> Array:
        if self.order == 1:
            return x
        x = np.clip(x, *self.ends)
        if self.knots is not None:
            return np.hstack([_spline(column, knots) for column, knots in zip(x.T, self.knots, strict=True)])
        return PolynomialFeatures(self.order, include_bias=False).fit_transform((x - self.scaling[0]) / self.scaling[1])


def _spline(column: Array, knots: Array) -> Array:
    if len(knots) < 2:
        return column[:, None]
    return BSpline.design_matrix(column, np.pad(knots, 3, mode="edge"), 3).toarray()


@dataclass(frozen=True, eq=False)
class SieveModel:
    series: Series
    coefficients: Array

    @property
    def diagnostics(self) -> dict[str, list[int]]:
        return {"order": [self.series.order], "terms": [len(self.coefficients)]}

    def basis(self, x: Array) -> Array:
        return np.column_stack([np.ones(len(x)), self.series.columns(x)])

    def predict(self, x: Array) -> Array:
        return expit(self.basis(x) @ self.coefficients)
