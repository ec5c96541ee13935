"""Tables of each potential outcome: its quantile curve and its CDF."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.equations.labels import label_names
from qtekit.uncertainty.intervals.quantity import quantile_of
from qtekit.uncertainty.intervals.rule import wilson
from qtekit.uncertainty.joint import JointInference
from qtekit.uncertainty.potential_outcome import PotentialOutcome


def quantile_table(joint: JointInference, levels: Array) -> pd.DataFrame:
    keys = pd.DataFrame([(n, level) for n in joint.arms for level in levels], columns=["potential_outcome", "quantile"])
    table = joint.table([quantile_of(name, level) for name, level in keys.itertuples(index=False)])
    table = pd.concat([keys, table.drop(columns="p_value")], axis=1)
    # Sorting the edges of a band keeps its coverage of a rising curve, and never widens it.
    for edge in ("band_low", "band_high"):
        table[edge] = table.groupby("potential_outcome")[edge].transform(np.sort)
    table["band_low"] = table[["band_low", "conf_low"]].min(axis=1, skipna=False)
    table["band_high"] = table[["band_high", "conf_high"]].max(axis=1, skipna=False)
    return with_labels(table, joint)


def cdf_table(joint: JointInference) -> pd.DataFrame:
    """The band is uniform over all rows of the table."""
    tables = [
        pd.DataFrame({"potential_outcome": name, "value": arm.solution.thresholds, "cdf": arm.shares})
        for name, arm in joint.arms.items()
    ]
    if joint.has_draws:
        errors = [arm.standard_errors_near(share) for arm in joint.arms.values() for share in arm.shares]
        largest = np.abs(errors).max(axis=0)
        for table, (name, arm) in zip(tables, joint.arms.items(), strict=True):
            rule = joint.about([name]).rule
            table["std_error"] = arm.draws.cdf.std(axis=0, ddof=1)
            table["conf_low"], table["conf_high"] = _wilson(arm, rule.critical)
            table["band_low"], table["band_high"] = _wilson(arm, rule.uniform_critical(largest, len(errors)))
    columns = ["potential_outcome", "value", "cdf", "std_error", "conf_low", "conf_high", "band_low", "band_high"]
    tables = [
        own[own["cdf"] <= arm.solution.reach + 1e-9] for own, arm in zip(tables, joint.arms.values(), strict=True)
    ]
    return with_labels(pd.concat(tables, ignore_index=True).reindex(columns=columns), joint)


def with_labels(table: pd.DataFrame, joint: JointInference) -> pd.DataFrame:
    """Put the labels of each row's potential outcome behind its name."""
    labels = [joint.arms[name].solution.labels for name in table["potential_outcome"]]
    for position, name in enumerate(label_names(labels), 1):
        table.insert(position, name, [own.get(name, np.nan) for own in labels])
    return table


def _wilson(arm: PotentialOutcome, critical: float) -> tuple[Array, Array]:
    """Wilson's interval, which stays in [0, 1] and keeps its width near the ends.

    In a tail the draws see few rows and may miss the heavy ones, so the size never counts as more than the draws
    show a tenth of the distribution further in.
    """
    shares = arm.shares
    inward = np.clip(shares, 0.1, 0.9)
    pull = critical**2 * np.maximum(arm.inverse_size(shares), arm.inverse_size(inward))
    low, high = wilson(shares, pull)
    return np.clip(low, 0, shares), np.clip(high, shares, 1)
