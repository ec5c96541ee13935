"""Distribution regression (Foresi and Peracchi; Chernozhukov, Fernández-Val and Melly)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from qtekit.extend import (
    Array,
    CdfGrid,
    Citation,
    Context,
    Learner,
    Notice,
    as_classifier,
    check_integer,
    fit_or_average,
    threshold_grid,
)
from qtekit_common import works
from qtekit_common.logistic import LogitModel, fit_logit

RIDGE = 0.1


@dataclass(frozen=True, kw_only=True)
class DistributionRegression:
    """One classifier of "outcome ≤ threshold" for each threshold. A row's probabilities are sorted and joined.

    Args:
        classifier: A propensity plugin's name, a learner, a scikit-learn classifier, or "post_lasso". The default is a
            logit with a faint ridge, which stays finite in the tails.
        thresholds: The number of thresholds, at quantiles of the outcome. Tied values get their own.

    Examples:
        >>> data = qk.simulation.design("quinn1").sample(300, seed=1)
        >>> learner = qk.outcome_model("distribution_regression", thresholds=15)
        >>> model = qk.conditional(data, "y", ["x1"], outcome_model=learner, seed=1)
        >>> model.quantiles(pd.DataFrame({"x1": [1, 4]}), 0.5)[0.5].is_monotonic_increasing  # the median rises with x1
        True
    """

    classifier: Any = None
    thresholds: int = 30

    title: ClassVar[str] = "distribution regression"
    citation: ClassVar[Citation] = Citation(
        "Outcomes were modelled by distribution regression (Chernozhukov et al. 2013).", (works.CHERNOZHUKOV_2013,)
    )

    def __post_init__(self) -> None:
        check_integer("thresholds", self.thresholds, 2, 1000)
        self._learner()

    @property
    def capabilities(self) -> frozenset[str]:
        return frozenset(getattr(self._learner(), "capabilities", {"seeded"})) - {"posterior", "logistic", "classes"}

    def fit(self, x: Array, target: Array, context: Context) -> ThresholdModel:
        learner, thresholds, messages = self._learner(), threshold_grid(target, self.thresholds), list[str]()
        below = np.searchsorted(np.sort(target), thresholds, side="right")
        _, first, which = np.unique(below, return_index=True, return_inverse=True)
        inner, models = replace(context.take(np.arange(len(x))), warn=messages.append), []
        for threshold in thresholds[first]:
            event = 1.0 * (target <= threshold)
            too_rare = min(event.sum(), len(x) - event.sum()) < 3
            models.append(
                _Share(np.average(event, weights=context.weights))
                if too_rare
                else fit_or_average(learner, x, event, inner)
            )
            context.report(len(models) / len(first))
        if messages:
            context.warn(Notice("threshold_models", f"at {len(messages)} of {len(models)} thresholds, {messages[0]}"))
        return ThresholdModel(thresholds, models, which)

    def _learner(self) -> Learner:
        if self.classifier is None or (isinstance(self.classifier, str) and self.classifier == "post_lasso"):
            return _Logit(self.classifier or RIDGE)
        return as_classifier(self.classifier)


@dataclass(frozen=True)
class _Logit:
    penalty: str | float

    capabilities: ClassVar[frozenset[str]] = frozenset({"weights", "in_sample", "seeded"})

    def fit(self, x: Array, target: Array, context: Context) -> LogitModel:
        return fit_logit(x, target, self.penalty, context)


@dataclass(frozen=True)
class _Share:
    share: float

    def predict(self, x: Array) -> Array:
        return np.full(len(x), self.share)


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdModel:
    thresholds: Array
    models: list[Any]
    which: Array

    def predict(self, x: Array) -> CdfGrid:
        return CdfGrid(self.thresholds, np.column_stack([model.predict(x) for model in self.models])[:, self.which])
