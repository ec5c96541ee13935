"""Shocks to all rows with one value of the running variable, such as a year of birth.

The scheme draws rows, and so misses that the rows of a value share its shock. With w a row's weight in the jump and A
a shock's variance, it misses A · (Σ over values (Σ w)² − Σ w²), which is 0 for a continuous score. Clustering by the
value alone is no remedy, as the fit bends to the few values near the cutoff (Kolesár and Rothe). So A is learned from
how far the values on each side lie off a polynomial, which also counts a curve that is rougher than the fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtekit.estimands.discontinuity import local
from qtekit.estimands.discontinuity.equation import Side
from qtekit.extend import Array, Sample, Shocks, Solution, placebos

_VALUES = 12, 500  # the least and the most placebos on a side; between those, the values within the bandwidth
_LEAST_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class ValueShocks:
    """A `ShockModel`. `distances` are from the cutoff, and `taken` is each row's treatment."""

    sample: Sample
    sides: Sequence[Side]
    distances: Array
    taken: Array

    unit_role = None

    @cached_property
    def replaces_clusters(self) -> bool:
        """Whether the clusters are the values themselves."""
        design = self.sample.design
        if design.clusters is None or placebos.has_further_design(design):
            return False
        values = design.of_units(self.distances)
        return bool((values[design.clusters] == self.distances).all()) and len(np.unique(values)) == len(values)

    @property
    def is_needed(self) -> bool:
        return self.replaces_clusters or bool(self._unseen.any())

    def shocks(self, solutions: Mapping[str, Solution]) -> Shocks | None:
        if not self._unseen.any():
            return None
        arms = solutions["treated"], solutions["control"]
        (treated, first), (control, second) = map(_thresholds, arms)
        # Each row is held against the distribution of its own treatment, so that a value's share treated is no shock.
        origins = np.array([np.r_[control, arms[1].integrals[0]], np.r_[treated, arms[0].integrals[0]]])
        sides, variances, densities = zip(*(self._placebos(side, origins) for side in (0, 1)), strict=True)
        squares = np.array([side.at_nodes[0] ** 2 @ (1 / self.sample.design.counts[side.rows]) for side in self.sides])
        rows, dfs = placebos.Placebos.joined(sides).shock(squares @ np.array(variances) / self._unseen.sum())
        # A side's shock falls on its treated and its untreated rows, which enter their CDFs with opposite signs.
        taken = np.array([side.at_nodes[0] @ self.taken[side.rows] for side in self.sides])
        shares = np.clip(np.column_stack([taken, 1 - taken]), 0, 1) * [1, -1] / (taken[1] - taken[0])  # by side and arm
        loadings = (shares[:, :, None] * np.array(densities)[:, None] / np.array([first, second])).reshape(2, -1)
        covariance = np.tile(rows.T @ rows, (2, 2)) * (loadings.T * self._unseen @ loadings)
        assumption = (
            f"Rows with one value of {self.sample.names.column(self.sample.names.columns['running'])} may share a "
            "shock. The intervals allow for shocks as large as those of the values near the cutoff."
        )
        return Shocks(covariance, {"treated": 0, "control": 1}, np.tile(dfs, (2, 1)), "normal_scores", assumption)

    @cached_property
    def _unseen(self) -> Array:
        """For each side, the multiple of a shock's variance that the scheme misses."""
        found = []
        for side in self.sides:
            values, weights = np.unique(side.distances, return_inverse=True)[1], side.at_nodes[0]
            whole = np.sum(np.bincount(values, weights) ** 2)
            missed = whole - self._squares(side.rows, values, weights[:, None]).sum()
            found.append(missed if missed > 1e-9 * whole else 0.0)
        return np.array(found)

    def _squares(self, rows: Array, values: Array, parts: Array) -> Array:
        """For each value, the sum of the squared `parts` of its units, which are the scheme's clusters or rows."""
        design = self.sample.design.intersected
        if design.clusters is None or self.replaces_clusters:
            return placebos.sums_by(values, parts**2 / design.counts[rows, None])
        keys, units = np.unique(values * design.unit_count + design.clusters[rows], return_inverse=True)
        return placebos.sums_by(keys // design.unit_count, placebos.sums_by(units, parts) ** 2)

    def _placebos(self, side: int, origins: Array) -> tuple[placebos.Placebos, Array, Array]:
        """A side's values as placebos; and at the cutoff, one row's variance and the normal density.

        `origins` has a row of thresholds and the mean for each treatment. Shares are turned into normal scores.
        """
        design, distances = self.sample.design, np.abs(self.distances)
        member = local.sides(self.distances)[side]
        nearest = np.unique(distances[member])[: np.clip(len(np.unique(self.sides[side].distances)), *_VALUES)]
        rows = np.flatnonzero(member & (distances <= nearest[-1]))
        values = np.searchsorted(nearest, distances[rows])
        scores = self.sample["outcome"][rows, None] - origins[self.taken[rows].astype(int)]
        scores[:, :-1] = scores[:, :-1] <= 0
        means, sizes = self._by_value(rows, values, scores)
        basis = np.vander(nearest / nearest[-1], min(3, (len(nearest) - 1) // 2) + 1, increasing=True)
        # Noise and density change along the curve, and a line is steady enough to tell how.
        fitted = basis[:, :2] @ np.linalg.lstsq(basis[:, :2] / np.sqrt(sizes), means / np.sqrt(sizes))[0]
        spread = np.average((scores[:, -1] - fitted[values, -1]) ** 2, weights=design.weights[rows])
        shares = np.clip(fitted[:, :-1], _LEAST_SHARE, 1 - _LEAST_SHARE)
        variances = np.column_stack([shares * (1 - shares), np.full(len(shares), spread)])
        density = np.column_stack([Shocks.density_at(shares), np.ones(len(shares))])
        found = placebos.Placebos.around(means, sizes * variances, basis)
        scaled = placebos.Placebos(found.residuals / density, found.noise / density**2, found.dfs)
        return scaled, variances[0] / density[0] ** 2, density[0]

    def _by_value(self, rows: Array, values: Array, scores: Array) -> tuple[Array, Array]:
        """Each value's mean scores, and one over its effective rows, which any clusters make fewer."""
        design = self.sample.design
        weights = (design.weights[rows] / np.bincount(values, design.weights[rows])[values])[:, None]
        means = placebos.sums_by(values, weights * scores)
        sizes = placebos.sums_by(values, weights**2 / design.counts[rows, None])
        parts = (weights * (scores - means[values]))[:, :-1]
        single = np.sum(placebos.sums_by(values, parts**2 / design.counts[rows, None]) / sizes)
        return means, sizes * (max(np.sum(self._squares(rows, values, parts) / sizes) / single, 1) if single else 1)


def _thresholds(solution: Solution) -> tuple[Array, Array]:
    """The thresholds at which the CDF is nearest to the shock levels but below 1; the normal density there, and a 1."""
    shares = solution.cdf
    nearest = np.where(shares < 1 - 1e-9, np.abs(shares - Shocks.LEVELS[:, None]), np.inf).argmin(axis=1)
    density = Shocks.density_at(np.clip(shares[nearest], _LEAST_SHARE, 1 - _LEAST_SHARE))
    return solution.thresholds[nearest], np.r_[density, 1]
