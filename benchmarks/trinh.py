"""The tables of Trinh's chapter on Bayesian doubly robust quantile effects."""

import itertools

import pandas as pd

from benchmarks.common import by_level, figure, study

BDRS = {
    ("5.2", 100): [0.56, 0.49, 0.595, 0.574, 0.712],
    ("5.2", 500): [0.153, 0.103, 0.053, 0.071, 0.096],
    ("5.2", 1000): [0.001, 0.017, -0.045, -0.057, -0.006],
    ("5.5", 1000): [-0.014, 0.015, 0.019, 0.027, 0.011],
}


def trinh_bdrs(jobs: int) -> pd.DataFrame:
    """Trinh's Tables 5.2 and 5.5.

    The bias of the recipe `bdrs` over 100 replicates, as in the paper.
    """
    products = (c for d in (1, 2, 3) for c in itertools.combinations_with_replacement(range(1, 6), d))
    cubic = " + ".join("I(" + "*".join(f"x{k}" for k in product) + ")" for product in products)
    rows = []
    for (table, n), printed in BDRS.items():
        design, settings = ("sd1", {}) if table == "5.2" else ("sd2", {"covariates": cubic})
        found = study(design, jobs, n=n, replicates=100, recipe="bdrs", inference="none", **settings).table()
        rows.append({"table": f"Table {table}", "rows": n, **figure(found, "bias"), "figure": "ours"})
        rows.append({"table": f"Table {table}", "rows": n, **by_level(printed), "figure": "printed"})
    return pd.DataFrame(rows)
