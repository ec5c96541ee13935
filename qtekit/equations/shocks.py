"""Errors that no inference scheme can see: shocks to whole groups, of which a solution rests on too few."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import harmonic_mean
from typing import ClassVar, Literal, Protocol

import numpy as np
from scipy.special import ndtri

from qtekit.base.checks import Array
from qtekit.equations.distributions import normal_density
from qtekit.equations.draws import Replicates
from qtekit.equations.solution import Solution, ValuesByLevel

_SHARE_ERROR = 0.03  # it sets the window of the slope that turns a quantile's error into the CDF's


@dataclass(frozen=True, eq=False)
class Shocks:
    """Further errors of some solutions. They are normal, and independent of those that a scheme draws.

    Attributes:
        covariance: That of the errors, in blocks. A block has those at the `LEVELS`, and then that of the mean.
        blocks: For each solution that has such an error, the number of its block. Solutions may share one.
        dfs: The degrees of freedom of each error, with a row for each block.
        scale: Whether an error at a level moves the "quantiles", or the CDF's "normal_scores" Φ⁻¹(F), which suits ties.
        assumption: What must hold for them, as a sentence of the summary.
        LEVELS: The levels at which errors are given. Between those they are interpolated.
        BLOCK: The number of errors in a block.

    Examples:
        One shock with the standard deviation 0.1 moves the whole distribution "treated".

        >>> from qtekit.extend import Shocks
        >>> covariance, dfs = np.full((Shocks.BLOCK, Shocks.BLOCK), 0.1**2), np.full((1, Shocks.BLOCK), 20)
        >>> shocks = Shocks(covariance, {"treated": 0}, dfs, "quantiles", "All sites have shocks of one size.")
        >>> Shocks.density_at(np.array([0.5])).round(2).tolist()
        [0.4]
    """

    covariance: Array
    blocks: Mapping[str, int]
    dfs: Array
    scale: Literal["quantiles", "normal_scores"]
    assumption: str

    LEVELS: ClassVar[Array] = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])
    BLOCK: ClassVar[int] = len(LEVELS) + 1

    @staticmethod
    def density_at(shares: Array) -> Array:
        """The factor that turns an error of a normal score into that of a share.

        Args:
            shares: Values of a CDF.

        Returns:
            The normal density where the normal CDF equals each.
        """
        return normal_density(ndtri(np.clip(shares, 0, 1)))


def df_of(shocks: Shocks, name: str) -> float:
    """One number serves a solution: that of a typical level, or the mean's if it is less."""
    if name not in shocks.blocks:
        return np.inf
    *of_levels, of_mean = shocks.dfs[shocks.blocks[name]]
    return float(min(harmonic_mean(of_levels), of_mean))


def shocked(shocks: Shocks, solution: ValuesByLevel, draws: Replicates, errors: Array) -> Replicates:
    """The draws of a solution with its part of the `errors`, which are draws from the `covariance`."""
    if solution.name not in shocks.blocks or not isinstance(solution, Solution):
        return draws
    own = errors.reshape(len(errors), -1, Shocks.BLOCK)[:, shocks.blocks[solution.name]]
    if shocks.scale == "quantiles":
        quantiles, cdf = _from_quantiles(solution, own[:, :-1])
    else:
        quantiles, cdf = _from_normal_scores(solution, own[:, :-1], draws)
    # Each tail moves with its outermost quantile.
    below, above = -quantiles[:, 0] * solution.levels[0], quantiles[:, -1] * (1 - solution.levels[-1])
    integrals = np.column_stack([own[:, -1], below, above])
    return Replicates(draws.quantiles + quantiles, draws.cdf + cdf, draws.integrals + integrals)


def _from_quantiles(solution: Solution, errors: Array) -> tuple[Array, Array]:
    """The errors of its quantiles and of its CDF."""
    shares = np.clip(solution.cdf, 0.005, 0.995)
    slopes = solution.curve.slopes(shares, np.full(len(shares), _SHARE_ERROR))
    moves = (slopes > 0) & (solution.cdf < 1)
    return _at(solution.levels, errors), -_at(shares, errors) / np.where(moves, slopes, np.inf)


def _from_normal_scores(solution: Solution, errors: Array, draws: Replicates) -> tuple[Array, Array]:
    levels, cdf = solution.levels, _at(solution.cdf, errors) * Shocks.density_at(solution.cdf)
    slopes = solution.curve.slopes(levels, (draws.cdf + cdf).std(axis=0)[solution.positions])
    return -_at(levels, errors) * Shocks.density_at(levels) * slopes, cdf


def _at(levels: Array, errors: Array) -> Array:
    """The errors at any levels. Interpolation loses some variance, so they are stretched to the interpolated spread."""
    weights = np.array([np.interp(levels, Shocks.LEVELS, unit) for unit in np.eye(len(Shocks.LEVELS))])
    found = errors @ weights
    spread = found.std(axis=0)
    return found * (errors.std(axis=0) @ weights) / np.where(spread > 0, spread, np.inf)


class ShockModel(Protocol):
    """What an estimand knows of shocks to whole groups in one sample.

    Attributes:
        is_needed: Whether a solution rests on too few groups for a scheme to see their shocks.
        replaces_clusters: Whether the groups are the design's clusters. Schemes then draw the units within them.
        unit_role: The role with the ids of those units, or None for single rows.

    Examples:
        This one knows the size of its shocks, and learns nothing from the sample.

        >>> from qtekit.extend import Shocks
        >>> class Known:
        ...     is_needed, replaces_clusters, unit_role = True, False, None
        ...     def shocks(self, solutions):
        ...         covariance, dfs = np.full((8, 8), 0.1**2), np.full((1, 8), 20)
        ...         return Shocks(covariance, {"treated": 0}, dfs, "quantiles", "Shocks are as in earlier years.")
    """

    @property
    def is_needed(self) -> bool: ...

    @property
    def replaces_clusters(self) -> bool: ...

    @property
    def unit_role(self) -> str | None: ...

    def shocks(self, solutions: Mapping[str, Solution]) -> Shocks | None:
        """Learn the errors that the shocks cause, or raise `InputError` where nothing shows their size.

        Args:
            solutions: The solved moments, by name.

        Returns:
            The errors, or None if there are none.
        """
