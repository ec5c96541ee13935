"""Bootstrap weights and resamples that follow a design."""

from __future__ import annotations

import numpy as np

from qtekit.checks import Array
from qtekit.data.design import Design, group_sums


def exponential_weights(design: Design, draws: int, rng: np.random.Generator) -> Array:
    """Return weights of shape (draws, rows): one for each unit. Under strata, treated shares stay fixed."""
    if design.cells is None:
        return rng.standard_exponential((draws, design.units.max() + 1))[:, design.units]
    cells, strata = design.cells, design.cells // 2
    cell_size, stratum_size = np.bincount(cells)[cells], np.bincount(strata)[strata]
    # This Dirichlet shape gives the within-cell variance of `Design.components`; it tends to 1 in large cells.
    shape = ((cell_size - 1) * stratum_size / (stratum_size - 1) - 1) / cell_size
    lone = design.lone_strata[strata]
    raw = np.where(lone, 1, rng.gamma(np.where(lone, 1, shape), size=(draws, len(cells))) + 1e-300)
    within = raw * cell_size / group_sums(cells, raw.T).T[:, cells]
    return (within * _stratum_weights(design, cells, draws, rng))[:, design.units]


def resample(design: Design, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return row numbers drawn with replacement, and a weight for each that applies to the moments alone."""
    if design.cells is None:
        blocks = design.blocks.max() + 1
        rows = np.repeat(np.arange(len(design)), rng.multinomial(blocks, np.full(blocks, 1 / blocks))[design.blocks])
        return rows, np.ones(len(rows))
    counts, weights = np.ones(len(design.cells), int), _stratum_weights(design, design.cells, 1, rng)[0]
    order = np.argsort(design.cells, kind="stable")
    for cell, units in enumerate(np.split(order, np.cumsum(np.bincount(design.cells))[:-1])):
        if not design.lone_strata[cell // 2]:
            # Drawing one unit fewer removes the bootstrap's downward bias in small cells (Rao and Wu).
            counts[units] = rng.multinomial(len(units) - 1, np.full(len(units), 1 / len(units)))
            weights[units] *= len(units) / (len(units) - 1)
    rows = np.repeat(np.arange(len(design)), counts[design.units])
    return rows, weights[design.units[rows]]


def _stratum_weights(design: Design, cells: Array, draws: int, rng: np.random.Generator) -> Array:
    """The chance variation in the sizes of the strata, for each unit."""
    shape = np.where(design.lone_strata, 1, np.bincount(cells // 2))
    return (rng.gamma(shape, size=(draws, len(shape))) / shape)[:, cells // 2]
