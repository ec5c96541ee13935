"""The untreated outcomes of one cell's treated group, as point masses under any weights of the rows.

F and Q are a CDF and its left inverse. The first index is the group (1 treated), and the second the period (1 after).

    changes-in-changes (Athey and Imbens)     Q₀₁(F₀₀(y)) for each earlier treated y
    quantile DiD                              Q₁₀(u) + Q₀₁(u) − Q₀₀(u) for each level u
    copula (Callaway, Li and Oka)             the change of y, plus Q₁₀(F₀₀(earlier y)), for each control
    stable copula (Callaway and Li)           for each treated unit, the level and the controls' change that have the
                                              ranks which its own level and change had one step earlier

All values are sorted once, so that a bootstrap draw only adds up weights. `averaging` has the forms that means need.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from qtekit.estimands.did.cells import Cell
from qtekit.extend import Array, Moment

Masses = tuple[Array, Array]  # values, and shares that add up to 1
Imputation = Callable[[Array], Masses]
ROUNDING = 1e-11
LEAST_CONTROLS = 5  # beyond an earlier treated outcome, for its rank to have an interval
SLIGHT = 0.25  # a share, times the root of the treated rows; it moves an effect by a small part of its standard error
_IRRATIONALS = (0.6180339887498949, 0.41421356237309515)


class Ranked:
    """Some values in rising order. Each takes its weight from one of the `rows`, times its entry of any `factors`."""

    def __init__(self, values: Array, rows: Array, factors: Array | None = None) -> None:
        order = np.argsort(values)
        self._given = values
        self._rows = rows[order]
        self._factors = None if factors is None else factors[order]
        self._last_of_value = np.flatnonzero(np.append(np.diff(values[order]) != 0, True))
        self.values = values[order[self._last_of_value]]

    @cached_property
    def codes(self) -> Array:
        """The place of each given value among the distinct `values`."""
        return np.searchsorted(self.values, self._given)

    def counts(self, copies: Array) -> Array:
        """The number of rows on each of the `values`, where each row stands for so many."""
        return np.diff(np.cumsum(copies[self._rows])[self._last_of_value], prepend=0)

    def cdf(self, weights: Array) -> Array:
        """0, and then the share at or below each of the `values`."""
        sorted_weights, found = weights.take(self._rows), np.zeros(len(self.values) + 1)
        sums = np.cumsum(sorted_weights if self._factors is None else sorted_weights * self._factors)
        np.divide(sums if len(sums) == len(self.values) else sums.take(self._last_of_value), sums[-1], out=found[1:])
        return found

    def masses(self, weights: Array) -> Masses:
        return self.values, np.diff(self.cdf(weights))

    def quantiles(self, cdf: Array, levels: Array) -> Array:
        return self.values.take(np.searchsorted(cdf[1:-1], levels - ROUNDING))


class Margins:
    """The three distributions that a cell observes without treatment."""

    def __init__(self, cell: Cell, outcome: Array, copies: Array) -> None:
        rows = cell.treated_before, cell.control_before, cell.control_after
        self.treated, self.before, self.after = (Ranked(outcome[each], each) for each in rows)
        self.before_counts, self.after_counts = self.before.counts(copies), self.after.counts(copies)

    @cached_property
    def below(self) -> Array:
        """For each earlier treated value, how many distinct earlier control values lie below it."""
        return np.searchsorted(self.before.values, self.treated.values)

    @cached_property
    def up_to(self) -> Array:
        return np.searchsorted(self.before.values, self.treated.values, "right")

    def inside(self, weights: Array, rows: int) -> Array:
        """The treated levels between which so many earlier controls lie at or beyond the outcome, on either side."""
        cumulative = np.cumsum(self.before_counts)
        rank = min(rows, cumulative[-1])
        low, high = self.before.values[np.searchsorted(cumulative, [rank, cumulative[-1] - rank + 1])]
        places = np.searchsorted(self.treated.values, low), np.searchsorted(self.treated.values, high, "right")
        return self.treated.cdf(weights)[list(places)]

    def changes(self, kind: str, weights: Array) -> Masses:
        """Changes-in-changes. A tied value takes the top of its ranks, which gives the effect's lower bound.

        With the `kind` "lowest" it takes a rank just above their bottom, and with "spread" it is spread over them.
        """
        before, after, masses = self.before.cdf(weights), self.after.cdf(weights), self.treated.masses(weights)[1]
        if kind in ("plain", "highest"):
            return self.after.quantiles(after, before.take(self.up_to)), masses
        is_tied = self.below < self.up_to
        if kind == "lowest":
            return self.after.quantiles(after, before.take(self.below) + 2 * ROUNDING * is_tied), masses
        tied = np.cumsum(np.bincount(self.up_to, masses * is_tied, len(before)))
        places = np.searchsorted(after[1:], before.take(self.up_to) - ROUNDING)
        alone = np.bincount(places, masses * ~is_tied, len(self.after.values))
        return self.after.values, np.maximum(np.diff(np.interp(after, before, tied)), 0) + alone

    def shifted(self, weights: Array) -> Masses:
        """Quantile DiD, on each stretch of levels over which none of the three quantiles moves."""
        margins = self.treated, self.after, self.before
        cdfs = [each.cdf(weights) for each in margins]
        edges = np.sort(np.concatenate(cdfs))
        levels = edges[1:][np.diff(edges) > 2 * ROUNDING]
        treated, after, before = (each.quantiles(cdf, levels) for each, cdf in zip(margins, cdfs, strict=True))
        return treated + after - before, np.diff(levels, prepend=0)

    def shifted_quantiles(self, weights: Array, levels: Array) -> Array:
        """The same at given levels, before any rearranging. On a flat stretch a quantile is its midpoint."""

        def quantiles(ranked: Ranked) -> Array:
            cdf = ranked.cdf(weights)
            return (ranked.quantiles(cdf, levels) + ranked.quantiles(cdf, levels + 2 * ROUNDING)) / 2

        return quantiles(self.treated) + quantiles(self.after) - quantiles(self.before)


def largest_tie(cell: Cell, outcome: Array, copies: Array) -> float:
    """The greatest share of the rows that both groups have on one earlier value. A single control is no tie."""
    control, treated = (Ranked(outcome[rows], rows) for rows in (cell.control_before, cell.treated_before))
    counts, treated_counts = control.counts(copies), treated.counts(copies)
    _, left, right = np.intersect1d(control.values, treated.values, assume_unique=True, return_indices=True)
    shares = np.minimum(counts[left] / counts.sum(), treated_counts[right] / treated_counts.sum())
    return float(shares[counts[left] > 1].max(initial=0))


def copula(cell: Cell, outcome: Array, odds: Array, smooth: bool) -> Imputation:
    """A unit has the weight of its later row. The `odds` make the controls resemble the treated."""
    rows, earlier = cell.control_after, outcome[cell.control_before]
    change = outcome[rows] - earlier
    before = Ranked(_without_ties(earlier, change, _IRRATIONALS[0]) if smooth else earlier, rows, odds)
    treated = Ranked(outcome[cell.treated_before], cell.treated_after)

    def impute(weights: Array) -> Masses:
        return change + _matched(before, treated, weights, smooth), shares_of(weights.take(rows) * odds)

    return impute


def stable_copula(cell: Cell, outcome: Array, odds: Array, smooth: bool) -> Imputation:
    rows, first, second = cell.treated_after, outcome[cell.treated_earliest], outcome[cell.treated_before]
    earliest = Ranked(_without_ties(first, second, _IRRATIONALS[0]) if smooth else first, rows)
    own_change = Ranked(_without_ties(second - first, second, _IRRATIONALS[1]) if smooth else second - first, rows)
    before = Ranked(second, rows)
    change = Ranked(outcome[cell.control_after] - outcome[cell.control_before], cell.control_after, odds)

    def impute(weights: Array) -> Masses:
        values = _matched(earliest, before, weights, smooth) + _matched(own_change, change, weights, smooth)
        return values, shares_of(weights.take(rows))

    return impute


def _without_ties(values: Array, others: Array, step: float) -> Array:
    """The ranks of the values. Those of a tie are dealt out evenly over the rows' `others`, whatever their order."""
    dealt = np.argsort(np.lexsort([values, others])) * step % 1
    return np.argsort(np.lexsort([dealt, values]))


def _matched(source: Ranked, target: Ranked, weights: Array, smooth: bool) -> Array:
    """For each row of the source, the target's quantile at the top of its ranks; if `smooth`, the mean over them."""
    edges, cdf = source.cdf(weights), target.cdf(weights)
    last = target.quantiles(cdf, edges[1:])
    if not smooth:
        return last.take(source.codes)
    first = target.quantiles(cdf, edges[:-1] + 2 * ROUNDING)
    sums = np.interp(edges, cdf, np.r_[0, np.cumsum(np.diff(cdf) * target.values)])
    return np.clip(np.diff(sums) / np.maximum(np.diff(edges), 1e-300), first, last).take(source.codes)


def shares_of(weights: Array) -> Array:
    return weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Mixture:
    """The mixture of a curve's cells. Their CDFs are mixed, and never their quantiles.

    A cell counts by its cohort's weight in the earlier period, over the number of that cohort's `repeats` here.
    """

    cells: Sequence[Cell]
    repeats: Array
    outcome: Array
    copies: Array

    def shares(self, weights: Array) -> Array:
        if len(self.cells) == 1:
            return np.ones(1)
        sizes = np.array([weights.take(cell.treated_before).sum() for cell in self.cells]) / self.repeats
        return sizes / sizes.sum()

    def of(self, imputations: Sequence[Imputation]) -> Imputation:
        def mixed(weights: Array) -> Masses:
            values, masses = zip(*(impute(weights) for impute in imputations), strict=True)
            scaled = [part * share for part, share in zip(masses, self.shares(weights), strict=True)]
            return np.concatenate(values), np.concatenate(scaled)

        return imputations[0] if len(imputations) == 1 else mixed

    def observed(self, weights: Array) -> Masses:
        """The treated group's later outcomes."""
        if len(self.cells) == 1:
            return self._alone.masses(weights)
        values, rows, cells = self._sorted
        row_weights = weights.take(rows)
        return values, row_weights * (self.shares(weights) / np.bincount(cells, row_weights)).take(cells)

    def basis(self, group: str, weights: Array) -> Moment:
        """The later rows of the "treated" or the "control" group, weighted as they enter."""
        found = np.zeros(len(weights))
        for cell, share in zip(self.cells, self.shares(weights), strict=True):
            rows = getattr(cell, f"{group}_after")
            found[rows] += share / weights[rows].sum()
        return Moment((found, self.outcome))

    def ranges(self, margins: Sequence[Margins], weights: Array) -> tuple[tuple[float, float], tuple[float, float]]:
        """For changes-in-changes: the levels that have an interval, and those that have an estimate.

        Treated outcomes beyond the earlier controls land on their cell's outermost later control, and may belong
        anywhere further out. In a mixture that need not be at its end.
        """
        shares = self.shares(weights)
        thin, seen = (np.array([each.inside(weights, rows) for each in margins]) for rows in (LEAST_CONTROLS, 1))
        values, masses = self.of([partial(each.changes, "highest") for each in margins])(weights)
        slight = SLIGHT / np.sqrt(sum(self.copies[cell.treated_before].sum() for cell in self.cells))

        def unknown(sign: int, strays: Array) -> float:
            """The share of the mixture at this end that has no estimate."""
            outermost = np.array([(sign * each.after.values).max() for each in margins])
            order = np.argsort(outermost)
            too_many = outermost[order][np.cumsum(strays[order]) > slight]
            beyond = masses[sign * values > too_many.min(initial=np.inf)].sum()
            return float(beyond + strays[outermost <= too_many.min(initial=np.inf)].sum())

        low, high = unknown(-1, shares * seen[:, 0]), 1 - unknown(1, shares * (1 - seen[:, 1]))
        first, last = shares @ thin
        return (max(float(first), low), min(float(last), high)), (low, high)

    @cached_property
    def _alone(self) -> Ranked:
        return Ranked(self.outcome[self.cells[0].treated_after], self.cells[0].treated_after)

    @cached_property
    def _sorted(self) -> tuple[Array, Array, Array]:
        """The later treated outcomes in rising order, each with its row and its cell."""
        rows = np.concatenate([cell.treated_after for cell in self.cells])
        cells = np.repeat(np.arange(len(self.cells)), [len(cell.treated_after) for cell in self.cells])
        order = np.argsort(self.outcome[rows])
        return self.outcome[rows[order]], rows[order], cells[order]
