"""Runs a case many times, and sums up how its intervals did."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import trim_mean

import qtekit as qk
from qtekit.base.workers import in_processes

REPLICATES = 300
QUIET = {"n_jobs": 1, "progress": False}
_ENDS = ["estimate", "conf_low", "conf_high", "band_low", "band_high"]


class Case(NamedTuple):
    """`table(seed)` draws a sample and fits it. `truth` has the true value of each row of that table."""

    table: Callable[[int], pd.DataFrame]
    truth: Any
    replicates: int = REPLICATES


def with_covariates(x: np.ndarray, **columns: Any) -> tuple[pd.DataFrame, list[str]]:
    """A frame with the columns x0, x1, ... and the others, and the names of the former."""
    frame = pd.DataFrame(x).add_prefix("x")
    return frame.assign(**columns), list(frame)


def measured(cases: Mapping[str, Case], jobs: int) -> pd.DataFrame:
    return pd.DataFrame([{"case": name, **summary(ends_of(case, jobs), case.truth)} for name, case in cases.items()])


def ends_of(case: Case, jobs: int) -> np.ndarray:
    """The estimates and the ends of intervals and bands, by kind, replicate and row. A refusal stops the run."""
    return np.stack(in_processes(partial(_ends, case.table), range(case.replicates), jobs, None), axis=1)


def summary(ends: np.ndarray, truth: Any) -> dict[str, float]:
    """An interval that is missing counts as a miss.

    The width is a mean without the outer tenths. The oracle's interval is the central 95% of the estimates.
    """
    estimate, low, high, band_low, band_high = ends
    slack = 1e-9 * np.abs(truth)
    holds = (low - slack <= truth) & (truth <= high + slack)
    band = ((band_low - slack <= truth) & (truth <= band_high + slack)).all(axis=1)
    oracle = np.subtract(*np.nanquantile(estimate, [0.975, 0.025], axis=0))
    return {
        "replicates": len(estimate),
        "coverage": holds.mean(),
        "least": holds.mean(axis=0).min(),
        "band": np.nan if np.isnan(band_low).all() else band.mean(),
        "finite": np.isfinite(high - low).mean(),
        "width": np.mean([trim_mean(own[~np.isnan(own)], 0.1) for own in (high - low).T]),
        "oracle": oracle.mean(),
    }


def _ends(table: Callable[[int], pd.DataFrame], seed: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=qk.QtekitWarning):
        return table(seed).reindex(columns=_ENDS).to_numpy(float).T
