"""The samplers and the quantile-regression solver beside their peers. A peer that is not installed is left out."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import SEED, cpu_seconds
from qtekit.extend import Context


def _context() -> Context:
    return Context(rng=np.random.default_rng(SEED))


def _in_r(package: str, call: str, x: np.ndarray, y: np.ndarray) -> float:
    """The CPU seconds of the faster of two runs, or NaN where R or the package is absent."""
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([y, x]).T.tofile(Path(folder) / "data")
        script = f"""
            if (!requireNamespace("{package}", quietly = TRUE)) {{ cat(NaN); quit() }}
            d <- matrix(readBin("data", "double", {x.size + y.size}), {len(y)}); y <- d[, 1]; x <- d[, -1]
            cat(min(replicate(2, sum(system.time({package}::{call})[1:2]))))"""
        if shutil.which("Rscript") is None:
            return np.nan
        one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        return float(
            subprocess.run(
                ["Rscript", "-e", script], cwd=folder, env=one_thread, capture_output=True, check=True
            ).stdout
        )


def r_packages(jobs: int) -> pd.DataFrame:
    """`bart` and `qr` beside R.

    On SD1. BART has 50 trees and 1,000 sweeps, of which 500 are kept and give the fitted probabilities. The quantile
    regression has 50 levels. `Rscript` must be on the path.
    """
    design, rows = qk.simulation.design("sd1"), []
    bart, levels = qk.propensity("bart", chains=1, burn=500, draws=500, thin=1), (np.arange(50) + 0.5) / 50
    for n in (1000, 10_000):
        data = design.sample(n, SEED)
        x, t = data.filter(regex="^x").to_numpy(), data["t"].to_numpy(float)
        ours = cpu_seconds(lambda x=x, t=t: bart.fit(x, t, _context()).predict(x))
        theirs = _in_r("dbarts", "bart(x, y, ntree = 50, nskip = 500, ndpost = 500, verbose = FALSE)", x, t)
        rows.append({"plugin": "bart", "peer": "dbarts", "rows": n, "qtekit": ours, "R": theirs})
    data = design.sample(50_000, SEED)
    x, y = data.filter(regex="^x").to_numpy(), data["y"].to_numpy()
    ours = cpu_seconds(lambda: qk.outcome_model("qr", levels=levels).fit(x, y, _context()))
    theirs = _in_r("quantreg", "rq.fit.pfnb(cbind(1, x), y, (1:50 - 0.5) / 50)", x, y)
    rows.append({"plugin": "qr", "peer": "quantreg's pfnb", "rows": len(y), "qtekit": ours, "R": theirs})
    return pd.DataFrame(rows).eval("ratio = R / qtekit").dropna()


def bambi_speed(jobs: int) -> pd.DataFrame:
    """`bqr` beside Bambi.

    Effective draws per second, as the median over the slopes by ArviZ, on 500 rows of SD1. Both include their warm-up,
    and neither its compilation. Bambi's model is sampled by nutpie's NUTS.
    """
    import arviz
    import bambi
    import nutpie

    data, rows = qk.simulation.design("sd1").sample(500, SEED), []
    names = list(data.filter(regex="^x"))
    for level in (0.5, 0.1):
        # The plugin fits at least two levels, so each is charged half the time.
        learner = qk.outcome_model("bqr", levels=[level, level + 1e-6], burn=250, draws=5000)
        seconds = (
            cpu_seconds(lambda learner=learner: learner.fit(data[names].to_numpy(), data["y"].to_numpy(), _context()))
            / 2
        )
        draws = learner.fit(data[names].to_numpy(), data["y"].to_numpy(), _context()).coefficient_draws[0]
        ours = np.median([arviz.ess(column[None]) for column in draws.T[1:]]) / seconds
        model = bambi.Model(
            f"y ~ c({', '.join(names)})",
            data,
            family="asymmetriclaplace",
            priors={"kappa": np.sqrt(level / (1 - level))},
        )
        model.build()
        compiled, start = nutpie.compile_pymc_model(model.backend.model), time.process_time()
        trace = nutpie.sample(compiled, draws=2000, tune=400, chains=1, cores=1, seed=SEED, progress_bar=False)
        seconds, slopes = time.process_time() - start, trace["posterior"][f"c({', '.join(names)})"].to_numpy()[0]
        theirs = np.median([arviz.ess(column[None]) for column in slopes.T]) / seconds
        rows.append({"level": level, "qtekit": ours, "Bambi": theirs, "ratio": ours / theirs})
    return pd.DataFrame(rows)
