"""The samplers and the quantile-regression solver beside their peers. A peer that is not installed is left out."""

import os
import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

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

    Effective draws per second, as the median over the slopes by ArviZ, on 500 rows of SD1. All include their warm-up,
    and none its compilation. Bambi's model is sampled by its default, PyMC's NUTS, and by nutpie's.
    """
    import arviz
    import bambi

    data, rows = qk.simulation.design("sd1").sample(500, SEED), []
    names = list(data.filter(regex="^x"))
    for level in (0.5, 0.1):
        # The plugin fits at least two levels, so each is charged half the time.
        learner = qk.outcome_model("bqr", levels=[level, level + 1e-6], burn=250, draws=5000)
        fit = partial(learner.fit, data[names].to_numpy(), data["y"].to_numpy(), _context())
        ours = np.median([arviz.ess(column[None]) for column in fit().coefficient_draws[0].T[1:]]) / (
            cpu_seconds(fit) / 2
        )
        priors = {"kappa": np.sqrt(level / (1 - level))}
        model = bambi.Model(f"y ~ {' + '.join(names)}", data, family="asymmetriclaplace", priors=priors)
        for sampler, run in (("default", _by_pymc), ("nutpie", _by_nutpie)):
            with threadpool_limits(1):
                trace, seconds = run(model, {"draws": 2000, "tune": 400, "chains": 1, "cores": 1})
            theirs = np.median([arviz.ess(trace["posterior"][name].to_numpy()) for name in names]) / seconds
            rows.append(
                {"level": level, "its sampler": sampler, "qtekit": ours, "Bambi": theirs, "ratio": ours / theirs}
            )
    return pd.DataFrame(rows)


def _by_pymc(model: Any, lengths: dict[str, int]) -> tuple[Any, float]:
    times = []
    trace = model.fit(
        **lengths, random_seed=SEED, progressbar=False, callback=lambda **_: times.append(time.process_time())
    )
    return trace, times[-1] - times[0]


def _by_nutpie(model: Any, lengths: dict[str, int]) -> tuple[Any, float]:
    import nutpie

    compiled, start = nutpie.compile_pymc_model(model.backend.model), time.process_time()
    return nutpie.sample(compiled, **lengths, seed=SEED, progress_bar=False), time.process_time() - start
