"""Fits a `Localized` probability, by the three-way split of Kallus, Mao and Uehara (Trinh, Algorithm E.3)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit import registry
from qtekit.base.checks import Array
from qtekit.base.citation import Citation
from qtekit.base.errors import InputError
from qtekit.data.sample import Sample
from qtekit.equations.grids import CdfGrid
from qtekit.equations.moment import Moment
from qtekit.equations.nuisances import Localized
from qtekit.equations.tabulation import Tabulation
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.fitters.probability import ProbabilityFitter
from qtekit.fitting.settings import DEFAULT_CLIP, Known, Settings
from qtekit.fitting.tasks import Fitter, FoldFit, Task
from qtekit.learners.choosing import as_classifier, as_learner, label
from qtekit.learners.marginal import fit_or_average
from qtekit.learners.predictions import as_distributions, as_probabilities
from qtekit.learners.protocol import Context, Learner, capabilities, citation_of


class LocalizedFitter(Fitter):
    """Half of a fold's training rows give a rough quantile, and the other half learn the chance of lying below it."""

    argument = "outcome_model"

    def __init__(self, request: Localized) -> None:
        self.request: Localized = request
        self.builds_on = request.propensity

    def learner(self, choice: Any, argument: str, settings: Settings, recipe: Recipe) -> AtThresholds:
        """By default the propensity's learner is the classifier."""
        if choice is None:
            shared = settings.propensity is not None and not isinstance(settings.propensity, Known)
            return AtThresholds(as_classifier(settings.propensity if shared else recipe.build("propensity")), True)
        classifies = hasattr(choice, "predict_proba") or registry.group_of(choice) == "propensity"
        return AtThresholds(as_learner(choice, "propensity" if classifies else "outcome_model", argument), classifies)

    def needs_folds(self, learner: Any, given: tuple[str, ...], sample: Sample, folds: int | None) -> bool:
        if folds == 1:
            raise InputError("folds=1 is not possible with 'ldml', which is defined by its splits. Use 2 or more.")
        return True

    def fit(self, start: FoldFit, x: Array, context: Context) -> tuple[Any, Any]:
        task, member = start.task, np.asarray(self.among)
        first, second = (task.pool[half] for half in _halves(member[task.pool], task.context(task.pool, (), context)))
        rough, rows = self._rough_quantiles(task, first, context), second[member[second]]
        own, new = task.context(rows, context.names, context), start.x(task.test)
        model, table = task.source.learner.predict(start.x(rows), self.request.target[rows], own, rough, new)
        return model, CdfGrid(np.r_[0, task.levels, 1], np.pad(table, ((0, 0), (1, 1)), constant_values=(0, 1)))

    def _rough_quantiles(self, task: Task, rows: Array, context: Context) -> Array:
        """The inverse-probability-weighted quantiles of these rows, with a propensity from them alone."""
        parent = task.parent
        if isinstance(parent, FoldFit):
            own = task.context(rows, parent.task.features.keep(parent.columns).names, context)
            propensity = _held_out_probabilities(parent.task, parent.x(rows), rows, own)
        else:
            propensity = parent[rows]
        weights = np.asarray(self.among)[rows] * self.request.weigh(np.clip(propensity, DEFAULT_CLIP, 1 - DEFAULT_CLIP))
        moment = Moment((weights * task.sample.design.weights[rows], self.request.target[rows]))
        return Tabulation(moment, np.ones(len(rows))).curve().quantiles(task.levels)


@dataclass(frozen=True)
class AtThresholds:
    """Learns P(target ≤ threshold): by one classifier for each threshold, or from one outcome learner."""

    learner: Learner
    classifies: bool

    @property
    def label(self) -> str:
        return label(self.learner)

    @property
    def citation(self) -> Citation | None:
        return citation_of(self.learner)

    @property
    def capabilities(self) -> frozenset[str]:
        declared = capabilities(self.learner) if hasattr(self.learner, "capabilities") else {"weights", "seeded"}
        return frozenset({"weights", "seeded", "interactions"} & declared)

    def predict(self, x: Array, target: Array, context: Context, thresholds: Array, new: Array) -> tuple[Any, Array]:
        """The fitted models, and their probabilities for the rows `new`."""
        if not self.classifies:
            model = fit_or_average(self.learner, x, target, context, is_probability=False)
            return model, as_distributions(model.predict(new), len(new), target).cdf(thresholds)
        models = [fit_or_average(self.learner, x, 1.0 * (target <= each), context) for each in thresholds]
        return models, np.column_stack([as_probabilities(model.predict(new), len(new)) for model in models])


def _halves(member: Array, context: Context) -> tuple[Array, Array]:
    """Split rows at random into two halves that both hold some of the arm."""
    for _ in range(20):
        first = context.folds(len(member), 2) == 0
        if member[first].any() and member[~first].any():
            return np.flatnonzero(first), np.flatnonzero(~first)
    raise InputError("'ldml' splits each fold's training rows again, and an arm is too small for that. Use 'dr'.")


def _held_out_probabilities(task: Task, x: Array, rows: Array, context: Context) -> Array:
    """The probability of `task` for the rows that it is learned from, by two folds where the learner needs them."""
    fitter, learner = ProbabilityFitter(task.fitter.request), task.source.learner
    folds = np.zeros(len(x)) if "in_sample" in capabilities(learner) else context.folds(len(x), 2)
    found = np.empty((len(x), len(fitter.classes)) if fitter.classes else len(x))
    for fold in np.unique(folds):
        test = folds == fold
        train = test if test.all() else ~test
        model = fitter.model(learner, x[train], fitter.request.target[rows[train]], context.take(train))
        found[test] = fitter.checked(task, model.predict(x[test]), int(test.sum()))
    return found
