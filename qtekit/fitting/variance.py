"""The sampling covariance of solved moments."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from qtekit.base.checks import Array
from qtekit.data.design.record import Design, cells_of, group_sums
from qtekit.equations.moment import chunks
from qtekit.equations.solution import CdfRatio, Solution
from qtekit.equations.solver import Solver, thin
from qtekit.fitting.tasks import FoldFit

FEW_ROWS = 20
_MOST_LEVERAGE = 0.9
_NUDGE = 1e-6

Loadings = Callable[[Array], Array]  # from the sums of the scores to the matrix that turns scores into influence values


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
        table, own = (
            np.zeros((rows.stop - rows.start, self.width)),
            slice(*np.searchsorted(self.rows, [rows.start, rows.stop])),
        )
        if own.stop > own.start:
            table[self.rows[own] - rows.start] = self.of_own(own)
        return table

    def of_own(self, rows: slice) -> Array:
        """The scores of these rows of the moment."""
        moment, solution, totals = self.solver.moment, self.solution, self.solver.totals[rows, None]
        integrals = moment.integral_terms(solution.thresholds[0], solution.thresholds[-1], rows)
        # Taking off the estimate first keeps the squares of large outcomes from swamping their variance.
        table = np.hstack(
            [moment.cdf_terms(solution.thresholds, rows), integrals - totals * solution.integrals, totals]
        )
        table *= self.solver.weights[rows, None]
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


def nudge(probabilities: Array) -> Array:
    """Raise the log odds a little."""
    return probabilities + _NUDGE * probabilities * (1 - probabilities)


def covariance(design: Design, scores: Sequence[Scores]) -> Array:
    """The covariance of each solution's `cdf` and then its `integrals`, one solution after the other."""
    return _covariance(design, scores, lambda sums: _centring(sums, scores))


def sketch(design: Design, scores: Sequence[Scores], signs: Array, size: int) -> Array:
    """A matrix S of `size` rows, whose S'S is near `covariance`.

    The design's independent components are added up in turn, each with its entry of the random `signs`. Two sketches
    under one design and the same signs thus also hold the covariance between their scores.
    """

    def add(numbers: Array, block: Array) -> None:
        _add(total, numbers % size, block * signs[numbers, None])

    if design.cells is None and design.pairs is None:
        total, sums = np.zeros((size, sum(each.width for each in scores))), np.zeros(1)
        units = design.units if scores[0].rows is None else design.units[scores[0].rows]
        for rows in chunks(len(units)):
            add(units[rows], table := np.hstack([each.of_own(rows) for each in scores]))
            sums = sums + table.sum(axis=0)
        return total @ _centring(sums, scores)
    total, start = np.zeros((size, sum(each.width - 1 for each in scores))), 0
    for block in (_grouped if _is_grouped(design) else _stratified)(design, scores, partial(_centring, scores=scores)):
        if len(block):
            add(np.arange(start, start := start + len(block)), block)
    return total


def ratio_of(design: Design, solver: Solver, solution: Solution, inflation: float) -> CdfRatio | None:
    """The parts of a CDF with negative weights on observed outcomes. Variances are interpolated between some knots."""
    weights = solver.moment.observed_weights * solver.weights
    if not (weights < 0).any():
        return None
    grid = thin(solver.knots)
    scores = [Scores(solver, replace(solution, thresholds=grid))]

    def loadings(sums: Array) -> Array:
        return np.column_stack([_centring(sums, scores)[:, : len(grid)], np.eye(len(sums))[-1] / sums[-1]])

    joint = inflation * _covariance(design, scores, loadings)
    # Just before a jump, the variance is that at the knot before.
    before = solver.knots if solver.moment.rounding else np.r_[solver.knots[0], solver.knots[:-1]]
    points = np.column_stack([before, solver.knots]).ravel()
    variances, covariances = (np.interp(points, grid, each[:-1]) for each in (np.diag(joint), joint[-1]))
    positive = weights[weights > 0]
    rows = max(float(weights.sum() * positive.sum() / (positive @ positive)), 1.0) if positive.size else 1.0
    return CdfRatio(solver.raw_heights(solver.weights[None])[0], variances, covariances, float(joint[-1, -1]), rows)


def _covariance(design: Design, scores: Sequence[Scores], loadings: Loadings) -> Array:
    """Scores and totals are stacked, so that centring can wait until their sums are known."""
    if _is_grouped(design) or (design.cells is not None and not cells_of(design).even):
        blocks = (_grouped if _is_grouped(design) else _stratified)(design, scores, loadings)
        return sum((block.T @ block for block in blocks), np.zeros(1))
    if design.cells is None:
        factors = [_inflation(design, each) for each in scores]
    else:
        factors = [np.sqrt(design.cell_factors)[design.cells]] * len(scores)
    cells = np.zeros(len(design), int) if design.cells is None else design.cells
    products, sums = np.zeros(1), np.zeros((cells.max() + 1, sum(each.width for each in scores)))
    for rows in chunks(len(design)):
        parts = [each.of(rows) for each in scores]
        _add(sums, cells[rows], np.hstack(parts))
        table = np.hstack([part * factor[rows, None] for part, factor in zip(parts, factors, strict=True)])
        products = products + table.T @ table
    if design.cells is not None:
        means, between = sums * np.sqrt(design.cell_factors / np.bincount(cells))[:, None], design.between_strata(sums)
        products = products - means.T @ means + between.T @ between
    centring = loadings(sums.sum(axis=0))
    found = centring.T @ products @ centring
    # A variance that is only rounding would give correlations that distort the others.
    varies = np.diag(found) > 1e-13 * np.sum(np.abs(centring) * (np.abs(products) @ np.abs(centring)), axis=0)
    return found * np.outer(varies, varies)


def degrees_of_freedom(design: Design, solvers: Sequence[Solver]) -> float:
    """Satterthwaite's degrees of freedom from the units' shares of the weight; infinite for many single rows."""
    variances = np.array([np.square(_leverage(design, solver)).sum() for solver in solvers])
    if design.clusters is None and variances.max() < 1 / FEW_ROWS + 1e-12:
        return math.inf
    each = np.maximum(1 / variances - 1, 1)
    if design.pairs is not None or not design.assigned_by_unit:
        return float(each.min())
    strata = 1 if design.strata is None else design.strata.max() + 1
    clusters = design.units.max() + 1
    return float(min(variances.sum() ** 2 / (variances**2 / each).sum(), max(clusters - 2 * strata, strata - 1, 1)))


def _is_grouped(design: Design) -> bool:
    return design.clusters is not None or design.pairs is not None


def _grouped(design: Design, scores: Sequence[Scores], loadings: Loadings) -> Iterator[Array]:
    """Rows are summed within clusters, or else within pairs, before anything else."""
    groups = np.asarray(design.pairs if design.clusters is None else design.clusters)
    sums = np.zeros((groups.max() + 1, sum(each.width for each in scores)))
    for rows in chunks(len(design)):
        _add(sums, groups[rows], np.hstack([each.of(rows) for each in scores]))
    centring = loadings(sums.sum(axis=0))
    if design.clusters is not None and design.cells is None:
        for each, part in zip(scores, _by_solution(sums, scores), strict=True):
            part *= _inflation(design, each)[:, None]
    # Centring first keeps the correlations of a column whose variance is only rounding between -1 and 1.
    yield design.components(sums) @ centring


def _stratified(design: Design, scores: Sequence[Scores], loadings: Loadings) -> Iterator[Array]:
    """A row's influence depends on the sums of its stratum, so the scores are formed twice rather than stored."""
    cells = cells_of(design)
    sums = np.zeros((len(cells.counts), sum(each.width for each in scores)))
    for rows in chunks(len(design)):
        _add(sums, cells.ids[rows], np.hstack([each.of(rows) for each in scores]))
    centring = loadings(sums.sum(axis=0))
    yield cells.lone_sums(sums) @ centring
    for rows in chunks(len(design)):
        yield cells.influence(np.hstack([each.of(rows) for each in scores]), sums, rows) @ centring


def _add(sums: Array, groups: Array, table: Array) -> None:
    present, codes = np.unique(groups, return_inverse=True)
    sums[present] += group_sums(codes, table) if len(present) > 1 else table.sum(axis=0)


def _by_solution(table: Array, scores: Sequence[Scores]) -> list[Array]:
    return np.split(table, np.cumsum([each.width for each in scores])[:-1], axis=-1)


def _centring(sums: Array, scores: Sequence[Scores]) -> Array:
    """The matrix that turns `Scores` into influence values that sum to 0."""
    return block_diag(
        *(np.vstack([np.eye(len(own) - 1), -own[:-1] / own[-1]]) / own[-1] for own in _by_solution(sums, scores))
    )


def _leverage(design: Design, solver: Solver, rows: Array | None = None) -> Array:
    moment = solver.moment
    weights = np.abs(moment.observed_weights if moment.observed else solver.totals) * solver.weights
    return (
        np.bincount(design.units if rows is None else design.units[rows], weights, design.units.max() + 1)
        / weights.sum()
    )


def _inflation(design: Design, scores: Scores) -> Array:
    """A unit with much weight pulls the estimate towards itself and so hides its own error (HC2 and CR2)."""
    return 1 / np.sqrt(1 - np.minimum(_leverage(design, scores.solver, scores.rows), _MOST_LEVERAGE))
