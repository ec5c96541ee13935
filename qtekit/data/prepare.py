"""From the user's data to a sample: find the columns, handle missing values, convert, and check."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.base.notices import Notice
from qtekit.data.categories import GROUPS, check_none_lost, dummies, kept_rows
from qtekit.data.columns import Categorical, Column, Covariates, Ids, Period, as_text, assigned_role, unit_column
from qtekit.data.converting import convert, with_units
from qtekit.data.counts import copies_in, counted_rows, weights_like_counts
from qtekit.data.design.declared import SECOND_WAY, Declared, build_design, check_ways, id_warnings, with_ways_in_order
from qtekit.data.design.sizes import check_arms
from qtekit.data.encoding.covariates import Encoder, Terms, resolve
from qtekit.data.features import Features
from qtekit.data.frames import Table
from qtekit.data.missing import FOR_OUTCOMES, Columns, find_missing, keep_rows
from qtekit.data.names import Names, check_values, checked_labels
from qtekit.data.sample import Sample
from qtekit.data.value_labels import codes_of

KEEP_GAPS = "keep"

Blocks = dict[str, tuple[Terms, list[Hashable]]]


def prepare(
    data: Any,
    roles: Mapping[str, Column],
    declared: Declared,
    missing: str,
    words: Any = None,
    reserved: Sequence[Hashable] = (),
    within: Array | None = None,
    if_lost: Sequence[str] = (),
    reads_counts: bool = False,
) -> Sample:
    """Make the sample of these roles from the user's data, or from a `Table` of it.

    Args:
        missing: "raise", "drop" or "indicate", or `KEEP_GAPS` for a caller that models missing values itself.
        words: The user's `labels`.
        reserved: Further columns that the dot of a formula must not stand for.
        within: The positions of the only rows to read.
        if_lost: The values of `missing` that a message may offer for missing outcomes.
        reads_counts: Whether a histogram without covariates may keep its rows, with their counts as `Design.copies`.
    """
    table = data if isinstance(data, Table) else table_for(data, roles)
    with table.naming_rows():
        single, words = _single(roles), checked_labels(words, table)
        rows_before = table.rows
        needed = needed_columns(table, roles, declared, reserved)
        table.hold([*needed.names, *reserved])
        if table.rows != rows_before:  # a query has run, so the limits are checked again
            needed = needed_columns(table, roles, declared, reserved)
        blocks, matched = needed.blocks, needed.matched
        times = [name for role, name in single.items() if isinstance(roles[role], Period)]
        columns = table.select(needed.names, needed.ids, times)
        warnings, given = list(table.notes), next(iter(columns.values())).index
        given_rows = int(copies_in(columns, declared.counts).sum())
        if within is not None:
            columns = {name: series.iloc[within] for name, series in columns.items()}
        singly = not reads_counts or bool(needed.optional) or declared.needs_single_rows
        columns = columns if declared.counts is None else counted_rows(columns, declared.counts, singly)
        counts = None if singly else declared.counts
        as_read = replace(declared, counts=counts)
        columns = _used_rows(roles, columns, needed.required, as_read, missing, warnings, if_lost)
        kept = next(iter(columns.values())).index
        is_whole = len(kept) == len(given) and declared.counts is None
        rows, positions = len(kept), np.arange(len(kept)) if is_whole else given.get_indexer(kept)

        converted = convert(roles, columns, warnings)
        arrays, labels, categories = converted.arrays, converted.labels, converted.categories
        encoded: dict[str, tuple[Encoder, Features]] = {}
        for role, (terms, used) in blocks.items():
            of_role = {name: columns[name] for name in used}
            if missing == KEEP_GAPS:
                encoded |= _encode_complete_rows(role, terms, of_role, rows, warnings)
            else:
                encoded[role] = Encoder.fit(terms, of_role, rows, role, warnings)
        encoders = {role: encoder for role, (encoder, _) in encoded.items()}
        features = {role: matrix for role, (_, matrix) in encoded.items()}
        if GROUPS in categories:
            features[GROUPS] = dummies(arrays[GROUPS], labels[GROUPS], single[GROUPS])
        arms = assigned_role(roles)
        assigned, count = (None, 2) if arms is None else (arrays[arms], len(labels[arms]))
        points = None if declared.matched_on is None else _matching_points(*matched, columns, rows, warnings)
        declared = with_ways_in_order(declared, columns, assigned)
        of_design = {argument: columns[name] for argument, name in declared.columns.items() if argument != "counts"}
        copies = None if counts is None else copies_in(columns, counts)
        design = build_design(declared, of_design, rows, assigned, points, count, copies)
        warnings += id_warnings(of_design, design)
        if design.weighted and declared.counts is None and design.replicates is None and unit_column(roles) is None:
            ids = assigned, arrays.get(GROUPS), design.clusters, design.crossed, design.strata
            keys = [each for each in ids if each is not None]
            warnings += weights_like_counts(of_design["weights"], arrays.get("outcome"), keys)
        if design.crossed is not None:
            check_ways(design, [] if arms is None else labels[arms], declared.ways)
        if arms is not None:
            check_arms(design, labels[arms], arms, getattr(roles[arms], "if_too_many", ""))
        named = {name: each for name, each in columns.items() if each.dtype == "category" or name in single.values()}
        words = with_units(_by_label(words, named), roles, converted)
        names = _names(words, {**single, **declared.columns}, labels, encoders)
        return Sample(
            arrays,
            features,
            labels,
            design,
            encoders,
            given_rows,
            tuple(dict.fromkeys(warnings)),
            names,
            positions,
            table.own_index,
            categories,
            converted.units,
        )


def table_for(data: Any, roles: Mapping[str, Column]) -> Table:
    for role, column in roles.items():
        if not isinstance(column, Column):
            raise InputError(
                f"The role {role!r} must be a Numeric, Binary, Event, Categorical, Covariates, Ids or Period; "
                f"got {column!r}."
            )
    return Table(data, [name for name in _single(roles).values() if isinstance(name, str)])


def _single(roles: Mapping[str, Column]) -> dict[str, Hashable]:
    """The column of each role that has just one."""
    return {
        role: column.name
        for role, column in roles.items()
        if not (isinstance(column, Covariates) or (isinstance(column, Period) and column.value is not None))
    }


class Needed(NamedTuple):
    """The columns that a fit reads. `missing="indicate"` fills those that are `optional` and not also `required`."""

    required: list[Hashable]
    optional: list[Hashable]
    ids: set[Hashable]
    blocks: Blocks
    matched: tuple[Terms, list[Hashable]]

    @property
    def names(self) -> list[Hashable]:
        return list(dict.fromkeys(self.required + self.optional))


def needed_columns(
    table: Table, roles: Mapping[str, Column], declared: Declared, reserved: Sequence[Hashable]
) -> Needed:
    """Check the names and the roles, and read no row."""
    single = _single(roles)
    for argument, name in {**single, **declared.columns}.items():
        table.check(name, argument)
    blocks = _blocks(table, roles, [*single.values(), *declared.columns.values(), *reserved])
    matched = resolve(declared.matched_on, table, "matched_on")
    alone = [
        *single.items(),
        *((r, n) for r, c in roles.items() if getattr(c, "exclusive", False) for n in blocks[r][1]),
    ]
    ids = {role: column.name for role, column in roles.items() if isinstance(column, Ids)}
    periods = {role for role, column in roles.items() if isinstance(column, Period)}
    _check_roles(alone, {**blocks, "matched_on": matched}, declared, {GROUPS, *ids}, periods)
    required = list(dict.fromkeys([*(name for _, name in alone), *declared.columns.values(), *matched[1]]))
    optional = [name for _, needed in blocks.values() for name in needed]
    return Needed(required, optional, {*declared.ids, *ids.values()} - {*optional, *matched[1]}, blocks, matched)


def _used_rows(
    roles: Mapping[str, Column],
    columns: Columns,
    required: list[Hashable],
    declared: Declared,
    missing: str,
    warnings: list[Notice],
    if_lost: Sequence[str],
) -> Columns:
    """The columns, without the rows of arms that are not kept, and those that the option `missing` leaves out."""
    categorical = {role: column for role, column in roles.items() if isinstance(column, Categorical)}
    for column in (column for column in categorical.values() if column.kept is not None):
        keep = kept_rows(columns[column.name], column, copies_in(columns, declared.counts), warnings)
        columns = {name: series[keep] for name, series in columns.items()}
    if missing in FOR_OUTCOMES and not any(getattr(column, "keeps_gaps", False) for column in roles.values()):
        raise InputError(
            f"missing={missing!r} needs an estimand that allows for lost outcomes. Use 'drop', or fill the gaps first."
        )
    absent = find_missing(roles, columns)
    if missing == KEEP_GAPS:
        for argument, name in declared.columns.items():
            if absent[name].any():
                raise InputError(f"{argument}: the column {name!r} has gaps. Remove those rows.")
        absent = {}
    arms = None if (assigned := assigned_role(roles)) is None else _single(roles)[assigned]
    only_outcome = [name for name, mask in absent.items() if mask.any()] == [_single(roles).get("outcome")]
    used = keep_rows(columns, absent, required, declared, missing, warnings, arms, if_lost if only_outcome else ())
    for role, column in categorical.items() if used is not columns else ():
        check_none_lost(columns[column.name], used[column.name], column, role, warnings)
    return used


def _blocks(table: Table, roles: Mapping[str, Column], taken: list[Hashable]) -> Blocks:
    """The dot of a formula stands for the columns with no other role. So it is resolved last, and in one role only."""
    listed_roles = {role: column for role, column in roles.items() if isinstance(column, Covariates)}
    blocks = {r: resolve(c.terms, table, r) for r, c in listed_roles.items() if c.exclusive}
    taken = [*taken, *(name for _, needed in blocks.values() for name in needed)]
    has_periods = any(role.endswith("]") for role in listed_roles)
    for role in (role for role in listed_roles if role not in blocks):
        blocks[role] = resolve(listed_roles[role].terms, table, role, None if has_periods else taken)
    return {role: blocks[role] for role in listed_roles}


def _by_label(labels: Mapping[str, str], columns: Columns) -> dict[str, str]:
    """In a labelled arm or category, the user's words for a code are those for its value label."""
    keys = {
        f"{name}[{as_text(code)}]": f"{name}[{label}]"
        for name, series in columns.items()
        for label, code in codes_of(series).items()
    }
    return {keys.get(key, key): text for key, text in labels.items()}


def _names(
    given: Mapping[str, str],
    columns: Mapping[str, Hashable],
    labels: Mapping[str, tuple[str, ...]],
    encoders: Mapping[str, Encoder],
) -> Names:
    used = {str(name): series for encoder in encoders.values() for name, series in encoder.columns.items()}
    names = Names(given, {role: str(name) for role, name in columns.items()}, frozenset(used))
    categories = {name: series.cat.categories for name, series in used.items() if series.dtype == "category"}
    values = {
        name: [*map(as_text, each), *(["(missing)"] if used[name].hasnans else [])] for name, each in categories.items()
    }
    asked = {key.partition("[")[0] for key in given if key.endswith("]")}
    numeric = {name: used[name] for name in asked & set(used) - set(values)}
    values |= {name: [*map(as_text, sorted(each.dropna().unique())), "missing"] for name, each in numeric.items()}
    check_values(names, values | {names.columns[role]: list(each) for role, each in labels.items()})
    return names


def _check_roles(
    alone: list[tuple[str, Hashable]], blocks: Blocks, declared: Declared, shared: set[str], periods: set[str]
) -> None:
    """Design columns, the `shared` roles and known propensities may be covariates too. No other has two roles.

    But errors may be clustered by one of the `periods`.
    """
    unshared = [(role, name) for role, name in alone if not role.startswith("known ") and role not in shared]
    groups = [(role, name) for role, name in alone if role in shared]
    in_blocks = [(role, name) for role, (_, names) in blocks.items() for name in names]
    others = [*unshared, *groups, *declared.columns.items(), *in_blocks]
    for role, name in unshared:
        for other, other_name in others:
            if other != role and other_name == name and not (other in ("cluster", SECOND_WAY) and role in periods):
                raise InputError(f"The column {name!r} is given both as {role} and as {other}. Give it one role.")


def without_gaps(role: str) -> str:
    """Under `KEEP_GAPS`, the role that holds those of a role's columns which every row has."""
    return f"{role} without gaps"


def _encode_complete_rows(
    role: str, terms: Terms, columns: Columns, rows: int, warnings: list[Notice]
) -> dict[str, tuple[Encoder, Features]]:
    """Encode the rows that have all of a role's columns, and give the other rows NaN."""
    present = np.all([np.ones(rows, bool), *(series.notna() for series in columns.values())], axis=0)
    if not present.any():
        raise InputError(f"{role}: no row has all of them. Leave out those with the most gaps.")
    complete = {name: series[present] for name, series in columns.items()}
    encoder, features = Encoder.fit(terms, complete, int(present.sum()), role, warnings)
    values = np.full((rows, len(features.names)), np.nan)
    values[present] = features.values
    whole = {name: series for name, series in columns.items() if not series.hasnans}
    others = Encoder.fit(list(whole), whole, rows, role, [])
    return {role: (encoder, Features(values, features.names)), without_gaps(role): others}


def _matching_points(
    terms: Terms, needed: list[Hashable], columns: Columns, rows: int, warnings: list[Notice]
) -> Array:
    points = Encoder.fit(terms, {name: columns[name] for name in needed}, rows, "matched_on", warnings)[1].values
    if not points.shape[1]:
        raise InputError(f"matched_on must name at least one column that varies; got {terms!r}.")
    return points
