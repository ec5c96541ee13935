"""Tables from one fitted outcome model: predictions, and accumulated local effects."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt
from scipy.special import ndtri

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


@dataclass(frozen=True, eq=False)
class Axis:
    """A column cut into cells between `edges`. Categories are taken in their own order."""

    series: pd.Series
    values: Array
    edges: Array

    @classmethod
    def of(cls, series: pd.Series, bins: int) -> Axis:
        is_category = series.dtype == "category"
        values = (series.cat.codes if is_category else series).to_numpy(float)
        edges = np.unique(values)
        if len(edges) < 2:
            raise InputError(f"The column {series.name!r} is constant, so it has no effect to show.")
        if len(edges) > bins + 1 and not is_category:
            edges = np.unique(np.quantile(values, np.linspace(0, 1, bins + 1), method="inverted_cdf"))
        return cls(series, values, edges)

    @property
    def cells(self) -> Array:
        return np.maximum(np.searchsorted(self.edges, self.values), 1) - 1

    @property
    def labels(self) -> Array:
        if self.series.dtype == "category":
            return np.asarray(self.series.cat.categories[self.edges.astype(int)])
        return self.edges

    def moved(self, side: int) -> pd.Series:
        """Each row at the lower (0) or upper (1) edge of its cell."""
        moved = pd.Series(self.labels[self.cells + side], name=self.series.name)
        return moved.astype(self.series.dtype) if self.series.dtype == "category" else moved

    def share(self, side: int) -> Array:
        """Each row's weight on the lower (0) or upper (1) edge, in a linear interpolation."""
        upper = (self.values - self.edges[self.cells]) / np.diff(self.edges)[self.cells]
        return upper if side else 1 - upper


@dataclass(frozen=True, eq=False)
class Ale:
    """An accumulated local effect on quantiles (Apley and Zhu; Xu, section 2.5 and appendix A.2).

    It is the main effect of one axis, or the pure interaction of two.
    """

    axes: Sequence[Axis]
    weights: Array

    def corners(self, columns: Mapping[Hashable, pd.Series]) -> list[dict[Hashable, pd.Series]]:
        """The rows, moved to each corner of their cells."""
        return [
            {**columns, **{axis.series.name: axis.moved(side) for axis, side in zip(self.axes, sides, strict=True)}}
            for sides in self._sides
        ]

    def effect(self, quantiles: Sequence[Array]) -> Array:
        """From the quantiles at the corners to the centred effect at the edges, with the levels last."""
        local = sum((-1) ** sides.count(0) * table for sides, table in zip(self._sides, quantiles, strict=True))
        cells, shape = tuple(axis.cells for axis in self.axes), tuple(len(axis.edges) - 1 for axis in self.axes)
        counts, sums = np.zeros((*shape, 1)), np.zeros((*shape, quantiles[0].shape[1]))
        np.add.at(counts, cells, self.weights[:, None])
        np.add.at(sums, cells, self.weights[:, None] * local)
        # An empty cell takes the cross difference of the nearest filled one, scaled to its own area.
        nearest = tuple(distance_transform_edt(counts[..., 0] == 0, return_distances=False, return_indices=True))
        areas = np.prod(np.meshgrid(*(np.diff(axis.edges) for axis in self.axes), indexing="ij"), axis=0)[..., None]
        effect = np.pad(sums[nearest] / (counts * areas)[nearest] * areas, [*[(1, 0)] * len(shape), (0, 0)])
        for dimension in range(len(shape)):
            effect = np.cumsum(effect, axis=dimension)
        if len(shape) == 2:
            effect = effect - _main(effect, counts)[:, None] - _main(effect.swapaxes(0, 1), counts.swapaxes(0, 1))
        return effect - np.average(self._at_rows(effect), axis=0, weights=self.weights)

    def importance(self, effect: Array) -> Array:
        """The standard deviation of the effect over the rows; for a category, a quarter of its range."""
        if len(self.axes) == 1 and self.axes[0].series.dtype == "category":
            return np.ptp(effect, axis=0) / 4
        return np.sqrt(np.average(self._at_rows(effect) ** 2, axis=0, weights=self.weights))

    @property
    def _sides(self) -> list[tuple[int, ...]]:
        return list(product((0, 1), repeat=len(self.axes)))

    def _at_rows(self, effect: Array) -> Array:
        total = np.zeros(1)
        for sides in self._sides:
            pairs = list(zip(self.axes, sides, strict=True))
            share = np.prod([axis.share(side) for axis, side in pairs], axis=0)
            total = total + share[:, None] * effect[tuple(axis.cells + side for axis, side in pairs)]
        return total


def _main(surface: Array, counts: Array) -> Array:
    """The main effect of the first axis that a surface holds."""
    steps = np.diff(surface, axis=0)
    local = (counts * (steps[:, 1:] + steps[:, :-1]) / 2).sum(axis=1) / counts.sum(axis=1)
    return np.pad(np.cumsum(local, axis=0), [(1, 0), (0, 0)])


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
