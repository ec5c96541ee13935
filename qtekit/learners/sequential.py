"""A model of several columns, such as mediators, that can be integrated over."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.learners.marginal import fit_or_average
from qtekit.learners.predictions import as_distributions, as_probabilities
from qtekit.learners.protocol import Context, Learner

INTEGRATION_DRAWS = 40
MOST_DISCRETE_VALUES = 20


@dataclass(frozen=True, eq=False)
class Sequential:
    """A model of several columns, each given the covariates and the columns before it."""

    names: Sequence[str]
    observed: Array
    models: Sequence[Any]

    @classmethod
    def fit(
        cls, learner: Learner, classifier: Learner, x: Array, columns: Array, names: Sequence[str], context: Context
    ) -> Sequential:
        """A 0/1 column gets the classifier, among the rows that an earlier level of the same category has not taken."""
        models = []
        for index, column in enumerate(columns.T):
            rows, binary = _open_rows(columns, names, index), _is_binary(column)
            chosen = classifier if binary else learner
            inner = replace(context.take(rows), names=(*context.names, *names[:index]))
            given = np.hstack([x, columns[:, :index]])[rows]
            models.append(fit_or_average(chosen, given, column[rows], inner, binary) if rows.any() else None)
        return cls(names, columns, models)

    def draw(self, x: Array, levels: Array) -> Array:
        """One value of the columns for each row of x, from uniform `levels` with one entry for each column."""
        drawn = np.zeros((len(x), len(levels)))
        for index, (model, level, seen) in enumerate(zip(self.models, levels, self.observed.T, strict=True)):
            if model is None:
                continue
            prediction = model.predict(np.hstack([x, drawn[:, :index]]))
            if _is_binary(seen):
                drawn[:, index] = (level < as_probabilities(prediction, len(x))) & _open_rows(drawn, self.names, index)
            else:
                drawn[:, index] = _snapped(as_distributions(prediction, len(x), seen).ppf(level[None])[:, 0], seen)
        return drawn

    def average(self, x: Array, cdf: Callable[[Array], Array], context: Context) -> Array:
        """The mean of `cdf(columns)` over a Latin hypercube of draws."""
        strata = (np.arange(INTEGRATION_DRAWS) + 0.5) / INTEGRATION_DRAWS
        total = np.zeros(1)
        for levels in np.column_stack([context.rng.permutation(strata) for _ in self.models]):
            total = total + cdf(self.draw(x, levels))
            context.report(0)
        return total / INTEGRATION_DRAWS


def _is_binary(column: Array) -> bool:
    return bool(np.isin(column, (0, 1)).all())


def _open_rows(columns: Array, names: Sequence[str], index: int) -> Array:
    category, bracket, _ = names[index].partition("[")
    siblings = [k for k in range(index) if bracket and names[k].startswith(f"{category}[")]
    return np.asarray(~columns[:, siblings].any(axis=1))


def _snapped(values: Array, seen: Array) -> Array:
    """A column with few values keeps to them."""
    distinct = np.unique(seen)
    if len(distinct) > MOST_DISCRETE_VALUES:
        return values
    return distinct[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, values)]
