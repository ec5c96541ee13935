"""The three-way split of localised debiased machine learning (Kallus, Mao and Uehara; Trinh, Algorithm E.3)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.grids import CdfGrid
from qtekit.equations.moment import Moment
from qtekit.equations.solver import Solver
from qtekit.learners.choosing import label
from qtekit.learners.marginal import fit_or_average
from qtekit.learners.predictions import as_distributions, as_probabilities
from qtekit.learners.protocol import Context, Learner, capabilities


@dataclass(frozen=True)
class AtThresholds:
    """Learns P(target ≤ threshold): by one classifier for each threshold, or from one outcome learner."""

    learner: Learner
    classifies: bool

    @property
    def label(self) -> str:
        return label(self.learner)

    @property
    def capabilities(self) -> frozenset[str]:
        declared = capabilities(self.learner) if hasattr(self.learner, "capabilities") else {"weights", "seeded"}
        return frozenset({"weights", "seeded"} & declared)

    def predict(self, x: Array, target: Array, context: Context, thresholds: Array, new: Array) -> tuple[Any, Array]:
        """The fitted models, and their probabilities for the rows `new`."""
        if not self.classifies:
            model = fit_or_average(self.learner, x, target, context, is_probability=False)
            return model, as_distributions(model.predict(new), len(new), target).cdf(thresholds)
        models = [fit_or_average(self.learner, x, 1.0 * (target <= each), context) for each in thresholds]
        return models, np.column_stack([as_probabilities(model.predict(new), len(new)) for model in models])


def halves(member: Array, context: Context) -> tuple[Array, Array]:
    """CrossFit rows at random into two halves that both hold some of the arm."""
    for _ in range(20):
        first = context.folds(len(member), 2) == 0
        if member[first].any() and member[~first].any():
            return np.flatnonzero(first), np.flatnonzero(~first)
    raise InputError("'ldml' splits each fold's training rows again, and an arm is too small for that. Use 'dr'.")


def held_out_probabilities(learner: Learner, x: Array, target: Array, context: Context) -> Array:
    """A propensity for the rows that it is learned from, by two folds where the learner needs them."""
    folds = np.zeros(len(x)) if "in_sample" in capabilities(learner) else context.folds(len(x), 2)
    found = np.empty(len(x))
    for fold in np.unique(folds):
        test = folds == fold
        train = test if test.all() else ~test
        model = fit_or_average(learner, x[train], target[train], context.take(train))
        found[test] = as_probabilities(model.predict(x[test]), int(test.sum()))
    return found


def rough_quantiles(target: Array, weights: Array, levels: Array) -> Array:
    return Solver(Moment((weights, target)), np.ones(len(target))).curve().quantiles(levels)


def by_level(levels: Array, table: Array) -> CdfGrid:
    """Probabilities at levels, in a type that folds can be stitched from."""
    return CdfGrid(np.r_[0, levels, 1], np.pad(table, ((0, 0), (1, 1)), constant_values=(0, 1)))
