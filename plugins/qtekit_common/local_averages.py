"""Kernel smoothers of the residuals over up to three covariates, for detail such as seasons, or peaks on a map.

Trees draw such detail in noisy pieces, and the smooth surface has too few centres for it. Here the rows are binned on
a fine grid, so that a smoother learns from all of them at the cost of a filter.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from qtekit.extend import Array
from qtekit_common.inputs import Inputs
from qtekit_common.losses import clearly_helps
from qtekit_common.patches import Columns, Patches
from qtekit_common.rows import Rows
from qtekit_common.terms import SumOfTerms

MOST_ROUNDS = 12
_ROWS_IN_CELL = {1: 30, 2: 3, 3: 2}  # by the number of covariates
_WIDTHS = (1.0, 2.0, 4.0, 8.0)  # the kernel's standard deviation, in cells
_REACH = 3.0  # standard deviations, over which cells follow the values
_PRIOR_ROWS = 5  # with no residual, at the kernel's centre


@dataclass(frozen=True, eq=False)
class LocalAverages:
    """For each set of columns, a table with one axis for each."""

    tables: Mapping[Columns, Array]

    def predict(self, inputs: Inputs) -> Array:
        return sum(
            (table.take(_cells(inputs, columns, table.shape)) for columns, table in self.tables.items()),
            np.zeros(len(inputs)),
        )


def boost_averages(
    rows: Rows, folds: Array, fits: Array, sums: Sequence[SumOfTerms], curved: Array, undersmoothed: bool
) -> list[LocalAverages]:
    """Go on from `fits`, of shape (folds, rows). Return each fold's tables, or nothing unless they clearly help.

    Each round takes the covariates and the width with the least held-out error. An `undersmoothed` fit ends with one
    more round of each grid's narrowest kernel, which takes out most of what smoothing has missed.
    """
    strengths = np.sum([each.strengths(len(curved)) for each in sums], axis=0)
    patches = Patches.of(rows.inputs, [int(column) for column in np.argsort(-strengths) if curved[column]])
    fits, own, rows = fits.copy(), (folds, np.arange(len(rows))), replace(rows, offset=np.zeros(len(rows)))
    steps: list[_Step] = []
    for _ in range(MOST_ROUNDS):
        candidates = {*patches.found_in(*rows.working(fits[own])), *(step.grid.columns for step in steps[-1:])}
        grids = (_Grid.of(rows.inputs, columns) for columns in sorted(candidates))
        tried = (step for grid in grids for step in grid.steps(rows, folds, fits, _WIDTHS))
        step = min(tried, key=lambda step: rows.error(fits[own] + step.held_out(folds)), default=None)
        if step is None or not clearly_helps(step.held_out(folds), *rows.working(fits[own])):
            break
        steps.append(step)
        fits += step.tables.take(step.grid.cells, axis=1)
    narrowest = {step.grid.columns: step for step in sorted(steps, key=lambda step: -step.width)}
    for step in narrowest.values() if undersmoothed else ():
        steps += step.grid.steps(rows, folds, fits, [step.width])
        fits += steps[-1].tables.take(step.grid.cells, axis=1)
    return [_summed(steps, fold) for fold in range(len(fits))] if steps else []


def _summed(steps: Sequence[_Step], fold: int) -> LocalAverages:
    tables: dict[Columns, Array] = {}
    for step in steps:
        tables[step.grid.columns] = tables.get(step.grid.columns, 0) + step.tables[fold].reshape(step.grid.shape)
    return LocalAverages(tables)


@dataclass(frozen=True, eq=False)
class _Grid:
    """`cells` has the cell of each row, as an index of the flattened grid."""

    columns: Columns
    shape: tuple[int, ...]
    cells: Array

    @classmethod
    def of(cls, inputs: Inputs, columns: Columns) -> _Grid:
        shape = (round((len(inputs) / _ROWS_IN_CELL[len(columns)]) ** (1 / len(columns))),) * len(columns)
        return cls(columns, shape, _cells(inputs, columns, shape))

    def steps(self, rows: Rows, folds: Array, fits: Array, widths: Sequence[float]) -> list[_Step]:
        """For each width, every fold's average of the residuals of its training rows."""
        tables = np.empty((len(widths), len(fits), np.prod(self.shape)))
        for fold, fit in enumerate(fits):
            residuals, weights = rows.working(fit)
            prior, weights = _PRIOR_ROWS * weights.mean(), weights * (folds != fold)
            binned = [np.bincount(self.cells, own, tables.shape[2]) for own in (weights * residuals, weights)]
            for table, width in zip(tables, widths, strict=True):
                top, bottom = (gaussian_filter(own.reshape(self.shape), width, mode="constant") for own in binned)
                table[fold] = (top / (bottom + prior / (np.sqrt(2 * np.pi) * width) ** len(self.shape))).ravel()
        return [_Step(self, width, table) for width, table in zip(widths, tables, strict=True)]


@dataclass(frozen=True, eq=False)
class _Step:
    """`tables` has the shape (folds, cells)."""

    grid: _Grid
    width: float
    tables: Array

    def held_out(self, folds: Array) -> Array:
        return self.tables[folds, self.grid.cells]


def _cells(inputs: Inputs, columns: Columns, shape: tuple[int, ...]) -> Array:
    """Cells of equal rank would be too wide in a tail, and those of equal width in a skewed covariate's bulk."""
    ranks, values = ndtr(inputs.scores[:, columns]), np.clip(inputs.plain[:, columns] / (2 * _REACH) + 0.5, 0, 1)
    places = ((ranks + values) / 2 * shape[0]).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(places.T), shape, mode="clip"))
