"""Meinshausen's quantile regression forest: a row's CDF is that of the training rows that share its leaves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.ensemble import RandomForestRegressor

from qtekit.extend import Array, CdfGrid, Context, check_integer, fit_estimator, threshold_grid


@dataclass(frozen=True, kw_only=True)
class QuantileForest:
    trees: int = 100
    min_leaf: int = 10

    # Without "in_sample", qtekit cross-fits it.
    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "seeded"})

    def __post_init__(self) -> None:
        check_integer("trees", self.trees, 1)
        check_integer("min_leaf", self.min_leaf, 1)

    def fit(self, x: Array, target: Array, context: Context) -> ForestModel:
        forest = fit_estimator(RandomForestRegressor(self.trees, min_samples_leaf=self.min_leaf), x, target, context)
        thresholds, weights = (
            threshold_grid(target, 100),
            np.ones(len(x)) if context.weights is None else context.weights,
        )
        cells = sparse.csr_array((weights, (np.arange(len(x)), np.searchsorted(thresholds, target))))
        by_leaf = [_membership(tree, x).T @ cells for tree in forest.estimators_]
        return ForestModel(forest, thresholds, by_leaf)


@dataclass(frozen=True)
class ForestModel:
    forest: Any
    thresholds: Array
    by_leaf: list[Any]

    def predict(self, x: Array) -> CdfGrid:
        total = np.zeros((len(x), len(self.thresholds)))
        for tree, masses in zip(self.forest.estimators_, self.by_leaf, strict=True):
            own = (_membership(tree, x) @ masses).toarray()
            total += own / own.sum(axis=1, keepdims=True)
        return CdfGrid(self.thresholds, np.cumsum(total, axis=1) / len(self.by_leaf))


def _membership(tree: Any, x: Array) -> Any:
    entries = np.ones(len(x)), (np.arange(len(x)), tree.apply(x))
    return sparse.csr_array(entries, shape=(len(x), tree.tree_.node_count))
