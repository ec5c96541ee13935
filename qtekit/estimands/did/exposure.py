"""How much each cluster, in each period, bears on one curve at each of the shock levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtekit.estimands.did.cells import Cell
from qtekit.estimands.did.imputations import Mixture
from qtekit.estimands.did.summaries import Summaries
from qtekit.extend import Array, Shocks, placebos

_REACH = 0.125  # a row bears on the levels so near to its rank


@dataclass(frozen=True, eq=False)
class Exposure:
    """To first order, a curve's error is Σ share of the cluster × profile of its cohort × shock of the cluster.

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
            own = by_cluster(cell.treated_after, treated), by_cluster(cell.control_after, control)
            change = placebos.sums_by(cohorts, own[0] - own[1])
            growth = _growth(summaries, cell) if rescales and summaries.scale == "quantiles" else 1.0
            profiles[:, summaries.periods[cell.treated_after[0]]] += change
            profiles[:, summaries.periods[cell.treated_before[0]]] -= growth * change
            shares += own[0] + own[1]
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
    gap = np.average(x[treated], axis=0, weights=weights[treated]) - shares @ x[control]
    centred, spreads = x[control] - shares @ x[control], np.ptp(x[control], axis=0)
    centred, gap = (each / np.where(spreads > 0, spreads, np.inf) for each in (centred, gap))
    return 1 + centred @ np.linalg.lstsq(centred.T * shares @ centred, gap, rcond=1e-10)[0]


def _growth(summaries: Summaries, cell: Cell) -> float:
    """The ratio of the controls' later spread to their earlier one."""
    outcome, weights = summaries.sample["outcome"], summaries.sample.design.weights
    before, after = (
        np.ptp(np.quantile(outcome[rows], [0.1, 0.9], weights=weights[rows], method="inverted_cdf"))
        for rows in (cell.control_before, cell.control_after)
    )
    return float(after / before) if before > 0 and after > 0 else 1.0
