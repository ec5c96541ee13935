"""Each row's part in a solution: as a table, or where rows have few distinct scores, as a sparse product."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qtekit.base.checks import Array
from qtekit.equations.distributions import Distributions, PointMasses, Repeated
from qtekit.equations.moment import Moment, chunks
from qtekit.equations.solution import Solution
from qtekit.equations.solver import Solver, score_table
from qtekit.equations.tabulation import Seen
from qtekit.equations.tally import bins_of
from qtekit.fitting.tasks import FoldFit

_NUDGE = 1e-6
_MOST_SHARED = 100_000


class Factored(NamedTuple):
    """Scores as `basis @ loadings`. The basis has two entries for each observed outcome, and one for each model."""

    basis: sparse.csr_array
    loadings: Array


@dataclass(frozen=True, eq=False)
class Scores:
    """Each row's part in a solution's CDF and integrals, and last its part in the total weight.

    Attributes:
        corrections: For each estimated logit, its rows' scores and the effect of those on the sums.
        rows: Where the moment is of some rows of the design, their positions in rising order. The others score 0.
    """

    solver: Solver
    solution: Solution
    corrections: tuple[tuple[Array, Array], ...] = ()
    rows: Array | None = None

    @property
    def width(self) -> int:
        return len(self.solution.thresholds) + len(self.solution.integrals) + 1

    def of(self, rows: slice) -> Array:
        """The scores of these rows of the design."""
        if self.rows is None:
            return self.of_own(rows)
        table = np.zeros((rows.stop - rows.start, self.width))
        own = slice(*np.searchsorted(self.rows, [rows.start, rows.stop]))
        if own.stop > own.start:
            table[self.rows[own] - rows.start] = self.of_own(own)
        return table

    def of_own(self, rows: slice) -> Array:
        """The scores of these rows of the moment."""
        table = self.solver.scores(self.solution, rows) * self.solver.weights[rows, None]
        return sum((scores[rows] @ effect for scores, effect in self.corrections), table)

    def with_logit(self, fit: FoldFit, nudged: Solver) -> Scores:
        """Add the sandwich term of a maximum-likelihood logit. `nudged` is the moment under `nudge` of its fit."""
        task, fitted, size = fit.task, fit.prediction, len(fit.prediction)
        x = fit.x(task.test)
        basis = fit.model.basis(x) if hasattr(fit.model, "basis") else np.ones((size, 1))
        weights, residuals = np.zeros((2, size))
        weights[task.train], residuals[task.train] = self.solver.weights[task.train], task.outcomes - fitted[task.train]
        before, after = (Scores(solver, self.solution) for solver in (self.solver, nudged))
        slope = sum(basis[rows].T @ (after.of(rows) - before.of(rows)) for rows in chunks(size)) / _NUDGE
        information = (basis.T * (weights * fitted * (1 - fitted))) @ basis
        effect = np.linalg.pinv(information, 1e-12, hermitian=True) @ slope
        return replace(self, corrections=(*self.corrections, (basis * (weights * residuals)[:, None], effect)))

    def factored(self, size: int) -> Factored | None:
        """The scores of all `size` rows of the design, or None unless every term has few distinct ones."""
        modelled = self.solver.moment.modelled
        shared = [
            (weights, own) for weights, own in modelled if isinstance(own, Repeated) and len(own.table) <= _MOST_SHARED
        ]
        if self.corrections or len(shared) < len(modelled) or not self.solver.is_equation:
            return None
        terms = [self._binned(seen, size) for seen in self.solver.seen]
        for weights, own in shared:
            entries = (weights * self.solver.weights)[:, None], own.codes[:, None]
            terms.append(self._factor(np.arange(len(weights)), *entries, self._rows_of(own.table), size))
        if len(terms) == 1:
            return terms[0]
        return Factored(
            sparse.hstack([each.basis for each in terms], "csr"), np.vstack([each.loadings for each in terms])
        )

    def _binned(self, seen: Seen, size: int) -> Factored:
        """Between two thresholds the scores are a straight line in the outcome: one at a point, and a slope."""
        edges, rounding = self.solution.thresholds, self.solver.moment.rounding
        points = np.r_[edges, np.nextafter(edges[-1], np.inf)]
        if rounding is not None:
            edges = rounding.edges_around(edges)
            points = np.r_[edges - rounding.step / 2, edges[-1] + rounding.step / 2]
        slopes = np.zeros((len(points), self.width))
        slopes[:, -4], slopes[0, -3], slopes[-1, -2] = 1, -1, 1  # of the mean, and of the two excesses
        bins = bins_of(seen.values, edges)
        values, columns = np.empty((len(seen.rows), 2)), np.empty((len(seen.rows), 2), np.int32)
        values[:, 0], values[:, 1] = seen.masses, seen.masses * (seen.values - points.take(bins))
        columns[:, 0], columns[:, 1] = bins, bins + len(points)
        return self._factor(seen.rows, values, columns, np.vstack([self._rows_of(PointMasses(points)), slopes]), size)

    def _factor(self, rows: Array, values: Array, columns: Array, loadings: Array, size: int) -> Factored:
        """Each of these rows of the moment has a row of `values`, which belong in its row of `columns`."""
        starts = np.zeros(size + 1, np.int32)
        starts[1:][rows if self.rows is None else self.rows[rows]] = values.shape[1]
        entries = values.ravel(), columns.ravel().astype(np.int32, copy=False), np.cumsum(starts, out=starts)
        return Factored(sparse.csr_array(entries, shape=(size, len(loadings))), loadings)

    def _rows_of(self, distributions: Distributions) -> Array:
        """The scores of rows that have these distributions, with the weight 1."""
        moment = Moment((1, distributions), rounding=self.solver.moment.rounding)
        return np.vstack([score_table(moment, moment.totals, self.solution, rows) for rows in chunks(len(moment))])


def nudge(probabilities: Array) -> Array:
    """Raise the log odds a little."""
    return probabilities + _NUDGE * probabilities * (1 - probabilities)
