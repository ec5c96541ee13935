"""Tables of each potential outcome: its quantiles, its CDF, and its density with its point masses."""

import numpy as np
import pandas as pd

from qtekit.base.checks import Array, check_integer
from qtekit.base.errors import InputError
from qtekit.base.seeds import stream
from qtekit.equations.labels import label_names
from qtekit.equations.solution import Masses
from qtekit.uncertainty.densities.estimators import Density, cell_edges, estimate_density, overlaps, sum_errors
from qtekit.uncertainty.intervals.quantity import quantile_of
from qtekit.uncertainty.intervals.rule import wilson
from qtekit.uncertainty.joint import COLUMNS, JointInference
from qtekit.uncertainty.potential_outcome import PotentialOutcome

_STREAM = 11
_DENSITY_COLUMNS = ["density", "std_error", "conf_low", "conf_high", "band_low", "band_high"]
_MASS_COLUMNS = ["mass", "mass_low", "mass_high"]


def quantile_table(joint: JointInference, levels: Array) -> pd.DataFrame:
    keys = pd.DataFrame([(n, level) for n in joint.arms for level in levels], columns=["potential_outcome", "quantile"])
    rows = joint.rows([quantile_of(name, level) for name, level in keys.itertuples(index=False)])
    table = pd.DataFrame(rows, columns=COLUMNS)
    table = pd.concat([keys, table.drop(columns="p_value")], axis=1)
    # Sorting the edges of a band keeps its coverage of a rising curve, and never widens it.
    for edge in ("band_low", "band_high"):
        table[edge] = table.groupby("potential_outcome")[edge].transform(np.sort)
    table["band_low"] = table[["band_low", "conf_low"]].min(axis=1, skipna=False)
    table["band_high"] = table[["band_high", "conf_high"]].max(axis=1, skipna=False)
    return _with_labels(table, joint)


def cdf_table(joint: JointInference) -> pd.DataFrame:
    """The CDFs at their thresholds, with a band that is uniform over all rows."""
    if joint.has_draws:
        errors = [arm.standard_errors_near(share) for arm in joint.arms.values() for share in arm.shares]
        largest = np.abs(errors).max(axis=0)
    tables = []
    for name, arm in joint.arms.items():
        table = pd.DataFrame({"potential_outcome": name, "value": arm.solution.thresholds, "cdf": arm.shares})
        if joint.has_draws:
            rule = joint.about([name]).rule
            table["std_error"] = arm.draws.cdf.std(axis=0, ddof=1)
            table["conf_low"], table["conf_high"] = _wilson(arm, rule.critical)
            table["band_low"], table["band_high"] = _wilson(arm, rule.uniform_critical(largest, len(errors)))
        tables.append(table[table["cdf"] <= arm.solution.reach + 1e-9])
    columns = ["potential_outcome", "value", "cdf", "std_error", "conf_low", "conf_high", "band_low", "band_high"]
    return _with_labels(pd.concat(tables, ignore_index=True).reindex(columns=columns), joint)


def _with_labels(table: pd.DataFrame, joint: JointInference) -> pd.DataFrame:
    """Put the labels of each row's potential outcome behind its name."""
    labels = [joint.arms[name].solution.labels for name in table["potential_outcome"]]
    for position, name in enumerate(label_names(labels), 1):
        table.insert(position, name, [each.get(name, np.nan) for each in labels])
    return table


def _wilson(arm: PotentialOutcome, critical: float) -> tuple[Array, Array]:
    """Wilson's interval, which stays in [0, 1] and keeps its width near 0 and 1.

    In a tail the draws see few rows and may miss the heavy ones, so the size never counts as more than the draws
    show a tenth of the distribution further in.
    """
    shares = arm.shares
    inward = np.clip(shares, 0.1, 0.9)
    pull = critical**2 * np.maximum(arm.inverse_size(shares), arm.inverse_size(inward))
    low, high = wilson(shares, pull)
    return np.clip(low, 0, shares), np.clip(high, shares, 1)


def density_table(joint: JointInference, terms: int | None, seed: int) -> pd.DataFrame:
    """The densities and point masses. The draws of the CDF give their intervals and band."""
    if terms is not None:
        check_integer("terms", terms, 1, 100)
    if any(arm.solution.reach < 1 for arm in joint.arms.values()):
        raise InputError("A censored curve that ends early has no whole density. Use fit.plot('survival').")
    rng = stream(seed, _STREAM)
    rule, criticals = joint.rule, {}
    estimates = {name: estimate_density(arm, terms, rng) for name, arm in joint.arms.items()}
    if drawn := [each for stretches, _ in estimates.values() for each in stretches if each.errors is not None]:
        largest = np.max([each.largest_errors() for each in drawn], axis=0)
        count = sum(len(each.values) for each in drawn)
        criticals = {"conf": rule.critical, "band": rule.uniform_critical(largest, count)}
    tables = {
        name: _joined([_density_rows(each, criticals) for each in stretches], masses.values)
        .join(_mass_rows(joint.arms[name], masses, rule.critical, rng))
        .fillna(dict.fromkeys(_MASS_COLUMNS if joint.has_draws else ["mass"], 0.0))
        for name, (stretches, masses) in estimates.items()
    }
    return _with_labels(pd.concat(tables, names=["potential_outcome", "value"]).reset_index(), joint)


def _density_rows(density: Density, criticals: dict[str, float]) -> pd.DataFrame:
    table = pd.DataFrame({"density": density.heights}, density.values)
    if density.errors is not None:
        table["std_error"] = density.errors.std(axis=0, ddof=1)
        for prefix, critical in criticals.items():
            table[f"{prefix}_low"], table[f"{prefix}_high"] = density.bounds(critical)
    return table.reindex(columns=_DENSITY_COLUMNS).clip(lower=0)


def _joined(stretches: list[pd.DataFrame], masses: Array) -> pd.DataFrame:
    """Add a row for each mass outside the stretches, and one at either side of each break so that it has no area.

    The density is 0 in these rows, and its upper limits are those of the nearest row that has one.
    """
    table = pd.concat(stretches)
    table = table[~table.index.duplicated()].sort_index()  # two stretches may both reach up to one mass
    span = np.r_[table.index, masses]
    beside = np.nextafter([rows.index[[0, -1]] for rows in stretches], [-np.inf, np.inf]).ravel()
    values = np.setdiff1d(np.r_[masses, beside[(beside > span.min()) & (beside < span.max())]], table.index)
    empty = table.reindex(values, method="nearest") * [name.endswith("_high") for name in table]
    return pd.concat([table, empty]).sort_index()


def _mass_rows(arm: PotentialOutcome, masses: Masses, critical: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each mass with Wilson's interval."""
    sizes = masses.sizes
    table = pd.DataFrame({"mass": sizes}, masses.values)
    if arm.replicates is not None and sizes.size:
        errors = sum_errors(arm, overlaps(cell_edges(arm), masses.first, masses.last), np.eye(len(sizes)), rng)
        pull = critical**2 * errors.var(axis=0, ddof=1) / (sizes * (1 - sizes))
        table["mass_low"], table["mass_high"] = wilson(sizes, pull)
    return table.reindex(columns=_MASS_COLUMNS)
