"""Runs one task."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qtekit.base.errors import InputError, listed
from qtekit.base.formats import capitalised
from qtekit.base.notices import Notice, as_notice
from qtekit.base.progress import Report
from qtekit.base.seeds import stream
from qtekit.data.categories import GROUPS
from qtekit.data.features import redundant
from qtekit.data.sample import group_words
from qtekit.fitting.tasks import FoldFit, Task
from qtekit.learners.protocol import Context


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


def run(task: Task, report: Report, models: Models, threads: int = 1, predict: bool = True) -> FoldFit:
    """Fit the task's model on the features that vary among its rows, and predict for its fold."""
    train = task.train
    if not train.size:
        raise InputError(
            f"No rows are left to learn {task.name} from. If it has a few, use more folds, so that no fold holds all."
        )
    features = task.fitter.with_arm(task, task.features.take(train), train)
    columns, dropped = redundant(features)
    where, title = "in a fold of" if task.source.cross_fitted else "among the rows of", task.fitter.title(task.name)
    if GROUPS in task.sample.features:
        title += "" if task.group is None else f" in {group_words(task.sample, task.group)}"
        dropped = {why: [name for name in names if not _tells_the_group(task, name)] for why, names in dropped.items()}
    warnings = [
        Notice("dropped_covariates", f"Dropped as {why} {where} the {title}: {listed(names, 20)}.")
        for why, names in dropped.items()
        if names
    ]
    base = Context(
        rng=stream(*task.seed),
        warn=lambda message: warnings.append(as_notice(message, capitalised(title) + ": {}")),
        report=report,
        threads=threads,
    )
    features, start = features.keep(columns), FoldFit(task, None, columns, None, warnings)
    with task.blamed():
        context = task.context(train, features.names, base)
        model, prediction = models.once(task.seed, lambda: task.fitter.fit(start, features.values, context))
    fit = replace(start, model=model, prediction=prediction)
    if prediction is not None or not predict:
        return fit
    fit = replace(fit, prediction=fit.for_rows(task.test).predict(fit.x(task.test)))
    return replace(fit, prediction=fit.blind_prediction()) if task.fitter.is_blind else fit


def _tells_the_group(task: Task, name: str) -> bool:
    """Whether this covariate says nothing but the group of `by`, so that losing it is no news."""
    if name not in task.features.names:
        return False
    column, groups = task.features.values[:, task.features.names.index(name)], task.sample[GROUPS].astype(int)
    by_group = np.zeros(groups.max() + 1)
    by_group[groups] = column
    return bool(np.ptp(column) > 0 and (by_group[groups] == column).all())
