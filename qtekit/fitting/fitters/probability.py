"""Fits a `Probability`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.estimands.requests import Probability
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.fitters.targets import TargetFitter
from qtekit.fitting.settings import Settings
from qtekit.fitting.tasks import FoldFit, Models, Task
from qtekit.learners.choosing import as_classifier
from qtekit.learners.marginal import fit_or_average
from qtekit.learners.predictions import as_probabilities
from qtekit.learners.protocol import Context, Learner


class ProbabilityFitter(TargetFitter[Probability]):
    argument = "propensity"
    has_posterior = True

    @property
    def is_assignment(self) -> bool:
        return self.request.assignment

    @property
    def kept(self) -> tuple[str, ...]:
        return self.request.kept

    def learner(self, choice: Any, argument: str, settings: Settings, recipe: Recipe) -> Learner:
        return as_classifier(recipe.build("propensity") if choice is None else choice, argument)

    def fit(self, start: FoldFit, x: Array, context: Context, models: Models) -> FoldFit:
        return replace(start, model=fit_or_average(start.task.source.learner, x, start.task.outcomes, context))

    def checked(self, task: Task, prediction: Any, rows: int) -> Array:
        return as_probabilities(prediction, rows)

    def stitch(self, predictions: Sequence[Array], order: Array) -> Array:
        return np.concatenate(predictions)[order]
