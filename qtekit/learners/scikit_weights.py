"""Takes sampling weights to a scikit-learn estimator, in the same way whether or not metadata routing is enabled.

Weights go to whatever predicts, and to a transformer only if it asks with `set_fit_request(sample_weight=True)`.
A plain keyword of `fit` does that for most estimators. Routing serves the others, as some estimators fail under it.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from typing import Any

from qtekit.base.checks import Array


def takes_weights(estimator: Any) -> bool:
    """Whether the weights reach the estimator's predictions."""
    predictors = list(_parts(estimator, _predicts))
    if any(_request(part) is False for part in predictors):
        return False
    if _needs_routing(estimator):
        return all(_accepts(part.fit) or _members(part) for part in predictors)
    return bool(_keyword(estimator))


def fit_with_weights(estimator: Any, x: Array, target: Array, weights: Array) -> None:
    """It changes the estimator, so give it a copy."""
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
