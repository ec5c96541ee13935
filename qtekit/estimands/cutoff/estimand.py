"""The quantile effect at a cutoff of the running variable R; among compliers if the treatment T is fuzzy.

Let v be a row's weight in the intercept of a local quadratic on its own side, and w = v above the cutoff and −v below.
The treated quantile θ at the level τ solves (Frandsen, Frölich and Melly)

    Σ w T · (1(Y ≤ θ) − τ) = 0

For the control quantile, put −w (1 − T) in the place of w T. At the bandwidth of a local linear fit, the quadratic is
that fit with its bias corrected, and its variance allows for the correction (Chiang, Hsu and Sasaki).

Further terms take each side's fitted polynomial off the rows' scores. Their weights add up to 0, so they leave the
estimate as it is, and bring its variance down to that of the residuals.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtekit.base.checks import Array, check_between
from qtekit.base.errors import InputError
from qtekit.data.columns import Binary, Column, Numeric
from qtekit.data.sample import Sample
from qtekit.equations.distributions import Repeated
from qtekit.equations.grids import Steps
from qtekit.equations.moment import Moment
from qtekit.estimands.citations import CITATIONS
from qtekit.estimands.complier import WEAK
from qtekit.estimands.cutoff import local
from qtekit.estimands.fitted import Fitted
from qtekit.estimands.protocol import Description
from qtekit.estimands.requests import Nuisance

FEW_VALUES = 10
BUNCHING = 2.58  # in standard errors; it warns once in a hundred by chance
_NODES = np.array([0.0, 0.3, 0.6])  # a quadratic is given by its values at these shares of the bandwidth
_MOST_STEPS = 500
_WORDS = ("below", "at or above")


@dataclass(frozen=True, eq=False)
class Side:
    """The rows of one side within the bandwidth, with their distances as shares of it."""

    rows: Array
    distances: Array
    at_nodes: Array  # turns a column of these rows into its fitted values at the nodes, the cutoff first

    @classmethod
    def of(cls, rows: Array, distances: Array, weights: Array) -> Side:
        fit = local.coefficient_weights(distances, local.triangle(distances, 1) * weights, 2)
        return cls(rows, distances, np.vander(_NODES, 3, increasing=True) @ fit)

    @property
    def from_nodes(self) -> Array:
        """Each row's fitted value as a sum of those at the nodes, of shape (nodes, rows)."""
        return _from_nodes(self.distances)

    def weights_at(self, distance: float) -> Array:
        """Turns a column of these rows into its fitted value there."""
        return _from_nodes(np.array([distance]))[:, 0] @ self.at_nodes


def _from_nodes(distances: Array) -> Array:
    return np.linalg.solve(np.vander(_NODES, 3).T, np.vander(distances, 3).T)


@dataclass(frozen=True)
class Cutoff:
    outcome: Hashable
    running: Hashable
    cutoff: float
    treatment: Hashable
    treated_value: Any
    bandwidth: float | None
    is_chosen: bool = False  # whether the bandwidth came from the data

    must_refit = False
    debiased = True
    settles_by_outcome = True

    def __post_init__(self) -> None:
        check_between("cutoff", self.cutoff, -math.inf)
        if self.bandwidth is not None:
            check_between("bandwidth", self.bandwidth, 0)
        if self.treatment is None and self.treated_value is not None:
            raise InputError("treated_value has no effect without treatment. Remove it.")

    @property
    def columns(self) -> dict[str, Column]:
        columns: dict[str, Column] = {"outcome": Numeric(self.outcome), "running": Numeric(self.running)}
        return columns | ({} if self.treatment is None else {"treatment": Binary(self.treatment, self.treated_value)})

    @property
    def effects(self) -> dict[str, tuple[str, str]]:
        return {"lqte": ("treated", "control")}

    def settled(self, sample: Sample) -> Cutoff:
        distances = self.distances(sample)
        self._check_values(sample, math.inf)
        if self.bandwidth is not None:
            return self
        chosen = local.choose_bandwidth(distances, sample["outcome"], sample.design.weights)
        return replace(self, bandwidth=chosen, is_chosen=True)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return {}

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        sides, weights = self.sides(sample), fitted.weights
        taken = sample["treatment"] if self.treatment is not None else 1.0 * (self.distances(sample) >= 0)
        jump = self._jump(sides, taken, sample, fitted)
        fitted.report("bandwidth", self._width)
        for word, side in zip(("below", "above"), sides, strict=True):
            fitted.report(f"rows within it {word} the cutoff", len(side.rows))
        for doubt in self._doubts(sample, sides):
            fitted.warn(doubt)
        signs = np.sign(jump) * np.array([-1, 1])
        return {
            "treated": _moment(sides, signs, taken, sample["outcome"], weights),
            "control": _moment(sides, -signs, 1 - taken, sample["outcome"], weights),
        }

    def describe(self, sample: Sample) -> Description:
        names, is_sharp = sample.names, self.treatment is None
        place = f"{names.column(self.running)} = {self.cutoff:.10g}"
        what = "being at or above the cutoff" if is_sharp else names.column(self.treatment)
        population = f"those at {place}" if is_sharp else f"those at {place} who comply with the cutoff"
        return Description(
            f"Quantile effect of {what} on {names.column(self.outcome)}, for {population}",
            f"{'sharp' if is_sharp else 'fuzzy'} regression discontinuity, local linear with robust bias correction"
            + ", at a bandwidth from the data" * self.is_chosen,
            names.column(self.outcome),
            "Nothing but the treatment jumps at the cutoff, and nobody can choose a side of it precisely."
            + " Crossing it moves everyone's treatment in the same direction, if at all." * (not is_sharp),
            citations=(CITATIONS["cutoff"], *[CITATIONS["bandwidth"]] * self.is_chosen),
            population=population,
            outcomes={"treated": "Just above the cutoff", "control": "Just below the cutoff"} if is_sharp else {},
        )

    def distances(self, sample: Sample) -> Array:
        """A row is on the cutoff if only rounding parts them, as when 2.3 was stored in single precision."""
        running = sample["running"]
        with np.errstate(over="ignore"):
            is_single = (running.astype(np.float32) == running).all()
        is_on = running == np.float32(self.cutoff) if is_single else np.isclose(running, self.cutoff, 1e-14, 0)
        return np.where(is_on & bool(self.cutoff % 1), 0, running - self.cutoff)

    def sides(self, sample: Sample) -> list[Side]:
        self._check_values(sample, self._width)
        distances, found = self.distances(sample) / self._width, []
        for side in local.sides(distances):
            rows = np.flatnonzero(side & (np.abs(distances) < 1))
            found.append(Side.of(rows, np.abs(distances[rows]), sample.design.weights[rows]))
        return found

    @property
    def _width(self) -> float:
        return self.bandwidth or math.inf

    def _check_values(self, sample: Sample, reach: float) -> None:
        values, distances = sample["running"], self.distances(sample)
        for word, side in zip(_WORDS, local.sides(distances), strict=True):
            own = side & (np.abs(distances) < reach)
            if (count := len(np.unique(values[own]))) >= 3:
                continue
            seen = f"only {count} distinct, in {sample.name_rows(np.flatnonzero(own))}" if count else "none"
            ends = sample.name_rows(np.array([values.argmin(), values.argmax()]))
            remedy = f"It runs from {values.min():.10g} to {values.max():.10g}, in {ends}. Check cutoff."
            raise InputError(
                f"running: {self.running!r} needs three values {word} the cutoff {self.cutoff:.10g}"
                + (
                    f", and has {seen}. {remedy}"
                    if math.isinf(reach)
                    else f" within the bandwidth, and has {seen}. Raise bandwidth."
                )
            )

    def _jump(self, sides: list[Side], taken: Array, sample: Sample, fitted: Fitted) -> float:
        """The jump in the share treated. It may fall at the cutoff too."""
        if self.treatment is None:
            return 1.0
        jump, scores = 0.0, np.zeros(len(taken))
        for sign, side in zip((-1, 1), sides, strict=True):
            shares = side.at_nodes @ taken[side.rows]
            jump += sign * shares[0]
            scores[side.rows] = sign * side.at_nodes[0] * (taken[side.rows] - shares @ side.from_nodes)
        error = float(np.linalg.norm(np.bincount(sample.design.units, scores)))
        if abs(jump) < 1e-9:
            raise InputError(
                f"treatment: {self.treatment!r} does not jump at the cutoff {self.cutoff:.10g}. Check both."
            )
        fitted.report("jump in the share treated", jump)
        if jump**2 < WEAK * error**2:
            fitted.warn(
                f"Weak jump: the share treated changes by {jump:.3f} at the cutoff (standard error {error:.3f}). "
                "Estimates may be biased and standard errors too small. Use the intervals, which allow for it and so "
                "are wide."
            )
        return jump

    def _doubts(self, sample: Sample, sides: list[Side]) -> Iterator[str]:
        if (fewest := min(len(np.unique(side.distances)) for side in sides)) < FEW_VALUES:
            yield (
                f"Few distinct values: one side has {fewest} values of {self.running!r} within the bandwidth. The "
                "estimate then rests on the curve's shape between them, and intervals may be too narrow. Compare "
                "bandwidths with fit.plot('bandwidth')."
            )
        distances = self.distances(sample)
        # Between the two nearest values lies the true edge of a running variable that was rounded.
        edge = (distances[distances < 0].max() + distances[distances >= 0].min()) / 2
        reach = min(self._width, edge - distances.min(), distances.max() - edge)
        shares = np.abs(distances - edge) / reach
        heights = local.triangle(shares, 1) * (6 - 12 * shares)  # a local linear density at a boundary
        gap, error = sample.design.mean(np.sign(distances - edge) * heights)
        if abs(gap) > BUNCHING * error:
            yield (
                f"Bunching: rows are denser just {'above' if gap > 0 else 'below'} the cutoff than on its other side "
                f"({abs(gap) / error:.1f} standard errors). If people chose their side, the sides differ in more than "
                "the treatment, and the estimate is biased."
            )


def _moment(sides: list[Side], signs: Array, member: Array, outcome: Array, weights: Array) -> Moment:
    """`signs` says how each side enters. The solver multiplies by the sampling `weights`, which a fit holds already."""
    own, centring = np.zeros(len(outcome)), []
    for sign, side in zip(signs, sides, strict=True):
        if not member[side.rows].any():
            continue
        intercept = np.zeros(len(outcome))
        intercept[side.rows] = sign * side.at_nodes[0] / weights[side.rows]
        own += intercept * member
        seen = np.unique(outcome[side.rows[member[side.rows] == 1]])
        thresholds = seen[:: -(len(seen) // _MOST_STEPS + 1)][::-1]
        bins = np.searchsorted(thresholds, outcome[side.rows])
        for node, (fit, spread) in enumerate(zip(side.at_nodes, side.from_nodes, strict=True)):
            sums = np.cumsum(np.bincount(bins, fit * member[side.rows], len(thresholds) + 1))[:-1]
            if sums[-1] > 1e-9:
                taken_off = np.full(len(outcome), sign / weights.sum() if node == 0 else 0.0)
                taken_off[side.rows] -= intercept[side.rows] * spread
                curve = Steps(thresholds, sums[None] / sums[-1])
                centring.append((sums[-1] * taken_off, Repeated(curve, np.zeros(len(outcome), int))))
    return Moment((own, outcome), *centring)
