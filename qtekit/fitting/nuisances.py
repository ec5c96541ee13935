"""Fits the nuisances of a plan, in folds where it says so, and predicts for every row."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from qtekit.checks import Array
from qtekit.data.features import Features, redundant
from qtekit.data.sample import Sample
from qtekit.equations.distributions import Stitched
from qtekit.errors import InputError, PluginError, QtekitError, listed
from qtekit.estimands.requests import Nuisance, Probability
from qtekit.fitting.folds import assign_folds
from qtekit.fitting.learners import Marginal, label
from qtekit.fitting.plan import Learned, Plan
from qtekit.fitting.predictions import as_distributions, as_probabilities
from qtekit.fitting.settings import stream
from qtekit.fitting.workers import Report, in_threads
from qtekit.protocols import Context


@dataclass(frozen=True, eq=False)
class Task:
    """One fit: a nuisance, the rows it learns from and the rows it predicts for."""

    name: str
    request: Nuisance
    source: Learned
    features: Features
    train: Array
    test: Array
    repeat: int
    rng: np.random.Generator

    def checked(self, prediction: Any) -> Any:
        if isinstance(self.request, Probability):
            return as_probabilities(prediction, len(self.test))
        return as_distributions(prediction, len(self.test), self.request.target[self.train])

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = str(error) if isinstance(error, QtekitError) else f"{type(error).__name__}: {error}"
            raise PluginError(f"The learner {label(self.source.learner)!r} failed on {self.name}: {cause}") from error


@dataclass(frozen=True, eq=False)
class Piece:
    """A finished task."""

    task: Task
    model: Any
    columns: Array
    prediction: Any
    warnings: list[str]

    def posterior(self, draws: int) -> Iterator[Any]:
        x = self.task.features.take(self.task.test).keep(self.columns).values
        with self.task.blamed():
            count = 0
            for prediction in islice(self.model.posterior(x, draws), draws):
                count += 1
                yield self.task.checked(prediction)
            if count < draws:
                raise InputError(f"posterior must yield the {draws} draws that are asked for; got {count}.")


@dataclass(frozen=True, eq=False)
class Split:
    """The fitted nuisances under one split into folds."""

    pieces: Mapping[str, Sequence[Piece]]
    supplied: Mapping[str, Array]

    def predictions(self) -> dict[str, Any]:
        learned = {name: _stitch(pieces, [p.prediction for p in pieces]) for name, pieces in self.pieces.items()}
        return {**self.supplied, **learned}

    def posterior(self, draws: int) -> Iterator[dict[str, Any]]:
        streams = {name: [piece.posterior(draws) for piece in pieces] for name, pieces in self.pieces.items()}
        for _ in range(draws):
            learned = {name: _stitch(self.pieces[name], [next(s) for s in folds]) for name, folds in streams.items()}
            yield {**self.supplied, **learned}


def fit_nuisances(plan: Plan, sample: Sample, seed: int, n_jobs: int, progress: bool) -> list[Split]:
    """Return one split for each repeat. `sample` is the plan's own or a resample of it."""
    repeats = range(plan.settings.repeats)
    tasks = [task for repeat in repeats for task in _tasks(plan, sample, seed, repeat)]
    title = "Fitting models" if progress else None
    pieces = in_threads(lambda task, report: _fit(task, sample, report), tasks, n_jobs, title) if tasks else []
    supplied = {name: source.values(sample) for name, source in plan.supplied.items()}
    return [
        Split(
            {name: [p for p in pieces if (p.task.name, p.task.repeat) == (name, r)] for name in plan.learned}, supplied
        )
        for r in repeats
    ]


def _tasks(plan: Plan, sample: Sample, seed: int, repeat: int) -> Iterator[Task]:
    requests, rows = plan.estimand.nuisances(sample), np.arange(len(sample))
    fold_of = (
        assign_folds(sample.design, plan.folds, stream(seed, 0, repeat)) if plan.folds > 1 else np.zeros_like(rows)
    )
    for index, (name, source) in enumerate(plan.learned.items()):
        request = requests[name]
        among = np.ones(len(sample), bool) if request.among is None else np.asarray(request.among, bool)
        features = Features.join([sample.features[role] for role in source.given], len(sample))
        for fold in np.unique(fold_of) if source.cross_fitted else [0]:
            train = rows[among & (fold_of != fold)] if source.cross_fitted else rows[among]
            test = rows[fold_of == fold] if source.cross_fitted else rows
            if not train.size:
                raise InputError(
                    f"No rows are left to learn {name} from. Use fewer folds, or check that the arm has rows."
                )
            yield Task(name, request, source, features, train, test, repeat, stream(seed, 1, repeat, index, int(fold)))


def _fit(task: Task, sample: Sample, report: Report) -> Piece:
    design, features, target = sample.design, task.features.take(task.train), task.request.target[task.train]
    columns, dropped = redundant(features)
    features, weights = features.keep(columns), design.weights[task.train] / design.weights[task.train].mean()
    where = "in a fold of" if task.source.cross_fitted else "among the rows of"
    warnings = [
        f"Dropped as {why} {where} {task.name}: {listed(names, 20)}." for why, names in dropped.items() if names
    ]
    context = Context(
        rng=task.rng,
        weights=weights if design.weighted else None,
        names=features.names,
        groups=None if design.clusters is None else design.clusters[task.train],
        warn=lambda message: warnings.append(f"{task.name}: {message}"),
        report=report,
    )
    with task.blamed():
        if np.ptp(target) == 0 or not features.names:
            model: Any = Marginal(target, weights, isinstance(task.request, Probability))
        else:
            model = task.source.learner.fit(features.values, target, context)
        prediction = task.checked(model.predict(task.features.take(task.test).keep(columns).values))
    return Piece(task, model, columns, prediction, warnings)


def _stitch(pieces: Sequence[Piece], predictions: list[Any]) -> Any:
    if len(pieces) == 1:
        return predictions[0]
    order = np.argsort(np.concatenate([piece.task.test for piece in pieces]))
    if isinstance(pieces[0].task.request, Probability):
        return np.concatenate(predictions)[order]
    sizes = [len(piece.task.test) for piece in pieces]
    position = np.concatenate([np.arange(size) for size in sizes])
    return Stitched(tuple(predictions), np.repeat(np.arange(len(sizes)), sizes)[order], position[order])
