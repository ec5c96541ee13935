"""Bias and coverage where several design arguments meet."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.combined_designs import combined, pairs_of_arguments
from benchmarks.common import repeated

ROWS, REPLICATES = 1200, 100
FURTHER = [
    (("weights", "strata"), "gradient", 500),
    (("weights", "strata"), "weighted", 300),
    (("weights", "strata"), "bootstrap", 60),
    (("weights", "strata", "cluster"), None, None),
    (("weights", "strata", "cluster"), "weighted", 300),
    (("weights", "strata", "treated"), None, None),
    (("weights", "strata", "known"), None, None),
    (("strata", "known", "drop"), None, None),
]


def combinations(jobs: int) -> pd.DataFrame:
    """Design arguments in combination.

    Every two arguments that may be given together, and then some threes and other schemes. `known` is
    `propensity=qk.known(...)`, `treated` is `target="treated"` and `drop` is `missing="drop"`. Four blocks differ in
    their outcomes and treated shares, sampling depends on the outcome, arm and block, and clusters differ in size.
    There are 1,200 rows before sampling, and 100 replicates. Each figure is a mean over five levels: `bias` is the
    absolute bias in standard deviations, of which chance alone gives 0.08, and `width` is the standard error over the
    standard deviation. `alarms` is the share of fits that doubt the randomisation.
    """
    rows = []
    for used, scheme, draws in [*((pair, None, None) for pair in pairs_of_arguments()), *FURTHER]:
        if scheme is None and "pairs" in used:
            scheme, draws = "gradient", 500
        elif scheme is None and "matched_on" in used and not {"known", "covariates"} & set(used):
            scheme, draws = "ipw_bootstrap", 300
        inference = None if scheme is None else qk.inference(scheme, draws=draws)
        found = repeated(partial(_replicate, used, inference), REPLICATES, jobs)
        rows.append(
            {"arguments": " + ".join(used), "scheme": scheme or "eif", **_figures(found, combined(*used).truth())}
        )
    return pd.DataFrame(rows)


def _replicate(used: tuple[str, ...], inference: Any, seed: int) -> np.ndarray:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    design = combined(*used)
    # Each case gets its own samples, so that the errors of the table's rows are independent.
    data = design.sample(ROWS, np.random.default_rng([seed, *" ".join(used).encode()]))
    fit = design.fit(data, inference=inference, seed=seed, progress=False)
    table = fit.table().assign(alarm=any(warning.code == "not_random" for warning in fit.warnings))
    return table[["estimate", "std_error", "conf_low", "conf_high", "alarm"]].to_numpy(float).T


def _figures(found: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    estimates, errors, low, high, alarms = found.transpose(1, 0, 2)
    spread, covered = estimates.std(axis=0, ddof=1), ((low <= truth) & (truth <= high)).mean(axis=1)
    return {
        "bias": np.mean(np.abs(estimates.mean(axis=0) - truth) / spread),
        "width": np.mean(errors.mean(axis=0) / spread),
        "coverage": covered.mean(),
        "error": covered.std(ddof=1) / np.sqrt(len(covered)),
        "alarms": alarms.mean(),
    }
