"""Many rows, two cores, and the first call."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import SEED

_LARGE = """
import resource, sys, time, numpy as np, qtekit as qk
design = qk.simulation.design("sd1", covariates=20)
settings = {"quantiles": np.arange(1, 20) / 20, "seed": 1, "progress": False}
design.fit(design.sample(26_000, 1), **settings)
data, start = design.sample(int(sys.argv[1]), 1), time.process_time()
table = design.fit(data, **settings).table()
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
print((abs(table["estimate"] - design.truth(table["quantile"])) / table["std_error"]).max())
"""
_LIGHTGBM = """
import sys, time, lightgbm, qtekit as qk
data = qk.simulation.design("sd1", covariates=20).sample(int(sys.argv[1]), 1)
x, start = data.filter(regex="^x").to_numpy(), time.process_time()
lightgbm.LGBMRegressor(n_jobs=1, verbose=-1).fit(x, data["y"])
print(time.process_time() - start)
"""
_FIRST = """
import time, qtekit as qk
design = qk.simulation.design("sd1")
for _ in range(2):
    start = time.process_time()
    design.fit(design.sample(1000, 1), progress=False)
    print(time.process_time() - start)
"""


def _numbers(script: str, *words: object, **variables: str) -> list[float]:
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, words)],
        env={**os.environ, **variables},
        capture_output=True,
        check=True,
    )
    return [float(word) for word in done.stdout.split()]


def million_rows(jobs: int) -> pd.DataFrame:
    """Large samples.

    The defaults on SD1 with 20 covariates, at 19 levels with a band. Memory is the peak of the whole process, data
    included. The largest error is over the levels, in standard errors. `LightGBM` is the time of one regression of
    100 trees on its defaults.
    """
    rows = [(n, *_numbers(_LARGE, n), *_numbers(_LIGHTGBM, n)) for n in (100_000, 1_000_000)]
    table = pd.DataFrame(rows, columns=["rows", "seconds", "memory in GB", "largest error", "LightGBM"])
    return table.assign(ratio=table["seconds"] / table["LightGBM"])


def two_cores(jobs: int) -> pd.DataFrame:
    """A second core.

    Wall-clock seconds of the README's 401(k) fit, as the median of 15 runs.
    """
    data, seconds, tables = qk.datasets.load("pension"), {1: [], 2: []}, {}
    for n_jobs in [1, 2] * 16:
        start = time.perf_counter()
        fit = qk.qte(
            data, "nettfa", "e401k", ["inc", "age", "fsize", "marr", "pira"], seed=SEED, n_jobs=n_jobs, progress=False
        )
        seconds[n_jobs].append(time.perf_counter() - start)
        tables[n_jobs] = fit.table()
    one, two = (np.median(each[1:]) for each in seconds.values())
    return pd.DataFrame(
        [{"one core": one, "two cores": two, "ratio": one / two, "same numbers": tables[1].equals(tables[2])}]
    )


def first_call(jobs: int) -> pd.DataFrame:
    """Importing and compiling.

    Imports are the median of 5 new processes. The fits are the default on SD1 with 1,000 rows.
    """
    rows = []
    for name in ("qtekit", "pandas"):
        script = f"import time; start = time.process_time(); import {name}; print(time.process_time() - start)"
        rows.append((f"`import {name}`", np.median([_numbers(script) for _ in range(5)])))
    with tempfile.TemporaryDirectory() as cache:
        (first, _), (later, warm) = (_numbers(_FIRST, NUMBA_CACHE_DIR=cache) for _ in range(2))
    rows += [
        ("the first fit ever, which compiles", first),
        ("the first fit of a later process", later),
        ("a warm fit", warm),
    ]
    return pd.DataFrame(rows, columns=["step", "seconds"])
