"""Fits a `Nested` mean of an earlier distribution: by regression, or by integration."""

from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.sample import Sample
from qtekit.equations.grids import CdfGrid, threshold_grid
from qtekit.equations.nuisances import Nested
from qtekit.fitting.defaults import PLAIN_OUTCOME_MODEL, PLAIN_PROPENSITY, Recipe
from qtekit.fitting.settings import Settings
from qtekit.fitting.tasks import Fitter, FoldFit, Task
from qtekit.learners.choosing import as_classifier, as_learner, title_of
from qtekit.learners.grid_regression import GridModel, GridRegression
from qtekit.learners.jitter import Jittered
from qtekit.learners.protocol import Context, Learner, capabilities
from qtekit.learners.scikit import is_regressor
from qtekit.learners.sequential import Sequential


class _NestedFitter(Fitter):
    def __init__(self, request: Nested) -> None:
        self.request: Nested = request
        self.builds_on = request.of

    def outcomes(self, task: Task) -> Array:
        """The targets of the innermost model."""
        return task.parent.task.outcomes

    def thresholds(self, task: Task) -> Array:
        return threshold_grid(task.outcomes, self.request.points)


class RegressionFitter(_NestedFitter):
    """Regresses the earlier model's CDF at each threshold on the covariates."""

    def learner(self, choice: Any, argument: str, settings: Settings, recipe: Recipe) -> GridRegression:
        if choice is not None and not is_regressor(choice):
            raise InputError(
                f"{argument} must be a scikit-learn regressor, as it learns values of a CDF; got {choice!r}."
            )
        return GridRegression(choice)

    def adapted(self, learner: Any, parent_learner: Any) -> Any:
        """The mean of a model that bends may bend too, so the default regression borrows that model's learner."""
        inner = parent_learner.scorer if isinstance(parent_learner, GridRegression) else parent_learner
        inner = inner.learner if isinstance(inner, Jittered) else inner
        borrows = learner == GridRegression() and "held_out" in capabilities(inner)
        return GridRegression(scorer=inner) if borrows else learner

    def is_idle(self, given: tuple[str, ...], sample: Sample) -> bool:
        return not self.column_count(given, sample)

    def fit(self, start: FoldFit, x: Array, context: Context) -> tuple[Any, Any]:
        task, thresholds = start.task, self.thresholds(start.task)
        table = task.parent.for_rows(task.train).predict(task.parent.x(task.train)).cdf(thresholds)
        return GridModel(thresholds, task.source.learner.fit(x, table, context)), None


class IntegrationFitter(_NestedFitter):
    """Models the columns of the role `over`, and averages the earlier model's CDF over draws of them."""

    def learner(self, choice: Any, argument: str, settings: Settings, recipe: Recipe) -> Learner:
        return as_learner(PLAIN_OUTCOME_MODEL if choice is None else choice, "outcome_model", argument)

    def is_idle(self, given: tuple[str, ...], sample: Sample) -> bool:
        return False

    def words(self, learner: Any) -> str:
        return f"integration over {title_of(learner)}"

    def fit(self, start: FoldFit, x: Array, context: Context) -> tuple[Any, Any]:
        task, inner, thresholds = start.task, start.task.parent, self.thresholds(start.task)
        over, classifier = task.sample.features[str(self.request.over)], as_classifier(PLAIN_PROPENSITY)
        model = Sequential.fit(task.source.learner, classifier, x, over.values[task.train], over.names, context)
        features = inner.task.features.take(task.test)
        positions = [features.names.index(name) for name in over.names]

        def cdf(drawn: Array) -> Array:
            features.values[:, positions] = drawn
            return np.asarray(inner.predict(features.keep(inner.columns).values).cdf(thresholds))

        return model, CdfGrid(thresholds, model.average(start.x(task.test), cdf, context))
