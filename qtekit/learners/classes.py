"""Probabilities of more than two classes, from any propensity learner."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.notices import as_notice
from qtekit.learners.marginal import Marginal, fit_or_average
from qtekit.learners.predictions import as_probabilities
from qtekit.learners.protocol import Context, Learner, Model, capabilities

_LEAST = 1e-12  # keeps a row defined where every fit says 0


def fit_classes(learner: Learner, x: Array, target: Array, classes: Sequence[str], context: Context) -> Model:
    """A model that predicts a column for each of `classes`, which `target` numbers from 0."""
    if "classes" in capabilities(learner) and x.shape[1] and len(np.unique(target)) == len(classes):
        return learner.fit(x, target, context)
    models = []
    for code, rng in enumerate(context.rng.spawn(len(classes))):
        models.append(fit_or_average(learner, x, 1.0 * (target == code), _for_class(context, code, classes, rng)))
    return OneAgainstRest(models)


def _for_class(context: Context, code: int, classes: Sequence[str], rng: np.random.Generator) -> Context:
    return replace(
        context,
        rng=rng,
        warn=lambda message: context.warn(as_notice(message, f"for {classes[code]} against the rest, {{}}")),
        report=lambda share: context.report((code + share) / len(classes)),
    )


@dataclass(frozen=True, eq=False)
class OneAgainstRest:
    """One model for each class. Their probabilities are scaled to sum to 1."""

    models: Sequence[Any]

    @property
    def diagnostics(self) -> dict[str, list[Any]]:
        tables = [pd.DataFrame(model.diagnostics) for model in self.models if getattr(model, "diagnostics", None)]
        return {str(name): column.tolist() for name, column in pd.concat(tables).items()} if tables else {}

    def predict(self, x: Array) -> Array:
        return _scaled([model.predict(x) for model in self.models], len(x))

    def posterior(self, x: Array, draws: int) -> Iterator[Array]:
        streams = [model.posterior(x, draws) for model in self.models]
        return (_scaled(drawn, len(x)) for drawn in zip(*streams, strict=False))

    def held_out(self, positions: Array) -> OneAgainstRest:
        models = [each if isinstance(each, Marginal) else each.held_out(positions) for each in self.models]
        return OneAgainstRest(models)


def _scaled(predictions: Sequence[Any], rows: int) -> Array:
    table = np.column_stack([as_probabilities(each, rows) for each in predictions]) + _LEAST
    return table / table.sum(axis=1, keepdims=True)
