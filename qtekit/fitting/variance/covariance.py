"""The sampling covariance of solved moments."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from qtekit.base.checks import Array
from qtekit.data.design.crossing import two_way_covariance
from qtekit.data.design.record import Design, cells_of, group_sums, is_survey, square_sum, unit_copies
from qtekit.data.design.survey import centred_in_strata, replicate_df
from qtekit.equations.moment import chunks
from qtekit.equations.solution import CdfRatio, Solution
from qtekit.equations.solver import Solver
from qtekit.equations.tabulation import thin
from qtekit.fitting.variance.scores import Scores
from qtekit.fitting.variance.totals import Signs, Units, totals_of, unit_sums

FEW_ROWS = 20
_MOST_LEVERAGE = 0.9

Loadings = Callable[[Array], Array]  # from the sums of the scores to the matrix that turns scores into influence values


def covariance(design: Design, scores: Sequence[Scores]) -> Array:
    """The covariance of each solution's `cdf` and then its `integrals`, one solution after the other."""
    return _covariance(design, scores, lambda sums: centring(sums, [each.width for each in scores]))


def sketch(design: Design, scores: Sequence[Scores], signs: Array, size: int) -> Array:
    """A matrix S of `size` rows, whose S'S is near `covariance`.

    The design's independent components are added up in turn, each with its entry of the random `signs`. Two sketches
    under one design and the same signs thus also hold the covariance between their scores. Under two-way clusters,
    the components are those of both ways, so S'S is near the sum of their covariances.
    """
    if design.crossed is not None:
        first, second = design.ways
        later = sketch(second, scores, signs[first.unit_count :], size)
        return sketch(first, scores, signs, size) + np.roll(later, first.unit_count, axis=0)

    def turn(start: int, count: int) -> Signs:
        return Signs(np.arange(start, start + count) % size, signs[start : start + count], size)

    widths = [each.width for each in scores]
    if design.pairs is not None or is_survey(design):
        table = _components(design, scores, lambda sums: centring(sums, widths))
        rows, own, _ = turn(0, len(table))
        return np.pad(found := group_sums(rows, table * own[:, None]), ((0, size - len(found)), (0, 0)))
    units, count = _units(design, scores), design.unit_count
    dealt = turn(0, count)
    if units.copies is not None:  # a histogram's fullest rows must not be added to each other
        dealt = dealt._replace(rows=dealt.rows[np.argsort(np.argsort(-units.copies, kind="stable"))])
    totals = totals_of(units, scores, dealt)
    lone = turn(count, 0 if units.cells is None else len(units.cells.lone))
    return totals.sketch(units.cells, lone) @ centring(totals.sums.sum(axis=0), widths)


def ratio_of(design: Design, solver: Solver, solution: Solution, inflation: float) -> CdfRatio | None:
    """The parts of a CDF with negative weights on observed outcomes. Variances are interpolated between some knots."""
    weights = solver.own_weights[1]
    if not (solver.is_equation and (weights < 0).any()):
        return None
    grid = thin(solver.knots)
    scores = [Scores(solver, replace(solution, thresholds=grid))]

    def loadings(sums: Array) -> Array:
        return np.column_stack([centring(sums, [scores[0].width])[:, : len(grid)], np.eye(len(sums))[-1] / sums[-1]])

    joint = inflation * _covariance(design, scores, loadings)
    # Just before a jump, the variance is that at the knot before.
    before = solver.knots if solver.moment.rounding else np.r_[solver.knots[0], solver.knots[:-1]]
    points = np.column_stack([before, solver.knots]).ravel()
    variances, covariances = (np.interp(points, grid, each[:-1]) for each in (np.diag(joint), joint[-1]))
    positive, counts = weights[weights > 0], None if solver.own_counts is None else solver.own_counts[weights > 0]
    rows = max(float(weights.sum() * positive.sum() / square_sum(positive, counts)), 1.0) if positive.size else 1.0
    return CdfRatio(solver.raw_heights()[0], variances, covariances, float(joint[-1, -1]), rows)


def centred(products: Array, loadings: Array) -> Array:
    """The covariance, from the units' second moments."""
    found = loadings.T @ products @ loadings
    # A variance that is only rounding would give correlations that distort the others.
    varies = np.diag(found) > 1e-13 * np.sum(np.abs(loadings) * (np.abs(products) @ np.abs(loadings)), axis=0)
    return found * np.outer(varies, varies)


def centring(sums: Array, widths: Sequence[int]) -> Array:
    """The matrix that turns `Scores` of these widths into influence values that sum to 0."""
    parts = np.split(sums, np.cumsum(widths)[:-1])
    return block_diag(*(np.vstack([np.eye(len(own) - 1), -own[:-1] / own[-1]]) / own[-1] for own in parts))


class UnitCount(NamedTuple):
    """What degrees of freedom depend on, beside the weights."""

    units: int
    strata: int
    are_clusters: bool
    arms_are_independent: bool


def degrees_of_freedom(design: Design, solvers: Sequence[Solver]) -> float:
    if design.crossed is not None:
        return min(degrees_of_freedom(way, solvers) for way in design.ways)
    variances = np.array([_squared_shares(design, solver) for solver in solvers])
    strata = 1 if design.strata is None else design.strata.max() + 1
    independent = design.pairs is None and design.assigned_by_unit
    units = design.row_count() if design.clusters is None else design.unit_count
    count = UnitCount(units, strata, design.clusters is not None, independent)
    df = satterthwaite(variances, count)
    if design.replicates is not None:
        weights = [unit_weights(solver, None, None, len(design)) for solver in solvers]
        return min(df, replicate_df(design.replicates, weights))
    if design.survey_strata is not None:
        return min(df, float(design.unit_count - design.survey_strata.max() - 1))
    return df


def satterthwaite(variances: Array, count: UnitCount) -> float:
    """From the sum of the units' squared shares of the weight in each solution; infinite for many single rows."""
    if not count.are_clusters and variances.max() < 1 / FEW_ROWS + 1e-12:
        return math.inf
    each, most = np.maximum(1 / variances - 1, 1), max(count.units - 2 * count.strata, count.strata - 1, 1)
    if not count.arms_are_independent:
        return float(each.min())
    return float(min(variances.sum() ** 2 / (variances**2 / each).sum(), most))


def unit_weights(solver: Solver, clusters: Array | None, rows: Array | None, units: int) -> Array:
    """Each unit's part of the absolute weight. `rows` are the positions of the moment's rows among the design's."""
    if solver.moment.observed:
        own, weights = solver.own_weights
    else:
        own, weights = np.arange(len(solver.totals)), solver.totals * solver.weights
    own = own if rows is None else rows[own]
    if clusters is not None:
        return np.bincount(clusters.take(own), np.abs(weights), units)
    found = np.zeros(units)
    found[own] = np.abs(weights)
    return found


def inflation(weights: Array, total: float, copies: Array | None) -> Array:
    """A unit with much weight pulls the estimate towards itself and so hides its own error (HC2 and CR2)."""
    found = total - (weights if copies is None else weights / copies)
    np.maximum(found, (1 - _MOST_LEVERAGE) * total, out=found)
    return np.sqrt(np.divide(total, found, out=found), out=found)


def reweighting_factor(design: Design, solver: Solver) -> float:
    """Exponential weights on n clusters show (n − 1) / (n + 1) of the variance. Strata and surveys mend their own."""
    if design.clusters is None or design.cells is not None or is_survey(design):
        return 1.0
    share = min(max(_squared_shares(way, solver) for way in design.ways), _MOST_LEVERAGE)
    return (1 + share) / (1 - share)


def _squared_shares(design: Design, solver: Solver) -> float:
    """The sum of the units' squared shares of the `unit_weights`."""
    if design.clusters is None and solver.moment.observed:
        weights, copies = np.abs(solver.own_weights[1]), solver.own_counts
    else:
        weights, copies = unit_weights(solver, design.clusters, None, design.unit_count), unit_copies(design)
    return square_sum(weights, copies) / weights.sum() ** 2


def _covariance(design: Design, scores: Sequence[Scores], loadings: Loadings) -> Array:
    """Scores and totals are stacked, so that centring can wait until their sums are known."""
    if design.crossed is not None:
        return two_way_covariance(*(_covariance(each, scores, loadings) for each in (*design.ways, design.intersected)))
    if design.pairs is not None or is_survey(design):
        components = _components(design, scores, loadings)
        return components.T @ components
    units = _units(design, scores)
    totals = totals_of(units, scores)
    return centred(totals.second_moments(units.cells), loadings(totals.sums.sum(axis=0)))


def _units(design: Design, scores: Sequence[Scores]) -> Units:
    if design.cells is not None:
        cells = cells_of(design)
        return Units(len(design), design.clusters, [cells.inflation] * len(scores), cells, unit_copies(design))
    return Units(len(design), design.clusters, _inflations(design, scores), copies=unit_copies(design))


def _inflations(design: Design, scores: Sequence[Scores]) -> list[Array]:
    weights = (unit_weights(each.solver, design.clusters, each.rows, design.unit_count) for each in scores)
    return [inflation(own, own.sum(), unit_copies(design)) for own in weights]


def _kept_weight(design: Design, scores: Scores) -> Array:
    """The share of a solution's weight that each replicate keeps.

    A replicate's estimate is a ratio to that. Where an arm lies in few units, leaving one out moves it by much more
    than the linear term says.
    """
    weights = unit_weights(scores.solver, None, scores.rows, len(design))
    changes = weights @ np.asarray(design.replicates) / weights.sum() / np.array(design.replicate_roots)
    return np.maximum(1 + changes, 1 - _MOST_LEVERAGE)


def _domain_factor(design: Design, scores: Scores) -> float:
    """A solution that lies in n of a survey's N units is centred on those, and needs n / (n − 1) for N / (N − 1)."""
    weights = unit_weights(scores.solver, design.clusters, scores.rows, design.unit_count)
    held = max(int(np.count_nonzero(weights)), 2)
    return math.sqrt((1 - 1 / design.unit_count) / (1 - 1 / held))


def _components(design: Design, scores: Sequence[Scores], loadings: Loadings) -> Array:
    """Rows S whose S'S is the covariance, for the designs whose sums do not add by blocks."""
    if design.replicates is not None:
        tables = ((rows, np.hstack([each.of(rows) for each in scores])) for rows in chunks(len(design)))
        sums = sum(np.vstack([own.sum(axis=0), design.replicates[rows].T @ own]) for rows, own in tables)
        kept = np.repeat([_kept_weight(design, each) for each in scores], [each.width for each in scores], axis=0).T
        return np.asarray(sums)[1:] / kept @ loadings(np.asarray(sums)[0])
    if design.survey_strata is not None:
        sums, strata = unit_sums(design.units, scores), design.of_units(design.survey_strata)
        factors = np.repeat([_domain_factor(design, each) for each in scores], [each.width for each in scores])
        return centred_in_strata(sums, strata, group_sums(strata, sums)) * factors @ loadings(sums.sum(axis=0))
    sums = unit_sums(np.asarray(design.pairs if design.clusters is None else design.clusters), scores)
    turning = loadings(sums.sum(axis=0))
    if design.clusters is not None:
        sums *= np.repeat(np.transpose(_inflations(design, scores)), [each.width for each in scores], axis=1)
    return design.components(sums) @ turning
