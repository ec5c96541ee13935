"""A CDF of more rows than can be kept. It is exact at each of many cuts, and has every value in the cells that matter.

Cell k holds the outcomes above cut k − 1 and up to cut k. The cuts lie about a tenth of a standard error apart.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.distributions import Repeated
from qtekit.equations.grids import CdfGrid
from qtekit.equations.moment import Moment
from qtekit.equations.rounding import Rounding
from qtekit.equations.solution import PERCENTILES
from qtekit.equations.solver import Solver
from qtekit.equations.tabulation import thin
from qtekit.equations.tally import Tally, joined_tallies

MOST_VALUES = 4_000_000  # that the CDFs of a study keep exactly
CELLS_IN_ERROR = 10
WINDOW = 30.0  # in standard errors of independent rows: so far around a fitted level, every value is kept
_FROM_SAMPLE = 2048


class Sums(NamedTuple):
    """What a block adds to an outline.

    Attributes:
        cells: For each cell, its masses, its weights, and the rows that lie on its cut.
        values: The tallies of the exact cells.
        models: For the positive and the negative weights of the model: its CDF on the grid, and last their sum.
    """

    cells: Array
    values: list[Tally]
    models: Array | None


@dataclass(frozen=True, eq=False)
class Outline:
    """`exact` marks the cells whose values are gathered. The models are summed on `grid`, if there are any."""

    cuts: Array
    exact: Array
    grid: Array
    scouted: Array
    rounding: Rounding | None

    @classmethod
    def of(cls, sample: Solver, rows: float, is_small: bool) -> Outline:
        """From the solver of the sample, for so many `rows`. The two outer cells are exact, or all if it is small."""
        cuts = np.empty(0) if is_small else _cuts(sample.tally, rows)
        exact = np.zeros(len(cuts) + 1, bool)
        exact[[0, -1]] = True
        atoms = thin(np.concatenate([np.empty(0), *(model.atom_values for model in sample.models)]))
        grid = np.unique(np.r_[sample.grid, atoms, np.nextafter(atoms, -np.inf)])
        grid = np.r_[np.nextafter(grid[:1], -np.inf), grid]
        return cls(cuts, exact, grid, sample.scouted, sample.moment.rounding)

    def sums(self, solver: Solver) -> Sums:
        tally, cells = solver.tally, np.searchsorted(self.cuts, solver.tally.values)
        on_cut = tally.values == np.r_[self.cuts, np.inf].take(cells)
        table = [
            np.bincount(cells, each, len(self.exact)) for each in (tally.masses, tally.weights, tally.counts * on_cut)
        ]
        models = None
        for model, (factors, _) in zip(solver.models, solver.moment.modelled, strict=True):
            weights = solver.weights * np.array([factors > 0, factors < 0])
            models = np.column_stack([model.cdf(model.gathered(weights), self.grid), weights @ factors])
        return Sums(np.array(table), [tally.take(self.exact.take(cells))], models)

    def values(self, solver: Solver) -> list[Tally]:
        return [solver.tally.take(self.exact.take(np.searchsorted(self.cuts, solver.tally.values)))]

    def around(self, curve: Curve, levels: Array, effective_rows: float, share: float) -> Outline:
        """The outline whose exact cells are those that hold the quantiles, and that were not exact before.

        Around the `levels` it adds those that their intervals read, up to this `share` of the rows.
        """
        reach = WINDOW * np.sqrt(levels * (1 - levels) / effective_rows)
        reach = np.r_[reach * min(share / (2 * reach.sum()), 1), np.zeros(len(PERCENTILES))] + 1e-9
        step, every = 0 if self.rounding is None else 2 * self.rounding.step, np.r_[levels, PERCENTILES]
        first, last = (np.searchsorted(self.cuts, curve.quantiles(every + k * reach) + k * step) for k in (-1, 1))
        exact = np.zeros(len(self.exact), bool)
        for start, end in zip(first, last, strict=True):
            exact[max(start - 1, 0) : end + 2] = True
        return replace(self, exact=exact & ~self.exact)

    def solver(self, sums: Sums, further: Outline | None = None, values: Sequence[Tally] = ()) -> Solver:
        """The solver of all rows, with those of a coarse cell on its cut. `values` are those of `further`."""
        exact = self.exact if further is None else self.exact | further.exact
        coarse = np.flatnonzero(~exact & (sums.cells[1] > 0))
        tally = joined_tallies([Tally(self.cuts[coarse], *sums.cells[:, coarse]), *sums.values, *values])
        heights = tally.masses / tally.weights
        if sums.models is None:
            return Solver(Moment((heights, tally.values), rounding=self.rounding), tally.weights, tally.counts)
        # Two further rows stand for the model: one for its positive weights, and one for its negative ones.
        totals, others = sums.models[:, -1], np.zeros(len(heights), int)
        table = CdfGrid(self.grid, np.clip(sums.models[:, :-1] / np.where(totals != 0, totals, 1)[:, None], 0, 1))
        terms = (
            (np.r_[heights, 0, 0], np.r_[tally.values, 0, 0]),
            (np.r_[others, totals], Repeated(table, np.r_[others, 0, 1])),
        )
        solver = Solver(Moment(*terms, rounding=self.rounding), np.r_[tally.weights, 1, 1], np.r_[tally.counts, 0, 0])
        solver.scouted = self.scouted
        return solver


def _cuts(sample: Tally, rows: float) -> Array:
    """Values of the sample, with even steps between them. A value that is tied there gets a cell of its own."""
    marks = thin(sample.values[2:-2] if len(sample.values) > 8 else sample.values, _FROM_SAMPLE)
    tied = sample.values[sample.counts > 1]
    steps = math.ceil(CELLS_IN_ERROR * math.pi * math.sqrt(min(rows, 1e11)) / len(marks))
    between = np.interp(np.arange((len(marks) - 1) * steps + 1) / steps, np.arange(len(marks)), marks)
    return np.unique(np.r_[between, tied, np.nextafter(tied, -np.inf)])
