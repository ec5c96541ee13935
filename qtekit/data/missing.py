"""Decides which rows are kept, where values are missing or weights are 0."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, RowError, counted, listed
from qtekit.base.formats import joined, p_text
from qtekit.base.notices import Notice
from qtekit.data.categories import MOST_ARMS
from qtekit.data.columns import Binary, Column, Numeric, Period, as_binary, as_text
from qtekit.data.counts import copies_in
from qtekit.data.design.crossing import two_way_covariance
from qtekit.data.design.declared import Declared, read_weights

Columns = dict[Hashable, pd.Series]
FOR_OUTCOMES = ("weight", "bounds")  # the values of `missing` that an estimand must handle itself
_FOR_LOST = {
    "weight": "set missing='weight' if they are missing at random given the arm and the covariates",
    "bounds": "set missing='bounds' if the treatment was randomised",
}
UNEVEN_LOSS = 0.05  # the p-value below which the arms count as losing different shares


def find_missing(roles: Mapping[str, Column], columns: Columns) -> dict[Hashable, Array]:
    """Where each column is missing and needed."""
    is_missing = {name: series.isna().to_numpy() for name, series in columns.items()}
    for role, column in roles.items():
        if (isinstance(column, Numeric) and column.keeps_gaps) or (
            isinstance(column, Period) and column.start_in and column.value is None
        ):
            is_missing[column.name] = np.zeros(len(is_missing[column.name]), bool)
        if isinstance(column, Numeric) and column.where is not None:
            flag = roles.get(column.where)
            if not isinstance(flag, Binary):
                raise InputError(f"The role {role!r} is read where {column.where!r} is 1, which must be a Binary role.")
            known, needed = ~is_missing[flag.name], np.zeros(len(is_missing[flag.name]), bool)
            needed[known] = as_binary(columns[flag.name][known], flag, column.where)[0]
            is_missing[column.name] = is_missing[column.name] & needed
    return is_missing


def keep_rows(
    columns: Columns,
    absent: Mapping[Hashable, Array],
    required: list[Hashable],
    declared: Declared,
    missing: str,
    warnings: list[Notice],
    assigned: Hashable,
    if_lost: Sequence[str],
) -> Columns:
    """`assigned` is the column of the arms, if there is one. `if_lost` has those of `FOR_OUTCOMES` that would work."""
    copies = copies_in(columns, declared.counts)
    keep = np.ones(len(copies), bool)
    if declared.weights is not None:
        keep = read_weights(columns[declared.weights]) != 0
        if not keep.all():
            warnings.append(zero_weights_warning(int(copies[~keep].sum()), declared.weights))
    absent = {name: mask & keep for name, mask in absent.items()}
    absent = {name: mask for name, mask in absent.items() if mask.any() and (missing != "indicate" or name in required)}
    if absent:
        others = [f"For lost outcomes, {_FOR_LOST[rule]}." for rule in if_lost]
        if set(absent).isdisjoint(required):
            others = ["To fill and flag gaps in covariates, set missing='indicate'."]
        is_lost = _incomplete(absent, columns[next(iter(absent))].index, missing, others)
        by_column = {name: int(copies[mask].sum()) for name, mask in absent.items()}
        dropped = dropped_rows_warning(int(copies[is_lost].sum()), int(copies.sum()), by_column)
        clusters = [columns[name][keep] for name in declared.ways]
        if assigned is None:
            warnings.append(dropped)
        else:
            warnings += _loss_by_arm(dropped, columns[assigned][keep], is_lost[keep], copies[keep], clusters, others)
        keep = keep & ~is_lost
    if declared.pairs is not None and not keep.all():
        keep = _whole_pairs(columns, declared, keep, warnings)
    if not keep.any():
        raise InputError(f"No rows are left. {' '.join(warnings)}")
    return columns if keep.all() else {name: series[keep] for name, series in columns.items()}


def zero_weights_warning(rows: int, name: Hashable) -> Notice:
    return Notice("zero_weights", f"Left out {counted(rows, 'row')} whose weight {name!r} is 0.")


def dropped_rows_warning(lost: int, rows: int, counts: Mapping[Hashable, int]) -> Notice:
    return Notice("dropped_rows", f"Dropped {lost:,} of {rows:,} rows for missing values in {_listed_counts(counts)}.")


def _loss_by_arm(
    dropped: Notice, arms: pd.Series, is_lost: Array, copies: Array, clusters: list[pd.Series], others: Sequence[str]
) -> list[Notice]:
    """The warning on dropped rows with each arm's loss, and a second one if the losses differ by more than chance."""
    counts = pd.DataFrame({"lost": is_lost * copies, "rows": copies})
    counts = counts.groupby(arms.astype(object).to_numpy(), sort=False).sum()
    lost, rows = counts.sort_index(key=lambda index: index.map(as_text)).to_numpy().T
    if not (2 <= len(rows) <= MOST_ARMS and 0 < lost.sum() < rows.sum()):
        return [dropped]
    share, labels = lost.sum() / rows.sum(), sorted(counts.index.map(as_text))
    shares = joined([f"{loss:.1%} of {arms.name} = {label}" for label, loss in zip(labels, lost / rows, strict=True)])
    statistic = np.sum((lost - share * rows) ** 2 / rows) / (share * (1 - share))
    statistic = _clustered_test(arms, is_lost, copies, clusters) if clusters else statistic
    p_value = float(chdtrc(len(rows) - 1, statistic))
    if p_value >= UNEVEN_LOSS:
        return [Notice("dropped_rows", f"{dropped} By arm, that is {shares}.")]
    message = (
        f"Uneven loss by arm: {shares} were dropped (p-value {p_text(p_value)}). Those who are left may differ between "
        "the arms, which biases the estimate."
    )
    return [dropped, Notice("uneven_loss", " ".join([message, *others]))]


def _clustered_test(arms: pd.Series, is_lost: Array, copies: Array, clusters: list[pd.Series]) -> float:
    """The score test of equal losses, with its variance from the clusters' sums."""
    is_known = np.all([each.notna() for each in (arms, *clusters)], axis=0)
    members = pd.get_dummies(pd.factorize(arms[is_known])[0], drop_first=True, dtype=float)
    lost = is_lost[is_known]
    counts = copies[is_known]
    residuals = counts * (lost - np.average(lost, weights=counts))
    scores = (members - np.average(members, axis=0, weights=counts)).mul(residuals, axis=0)
    ids, total = [pd.factorize(each[is_known])[0] for each in clusters], scores.sum().to_numpy()

    def clustered_by(keys: list[Array]) -> Array:
        sums = scores.groupby(keys).sum().to_numpy()
        return sums.T @ sums

    covariance = clustered_by(ids)
    if len(ids) == 2:
        covariance = two_way_covariance(clustered_by(ids[:1]), clustered_by(ids[1:]), covariance)
    return float(total @ np.linalg.pinv(covariance) @ total)


def _listed_counts(counts: Mapping[Hashable, int]) -> str:
    return ", ".join(f"{name!r} ({count:,})" for name, count in counts.items())


def _incomplete(absent: Mapping[Hashable, Array], rows: pd.Index, missing: str, others: Sequence[str]) -> Array:
    """The rows with a missing value, unless `missing` forbids to drop them. `others` say what else works."""
    counts = _listed_counts({name: int(mask.sum()) for name, mask in absent.items()})
    incomplete = np.any(list(absent.values()), axis=0)
    if missing == "raise":
        advice = " ".join(["Set missing to 'drop' to leave those rows out.", *others])
        raise RowError.at(rows[incomplete.argmax()], f"Values are missing in {counts}", advice, ", first in row {}")
    if missing in FOR_OUTCOMES:
        raise InputError(
            f"Values are missing in {counts}, and missing={missing!r} is for the outcome only. Fill those gaps, or "
            "remove their rows first."
        )
    if missing == "indicate":
        raise InputError(
            f"Values are missing in {counts}, and missing='indicate' fills covariates only. "
            "Remove those rows first, or set missing to 'drop'."
        )
    return incomplete


def _whole_pairs(columns: Columns, declared: Declared, keep: Array, warnings: list[Notice]) -> Array:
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
        warnings.append(
            Notice("broken_pairs", f"Dropped the other half of {counted(len(broken), 'pair')} too: {listed(broken)}.")
        )
    return keep & ~pairs.isin(broken).to_numpy()
