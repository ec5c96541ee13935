"""Tabulates a moment's debiased CDF, and rearranges it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.curve import Curve
from qtekit.equations.jumps import ModelSums, at_knots, jump_matrix, weighted_atoms
from qtekit.equations.moment import Moment, Term, values_of
from qtekit.equations.tally import Tally, joined_tallies, tally_of

GRID_POINTS = 256
HEAVY_SHARE = 0.02
_SCOUTS = np.array([1e-6, 1e-3, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1 - 1e-3, 1 - 1e-6])
_CLOSE_SCOUTS = np.r_[0.002, 0.005, np.arange(1, 100) / 100, 0.995, 0.998]
_SCOUTED_ROWS = 16


class Seen(NamedTuple):
    """The rows of one observed term that have weight. `masses` are those weights times the sampling `weights`."""

    rows: Array
    values: Array
    masses: Array
    weights: Array


class Tabulation:
    """Tabulates F(θ) = Σ c G(θ) / Σ c for one moment, under its sampling weights or under many reweightings.

    Every observed value and every modelled point mass is a knot with its exact jump. The continuous part of the models
    is summed on a grid of bounded size and interpolated, so the cost is rows × grid and never rows × rows.
    Beside an observed value that holds `HEAVY_SHARE` of the sample the curve only steps. That keeps a model's
    smoothing from putting a quantile of counts between two counts, or one of earnings below zero.
    Under a moment's `rounding` the knots are the edges of cells instead, and the curve has no jumps.

    It reads the rows only through sums that add across blocks of them: a `Tally` and some `ModelSums`. Each is formed
    when it is first needed.

    Attributes:
        counts: Where rows are themselves sums of rows, how many each stands for. `weights` holds their total.
    """

    def __init__(self, moment: Moment, weights: Array, counts: Array | None = None) -> None:
        self.moment, self.weights, self.counts, self.totals = moment, weights, counts, moment.totals

    @cached_property
    def total(self) -> float:
        return float(self.weights @ self.totals)

    @cached_property
    def seen(self) -> list[Seen]:
        """For each observed term, the rows that have weight in it."""
        found = []
        for own, outcomes in self.moment.observed:
            rows = np.flatnonzero(own != 0)
            weights = self.weights.take(rows)
            found.append(Seen(rows, values_of(outcomes).take(rows), own.take(rows) * weights, weights))
        return found

    @cached_property
    def own_weights(self) -> tuple[Array, Array]:
        """The rows whose own outcome has weight, and that weight times the sampling weight."""
        if len(self.seen) == 1:
            return self.seen[0].rows, self.seen[0].masses
        weights = self.moment.observed_weights * self.weights
        return np.flatnonzero(weights), weights[weights != 0]

    @property
    def own_counts(self) -> Array | None:
        """The `counts` of the rows in `own_weights`, to divide by. A row that only carries a sum counts as one."""
        return None if self.counts is None else np.maximum(self.counts[self.own_weights[0]], 1)

    @cached_property
    def tally(self) -> Tally:
        """Pooled splits repeat the observed term, so only the first counts the rows."""
        found = [tally_of(*each[1:], None if self.counts is None else self.counts[each.rows]) for each in self.seen]
        return joined_tallies([*found[:1], *(each._replace(counts=0 * each.counts) for each in found[1:])])

    @cached_property
    def outcomes(self) -> Tally:
        """The observed outcomes, or else those of the moment's `basis`."""
        if self.moment.observed:
            return self.tally
        basis = self.moment.outcomes
        return tally_of(basis, np.ones(len(basis)), np.ones(len(basis)))

    @cached_property
    def models(self) -> list[ModelSums]:
        return [ModelSums(term) for term in self.moment.modelled]

    @cached_property
    def heavy(self) -> Array:
        """Which values of the tally are heavy."""
        return self.tally.weights >= (HEAVY_SHARE - 1e-9) * self.tally.weights.sum()

    @cached_property
    def grid(self) -> Array:
        """The thresholds at which the models are summed."""
        return self.scouted if self.moment.rounding is None else self.moment.rounding.edges_around(self.scouted)

    @property
    def knots(self) -> Array:
        return self._knots_and_steps[0]

    def curve(self, multipliers: Array | None = None) -> Curve:
        """Return the CDF, or a stack of CDFs for `multipliers` of shape (draws, rows)."""
        heights = self.raw_heights(None if multipliers is None else multipliers * self.weights)
        np.clip(heights, 0, 1, out=heights)
        if (heights[:, 1:] < heights[:, :-1]).any():
            heights.sort(axis=1, kind="stable")
        return Curve(self.knots, heights[0] if multipliers is None else heights)

    def raw_heights(self, weights: Array | None = None) -> Array:
        """`Curve.heights` for each row of `weights`, or for its own, before they are clipped and rearranged."""
        totals = np.array([self.total]) if weights is None else weights @ self.totals
        if not (totals > 0).all():
            raise InputError(
                "The weights of a moment do not have a positive sum, so it describes no distribution. Under a weak "
                "instrument that happens when rows are reweighted: leave inference and any method at their defaults."
            )
        jumps, continuous = self._observed_jumps(weights), None
        for model in self.models:
            own = model.gathered(self.weights[None] if weights is None else weights)
            masses = model.masses(own)
            smooth = model.cdf(own, self.grid) - np.cumsum(at_knots(model.atom_values, masses, self.grid), axis=1)
            continuous = smooth if continuous is None else continuous + smooth
            jumps = jumps + at_knots(model.atom_values, masses, self.knots) if masses.size else jumps
        at = np.cumsum(jumps, axis=1)
        if continuous is not None:
            at += np.array([np.interp(self.knots, self.grid, row) for row in continuous])
        at /= totals[:, None]
        heights = np.empty((len(at), 2 * at.shape[1]))
        heights[:, 1::2] = at
        if self.moment.rounding:
            heights[:, 0::2] = at
        elif (steps := self._knots_and_steps[1]) is None:
            heights[:, 2::2] = at[:, :-1]
        else:
            heights[:, 0::2] = np.where(steps, np.roll(at, 1, axis=1), at - jumps / totals[:, None])
        heights[:, 0], heights[:, -1] = 0, 1
        return heights

    def _observed_jumps(self, weights: Array | None) -> Array:
        if weights is not None:
            return (self._jumps @ weights.T).T
        values, masses = self.tally.values, self.tally.masses
        return masses[None] if self.knots is values else at_knots(values, masses[:, None], self.knots)

    @cached_property
    def _jumps(self) -> sparse.csr_array:
        return jump_matrix([*map(weighted_atoms, self.moment.observed)], self.knots, len(self.moment))

    @cached_property
    def scouted(self) -> Array:
        """The `grid`, before it is moved to the edges of rounded cells. It may be set to another solver's."""
        terms = [model.term for model in self.models]
        return _grid(terms, self.tally.values, self.heavy) if terms else np.empty(0)

    @cached_property
    def _knots_and_steps(self) -> tuple[Array, Array | None]:
        """The steps are None where the curve only steps."""
        observed, rounding = self.tally.values, self.moment.rounding
        if not self.models and rounding is None:
            return observed, None
        candidates = np.unique(np.concatenate([self.scouted, observed, *(each.atom_values for each in self.models)]))
        if rounding is not None:
            return rounding.edges_around(candidates), None
        # What a censored curve does not reach lies just beyond its last time, and not on its last event.
        ends = np.nextafter(horizon[1], [horizon[1], np.inf]) if (horizon := self.moment.horizon) else np.empty(0)
        return _keep_steps(np.union1d(candidates, ends), observed, self.heavy, ends)


def _grid(terms: Sequence[Term], observed: Array, heavy: Array) -> Array:
    """Thresholds that are dense wherever the data or the models have mass."""
    scouts, between = [], [np.empty(0)]
    for part in (part[np.flatnonzero(weights)] for weights, part in terms):
        quantiles = part.ppf(_SCOUTS)
        scouts.append(thin(quantiles))
        # Rows with nearly the same distribution leave wide gaps between the scouts, and no outcome fills those here.
        between += [] if observed.size else [part[_typical_rows(quantiles)].ppf(_CLOSE_SCOUTS).ravel()]
    modelled = [thin(np.concatenate(each)) for each in (scouts, between)]
    return np.unique(np.concatenate([*modelled, thin(observed), observed[heavy]]))


def _typical_rows(quantiles: Array) -> Array:
    """A few rows from the lowest distribution to the highest, chosen without regard to their order."""
    rows = np.unique(quantiles[:, 2:-2].sum(axis=1), return_index=True)[1]
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _SCOUTED_ROWS)).round().astype(int))]


def thin(values: Array, points: int = GRID_POINTS) -> Array:
    """At most so many of the distinct values."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) <= points:
        return distinct
    # Cosine spacing of the ranks keeps more points in the tails, where neighbours are far apart.
    ranks = (1 - np.cos(np.linspace(0, np.pi, points))) / 2 * (len(distinct) - 1)
    return distinct[np.unique(np.round(ranks).astype(int))]


def _keep_steps(candidates: Array, observed: Array, heavy: Array, ends: Array) -> tuple[Array, Array]:
    """Remove the knots between a heavy value and its observed neighbours, and mark the knots reached by a step."""
    if not heavy.any():
        return candidates, np.zeros(len(candidates), bool)
    stepped_cell = np.r_[False, heavy] | np.r_[heavy, False]
    stepped = stepped_cell[np.searchsorted(observed, candidates)]
    keep = ~stepped | np.isin(candidates, observed) | np.isin(candidates, ends)
    return candidates[keep], stepped[keep]
