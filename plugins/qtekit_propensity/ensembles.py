"""scikit-learn's ensembles, with settings that suit probabilities. All are cross-fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn import ensemble
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression

from qtekit.extend import (
    Array,
    Citation,
    Context,
    InputError,
    check_between,
    check_integer,
    estimator_capabilities,
    fit_estimator,
)
from qtekit_common import works
from qtekit_common.ensemble_settings import STACKED_TREES, boosting_settings, forest_settings
from qtekit_common.losses import convex_weights
from qtekit_common.tuning import centre_and_scale, inner_splits, strength


@dataclass(frozen=True, kw_only=True)
class Boosting:
    """Gradient-boosted trees, stopped when the loss on a fifth of the rows stops falling.

    Args:
        trees: The most trees.
        rate: The learning rate.
        leaves: The most leaves of a tree.
        min_leaf: The fewest rows in a leaf.

    Examples:
        >>> data = qk.simulation.design("sd1", covariates=5).sample(300, seed=1)
        >>> learner = qk.propensity("boosting", trees=20, leaves=3)
        >>> fit = qk.qte(data, "y", "t", "x1 + x2 + x3", propensity=learner, outcome_model="location_scale", seed=1)
        >>> print(fit.propensities()["raw"].corr(data["propensity"]) > 0.5)  # it follows the true propensity
        True
    """

    trees: int = 300
    rate: float = 0.1
    leaves: int = 4
    min_leaf: int = 30

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "seeded", "interactions"})
    title: ClassVar[str] = "gradient-boosted trees"
    citation: ClassVar[Citation] = Citation("Probabilities were modelled by gradient-boosted trees.")

    def __post_init__(self) -> None:
        check_integer("trees", self.trees, 1, 100_000)
        check_between("rate", self.rate, 0, 1.0001)
        check_integer("leaves", self.leaves, 2)
        check_integer("min_leaf", self.min_leaf, 1)

    def estimator(self, target: Array) -> Any:
        rarer = int(min(target.sum(), (1 - target).sum()))
        settings = boosting_settings(rarer, self.leaves, self.min_leaf, self.trees, self.rate)
        return ensemble.HistGradientBoostingClassifier(**settings)

    def fit(self, x: Array, target: Array, context: Context) -> EnsembleModel:
        return EnsembleModel(fit_estimator(self.estimator(target), x, target.astype(int), context))


@dataclass(frozen=True, kw_only=True)
class Forest:
    """A random forest of probabilities.

    Args:
        trees: The number of trees.
        min_leaf: The fewest rows in a leaf.
        features: The share of the covariates that a split chooses from.

    Examples:
        >>> data = qk.simulation.design("sd1", covariates=5).sample(300, seed=1)
        >>> learner = qk.propensity("forest", trees=20, min_leaf=10)
        >>> fit = qk.qte(data, "y", "t", "x1 + x2 + x3", propensity=learner, outcome_model="location_scale", seed=1)
        >>> print(fit.propensities()["raw"].corr(data["propensity"]) > 0.5)  # it follows the true propensity
        True
    """

    trees: int = 200
    min_leaf: int = 20
    features: float = 0.5

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "seeded", "interactions"})
    title: ClassVar[str] = "random forest"
    citation: ClassVar[Citation] = Citation("Probabilities were modelled by a random forest.")

    def __post_init__(self) -> None:
        check_integer("trees", self.trees, 1, 100_000)
        check_integer("min_leaf", self.min_leaf, 1)
        check_between("features", self.features, 0, 1.0001)

    def fit(self, x: Array, target: Array, context: Context) -> EnsembleModel:
        forest = ensemble.RandomForestClassifier(**forest_settings(self.trees, self.min_leaf, self.features))
        return EnsembleModel(fit_estimator(forest, x, target.astype(int), context))


@dataclass(frozen=True, kw_only=True)
class Stack:
    """The Super Learner: the convex mixture of classifiers that predicts held-out rows best.

    Args:
        learners: scikit-learn classifiers, which get standardised covariates. The default is a logit, a forest of 50
            trees and boosting.
        folds: The folds that the mixture is chosen on.

    Examples:
        >>> from sklearn import linear_model, naive_bayes
        >>> learner = qk.propensity("stack", learners=[linear_model.LogisticRegression(), naive_bayes.GaussianNB()])
        >>> data = qk.simulation.design("sd1", covariates=5).sample(300, seed=1)
        >>> fit = qk.qte(data, "y", "t", "x1 + x2 + x3", propensity=learner, outcome_model="location_scale", seed=1)
        >>> print(fit.propensities()["raw"].corr(data["propensity"]) > 0.5)  # it follows the true propensity
        True
    """

    learners: Sequence[Any] | None = None
    folds: int = 3

    title: ClassVar[str] = "Super Learner"
    citation: ClassVar[Citation] = Citation(
        "Probabilities were modelled by a Super Learner (van der Laan et al. 2007).", (works.VAN_DER_LAAN_2007,)
    )

    def __post_init__(self) -> None:
        check_integer("folds", self.folds, 2, 100)
        usable = isinstance(self.learners, list | tuple) and all(hasattr(m, "predict_proba") for m in self.learners)
        if self.learners is not None and not (usable and self.learners):
            raise InputError(f"learners must be a list of classifiers with predict_proba; got {self.learners!r}.")

    @property
    def capabilities(self) -> frozenset[str]:
        return estimator_capabilities(self._estimator(np.arange(2), self.folds)) | {"interactions"}

    def fit(self, x: Array, target: Array, context: Context) -> EnsembleModel:
        centre, scale = centre_and_scale(x, context.weights)
        stack = self._estimator(target, inner_splits(target, context, self.folds))
        return EnsembleModel(fit_estimator(stack, (x - centre) / scale, target.astype(int), context), centre, scale)

    def _estimator(self, target: Array, splits: Any) -> Any:
        members = self.learners or [
            LogisticRegression(**strength(LogisticRegression, 0.1), max_iter=1000),
            ensemble.RandomForestClassifier(**forest_settings(STACKED_TREES, Forest.min_leaf)),
            Boosting().estimator(target),
        ]
        named = [(f"{type(member).__name__}{index + 1}", member) for index, member in enumerate(members)]
        return ensemble.StackingClassifier(named, Mixture(), cv=splits, stack_method="predict_proba")


class Mixture(ClassifierMixin, BaseEstimator):
    def fit(self, x: Array, y: Array, sample_weight: Array | None = None) -> Mixture:
        self.classes_, self.shares_ = np.arange(2), convex_weights(x, y, sample_weight)
        return self

    def predict_proba(self, x: Array) -> Array:
        mixed = np.clip(x @ self.shares_, 0, 1)
        return np.column_stack([1 - mixed, mixed])


@dataclass(frozen=True, eq=False)
class EnsembleModel:
    estimator: Any
    centre: Array | float = 0.0
    scale: Array | float = 1.0

    @property
    def diagnostics(self) -> dict[str, list[Any]]:
        if not hasattr(self.estimator, "final_estimator_"):
            return {}
        return {
            "member": list(self.estimator.named_estimators_),
            "share": self.estimator.final_estimator_.shares_.tolist(),
        }

    def predict(self, x: Array) -> Array:
        return np.asarray(self.estimator.predict_proba((x - self.centre) / self.scale))[:, 1]
