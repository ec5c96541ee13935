"""The confidence limits of a quantile, from inverting a test of F(θ) = level over the outcomes θ.

Each function here returns an `End`. Given signed critical values z, an `End` gives the outcome at which the test's
statistic reaches z: the upper limit for z above 0, and the lower limit for z below.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincinv, ndtr

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.solution import CdfRatio

End = Callable[[Array], Array]

OUTER_ROWS = 10
_SHARES = np.linspace(0, 1, 2001)
_CRITICAL = np.linspace(0, 6, 61)
_LARGEST = 1000.0  # no statistic counts as larger


def score_end(curve: Curve, level: float, inverse_size: Callable[[Array], Array], rows: float) -> End:
    """The score test, whose variance is that of the CDF where it equals the level.

    Heavy rows may lie between the estimate and θ, so a larger variance at θ counts too. No limit passes the outermost
    of the `rows`, as only a model speaks beyond it.
    """
    shares, at_level = np.union1d(_SHARES, level), float(inverse_size(np.array(level)))
    spread = level * (1 - level)
    variance = np.maximum(at_level * spread, inverse_size(shares) * np.minimum(shares * (1 - shares), spread))
    statistics = (shares - level) / np.sqrt(np.maximum(variance, 1e-300))
    # A test may reject at one θ and not further out. The interval runs to the last θ that is not rejected.
    rising = np.where(shares < level, np.maximum.accumulate(statistics), np.minimum.accumulate(statistics[::-1])[::-1])

    def end(z: Array) -> Array:
        # The count of rows beyond a level is skewed towards the centre (Cornish and Fisher).
        skew = np.where(z * (0.5 - level) > 0, z**2 / 6 * at_level * (1 - 2 * level), 0)
        return curve.quantiles(np.clip(np.interp(z, rising, shares) + skew, 0.5 / rows, 1 - 0.5 / rows))

    return end


def ratio_end(knots: Array, level: float, ratio: CdfRatio) -> End:
    """Anderson and Rubin's test, that the numerator minus the level times the denominator has mean 0.

    It does not divide by the estimated denominator, so it holds however weak the instrument is. Like the CDF itself,
    its statistics are rearranged to rise.
    """
    distances = ratio.heights - level
    variance = ratio.variances + 2 * distances * ratio.covariances + distances**2 * ratio.total_variance
    statistics = distances / np.sqrt(np.maximum(variance, level * (1 - level) / ratio.rows))
    heights = 0.5 + np.sort(np.clip(statistics, -_LARGEST, _LARGEST)) / (2 * _LARGEST)
    heights[0], heights[-1] = 0, 1
    curve = Curve(knots, heights)
    return lambda z: curve.quantiles(0.5 + z / (2 * _LARGEST))


def extended(end: End, curve: Curve, level: float, rows: float, outermost: tuple[float, float]) -> End:
    """Continue `end` past the data, where the test cannot rule out that the quantile lies beyond the last row.

    The last row may cut off a tail as large as z² / (rows + z²). From there the tail is taken to be Pareto's with
    index 2, the heaviest near a finite variance. Its scale is an upper confidence bound from the outer rows' span.
    Where those rows are all equal they show no scale, and the interval runs to one of the `outermost` values.
    """
    outer = float(np.clip(rows - 1, 1, OUTER_ROWS))
    inward = np.minimum(np.array([0.5, outer + 0.5]) / rows, 1)
    lowest, highest = curve.quantiles(inward), curve.quantiles(1 - inward)

    log_factors = np.log(outer / gammaincinv(outer, ndtr(-_CRITICAL)))

    def further(z: Array) -> Array:
        found = end(z)
        growth = np.sqrt(z**2 / (rows + z**2) / np.where(z > 0, 1 - level, level)) - 1
        if not (growth > 0).any():
            return found
        last, inner = (np.where(z > 0, highest[index], lowest[index]) for index in (0, 1))
        scale = (last - inner) * np.exp(np.interp(np.abs(z), _CRITICAL, log_factors))
        beyond = np.where(last == inner, np.where(z > 0, outermost[1], outermost[0]), last + scale * growth)
        return np.where(growth > 0, np.where(z > 0, np.maximum(found, beyond), np.minimum(found, beyond)), found)

    return further
