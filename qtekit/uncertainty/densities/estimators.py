"""The estimators of one potential outcome's density: a log-spline, the models' own slope, and a cosine series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.notices import Notice, announce
from qtekit.equations.solution import LEAST_TAIL_ROWS, Masses, Solution
from qtekit.uncertainty.densities.log_spline import fit_log_spline
from qtekit.uncertainty.densities.point_masses import LEAST_VALUES, ContinuousPart, point_masses, stretches_of, without
from qtekit.uncertainty.potential_outcome import PotentialOutcome

POINTS = 200
HEAVIEST_MASS = 0.1  # that a cosine series or a smooth model may spread out
_MOST_MODEL_PEAKS = 4
_COSINE_TRIM = 0.005


class RoughFit(NamedTuple):
    """A less smoothed density, which the intervals rest on.

    Attributes:
        log_errors: Draws of the error of its logarithm, with that of smoothing.
        outermost: Where so few rows lie further out that the distribution may have ended.
    """

    heights: Array
    log_errors: Array
    outermost: Array

    def bounds(self, critical: float) -> tuple[Array, Array]:
        """The confidence limits: about exp(± margin) where that is small, and a Poisson count's where rows are few."""
        half = critical * self.log_errors.std(axis=0, ddof=1) / 2
        low = np.where(self.outermost, 0, self.heights * np.maximum(1 - half, 0) ** 2)
        return low, self.heights * (half + np.hypot(1, half)) ** 2


@dataclass(frozen=True, eq=False)
class Density:
    """A density over one stretch of rising `values`, with draws of its error where the fit has draws."""

    values: Array
    heights: Array
    errors: Array | None = None
    rough: RoughFit | None = None

    def largest_errors(self) -> Array:
        """The largest standardised error in each draw."""
        errors = self.rough.log_errors if self.rough else np.asarray(self.errors)
        return np.asarray(np.abs(errors / np.maximum(errors.std(axis=0, ddof=1), 1e-300)).max(axis=1))

    def bounds(self, critical: float) -> tuple[Array, Array]:
        margin = critical * np.asarray(self.errors).std(axis=0, ddof=1)
        low, high = self.rough.bounds(critical) if self.rough else (self.heights, self.heights)
        return np.minimum(low, self.heights - margin), np.maximum(high, self.heights + margin)


def estimate_density(
    arm: PotentialOutcome, terms: int | None, rng: np.random.Generator
) -> tuple[list[Density], Masses]:
    """The density, in one stretch for each separate group of values, and the point masses that it leaves out."""
    solution = arm.solution
    if terms is not None:
        return [_cosines(arm, terms, rng)], Masses(*np.empty((4, 0)))
    masses = point_masses(solution) if solution.observed else _modelled_masses(solution)
    if not solution.observed and _is_smooth(modelled := _slopes(arm, masses, rng), masses):
        return [modelled], masses
    if not (parts := stretches_of(solution, masses)):
        raise _too_few_values(solution)
    return [_log_spline(arm, part, masses, rng) for part in parts], masses


def _log_spline(arm: PotentialOutcome, part: ContinuousPart, masses: Masses, rng: np.random.Generator) -> Density:
    rows = arm.solution.effective_rows
    spline, rough = fit_log_spline(part, rows, masses.values)
    values = _with_masses(spline.scale.spaced(spline.edges, POINTS), masses)
    heights, below = spline.density(values), part.cdf(values)
    fits = _check_fit(arm.solution, values, cumulative_trapezoid(heights, values, initial=0) - (below - below[0]))
    if arm.replicates is None or not fits:
        return Density(values, heights)
    shares, basis = part.cdf(spline.edges), spline.basis(values)
    shared = overlaps(without(masses, cell_edges(arm)), shares[:-1], shares[1:])
    errors = sum_errors(arm, shared, spline.scores, rng) @ basis.T * heights
    log_errors = (sum_errors(arm, shared, rough.scores, rng) + _normal_draws(rough.bias, len(errors), rng)) @ basis.T
    outermost = rows * np.minimum(below - part.shares[0], part.shares[-1] - below) < LEAST_TAIL_ROWS
    return Density(values, heights, errors, RoughFit(rough.density(values), log_errors, outermost))


def _check_fit(solution: Solution, values: Array, errors: Array) -> bool:
    """Whether the curve fits, with a warning if not. `errors` are the differences between its area and the CDF."""
    worst = np.abs(errors).argmax()
    if abs(errors[worst]) <= 0.03 + 1.5 / np.sqrt(solution.effective_rows):
        return True
    message = (
        f"The density of the {solution.name} outcome misplaces {abs(errors[worst]):.0%} of it near {values[worst]:g}. "
        "The outcome has a feature too narrow for the curve, which therefore has no intervals. Use distributions()."
    )
    announce([Notice("rough_density", message)])
    return False


def _with_masses(values: Array, masses: Masses) -> Array:
    return np.union1d(values, masses.values[(masses.values > values[0]) & (masses.values < values[-1])])


def _is_smooth(density: Density, masses: Masses) -> bool:
    """Whether a model's slope will do. One built from steps or residuals is jagged, with false peaks and area."""
    from scipy.signal import find_peaks

    peaks = find_peaks(np.log(np.maximum(density.heights, 1e-300)), prominence=0.05)[0]
    total = np.trapezoid(density.heights, density.values) + masses.sizes.sum()
    return bool(len(peaks) <= _MOST_MODEL_PEAKS and total <= 1.01)


def _slopes(arm: PotentialOutcome, masses: Masses, rng: np.random.Generator) -> Density:
    """The slope of the models' CDF between neighbouring percentiles, without its jumps at the point masses."""
    thresholds = arm.solution.thresholds
    if len(thresholds) < LEAST_VALUES:
        raise _too_few_values(arm.solution)
    middles, cells = (thresholds[1:] + thresholds[:-1]) / 2, without(masses, cell_edges(arm))
    values = _with_masses(middles, masses)
    # The row of a mass has the slope of the stretch that ends at it, or holds it.
    slopes = np.diag(1 / np.diff(thresholds))[:, np.searchsorted(thresholds[1:-1], values)]
    heights = np.diff(cells[1:-1]) @ slopes
    if arm.replicates is None:
        return Density(values, heights)
    shared = overlaps(cells, cells[1:-2], cells[2:-1])
    return Density(values, heights, sum_errors(arm, shared, np.eye(len(middles)), rng) @ slopes)


def _modelled_masses(solution: Solution) -> Masses:
    """The outcome's point masses, as far as the models' CDF jumps at them."""
    seen = point_masses(solution)
    first, last = solution.curve.cdf(np.nextafter(seen.values, -np.inf)), solution.curve.cdf(seen.values)
    smoothed = (seen.sizes > HEAVIEST_MASS) & (last - first < seen.sizes / 4)
    if smoothed.any():
        raise InputError(
            f"{seen.sizes[smoothed][0]:.0%} of the {solution.name} outcome is {seen.values[smoothed][0]:g}, and the "
            "outcome model smooths that mass away, so its density would mislead. Fit with method='dr', which keeps it."
        )
    return Masses(*(each[last - first > 1e-9] for each in (seen.values, last - first, first, last)))


def _cosines(arm: PotentialOutcome, terms: int, rng: np.random.Generator) -> Density:
    """Kennedy, Balakrishnan and Wasserman's projection on a cosine series, over the central 99% of the outcome."""
    solution = arm.solution
    if len(solution.thresholds) < LEAST_VALUES or (solution.masses.sizes > HEAVIEST_MASS).any():
        raise _too_few_values(solution, "Leave terms out to see point masses, or use distributions().")
    low, high = solution.curve.quantiles(np.array([_COSINE_TRIM, 1 - _COSINE_TRIM]))
    edges, grid = np.linspace(0, 1, 20 * POINTS + 1), np.linspace(0, 1, POINTS)
    frequencies = np.pi * np.arange(terms + 1)
    norms = np.where(frequencies > 0, np.sqrt(2), 1)
    basis = norms * np.cos(np.outer((edges[1:] + edges[:-1]) / 2, frequencies))
    series = (norms * np.cos(np.outer(grid, frequencies))).T / (high - low)
    shares = solution.curve.cdf(low + edges * (high - low))
    values, heights = low + grid * (high - low), np.diff(shares) @ basis @ series
    if arm.replicates is None:
        return Density(values, heights)
    errors = sum_errors(arm, overlaps(cell_edges(arm), shares[:-1], shares[1:]), basis, rng)
    return Density(values, heights, errors @ series)


def _too_few_values(solution: Solution, remedy: str = "Use distributions().") -> InputError:
    ties = solution.masses
    heaviest = f" ({ties.sizes.max():.0%} of it is {ties.values[ties.sizes.argmax()]:g})" if ties.sizes.size else ""
    return InputError(f"The {solution.name} outcome has too few distinct values for a density{heaviest}. {remedy}")


def cell_edges(arm: PotentialOutcome) -> Array:
    """The CDF at the edges of the cells that the thresholds cut the distribution into."""
    return np.r_[0, arm.shares, 1]


def overlaps(cells: Array, starts: Array, ends: Array) -> Array:
    """The probability that each cell shares with each bin. All edges are values of one CDF."""
    return np.maximum(np.minimum(cells[1:, None], ends) - np.maximum(cells[:-1, None], starts), 0)


def sum_errors(arm: PotentialOutcome, shared: Array, scores: Array, rng: np.random.Generator) -> Array:
    """Draws of the error of Σ bin's probability × bin's row of `scores`. `shared` comes from `overlaps`.

    The fit's draws tell only how much probability falls in each cell. Where it falls within a cell is a further error,
    and most of the error in a long tail. That is drawn as for independent rows, as many as the cell's variance implies.
    """
    sizes = np.diff(cell_edges(arm))
    between = np.diff(np.pad(arm.draws.cdf - arm.draws.cdf.mean(axis=0), ((0, 0), (1, 1))), axis=1)
    means = shared @ scores / np.maximum(sizes, 1e-12)[:, None]
    inverse_rows = between.var(axis=0, ddof=1) / np.maximum(sizes * (1 - sizes), 0.5 / arm.solution.effective_rows)
    within = (scores.T * (inverse_rows @ shared)) @ scores - (means.T * (inverse_rows * sizes)) @ means
    return between @ means + _normal_draws(within, len(between), rng)


def _normal_draws(covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """Normal draws with this covariance. The symmetric root makes them independent of the eigenvectors' signs."""
    variances, axes = np.linalg.eigh(covariance)
    return rng.standard_normal((count, len(variances))) @ ((axes * np.sqrt(np.maximum(variances, 0))) @ axes.T)
