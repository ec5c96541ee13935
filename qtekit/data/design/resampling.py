"""Bootstrap weights and resamples that follow a design."""

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.design.record import Design, cells_of, group_sums, is_survey, unit_copies
from qtekit.data.design.strata import Cells


def exponential_weights(design: Design, draws: int, rng: np.random.Generator) -> Array:
    """Draw bootstrap weights that follow a design: one for each unit. Under strata, treated shares stay fixed.

    A row of a histogram gets the mean of its copies' weights. Under two-way clusters, a row gets the product of its two
    clusters' weights, which is conservative.

    Args:
        design: How the data arose, such as `problem.design`.
        draws: The number of sets of weights.
        rng: The source of randomness.

    Returns:
        Weights of shape (draws, rows).

    Examples:
        >>> from qtekit.extend import Design, exponential_weights
        >>> design = Design(np.ones(4), clusters=np.array([0, 0, 1, 1]))
        >>> exponential_weights(design, 1, np.random.default_rng(1)).round(1).tolist()  # a cluster shares one weight
        [[1.1, 1.1, 0.3, 0.3]]
    """
    if design.crossed is not None:
        first, second = (exponential_weights(way, draws, rng) for way in design.ways)
        return first * second
    if is_survey(design):
        return _for_rows(_survey_weights(_sampling_strata(design), draws, rng), design)
    if design.cells is None:
        if (copies := unit_copies(design)) is not None:
            return rng.gamma(copies, size=(draws, len(copies))) / copies
        return _for_rows(rng.standard_exponential((draws, design.unit_count)), design)
    cells = cells_of(design)
    cell_size, stratum_size = cells.counts[cells.ids], np.bincount(cells.strata, cells.copies)[cells.strata]
    # This Dirichlet shape gives the within-cell variance of `Design.components`; it tends to 1 in large cells.
    shape = ((cell_size - 1) * stratum_size / (stratum_size - 1) - 1) / cell_size
    lone = cells.lone[cells.strata]
    copies = cells.of_all_copies(np.ones(len(lone)))
    raw = np.where(lone, copies, rng.gamma(np.where(lone, 1, shape * copies), size=(draws, len(lone))) + 1e-300)
    within = raw / copies * cell_size / _sums(cells.ids, raw)
    return _for_rows(within * _keeping_shares(cells, within) * _stratum_weights(cells, draws, rng), design)


def resample(design: Design, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw rows with replacement. Clusters and pairs stay whole, and strata are resampled one by one.

    Under two-way clusters, both ways are drawn, and a row comes as often as the product of its clusters' counts. This
    pigeonhole bootstrap is conservative.

    Args:
        design: How the data arose, such as `problem.design`.
        rng: The source of randomness.

    Returns:
        The row numbers, and a weight for each that applies to the moments alone. Where the copies of a histogram's row
            are units, the row comes at most once, and its weight also holds the share of them that was drawn.

    Examples:
        >>> from qtekit.extend import Design, resample
        >>> design = Design(np.ones(6), clusters=np.array([0, 0, 1, 1, 2, 2]))
        >>> rows, weights = resample(design, np.random.default_rng(2))
        >>> rows.tolist()
        [2, 3, 4, 4, 5, 5]
    """
    if design.crossed is not None:
        first, second = (np.bincount(resample(way, rng)[0], minlength=len(design)) for way in design.ways)
        rows = np.repeat(np.arange(len(design)), first * second)
        return rows, np.ones(len(rows))
    if is_survey(design):
        counts, weights = _survey_counts(_sampling_strata(design), rng)
        rows = np.repeat(np.arange(len(design)), counts[design.units])
        return rows, weights[design.units[rows]]
    if (copies := unit_copies(design)) is not None:
        return _resampled_copies(design, copies, rng)
    if design.cells is None:
        blocks = design.blocks.max() + 1
        rows = np.repeat(np.arange(len(design)), rng.multinomial(blocks, np.full(blocks, 1 / blocks))[design.blocks])
        return rows, np.ones(len(rows))
    cells = cells_of(design)
    stratum_weights = _stratum_weights(cells, 1, rng)
    counts, weights = np.ones(len(cells.ids), int), np.ones(len(cells.ids))
    for cell, units in enumerate(_members(cells)):
        if not cells.lone[cell // cells.arms]:
            # Drawing one unit fewer removes the bootstrap's downward bias in small cells (Rao and Wu).
            counts[units] = rng.multinomial(len(units) - 1, np.full(len(units), 1 / len(units)))
            weights[units] = len(units) / (len(units) - 1)
    weights *= (_keeping_shares(cells, (counts * weights)[None]) * stratum_weights)[0]
    rows = np.repeat(np.arange(len(design)), counts[design.units])
    return rows, weights[design.units[rows]]


def _resampled_copies(design: Design, copies: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same draws as from the single rows, counted by the row that they are copies of."""
    if design.cells is None:
        weights = rng.multinomial(copies.sum(), copies / copies.sum()) / copies
    else:
        cells, weights = cells_of(design), np.ones(len(copies))
        for cell, rows in enumerate(_members(cells)):
            if not cells.lone[cell // cells.arms]:
                shares = copies[rows] / cells.counts[cell]
                weights[rows] = rng.multinomial(cells.counts[cell] - 1, shares) / (cells.counts[cell] - 1) / shares
        weights *= (_keeping_shares(cells, weights[None]) * _stratum_weights(cells, 1, rng))[0]
    return np.flatnonzero(weights), weights[weights > 0]


def _members(cells: Cells) -> list[Array]:
    """The units of each cell."""
    return np.split(np.argsort(cells.ids, kind="stable"), np.cumsum(np.bincount(cells.ids))[:-1])


def _sampling_strata(design: Design) -> Array:
    """The sampling stratum of each unit."""
    if design.survey_strata is None:
        raise InputError(
            "replicate_weights do not say how the rows were drawn, and this scheme draws them again. Use a built-in "
            "scheme, or give survey_strata and cluster in place of replicate_weights and replicate_scale."
        )
    return design.of_units(design.survey_strata)


def _survey_weights(strata: Array, draws: int, rng: np.random.Generator) -> Array:
    """Dirichlet weights in each stratum. Their shape gives the survey's variance, and for two units very nearly."""
    counts = np.bincount(strata)[strata]
    raw = (
        rng.gamma(np.where(counts == 1, 1, np.maximum((counts - 2) / counts, 0.02)), size=(draws, len(strata))) + 1e-100
    )
    return np.where(counts == 1, raw, raw * counts / _sums(strata, raw))


def _survey_counts(strata: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """How often each unit is drawn, and its weight. A stratum draws one unit fewer than it has (Rao and Wu)."""
    sizes, order = np.bincount(strata), np.argsort(strata, kind="stable")
    drawing = np.repeat(np.arange(len(sizes)), sizes - 1)
    drawn = order[(np.cumsum(sizes) - sizes)[drawing] + rng.integers(sizes[drawing])]
    counts = np.where(sizes[strata] == 1, rng.poisson(1, len(strata)), np.bincount(drawn, minlength=len(strata)))
    return counts, (sizes / np.maximum(sizes - 1, 1))[strata]


def _for_rows(weights: Array, design: Design) -> Array:
    return weights if design.clusters is None else weights.take(design.clusters, axis=1)


def _keeping_shares(cells: Cells, multipliers: Array) -> Array:
    """The factors that restore each stratum's treated share, which is the same as estimating that share again."""
    totals = cells.of_all_copies(multipliers)
    return _sums(cells.strata, totals * cells.in_stratum) / _sums(cells.ids, totals * cells.in_cell)


def _stratum_weights(cells: Cells, draws: int, rng: np.random.Generator) -> Array:
    """The variation in the sizes of the strata that comes from the chance numbers of their units, for each unit."""
    parts = np.bincount(cells.ids, cells.of_all_copies(cells.in_stratum))
    variances = (parts**2 / cells.counts).reshape(-1, cells.arms).sum(axis=1)
    shape = np.where(cells.lone, 1, 1 / variances)
    return (rng.gamma(shape, size=(draws, len(shape))) / shape)[:, cells.strata]


def _sums(groups: Array, values: Array) -> Array:
    """For each draw and unit, the sum over the unit's group."""
    return group_sums(groups, values.T).T[:, groups]
