"""A density whose logarithm is a penalised spline, on a scale that draws in long tails.

The spline is a Poisson regression on a fine histogram. Its penalty is on third differences, so the smoothest fit is
a normal density on that scale, cut off at the ends of the range. A boundary therefore needs no correction.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from qtekit.base.checks import Array
from qtekit.base.newton import Derivatives, newton_minimum
from qtekit.uncertainty.densities.point_masses import ContinuousPart

TRIM = 0.001
BINS_PER_SEGMENT = 5
_MOST_SCALES = 5
_ORDER = 3
_PENALTIES = np.geomspace(1e6, 1e-2, 13)
_CLEARLY_WORSE = 4.0  # about the 95% point of a likelihood ratio
_RIDGE = 1e-6  # keeps the information invertible when one bin holds every count


@dataclass(frozen=True)
class Scale:
    """asinh((y − centre) / width): straight near the centre, and logarithmic far from it."""

    centre: float
    width: float

    def of(self, values: Array) -> Array:
        return np.arcsinh((values - self.centre) / self.width)

    def spaced(self, ends: Array, points: int) -> Array:
        """Outcomes from one end to the other, evenly spaced on this scale."""
        inner = self.centre + self.width * np.sinh(np.linspace(self.of(ends[0]), self.of(ends[-1]), points)[1:-1])
        return np.r_[ends[0], inner, ends[-1]]

    def slope(self, values: Array) -> Array:
        return 1 / np.hypot(values - self.centre, self.width)


@dataclass(frozen=True, eq=False)
class LogSpline:
    """A fitted density.

    Attributes:
        edges: The edges of the histogram's bins, evenly spaced on `scale`.
        scores: For each bin, the derivative of the coefficients in its probability.
        bias: The covariance of the error that smoothing leaves in the coefficients, with the penalty read as a prior.
    """

    scale: Scale
    edges: Array
    coefficients: Array
    scores: Array
    bias: Array

    def basis(self, values: Array) -> Array:
        low, high = self.scale.of(self.edges[[0, -1]])
        return _basis((self.scale.of(values) - low) / (high - low), len(self.coefficients) - 3)

    def density(self, values: Array) -> Array:
        step = np.ptp(self.scale.of(self.edges)) / (len(self.edges) - 1)
        return np.exp(self.basis(values) @ self.coefficients) * self.scale.slope(values) / step


def fit_log_spline(part: ContinuousPart, rows: float, masses: Array) -> tuple[LogSpline, LogSpline]:
    """Return the most likely spline, and a rougher one that has less bias and so suits a band.

    `rows` is the effective size of the whole sample, and `masses` are the values of the point masses.
    """
    part_rows, normal = rows * np.ptp(part.shares), _most_normal_scale(part)
    ends = _range(part, normal, masses, part_rows)
    segments = int(np.clip(min(10 * part_rows**0.2, len(part.values)), 10, 100))
    basis = _basis((np.arange(BINS_PER_SEGMENT * segments) + 0.5) / (BINS_PER_SEGMENT * segments), segments)
    # One histogram for each scale.
    scales = _straighter(normal, ends)
    edges = [scale.spaced(ends, len(basis) + 1) for scale in scales]
    counts = [rows * np.maximum(np.diff(part.cdf(each)), 0) for each in edges]
    dispersion = _overdispersion(basis, counts[0])
    fits = [_likely_fits(basis, each, dispersion) for each in counts]
    # A bin's probability over its width is a density of the outcome itself, which makes the scales comparable.
    jacobians = [2 * n @ np.log(np.diff(at) / np.ptp(ends)) / dispersion for n, at in zip(counts, edges, strict=True)]
    best = int(np.argmin(np.add([fit.criterion for fit, _ in fits], jacobians)))

    def spline(fit: CountFit) -> LogSpline:
        inverse = np.linalg.inv(fit.information)
        bias = dispersion * inverse @ fit.penalty @ inverse
        return LogSpline(scales[best], edges[best], fit.coefficients - np.log(rows), rows * basis @ inverse, bias)

    smooth, rough = fits[best]
    return spline(smooth), spline(rough)


def _straighter(scale: Scale, ends: Array) -> list[Scale]:
    """The scale and wider ones, up to a straight one. Two modes far apart, or a boundary, may need those."""
    reach = float(np.abs(ends - scale.centre).max())
    if scale.width >= reach:
        return [scale]
    count = min(int(np.log(2 * reach / scale.width) / np.log(4)) + 2, _MOST_SCALES)
    return [Scale(scale.centre, float(width)) for width in np.geomspace(scale.width, 2 * reach, count)]


def _most_normal_scale(part: ContinuousPart) -> Scale:
    """The scale on which a normal distribution fits best."""
    sample = part.quantiles((np.arange(200) + 0.5) / 200)
    centres = part.quantiles(np.linspace(0, 1, 41))[:, None, None]
    widths = np.ptp(part.quantiles(np.array([0.25, 0.75]))) * np.geomspace(100, 0.001, 16)[:, None]
    positions, slopes = np.arcsinh((sample - centres) / widths), 1 / np.hypot(sample - centres, widths)
    likelihoods = np.log(slopes).mean(axis=2) - np.log(positions.std(axis=2))
    # Where scales fit about equally well, the straighter one wins.
    likelihoods -= 2e-4 * np.arange(len(widths))
    centre, width = np.unravel_index(likelihoods.argmax(), likelihoods.shape)
    return Scale(float(centres.flat[centre]), float(widths.flat[width]))


def _range(part: ContinuousPart, scale: Scale, masses: Array, rows: float) -> Array:
    """Leave out `TRIM` of each tail and any far outlier, and reach up to a point mass that the values adjoin."""
    levels = np.linspace(TRIM if rows * TRIM > 1 else 0, max(0.01, min(5 / rows, 0.1)), 20)
    tails = part.quantiles(levels), part.quantiles(1 - levels)
    bulk = scale.of(tails[1][-1]) - scale.of(tails[0][-1])
    ends = []
    for tail, side in zip(tails, (-1, 1), strict=True):
        end = tail[np.abs(scale.of(tail) - scale.of(tail[-1])) <= bulk][0]
        distances = side * (masses - end)
        adjoining = masses[(distances > 0) & (distances <= abs(tail[-1] - end))]
        ends.append(float(side * np.max(side * np.r_[end, adjoining])))
    return np.array(ends)


def _basis(positions: Array, segments: int) -> Array:
    knots = np.arange(-3, segments + 4) / segments
    return np.asarray(BSpline.design_matrix(np.clip(positions, 0, 1), knots, 3).toarray())


class CountFit(NamedTuple):
    """`criterion` is −2 log marginal likelihood by Laplace's approximation, up to a constant."""

    coefficients: Array
    penalty: Array
    information: Array
    criterion: float


def _overdispersion(basis: Array, counts: Array) -> float:
    """How much more than Poisson counts these scatter around a very flexible fit, as heaped values do. At least 1."""
    fit = _fit(basis, counts, _PENALTIES[-1], 1.0, np.full(basis.shape[1], np.log(counts.mean())))
    return max(float(np.square(counts - np.exp(basis @ fit.coefficients)).sum() / counts.sum()), 1.0)


def _likely_fits(basis: Array, counts: Array, dispersion: float) -> tuple[CountFit, CountFit]:
    """Relax the penalty step by step. Return the most likely fit, and the first rougher one that is clearly worse."""
    best = fit = _fit(basis, counts, _PENALTIES[0], dispersion, np.full(basis.shape[1], np.log(counts.mean())))
    for strength in _PENALTIES[1:]:
        fit = _fit(basis, counts, strength, dispersion, fit.coefficients)
        best = fit if fit.criterion < best.criterion else best
        if fit.criterion > best.criterion + _CLEARLY_WORSE:
            break
    return best, fit


def _fit(basis: Array, counts: Array, strength: float, dispersion: float, start: Array) -> CountFit:
    """The Poisson regression with a penalty of this `strength` on the third differences of the coefficients."""

    def loss(logs: Array) -> tuple[float, Derivatives]:
        expected = np.exp(np.minimum(logs, 100))
        return float(expected.sum() - counts @ logs), lambda: (expected - counts, expected)

    differences = np.diff(np.eye(basis.shape[1]), _ORDER, axis=0)
    penalty = strength * differences.T @ differences
    coefficients = newton_minimum(basis, loss, penalty, start, 1e-3)[0]
    least, derivatives = loss(basis @ coefficients)
    penalised = least + float(coefficients @ penalty @ coefficients) / 2
    information = (basis.T * derivatives()[1]) @ basis + penalty + _RIDGE * np.eye(len(penalty))
    # Quadratics have no penalty, and so no prior. They are maximised over, and the rest is integrated out.
    free = np.vander(np.linspace(-1, 1, len(penalty)), _ORDER)
    volume = np.linalg.slogdet(information)[1] - np.linalg.slogdet(free.T @ (information - penalty) @ free)[1]
    criterion = 2 * penalised / dispersion + volume - len(differences) * np.log(strength)
    return CountFit(coefficients, penalty, information, float(criterion))
