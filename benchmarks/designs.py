"""Coverage and tests under clusters, strata, weights and ties."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import by_level, figure, repeated, study

DESIGNS = {"clustered": ("cluster", 1200), "stratified": ("strata", 500), "survey": ("weights", 1000)}


def design_coverage(jobs: int) -> pd.DataFrame:
    """Clusters, strata and weights.

    Coverage of 95% intervals. `clustered` has 1,200 rows in 60 clusters of unequal size with an intra-cluster
    correlation of 0.3; `stratified` has 500 rows, with treated shares that differ by stratum; `survey` has 1,000 rows
    with informative weights. 1,000 replicates for `eif`, and 300 for the other rows.
    """
    rows = []
    for name, (argument, n) in DESIGNS.items():
        cases = {
            "eif": {"replicates": 1000},
            "gradient": {"inference": qk.inference("gradient", draws=1000)},
            "weighted": {"inference": qk.inference("weighted", draws=500)},
            "eif, with covariates": {"covariates": ["x1", "x2"] if name == "clustered" else ["x1"]},
            "design ignored": {argument: None},
        }
        for case, settings in cases.items():
            table = study(name, jobs, n=n, **{"replicates": 300, **settings}).table()
            rows.append(
                {"design": name, "scheme": case, **figure(table, "coverage"), "band": table["band_coverage"][0]}
            )
    return pd.DataFrame(rows).drop(columns="figure")


def tie_coverage(jobs: int) -> pd.DataFrame:
    """Zeros and rounded outcomes.

    Coverage of the default 95% intervals on 1,000 rows, over 500 replicates. In `zeros` the masses end at the levels
    0.23 and 0.3; `rounded` has ten values.
    """
    levels, rows = [0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.75, 0.9], []
    for name in ("zeros", "rounded"):
        for confounded in (False, True):
            design = qk.simulation.design(name, confounded=confounded)
            table = study(design, jobs, n=1000, replicates=500, quantiles=levels).table()
            coverage = by_level(table["coverage"], levels)
            rows.append({"design": name, "confounded": confounded, **coverage, "band": table["band_coverage"][0]})
    return pd.DataFrame(rows)


def curve_tests(jobs: int) -> pd.DataFrame:
    """Tests on the whole curve.

    The share of rejections at the 5% level on the designs of `design_coverage`. Under the null there is no effect,
    which is the hardest case for dominance (1,000 replicates). Under the alternative, treatment takes 0.3 off the
    outcome and multiplies its spread by 1.6 (200 replicates).
    """
    rows = []
    for name, (_, n) in DESIGNS.items():
        for case, effect, spread, times in (("null", 0, 1, 1000), ("alternative", -0.3, 1.6, 200)):
            design = qk.simulation.design(name, effect=effect, spread=spread)
            rates = repeated(partial(_rejections, design, n), times, jobs).mean(axis=0)
            tests = by_level(rates, ["no_effect", "constant", "dominance", "contrast"])
            rows.append({"design": name, "truth": f"the {case}", **tests})
    return pd.DataFrame(rows)


def _rejections(design: qk.simulation.Design, n: int, seed: int) -> np.ndarray:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    fit = design.fit(design.sample(n, seed), seed=seed)
    answers = [*map(fit.test, ("no_effect", "constant", "dominance")), fit.contrast(0.75, 0.25)]
    return np.array([answer.p_value for answer in answers]) <= 0.05
