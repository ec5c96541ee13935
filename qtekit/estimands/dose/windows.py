"""Chooses the doses at which a response is estimated, and the kernel around each."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from qtekit.extend import Array, Distributions, InputError, Notice, Sample, check_between

LEAST_VALUES = 10
LEAST_ROWS = 10
MOST_DOSES = 50
HEAP_SHARE = 0.02
_KNOTS = 30
_FAR = 40.0
_DECILES = np.arange(1, 10) / 10
_REACH = math.sqrt(5)  # of Epanechnikov's kernel, in standard deviations
_EDGES = np.linspace(-1, 1, 22)
_HEIGHTS = 1 - ((_EDGES[1:] + _EDGES[:-1]) / 2) ** 2


@dataclass(frozen=True)
class Scale:
    """The normal scores of the dose. On them a skewed dose suits a plain model, and a step holds alike many rows."""

    knots: tuple[float, ...] = ()
    heights: tuple[float, ...] = ()

    @classmethod
    def of(cls, values: Array, weights: Array) -> Scale:
        distinct, codes = np.unique(values, return_inverse=True)
        shares = np.bincount(codes, weights) / weights.sum()
        scores = ndtri(np.cumsum(shares) - shares / 2)
        some = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS)))
        return cls(tuple(distinct[some]), tuple(scores[some]))

    def scores(self, doses: Array) -> Array:
        """Outside the range of the data they are far out."""
        return np.interp(doses, self.knots, self.heights, left=-_FAR, right=_FAR)

    def reach(self, dose: float, step: float) -> float:
        """How far the dose moves when its score does by `step`, on the side where that is less."""
        score = float(self.scores(np.array(dose)))
        return float(np.abs(np.interp([score - step, score + step], self.heights, self.knots) - dose).min())


@dataclass(frozen=True)
class Window:
    """Epanechnikov's kernel around a dose, in steps so that a CDF gives its exact mean. `bandwidth` is its sd."""

    dose: float
    bandwidth: float

    def weights(self, doses: Array) -> Array:
        return np.r_[0, _HEIGHTS, 0][np.searchsorted(self._edges, doses)]

    def mean_weights(self, scores: Distributions, scale: Scale) -> Array:
        """Each row's mean kernel weight, from its distribution of the dose's score."""
        return np.maximum(np.diff(scores.cdf(scale.scores(self._edges)), axis=1), 0) @ _HEIGHTS

    @property
    def _edges(self) -> Array:
        return self.dose + _REACH * self.bandwidth * _EDGES


@dataclass(frozen=True)
class Windows:
    """The rows with the dose 0 are in no window if the dose `has_heap`. It `shows_heap` if 0 is among the doses."""

    each: tuple[Window, ...] = ()
    has_heap: bool = False
    shows_heap: bool = False
    warnings: tuple[Notice, ...] = ()
    scale: Scale = field(default_factory=Scale)

    @property
    def doses(self) -> list[float]:
        heap = [0.0] if self.shows_heap else []
        return sorted(heap + [window.dose for window in self.each])

    @property
    def description(self) -> str:
        widths = [f"{width:.3g}" for width in sorted(window.bandwidth for window in self.each)]
        kernel = [f"a bandwidth of {' to '.join(dict.fromkeys([widths[0], widths[-1]]))}"] if widths else []
        heap = ["the dose 0 as an arm of its own"] if self.has_heap else []
        return "with " + " and ".join(kernel + heap)

    def check(self, sample: Sample) -> None:
        """Refuse a dose that is outside the range of these rows, or that too few of them are near."""
        dose = sample["dose"]
        values = dose[dose != 0] if self.has_heap and dose.any() else dose
        if sample.design.unit_count < 2:
            raise InputError("cluster: all rows are a single cluster, which shows no sampling error. It needs two.")
        for each in self.each:
            _check_range(each.dose, values, sample.names.columns["dose"], self.has_heap)
        near = {each.dose: (each.weights(dose) > 0) & ((dose != 0) | (not self.has_heap)) for each in self.each}
        for value, rows in {**({0.0: dose == 0} if self.shows_heap else {}), **near}.items():
            if rows.sum() < LEAST_ROWS or sample.design.fewest_units(rows) < 2:
                clusters = "" if sample.design.clusters is None else " in two clusters"
                remedy = "" if self.has_heap and value == 0 else ", or raise bandwidth"
                raise InputError(
                    f"The dose {value:g} has {rows.sum()} rows near it, and needs {LEAST_ROWS}{clusters}. "
                    f"Choose other doses with at={remedy}."
                )


def choose_windows(sample: Sample, name: Hashable, at: Any, bandwidth: float | None) -> Windows:
    dose = sample["dose"]
    has_heap = _is_heap(dose)
    rows = dose != 0 if has_heap else np.ones(len(dose), bool)
    values, weights = dose[rows], sample.design.weights[rows]
    if (distinct := len(np.unique(values))) < LEAST_VALUES:
        raise InputError(
            f"dose: the column {name!r} has {distinct + has_heap} different values, too few for a smooth curve. "
            "Use qk.qte, which takes each value as an arm, and name the one to compare with as control."
        )
    if bandwidth is not None:
        check_between("bandwidth", bandwidth, 0)
    scale, step = Scale.of(values, weights), sample.design.fewest_units(rows) ** -0.25
    usual = partial(_usual_bandwidth, values=values, scale=scale, step=step, spread=_spread(values, weights))
    doses = _usual_doses(values, weights, usual, has_heap) if at is None else _checked_doses(at, values, name, has_heap)
    if bandwidth is not None and doses == [0] and has_heap:
        raise InputError("bandwidth has no effect, because the dose 0 is an arm of its own. Remove it.")
    each = [Window(dose, bandwidth or usual(dose)) for dose in doses if dose != 0 or not has_heap]
    warnings = () if bandwidth is None else _too_wide(bandwidth, min(usual(window.dose) for window in each))
    return Windows(tuple(each), has_heap, has_heap and 0 in doses, warnings, scale)


def _is_heap(dose: Array) -> bool:
    """Whether 0 is common, and either an end of the range or far more common than its neighbours."""
    values, counts = np.unique(dose, return_counts=True)
    place = int(np.searchsorted(values, 0))
    if place == len(values) or values[place] != 0 or counts[place] < max(LEAST_ROWS, HEAP_SHARE * len(dose)):
        return False
    return place in (0, len(values) - 1) or bool(counts[place] > 3 * max(counts[place - 1], counts[place + 1]))


def _spread(values: Array, weights: Array) -> float:
    spread = math.sqrt(np.cov(values, aweights=weights, ddof=0))
    low, high = np.quantile(values, [0.25, 0.75], weights=weights, method="inverted_cdf")
    return min(spread, (high - low) / 1.349 or spread)


def _usual_bandwidth(dose: float, values: Array, scale: Scale, step: float, spread: float) -> float:
    """The spread times the `step` n^(−1/4). That undersmooths, so the bias shrinks faster than the error.

    It is less where doses crowd, as the response may bend as fast as their ranks change. But the kernel always reaches
    well past the n^0.6 nearest rows, and past the nearest other value.
    """
    distances, count = np.abs(values - dose), min(max(round(len(values) ** 0.6), LEAST_ROWS), len(values) - 1)
    least = 1.25 * max(np.partition(distances, count)[count], distances[distances > 0].min())
    return float(max(min(spread * step * _REACH, scale.reach(dose, step * _REACH)), least) / _REACH)


def _usual_doses(values: Array, weights: Array, bandwidth: Callable[[float], float], has_heap: bool) -> list[float]:
    """The deciles, each with no more digits than its bandwidth tells apart."""
    doses = {0.0} if has_heap else set()
    for decile in np.quantile(values, _DECILES, weights=weights, method="inverted_cdf").tolist():
        rounded = round(decile, math.ceil(-math.log10(bandwidth(decile) / 2)))
        is_usable = values.min() <= rounded <= values.max() and (rounded != 0 or not has_heap)
        doses.add((rounded if is_usable else decile) + 0.0)
    return sorted(doses)


def _check_range(dose: float, values: Array, name: Hashable, has_heap: bool) -> None:
    if not (values.min() <= dose <= values.max() or (has_heap and dose == 0)):
        heap = " beside a heap at 0" if has_heap else ""
        raise InputError(
            f"at: the dose {dose:g} is outside the range of {name!r}, which runs from {values.min():g} to "
            f"{values.max():g}{heap}. The data say nothing about it."
        )


def _checked_doses(at: Any, values: Array, name: Hashable, has_heap: bool) -> list[float]:
    given = np.atleast_1d(np.asarray(at))
    if given.dtype.kind not in "iuf" or given.ndim != 1 or not 0 < len(given) <= MOST_DOSES:
        raise InputError(f"at must be one dose, or a list of at most {MOST_DOSES} numbers; got {at!r}.")
    for dose in given.astype(float):
        _check_range(dose, values, name, has_heap)
    doses = sorted(float(dose) + 0.0 for dose in given)
    if len({f"{dose:.10g}" for dose in doses}) < len(doses):
        raise InputError(f"at names a dose twice; got {at!r}. Give each once.")
    return doses


def _too_wide(bandwidth: float, usual: float) -> tuple[Notice, ...]:
    if bandwidth <= 2 * usual:
        return ()
    return (
        Notice(
            "wide_bandwidth",
            f"Wide bandwidth: {bandwidth:g} is over twice the default of {usual:.3g}. Where the response bends, that "
            "biases the curve, and its intervals do not allow for it. Compare it with the default.",
        ),
    )
