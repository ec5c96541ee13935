"""Solutions that are composed from others, as in changes-in-changes.

The same function is applied to the estimates and then to each draw, so the errors of all its parts carry over.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.curve import Curve, curve_of_masses
from qtekit.equations.draws import Replicates
from qtekit.equations.labels import Labels, checked_labels
from qtekit.equations.solution import LEAST_TAIL_ROWS, LEAST_TIES, Masses, Solution

LEAST_POINTS = 400
MOST_ROWS = 1_000_000_000  # the grid grows with their root, and only a histogram has so many
_SMOOTH_POINTS = 250
_FINER = 10  # the estimate is tabulated on so many times the points of a draw


@dataclass(frozen=True)
class Composed:
    """A distribution that is a function of other solutions. `moments` returns it in the place of a `Moment`.

    Args:
        quantiles: Takes an array of levels and then one distribution for each name in `of`, and returns the quantiles
            at those levels. Each distribution has `quantiles(levels)` and `cdf(values)`. Quantiles that do not rise
            with the level are rearranged.
        of: The names of moments, or of earlier compositions.
        labels: What its solution belongs to, as for a `Moment`.
        identified: The range of levels that have an estimate, where some have none.

    Examples:
        Changes-in-changes gives the treated group's later outcome without treatment. Here the controls gain 5.

        >>> from qtekit.extend import Composed, Curve
        >>> def untreated(levels, treated_before, control_before, control_after):
        ...     return control_after.quantiles(control_before.cdf(treated_before.quantiles(levels)))
        >>> composed = Composed(untreated, of=("treated_before", "control_before", "control_after"))
        >>> uniform = [Curve(np.array([low, low + 10.0]), np.array([0.0, 0.0, 1.0, 1.0])) for low in (2, 0, 5)]
        >>> composed.quantiles(np.array([0.5]), *uniform).round().tolist()
        [12.0]
    """

    quantiles: Callable[..., Array]
    of: Sequence[str]
    _: KW_ONLY
    labels: Labels | None = None
    identified: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        quantiles, of = self.quantiles, self.of
        if not callable(quantiles) or isinstance(of, str) or not of:
            raise InputError(f"Composed takes a function and a tuple of names of moments; got {quantiles!r}, {of!r}.")
        object.__setattr__(self, "of", tuple(of))
        object.__setattr__(self, "labels", checked_labels(self.labels))


def compose(
    name: str, composed: Composed, parts: Sequence[Solution], draws: Sequence[Replicates] | None
) -> tuple[Solution, Replicates | None]:
    """Return the composed solution and, from the draws of its parts, its own draws."""
    rows, levels = min(part.effective_rows for part in parts), parts[0].levels
    if rows > MOST_ROWS:
        raise InputError(
            f"counts: every distribution behind {name!r} has more than {MOST_ROWS:,} rows, which is the limit for "
            "this estimator. Use a random sample: replace each count by a binomial draw from it."
        )
    # The steps of this grid stay well below the standard error of a CDF.
    points, estimates = max(LEAST_POINTS, int(10 * math.sqrt(rows))), [part.curve for part in parts]
    values, quantiles = _evaluated(name, composed, estimates, levels, _FINER * points)
    curve = curve_of_masses(values, np.ones(len(values)))
    thresholds = np.unique(curve.quantiles(levels))
    masses, observed = _masses(curve, parts, rows), all(part.observed for part in parts)
    integrals = _integrals(values, thresholds)
    solution = Solution(
        name=name,
        curve=curve,
        levels=levels,
        quantiles=quantiles,
        thresholds=thresholds,
        integrals=integrals,
        masses=masses,
        effective_rows=rows,
        observed=observed,
        labels=composed.labels or {},
        supported=_supported(composed, parts, levels),
        identified=composed.identified,
    )
    if draws is None:
        return solution, None

    # Many rows without ties give so smooth a curve that a draw can be interpolated between far fewer points.
    is_smooth = points > LEAST_POINTS and not masses.values.size
    points = _SMOOTH_POINTS if is_smooth else points
    even = (np.arange(points) + 0.5) / points

    def summary(curves: Sequence[Any]) -> list[Array]:
        grid, at_levels = _evaluated(name, composed, curves, levels, points)
        cdf = np.interp(thresholds, grid, even) if is_smooth else np.searchsorted(grid, thresholds, "right") / points
        return [at_levels, cdf, _integrals(grid, thresholds)]

    streams = [_drawn_curves(part, own) for part, own in zip(parts, draws, strict=True)]
    drawn = zip(*(summary(curves) for curves in zip(*streams, strict=True)), strict=True)
    # Each draw is compared with the estimate on the same grid, so that the grid's own error cancels.
    both = zip(drawn, summary(estimates), (quantiles, solution.cdf, integrals), strict=True)
    return solution, Replicates(*(estimate + (np.array(own) - coarse) for own, coarse, estimate in both))


@dataclass(frozen=True, eq=False)
class _WatchedCurve:
    """A solution's CDF that notes the shares at which it is read."""

    curve: Curve
    reads: list[Array] = field(default_factory=list)

    def cdf(self, values: Array) -> Array:
        self.reads.append(self.curve.cdf(values))
        return self.reads[-1]

    def quantiles(self, levels: Array) -> Array:
        self.reads.append(np.asarray(levels))
        return self.curve.quantiles(levels)


def _supported(composed: Composed, parts: Sequence[Solution], levels: Array) -> tuple[float, float]:
    """The longest run of levels at which no part is read in its thin tail. The draws are blind there."""
    watched, sound = [_WatchedCurve(part.curve) for part in parts], np.ones(len(levels), bool)
    composed.quantiles(levels, *watched)
    for part, own in zip(parts, watched, strict=True):
        thin = (LEAST_TAIL_ROWS - 1e-9) / (part.effective_rows if part.ratio is None else part.ratio.rows)
        first, last = part.supported or (0, 1)
        for shares in (shares for shares in own.reads if np.shape(shares) == levels.shape):
            # A share of 1 that ends a point mass has all the rows of that mass behind it.
            on_mass = np.isin(shares, part.masses.last[part.masses.sizes >= thin])
            sound &= on_mass | (shares >= max(thin, first)) & (shares <= min(1 - thin, last))
    edges = np.flatnonzero(np.diff(np.r_[False, sound, False])).reshape(-1, 2)
    if not len(edges):
        return 1.0, 0.0
    start, stop = edges[np.diff(edges).argmax()]
    return float(levels[start]), float(levels[stop - 1])


@dataclass(frozen=True, eq=False)
class _DrawnCurve:
    """One draw of a CDF: where the estimated `curve` has the height `shares[k]`, the draw has `drawn[k]`."""

    curve: Curve
    shares: Array
    drawn: Array

    def cdf(self, values: Array) -> Array:
        return np.interp(self.curve.cdf(values), self.shares, self.drawn)

    def quantiles(self, levels: Array) -> Array:
        return self.curve.quantiles(np.interp(levels, self.drawn, self.shares))


def _drawn_curves(solution: Solution, draws: Replicates) -> Iterator[_DrawnCurve]:
    """A CDF's errors are drawn at its thresholds, and interpolated between them.

    Interpolation loses some variance, so they are stretched to that which an empirical CDF has there.
    """
    inside = (solution.cdf > 1e-9) & (solution.cdf < 1 - 1e-9)
    known, first = np.unique(solution.cdf[inside], return_index=True)
    errors = np.pad((draws.cdf - solution.cdf)[:, inside][:, first], ((0, 0), (1, 1)))
    known = np.r_[0, known, 1]
    cell = np.repeat(np.arange(len(known) - 1), 4)
    along, width = np.tile(np.arange(4) / 4, len(known) - 1), np.diff(known)[cell]
    shares = known[cell] + along * width
    variance = np.maximum(shares * (1 - shares), 1e-300)
    stretch = np.sqrt(variance / np.maximum(variance - width * along * (1 - along), 1e-300))
    heights = np.sort(np.clip(shares + stretch * (errors[:, cell] + along * np.diff(errors)[:, cell]), 0, 1))
    shares = np.r_[shares, 1]
    return (_DrawnCurve(solution.curve, shares, own) for own in np.pad(heights, ((0, 0), (0, 1)), constant_values=1))


def _evaluated(name: str, composed: Composed, parts: Sequence[Any], levels: Array, points: int) -> tuple[Array, Array]:
    """The sorted quantiles on an even grid of levels, and those at `levels`."""
    wanted = np.concatenate([(np.arange(points) + 0.5) / points, levels])
    found = np.asarray(composed.quantiles(wanted, *parts), float)
    if found.shape != wanted.shape or not np.isfinite(found).all():
        fault = "NaN or infinity" if found.shape == wanted.shape else f"the shape {found.shape} for {wanted.shape}"
        raise InputError(f"The function that composes {name!r} must return one number for each level; got {fault}.")
    values = np.sort(found[:points])
    # Its neighbours on the grid fence in each quantile. That changes nothing where the function rises.
    fences, after = np.concatenate([[-np.inf], values, [np.inf]]), np.searchsorted(wanted[:points], levels)
    return values, np.sort(np.clip(found[points:], fences[after], fences[after + 1]))


def _integrals(values: Array, thresholds: Array) -> Array:
    excesses = np.maximum(thresholds[0] - values, 0), np.maximum(values - thresholds[-1], 0)
    return np.array([values.mean(), excesses[0].mean(), excesses[1].mean()])


def _masses(curve: Curve, parts: Sequence[Solution], rows: float) -> Masses:
    """Steps that are worth several rows are ties, but only if a part has ties. Else they come from the composing."""
    first, last = curve.heights[0::2], curve.heights[1::2]
    tied = ((last - first) * rows >= LEAST_TIES) & any(part.masses.values.size for part in parts)
    return Masses(curve.knots[tied], (last - first)[tied], first[tied], last[tied])
