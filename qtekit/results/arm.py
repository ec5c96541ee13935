"""One potential outcome with its draws: where Wald intervals fail for it, and what replaces them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtekit.checks import Array
from qtekit.equations.draws import Replicates
from qtekit.equations.solution import Solution
from qtekit.errors import InputError

LEAST_TAIL_ROWS = 5
NEAR = 3.0
_SHARES = np.linspace(0, 1, 2001)


@dataclass(frozen=True, eq=False)
class Arm:
    solution: Solution
    replicates: Replicates | None

    def column(self, level: float) -> int:
        found = np.flatnonzero(np.abs(self.solution.levels - level) < 1e-11)
        if not found.size:
            raise InputError(
                f"The level {level!r} is neither a fitted level nor a whole percentile. Add it to quantiles."
            )
        return int(found[0])

    def quantile(self, level: float) -> float:
        return float(self.solution.quantiles[self.column(level)])

    def quantile_draws(self, level: float) -> Array:
        return self.draws.quantiles[:, self.column(level)]

    @property
    def draws(self) -> Replicates:
        if self.replicates is None:
            raise InputError(
                "This needs draws, and the fit has inference='none'. Call fit.infer('eif') or another scheme."
            )
        return self.replicates

    @cached_property
    def shares(self) -> Array:
        """The CDF at the thresholds."""
        return self.solution.cdf

    def inverse_size(self, shares: Array | float) -> Array:
        """Var F̂ / (F (1 − F)) where the CDF equals `shares`: 1 / n in a simple random sample."""
        at, values = self._inverse_sizes
        return np.asarray(np.interp(shares, at, values))

    def in_thin_tail(self, level: float) -> bool:
        return self.tail_rows(level) < LEAST_TAIL_ROWS - 1e-9

    def tail_rows(self, level: float) -> float:
        return self.solution.effective_rows * min(level, 1 - level)

    def mass_near(self, level: float) -> float | None:
        """The tied value, if any, that is heavier than the CDF's standard error and lies within `NEAR` of those."""
        masses = self.solution.masses
        error = np.sqrt(self.inverse_size(level) * level * (1 - level))
        distance = np.maximum(np.maximum(masses.first - level, level - masses.last), 0)
        found = np.flatnonzero((masses.sizes > min(error, 0.2)) & (distance <= NEAR * error))
        return float(masses.values[found[distance[found].argmin()]]) if found.size else None

    def bounds(self, level: float, critical: Array) -> tuple[Array, Array]:
        """Invert the CDF's intervals: the ends of the outcomes θ at which the test of F(θ) = level does not reject."""
        shares = np.union1d(_SHARES, np.r_[self.shares, level])
        variance = np.maximum(self.inverse_size(shares), self.inverse_size(level)) * level * (1 - level)
        statistic = np.abs(shares - level) / np.sqrt(np.maximum(variance, 1e-300))
        ends = []
        for side in (np.flatnonzero(shares <= level)[::-1], np.flatnonzero(shares >= level)):
            rising = np.minimum.accumulate(statistic[side][::-1])[::-1]
            ends.append(self.solution.curve.quantiles(np.interp(critical, rising, shares[side])))
        return np.minimum(ends[0], self.quantile(level)), np.maximum(ends[1], self.quantile(level))

    def standard_errors_near(self, share: float) -> Array:
        """Standardised draws of the CDF at the threshold where it is nearest to `share`; zeros if it never varies."""
        usable = np.flatnonzero(self._varies)
        if not usable.size:
            return np.zeros(len(self.draws.cdf))
        draws = self.draws.cdf[:, usable[np.abs(self.shares[usable] - share).argmin()]]
        return (draws - draws.mean()) / draws.std(ddof=1)

    @cached_property
    def _varies(self) -> Array:
        if self.replicates is None:
            return np.zeros(len(self.shares), bool)
        return (np.minimum(self.shares, 1 - self.shares) > 0.004) & (self.replicates.cdf.std(axis=0) > 1e-7)

    @cached_property
    def _inverse_sizes(self) -> tuple[Array, Array]:
        if not self._varies.any():
            return np.array([0.5]), np.array([1 / self.solution.effective_rows])
        shares = self.shares[self._varies]
        return shares, self.draws.cdf[:, self._varies].var(axis=0, ddof=1) / (shares * (1 - shares))
