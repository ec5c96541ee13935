"""The size of shocks to whole groups, from placebos: groups whose differences are known to be no effect.

The placebo j has the variance A + v_j, where A is that of a shock and v_j its known sampling noise. A difference of
estimated variances may come to 0 where shocks are there, so A is read from its posterior under Jeffreys's prior.
Where shocks dwarf the noise, that gives the placebos' own variance and Student's t.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma, softmax

from qtekit.base.checks import Array
from qtekit.data.design.record import Design
from qtekit.equations.shocks import Shocks

_VARIANCES = np.geomspace(1e-6, 1e4, 400)  # the grid of A, as multiples of the placebos' mean variance
_DFS = np.geomspace(1e4, 1, 200)
_LOG_VARIANCES = polygamma(1, _DFS / 2)  # of a χ² with so many degrees of freedom
_MOST_NOISE = 0.7  # the share of a placebo's variance that is taken off, as the rest must show the correlations


def has_further_design(design: Design) -> bool:
    """Whether the variance rests on more than the clusters, so that units cannot take their place."""
    return any(each is not None for each in (design.crossed, design.survey_strata, design.replicates))


def sums_by(groups: Array, values: Array, count: int = 0) -> Array:
    """Sum the rows of `values` that share a group number. There are at least `count` groups."""
    return np.transpose([np.bincount(groups, column, count) for column in values.T])


class Placebos(NamedTuple):
    """Each array has a row for each placebo and a column for each shock level, and then one for the mean.

    Attributes:
        residuals: What a fit leaves of them, corrected for its leverage.
        noise: Their sampling variances.
        dfs: The degrees of freedom that each counts for.
    """

    residuals: Array
    noise: Array
    dfs: Array

    @classmethod
    def around(cls, values: Array, noise: Array, basis: Array) -> Placebos:
        """From the weighted regression of each level's values on the `basis`, which has full rank."""
        residuals, dfs = np.zeros(values.shape), np.zeros(values.shape)
        for level, (own, variances) in enumerate(zip(values.T, noise.T, strict=True)):
            if len(own) > basis.shape[1]:
                plain = _residuals(own, np.ones(len(own)), basis)[0]
                totals = variances + max(np.mean(plain**2 - variances), 1e-6 * variances.max(), 1e-200)
                residuals[:, level], dfs[:, level] = _residuals(own, totals, basis)
        return cls(residuals, noise, dfs)

    @classmethod
    def joined(cls, parts: Sequence[Placebos]) -> Placebos:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def df(self) -> float:
        return round(float(self.dfs.sum(axis=0).min()), 6)

    def counted(self, factor: float) -> Placebos:
        return self._replace(dfs=factor * self.dfs)

    def shock(self, noise: Array) -> tuple[Array, Array]:
        """Rows S whose S'S is the covariance of one shock over the levels, and each level's degrees of freedom.

        Those are the degrees of freedom of a shock's variance plus the `noise` that comes with it in the estimate.
        """
        variances, dfs = np.transpose([_posterior(*each) for each in zip(*(a.T for a in self), noise, strict=True)])
        totals = variances + self.noise
        weights = self.dfs / np.where(totals > 0, totals, np.inf)
        noise_shares = np.sum(weights * self.noise, axis=0) / self.dfs.sum(axis=0)
        rows = _of_length_one(self.residuals * np.sqrt(weights))
        rows[:, :-1] = _without_noise(rows[:, :-1], noise_shares[:-1])
        return rows * np.sqrt(variances), dfs


def _without_noise(rows: Array, noise_shares: Array) -> Array:
    """Turn the placebos' correlations over the levels into the shocks' own. Noise has those of a Brownian bridge.

    A shock tends to move all levels together, and so the mean of a tail by more than the placebos' correlations imply.
    """
    odds = np.log(Shocks.LEVELS / (1 - Shocks.LEVELS))
    seen, bridge = rows.T @ rows, np.exp(-np.abs(odds[:, None] - odds) / 2)
    noise, shock = np.sqrt(np.minimum(noise_shares, _MOST_NOISE)), np.sqrt(1 - np.minimum(noise_shares, _MOST_NOISE))
    own = np.clip((seen - np.outer(noise, noise) * bridge) / np.outer(shock, shock), -1, 1)
    return _of_length_one(rows @ _power(seen, -0.5) @ _power(own, 0.5))


def _of_length_one(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, np.inf)


def _power(matrix: Array, exponent: float) -> Array:
    """Of the positive part of a symmetric matrix."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-9
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


def _residuals(values: Array, variances: Array, basis: Array) -> tuple[Array, Array]:
    """The residuals over the root of 1 − leverage, and 1 − leverage."""
    spreads = np.sqrt(variances / variances.max())
    directions = np.linalg.qr(basis / spreads[:, None])[0]
    left = 1 - np.sum(directions**2, axis=1)
    left = np.where(left > 1e-9, left, 0)
    found = values - spreads * (directions @ (directions.T @ (values / spreads)))
    return found / np.sqrt(np.where(left > 0, left, np.inf)), left


def _posterior(residuals: Array, noise: Array, dfs: Array, own_noise: float) -> tuple[float, float]:
    """The A and the degrees of freedom of the inverse χ² that has the posterior mean and variance of log(A + noise)."""
    if not (scale := dfs @ (residuals**2 + noise) / dfs.sum()) > 0:
        return 0.0, _DFS[0]
    totals, squares = _VARIANCES[:, None] + noise / scale, residuals**2 / scale
    prior = np.log(_VARIANCES) + np.log(totals**-2 @ dfs) / 2  # the grid is even in log A
    chances = softmax(prior - (np.log(totals) + squares / totals) @ dfs / 2)
    logs = np.log(_VARIANCES + own_noise / scale)
    mean = chances @ logs
    df = float(np.interp(chances @ (logs - mean) ** 2, _LOG_VARIANCES, _DFS))
    total = scale * np.exp(mean + digamma(df / 2)) / (df / 2)
    return max(float(total - own_noise), 0.0), df
