"""Tables from one fitted outcome model: predictions, and accumulated local effects."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qtekit.analyses.conditional.ale import Ale, Axis
from qtekit.base.checks import Array, check_flag, check_integer
from qtekit.base.errors import InputError, suggestion
from qtekit.data.encoding.covariates import Encoder
from qtekit.data.frames import Table
from qtekit.equations.moment import chunks
from qtekit.fitting.tasks import FoldFit
from qtekit.learners.choosing import label
from qtekit.learners.protocol import capabilities
from qtekit.uncertainty.densities.point_masses import LEAST_VALUES

DRAWS = 100
_CELLS = 100_000
_METHODS = {"quantiles": "ppf", "cdf": "cdf", "density": "pdf"}


def as_points(values: Any) -> Array:
    try:
        points = np.atleast_1d(np.array(values, float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or not points.size or not np.isfinite(points).all():
        raise InputError(f"The values of the outcome must be one or several finite numbers; got {values!r}.")
    return points


@dataclass(frozen=True, eq=False)
class Queries:
    fit: FoldFit
    confidence: float

    @property
    def encoder(self) -> Encoder:
        return self.fit.task.sample.encoders["covariates"]

    @property
    def is_bayesian(self) -> bool:
        return "posterior" in capabilities(self.fit.task.source.learner)

    def x(self, columns: Mapping[Hashable, pd.Series]) -> Array:
        return self.encoder.features(columns).keep(self.fit.columns).values

    def wide(self, new_data: Any, kind: str, points: Array) -> pd.DataFrame:
        table = Table(new_data)
        values = self._read(self.fit.predict(self.x(self.encoder.read(table))), kind, points)
        return pd.DataFrame(values, table.index(len(values)), points)

    def long(self, new_data: Any, kind: str, points: Array, intervals: bool) -> pd.DataFrame:
        table = Table(new_data)
        x, parts = self.x(self.encoder.read(table)), []
        for rows in chunks(len(x), max(_CELLS // len(points), 1)):
            parts.append(self._summary(x[rows], lambda each: self._read(each, kind, points), intervals, "estimate"))
        keys = {"row": table.index(len(x)).to_flat_index().repeat(len(points))}
        keys["quantile" if kind == "quantiles" else "value"] = np.tile(points, len(x))
        limits = {"cdf": (0, 1), "density": (0, None)}.get(kind, (None, None))
        return pd.concat([pd.DataFrame(keys), pd.concat(parts, ignore_index=True).clip(*limits)], axis=1)

    def ale(self, names: tuple[Hashable, ...], levels: Array, bins: int, intervals: bool) -> pd.DataFrame:
        ale, x, effect = self._local(names, levels, bins)
        keys = pd.MultiIndex.from_product([levels, *(axis.labels for axis in ale.axes)])
        keys = keys.to_frame(index=False, name=["quantile", "value", "other_value"][: len(names) + 1])
        summary = self._summary(x, lambda each: np.moveaxis(effect(each), -1, 0), intervals, "estimate")
        return pd.concat([keys, summary], axis=1)

    def importance(self, names: tuple[Hashable, ...], levels: Array, bins: int, intervals: bool) -> pd.DataFrame:
        ale, x, effect = self._local(names, levels, bins)
        keys = pd.DataFrame({"covariate": " × ".join(map(str, names)), "quantile": levels})
        summary = self._summary(x, lambda each: ale.importance(effect(each)), intervals, "importance")
        return pd.concat([keys, summary.clip(lower=0)], axis=1)

    def _local(
        self, names: tuple[Hashable, ...], levels: Array, bins: int
    ) -> tuple[Ale, Array, Callable[[Any], Array]]:
        """An effect, the rows that it needs predictions for, and the way from those to its values."""
        check_integer("bins", bins, 1, 1000)
        columns = self.encoder.columns
        if unknown := [name for name in names if name not in columns]:
            raise InputError(f"{unknown[0]!r} is not a covariate of this model. {suggestion(unknown[0], columns)}")
        if len(set(names)) < len(names):
            raise InputError(f"A pair needs two different covariates; got {names[0]!r} twice.")
        present = np.all([columns[name].notna() for name in names], axis=0)
        columns = {name: series[present].reset_index(drop=True) for name, series in columns.items()}
        ale = Ale([Axis.of(columns[name], bins) for name in names], self.fit.task.sample.design.weights[present])
        x = np.vstack([self.x(corner) for corner in ale.corners(columns)])
        return ale, x, lambda prediction: ale.effect(np.split(prediction.ppf(levels), 2 ** len(names)))

    def _summary(self, x: Array, read: Callable[[Any], Array], intervals: bool, name: str) -> pd.DataFrame:
        """An interval is the estimate ± a normal critical value × the posterior standard deviation."""
        check_flag("intervals", intervals)
        estimate = read(self.fit.predict(x)).ravel()
        if intervals and not self.is_bayesian:
            learner = label(self.fit.task.source.learner)
            raise InputError(
                f"Intervals need posterior draws, and this {learner!r} has none. Fit with outcome_model='spqr' or "
                "'bqr', at their default settings."
            )
        spread = np.nan
        if intervals:
            spread = np.std([read(each).ravel() for each in self.fit.posterior(DRAWS, x)], axis=0, ddof=1)
        half = ndtri(0.5 + self.confidence / 2) * spread
        return pd.DataFrame({name: estimate, "conf_low": estimate - half, "conf_high": estimate + half})

    def _read(self, prediction: Any, kind: str, points: Array) -> Array:
        if kind == "density":
            distinct = len(np.unique(self.fit.task.outcomes))
            if distinct < LEAST_VALUES:
                raise InputError(f"The outcome has {distinct} distinct values, too few for a density. Use cdf().")
            if not hasattr(prediction, "pdf"):
                raise InputError("This model's distributions have no density. Use cdf().")
        return np.asarray(getattr(prediction, _METHODS[kind])(points))
