"""Adapters for scikit-learn's estimators, which give them seeds and sampling weights.

Weights go to whatever predicts, and to a transformer only if it asks with `set_fit_request(sample_weight=True)`,
whether or not metadata routing is enabled. A plain keyword of `fit` does that for most estimators. Routing serves only
the others, as some estimators fail under it.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.learners.protocol import Context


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
        _fit_with_weights(estimator, x, target, context.weights)
    return estimator


def _fill_seeds(estimator: Any, rng: np.random.Generator) -> None:
    settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
    for name in [name for name, value in settings.items() if name.endswith("random_state") and value is None]:
        estimator.set_params(**{name: int(rng.integers(2**31))})
    # `get_params` looks neither into a splitter, nor into the estimators that a search holds as candidates.
    for value in settings.values():
        _seed_splitter(value, rng)
        for member in _nested(value):
            _seed_splitter(member, rng)
            _fill_seeds(member, rng)


def _seed_splitter(value: Any, rng: np.random.Generator) -> None:
    if hasattr(value, "get_n_splits") and getattr(value, "shuffle", True) and getattr(value, "random_state", 0) is None:
        value.random_state = int(rng.integers(2**31))


def _nested(value: Any) -> Iterator[Any]:
    """The objects in nested lists, tuples and dicts."""
    if isinstance(value, list | tuple | dict):
        for member in value.values() if isinstance(value, dict) else value:
            yield from [] if isinstance(member, type) else [member, *_nested(member)]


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
    return frozenset({"seeded", "weights"} if _takes_weights(estimator) else {"seeded"})


def is_regressor(choice: Any) -> bool:
    has_methods = hasattr(choice, "fit") and hasattr(choice, "predict") and not hasattr(choice, "predict_proba")
    return has_methods and not isinstance(choice, type)


def _takes_weights(estimator: Any) -> bool:
    """Whether the weights reach the estimator's predictions."""
    predictors = list(_parts(estimator, _predicts))
    if any(_request(part) is False for part in predictors):
        return False
    if _needs_routing(estimator):
        return all(_accepts(part.fit) or _members(part) for part in predictors)
    return bool(_keyword(estimator))


def _fit_with_weights(estimator: Any, x: Array, target: Array, weights: Array) -> None:
    """Fit the estimator in place, so give it a copy."""
    from sklearn import config_context

    is_routed = _needs_routing(estimator)
    with config_context(enable_metadata_routing=is_routed):
        if is_routed:
            _complete_requests(estimator)
        estimator.fit(x, target, **{"sample_weight" if is_routed else _keyword(estimator): weights})


def _keyword(estimator: Any) -> str:
    """The keyword that takes the weights through pipelines and searches without routing; empty if none does."""
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        return _keyword(last) and f"{name}__{_keyword(last)}"
    if _accepts(estimator.fit):
        return "sample_weight"
    if hasattr(estimator, "estimators"):  # stacking and voting pass the weights on to every member
        members = [*dict(estimator.estimators).values(), getattr(estimator, "final_estimator", None)]
        passed = all(member in (None, "drop") or _keyword(member) == "sample_weight" for member in members)
        return "sample_weight" if passed else ""
    return _keyword(estimator.estimator) if hasattr(estimator, "cv") and hasattr(estimator, "estimator") else ""


def _needs_routing(estimator: Any) -> bool:
    """Whether the keyword would miss a part that asks for the weights, or a calibrated pipeline."""
    predictors = list(_parts(estimator, _predicts))
    reached = predictors if _keyword(estimator) else []
    if any(_request(part) and part not in reached for part in _parts(estimator)):
        return True
    calibrators = [part for part in predictors if hasattr(part, "cv") and _accepts(part.fit)]
    return any("__" in _keyword(member) for part in calibrators for member in _members(part))


def _request(part: Any) -> bool | str | None:
    """What `set_fit_request` was told: True, False or another name. No public method tells it of every estimator."""
    requests = getattr(part, "_metadata_request", None)
    return None if requests is None else requests.fit.requests.get("sample_weight")


def _complete_requests(estimator: Any) -> None:
    """Routing wants an answer from every part that could take weights, and from the scorer of a search."""
    from sklearn.metrics import get_scorer, get_scorer_names

    predictors = list(_parts(estimator, _predicts))
    for part in _parts(estimator):
        if hasattr(part, "set_fit_request") and _accepts(part.set_fit_request):
            part.set_fit_request(sample_weight=part in predictors or bool(_request(part)))
        if hasattr(part, "set_score_request") and _accepts(part.set_score_request):
            part.set_score_request(sample_weight=True)
        if hasattr(part, "cv") and getattr(part, "scoring", None) in get_scorer_names():
            part.scoring = get_scorer(part.scoring).set_score_request(sample_weight=True)


def _parts(value: Any, wanted: Callable[[Any], bool] = lambda part: True) -> Iterator[Any]:
    """An estimator and all that it holds, the candidates of a search too. It does not look into an unwanted one."""
    if isinstance(value, list | tuple | dict):
        for member in value.values() if isinstance(value, dict) else value:
            yield from _parts(member, wanted)
    elif hasattr(value, "get_params") and hasattr(value, "fit") and not isinstance(value, type) and wanted(value):
        yield value
        yield from _parts(value.get_params(deep=False), wanted)


def _members(part: Any) -> list[Any]:
    """The predictors within a predictor."""
    return list(_parts(part.get_params(deep=False), _predicts))


def _predicts(part: Any) -> bool:
    """By its tags if it has any, as a clustering step of a pipeline has `predict` too."""
    try:
        return part.__sklearn_tags__().estimator_type in ("classifier", "regressor")
    except AttributeError:
        return hasattr(part, "predict") or hasattr(part, "predict_proba")


def _accepts(method: Callable[..., Any]) -> bool:
    return "sample_weight" in inspect.signature(method).parameters
