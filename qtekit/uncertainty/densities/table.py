"""The table of counterfactual densities and point masses. The draws of the CDF give their intervals and band."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qtekit.base.checks import Array, check_integer
from qtekit.base.errors import InputError
from qtekit.base.seeds import stream
from qtekit.equations.solution import Masses
from qtekit.uncertainty.densities.bin_errors import cell_edges, overlaps, sum_errors
from qtekit.uncertainty.densities.estimators import Density, estimate_density
from qtekit.uncertainty.intervals.rule import wilson
from qtekit.uncertainty.joint import JointInference
from qtekit.uncertainty.outcome_tables import with_labels
from qtekit.uncertainty.potential_outcome import PotentialOutcome

_STREAM = 11
_DENSITY_COLUMNS = ["density", "std_error", "conf_low", "conf_high", "band_low", "band_high"]
_MASS_COLUMNS = ["mass", "mass_low", "mass_high"]


def density_table(joint: JointInference, terms: int | None, seed: int) -> pd.DataFrame:
    if terms is not None:
        check_integer("terms", terms, 1, 100)
    if any(arm.solution.reach < 1 for arm in joint.arms.values()):
        raise InputError("A censored curve that ends early has no whole density. Use fit.plot('survival').")
    rng, rule, criticals = stream(seed, _STREAM), joint.rule, {}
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
    return with_labels(pd.concat(tables, names=["potential_outcome", "value"]).reset_index(), joint)


def _density_rows(density: Density, criticals: dict[str, float]) -> pd.DataFrame:
    table = pd.DataFrame({"density": density.heights}, density.values)
    if density.errors is not None:
        table["std_error"] = density.errors.std(axis=0, ddof=1)
        for prefix, critical in criticals.items():
            table[f"{prefix}_low"], table[f"{prefix}_high"] = density.bounds(critical)
    return table.reindex(columns=_DENSITY_COLUMNS).clip(lower=0)


def _joined(stretches: list[pd.DataFrame], masses: Array) -> pd.DataFrame:
    """Add a row for each mass outside the stretches, and one at either side of each gap so that it has no area.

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
