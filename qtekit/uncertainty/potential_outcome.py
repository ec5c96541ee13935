"""One potential outcome with its draws: where Wald intervals fail for it, and what replaces them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.seeds import stream
from qtekit.equations.curve import half_window
from qtekit.equations.draws import Replicates
from qtekit.equations.solution import LEAST_TAIL_ROWS, CdfRatio, Solution, ValuesByLevel
from qtekit.uncertainty.intervals.rule import Z95
from qtekit.uncertainty.intervals.score_intervals import End, extended, ratio_end, score_end
from qtekit.uncertainty.intervals.ties import NEAR, Grid, Tie, find_grid, find_tie
from qtekit.uncertainty.parameter import Parameter

NOISY = 0.2  # the CDF's standard error, as a share of the nearer tail
NEAR_REACH = 3.0  # in standard errors of the CDF; nearer to where a censored curve ends, an interval may be open
STRONG = 100.0  # the squared t statistic of a denominator, from which on its error is as good as linear


@dataclass(frozen=True, eq=False)
class PotentialOutcome(Parameter):
    """A solution and its draws, with some facts about the arms that it is compared with.

    Attributes:
        effect_errors: By fitted level, the least standard error among the effects that this arm enters.
        extremes: The least and the greatest value of its outcome in any arm.
        number: Its place among the potential outcomes of the fit, which seeds its own random numbers.
    """

    solution: Solution
    effect_errors: Mapping[float, float] = field(default_factory=dict)
    extremes: tuple[float, float] | None = None
    number: int | None = None
    _ties: dict[float, Tie | None] = field(default_factory=dict, init=False, repr=False)

    _UNKNOWN_LEVEL = "neither a fitted level nor a whole percentile"

    def is_out_of_range(self, level: float) -> bool:
        """Whether a model put the quantile outside the outcome's range, so that `quantile` gives the limit instead."""
        return self.is_identified(level) and bool(self.quantile(level) != self.solution.quantiles[self.column(level)])

    def is_identified(self, level: float) -> bool:
        low, high = self.solution.identified or (0, 1)
        return low < level <= high + 1e-12

    @cached_property
    def shares(self) -> Array:
        """The CDF at the thresholds."""
        return self.solution.cdf

    def inverse_size(self, shares: Array | float) -> Array:
        """Var F̂ / (F (1 − F)) where the CDF equals `shares`: 1 / n in a simple random sample."""
        at, values = self._inverse_sizes
        return np.asarray(np.interp(shares, at, values))

    def cdf_error(self, level: float) -> float:
        return float(np.sqrt(self.inverse_size(level) * level * (1 - level)))

    def implied_error(self, level: float) -> float:
        """The standard error of the quantile that the CDF's standard error implies."""
        low, high = self.solution.curve.quantiles(level + np.array([-NEAR, NEAR]) * self.cdf_error(level))
        return float(high - low) / (2 * NEAR)

    def slope_df(self, level: float) -> float:
        """The degrees of freedom of the quantile's standard error, which rests on the spacings of the rows near it.

        The sum of m spacings has the relative variance 1 / m, as has a standard deviation with m / 2 degrees.
        """
        return self.rows * float(half_window(level, self.cdf_error(level)))

    @property
    def rows(self) -> float:
        """The effective number of rows that come from this distribution."""
        return self.solution.effective_rows if self.solution.ratio is None else self.solution.ratio.rows

    @property
    def own_extremes(self) -> tuple[float, float]:
        low, high = self.solution.curve.quantiles(np.array([0.5 / self.rows, 1 - 0.5 / self.rows]))
        return float(low), float(high)

    def tail_rows(self, level: float) -> float:
        return self.rows * min(level, 1 - level)

    def in_thin_tail(self, level: float) -> bool:
        if self.solution.followed is not None and self.is_unsupported(level + NEAR_REACH * self.cdf_error(level)):
            return True
        return (
            self.tail_rows(level) < LEAST_TAIL_ROWS - 1e-9 or self.is_lost_in_noise(level) or self.is_unsupported(level)
        )

    def is_beyond_data(self, level: float) -> bool:
        """Whether the quantile may lie past the last row, with a chance of about 2.5% or more."""
        return self.tail_rows(level) < Z95**2 * max(level, 1 - level) or self.is_unsupported(level)

    def is_unsupported(self, level: float) -> bool:
        """Whether this level reads the thin tail of a distribution that it is composed from, or of its follow-up."""
        first, last = self.solution.supported or (0, 1)
        return not first <= level <= last

    def is_noisy(self, level: float) -> bool:
        """Whether the CDF is a ratio, as under an instrument, whose error is too large for a Wald interval."""
        ratio = self.solution.ratio
        if ratio is None:
            return False
        return ratio.total_variance > 1 / STRONG or self.cdf_error(level) > NOISY * min(level, 1 - level)

    def is_lost_in_noise(self, level: float) -> bool:
        """Whether the CDF is a ratio whose interval at this level reaches 0 or 1."""
        return self.solution.ratio is not None and Z95 * self.cdf_error(level) > min(level, 1 - level)

    def tie_near(self, level: float) -> Tie | None:
        if level not in self._ties:
            self._ties[level] = find_tie(self.solution, level, self.cdf_error(level))
        return self._ties[level]

    def grid_near(self, level: float) -> Grid | None:
        return find_grid(self.solution, level, self.cdf_error(level))

    def mass_near(self, level: float, error: float | None = None) -> float | None:
        """The tied value, if any, that breaks a Wald interval with this standard error; by default, an effect's."""
        tie = self.tie_near(level)
        if tie is None:
            return None
        if error is None:
            error = self.effect_errors.get(level, self.implied_error(level))
        return tie.value if tie.matters(error) else None

    def end(self, level: float) -> End:
        """The confidence limit of the quantile as a function of signed critical values, within the outcome's range."""
        if self.is_unsupported(level):
            return self._open_end(level)
        curve, estimate, (low, high) = self.solution.curve, self.quantile(level), self.solution.limits
        if self.ratio is not None and self.is_noisy(level):
            inside = ratio_end(curve.knots, level, self.ratio)
        else:
            least = 1 / self.rows if self.in_thin_tail(level) else 0
            inside = score_end(curve, level, lambda shares: np.maximum(self.inverse_size(shares), least), self.rows)
        seen = self.extremes or self.own_extremes
        outermost = low if np.isfinite(low) else seen[0], high if np.isfinite(high) else seen[1]
        end = extended(inside, curve, level, self.rows, outermost)
        last = np.inf if self.solution.followed is None else self.solution.followed

        def within_range(z: Array) -> Array:
            found = np.clip(end(z), np.where(z < 0, low, estimate), np.where(z > 0, high, estimate))
            return np.where((z > 0) & (found > last), np.inf, found)  # too few rows were followed further

        return within_range

    def bounds(self, level: float, critical: Array) -> tuple[Array, Array]:
        """The least and the greatest outcome θ at which the test of F(θ) = level does not reject."""
        end = self.end(level)
        return end(-critical), end(critical)

    def standard_errors_near(self, share: float) -> Array:
        """Standardised draws of the CDF at the threshold where it is nearest to `share`; zeros if it never varies."""
        usable = np.flatnonzero(self._varies)
        if not usable.size:
            return np.zeros(len(self.draws.cdf))
        nearest, (means, spreads) = usable[np.abs(self.shares[usable] - share).argmin()], self._means_and_spreads
        return (self.draws.cdf[:, nearest] - means[nearest]) / spreads[nearest]

    def share_errors(self, share: float) -> Array:
        """Draws of the CDF's error where it equals `share`.

        A share near 0 or 1 gets the variance of one that is two rows away from it (Agresti and Coull).
        """
        inverse_size = float(self.inverse_size(share))
        rarer = min(max(min(share, 1 - share), 2 * inverse_size), 0.5)
        errors = self.standard_errors_near(share)
        if not errors.any():  # all its rows have one value, which a further row need not have
            errors = stream(self.number or 0).standard_normal(len(errors))
        return errors * np.sqrt(inverse_size * rarer * (1 - rarer))

    def _open_end(self, level: float) -> End:
        """The limit at an unsupported level, where the quantile is only known to lie beyond the last supported one."""
        first, last = self.solution.supported or (0, 1)
        if first > last:
            return lambda z: np.copysign(np.inf, z)
        nearest, outward = (last, 1) if level > last else (first, -1)
        inner = self.end(nearest)
        error = 0.0 if self.replicates is None else float(self.quantile_draws(nearest).std())

        def end(z: Array) -> Array:
            inward = outward * np.minimum(outward * inner(z), outward * (self.quantile(nearest) + z * error))
            return np.where(z * outward > 0, outward * np.inf, inward)

        return end

    @cached_property
    def ratio(self) -> CdfRatio | None:
        """The CDF as a ratio with fixed nuisances, inflated if the scheme finds a larger variance at the median."""
        ratio = self.solution.ratio
        if ratio is None:
            return None
        variance = float(ratio.variances[np.searchsorted(self.solution.curve.heights, 0.5) | 1])
        return ratio.inflated(max(self.cdf_error(0.5) ** 2 / variance, 1)) if variance > 1e-14 else ratio

    @cached_property
    def _means_and_spreads(self) -> tuple[Array, Array]:
        return self.draws.cdf.mean(axis=0), self.draws.cdf.std(axis=0, ddof=1)

    @cached_property
    def _varies(self) -> Array:
        """Which thresholds have draws that vary. The outermost rest on few rows, and count only if no others vary."""
        if self.replicates is None:
            return np.zeros(len(self.shares), bool)
        tails, moves = np.minimum(self.shares, 1 - self.shares), self._means_and_spreads[1] > 1e-7
        inner = moves & (tails > 0.004)
        return inner if inner.any() else moves & (tails * self.rows >= 0.5)

    @cached_property
    def _inverse_sizes(self) -> tuple[Array, Array]:
        if not self._varies.any():
            return np.array([0.5]), np.array([1 / self.solution.effective_rows])
        shares = self.shares[self._varies]
        return shares, self._means_and_spreads[1][self._varies] ** 2 / (shares * (1 - shares))


Arms = Mapping[str, PotentialOutcome]


def with_draws(solution: ValuesByLevel, draws: Replicates | None) -> Parameter:
    return PotentialOutcome(solution, draws) if isinstance(solution, Solution) else Parameter(solution, draws)
