"""The quantile effect on a duration Y that is censored on the right. We see U = min(Y, C), and Δ = 1(Y ≤ C).

"naive" and "ipw" are Kaplan and Meier's curve under the weights w of `effect` (Xie and Liu). They need censoring to be
independent of Y within each arm.

"dr" needs that only given the covariates (Robins and Rotnitzky; Hubbard, van der Laan and Robins). Let K be the chance
of not yet being censored, and G the outcome model. In each cell s of time, let m(s) be 1 / K(U) if the row is censored
there, less the rise of 1 / K while it is at risk there. So Δ / K(U−) + Σ m(s) = 1 in every row. The moment has

    w Δ / K(U−) on U        w m(s) on G given Y > s, for each s        p − w on G
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtekit.equations import methods
from qtekit.estimands.citations import CITATIONS
from qtekit.estimands.qte.equation import Qte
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
    Probability,
    Repeated,
    Sample,
    threshold_grid,
)

CELLS = 60
LEAST_EVENTS = 5
LEAST_AT_RISK = 5
RARELY_SEEN = 0.01  # a chance of staying uncensored, below which the weights can correct nothing
_LEAST_CHANCE = 1e-3  # of staying uncensored, where clip sets no higher floor


@dataclass(frozen=True)
class Censored(Qte):
    event: Hashable = None
    event_value: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method not in ("dr", "ipw", "naive") or self.adjust_for != "covariates":
            raise InputError(
                "With event, the methods are 'dr' (augmented), 'ipw' (weighted Kaplan-Meier) and 'naive', without "
                f"adjust_for; got {self.method!r}."
            )
        if isinstance(self.outcome, list) and len(self.outcome) > 1:
            raise InputError("event belongs to one outcome. Fit each duration in a call of its own.")

    @property
    def columns(self) -> dict[str, Column]:
        duration = Numeric(self.outcome, is_duration=True)
        return {**super().columns, "outcome": duration, "event": Event(self.event, self.event_value)}

    @property
    def computes(self) -> bool:
        return not self.debiased

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        times, seen = sample["outcome"], sample["event"]
        for code, words in enumerate(methods.arms_of(sample)):
            if (count := int(seen[sample["treatment"] == code].sum())) < LEAST_EVENTS:
                raise InputError(
                    f"event: {self.event!r} shows the event in {count} rows of {words}, and needs {LEAST_EVENTS}. "
                    "If another code means that the end was seen, name it with event_value."
                )
        requests = {name: own for name, own in super().nuisances(sample).items() if isinstance(own, Probability)}
        # An event comes before a censoring at the same time, so it has left those at risk of one.
        leaving, models = np.where(seen, np.nextafter(times, -np.inf), times), dict[str, Nuisance]()
        for arm in self._codes if self.debiased else ():
            member, title = self._member(arm, sample) == 1, self._model_title(arm, sample)
            models[f"outcome_{arm}"] = Distribution(times, ("covariates",), member, title=title, events=seen)
            title = title.replace("outcome", "censoring", 1)
            models[f"censoring_{arm}"] = Distribution(leaving, ("covariates",), member, title=title, events=1 - seen)
        return {**requests, **models}

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for (arm, code), value in zip(
            self._codes.items(), self._many.values if self._many else (None, None), strict=True
        ):
            member, labels = self._member(arm, sample), {"arm": value} if self._many else {}
            censored = np.average(1 - sample["event"], weights=member * fitted.weights)
            fitted.report(f"share censored in {methods.arms_of(sample)[code]}", censored)
            weights = self._weights(arm, sample, fitted)
            if self.debiased:
                found[arm] = self._censored_moment(arm, weights, sample, fitted)
                found[arm].labels = labels
            else:
                found[arm] = replace(
                    kaplan_meier(sample["outcome"], sample["event"], weights, fitted.weights), labels=labels
                )
        return found

    def describe(self, sample: Sample) -> Description:
        words, is_weighted = super().describe(sample), self.method == "ipw"
        if self.debiased:
            method, given = "doubly robust, with augmented weights for censoring", "Given the arm and the covariates"
        else:
            method, given = f"{'weighted ' * is_weighted}Kaplan-Meier curves", "Within each arm"
        censored, events = sample.labels["event"]
        codes = ""
        if censored and (censored, events) not in (("0", "1"), ("False", "True")):
            codes = f" In {sample.names.column(self.event)}, the event is {events}, and censoring is {censored}."
        return replace(
            words,
            method=method,
            assumptions=f"{words.assumptions} {given}, being censored says nothing of when the event would come."
            + codes,
            citations=(*words.citations, CITATIONS["censored" if self.debiased else "kaplan_meier"]),
        )

    def _censored_moment(self, arm: str, weights: Array, sample: Sample, fitted: Fitted) -> Moment:
        rows = np.flatnonzero(self._member(arm, sample))
        times, seen, model = sample["outcome"][rows], sample["event"][rows], fitted[f"outcome_{arm}"]
        floor = max(fitted.clip, _LEAST_CHANCE)
        censoring = fitted[f"censoring_{arm}"][rows]
        cuts, inverse, steps = censoring_weights(censoring, times, seen, floor)
        least = max(floor, RARELY_SEEN)
        is_rare, sizes = censoring.cdf(np.nextafter(cuts, -np.inf)) > 1 - least, (weights * fitted.weights)[rows]
        if doubtful := _unseen_levels(model[rows].cdf(cuts), is_rare, sizes, fitted.levels):
            levels = ", ".join(f"{level:.10g}" for level in doubtful)
            fitted.warn(
                Notice(
                    "heavy_censoring",
                    f"Heavy censoring: in {methods.arms_of(sample)[self._codes[arm]]}, some kinds of row have a chance "
                    f"below {least:g} of being followed up to the levels {levels}. Those quantiles rest on "
                    "what the outcome model assumes for such rows, and may be biased. Rely on lower levels.",
                )
            )
        observed, codes = np.zeros(len(sample)), np.zeros(len(sample), int)
        observed[rows], codes[rows] = weights[rows] * inverse, np.arange(len(rows))
        terms = [(observed, sample["outcome"]), (self._population(sample) - weights, model)]
        for sign in (1, -1):
            own, part = np.zeros(len(sample)), np.maximum(sign * steps, 0)
            own[rows] = sign * weights[rows] * part.sum(axis=1)
            terms.append((own, Repeated(_beyond(model[rows], cuts, part), codes)))
        return Moment(*terms, horizon=_horizon(times, seen, sizes))


def censoring_weights(censoring: Distributions, times: Array, seen: Array, floor: float) -> tuple[Array, Array, Array]:
    """The ends of the cells of time, each row's Δ / K(U−), and its m in each cell."""
    cuts = threshold_grid(times, CELLS)
    own = 1 / np.maximum(1 - censoring.cdf_at(np.where(seen, np.nextafter(times, -np.inf), times)), floor)
    rises = np.diff(np.minimum(1 / np.maximum(1 - censoring.cdf(cuts), floor), own[:, None]), axis=1, prepend=1)
    steps = -rises
    steps[np.arange(len(times)), np.searchsorted(cuts, times)] += (1 - seen) * own
    return cuts, seen * own, steps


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
        own = (weights * factors)[rows]
        at_risk = np.cumsum(np.bincount(codes, own)[::-1])[::-1]
        left = np.cumprod(np.maximum(1 - np.bincount(codes, own * seen[rows]) / at_risk, 0))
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
