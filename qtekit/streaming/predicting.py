"""Predicts for a block's rows with the models of the sample. Each row gets a model that never saw its half."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.data.categories import GROUPS, dummies
from qtekit.data.encoding.covariates import Encoder
from qtekit.data.features import Features
from qtekit.equations.distributions import PointMasses, Repeated
from qtekit.equations.moment import chunks
from qtekit.fitting.cross_fitting import CrossFit
from qtekit.fitting.plan import Plan
from qtekit.fitting.tasks import FoldFit
from qtekit.streaming.coding import Block
from qtekit.streaming.pieces import HALF, taken
from qtekit.streaming.reading import BLOCK_CELLS


class HalfFit(NamedTuple):
    """A fit, and the half that it predicts for: None where the sample had its rows in one half only."""

    fit: FoldFit
    half: int | None


@dataclass(frozen=True, eq=False)
class Predictor:
    """The fits of one outcome's nuisances, without the sample that they came from."""

    fits: Mapping[str, list[HalfFit]]
    encoders: Mapping[str, Encoder]
    width: int

    @classmethod
    def of(cls, plan: Plan, split: CrossFit) -> Predictor:
        empty = replace(plan.sample.take(np.arange(0)), encoders={})
        fits = dict[str, list[HalfFit]]()
        for name, fold_fits in split.fits.items():
            for fit in fold_fits:
                is_alone = sum(other.task.group == fit.task.group for other in fold_fits) == 1
                half = None if is_alone else int(np.asarray(plan.given_folds)[fit.task.test[0]])
                task = replace(fit.task, sample=empty, features=fit.task.features.take(np.arange(0)))
                fits.setdefault(name, []).append(HalfFit(replace(fit, task=task, prediction=None), half))
        given = {role for source in plan.learned.values() for role in source.given}
        encoders = {role: each for role, each in plan.sample.encoders.items() if role in given}
        return cls(fits, encoders, sum(len(plan.sample.features[role].names) for role in given))

    def predictions(self, block: Block, with_outcomes: bool) -> dict[str, Any]:
        """Without outcomes, a stand-in that costs nothing takes the place of each outcome model."""
        size = len(block.rows)
        wanted = [name for name, items in self.fits.items() if with_outcomes or items[0].fit.task.fitter.is_assignment]
        found = dict.fromkeys(self.fits, Repeated(PointMasses(np.zeros(1)), np.zeros(size, np.int8)))
        halves, parts = block.columns[HALF].to_numpy()[block.rows], {name: list[Any]() for name in wanted}
        for chunk in chunks(size if wanted else 0, max(BLOCK_CELLS // max(self.width, 1), 1)):
            features, groups = self._features(block, chunk), block.sample.arrays.get(GROUPS, halves)[chunk]
            for name in wanted:
                task = self.fits[name][0].fit.task
                x = Features.join([features[role] for role in task.source.given], len(groups))
                for fit, half in self.fits[name]:
                    if (rows := _rows_to_predict(fit, half, halves[chunk], groups)).size:
                        parts[name].append((chunk.start + rows, fit.predict(fit.x_of(x.take(rows)))))
        for name, items in parts.items():
            order = np.empty(size, int)
            order[np.concatenate([rows for rows, _ in items])] = np.arange(size)
            found[name] = self.fits[name][0].fit.task.fitter.stitch([each for _, each in items], order)
        return found

    def covariates(self, block: Block) -> Array:
        """All the columns that any model is given, for the block's rows."""
        return Features.join(list(self._features(block, slice(None)).values()), len(block.rows)).values

    def _features(self, block: Block, chunk: slice) -> dict[str, Features]:
        rows = block.rows[chunk]
        sample = block.sample
        found = {}
        for role, encoder in self.encoders.items():
            columns = taken({name: block.columns[name] for name in encoder.columns}, rows)
            found[role] = encoder.features(encoder.alike(columns)) if columns else Features.of([], len(rows))
        if GROUPS in sample.arrays:
            found[GROUPS] = dummies(sample[GROUPS][chunk], sample.labels[GROUPS], sample.names.columns[GROUPS])
        return found


def _rows_to_predict(fit: FoldFit, half: int | None, halves: Array, groups: Array) -> Array:
    task = fit.task
    member = ~np.isin(groups, task.source.own_groups) if task.group is None else groups == task.group
    return np.flatnonzero(member if half is None else member & (halves == half))
