"""The tables of Trinh's chapter on Bayesian doubly robust quantile effects."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import fsolve
from scipy.special import expit, ndtr
from sklearn.ensemble import RandomForestClassifier

import qtekit as qk
from benchmarks.common import LEVELS, by_level, study
from qtekit.simulation.designs import normal_points

SD1 = {
    100: {
        "bdr": [-0.659, 0.265, 0.696, 0.809, 0.564],
        "bdrs": [0.56, 0.49, 0.595, 0.574, 0.712],
        "bnp": [1.267, 1.32, 1.284, 1.24, 1.293],
        "ldml": [0.928, 1.03, 1.073, 0.941, 1.036],
        "tmle": [0.724, 0.793, 0.85, 0.673, 0.825],
        "fipw": [0.901, 0.794, 0.852, 0.822, 1.093],
        "naive": [1.398, 1.296, 1.295, 1.179, 1.314],
    },
    500: {
        "bdr": [0.008, 0.047, 0.035, 0.022, -0.008],
        "bdrs": [0.153, 0.103, 0.053, 0.071, 0.096],
        "bnp": [1.261, 1.245, 1.209, 1.192, 1.21],
        "ldml": [0.794, 0.764, 0.718, 0.743, 0.736],
        "tmle": [0.121, 0.266, 0.215, 0.172, 0.094],
        "fipw": [0.102, -0.035, -0.054, -0.111, 0.07],
        "naive": [1.269, 1.237, 1.241, 1.226, 1.206],
    },
    1000: {
        "bdr": [-0.022, 0.003, -0.049, -0.071, -0.039],
        "bdrs": [0.001, 0.017, -0.045, -0.057, -0.006],
        "bnp": [1.261, 1.261, 1.24, 1.228, 1.247],
        "ldml": [0.63, 0.669, 0.632, 0.641, 0.696],
        "tmle": [-0.041, 0.1, 0.071, 0.045, -0.024],
        "fipw": [-0.034, -0.025, -0.08, -0.068, -0.089],
        "naive": [1.282, 1.288, 1.25, 1.266, 1.302],
    },
}
SD2_RAW = {
    "bdr": [0.055, 0.002, -0.032, -0.008, 0.016],
    "bdrs": [0.061, 0.002, -0.030, -0.006, 0.024],
    "bom": [0.040, 0.092, -0.013, -0.094, -0.053],
    "boms": [0.059, 0.102, -0.002, -0.076, -0.025],
    "bpsa": [0.078, -0.042, -0.044, 0.061, 0.112],
    "bnp": [0.335, 0.368, 0.343, 0.328, 0.284],
    "ldml": [0.009, 0.010, -0.009, 0.019, 0.163],
    "tmle": [0.000, -0.005, -0.022, -0.041, 0.025],
    "fipw": [0.019, -0.039, -0.034, -0.010, 0.014],
    "naive": [0.468, 0.434, 0.430, 0.377, 0.312],
}
SD2_CUBIC = {
    "bdrs": [-0.014, 0.015, 0.019, 0.027, 0.011],
    "boms": [0.041, 0.027, 0.020, 0.015, 0.001],
    "bpsa": [0.140, -0.019, -0.029, 0.077, 0.099],
    "ldml": [0.111, 0.052, 0.047, 0.062, 0.182],
    "tmle": [-0.020, 0.009, 0.023, 0.023, 0.064],
    "fipw": [0.034, 0.120, 0.090, -0.050, -0.051],
}
# Table 5.1: the mean upper end of the 95% interval of `bdrs`, minus the mean lower end.
SD1_WIDTHS = [1.64, 1.30, 1.15, 1.24, 1.56]


def trinh_sd1(jobs: int) -> pd.DataFrame:
    """Trinh's Table 5.2.

    The bias on SD1 over 100 replicates, with the printed one in brackets. `excess` is the largest amount by which our
    absolute bias exceeds the printed one, in standard errors of the two runs combined; up to 3 is a match.
    """
    rows = [{"rows": n, **row} for n, printed in SD1.items() for row in _rows("sd1", n, printed, jobs)]
    return pd.DataFrame(rows).drop(columns="errors")


def trinh_sd2(jobs: int) -> pd.DataFrame:
    """Trinh's Tables 5.4 and 5.5.

    As `trinh_sd1`, on SD2 with 1,000 rows: with its 5 raw covariates, and with the 55 terms of their cubic polynomial.
    The Monte Carlo error is about twice as large in the tails, so `errors` lists it by level; a single figure is the
    mean over the levels. All rows share their samples, and so part of their error.
    """
    cubic = qk.polynomial([f"x{k}" for k in range(1, 6)], 3)
    rows = [{"covariates": "raw", **row} for row in _rows("sd2", 1000, SD2_RAW, jobs)]
    rows += [{"covariates": "cubic", **row} for row in _rows("sd2", 1000, SD2_CUBIC, jobs, covariates=cubic)]
    return pd.DataFrame(rows).drop(columns="error")


def trinh_gaps(jobs: int) -> pd.DataFrame:
    """Where we differ from Trinh's tables.

    Samples have 1,000 rows, and printed figures are in brackets. `bpsa` is biased however large the sample, because
    the outcome's quantiles are not linear in the propensity: its limit comes from numerical integration, with the true
    propensity. The paper's `ldml` uses random forests where the recipe uses a post-lasso logit. The last rows
    compare the intervals of `bdrs` with those of Table 5.1, and with 3.92 standard deviations of the estimates.
    """
    settings = {"n": 1000, "inference": "none"}
    bpsa = study("sd2", jobs, replicates=300, recipe="bpsa", **settings).table()
    forest = RandomForestClassifier(50, min_samples_leaf=5)
    ldml = study("sd1", jobs, replicates=20, recipe="ldml", propensity=forest, quantiles=0.5, **settings).table()
    bdrs = study("sd1", jobs, n=1000, replicates=100, recipe="bdrs")
    intervals, spread = bdrs.table(), 3.92 * bdrs.estimates.groupby("quantile")["estimate"].std().to_numpy()
    rows = {
        ("sd2", "bpsa", "bias", 300): _figure(bpsa, "bias", SD2_RAW["bpsa"]),
        ("sd2", "bpsa", "limit of the bias", 0): by_level(f"{bias:.2f}" for bias in _bpsa_limit()),
        ("sd1", "ldml with forests", "bias", 20): _figure(ldml, "bias", SD1[1000]["ldml"][2:3]),
        ("sd1", "bdrs", "width", 100): _figure(intervals, "width", SD1_WIDTHS),
        ("sd1", "bdrs", "3.92 standard deviations", 100): by_level(f"{width:.2f}" for width in spread),
        ("sd1", "bdrs", "coverage", 100): _figure(intervals, "coverage"),
    }
    return pd.DataFrame(
        rows.values(), pd.MultiIndex.from_tuples(rows, names=["design", "estimator", "figure", "replicates"])
    ).reset_index()


def _rows(design: str, n: int, printed: dict[str, list[float]], jobs: int, **settings: Any) -> list[dict[str, Any]]:
    rows = []
    for name, theirs in printed.items():
        estimator = {"method": "naive"} if name == "naive" else {"recipe": name}
        table = study(design, jobs, n=n, replicates=100, inference="none", **estimator, **settings).table()
        excess = (table["bias"].abs() - np.abs(theirs)) / (np.sqrt(2) * table["bias_error"])
        figures = {"error": table["bias_error"].mean(), "excess": excess.max(), "failed": table["failures"][0]}
        rows.append({"estimator": name, **_figure(table, "bias", theirs), **figures})
    return rows


def _figure(table: pd.DataFrame, name: str, printed: list[float] | None = None) -> dict[str, Any]:
    """One figure of a study at each level, beside the printed one if there is one, and its Monte Carlo errors."""
    cells = [f"{ours:.2f}" for ours in table[name]]
    if printed:
        cells = [f"{ours} ({theirs:.2f})" for ours, theirs in zip(cells, printed, strict=True)]
    return {**by_level(cells, table["quantile"]), "errors": ", ".join(f"{each:.3f}" for each in table[f"{name}_error"])}


def _bpsa_limit() -> np.ndarray:
    """The bias on SD2 of linear quantile regressions on the true propensity, fitted to the whole population."""
    x = normal_points(5, 16)
    propensity = expit(x[:, :3] @ [-0.6, 0.8, 1.2])
    mean = -x[:, 0] + x[:, 1] ** 2 + 1.5 * x[:, 2] * x[:, 3] + 1.5 * x[:, 4] ** 3
    terms, grid = np.column_stack([np.ones(len(x)), propensity]), (np.arange(100) + 0.5) / 100
    treated, control = (
        np.quantile([terms @ _best_line(level, terms, *arm) for level in grid], LEVELS)
        for arm in [(propensity, 1 + mean, 1.5), (1 - propensity, mean, 1.0)]
    )
    return treated - control - qk.simulation.design("sd2").truth(LEVELS)


def _best_line(level: float, terms: np.ndarray, weights: np.ndarray, mean: np.ndarray, scale: float) -> np.ndarray:
    """The coefficients with the least expected check loss, where each point's outcome is normal."""

    def score(coefficients: np.ndarray) -> np.ndarray:
        return weights * (ndtr((terms @ coefficients - mean) / scale) - level) @ terms / len(terms)

    return fsolve(score, [np.quantile(mean, level), 0])
