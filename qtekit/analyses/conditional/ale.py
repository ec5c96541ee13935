"""Accumulated local effects on quantiles (Apley and Zhu; Xu, section 2.5 and appendix A.2)."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt

from qtekit.base.checks import Array
from qtekit.base.errors import InputError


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
        """How much of each row belongs to that edge."""
        upper = (self.values - self.edges[self.cells]) / np.diff(self.edges)[self.cells]
        return upper if side else 1 - upper


@dataclass(frozen=True, eq=False)
class Ale:
    """The main effect of one axis, or the pure interaction of two."""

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
