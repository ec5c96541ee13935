"""The default estimator on Trinh's designs."""

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import SEED, by_level, figure, study


def accuracy(jobs: int) -> pd.DataFrame:
    """The defaults under confounding.

    Trinh's designs SD1 (40 covariates) and SD2 (5 covariates, with powers and a product in the outcome): 1,000 rows,
    500 replicates, 95% intervals.
    """
    rows = []
    for name in ("sd1", "sd2"):
        table = study(name, jobs, n=1000, replicates=500).table()
        rows += [{"design": name, **figure(table, each)} for each in ("bias", "rmse", "coverage")]
        for each in ("band_coverage", "failures"):
            rows.append({"design": name, "figure": each, "mean": table[each][0], "error": table[f"{each}_error"][0]})
    return pd.DataFrame(rows)


def stability(jobs: int) -> pd.DataFrame:
    """Stability between seeds.

    The standard deviation of the default estimate over 20 seeds on one data set, as a share of its standard error.
    """
    sd1, sd2 = qk.simulation.design("sd1"), qk.simulation.design("sd2")
    cases = {f"sd1, sample {k + 1}": (sd1.sample(1000, SEED + k), sd1.arguments) for k in range(3)}
    cases["sd2"] = sd2.sample(1000, SEED), sd2.arguments
    pension = {"outcome": "nettfa", "treatment": "e401k", "covariates": ["inc", "age", "fsize", "marr", "pira"]}
    cases["pension"] = qk.datasets.load("pension"), pension
    rows = []
    for name, (data, arguments) in cases.items():
        tables = [qk.qte(data, **arguments, seed=seed, n_jobs=jobs, progress=False).table() for seed in range(20)]
        spread = np.std([table["estimate"] for table in tables], axis=0, ddof=1)
        rows.append({"data": name, **by_level(spread / np.mean([table["std_error"] for table in tables], axis=0))})
    return pd.DataFrame(rows)


def double_robustness(jobs: int) -> pd.DataFrame:
    """Double robustness.

    The bias of the default learners on SD1 with 5 covariates. A wrong nuisance sees none of the confounders.
    200, 50 and 20 replicates.
    """
    design, rows = qk.simulation.design("sd1", covariates=5), []
    for wrong in (["propensity"], ["outcome"], ["propensity", "outcome"]):
        for n, replicates in ((250, 200), (2500, 50), (25_000, 20)):
            settings = {"nuisances": {name: ["x4", "x5"] for name in wrong}, "inference": "none"}
            table = study(design, jobs, n=n, replicates=replicates, **settings).table()
            rows.append({"wrong": " and ".join(wrong), "rows": n, **figure(table, "bias")})
    return pd.DataFrame(rows).drop(columns="figure")
