"""The tables of Trinh's chapter on Bayesian doubly robust quantile effects."""

from typing import Any

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import by_level, study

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


def trinh_sd1(jobs: int) -> pd.DataFrame:
    """Trinh's Table 5.2.

    The bias on SD1 over 100 replicates, with the printed one in brackets. `excess` is the largest amount by which our
    absolute bias exceeds the printed one, in standard errors of the two runs combined; up to 3 is a match.
    """
    return pd.DataFrame([{"rows": n, **row} for n, printed in SD1.items() for row in _rows("sd1", n, printed, jobs)])


def trinh_sd2(jobs: int) -> pd.DataFrame:
    """Trinh's Tables 5.4 and 5.5.

    The same on SD2 with 1,000 rows: with its 5 raw covariates, and with the 55 terms of their cubic polynomial.
    """
    cubic = qk.polynomial([f"x{k}" for k in range(1, 6)], 3)
    rows = [{"covariates": "raw", **row} for row in _rows("sd2", 1000, SD2_RAW, jobs)]
    rows += [{"covariates": "cubic", **row} for row in _rows("sd2", 1000, SD2_CUBIC, jobs, covariates=cubic)]
    return pd.DataFrame(rows)


def _rows(design: str, n: int, printed: dict[str, list[float]], jobs: int, **settings: Any) -> list[dict[str, Any]]:
    rows = []
    for name, theirs in printed.items():
        estimator = {"method": "naive"} if name == "naive" else {"recipe": name}
        table = study(design, jobs, n=n, replicates=100, inference="none", **estimator, **settings).table()
        cells = by_level(f"{ours:.2f} ({each:.2f})" for ours, each in zip(table["bias"], theirs, strict=True))
        excess = (table["bias"].abs() - np.abs(theirs)) / (np.sqrt(2) * table["bias_error"])
        figures = {"error": table["bias_error"].mean(), "excess": excess.max(), "failed": table["failures"][0]}
        rows.append({"estimator": name, **cells, **figures})
    return rows
