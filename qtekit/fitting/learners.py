"""Brings whatever the user passed as a learner to the learner protocol."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit import registry
from qtekit.checks import Array
from qtekit.equations.grids import QuantileGrid
from qtekit.errors import InputError, PluginError, listed
from qtekit.protocols import CAPABILITIES, Context, Learner, Model


def as_learner(choice: Any, group: str, argument: str) -> Learner:
    if isinstance(choice, str):
        choice = registry.build(group, choice, {})
    if isinstance(choice, type):
        raise InputError(f"{argument} got the class {choice.__name__}. Pass an instance: {choice.__name__}().")
    if group == "propensity" and hasattr(choice, "predict_proba"):
        return Classifier(choice)
    if not _takes_context(choice):
        others = ", a scikit-learn classifier with predict_proba, qk.known(...)" if group == "propensity" else ""
        raise InputError(
            f"{argument} must be a plugin's name{others} or an object with fit(x, target, context); got {choice!r}."
        )
    unknown = sorted(capabilities(choice) - CAPABILITIES)
    if unknown:
        raise PluginError(
            f"{label(choice)!r} declares {listed(unknown)}; capabilities are {listed(sorted(CAPABILITIES))}."
        )
    return choice


def as_classifier(choice: Any, argument: str = "classifier") -> Learner:
    """A propensity learner from a plugin's name, a learner or a scikit-learn classifier."""
    return as_learner(choice, "propensity", argument)


def capabilities(learner: object) -> frozenset[str]:
    return frozenset(getattr(learner, "capabilities", ()))


def label(learner: object) -> str:
    return getattr(learner, "label", None) or registry.label(learner)


def _takes_context(choice: Any) -> bool:
    try:
        parameters = list(inspect.signature(choice.fit).bind(None, None, None).arguments)
    except (AttributeError, TypeError, ValueError):
        return False
    return not hasattr(choice, "get_params") or "context" in parameters


@dataclass(frozen=True)
class Classifier:
    """A scikit-learn classifier as a propensity learner. Seeds that it leaves open come from the context."""

    estimator: Any

    @property
    def label(self) -> str:
        return type(self.estimator).__name__

    @property
    def capabilities(self) -> frozenset[str]:
        return estimator_capabilities(self.estimator)

    def fit(self, x: Array, target: Array, context: Context) -> ClassifierModel:
        return ClassifierModel(fit_estimator(self.estimator, x, target.astype(int), context))


@dataclass(frozen=True)
class ClassifierModel:
    estimator: Any

    def predict(self, x: Array) -> Array:
        return np.asarray(self.estimator.predict_proba(x))[:, 1]


def fit_estimator(estimator: Any, x: Array, target: Array, context: Context) -> Any:
    """Fit a copy of a scikit-learn estimator, with the context's weights and with its open seeds drawn from it."""
    from sklearn.base import clone

    estimator = clone(estimator, safe=False)
    settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
    for name in [name for name, value in settings.items() if name.endswith("random_state") and value is None]:
        estimator.set_params(**{name: int(context.rng.integers(2**31))})
    estimator.fit(x, target, **({} if context.weights is None else {_weight_argument(estimator): context.weights}))
    return estimator


def estimator_capabilities(estimator: Any) -> frozenset[str]:
    """What `fit_estimator` can promise for a scikit-learn estimator."""
    return frozenset({"seeded", "weights"} if _weight_argument(estimator) else {"seeded"})


def is_regressor(choice: Any) -> bool:
    has_methods = hasattr(choice, "fit") and hasattr(choice, "predict") and not hasattr(choice, "predict_proba")
    return has_methods and not isinstance(choice, type)


def _weight_argument(estimator: Any) -> str:
    """The keyword that takes sampling weights to an estimator, through pipelines and searches; empty if none does."""
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        return _weight_argument(last) and f"{name}__{_weight_argument(last)}"
    if "sample_weight" in inspect.signature(estimator.fit).parameters:
        return "sample_weight"
    if hasattr(estimator, "estimators"):  # stacking and voting pass the weights on to every member
        members = [*dict(estimator.estimators).values(), getattr(estimator, "final_estimator", None)]
        passed = all(member in (None, "drop") or _weight_argument(member) == "sample_weight" for member in members)
        return "sample_weight" if passed else ""
    return _weight_argument(estimator.estimator) if hasattr(estimator, "cv") and hasattr(estimator, "estimator") else ""


def fit_or_average(learner: Learner, x: Array, target: Array, context: Context, is_probability: bool = True) -> Model:
    """Fit a learner, unless the target is constant or there are no covariates."""
    if np.ptp(target) == 0 or not x.shape[1]:
        return Marginal(target, np.ones(len(x)) if context.weights is None else context.weights, is_probability)
    return learner.fit(x, target, context)


@dataclass(frozen=True, eq=False)
class Marginal:
    """The model for a constant target or for no covariates: the same prediction for every row."""

    target: Array
    weights: Array
    is_probability: bool

    def predict(self, x: Array) -> Array | QuantileGrid:
        if self.is_probability:
            return np.full(len(x), np.average(self.target, weights=self.weights))
        levels = np.linspace(0, 1, 101)
        quantiles = np.quantile(self.target, levels, weights=self.weights, method="inverted_cdf")
        return QuantileGrid(levels, np.broadcast_to(quantiles, (len(x), len(levels))))

    def posterior(self, x: Array, draws: int) -> Iterator[Array | QuantileGrid]:
        return (self.predict(x) for _ in range(draws))
