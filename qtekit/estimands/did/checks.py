"""Refuses long data that holds no valid comparison, and warns of what holds a weak one."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from qtekit.estimands.did.cells import Calendar, Cell, Comparison, Panel, differs_within
from qtekit.extend import Array, InputError, Notice, Sample

SMALL_COHORT = 20


def check_units(sample: Sample, starts: Array, method: str) -> None:
    if "unit" not in sample.arrays:
        return
    columns, keys = sample.names.columns, pd.DataFrame({"unit": sample["unit"], "time": sample["time"]})
    if (twice := keys.duplicated(keep=False).to_numpy()).any():
        first = (keys == keys.iloc[twice.argmax()]).all(axis=1).to_numpy()
        raise InputError(
            f"unit: one {columns['unit']!r} is seen more than once in the same {columns['time']!r}, in "
            f"{sample.name_rows(np.flatnonzero(first))} ({twice.sum():,} such rows in all). Keep one row for each "
            f"unit and period.{_without_unit(sample, method, 'If several rows belong to each')}"
        )
    if "treated" in sample.arrays and differs_within(sample["unit"], sample["treated"]).any():
        _refuse(
            sample,
            (sample["treated"] == 0) & (sample["time"] > starts),
            f"treated: {columns['treated']!r} switches off again",
            "These methods need a treatment that stays on. Remove those units, or their periods from then on.",
        )
    design = sample.design
    arguments = [argument for argument in columns if argument.startswith("cluster")]  # one for each way
    ways = dict(zip(arguments, (design.clusters, design.crossed), strict=False))
    fixed = {"first_treated": starts, "survey_strata": design.survey_strata, **ways, "by": sample.arrays.get("by")}
    for argument, values in fixed.items():
        if values is not None and argument in columns:
            fault = f"{argument}: {columns[argument]!r} changes within a unit"
            remedy = "Give each unit one value in all its rows."
            if design.crossed is not None and argument in ways:
                remedy += " Or leave out unit, and keep both cluster columns: the rows then count as cross-sections."
            _refuse(sample, differs_within(sample["unit"], values), fault, remedy)


def check_cohorts(sample: Sample, starts: Array, calendar: Calendar) -> None:
    if len(calendar.periods) < 2:
        raise InputError(f"time: {sample.names.columns['time']!r} has one period. It needs one before and one after.")
    if not (sample["time"] >= starts).any():
        raise InputError("No row is treated in any period. Give first_treated on the scale of time.")


def check_clusters(sample: Sample, starts: Array) -> None:
    """For clusters whose shocks cannot be learned from placebos."""
    if sample.design.clusters is None:
        return
    periods = np.unique(sample["time"], return_inverse=True)[1]
    for word, member in (("treated", np.isfinite(starts)), ("control", ~np.isfinite(starts))):
        has_others = word == "control" and len(np.unique(starts)) > 2
        is_single = (not differs_within(periods[member], way.units[member]).any() for way in sample.design.ways)
        if member.any() and not has_others and any(is_single):
            if sample.names.columns["cluster"] == sample.names.columns.get("unit"):
                raise InputError(
                    f"unit: the {word} rows are a single unit, so their sampling error cannot be estimated, nor can "
                    f"quantiles across units. Add {word} units."
                )
            raise InputError(
                f"cluster: the {word} rows of a period are a single cluster, and the others cannot stand in for it. "
                "That needs clusters that have several rows in a period, are seen in several periods, and are each "
                "treated as a whole, with no survey design and no second way. Give such a cluster; or leave out "
                "cluster, which assumes that there are no shocks to a whole cluster."
            )


def check_cell(panel: Panel, comparison: Comparison, cell: Cell) -> None:
    if cell.control_before.size and cell.control_after.size:
        return
    before, after = (panel.calendar.periods[period] for period in (comparison.before, comparison.after))
    has_later = panel.never_only and bool((panel.starts > comparison.after).any())
    remedy = "Set controls='not_yet'" if has_later else f"Keep only the periods before {after}, or add untreated units"
    if "by" in panel.sample.arrays and len(np.unique(panel.sample["by"])) == 1 and not has_later:
        remedy = "Merge this group of by with one that has controls, or leave out by"
    raise InputError(
        f"The cohort first treated in {panel.calendar.cohorts[comparison.cohort]} has no controls that were seen in "
        f"{before} and {after}; see {panel.sample.name_rows(cell.treated_after)}. {remedy}."
    )


def warnings(panel: Panel, cells: Mapping[Comparison, Cell], method: str) -> Iterator[Notice]:
    sample, treated = panel.sample, [cell for comparison, cell in cells.items() if comparison.event_time >= 0]
    least = min(sample.design.counts[cell.treated_before].sum() for cell in treated)
    if method != "cic" and least < SMALL_COHORT:
        yield Notice(
            "small_cohorts",
            f"Small cohorts: one has {least} in a period. The method {method!r} reads each cohort's own "
            "quantiles, and is biased with so few. 'cic' reads only those of the controls.",
        )
    if "unit" in sample.arrays:
        seen = np.bincount(sample["unit"])
        if short := int(np.count_nonzero((seen > 0) & (seen < len(np.unique(sample["time"]))))):
            yield Notice(
                "unbalanced_panel",
                f"Unbalanced panel: {short:,} of {np.count_nonzero(seen):,} units lack a period. A comparison of "
                f"two periods uses the units seen in both.{_without_unit(sample, method, 'To use every row')}",
            )
    if method == "stable_copula":
        used = np.concatenate([cell.treated_after for cell in treated])
        if lost := int((sample["time"] >= panel.starts).sum()) - len(used):
            yield Notice(
                "unused_treated_rows",
                f"Left out {lost:,} treated rows: 'stable_copula' needs an earlier change as long as the one that "
                "it imputes, and they have none. The effect is for the other treated rows.",
            )


def _without_unit(sample: Sample, method: str, purpose: str) -> str:
    """How to treat the rows as cross-sections, for the methods that can."""
    if method in ("copula", "stable_copula"):
        return ""
    columns = sample.names.columns
    if sample.design.replicates is not None or columns.get("cluster") != columns["unit"]:
        return f" {purpose}, leave out unit."
    return f" {purpose}, give cluster={columns['unit']!r} in place of unit."


def _refuse(sample: Sample, faulty: Array, fault: str, remedy: str) -> None:
    if faulty.any():
        units = sample["unit"][faulty]
        rows = np.flatnonzero(faulty)[units == units[0]]
        more = len(np.unique(units)) - 1
        others = f", and in {more:,} more" if more else ""
        raise InputError(f"{fault}, in {sample.name_rows(rows)}{others}. {remedy}")
