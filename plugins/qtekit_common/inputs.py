"""Covariates in the three forms that the adaptive regression reads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qtekit.extend import Array

BINS = 64
_MOST_KNOTS = 16
MOST_ROWS = 50_000  # more rows would hardly move a knot


@dataclass(frozen=True, eq=False)
class Inputs:
    """Three tables of shape (rows, covariates).

    Attributes:
        plain: The standardised covariates.
        scores: Their normal scores, which are bounded and have no skew. A column of two values stays plain.
        bins: Their ranks, in at most `BINS` groups.
    """

    plain: Array
    scores: Array
    bins: Array

    def __len__(self) -> int:
        return len(self.plain)

    def __getitem__(self, rows: Array | slice) -> Inputs:
        tables = self.plain, self.scores, self.bins
        if isinstance(rows, slice) or rows.dtype == bool:
            return Inputs(*(table[rows] for table in tables))
        return Inputs(*(table.take(rows, axis=0) for table in tables))  # far quicker than indexing


@dataclass(frozen=True, eq=False)
class Encoding:
    """The way from covariates to `Inputs`. For each column, `knots` are values and `heights` their normal scores."""

    centre: Array
    scale: Array
    knots: list[Array]
    heights: list[Array]
    cuts: list[Array]

    @classmethod
    def of(cls, x: Array, rng: np.random.Generator) -> Encoding:
        centre, scale = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
        some = x if len(x) <= MOST_ROWS else x[rng.choice(len(x), MOST_ROWS, replace=False)]
        ordered = np.sort(np.vstack([some, x.min(axis=0), x.max(axis=0)]).T, axis=1)
        levels = np.r_[0, 0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995, 1]
        knots, heights = zip(*(normal_scores(column, levels) for column in ordered), strict=True)
        return cls(centre, scale, list(knots), list(heights), [_cuts(column) for column in ordered])

    @property
    def curved(self) -> Array:
        """Whether each column has more than two values, so that it can bend."""
        return np.array([len(cuts) > 1 for cuts in self.cuts])

    def read(self, x: Array) -> Inputs:
        from qtekit_common.input_kernel import look_up

        plain = np.subtract(x, self.centre, order="C")
        plain /= self.scale
        scores, bins = plain.astype(np.float32), np.empty(x.shape, np.uint8)
        cuts, knots, heights = (
            _padded(self.cuts, BINS),
            _padded(self.knots, _MOST_KNOTS),
            _padded(self.heights, _MOST_KNOTS),
        )
        look_up(np.require(x, float, ["C", "W"]), cuts, knots, heights, self.curved, scores, bins)
        return Inputs(plain, scores, bins)


def _padded(rows: list[Array], width: int) -> Array:
    return np.array([np.r_[row, np.full(width - len(row), np.inf)] for row in rows]).reshape(-1, width)


def normal_scores(ordered: Array, levels: Array) -> tuple[Array, Array]:
    """The distinct quantiles of sorted values at these levels, and the normal score of each one's middle rank."""
    knots = np.unique(ordered[np.round(levels * (len(ordered) - 1)).astype(int)])
    ranks = np.searchsorted(ordered, knots) + np.searchsorted(ordered, knots, "right")
    return knots, ndtri(ranks / (2 * len(ordered)))


def _cuts(ordered: Array) -> Array:
    """Midpoints between distinct values: all of them, or those at evenly spaced ranks."""
    gaps = np.flatnonzero(ordered[1:] > ordered[:-1])
    if len(gaps) >= BINS:
        wanted = np.searchsorted(gaps, np.arange(1, BINS) * len(ordered) / BINS)
        gaps = gaps[np.unique(np.minimum(wanted, len(gaps) - 1))]
    return (ordered[gaps] + ordered[gaps + 1]) / 2
