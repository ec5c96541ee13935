"""Summaries of each cluster's outcomes in each period, at each shock level, and the weight that a curve gives them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from qtekit.estimands.did.cells import Cell
from qtekit.estimands.did.imputations import Mixture
from qtekit.extend import Array, Sample, Shocks, placebos

COARSE = 0.1  # the share of the rows on one value from which quantiles hardly show a shock
_EDGES = np.array([0.01, 0.05, 0.15, 0.35, 0.65, 0.85, 0.95, 0.99])  # of a window around each shock level
_REACH = 0.125  # a row bears on the levels so near to its rank


@dataclass(frozen=True, eq=False)
class Summaries:
    """A summary is the mean of the quantiles in a window of levels, or on a coarse outcome a normal score of the CDF.

    The plain mean comes last, as if it were one more level.

    Attributes:
        periods: The number of each row's period.
        values: The summaries, of shape (clusters, periods, levels).
        inverse_sizes: One over the effective rows of each cluster in each period, and 0 where it has none.
        errors: Each row's part in the errors of its summaries.
    """

    sample: Sample
    periods: Array
    values: Array
    inverse_sizes: Array
    errors: Array
    scale: Literal["quantiles", "normal_scores"]

    @classmethod
    def of(cls, sample: Sample) -> Summaries:
        design, outcome = sample.design, sample["outcome"]
        periods = np.unique(sample["time"], return_inverse=True)[1]
        shape = design.unit_count, periods.max() + 1
        places, groups = np.unique(np.ravel_multi_index((design.units, periods), shape), return_inverse=True)
        shares = design.weights / np.bincount(groups, design.weights)[groups]
        squares = np.bincount(groups, shares**2 / design.counts)
        largest_tie = np.bincount(np.unique(outcome, return_inverse=True)[1], design.counts).max()
        is_coarse = largest_tie > max(COARSE * design.row_count(), 1)
        if is_coarse:
            found, influence = _normal_scores(outcome[:, None] <= _cluster_thresholds(sample), groups, shares, squares)
        else:
            found, influence = _window_means(outcome, groups, shares)
        means = np.bincount(groups, shares * outcome)
        found, influence = np.column_stack([found, means]), np.column_stack([influence, outcome - means[groups]])
        if sample.features["covariates"].names:
            found, influence = _adjusted(sample, periods, groups, shares, found, influence)
        values, inverse_sizes = np.zeros((*shape, Shocks.BLOCK)), np.zeros(shape)
        values.reshape(-1, Shocks.BLOCK)[places], inverse_sizes.ravel()[places] = found, squares
        errors = influence * (shares / np.sqrt(design.counts * np.maximum(1 - squares, 1e-9)[groups]))[:, None]
        return cls(sample, periods, values, inverse_sizes, errors, "normal_scores" if is_coarse else "quantiles")

    def changes(self, profile: Array) -> tuple[Array, Array, Array]:
        """Each cluster's sum of summaries with the weights `profile`, of shape (periods, levels).

        Returns:
            The sums, their sampling variances, and whether the cluster was seen in all periods that count. A small
                cluster shows its noise poorly, so all share one variance for a single row.
        """
        clusters, parts = self.sample.design.units, self.errors * profile[self.periods]
        if "unit" in self.sample.arrays:
            units = self.sample["unit"]
            parts, owners = placebos.sums_by(units, parts), np.zeros(units.max() + 1, int)
            owners[units] = clusters
            clusters = owners
        used = self.inverse_sizes[:, profile.any(axis=1)]
        is_seen, sizes = used.all(axis=1), self.inverse_sizes @ profile**2
        spare_rows = np.maximum(1 / used[is_seen].max(axis=1) - 1, 1e-9)
        of_one_row = placebos.sums_by(clusters, parts**2)[is_seen] / np.where(sizes > 0, sizes, np.inf)[is_seen]
        noise = sizes * (spare_rows @ of_one_row) / max(spare_rows.sum(), 1)
        return np.einsum("cpl,pl->cl", self.values, profile), noise, np.asarray(is_seen)

    def between_clusters(self) -> Array:
        """The covariance of the clusters' lasting differences, over the levels."""
        is_seen = (self.inverse_sizes > 0)[:, :, None]
        deviations = is_seen * (self.values - self.values.sum(axis=0) / is_seen.sum(axis=0))
        return np.cov(deviations.sum(axis=1) / is_seen.sum(axis=1), rowvar=False)


def _ordered(outcome: Array, groups: Array, shares: Array) -> tuple[Array, Array]:
    """The rows by group and outcome, and where each ends if the group g takes up the stretch from g to g + 1."""
    order = np.lexsort([outcome, groups])
    return order, np.cumsum(shares[order])


def _window_means(outcome: Array, groups: Array, shares: Array) -> tuple[Array, Array]:
    """Each group's mean quantile in each window. A row's influence is its outcome, winsorised at the window's ends."""
    order, cumulative = _ordered(outcome, groups, shares)
    edges = np.arange(groups.max() + 1)[:, None] + _EDGES
    centred = outcome - np.median(outcome)
    quantiles = centred[order][np.searchsorted(cumulative, edges - 1e-9)]
    clipped = np.clip(centred[:, None], quantiles[groups, :-1], quantiles[groups, 1:])
    means = placebos.sums_by(groups, shares[:, None] * clipped)
    inside = means - _EDGES[:-1] * quantiles[:, :-1] - (1 - _EDGES[1:]) * quantiles[:, 1:]
    return inside / np.diff(_EDGES), (clipped - means[groups]) / np.diff(_EDGES)


def _cluster_thresholds(sample: Sample) -> Array:
    """For each row and level, its cluster's quantile over all periods, but at most its last value below the top."""
    outcome, clusters, weights = sample["outcome"], sample.design.units, sample.design.weights
    order, cumulative = _ordered(outcome, clusters, weights / np.bincount(clusters, weights)[clusters])
    count, ordered = np.arange(clusters.max() + 1), outcome[order]
    quantiles = ordered[np.searchsorted(cumulative, count[:, None] + Shocks.LEVELS - 1e-9)]
    tops = ordered[np.searchsorted(clusters[order], count, "right") - 1]
    return np.minimum(quantiles, np.nextafter(tops, -np.inf)[:, None])[clusters]


def _normal_scores(is_below: Array, groups: Array, shares: Array, squares: Array) -> tuple[Array, Array]:
    """Half a row on either side keeps each share off 0 and 1."""
    below = placebos.sums_by(groups, shares[:, None] * is_below)
    inner = (below + squares[:, None] / 2) / (1 + squares[:, None])
    return ndtri(inner), (is_below - below[groups]) / (Shocks.density_at(inner) * (1 + squares[:, None]))[groups]


def _adjusted(
    sample: Sample, periods: Array, groups: Array, shares: Array, values: Array, influence: Array
) -> tuple[Array, Array]:
    """Take off what the covariates explain in each period. Slopes come from within clusters, so they fit no shock.

    A panel's covariates are read before the treatment, so each unit keeps those of its first period.
    """
    x = sample.features["covariates"].values
    if "unit" in sample.arrays:
        order = np.lexsort([periods, sample["unit"]])
        x = x[order[np.searchsorted(sample["unit"][order], sample["unit"])]]
    x = (x - x.mean(axis=0)) / np.where(x.std(axis=0) > 0, x.std(axis=0), np.inf)
    means = placebos.sums_by(groups, shares[:, None] * x)
    values = values.copy()
    influence = influence.copy()
    for period in range(periods.max() + 1):
        rows = np.flatnonzero(periods == period)
        within = x[rows] - means[groups[rows]]
        weights = sample.design.weights[rows]
        present = np.unique(groups[rows])
        weighted = within.T * weights / weights.sum()
        slopes = np.linalg.solve(weighted @ within + 1e-8 * np.eye(x.shape[1]), weighted @ influence[rows])
        influence[rows] -= within @ slopes
        values[present] -= means[present] @ slopes
    return values, influence


@dataclass(frozen=True, eq=False)
class Exposure:
    """The weight of each cluster, in each period, in one curve at each of the shock levels.

    To first order, a curve's error is Σ share of the cluster × profile of its cohort × shock of the cluster.

    Attributes:
        profiles: Each cohort's signed weight, of shape (cohorts, periods, levels). The never treated are a cohort.
        shares: Each cluster's part of its cohort's weight, of shape (clusters, levels).
        imbalance: By how much each cluster weighs more after than before. So much of its level does not cancel.
        is_treated: For each cohort, whether the curve is of its effect.
    """

    profiles: Array
    shares: Array
    imbalance: Array
    is_treated: Array

    @classmethod
    def of(cls, mixture: Mixture, summaries: Summaries, cohorts: Array, rescales: bool) -> Exposure:
        """`cohorts` has the number of each cluster's. A method that `rescales` stretches earlier shocks too."""
        design, cells = summaries.sample.design, mixture.cells
        profiles = np.zeros((cohorts.max() + 1, *summaries.values.shape[1:]))
        shares, imbalance = np.zeros((len(cohorts), Shocks.BLOCK)), np.zeros(len(cohorts))
        is_treated = np.zeros(len(profiles), bool)

        def by_cluster(rows: Array, masses: Array) -> Array:
            return placebos.sums_by(design.units[rows], masses, len(cohorts))

        def overall(rows: Array) -> Array:
            return np.bincount(design.units[rows], design.weights[rows], len(cohorts)) / design.weights[rows].sum()

        parts = mixture.shares(design.weights)
        of_treated = _masses(summaries, [cell.treated_after for cell in cells], parts)
        for cell, part, treated in zip(cells, parts, of_treated, strict=True):
            control = _masses(summaries, [cell.control_after], np.ones(1))[0] * _balancing(summaries, cell)[:, None]
            control *= treated.sum(axis=0)
            by_group = by_cluster(cell.treated_after, treated), by_cluster(cell.control_after, control)
            change = placebos.sums_by(cohorts, by_group[0] - by_group[1])
            growth = _growth(summaries, cell) if rescales and summaries.scale == "quantiles" else 1.0
            profiles[:, summaries.periods[cell.treated_after[0]]] += change
            profiles[:, summaries.periods[cell.treated_before[0]]] -= growth * change
            shares += by_group[0] + by_group[1]
            imbalance += part * sum(sign * overall(rows) for sign, rows in zip((-1, 1, 1, -1), cell, strict=False))
            is_treated[cohorts[design.units[cell.treated_after[0]]]] = True
        totals = placebos.sums_by(cohorts, shares)[cohorts]
        return cls(profiles, shares / np.where(totals != 0, totals, np.inf), imbalance, is_treated)


def _masses(summaries: Summaries, groups: Sequence[Array], parts: Array) -> list[Array]:
    """Each row's part in each level of a mixture of these groups of rows. Only rows near a quantile move it."""
    weights, outcome = summaries.sample.design.weights, summaries.sample["outcome"]
    masses = np.concatenate(
        [part * weights[rows] / weights[rows].sum() for rows, part in zip(groups, parts, strict=True)]
    )
    codes = np.unique(outcome[np.concatenate(groups)], return_inverse=True)[1]
    steps = np.bincount(codes, masses)
    is_near = np.abs((np.cumsum(steps) - steps / 2)[codes, None] - Shocks.LEVELS) <= _REACH
    found = np.tile(masses[:, None], Shocks.BLOCK)
    if summaries.scale == "quantiles":
        found[:, :-1] *= np.where(is_near, 1, 1e-3)  # the trace keeps a cohort's profile whole where it hardly counts
    return np.split(found / found.sum(axis=0), np.cumsum([len(rows) for rows in groups])[:-1])


def _balancing(summaries: Summaries, cell: Cell) -> Array:
    """The factors on the controls' weights by which a linear regression gives them the treated rows' covariates."""
    sample = summaries.sample
    if not sample.features["covariates"].names:
        return np.ones(len(cell.control_after))
    treated, control = (cell[0], cell[2]) if "unit" in sample.arrays else (cell[1], cell[3])
    x, weights = sample.features["covariates"].values, sample.design.weights
    shares = weights[control] / weights[control].sum()
    difference = np.average(x[treated], axis=0, weights=weights[treated]) - shares @ x[control]
    centred, spreads = x[control] - shares @ x[control], np.ptp(x[control], axis=0)
    centred, difference = (each / np.where(spreads > 0, spreads, np.inf) for each in (centred, difference))
    return 1 + centred @ np.linalg.lstsq(centred.T * shares @ centred, difference, rcond=1e-10)[0]


def _growth(summaries: Summaries, cell: Cell) -> float:
    """The ratio of the controls' later spread to their earlier one."""
    outcome, weights = summaries.sample["outcome"], summaries.sample.design.weights
    before, after = (
        np.ptp(np.quantile(outcome[rows], [0.1, 0.9], weights=weights[rows], method="inverted_cdf"))
        for rows in (cell.control_before, cell.control_after)
    )
    return float(after / before) if before > 0 and after > 0 else 1.0
