"""The quantile effect on a duration Y that is censored on the right. We see U = min(Y, C), and Δ = 1(Y ≤ C).

"naive" and "ipw" are Kaplan and Meier's curve under the weights w of `equation` (Xie and Liu). They need censoring to
be independent of Y within each arm.

"dr" needs that only given the covariates (Robins and Rotnitzky; Hubbard, van der Laan and Robins). Let K be the chance
of not yet being censored, and G the outcome model. In each cell s of time, let m(s) be 1 / K(U) if the row is censored
there, less the rise of 1 / K while it is at risk there. So Δ / K(U−) + Σ m(s) = 1 in every row. The moment has

    w Δ / K(U−) on U        w m(s) on G given Y > s, for each s        p − w on G
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtekit.estimands.qte.arms import ArmRows
from qtekit.estimands.qte.citations import CITATIONS
from qtekit.estimands.qte.observed import ModelOf, Observed
from qtekit.extend import (
    Array,
    CdfGrid,
    Column,
    Computed,
    Description,
    Distribution,
    Distributions,
    Event,
    Fitted,
    InputError,
    Moment,
    Notice,
    Nuisance,
    Numeric,
    Repeated,
    Sample,
    threshold_grid,
)

CELLS = 60
LEAST_EVENTS = 5
LEAST_AT_RISK = 5
RARELY_SEEN = 0.01  # a chance of staying uncensored, below which the weights can correct nothing
_LEAST_CHANCE = 1e-3  # of staying uncensored, where clip sets no higher floor
_METHODS = {
    "dr": "doubly robust, with augmented weights for censoring",
    "ipw": "weighted Kaplan-Meier curves",
    "naive": "Kaplan-Meier curves",
}


@dataclass(frozen=True)
class Censored(Observed):
    event: Hashable
    event_value: Any

    is_complete = False

    def check(self, method: str, adjust_for: str, covariates: Any) -> None:
        if method not in ("dr", "ipw", "naive") or adjust_for != "covariates":
            raise InputError(
                "With event, the methods are 'dr' (augmented), 'ipw' (weighted Kaplan-Meier) and 'naive', without "
                f"adjust_for; got {method!r}."
            )

    def columns(self, outcome: Hashable) -> dict[str, Column]:
        return {"outcome": Numeric(outcome, is_duration=True), "event": Event(self.event, self.event_value)}

    def nuisances(self, sample: Sample, arms: Sequence[ArmRows], method: str, model: ModelOf) -> dict[str, Nuisance]:
        times, seen = sample["outcome"], sample["event"]
        # An event comes before a censoring at the same time, so it has left those at risk of one.
        leaving = np.where(seen, np.nextafter(times, -np.inf), times)
        requests: dict[str, Nuisance] = {}
        for arm in arms:
            if (count := int(seen @ arm.member)) < LEAST_EVENTS:
                raise InputError(
                    f"event: {self.event!r} shows the event in {count} rows of {arm.label}, and needs {LEAST_EVENTS}. "
                    "If another code means that the end was seen, name it with event_value."
                )
            for kind, target, events in (("outcome", times, seen), ("censoring", leaving, 1 - seen)):
                title = f"{kind} model of {arm.title}"
                requests[f"{kind}_{arm.name}"] = Distribution(
                    target, ("covariates",), arm.member == 1, title=title, events=events
                )
        return requests if method == "dr" else {}

    def report(self, arms: Sequence[ArmRows], sample: Sample, fitted: Fitted) -> None:
        for arm in arms:
            share = np.average(1 - sample["event"], weights=arm.member * fitted.weights)
            fitted.report(f"share censored in {arm.label}", share)

    def weighted(self, weights: Array, sample: Sample, fitted: Fitted) -> Computed:
        return kaplan_meier(sample["outcome"], sample["event"], weights, fitted.weights)

    def augmented(self, arm: ArmRows, weights: Array, sample: Sample, fitted: Fitted) -> Moment:
        rows = np.flatnonzero(arm.member)
        times = sample["outcome"][rows]
        seen = sample["event"][rows]
        model = fitted[f"outcome_{arm.name}"]
        floor = max(fitted.clip, _LEAST_CHANCE)
        censoring = fitted[f"censoring_{arm.name}"][rows]
        cuts, inverse, steps = censoring_weights(censoring, times, seen, floor)
        least = max(floor, RARELY_SEEN)
        is_rare, sizes = censoring.cdf(np.nextafter(cuts, -np.inf)) > 1 - least, (weights * fitted.weights)[rows]
        if unseen := _unseen_levels(model[rows].cdf(cuts), is_rare, sizes, fitted.levels):
            levels = ", ".join(f"{level:.10g}" for level in unseen)
            fitted.warn(
                Notice(
                    "heavy_censoring",
                    f"Heavy censoring: in {arm.label}, some kinds of row have a chance "
                    f"below {least:g} of being followed up to the levels {levels}. Those quantiles rest on "
                    "what the outcome model assumes for such rows, and may be biased. Rely on lower levels.",
                )
            )
        observed, codes = np.zeros(len(sample)), np.zeros(len(sample), int)
        observed[rows], codes[rows] = weights[rows] * inverse, np.arange(len(rows))
        terms = [(observed, sample["outcome"]), (arm.population - weights, model)]
        for sign in (1, -1):
            total, part = np.zeros(len(sample)), np.maximum(sign * steps, 0)
            total[rows] = sign * weights[rows] * part.sum(axis=1)
            terms.append((total, Repeated(_beyond(model[rows], cuts, part), codes)))
        return Moment(*terms, horizon=_horizon(times, seen, sizes))

    def described(self, base: Description, method: str, sample: Sample) -> Description:
        given = "Given the arm and the covariates" if method == "dr" else "Within each arm"
        assumptions = f"{base.assumptions} {given}, being censored says nothing of when the event would come."
        censored, events = sample.labels["event"]
        if censored and (censored, events) not in (("0", "1"), ("False", "True")):
            assumptions += f" In {sample.names.column(self.event)}, the event is {events}, and censoring is {censored}."
        citations = (*base.citations, CITATIONS["censored" if method == "dr" else "kaplan_meier"])
        return replace(base, method=_METHODS[method], assumptions=assumptions, citations=citations, table_rows={})


def censoring_weights(censoring: Distributions, times: Array, seen: Array, floor: float) -> tuple[Array, Array, Array]:
    """The ends of the cells of time, each row's Δ / K(U−), and its m in each cell."""
    cuts = threshold_grid(times, CELLS)
    inverse = 1 / np.maximum(1 - censoring.cdf_at(np.where(seen, np.nextafter(times, -np.inf), times)), floor)
    rises = np.diff(np.minimum(1 / np.maximum(1 - censoring.cdf(cuts), floor), inverse[:, None]), axis=1, prepend=1)
    steps = -rises
    steps[np.arange(len(times)), np.searchsorted(cuts, times)] += (1 - seen) * inverse
    return cuts, seen * inverse, steps


def _unseen_levels(chances: Array, is_rare: Array, sizes: Array, levels: Array) -> list[float]:
    """The levels below which so many events are expected to go unseen that they rival the CDF's standard error.

    `chances` is each row's CDF at the ends of the cells, and `is_rare` tells where hardly any like it is followed.
    """
    shares = sizes / sizes.sum()
    unseen = np.cumsum(shares @ (np.diff(chances, axis=1, prepend=0) * is_rare))
    errors, modelled = np.sqrt(levels * (1 - levels) * (shares @ shares)), shares @ chances
    return levels[np.interp(levels, modelled, unseen, right=0) > errors / 2].tolist()


def _beyond(model: Distributions, cuts: Array, shares: Array) -> CdfGrid:
    """For each row, a mixture of its distribution given that it exceeds the middle of each cell.

    Where the model leaves no chance of that, the mass lies beyond the last time.
    """
    at = model.cdf(cuts)
    middles = (at + np.column_stack([at[:, :1], at[:, :-1]])) / 2
    is_tie = np.r_[False, np.nextafter(cuts[:-1], np.inf) == cuts[1:]]
    starts = np.where(is_tie, at, middles)
    scaled = np.divide(shares, 1 - starts, out=np.zeros(shares.shape), where=starts < 1 - 1e-9)
    sums = at * np.cumsum(scaled, axis=1) - np.cumsum(scaled * starts, axis=1)
    values = np.clip(sums / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300), 0, 1)
    return CdfGrid(np.append(cuts, np.nextafter(cuts[-1], np.inf)), np.column_stack([values, np.ones(len(at))]))


def kaplan_meier(times: Array, seen: Array, factors: Array, sampling: Array) -> Computed:
    """What the curve does not reach lies just beyond the last time."""
    rows = np.flatnonzero(factors)
    values, codes = np.unique(times[rows], return_inverse=True)
    values = np.append(values, np.nextafter(values[-1], np.inf))

    def masses(weights: Array) -> tuple[Array, Array]:
        row_weights = (weights * factors)[rows]
        at_risk = np.cumsum(np.bincount(codes, row_weights)[::-1])[::-1]
        left = np.cumprod(np.maximum(1 - np.bincount(codes, row_weights * seen[rows]) / at_risk, 0))
        return values, -np.diff(left, prepend=1, append=0)

    horizon = _horizon(times[rows], seen[rows], (factors * sampling)[rows])
    return Computed(masses, Moment((factors * seen, times), horizon=horizon))


def _horizon(times: Array, seen: Array, sizes: Array) -> tuple[float, float] | None:
    """The last time at which `LEAST_AT_RISK` effective rows are at risk, and the last of all; None if all were seen."""
    if seen.all():
        return None
    order = np.argsort(-times, kind="stable")
    is_enough = np.cumsum(sizes[order]) ** 2 >= (LEAST_AT_RISK - 1e-9) * np.cumsum(sizes[order] ** 2)
    return float(times[order][is_enough].max(initial=times.min())), float(times.max())
