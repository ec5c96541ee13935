"""Finds the one, two or three covariates over which residuals are patchy, by a χ² on a grid of their ranks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from qtekit.extend import Array
from qtekit_common.inputs import Inputs

MOST_ROWS = 100_000
MOST_COVARIATES = 20
LEAST_EVIDENCE = 5.0  # standard deviations of the χ² above its mean
_SIDES = {1: 256, 2: 24, 3: 10}  # the cells along each axis, by the number of covariates

Columns = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Patches:
    """`places` has, by the number of covariates in a grid, each column's cell for each of these `rows`."""

    rows: slice
    places: dict[int, dict[int, Array]]

    @classmethod
    def of(cls, inputs: Inputs, columns: Sequence[int]) -> Patches:
        """The `columns` come in the order of their promise."""
        rows = slice(None, None, (len(inputs) - 1) // MOST_ROWS + 1)
        ranks = {column: ndtr(inputs.scores[rows, column]) for column in columns[:MOST_COVARIATES]}
        places = {
            size: {column: np.minimum(own * side, side - 1).astype(np.int16) for column, own in ranks.items()}
            for size, side in _SIDES.items()
        }
        return cls(rows, places)

    def found_in(self, residuals: Array, weights: Array) -> list[Columns]:
        """The best covariate, the best pair, and that pair with the best third: those that pass chance."""
        scores, columns = (weights * residuals)[self.rows], sorted(self.places[1])
        single = self._best(combinations(columns, 1), scores)
        pair = self._best(combinations(columns, 2), scores)
        triples = (tuple(sorted((*pair[1], third))) for third in columns if pair[1] and third not in pair[1])
        return [own for evidence, own in (single, pair, self._best(triples, scores)) if evidence > LEAST_EVIDENCE]

    def _best(self, candidates: Iterable[Columns], scores: Array) -> tuple[float, Columns]:
        squares = scores**2
        return max(((self._evidence(own, scores, squares), own) for own in candidates), default=(0.0, ()))

    def _evidence(self, columns: Columns, scores: Array, squares: Array) -> float:
        size = len(columns)
        cells = sum(self.places[size][column] * _SIDES[size] ** axis for axis, column in enumerate(columns))
        cells = np.asarray(cells, np.intp)
        sums, variances = np.bincount(cells, scores), np.bincount(cells, squares)
        statistics = sums[variances > 0] ** 2 / variances[variances > 0]
        return float(np.sum(statistics - 1) / np.sqrt(2 * max(len(statistics), 1)))
