"""The defaults on every design that has a treatment."""

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import study
from benchmarks.hard import DESIGNS
from benchmarks.peers import l1_logit, peer_figures

ROWS = {
    "wide": 200,
    "clustered": 1200,
    **{f"jiang{k}": 200 for k in range(1, 5)},
    **{f"xu{k}": 500 for k in range(1, 5)},
}
ELSEWHERE = ("curved", "arms", "subgroups", "no_effect", "dose", "latency")
ELSEWHERE += ("timing", "staggered", "cutoff", "gap", "slopes", "hidden", "censored", "lost", "two_stage_survey")
REPLICATES, PEER_REPLICATES = 100, 40


def every_design(jobs: int) -> pd.DataFrame:
    """The defaults on every other design.

    100 replicates at the five default levels: the largest absolute bias, the mean RMSE, and the mean coverage, whose
    Monte Carlo error is about 0.015. `warned` is the share of fits with a warning, and `unwarned` the coverage of the
    others, where there are at least 20. DoubleML's QTE with an L1 logit (C = 1) runs on the first 40 of the same
    samples, where rows are independent and there is one plain effect. It fails where its preliminary quantile leaves
    one class in a fold; its figures are over its other fits, where there are at least 20.
    """
    rows = []
    for name in qk.simulation.names():
        design, n = qk.simulation.design(name), ROWS.get(name, 1000)
        if name in (*DESIGNS, *ELSEWHERE) or not isinstance(design, qk.simulation.Design):
            continue
        found = study(design, jobs, n=n, replicates=REPLICATES)
        fits, table = found.estimates, found.table()
        quiet = fits[~fits["warned"]].eval("conf_low <= truth + 1e-12 and truth - 1e-12 <= conf_high")
        row = {"design": name, "rows": n, "bias": table["bias"].abs().max(), "rmse": table["rmse"].mean()}
        row |= {"coverage": table["coverage"].mean(), "warned": fits["warned"].mean(), "failed": len(found.failures)}
        row["unwarned"] = quiet.mean() if len(quiet) >= 20 * len(table) else np.nan
        if set(design.arguments) == {"outcome", "treatment", "covariates"}:
            row |= peer_figures(design, n, l1_logit, PEER_REPLICATES, jobs)
        rows.append(row)
        print(row, flush=True)
    return pd.DataFrame(rows)
