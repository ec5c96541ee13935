"""Adapters for scikit-learn's estimators."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.learners.protocol import Context
from qtekit.learners.scikit_weights import fit_with_weights, takes_weights


@dataclass(frozen=True)
class Classifier:
    """A scikit-learn classifier as a propensity learner. Seeds that it leaves open come from the context."""

    estimator: Any

    @property
    def label(self) -> str:
        return type(self.estimator).__name__

    @property
    def capabilities(self) -> frozenset[str]:
        return estimator_capabilities(self.estimator) | ({"classes"} if _takes_classes(self.estimator) else set())

    def fit(self, x: Array, target: Array, context: Context) -> ClassifierModel:
        return ClassifierModel(fit_estimator(self.estimator, x, target.astype(int), context))


@dataclass(frozen=True)
class ClassifierModel:
    estimator: Any

    def predict(self, x: Array) -> Array:
        table = np.asarray(self.estimator.predict_proba(x))
        return table[:, 1] if table.shape[1] == 2 else table


def _takes_classes(estimator: Any) -> bool:
    """Whether scikit-learn's tags say that it learns more than two classes. An object without tags may not."""
    try:
        tags = estimator.__sklearn_tags__().classifier_tags
    except AttributeError:
        return False
    return tags is not None and bool(tags.multi_class)


def fit_estimator(estimator: Any, x: Array, target: Array, context: Context) -> Any:
    """Fit a copy of a scikit-learn estimator, with the context's weights and with its open seeds drawn from it.

    Args:
        estimator: A classifier, a regressor or a pipeline. It is left unchanged.
        x: The covariates, of shape (rows, columns).
        target: The value to predict for each row.
        context: Gives the weights and the seeds.

    Returns:
        The fitted copy.

    Examples:
        >>> from sklearn.dummy import DummyRegressor
        >>> from qtekit.extend import Context, fit_estimator
        >>> x, target, context = np.zeros((2, 1)), np.array([0.0, 4.0]), Context(weights=np.array([0.5, 1.5]))
        >>> fit_estimator(DummyRegressor(), x, target, context).predict(x).tolist()  # the weighted mean
        [3.0, 3.0]
    """
    from sklearn.base import clone

    estimator = clone(estimator, safe=False)
    _fill_seeds(estimator, context.rng)
    if context.weights is None:
        estimator.fit(x, target)
    else:
        fit_with_weights(estimator, x, target, context.weights)
    return estimator


def _fill_seeds(estimator: Any, rng: np.random.Generator) -> None:
    settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
    for name in [name for name, value in settings.items() if name.endswith("random_state") and value is None]:
        estimator.set_params(**{name: int(rng.integers(2**31))})
    # `get_params` looks neither into a splitter, nor into the estimators that a search holds as candidates.
    for value in settings.values():
        _seed_splitter(value, rng)
        for member in _members(value):
            _seed_splitter(member, rng)
            _fill_seeds(member, rng)


def _seed_splitter(value: Any, rng: np.random.Generator) -> None:
    if hasattr(value, "get_n_splits") and getattr(value, "shuffle", True) and getattr(value, "random_state", 0) is None:
        value.random_state = int(rng.integers(2**31))


def _members(value: Any) -> Iterator[Any]:
    """The objects in nested lists, tuples and dicts."""
    if isinstance(value, list | tuple | dict):
        for member in value.values() if isinstance(value, dict) else value:
            yield from [] if isinstance(member, type) else [member, *_members(member)]


def estimator_capabilities(estimator: Any) -> frozenset[str]:
    """What `fit_estimator` can promise for a scikit-learn estimator.

    Args:
        estimator: A classifier, a regressor or a pipeline.

    Returns:
        A set with "seeded", and with "weights" if the estimator takes sampling weights.

    Examples:
        >>> from sklearn import linear_model, neighbors
        >>> from qtekit.extend import estimator_capabilities
        >>> sorted(estimator_capabilities(linear_model.Ridge()))
        ['seeded', 'weights']
        >>> sorted(estimator_capabilities(neighbors.KNeighborsRegressor()))
        ['seeded']
    """
    return frozenset({"seeded", "weights"} if takes_weights(estimator) else {"seeded"})


def is_regressor(choice: Any) -> bool:
    has_methods = hasattr(choice, "fit") and hasattr(choice, "predict") and not hasattr(choice, "predict_proba")
    return has_methods and not isinstance(choice, type)
