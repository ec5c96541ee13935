"""The quantile effect on the treated, from when they were treated.

Each cell imputes the later outcomes that one cohort would have had without treatment. A curve mixes the CDFs of its
cells, both observed and imputed, and takes the difference of their quantiles.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qtekit.estimands.did import averaging, checks, imputations, words
from qtekit.estimands.did.cells import Calendar, Cell, Comparison, Panel
from qtekit.estimands.did.covariates import Adjusted
from qtekit.estimands.did.imputations import SLIGHT, Imputation, Margins, Mixture
from qtekit.estimands.did.plots import PLOTS
from qtekit.estimands.did.shocks import ClusterShocks, can_learn_shocks
from qtekit.extend import (
    Array,
    Binary,
    Bounds,
    Column,
    Composed,
    Computed,
    Covariates,
    Curve,
    Description,
    Effect,
    Fitted,
    Ids,
    InputError,
    Moment,
    Notice,
    Nuisance,
    Numeric,
    Period,
    Sample,
    check_choice,
)

MANY_ROWS = 20_000
_BOUNDS = {"control": "spread", "control_highest": "highest", "control_lowest": "lowest"}


@dataclass(frozen=True)
class Did:
    """`settled` fills in the fields from `calendar` on."""

    outcome: Hashable
    covariates: Any
    time: Hashable
    treated: Hashable
    first_treated: Hashable
    unit: Hashable
    method: str
    aggregate: str
    controls: str
    treated_value: Any
    start: Any
    never: Any
    frequency: str | None
    calendar: Calendar = field(default_factory=lambda: Calendar({}, {}, np.empty(0)))
    comparisons: tuple[Comparison, ...] = ()
    has_ties: bool = False
    smoothed: str = "nothing"
    computes: bool = True
    learns_shocks: bool = False

    must_refit = False
    debiased = False
    takes_several_outcomes = True
    settles_by_outcome = True
    plots = PLOTS
    reads_counts = True  # counts are refused with unit, so this holds for cross-sections alone

    def __post_init__(self) -> None:
        check_choice("method", self.method, words.METHODS)
        check_choice("aggregate", self.aggregate, ("overall", "event_time", "cohort"))
        check_choice("controls", self.controls, ("not_yet", "never"))
        if (self.treated is None) == (self.first_treated is None):
            raise InputError(
                "Give one of treated, which marks the treated group or says whether each row is treated yet, and "
                "first_treated, which holds each unit's first treated period."
            )
        for argument in ("treated_value", "start"):
            if self.treated is None and getattr(self, argument) is not None:
                raise InputError(f"{argument} has no effect with first_treated. Remove it.")
        if self.first_treated is None and self.never is not None:
            raise InputError("never is a code in first_treated, and has no effect with treated. Remove it.")
        if not all(map(pd.api.types.is_scalar, self._never or ())):
            raise InputError(f"never must be a code of first_treated, or a list of such; got {self.never!r}.")
        if self.frequency is not None:
            check_choice("frequency", self.frequency, ("half_year", "quarter", "month", "week"))
        if self.unit is None and self.method in ("copula", "stable_copula"):
            raise InputError(f"The method {self.method!r} follows units over time. Give unit, or use 'cic'.")

    @property
    def columns(self) -> dict[str, Column]:
        columns: dict[str, Column] = {"outcome": Numeric(self.outcome)}
        columns["time"] = Period(self.time, frequency=self.frequency)
        if self.treated is None:
            columns["first_treated"] = Period(self.first_treated, start_in="time", never=self._never)
        else:
            columns["treated"] = Binary(self.treated, self.treated_value)
        columns |= {} if self.start is None else {"start": Period("start", start_in="time", value=self.start)}
        columns |= {} if self.unit is None else {"unit": Ids(self.unit, is_unit=True)}
        return {**columns, "covariates": Covariates(self.covariates, baseline=False)}

    @property
    def effects(self) -> dict[str, list[Any]]:
        found = []
        for suffix, (labels, _) in self._curves.items():
            plain, low, high = ((f"treated{suffix}", name + suffix) for name in _BOUNDS)
            found.append(Effect(Bounds(low, high, estimate=plain) if self._is_bounded else plain, role_of(labels)))
        return {"qtt": found}

    def settled(self, sample: Sample) -> Did:
        filled = replace(self, calendar=Calendar.of(sample))
        panel = filled._panel(sample)
        checks.check_units(sample, panel.starts, self.method)
        checks.check_cohorts(sample, panel.starts, filled.calendar)
        filled = replace(filled, learns_shocks=can_learn_shocks(sample, panel.starts))
        if not filled.learns_shocks:
            checks.check_clusters(sample, panel.starts)
        wanted = panel.comparisons(self.aggregate == "event_time", self.method == "stable_copula")
        cells = replace(filled, comparisons=tuple(wanted))._cells(panel)
        copies = sample.design.counts
        rows = sum({each.cohort: copies[cell.treated_before].sum() for each, cell in cells.items()}.values())
        tie = max(imputations.largest_tie(cell, sample["outcome"], copies) for cell in cells.values())
        has_ties = bool(tie > SLIGHT / np.sqrt(rows))
        is_plain = self.method == "cic" and len(cells) == 1 and not (has_ties or self._adjusts(sample))
        smoothed = averaging.smoothed(list(cells.values()), sample)
        least = min(copies[filled].sum() for filled in next(iter(cells.values()))[:4])
        is_large = is_plain and least >= MANY_ROWS / 4 and smoothed == "nothing"
        return replace(filled, comparisons=tuple(cells), has_ties=has_ties, smoothed=smoothed, computes=not is_large)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        panel = self._panel(sample)
        cells = [self._adjusted(sample, each, panel.cell(each)) for each in self.comparisons if self._adjusts(sample)]
        return {name: request for cell in cells for name, request in cell.nuisances().items()}

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Any]:
        panel, found = self._panel(sample), dict[str, Any]()
        cells = self._cells(panel)
        absent = []
        for suffix, (labels, wanted) in self._curves.items():
            used = {comparison: cells[comparison] for comparison in wanted if comparison in cells}
            if not used:
                absent.append(str(labels[self.aggregate]))
                continue
            if self.computes:
                for name, computed in self._curve(used, sample, fitted):
                    found[name + suffix] = replace(computed, labels=labels)
            else:
                found |= _composed(next(iter(used.values())), sample, labels, suffix)
        if absent:
            _leave_out(f"{self.aggregate.replace('_', ' ')} {', '.join(absent)}", sample, fitted)
        if sample.design.originals is None or len(np.unique(sample.design.originals)) == len(sample):
            for warning in checks.warnings(panel, cells, self.method):
                fitted.warn(warning)
        return found

    def shock_model(self, sample: Sample) -> ClusterShocks | None:
        if not self.learns_shocks:
            return None
        panel = self._panel(sample)
        cells = self._cells(panel)
        curves = {suffix: {c: cells[c] for c in wanted if c in cells} for suffix, (_, wanted) in self._curves.items()}
        mixtures = [_mixture(used, sample) for used in curves.values() if used]
        imputed = [[name + suffix for name in _BOUNDS] for suffix, used in curves.items() if used]
        return ClusterShocks(sample, panel.starts, mixtures, imputed, rescales=self.method == "cic")

    def describe(self, sample: Sample) -> Description:
        names, adjusts = sample.names, self._adjusts(sample)
        is_staggered = len({comparison.cohort for comparison in self.comparisons}) > 1
        controls = "the never treated" if self.controls == "never" else "those not yet treated"
        before, after = (self.calendar.periods[period] for period in self.comparisons[0][1:3])
        by = {"event_time": ", by event time", "cohort": ", by cohort"}.get(self.aggregate, "")
        if self.aggregate == "event_time" and "time" in sample.units:
            by += f" in {sample.units['time']}"
        method = f"{words.METHODS[self.method]} on {'repeated cross-sections' if self.unit is None else 'a panel'}"
        if is_staggered:
            method += f", with each cohort against {controls}"
        if len(self.comparisons) == 1:
            method += f", from the period {before} to {after}"
        cited = ["cic", "conditional_cic"] if adjusts and self.method == "cic" else [self.method]
        return Description(
            f"Quantile effect of the treatment on {names.column(self.outcome)}, for the treated{by}",
            method,
            names.column(self.outcome),
            words.assumptions(self.method, adjusts, self._is_bounded, sample.design.clusters is not None),
            self.calendar.warnings + ((words.TIES,) if self.has_ties and self.method != "cic" else ()),
            tuple(words.CITATIONS[key] for key in cited),
            "the treated",
            {
                name + suffix: ", ".join([text, *(f"{key.replace('_', ' ')} {value}" for key, value in labels.items())])
                for suffix, (labels, _) in self._curves.items()
                for name, text in words.OUTCOMES.items()
            },
            **words.SHOWN,
        )

    @property
    def _never(self) -> list[Any] | None:
        if self.never is None:
            return None
        return list(self.never) if pd.api.types.is_list_like(self.never) else [self.never]

    @property
    def _is_bounded(self) -> bool:
        return self.has_ties and self.method == "cic"

    @property
    def _curves(self) -> dict[str, tuple[dict[str, Any], list[Comparison]]]:
        """Each curve's labels and comparisons, by the suffix of its solutions' names."""
        if self.aggregate == "overall":
            return {"": ({}, list(self.comparisons))}
        is_whole = all(comparison.event_time.is_integer() for comparison in self.comparisons)
        found: dict[str, tuple[dict[str, Any], list[Comparison]]] = {}
        for each in sorted(self.comparisons, key=lambda each: getattr(each, self.aggregate)):
            time = int(each.event_time) if is_whole else each.event_time
            label = self.calendar.cohorts[each.cohort] if self.aggregate == "cohort" else time
            found.setdefault(f"_{self.aggregate}_{label}", ({self.aggregate: label}, []))[1].append(each)
        return found

    def _adjusts(self, sample: Sample) -> bool:
        return bool(sample.features["covariates"].names)

    def _panel(self, sample: Sample) -> Panel:
        return Panel(sample, self.calendar, self.calendar.starts[sample.positions], self.controls == "never")

    def _cells(self, panel: Panel) -> dict[Comparison, Cell]:
        """A group of `by`, or an unbalanced panel, need not have treated rows for every comparison."""
        cells = {each: cell for each in self.comparisons if (cell := panel.cell(each)).treated_after.size}
        cells = {each: cell for each, cell in cells.items() if cell.treated_before.size}
        for comparison, cell in cells.items():
            checks.check_cell(panel, comparison, cell)
        if all(comparison.event_time < 0 for comparison in cells):
            raise InputError(
                "No treated unit is seen both before and after its treatment. If the rows of each period are "
                "different units, leave out unit."
            )
        return cells

    def _adjusted(self, sample: Sample, comparison: Comparison, cell: Cell) -> Adjusted:
        suffix = f"_{self.calendar.cohorts[comparison.cohort]}_{self.calendar.periods[comparison.after]}"
        return Adjusted(sample, cell, self.method, suffix if len(self.comparisons) > 1 else "")

    def _curve(
        self, cells: Mapping[Comparison, Cell], sample: Sample, fitted: Fitted
    ) -> Iterator[tuple[str, Computed]]:
        outcome, weights, copies = sample["outcome"], fitted.weights, sample.design.counts
        mixture = _mixture(cells, sample)
        margins = [Margins(cell, outcome, copies) for cell in cells.values()]
        yield "treated", Computed(mixture.observed, mixture.basis("treated", weights))
        template = Computed(mixture.observed, mixture.basis("control", weights), supported=(0.0, 1.0))
        if self.method == "cic":
            supported, identified = mixture.ranges(margins, weights)
            template = replace(template, supported=supported, identified=identified)
        elif self.method == "qdid" and len(cells) == 1 and not self._adjusts(sample):
            template = replace(template, pinned=partial(margins[0].shifted_quantiles, levels=fitted.levels))
            if (np.diff(margins[0].shifted_quantiles(weights, fitted.levels)) < -1e-9 * np.ptp(outcome)).any():
                fitted.warn(words.FALLING)
        for name, kind in (_BOUNDS if self._is_bounded else {"control": "plain"}).items():
            pairs = zip(cells.items(), margins, strict=True)
            parts = [self._imputations(self._adjusted(sample, *cell), each, kind, fitted) for cell, each in pairs]
            averaged, published = zip(*parts, strict=True)
            found = replace(template, masses=mixture.of(averaged))
            if None not in published and self.smoothed != "everything":
                found = replace(found, for_quantiles=mixture.of(published))
            yield name, self._for_ties(found, outcome, fitted) if self.has_ties and self.method != "cic" else found

    def _imputations(
        self, adjusted: Adjusted, margins: Margins, kind: str, fitted: Fitted
    ) -> tuple[Imputation, Imputation | None]:
        """The form for averages, and the published one for quantiles where that is another."""
        cell = adjusted.cell
        outcome = adjusted.sample["outcome"]
        adjusts = self._adjusts(adjusted.sample)
        if self.method in ("copula", "stable_copula"):
            odds = adjusted.odds(fitted) if adjusts else np.ones(len(cell.control_after))
            method = imputations.copula if self.method == "copula" else imputations.stable_copula
            published = None if self.has_ties else method(cell, outcome, odds, smooth=False)
            return method(cell, outcome, odds, smooth=True), published
        if adjusts:
            return adjusted.imputation(fitted, kind), None
        if self.method == "qdid":
            return margins.shifted, None
        published = partial(margins.changes, kind)
        return (averaging.SmoothChanges(margins, kind), published) if self.smoothed != "nothing" else (published, None)

    def _for_ties(self, computed: Computed, outcome: Array, fitted: Fitted) -> Computed:
        """The methods that add changes to levels do not keep to the values that the outcome takes."""
        values = np.unique(outcome)
        if len(values) != 2:
            return replace(computed, blurs_ties=self.method != "qdid")
        masses = averaging.on_two_values(computed.masses, values)
        if masses(fitted.weights)[1].min() < -1e-9:
            fitted.warn(words.IMPOSSIBLE_SHARE)
        return replace(computed, masses=masses, pinned=None)


def role_of(labels: Mapping[str, Any]) -> str:
    time = labels.get("event_time")
    return "placebo" if isinstance(time, int | float) and time < 0 else "effect"


def _leave_out(curves: str, sample: Sample, fitted: Fitted) -> None:
    """A group of `by` goes without the curves for which it has no treated rows. Among all rows, only a resample can."""
    if "by" not in sample.arrays or np.ptp(sample["by"]) > 0:
        raise InputError(f"No treated rows were drawn for {curves}.")
    fitted.warn(Notice("absent_curve", f"No treated rows belong to {curves}, so the table leaves that out."))


def _mixture(cells: Mapping[Comparison, Cell], sample: Sample) -> Mixture:
    periods = Counter(each.cohort for each in cells)
    repeats = np.array([periods[each.cohort] for each in cells])
    return Mixture(list(cells.values()), repeats, sample["outcome"], sample.design.counts)


def _composed(cell: Cell, sample: Sample, labels: Mapping[str, Any], suffix: str) -> dict[str, Moment | Composed]:
    """One large cell of changes-in-changes. Draws of its four CDFs come from their covariance alone."""
    outcome = sample["outcome"]
    weights = sample.design.weights
    found = dict[str, Moment | Composed]()
    for name, rows in zip(("treated_before", "treated", "control_before", "control_after"), cell, strict=False):
        found[name + suffix] = Moment((np.bincount(rows, minlength=len(sample)), outcome), labels=labels)
    earlier, seen = outcome[cell.treated_before], outcome[cell.control_before]
    low, high = (
        np.average(is_below, weights=weights[cell.treated_before])
        for is_below in (earlier < seen.min(), earlier <= seen.max())
    )

    def untreated(levels: Array, treated: Curve, before: Curve, after: Curve) -> Array:
        return after.quantiles(before.cdf(treated.quantiles(levels)) - 1e-10)  # just below, for the left inverse

    parts = [name + suffix for name in ("treated_before", "control_before", "control_after")]
    found[f"control{suffix}"] = Composed(untreated, parts, labels=labels, identified=(float(low), float(high)))
    return found
