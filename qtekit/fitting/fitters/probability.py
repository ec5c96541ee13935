"""Fits a `Probability`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.categories import dummies
from qtekit.data.features import Features
from qtekit.data.sample import Sample
from qtekit.equations.nuisances import Probability
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.settings import Settings
from qtekit.fitting.tasks import Fitter, FoldFit, Task
from qtekit.learners.choosing import as_classifier, title_of
from qtekit.learners.classes import fit_classes
from qtekit.learners.marginal import fit_or_average
from qtekit.learners.predictions import as_class_probabilities, as_probabilities
from qtekit.learners.protocol import Context, Learner, Model, capabilities

EVENTS_PER_COLUMN = 5


class ProbabilityFitter(Fitter):
    argument = "propensity"
    has_posterior = True

    def __init__(self, request: Probability) -> None:
        self.request: Probability = request
        self.is_assignment = request.assignment
        self.kept = request.kept
        self.classes = request.classes

    def learner(self, choice: Any, argument: str, settings: Settings, recipe: Recipe) -> Learner:
        return as_classifier(recipe.build("propensity") if choice is None else choice, argument)

    def own_columns(self, sample: Sample) -> list[Features]:
        return [dummies(sample[role], sample.labels[role], sample.names.columns[role]) for role in self.request.beside]

    def is_enough(self, member: Array, columns: int) -> bool:
        targets = self.request.target[self.among][member[self.among]]
        counts = np.bincount(targets.astype(int), minlength=len(self.classes) or 2)
        return bool(counts.min() >= EVENTS_PER_COLUMN * (columns + 1))

    def fit(self, start: FoldFit, x: Array, context: Context) -> tuple[Any, Any]:
        return self.model(start.task.source.learner, x, start.task.outcomes, context), None

    def model(self, learner: Learner, x: Array, target: Array, context: Context) -> Model:
        if self.classes:
            return fit_classes(learner, x, target, self.classes, context)
        return fit_or_average(learner, x, target, context)

    def checked(self, task: Task, prediction: Any, rows: int) -> Array:
        if self.classes:
            return as_class_probabilities(prediction, rows, len(self.classes))
        return as_probabilities(prediction, rows)

    def words(self, learner: Any) -> str:
        how = "for all arms at once" if "classes" in capabilities(learner) else "of each arm against the rest"
        return f"{title_of(learner)} {how}" if self.classes else title_of(learner)

    def stitch(self, predictions: Sequence[Array], order: Array) -> Array:
        return np.concatenate(predictions)[order]
