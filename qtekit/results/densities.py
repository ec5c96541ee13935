"""Counterfactual densities. Each is a linear function of the CDF, so the draws of the CDF give its band."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qtekit.checks import Array, check_integer
from qtekit.errors import InputError
from qtekit.results.arm import Arm
from qtekit.results.evidence import Evidence

POINTS = 200
MOST_TERMS = 30
LEAST_VALUES = 12
HEAVIEST_MASS = 0.1
_TRIM = 0.005
_COLUMNS = ["potential_outcome", "value", "density", "std_error", "conf_low", "conf_high", "band_low", "band_high"]


def density_table(evidence: Evidence, terms: int | None) -> pd.DataFrame:
    if terms is not None:
        check_integer("terms", terms, 1, 100)
    tables, largest = [], []
    for name, arm in evidence.arms.items():
        _check_continuous(arm)
        values, density, loadings = _cosines(arm, terms) if arm.solution.observed or terms else _differences(arm)
        tables.append(pd.DataFrame({"potential_outcome": name, "value": values, "density": density}))
        if evidence.has_draws:
            errors = (arm.draws.cdf - arm.draws.cdf.mean(axis=0)) @ loadings
            tables[-1]["std_error"] = errors.std(axis=0, ddof=1)
            largest.append(np.abs(errors / np.maximum(errors.std(axis=0, ddof=1), 1e-300)).max(axis=1))
    table = pd.concat(tables, ignore_index=True)
    if evidence.has_draws:
        rules = evidence.rules
        for prefix, critical in (("conf", rules.critical), ("band", rules.uniform_critical(np.max(largest, axis=0)))):
            table[f"{prefix}_low"] = table["density"] - critical * table["std_error"]
            table[f"{prefix}_high"] = table["density"] + critical * table["std_error"]
    table = table.reindex(columns=_COLUMNS)
    return table.assign(**{name: table[name].clip(lower=0) for name in _COLUMNS[2:]})


def _check_continuous(arm: Arm) -> None:
    solution, masses = arm.solution, arm.solution.masses
    if len(solution.thresholds) < LEAST_VALUES or (masses.sizes > HEAVIEST_MASS).any():
        heaviest = (
            f" ({masses.sizes.max():.0%} of it is {masses.values[masses.sizes.argmax()]:g})"
            if masses.sizes.size
            else ""
        )
        raise InputError(
            f"The {solution.name} outcome has too few distinct values for a density{heaviest}. Use distributions()."
        )


def _differences(arm: Arm) -> tuple[Array, Array, Array]:
    """The slope of a model's smooth CDF between neighbouring percentiles."""
    thresholds = arm.solution.thresholds
    loadings = np.diff(np.eye(len(thresholds)), axis=1) / np.diff(thresholds)
    return (thresholds[1:] + thresholds[:-1]) / 2, arm.shares @ loadings, loadings


def _cosines(arm: Arm, terms: int | None) -> tuple[Array, Array, Array]:
    """Kennedy, Balakrishnan and Wasserman's projection on a cosine series, over the central 99% of the outcome.

    Integrating by parts makes each coefficient a linear function of the CDF.
    """
    curve, thresholds = arm.solution.curve, arm.solution.thresholds
    low, high = curve.quantiles(np.array([_TRIM, 1 - _TRIM]))
    edges, frequencies = np.linspace(0, 1, 20 * POINTS + 1), np.pi * np.arange((terms or MOST_TERMS) + 1)
    points, norms = low + edges * (high - low), np.where(frequencies > 0, np.sqrt(2), 1)
    basis = norms * np.cos(np.outer((edges[1:] + edges[:-1]) / 2, frequencies))
    masses = np.diff(curve.cdf(points))
    coefficients = masses @ basis
    spread = np.array(
        [np.interp(curve.cdf(points), np.r_[0, arm.shares, 1], np.pad(unit, 1)) for unit in np.eye(len(thresholds))]
    )
    loadings = np.diff(spread, axis=1) @ basis
    if terms is None:
        variances = (masses @ basis**2 - coefficients**2) / arm.solution.effective_rows
        terms = int(np.argmin(np.cumsum(2 * variances - coefficients**2)[1:])) + 1
    grid = np.linspace(0, 1, POINTS)
    series = (norms * np.cos(np.outer(grid, frequencies))).T[: terms + 1] / (high - low)
    return low + grid * (high - low), coefficients[: terms + 1] @ series, loadings[:, : terms + 1] @ series
