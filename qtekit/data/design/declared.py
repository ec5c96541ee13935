"""Checks the columns that declare a design, and builds it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, RowError, counted, listed
from qtekit.base.notices import Notice
from qtekit.data.columns import as_groups, as_numbers
from qtekit.data.design.crossing import intersections, is_constant_within, mixed_groups
from qtekit.data.design.matching import short_path, standardise
from qtekit.data.design.record import Design, cells_of, group_sums
from qtekit.data.design.survey import checked_scales, lone_units, replicate_changes

SECOND_WAY = "cluster (second column)"
_IDS = ("cluster", SECOND_WAY, "strata", "pairs", "survey_strata")
_REPLICATE = "replicate_weights (entry "
_EXACT = {4: 2**24, 8: 1e15}  # by the bytes of a float; spreadsheets keep 15 digits


@dataclass(frozen=True)
class Declared:
    """The design as the user named it. If `cluster_is_unit`, no cluster was named, and a panel's unit stands in.

    A list that is given as `cluster` is split into `cluster` and `crossed`.
    """

    weights: Hashable = None
    cluster: Any = None
    strata: Hashable = None
    pairs: Hashable = None
    matched_on: Any = None
    counts: Hashable = None
    survey_strata: Hashable = None
    replicate_weights: Any = None
    replicate_scale: Any = None
    cluster_is_unit: bool = False
    crossed: Hashable = None

    def __post_init__(self) -> None:
        if isinstance(self.cluster, list | pd.Index):
            for field, name in zip(("cluster", "crossed"), _cluster_names(list(self.cluster)), strict=False):
                object.__setattr__(self, field, name)
        self._check_two_ways()
        self._check_survey()
        if self.counts is not None and isinstance(self.counts, Hashable) and self.counts == self.weights:
            raise InputError(f"The column {self.counts!r} is given both as counts and as weights. Give it one role.")
        if self.strata is not None and (self.pairs is not None or self.matched_on is not None):
            raise InputError(
                "strata cannot be combined with pairs or matched_on: each pair is a stratum already. "
                "If pairs were formed within strata, add that column to matched_on."
            )

    @property
    def columns(self) -> dict[str, Hashable]:
        arguments = ("weights", *_IDS, "counts")
        named = {name: self.crossed if name == SECOND_WAY else getattr(self, name) for name in arguments}
        replicates = () if self.replicate_weights is None else self.replicate_weights
        named |= {f"{_REPLICATE}{place})": name for place, name in enumerate(replicates, 1)}
        return {argument: name for argument, name in named.items() if name is not None}

    @property
    def ways(self) -> list[Hashable]:
        """The columns of cluster ids."""
        return [name for name in (self.cluster, self.crossed) if name is not None]

    @property
    def needs_single_rows(self) -> bool:
        """Whether a histogram must be expanded, as this design has no form for the copies of a row."""
        if self.matched_on is not None or self.replicate_weights is not None:
            return True
        return self.cluster is None and (self.pairs is not None or self.survey_strata is not None)

    @property
    def ids(self) -> set[Hashable]:
        """The columns whose values name groups."""
        return {name for argument, name in self.columns.items() if argument in _IDS}

    def _check_two_ways(self) -> None:
        if self.crossed is None:
            return
        if self.pairs is not None or self.matched_on is not None:
            raise InputError(
                "Two cluster columns cannot be combined with pairs or matched_on: no variance is known for both. "
                "Leave out pairs and matched_on, and give as cluster the pair ids and the column that crosses them."
            )
        if self.survey_strata is not None:
            raise InputError(
                "Two cluster columns cannot be combined with survey_strata: no variance is known for both. Remove "
                "survey_strata, which is conservative."
            )

    def _check_survey(self) -> None:
        arguments = ("cluster", "strata", "pairs", "survey_strata", "matched_on")
        given = [name for name in arguments if getattr(self, name) is not None]
        if self.replicate_weights is None:
            if self.replicate_scale is not None:
                raise InputError("replicate_scale has no effect without replicate_weights. Remove it.")
            randomised = [name for name in given if name not in ("cluster", "survey_strata")]
            if self.survey_strata is not None and randomised:
                raise InputError(
                    f"survey_strata cannot be combined with {randomised[0]}: no variance is known for both. Remove "
                    "survey_strata, which is conservative."
                )
            return
        checked_scales(self.replicate_weights, self.replicate_scale)
        if self.weights is None:
            raise InputError("replicate_weights need weights, the column that they are replicates of.")
        if others := [name for name in given if name != "cluster" or not self.cluster_is_unit]:
            raise InputError(
                f"replicate_weights hold the whole design, and cannot be combined with {others[0]}. Remove {others[0]}."
            )


def _cluster_names(names: list[Any]) -> list[Hashable]:
    if not 1 <= len(names) <= 2:
        advice = "Of columns that are nested, give only the coarsest." if names else "For no clusters, leave it out."
        raise InputError(f"cluster takes one column, or a list of two; got a list of {len(names)}. {advice}")
    for name in names:
        if name is None or not isinstance(name, Hashable):
            raise InputError(f"cluster must list the names of columns; got a {type(name).__name__} among them.")
    if len(set(names)) < len(names):
        raise InputError(f"cluster names {names[0]!r} twice. Give it once, or with a different second column.")
    return names


def with_ways_in_order(declared: Declared, columns: Mapping[Hashable, pd.Series], assigned: Array | None) -> Declared:
    """The data decide which of two ways is the first, so the order in which they were named has no effect.

    It is the one that the other is nested in, or else the one that was assigned, or else the one with fewer clusters.
    """
    if declared.crossed is None:
        return declared
    ids = {name: as_groups(columns[name])[0] for name in declared.ways}

    def rank(name: Hashable) -> tuple[bool, bool, int, str]:
        is_nested = all(is_constant_within(each, ids[name]) for each in ids.values())
        was_assigned = assigned is not None and is_constant_within(assigned, ids[name])
        return is_nested, not was_assigned, int(ids[name].max()), str(name)

    return replace(declared, cluster=sorted(ids, key=rank))


def read_weights(series: pd.Series) -> Array:
    weights = as_numbers(series, "weights")
    if len(negative := series.index[weights < 0]):
        fault = f"weights: the column {series.name!r} has {counted(len(negative), 'negative value')}"
        raise RowError.at(negative[0], fault, "Sampling weights must be 0 or more.")
    return weights


def build_design(
    declared: Declared,
    columns: Mapping[str, pd.Series],
    rows: int,
    assigned: Array | None,
    matched: Array | None,
    arm_count: int = 2,
    copies: Array | None = None,
) -> Design:
    """`columns` holds the declared columns but the counts, by argument."""
    weights = read_weights(columns["weights"]) if "weights" in columns else np.ones(rows)
    ids = {argument: as_groups(series) for argument, series in columns.items() if argument in _IDS}
    codes = {argument: found[0] for argument, found in ids.items()}
    design = Design(
        weights / np.average(weights, weights=copies) * (1 if copies is None else copies),
        "weights" in columns,
        assigned,
        codes.get("cluster"),
        codes.get("strata"),
        codes.get("pairs"),
        arm_count=arm_count,
        copies=copies,
    )
    if SECOND_WAY in codes and not is_constant_within(codes["cluster"], codes[SECOND_WAY]):
        design = replace(design, crossed=codes[SECOND_WAY])
    if declared.replicate_weights is not None:
        replicates = [series for argument, series in columns.items() if argument.startswith(_REPLICATE)]
        changes = replicate_changes(replicates, declared.replicate_scale, weights)
        roots = np.sqrt(checked_scales(declared.replicate_weights, declared.replicate_scale))
        return replace(design, replicates=changes, replicate_roots=tuple(roots.tolist()))
    if (sampled := codes.get("survey_strata")) is not None:
        if declared.cluster_is_unit:
            _check_units_stay(design, sampled, ids["cluster"][1], declared.survey_strata)
        clusters = None if design.clusters is None else intersections(sampled, design.clusters)
        return replace(design, survey_strata=sampled, clusters=clusters)
    if design.pairs is None and design.strata is None and matched is None:
        return design
    if assigned is None:
        raise InputError("pairs, strata and matched_on need an assigned column, and this estimand names none.")
    if arm_count > 2 and design.strata is None:
        raise InputError(
            f"pairs and matched_on need two arms, and there are {arm_count}. Give the matched sets as strata."
        )
    _check_clusters(design, assigned, ids, paired=design.pairs is not None or matched is not None)
    if design.pairs is not None:
        _check_pairs(design, assigned, *ids["pairs"])
    if design.strata is not None:
        _check_strata(assigned, arm_count, *ids["strata"])
        return _with_stratum_shares(design, design.strata)
    design = replace(design, shares=np.full(rows, design.of_units(assigned).mean()))
    return design if matched is None else _with_matching(design, matched)


def check_ways(design: Design, arms: Sequence[str], names: Sequence[Hashable]) -> None:
    """An arm that lies in a single cluster of either way shows nothing of that way's noise."""
    for way, name in zip(design.ways, names, strict=True):
        for code, label in enumerate(arms):
            if way.fewest_units(np.asarray(way.assigned) == code) < 2:
                raise InputError(
                    f"cluster: the arm {label!r} lies in a single cluster of {name!r}, so it shows no sampling error "
                    "that way. Each arm needs at least two clusters of both columns."
                )


def id_warnings(columns: Mapping[str, pd.Series], design: Design) -> list[Notice]:
    """Warnings about ids that may have merged, and about lone units. `columns` is as in `build_design`."""
    warnings = []
    for argument, series in columns.items():
        is_float_id = argument in _IDS and series.dtype.kind == "f"
        if is_float_id and series.abs().max() >= _EXACT.get(series.dtype.itemsize, 2048):
            message = (
                f"The ids in {series.name!r} are stored as floats that are too short for them, so different ids may "
                "have become one. Read that column as text."
            )
            warnings.append(Notice("rounded_ids", message))
    if design.clusters is not None and design.strata is not None and design.crossed is None:
        spanning = len(mixed_groups(design.units, design.strata))
        if spanning:
            message = (
                f"Cluster ids repeat across strata: {spanning:,} of the {design.clusters.max() + 1:,} ids in "
                f"{columns['cluster'].name!r} span several strata, and each counts as one cluster. If they were "
                "numbered anew in each stratum, make them unique by joining the two columns."
            )
            warnings.append(Notice("repeated_ids", message))
    if design.survey_strata is not None:
        warnings += lone_units(design.of_units(design.survey_strata), as_groups(columns["survey_strata"])[1])
    return warnings


def _check_units_stay(design: Design, strata: Array, labels: Array, name: Hashable) -> None:
    """The ids of a cluster count within their stratum, but a panel's unit is the same one in all its rows."""
    moving = mixed_groups(design.units, strata)
    if moving.size:
        raise InputError(
            f"survey_strata: {name!r} changes within {counted(moving.size, 'unit')}: {listed(labels[moving])}. Give "
            "each unit the stratum that it was drawn from in all its rows. If the ids of unit are reused in other "
            "strata, make them unique."
        )


def _check_clusters(design: Design, assigned: Array, ids: Mapping[str, tuple[Array, Array]], paired: bool) -> None:
    if "cluster" not in ids:
        return
    nested = {argument: ids[argument][0] for argument in ("pairs", "strata") if argument in ids}
    if not (paired or design.assigned_by_unit):
        return  # rows were assigned within strata, and the clusters alone give the variance
    for argument, values in {**nested, "arms": assigned}.items():
        split = mixed_groups(design.units, values)
        if split.size:
            raise InputError(
                f"cluster: each cluster must lie within one of the {argument}, but {counted(split.size, 'cluster')} "
                f"span several: {listed(ids['cluster'][1][split])}. If ids are reused, make them unique."
            )


def _check_pairs(design: Design, assigned: Array, pairs: Array, labels: Array) -> None:
    members, arms = design.of_units(pairs), design.of_units(assigned)
    wrong = (np.bincount(members, arms) != 1) | (np.bincount(members, 1 - arms) != 1)
    if wrong.any():
        unit = "row" if design.clusters is None else "cluster"
        raise InputError(
            f"pairs: each pair needs exactly one treated and one control {unit}; that fails in "
            f"{counted(int(wrong.sum()), 'pair')}: {listed(labels[wrong])}. Correct or remove them; declare cluster "
            "if groups of rows were paired, or use strata for larger blocks."
        )


def _check_strata(assigned: Array, arm_count: int, strata: Array, labels: Array) -> None:
    lacking = np.any([np.bincount(strata, assigned == arm) == 0 for arm in range(arm_count)], axis=0)
    if lacking.any():
        needed, fault = ("both arms", "hold only one") if arm_count == 2 else (f"all {arm_count} arms", "lack one")
        raise InputError(
            f"strata: each stratum needs {needed}, but {int(lacking.sum()):,} of them {fault}: "
            f"{listed(labels[lacking])}. Merge them with similar strata, or remove them. If they are a survey's "
            "sampling strata, give them as survey_strata."
        )


def _with_stratum_shares(design: Design, strata: Array) -> Design:
    design = replace(design, shares_by_weight=cells_of(replace(design, shares_by_weight=True)).should_count_by_size())
    return replace(design, shares=cells_of(design).shares[strata])


def _with_matching(design: Design, matched: Array) -> Design:
    units = standardise(group_sums(design.units, matched) / np.bincount(design.units)[:, None])
    design = replace(design, matched_on=units[design.units])
    if design.pairs is None:
        return design
    means = group_sums(design.of_units(design.pairs), units) / 2
    return replace(design, pairs=np.argsort(short_path(means))[design.pairs])
