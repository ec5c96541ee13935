"""From the user's data to a sample: find the columns, settle the gaps, convert, and check."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, counted, listed
from qtekit.data.columns import Binary, Column, Covariates, Numeric, as_binary, as_numbers
from qtekit.data.design.declared import Declared, build_design, read_weights
from qtekit.data.design.record import Design
from qtekit.data.encoding import covariates
from qtekit.data.features import Features
from qtekit.data.frames import Table
from qtekit.data.sample import Sample

Columns = dict[Hashable, pd.Series]
Blocks = dict[str, tuple[covariates.Terms, list[Hashable]]]


def prepare(data: Any, roles: Mapping[str, Column], declared: Declared, missing: str) -> Sample:
    for role in (role for role, column in roles.items() if not isinstance(column, Column)):
        raise InputError(f"The role {role!r} must be a Numeric, Binary or Covariates; got {roles[role]!r}.")
    single = {role: column.name for role, column in roles.items() if not isinstance(column, Covariates)}
    table = Table(data, [name for name in single.values() if isinstance(name, str)])
    for argument, name in {**single, **declared.columns}.items():
        table.check(name, argument)
    blocks = {r: covariates.resolve(c.terms, table, r) for r, c in roles.items() if isinstance(c, Covariates)}
    matched = covariates.resolve(declared.matched_on, table, "matched_on")
    alone = [
        *single.items(),
        *((r, n) for r, c in roles.items() if getattr(c, "exclusive", False) for n in blocks[r][1]),
    ]
    _check_roles(alone, {**blocks, "matched_on": matched}, declared)

    required = list(dict.fromkeys([*(name for _, name in alone), *declared.columns.values(), *matched[1]]))
    optional = [name for _, needed in blocks.values() for name in needed if name not in required]
    columns = table.select(list(dict.fromkeys(required + optional)))
    warnings, given = table.notes, len(next(iter(columns.values())))
    columns = _keep_rows(columns, _gaps(roles, columns), required, declared, missing, warnings)
    rows = len(next(iter(columns.values())))

    arrays, labels = _convert(roles, columns)
    encoded = {role: _encode(role, *block, columns, rows, warnings) for role, block in blocks.items()}
    encoders, features = (
        {role: pair[0] for role, pair in encoded.items()},
        {role: pair[1] for role, pair in encoded.items()},
    )
    assigned = next((arrays[r] for r, column in roles.items() if isinstance(column, Binary) and column.assigned), None)
    points = None if declared.matched_on is None else _matching_points(*matched, columns, rows, warnings)
    design = build_design({key: columns[name] for key, name in declared.columns.items()}, rows, assigned, points)
    _check_arms(design)
    return Sample(arrays, features, labels, design, encoders, given, tuple(dict.fromkeys(warnings)))


def _check_roles(alone: list[tuple[str, Hashable]], blocks: Blocks, declared: Declared) -> None:
    """Design columns and known propensities may be covariates too. No other column may have two roles."""
    own = [(role, name) for role, name in alone if not role.startswith("known ")]
    others = [*own, *declared.columns.items(), *((r, n) for r, (_, names) in blocks.items() for n in names)]
    for role, name in own:
        for other, other_name in others:
            if other != role and other_name == name:
                hint = " Earlier treatments carry over by themselves." * role.startswith("treatments[")
                raise InputError(f"The column {name!r} is given both as {role} and as {other}. Give it one role.{hint}")


def _gaps(roles: Mapping[str, Column], columns: Columns) -> dict[Hashable, Array]:
    """Where each column is missing and needed."""
    gaps = {name: series.isna().to_numpy() for name, series in columns.items()}
    for role, column in roles.items():
        if isinstance(column, Numeric) and column.where is not None:
            flag = roles.get(column.where)
            if not isinstance(flag, Binary):
                raise InputError(f"The role {role!r} is read where {column.where!r} is 1, which must be a Binary role.")
            known, needed = ~gaps[flag.name], np.zeros(len(gaps[flag.name]), bool)
            needed[known] = as_binary(columns[flag.name][known], flag, column.where)[0]
            gaps[column.name] = gaps[column.name] & needed
    return gaps


def _keep_rows(
    columns: Columns,
    gaps: Mapping[Hashable, Array],
    required: list[Hashable],
    declared: Declared,
    missing: str,
    warnings: list[str],
) -> Columns:
    keep = np.ones(len(next(iter(columns.values()))), bool)
    if declared.weights is not None:
        keep = read_weights(columns[declared.weights]) != 0
        if not keep.all():
            warnings.append(f"Left out {counted(int((~keep).sum()), 'row')} whose weight {declared.weights!r} is 0.")
    gaps = {name: gap & keep for name, gap in gaps.items()}
    gaps = {name: gap for name, gap in gaps.items() if gap.any() and (missing != "indicate" or name in required)}
    if gaps:
        keep = keep & ~_incomplete(gaps, columns[next(iter(gaps))].index, missing, warnings)
    if declared.pairs is not None and not keep.all():
        keep = _whole_pairs(columns, declared, keep, warnings)
    if not keep.any():
        raise InputError(f"No rows are left. {' '.join(warnings)}")
    return columns if keep.all() else {name: series[keep] for name, series in columns.items()}


def _incomplete(gaps: Mapping[Hashable, Array], rows: pd.Index, missing: str, warnings: list[str]) -> Array:
    counts = ", ".join(f"{name!r} ({int(gap.sum()):,})" for name, gap in gaps.items())
    incomplete = np.any(list(gaps.values()), axis=0)
    if missing == "raise":
        raise InputError(
            f"Values are missing in {counts}, first in row {rows[incomplete.argmax()] + 1}. "
            "Set missing to 'drop' to leave those rows out, "
            "or to 'indicate' to fill and flag gaps in covariates."
        )
    if missing == "indicate":
        raise InputError(
            f"Values are missing in {counts}, and missing='indicate' fills covariates only. "
            "Remove those rows first, or set missing to 'drop'."
        )
    warnings.append(f"Dropped {int(incomplete.sum()):,} of {len(incomplete):,} rows for missing values in {counts}.")
    return incomplete


def _whole_pairs(columns: Columns, declared: Declared, keep: Array, warnings: list[str]) -> Array:
    """Drop the partners of units that were dropped."""
    pairs = columns[declared.pairs].astype(object)
    units = (
        pd.Series(np.arange(len(keep)), pairs.index)
        if declared.cluster is None
        else columns[declared.cluster].astype(object)
    )
    before, after = units.groupby(pairs).nunique(), units[keep].groupby(pairs[keep]).nunique()
    broken = after.index[(after == 1) & (before[after.index] == 2)]
    if len(broken):
        warnings.append(f"Dropped the other half of {counted(len(broken), 'pair')} too: {listed(broken)}.")
    return keep & ~pairs.isin(broken).to_numpy()


def _convert(roles: Mapping[str, Column], columns: Columns) -> tuple[dict[str, Array], dict[str, tuple[str, str]]]:
    arrays, labels = {}, {}
    for role, column in roles.items():
        if isinstance(column, Binary):
            arrays[role], labels[role] = as_binary(columns[column.name], column, role)
    for role, column in roles.items():
        if isinstance(column, Numeric):
            series = columns[column.name]
            arrays[role] = as_numbers(
                series if column.where is None else series.where(arrays[column.where] == 1), role
            ).copy()
    return arrays, labels


def _encode(
    role: str, terms: covariates.Terms, needed: list[Hashable], columns: Columns, rows: int, warnings: list[str]
) -> tuple[covariates.Encoder, Features]:
    return covariates.Encoder.fit(terms, {name: columns[name] for name in needed}, rows, role, warnings)


def _matching_points(
    terms: covariates.Terms, needed: list[Hashable], columns: Columns, rows: int, warnings: list[str]
) -> Array:
    points = _encode("matched_on", terms, needed, columns, rows, warnings)[1].values
    if not points.shape[1]:
        raise InputError(f"matched_on must name at least one column that varies; got {terms!r}.")
    return points


def _check_arms(design: Design) -> None:
    if design.assigned is None:
        return
    for arm, word in enumerate(("control", "treated")):
        if np.count_nonzero(np.bincount(design.units[design.assigned == arm])) < 2:
            argument, unit = ("treatment", "row") if design.clusters is None else ("cluster", "cluster")
            raise InputError(f"{argument}: the {word} arm is a single {unit}. Each arm needs at least two.")
