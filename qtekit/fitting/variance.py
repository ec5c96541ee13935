"""The sampling covariance of solved moments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtekit.checks import Array
from qtekit.data.design import Design, group_sums
from qtekit.equations.moment import chunks
from qtekit.equations.solution import Solution
from qtekit.equations.solver import Solver
from qtekit.fitting.tasks import Piece

_MOST_LEVERAGE = 0.9
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Scores:
    """Each row's part in a solution's CDF and integrals, and last its part in the total weight.

    Attributes:
        corrections: For each estimated logit, its rows' scores and the effect of those on the sums.
    """

    solver: Solver
    solution: Solution
    corrections: tuple[tuple[Array, Array], ...] = ()

    def of(self, rows: slice) -> Array:
        moment, solution, totals = self.solver.moment, self.solution, self.solver.totals[rows, None]
        integrals = moment.integral_terms(solution.thresholds[0], solution.thresholds[-1], rows)
        # Taking off the estimate first keeps the squares of large outcomes from swamping their variance.
        table = np.hstack(
            [moment.cdf_terms(solution.thresholds, rows), integrals - totals * solution.integrals, totals]
        )
        table *= self.solver.weights[rows, None]
        return sum((scores[rows] @ effect for scores, effect in self.corrections), table)

    def with_logit(self, piece: Piece, nudged: Solver) -> Scores:
        """Add the sandwich term of a maximum-likelihood logit. `nudged` is the moment under `nudge` of its fit."""
        task, fitted, size = piece.task, piece.prediction, len(piece.prediction)
        x = piece.x(task.test)
        basis = piece.model.basis(x) if hasattr(piece.model, "basis") else np.ones((size, 1))
        weights, residuals = np.zeros((2, size))
        weights[task.train], residuals[task.train] = self.solver.weights[task.train], task.outcomes - fitted[task.train]
        before, after = (Scores(solver, self.solution) for solver in (self.solver, nudged))
        slope = sum(basis[rows].T @ (after.of(rows) - before.of(rows)) for rows in chunks(size)) / _NUDGE
        information = (basis.T * (weights * fitted * (1 - fitted))) @ basis
        effect = np.linalg.pinv(information, 1e-12, hermitian=True) @ slope
        return replace(self, corrections=(*self.corrections, (basis * (weights * residuals)[:, None], effect)))


def nudge(probabilities: Array) -> Array:
    """Raise the log odds a little."""
    return probabilities + _NUDGE * probabilities * (1 - probabilities)


def covariance(design: Design, scores: Sequence[Scores]) -> Array:
    """The covariance of each solution's `cdf` and then its `integrals`, one solution after the other."""
    if design.clusters is None and design.pairs is None and design.strata is None:
        return _independent_rows(design, scores)
    components = design.components(np.hstack([_unit_scores(design, each) for each in scores]))
    return components.T @ components


def degrees_of_freedom(design: Design, solvers: Sequence[Solver]) -> float:
    """Satterthwaite's degrees of freedom from the clusters' shares of the weight; infinite without clusters."""
    if design.clusters is None:
        return math.inf
    variances = np.array([np.square(_leverage(design, solver)).sum() for solver in solvers])
    each = np.maximum(1 / variances - 1, 1)
    if design.pairs is not None or not design.assigned_by_unit:
        return float(each.min())
    strata = 1 if design.strata is None else design.strata.max() + 1
    clusters = design.clusters.max() + 1
    return float(min(variances.sum() ** 2 / (variances**2 / each).sum(), max(clusters - 2 * strata, strata - 1, 1)))


def _independent_rows(design: Design, scores: Sequence[Scores]) -> Array:
    """Accumulated over chunks of rows. Scores and totals are stacked, so that centring can wait until the end."""
    inflation = [_inflation(design, each.solver) for each in scores]
    products, sums = np.zeros(1), np.zeros(1)
    for rows in chunks(len(design)):
        parts = [each.of(rows) for each in scores]
        table = np.hstack([part * factor[rows, None] for part, factor in zip(parts, inflation, strict=True)])
        products, sums = products + table.T @ table, sums + np.hstack(parts).sum(axis=0)
    ends = np.cumsum([len(each.solution.thresholds) + 4 for each in scores])
    centring = _block_diagonal([_centring(part) for part in np.split(sums, ends[:-1])])
    return centring.T @ products @ centring


def _unit_scores(design: Design, own: Scores) -> Array:
    table = np.vstack([own.of(rows) for rows in chunks(len(design))])
    table = table if design.clusters is None else group_sums(design.clusters, table)
    scores = table @ _centring(table.sum(axis=0))
    corrected = design.clusters is not None and design.cells is None
    return scores * _inflation(design, own.solver)[:, None] if corrected else scores


def _centring(sums: Array) -> Array:
    """The matrix that turns `Scores` into influence values that sum to 0."""
    return np.vstack([np.eye(len(sums) - 1), -sums[:-1] / sums[-1]]) / sums[-1]


def _block_diagonal(blocks: list[Array]) -> Array:
    from scipy.linalg import block_diag

    return block_diag(*blocks)


def _leverage(design: Design, solver: Solver) -> Array:
    moment = solver.moment
    weights = np.abs(moment.observed_weights if moment.observed else solver.totals) * solver.weights
    return np.bincount(design.units, weights) / weights.sum()


def _inflation(design: Design, solver: Solver) -> Array:
    """A unit with much weight pulls the estimate towards itself and so hides its own error (HC2 and CR2)."""
    return 1 / np.sqrt(1 - np.minimum(_leverage(design, solver), _MOST_LEVERAGE))
