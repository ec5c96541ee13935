"""The settings of scikit-learn's ensembles, for classifiers and regressors alike."""

from __future__ import annotations

from typing import Any

LEAST_FOR_STOPPING = 20
STACKED_TREES = 50


def boosting_settings(rows: int, leaves: int, min_leaf: int, trees: int = 300, rate: float = 0.1) -> dict[str, Any]:
    """With too few `rows` to hold some out, a few trees are grown."""
    stops = rows >= LEAST_FOR_STOPPING
    shape = {"max_leaf_nodes": leaves, "min_samples_leaf": min_leaf, "l2_regularization": 1.0}
    stopping = {"early_stopping": stops, "validation_fraction": 0.2, "tol": 1e-4}
    return {"max_iter": trees if stops else min(trees, 10), "learning_rate": rate, **shape, **stopping}


def forest_settings(trees: int, min_leaf: int, features: float = 0.5) -> dict[str, Any]:
    return {"n_estimators": trees, "min_samples_leaf": min_leaf, "max_features": float(features)}
