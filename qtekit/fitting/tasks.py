"""One fit of one nuisance."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, PluginError, QtekitError, listed
from qtekit.base.progress import Report
from qtekit.base.seeds import stream
from qtekit.data.features import Features, redundant
from qtekit.data.sample import Sample
from qtekit.equations.grids import CdfGrid, threshold_grid
from qtekit.estimands.requests import Distribution, Localized, Nested, Nuisance, Probability
from qtekit.fitting import localized
from qtekit.fitting.nested import GridModel, Sequential
from qtekit.fitting.settings import DEFAULT_CLIP
from qtekit.fitting.sources import Learned
from qtekit.learners.choosing import label
from qtekit.learners.marginal import Marginal, fit_or_average
from qtekit.learners.predictions import as_distributions, as_probabilities
from qtekit.learners.protocol import Context, capabilities

LEAST_SCORE = 1e-4
ARM = "(treated)"


class Models:
    """Fitted models by seed. Tasks with one seed are one fit, so the later one waits for the earlier."""

    def __init__(self) -> None:
        self._fitted: dict[tuple[int, ...], Any] = {}
        self._locks: dict[tuple[int, ...], threading.Lock] = {}

    def once(self, seed: tuple[int, ...], fit: Callable[[], Any]) -> Any:
        with self._locks.setdefault(seed, threading.Lock()):
            if seed not in self._fitted:
                self._fitted[seed] = fit()
            return self._fitted[seed]


@dataclass(frozen=True, eq=False)
class Task:
    """A nuisance, the rows outside its fold (`pool`), and the rows that it predicts for (`test`).

    Attributes:
        seed: The seed and the path of its random numbers.
        parent: For a nested or localised nuisance, the same fold's fit of the one it needs, or the supplied values.
    """

    name: str
    request: Nuisance
    source: Learned
    sample: Sample
    features: Features
    pool: Array
    test: Array
    levels: Array
    seed: tuple[int, ...]
    parent: Any = None

    @property
    def arm(self) -> int | None:
        return getattr(self.request, "arm", None) if self.source.pooled else None

    def with_arm(self, features: Features, rows: Array | None = None) -> Features:
        """Add the covariate of a model of both arms: the own arm of the training `rows`, or else the predicted one."""
        if self.arm is None:
            return features
        own = np.ones(len(features.values), bool) if rows is None else np.asarray(self.request.among, bool)[rows]
        return Features(np.column_stack([features.values, own == self.arm]), (*features.names, ARM))

    @property
    def train(self) -> Array:
        among = self.request.among
        if isinstance(self.request, Distribution) and self.source.pooled:
            among = ~np.isnan(self.request.target)
        return self.pool if among is None else self.pool[np.asarray(among, bool)[self.pool]]

    @property
    def outcomes(self) -> Array:
        """The targets of the training rows; for a nested nuisance, those of the innermost model."""
        return self.parent.task.outcomes if isinstance(self.request, Nested) else self.request.target[self.train]

    def with_scores(self, scores: Mapping[str, Array]) -> Task:
        return replace(self, features=features_of(self.request, self.sample, self.source.given, scores))

    def checked(self, prediction: Any, rows: int) -> Any:
        if isinstance(self.request, Probability):
            return as_probabilities(prediction, rows)
        return as_distributions(prediction, rows, self.outcomes)

    def context(self, rows: Array, names: tuple[str, ...], base: Context) -> Context:
        design = self.sample.design
        weights = design.weights[rows] / design.weights[rows].mean() if design.weighted else None
        # A learner that holds rows out must keep pairs, and the copies of a resample, together as the folds do.
        groups = design.blocks if "held_out" in capabilities(self.source.learner) else design.clusters
        column = len(names) - 1 if self.source.pooled and names[-1:] == (ARM,) else None
        own = None if groups is None else groups[rows]
        return replace(base, weights=weights, names=names, groups=own, arm_column=column)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = str(error) if isinstance(error, QtekitError) else f"{type(error).__name__}: {error}"
            raise PluginError(f"The learner {label(self.source.learner)!r} failed on {self.name}: {cause}") from error


@dataclass(frozen=True, eq=False)
class FoldFit:
    """A finished task. `columns` marks the features that its model uses."""

    task: Task
    model: Any
    columns: Array
    prediction: Any
    warnings: list[str]

    def x(self, rows: Array) -> Array:
        return self.task.with_arm(self.task.features.take(rows)).keep(self.columns).values

    def predict(self, x: Array) -> Any:
        with self.task.blamed():
            return self.task.checked(self.model.predict(x), len(x))

    def for_rows(self, rows: Array) -> FoldFit:
        """The fit that predicts for these rows of the sample: without having seen them, where its model can."""
        if not self.task.source.holds_out or isinstance(self.model, Marginal):
            return self
        positions = np.full(len(self.task.sample), -1)
        positions[self.task.train] = np.arange(len(self.task.train))
        with self.task.blamed():
            return replace(self, model=self.model.held_out(positions[rows]))

    def posterior(self, draws: int, x: Array | None = None) -> Iterator[Any]:
        model = self.for_rows(self.task.test).model if x is None else self.model
        x = self.x(self.task.test) if x is None else x
        with self.task.blamed():
            count = 0
            for prediction in islice(model.posterior(x, draws), draws):
                count += 1
                yield self.task.checked(prediction, len(x))
            if count < draws:
                raise InputError(f"posterior must yield the {draws} draws that are asked for; got {count}.")


def features_of(request: Nuisance, sample: Sample, given: tuple[str, ...], scores: Mapping[str, Array]) -> Features:
    return Features.join([*(sample.features[role] for role in given), *score_columns(request, scores)], len(sample))


def score_columns(request: Nuisance, scores: Mapping[str, Array]) -> list[Features]:
    if isinstance(request, Distribution) and not request.log_odds:
        return [Features(values[:, None], (name,)) for name, values in scores.items()]
    bounded = {name: np.clip(values, LEAST_SCORE, 1 - LEAST_SCORE) for name, values in scores.items()}
    return [Features(np.log(p / (1 - p))[:, None], (f"logit({name})",)) for name, p in bounded.items()]


def run(task: Task, report: Report, predict: bool = True, threads: int = 1, models: Models | None = None) -> FoldFit:
    """Tasks with one seed share their fit through `models`."""
    if not task.train.size:
        raise InputError(
            f"No rows are left to learn {task.name} from. Use fewer folds, or check that the arm has rows."
        )
    features = task.with_arm(task.features.take(task.train), task.train)
    columns, dropped = redundant(features)
    where = "in a fold of" if task.source.cross_fitted else "among the rows of"
    warnings = [
        f"Dropped as {why} {where} {task.name}: {listed(names, 20)}." for why, names in dropped.items() if names
    ]
    base = Context(
        rng=stream(*task.seed),
        warn=lambda message: warnings.append(f"{task.name}: {message}"),
        report=report,
        threads=threads,
    )
    features, fit = features.keep(columns), FoldFit(task, None, columns, None, warnings)
    context, request = task.context(task.train, features.names, base), task.request
    with task.blamed():
        if isinstance(request, Localized):
            return _localize(fit, request, context)
        if isinstance(request, Nested) and request.over is not None:
            return _integrate(fit, request, context)
        if isinstance(request, Nested):
            thresholds = threshold_grid(task.outcomes, request.points)
            table = task.parent.for_rows(task.train).predict(task.parent.x(task.train)).cdf(thresholds)
            model: Any = GridModel(thresholds, task.source.learner.fit(features.values, table, context))
        else:
            is_probability = isinstance(request, Probability)
            learn = partial(
                fit_or_average, task.source.learner, features.values, task.outcomes, context, is_probability
            )
            model = (models or Models()).once(task.seed, learn)
    fit = replace(fit, model=model)
    return replace(fit, prediction=fit.for_rows(task.test).predict(fit.x(task.test))) if predict else fit


def _integrate(fit: FoldFit, request: Nested, context: Context) -> FoldFit:
    task, inner = fit.task, fit.task.parent
    over, thresholds = task.sample.features[str(request.over)], threshold_grid(task.outcomes, request.points)
    model = Sequential.fit(task.source.learner, fit.x(task.train), over.values[task.train], over.names, context)
    features = inner.task.features.take(task.test)
    positions = [features.names.index(name) for name in over.names]

    def cdf(drawn: Array) -> Array:
        features.values[:, positions] = drawn
        return np.asarray(inner.predict(features.keep(inner.columns).values).cdf(thresholds))

    return replace(fit, model=model, prediction=CdfGrid(thresholds, model.average(fit.x(task.test), cdf, context)))


def _localize(fit: FoldFit, request: Localized, context: Context) -> FoldFit:
    task, member, parent = fit.task, np.asarray(request.among, bool), fit.task.parent
    halves = localized.halves(member[task.pool], task.context(task.pool, (), context))
    first, second = (task.pool[half] for half in halves)
    if isinstance(parent, FoldFit):
        own = task.context(first, parent.task.features.keep(parent.columns).names, context)
        target = parent.task.request.target[first]  # type: ignore[union-attr]
        propensity = localized.held_out_probabilities(parent.task.source.learner, parent.x(first), target, own)
    else:
        propensity = parent[first]
    weights = member[first] * request.weigh(np.clip(propensity, DEFAULT_CLIP, 1 - DEFAULT_CLIP))
    rough = localized.rough_quantiles(request.target[first], weights * task.sample.design.weights[first], task.levels)
    rows, new = second[member[second]], fit.x(task.test)
    own = task.context(rows, context.names, context)
    model, table = task.source.learner.predict(fit.x(rows), request.target[rows], own, rough, new)
    return replace(fit, model=model, prediction=localized.by_level(task.levels, table))
