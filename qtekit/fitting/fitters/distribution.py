"""Fits a `Distribution`: of one arm, or of both arms in one model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.categories import GROUPS
from qtekit.data.features import Features, log_odds_columns, probability_columns
from qtekit.data.sample import Sample
from qtekit.equations.nuisances import Distribution
from qtekit.fitting.defaults import CENSORED, Recipe
from qtekit.fitting.settings import Settings
from qtekit.fitting.tasks import ARM, Fitter, FoldFit, Task
from qtekit.learners.choosing import as_learner, label
from qtekit.learners.jitter import Jittered
from qtekit.learners.marginal import fit_or_average
from qtekit.learners.protocol import Context, capabilities

UNITS_PER_COLUMN = 10
LEAST_SCORE = 1e-4


class DistributionFitter(Fitter):
    argument = "outcome_model"
    has_posterior = True

    def __init__(self, request: Distribution) -> None:
        self.request: Distribution = request
        self.is_blind = request.blind
        self.kept = request.kept
        self.scores = request.scores

    def learner(self, choice: Any, argument: str, settings: Settings, recipe: Recipe) -> Any:
        is_censored = self.request.events is not None
        if choice is None:
            choice = (CENSORED if is_censored else recipe).build("outcome_model")
        learner = as_learner(choice, "outcome_model", argument)
        if is_censored and "censoring" not in capabilities(learner):
            raise InputError(
                f"{argument}: the learner {label(learner)!r} cannot handle censoring, and would take censored times "
                f"for events. Use {CENSORED.outcome_model!r}, or a learner that declares the capability 'censoring'."
            )
        return Jittered(learner) if settings.jitter else learner

    def width(self, given: tuple[str, ...], sample: Sample, groups: int = 0) -> float:
        """The number of covariates for each unit that it learns from, with a fit within each of so many `groups`."""
        columns = self.column_count(given, sample)
        if groups:
            columns = max(columns, groups * self.column_count(tuple(role for role in given if role != GROUPS), sample))
        return columns / max(sample.design.fewest_units(self.among), 1)

    def pools_arms(self, learner: Any, given: tuple[str, ...], sample: Sample) -> bool:
        if self.request.arm is None:
            return False
        if self.request.pooled is None:
            return "both_arms" in capabilities(learner) and not self.is_idle(given, sample)
        return self.request.pooled

    def needs_folds(self, learner: Any, given: tuple[str, ...], sample: Sample, folds: int | None) -> bool:
        if folds is None and "held_out" not in capabilities(learner) and not self.is_idle(given, sample):
            # A wide model fits its own rows too well, and residuals that are too small give narrow intervals.
            return "in_sample" not in capabilities(learner) or self.width(given, sample) > 1 / UNITS_PER_COLUMN
        return super().needs_folds(learner, given, sample, folds)

    def score_columns(self, scores: Mapping[str, Array]) -> list[Features]:
        if not self.request.log_odds:
            return [probability_columns(name, values) for name, values in scores.items()]
        return [log_odds_columns(name, np.clip(p, LEAST_SCORE, 1 - LEAST_SCORE)) for name, p in scores.items()]

    def own_columns(self, sample: Sample) -> list[Features]:
        return [Features(sample[role][:, None], (sample.names.columns[role],)) for role in self.request.at]

    def shares_fit_with(self, other: Fitter) -> bool:
        own, theirs = self.request, other.request
        if not (isinstance(theirs, Distribution) and own.at and list(own.at) == list(theirs.at)):
            return False
        return own.target is theirs.target and own.among is theirs.among and own.scores == theirs.scores

    def training_rows(self, task: Task) -> Array:
        if task.source.pooled:
            return task.pool[~np.isnan(self.request.target[task.pool])]
        return super().training_rows(task)

    def with_arm(self, task: Task, features: Features, rows: Array | None) -> Features:
        if rows is None and any(value is not None for value in self.request.at.values()):
            values = features.values.copy()
            for column, value in enumerate(self.request.at.values()):
                values[:, column] = values[:, column] if value is None else value
            features = Features(values, features.names)
        if not task.source.pooled:
            return features
        own = np.ones(len(features.values), bool) if rows is None else np.asarray(self.among)[rows]
        return Features(np.column_stack([features.values, own == self.request.arm]), (*features.names, ARM))

    def fit(self, start: FoldFit, x: Array, context: Context) -> tuple[Any, Any]:
        task, events = start.task, self.request.events
        if events is not None:
            return self._fit_censored(task, x, replace(context, events=events[task.train])), None
        return fit_or_average(task.source.learner, x, task.outcomes, context, is_probability=False), None

    def _fit_censored(self, task: Task, x: Array, context: Context) -> Any:
        """A held-out row may outlast all of a fold. A copy of the fold's last row, censored as late, allows for that.

        Without it the model could give that row no chance of being there, and so an enormous weight.
        """
        times, last = task.outcomes, self.request.target[self.among].max()
        if times.max() < last:
            rows, events = np.append(np.arange(len(x)), times.argmax()), np.append(np.asarray(context.events), 0)
            x, times, context = x[rows], np.append(times, last), replace(context.take(rows), events=events)
        return task.source.learner.fit(x, times, context)
