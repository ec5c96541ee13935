"""Projection pursuit: curves in weighted sums of covariates, fitted together with the terms that the search found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qtekit.extend import Array
from qtekit_common.bump_kernel import sum_of_bumps
from qtekit_common.inputs import Inputs
from qtekit_common.periodogram import strongest_wave
from qtekit_common.ridge import Ridge, fit_ridges
from qtekit_common.rows import Rows, at_most
from qtekit_common.terms import SumOfTerms, columns_of

MOST_COVARIATES = 40
MOST_BUMPS = 28
MOST_ROWS = 12_000  # that a curve learns from; the trees that follow see all
_ROWS_TO_TURN = 3_000
TURNS = 4
_NUDGE = 1e-4


class Index(NamedTuple):
    """A weighted sum of the covariates. A curve in it is a sine wave plus bumps at evenly spaced `knots`."""

    frequencies: Array
    knots: Array

    @classmethod
    def along(cls, frequencies: Array, inputs: Inputs) -> Index:
        low, high = np.quantile(inputs.plain @ frequencies, [0.005, 0.995])
        return cls(frequencies, np.linspace(low, max(high, low + 1), min(round(2 * np.cbrt(len(inputs))), MOST_BUMPS)))

    def columns(self, inputs: Inputs) -> Array:
        phases = inputs.plain @ self.frequencies
        distances = (phases[:, None] - self.knots) / self._width
        return np.column_stack([np.sin(phases), np.cos(phases), np.exp(-np.minimum(distances**2, 40))])

    def curve(self, inputs: Inputs, heights: Array, shift: float = 0.0) -> Array:
        """The `columns` times their `heights`, where the index is moved by `shift`."""
        phases = inputs.plain @ self.frequencies + shift
        bumps = sum_of_bumps(phases[None] / self._width, self.knots[:, None] / self._width, heights[2:])
        return heights[0] * np.sin(phases) + heights[1] * np.cos(phases) + bumps

    @property
    def _width(self) -> float:
        return np.sqrt(2) * (self.knots[1] - self.knots[0])


@dataclass(frozen=True, eq=False)
class Indexed:
    """A sum of terms, and a curve in each index. `heights` are the slopes of each index's columns."""

    terms: SumOfTerms
    indices: Sequence[Index] = ()
    heights: Sequence[Array] = ()

    def predict(self, inputs: Inputs) -> Array:
        curves = (index.curve(inputs, own) for index, own in zip(self.indices, self.heights, strict=True))
        return sum(curves, self.terms.predict(inputs))


def missed_wave(rows: Rows, fit: Array, sums: Sequence[SumOfTerms], curved: Array) -> Array | None:
    """The frequencies, for every covariate, of the strongest wave that the fit leaves in the residuals."""
    relevance = np.mean([each.relevance(len(curved)) for each in sums], axis=0)
    columns = np.flatnonzero(curved)[np.argsort(-relevance[curved])[:MOST_COVARIATES]]
    residuals, weights = rows.working(fit)
    wave = strongest_wave(rows.inputs.plain[:, columns], weights * residuals)
    return None if wave is None else np.bincount(columns, wave, len(curved))


def with_index(model: Indexed, frequencies: Array, rows: Rows, rng: np.random.Generator) -> Indexed:
    """Add an index that starts at these frequencies. Then turn all indices to fit best, by Gauss and Newton's steps."""
    rows = rows[at_most(np.arange(len(rows)), MOST_ROWS, rng)]
    some = rows[at_most(np.arange(len(rows)), _ROWS_TO_TURN, rng)]
    movable = np.argsort(-(model.terms.relevance(len(frequencies)) + (frequencies != 0)))[:MOST_COVARIATES]
    model = _refitted(model, [*model.indices, Index.along(frequencies, some.inputs)], some)
    for _ in range(TURNS):
        turned = _refitted(model, _turned(model, movable, some), some)
        model = min(model, turned, key=lambda each: some.error(each.predict(some.inputs)))
        if model is not turned:
            break
    return model if len(some) == len(rows) else _refitted(model, model.indices, rows)


def _turned(model: Indexed, movable: Array, rows: Rows) -> list[Index]:
    """A small change of a frequency acts like a further column: the curve's slope times that covariate."""
    changes = []
    for index, heights in zip(model.indices, model.heights, strict=True):
        slope = (index.curve(rows.inputs, heights, _NUDGE) - index.curve(rows.inputs, heights)) / _NUDGE
        changes.append(slope[:, None] * rows.inputs.plain[:, movable])
    slopes = _ridge(model, model.indices, changes, rows)[0].slopes
    steps = slopes[-len(changes) * len(movable) :].reshape(len(changes), -1)
    return [
        Index.along(index.frequencies + np.bincount(movable, step, len(index.frequencies)), rows.inputs)
        for index, step in zip(model.indices, steps, strict=True)
    ]


def _refitted(model: Indexed, indices: Sequence[Index], rows: Rows) -> Indexed:
    ridge, tables = _ridge(model, indices, [], rows)
    slopes, *heights = np.split(ridge.slopes, np.cumsum([table.shape[1] for table in tables])[:-1])
    fit = ridge.intercept + tables[0] @ slopes
    bounds = fit.min() - np.ptp(fit) / 2, fit.max() + np.ptp(fit) / 2
    return Indexed(replace(model.terms, intercept=ridge.intercept, slopes=slopes, bounds=bounds), indices, heights)


def _ridge(model: Indexed, indices: Sequence[Index], further: list[Array], rows: Rows) -> tuple[Ridge, list[Array]]:
    """The two waves of an index share one penalty, and its bumps another."""
    tables = [columns_of(model.terms.terms, rows.inputs), *(index.columns(rows.inputs) for index in indices), *further]
    sizes = [1] * len(model.terms.terms) + [size for index in indices for size in (2, len(index.knots))]
    sizes += [1] * sum(table.shape[1] for table in further)
    blocks = np.repeat(np.arange(len(sizes)), sizes)
    return fit_ridges(np.hstack(tables), rows, model.predict(rows.inputs), blocks)[1], tables
