"""The imputations in the forms that the CDF, the mean and other averages are taken from.

The published forms give each row the top of its ranks, and read Q as a step function. That moves a value by half the
spacing between outcomes, always the same way. A quantile's error is mostly far larger. But these shifts add up in a
mean, and in a persistent panel they come to several times its standard error. These forms lean to neither side.
The copula methods take theirs with `smooth`, in `imputations`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qtekit.estimands.did.cells import Cell
from qtekit.estimands.did.imputations import ROUNDING, Imputation, Margins, Masses
from qtekit.extend import Array, Sample

# The most mean spacing that the published forms allow: in standard errors of a mean, and in those of one unit's change.
SPACING_IN_ERRORS = 0.2
SPACING_IN_CHANGES = 0.25
_RIDGE = 0.01  # on the square, for a stretch with hardly more than two values


def coarseness(cell: Cell, sample: Sample) -> float:
    """The mean spacing of the controls' outcomes, in standard errors of a difference in differences of means.

    It is large only where rows are linked across the periods, so that their errors nearly cancel. They may do so on the
    outcome's own scale, or only on that of its normal scores, if the scale changes between the periods.
    """
    if sample.design.clusters is None:
        return 0.0
    outcomes, ratios = [sample["outcome"][rows] for rows in cell[:4]], []
    copies = sample.design.counts
    for values in (outcomes, [_normal_scores(sample["outcome"][rows], copies[rows]) for rows in cell[:4]]):
        scores = np.zeros(len(sample))
        for sign, rows, outcome in zip((-1, 1, 1, -1), cell, values, strict=False):
            shares = sample.design.weights[rows] / sample.design.weights[rows].sum()
            scores[rows] += sign * shares * (outcome - shares @ outcome)
        error = min(way.standard_error(scores) for way in sample.design.ways)
        ratios.append(np.ptp(values[3]) / copies[cell.control_after].sum() / (error + 1e-150))
    return float(max(ratios))


def _normal_scores(values: Array, copies: Array) -> Array:
    codes = np.unique(values, return_inverse=True)[1]
    counts = np.bincount(codes, copies)
    return ndtri((np.cumsum(counts) - counts / 2) / counts.sum())[codes]


def smoothed(cells: Sequence[Cell], sample: Sample) -> str:
    """What needs these forms: "nothing", the "averages", or "everything" if controls hardly ever change places."""
    ratios = np.array([coarseness(cell, sample) for cell in cells])
    controls = [sample.design.counts[cell.control_after].sum() for cell in cells]
    if (ratios > SPACING_IN_CHANGES * np.sqrt(controls)).any():
        return "everything"
    return "averages" if (ratios > SPACING_IN_ERRORS).any() else "nothing"


@dataclass(frozen=True, eq=False)
class SmoothChanges:
    """Changes-in-changes as a parabola within each of ∛n stretches of the n controls' ranks.

    It is the least squares fit of their later quantiles to their earlier ones. Reading each value off its nearest
    control instead is a form of matching, whose noise no bootstrap sees where the controls keep their order.

    Attributes:
        kind: "plain" without ties. With them, a tied value takes the "highest" or the "lowest" of its ranks or is
            "spread" over them, and a value that lands on a tie stays there.
    """

    margins: Margins
    kind: str

    def __call__(self, weights: Array) -> Masses:
        margins = self.margins
        before, after = margins.before.cdf(weights), margins.after.cdf(weights)
        masses = margins.treated.masses(weights)[1]
        bottoms, tops = before.take(margins.below), before.take(margins.up_to)
        values = self._on_parabolas(before, after, (bottoms + tops) / 2)
        if self.kind == "plain":
            return values, masses
        is_tied = margins.below < margins.up_to
        places = np.searchsorted(
            after[1:-1], np.where(is_tied & (self.kind == "lowest"), bottoms + ROUNDING, tops - ROUNDING)
        )
        values = np.where(is_tied | (margins.after_counts.take(places) > 1), margins.after.values.take(places), values)
        if self.kind != "spread":
            return values, masses
        reached = np.cumsum(np.bincount(margins.up_to, masses * is_tied, len(before)))
        spread = np.maximum(np.diff(np.interp(after, before, reached)), 0)
        return np.r_[values, margins.after.values], np.r_[masses * ~is_tied, spread]

    def _on_parabolas(self, before: Array, after: Array, ranks: Array) -> Array:
        """Beyond the controls, the outermost parabola goes on along its tangent."""
        margins, count = self.margins, round(np.cbrt(self.margins.before_counts.sum()))
        cuts = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2  # shorter in the tails, where outcomes lie far apart
        edges = np.unique(np.r_[before, after, cuts])
        middles = (edges[1:] + edges[:-1]) / 2
        stretches, wanted = (np.searchsorted(cuts[1:-1], each) for each in (middles, ranks))
        widths = np.diff(edges) / np.diff(cuts)[stretches]
        first, second = margins.before.quantiles(before, middles), margins.after.quantiles(after, middles)

        def mean(values: Array) -> Array:
            return np.bincount(stretches, widths * values)

        centre = mean(first)
        spread = np.sqrt(mean((first - centre[stretches]) ** 2))
        spread = np.where(spread > 1e-9 * np.ptp(first), spread, np.inf)
        x, level = (first - centre[stretches]) / spread[stretches], mean(second)
        skew, change = mean(x**3), second - level[stretches]
        square = x**2 - skew[stretches] * x - 1  # orthogonal to 1 and x
        slope, bend = mean(x * change), mean(square * change) / (mean(square**2) + _RIDGE)
        values = margins.treated.values
        inside, at = (
            (each - centre[wanted]) / spread[wanted] for each in (np.clip(values, first[0], first[-1]), values)
        )
        tangent = np.maximum(slope[wanted] + bend[wanted] * (2 * inside - skew[wanted]), 0)
        found = level[wanted] + slope[wanted] * inside + bend[wanted] * (inside**2 - skew[wanted] * inside - 1)
        found += tangent * (at - inside)
        return np.maximum(found, 0) if margins.after.values[0] >= 0 else found


def on_two_values(impute: Imputation, values: Array) -> Imputation:
    """An outcome with two values has no distribution but the one that its mean gives."""

    def projected(weights: Array) -> Masses:
        share = (np.dot(*impute(weights)) - values[0]) / (values[1] - values[0])
        return values, np.array([1 - share, share])

    return projected
