"""The estimand of a regression discontinuity: its rule, its bandwidth and its checks. `equation` has the moments."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from qtekit.estimands.discontinuity import local
from qtekit.estimands.discontinuity.density import density_jump
from qtekit.estimands.discontinuity.equation import Side, jump_in, moment_at_cutoff
from qtekit.estimands.discontinuity.plots import PLOTS, sides_table
from qtekit.estimands.discontinuity.shocks import ValueShocks
from qtekit.extend import (
    Array,
    Binary,
    Citation,
    Column,
    Description,
    Fitted,
    InputError,
    Moment,
    Notice,
    Nuisance,
    Numeric,
    Period,
    Sample,
    check_between,
    check_choice,
    methods,
)

FRANDSEN_2012 = (
    "Frandsen, B. R., Frölich, M. and Melly, B. (2012). Quantile treatment effects in the regression discontinuity "
    "design. Journal of Econometrics 168(2)."
)
CHIANG_2019 = (
    "Chiang, H. D., Hsu, Y.-C. and Sasaki, Y. (2019). Robust uniform inference for quantile treatment effects in "
    "regression discontinuity designs. Journal of Econometrics 211(2)."
)
IMBENS_KALYANARAMAN_2012 = (
    "Imbens, G. and Kalyanaraman, K. (2012). Optimal bandwidth choice for the regression discontinuity estimator. "
    "Review of Economic Studies 79(3)."
)
CITATIONS = {
    "cutoff": Citation(
        "The CDFs at the cutoff are local polynomial fits (Frandsen et al. 2012) with robust bias correction "
        "(Chiang et al. 2019).",
        (FRANDSEN_2012, CHIANG_2019),
    ),
    "bandwidth": Citation("The bandwidth follows Imbens and Kalyanaraman (2012).", (IMBENS_KALYANARAMAN_2012,)),
}
FACTORS = (0.5, 0.75, 1.0, 1.5, 2.0)  # of the bandwidth, in the table of other bandwidths
BUNCHING = 2.58  # in standard errors; it warns once in a hundred by chance
_JUST = ("Just below the cutoff", "Just above the cutoff")


@dataclass(frozen=True)
class Discontinuity:
    """`settled` fills in `treats`, `bandwidth` and the fields after them.

    Attributes:
        is_chosen: Whether the bandwidth came from the data.
        is_sharp: Whether the side of the cutoff decides the treatment of every row.
        is_between: Whether the rows on the cutoff are treated less like the upper side than they should be.
        point: The cutoff on the sample's scale. Times are counted from the cutoff, so for them it is 0.
        rounding: How far from the cutoff a score still lies on it.
    """

    outcome: Hashable
    running: Hashable
    cutoff: Any
    treatment: Hashable
    treated_value: Any
    bandwidth: float | None
    treats: str | None = None
    is_chosen: bool = False
    is_sharp: bool = True
    is_between: bool = False
    point: float = 0.0
    rounding: float = 0.0

    effects: ClassVar = {"lqte": ("treated", "control")}
    must_refit = False
    debiased = True
    takes_several_outcomes = True
    settles_by_outcome = True
    plots = PLOTS
    reads_counts = True

    def __post_init__(self) -> None:
        if not isinstance(self.cutoff, str | date | timedelta | np.datetime64 | pd.Period):
            check_between("cutoff", self.cutoff, -math.inf)
        if self.bandwidth is not None:
            check_between("bandwidth", self.bandwidth, 0)
        if self.treats is not None:
            check_choice("treats", self.treats, local.RULES)
        if self.treatment is None and self.treated_value is not None:
            raise InputError("treated_value has no effect without treatment. Remove it.")

    @property
    def columns(self) -> dict[str, Column]:
        columns: dict[str, Column] = {"outcome": Numeric(self.outcome)}
        columns["running"] = Period(self.running, cutoff=self.cutoff)
        return columns | ({} if self.treatment is None else {"treatment": Binary(self.treatment, self.treated_value)})

    def settled(self, sample: Sample) -> Discontinuity:
        point = 0.0 if "running" in sample.units else float(self.cutoff)
        filled = replace(self, point=point, rounding=local.rounding_of(sample["running"], point, sample.design.copies))
        if self.treatment is not None:
            filled = filled._with_rule_of_treatment(sample)
        return filled._with_bandwidth(sample)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return {}

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        sides, weights = self.sides(sample), fitted.weights
        taken = self._taken(sample)
        jump = self._jump(sides, taken, sample, fitted)
        unit = sample.units.get("running")
        fitted.report(f"bandwidth in {unit}" if unit else "bandwidth", self._width)
        for word, side in zip(("below", "above"), sides, strict=True):
            fitted.report(f"rows within it {word} the cutoff", sample.design.counts[side.rows].sum())
        if moved := sample.design.row_count((self.distances(sample) == 0) & (sample["running"] != self.point)):
            fitted.report("rows on the cutoff but for rounding", int(moved))
        for warning in self._warnings(sample):
            fitted.warn(warning)
        signs = np.sign(jump) * np.array([-1, 1])
        return {
            "treated": moment_at_cutoff(sides, signs, taken, sample["outcome"], weights),
            "control": moment_at_cutoff(sides, -signs, 1 - taken, sample["outcome"], weights),
        }

    def shock_model(self, sample: Sample) -> ValueShocks:
        return ValueShocks(sample, self.sides(sample), self.distances(sample), self._taken(sample))

    def describe(self, sample: Sample) -> Description:
        names = sample.names
        is_sharp = self.is_sharp
        rule = self._rule.replace("_", " ")
        place = f"{names.column(self.running)} = {self.point:.10g}"
        what = f"being {rule} the cutoff" if self.treatment is None else names.column(self.treatment)
        population = f"those at {place}" if is_sharp else f"those at {place} who comply with the cutoff"
        arms = ("control", "treated") if local.treats_upper(self._rule) else ("treated", "control")
        return Description(
            f"Quantile effect of {what} on {names.column(self.outcome)}, for {population}",
            f"{'sharp' if is_sharp else 'fuzzy'} regression discontinuity"
            + ("" if self.treatment is None else f" that treats rows {rule} the cutoff")
            + ", local linear with robust bias correction"
            + (", at a bandwidth from the data" if self.is_chosen else ""),
            names.column(self.outcome),
            "Nothing but the treatment jumps at the cutoff, and nobody can choose a side of it precisely."
            + (" Crossing it moves everyone's treatment in the same direction, if at all." if not is_sharp else ""),
            citations=(CITATIONS["cutoff"], CITATIONS["bandwidth"]) if self.is_chosen else (CITATIONS["cutoff"],),
            population=population,
            outcomes=dict(zip(arms, _JUST, strict=True)) if self.treatment is None else {},
        )

    def tables(self, sample: Sample, levels: Array) -> dict[str, pd.DataFrame]:
        table = sides_table(sample, levels, self.distances(sample), self.sides(sample), self.point, self._width)
        return {"sides": table}

    def variants(self) -> dict[str, list[tuple[dict[str, float], Discontinuity]]]:
        columns = [{"factor": factor, "bandwidth": factor * self._width} for factor in FACTORS]
        return {"bandwidths": [(row, replace(self, bandwidth=row["bandwidth"])) for row in columns]}

    def distances(self, sample: Sample) -> Array:
        """Each row's distance from the cutoff. A row on it has the distance +0 or −0, by its side."""
        distances = sample["running"] - self.point
        zero = 0.0 if local.cutoff_is_upper(self._rule) else -0.0
        return np.where(np.abs(distances) <= self.rounding, zero, distances)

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

    @property
    def _rule(self) -> str:
        return self.treats or local.RULES[0]

    def _shown(self, sample: Sample) -> str:
        return str(sample.categories["running"][0]) if "running" in sample.units else f"{self.point:.10g}"

    def _assigned(self, sample: Sample) -> Array:
        """1 for the rows on the treated side."""
        return 1.0 * local.sides(self.distances(sample))[local.treats_upper(self._rule)]

    def _taken(self, sample: Sample) -> Array:
        return self._assigned(sample) if self.treatment is None else sample["treatment"]

    def _with_bandwidth(self, sample: Sample) -> Discontinuity:
        self._check_values(sample, math.inf)
        if self.bandwidth is not None:
            return self
        chosen = local.choose_bandwidth(self.distances(sample), sample["outcome"], sample.design)
        return replace(self, bandwidth=chosen, is_chosen=True)

    def _with_rule_of_treatment(self, sample: Sample) -> Discontinuity:
        """A rule that the treatment follows exactly, or else the one that its jump speaks for."""
        for treats in local.RULES if self.treats is None else [self.treats]:
            if np.array_equal((trial := replace(self, treats=treats))._assigned(sample), sample["treatment"]):
                return trial
        trial = replace(self._with_side_of_cutoff(sample) if self.treats is None else self, is_sharp=False)
        jump, error = jump_in(trial._with_bandwidth(sample).sides(sample), sample["treatment"], sample)
        if self.treats is None:
            lower, upper = local.rules_of_sides(trial._rule)
            return replace(trial, treats=upper if jump > 0 else lower)
        if (jump > 0) != local.treats_upper(self.treats) and jump**2 > methods.WEAK_INSTRUMENT * error**2:
            raise InputError(
                f"treats is {self.treats!r}, but the share with {self.treatment!r} {'rises' if jump > 0 else 'falls'} "
                f"by {abs(jump):.3f} as {self.running!r} passes the cutoff. Correct treats or treated_value."
            )
        return trial

    def _with_side_of_cutoff(self, sample: Sample) -> Discontinuity:
        distances, filled = self.distances(sample), self._with_bandwidth(sample)
        if distances.all():
            return self
        filled._check_values(sample, filled._width)
        side = local.side_of_cutoff(distances, sample["treatment"], filled._width, sample.design)
        return replace(self, treats="above" if side == "lower" else "at_or_above", is_between=side == "between")

    def _check_values(self, sample: Sample, reach: float) -> None:
        values, distances = sample["running"], self.distances(sample)
        for rule, side in zip(local.rules_of_sides(self._rule), local.sides(distances), strict=True):
            inside = side & (np.abs(distances) < reach)
            if (count := len(np.unique(values[inside]))) >= 3:
                continue
            seen = f"only {count} distinct, in {sample.name_rows(np.flatnonzero(inside))}" if count else "none"
            extremes = sample.name_rows(np.array([values.argmin(), values.argmax()]))
            unit = sample.units.get("running")
            extent = f"{values.min():.10g} to {values.max():.10g}" + (f" {unit} from it" if unit else "")
            word = rule.replace("_", " ")
            needs = f"running: {self.running!r} needs three values {word} the cutoff {self._shown(sample)}"
            if math.isinf(reach):
                raise InputError(f"{needs}, and has {seen}. It runs from {extent}, in {extremes}. Check cutoff.")
            remedy = f"Raise bandwidth, which is in {unit}." if unit else "Raise bandwidth."
            raise InputError(f"{needs} within the bandwidth, and has {seen}. {remedy}")

    def _jump(self, sides: list[Side], taken: Array, sample: Sample, fitted: Fitted) -> float:
        """The jump in the share treated. It may fall at the cutoff too."""
        if self.treatment is None:
            return 1.0 if local.treats_upper(self._rule) else -1.0
        jump, error = jump_in(sides, taken, sample)
        if abs(jump) < 1e-9:
            raise InputError(
                f"treatment: {self.treatment!r} does not jump at the cutoff {self._shown(sample)}. Check both."
            )
        fitted.report("jump in the share treated", jump)
        if jump**2 < methods.WEAK_INSTRUMENT * error**2:
            fitted.warn(
                Notice(
                    "weak_instrument",
                    f"Weak jump: the share treated changes by {jump:.3f} at the cutoff (standard error {error:.3f}). "
                    "Estimates may be biased and standard errors too small. Use the intervals, which allow for it "
                    "and so are wide.",
                )
            )
        return jump

    def _warnings(self, sample: Sample) -> Iterator[Notice]:
        distances = self.distances(sample)
        if (fewest := min(len(np.unique(distances[side])) for side in local.sides(distances))) < local.LEAST_VALUES:
            yield Notice(
                "few_running_values",
                f"Few distinct values: one side has only {fewest} values of {self.running!r}, too few to tell a "
                "bend of the curve from a shock to one value. Every bend counts as a shock, so the intervals are "
                "wide. Only a finer score, or a longer range of it, helps.",
            )
        if self.is_between and (is_on := distances == 0).any():
            rows, treated = (sample.design.row_count(mask) for mask in (is_on, is_on & (sample["treatment"] == 1)))
            yield Notice(
                "rows_on_cutoff",
                f"Rows on the cutoff: of those {rows:,}, {treated / rows:.0%} have "
                f"{self.treatment!r}, which is unlike the upper side that they count with. The estimate allows for "
                "that, but loses precision. If the rule puts them on the lower side, say so with treats.",
            )
        if sample.design.originals is not None:
            return  # a resample's warnings are not shown
        jump = density_jump(distances, sample.design)
        if jump is not None and abs(jump) > BUNCHING:
            yield Notice(
                "bunching",
                f"Bunching: rows are denser just {'above' if jump > 0 else 'below'} the cutoff than on its other "
                f"side ({abs(jump):.1f} standard errors). If people chose their side, the sides differ in more "
                "than the treatment, and the estimate is biased.",
            )
