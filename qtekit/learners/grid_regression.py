"""Regressions of a table of CDF values on covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from qtekit.base.checks import Array
from qtekit.base.newton import Derivatives, newton_minimum
from qtekit.equations.grids import CdfGrid
from qtekit.learners.choosing import title_of
from qtekit.learners.protocol import Context, Learner
from qtekit.learners.scikit import estimator_capabilities, fit_estimator

_RIDGE = 1e-3
_OCTILES = np.arange(1, 8) / 8


@dataclass(frozen=True)
class GridRegression:
    """Regresses each column of a table of CDF values, by a scikit-learn regressor or else by a fractional probit.

    A probit is linear. So a `scorer`, an outcome learner that holds rows out, may give it a score to use as well.
    """

    regressor: Any = None
    scorer: Any = None

    @property
    def label(self) -> str:
        if self.regressor is not None:
            return type(self.regressor).__name__
        return "fractional probit" + ("" if self.scorer is None else f" with a score by {title_of(self.scorer)}")

    @property
    def capabilities(self) -> frozenset[str]:
        if self.regressor is None:
            return frozenset({"weights", "in_sample", "seeded", *(["held_out"] if self.scorer is not None else [])})
        return estimator_capabilities(self.regressor)

    def fit(self, x: Array, table: Array, context: Context) -> Any:
        if self.scorer is not None:
            return _scored_probits(self.scorer, x, table, context)
        if self.regressor is None or not x.shape[1]:
            return _fractional_probit(x, table, context)
        tags = self.regressor.__sklearn_tags__() if hasattr(self.regressor, "__sklearn_tags__") else None
        if tags is not None and tags.target_tags.multi_output:
            return fit_estimator(self.regressor, x, table, context)
        models = []
        for column in table.T:
            models.append(fit_estimator(self.regressor, x, column, context))
            context.report(len(models) / table.shape[1])
        return OneModelEach(models)


@dataclass(frozen=True, eq=False)
class OneModelEach:
    models: Sequence[Any]

    def predict(self, x: Array) -> Array:
        return np.column_stack([model.predict(x) for model in self.models])


@dataclass(frozen=True, eq=False)
class Probits:
    """Probits on the covariates, and on any `scorer`'s prediction of how low in the table a row's distribution lies."""

    centre: Array
    scale: Array
    coefficients: Array
    scorer: Any = None

    def held_out(self, positions: Array) -> Probits:
        return self if self.scorer is None else replace(self, scorer=self.scorer.held_out(positions))

    def predict(self, x: Array) -> Array:
        x = x if self.scorer is None else _scored(self.scorer, x)
        return ndtr(self.coefficients[0] + (x - self.centre) / self.scale @ self.coefficients[1:])


def _scored_probits(learner: Learner, x: Array, table: Array, context: Context) -> Probits:
    heights = ndtri(np.clip(table.mean(axis=1), 1e-3, 1 - 1e-3))
    if not x.shape[1] or np.ptp(heights) == 0:
        return _fractional_probit(x, table, context)
    scorer: Any = learner.fit(x, heights, context)
    return replace(_fractional_probit(_scored(scorer.held_out(np.arange(len(x))), x), table, context), scorer=scorer)


def _scored(scorer: Any, x: Array) -> Array:
    return np.column_stack([x, scorer.predict(x).ppf(_OCTILES).mean(axis=1)])


@dataclass(frozen=True, eq=False)
class GridModel:
    """A fitted `GridRegression` as a model of a distribution."""

    thresholds: Array
    model: Any

    def held_out(self, positions: Array) -> GridModel:
        return replace(self, model=self.model.held_out(positions))

    def predict(self, x: Array) -> CdfGrid:
        return CdfGrid(self.thresholds, np.clip(self.model.predict(x), 0, 1))


def _fractional_probit(x: Array, table: Array, context: Context) -> Probits:
    """Papke and Wooldridge's quasi-likelihood. A faint ridge keeps it finite where a column is all 0 or 1."""
    weights = np.ones(len(x)) if context.weights is None else context.weights
    centre, scale = x.mean(axis=0), np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
    design = np.column_stack([np.ones(len(x)), (x - centre) / scale])
    found = list[Array]()
    for column in np.clip(table, 1e-7, 1 - 1e-7).T:
        slopes = found[-1][1:] if found else np.zeros(x.shape[1])
        intercept = ndtri(np.average(column, weights=weights)) * np.hypot(1, np.linalg.norm(slopes))
        found.append(_probit(design, column, weights, np.r_[intercept, slopes]))
        context.report(len(found) / table.shape[1])
    return Probits(centre, scale, np.array(found).T)


def _probit(design: Array, shares: Array, weights: Array, start: Array) -> Array:
    def loss(index: Array) -> tuple[float, Derivatives]:
        low, high = log_ndtr(index), log_ndtr(-index)

        def derivatives() -> tuple[Array, Array]:
            up, down = (np.exp(-(index**2) / 2 - log) / np.sqrt(2 * np.pi) for log in (low, high))
            curvature = np.maximum(shares * up * (up + index) + (1 - shares) * down * (down - index), 0)
            return weights * ((1 - shares) * down - shares * up), weights * curvature

        return -float(weights @ (shares * low + (1 - shares) * high)), derivatives

    penalty = np.diag(np.r_[1e-9, np.full(len(start) - 1, _RIDGE)])
    return newton_minimum(design, loss, penalty, start, 1e-7 * len(design))[0]
