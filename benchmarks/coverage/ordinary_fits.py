"""Prints the widths and the CPU time of ordinary fits. It imports only qtekit, so that any release can run it."""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import qtekit as qk


def sd1(rows: int, seed: int) -> tuple[pd.DataFrame, list[str]]:
    data = qk.simulation.design("sd1").sample(rows, seed)
    return data, list(data.filter(regex="^x"))


def experiment(rows: int, seed: int) -> tuple[pd.DataFrame, None]:
    rng = np.random.default_rng([17, seed])
    treated = rng.integers(2, size=rows)
    return pd.DataFrame({"t": treated, "y": 0.5 * treated + (1 + 0.2 * treated) * rng.normal(size=rows)}), None


CASES = {
    "SD1, 1,000 rows": (sd1, 1000),
    "SD1, 500 rows": (sd1, 500),
    "an experiment, 1,000 rows": (experiment, 1000),
    "an experiment, 500 rows": (experiment, 500),
}


def measure(case: str, seed: int) -> dict[str, object]:
    draw, rows = CASES[case]
    (data, covariates), start = draw(rows, seed), time.process_time()
    table = qk.qte(data, "y", "t", covariates, seed=seed, n_jobs=1, progress=False).table()
    return {
        "case": case,
        "seconds": time.process_time() - start,
        "width": (table["conf_high"] - table["conf_low"]).mean(),
        "band": (table["band_high"] - table["band_low"]).mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", qk.QtekitWarning)
    fits = [measure(case, seed) for seed in range(int(sys.argv[1])) for case in CASES]
    pd.DataFrame(fits).to_csv(sys.stdout, index=False)
