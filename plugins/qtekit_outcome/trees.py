"""The regressors that `location_scale` knows by name. They mirror the propensity's ensembles."""

from __future__ import annotations

from typing import Any

from sklearn import ensemble
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge

from qtekit.extend import Array
from qtekit_common.ensemble_settings import STACKED_TREES, boosting_settings, forest_settings
from qtekit_common.losses import convex_weights


def named_regressor(name: str, rows: int, splits: list[tuple[Array, Array]]) -> Any:
    boosting = ensemble.HistGradientBoostingRegressor(**boosting_settings(rows // 2, leaves=6, min_leaf=15))
    if name == "boosting":
        return boosting
    if name == "forest":
        return ensemble.RandomForestRegressor(**forest_settings(200, min_leaf=5))
    forest = ensemble.RandomForestRegressor(**forest_settings(STACKED_TREES, min_leaf=5))
    return ensemble.StackingRegressor(
        [("linear", Ridge(0.1)), ("forest", forest), ("boosting", boosting)], Mixture(), cv=splits
    )


class Mixture(RegressorMixin, BaseEstimator):
    def fit(self, x: Array, y: Array, sample_weight: Array | None = None) -> Mixture:
        self.shares_ = convex_weights(x, y, sample_weight)
        self.held_out_ = x @ self.shares_
        return self

    def predict(self, x: Array) -> Array:
        return x @ self.shares_
