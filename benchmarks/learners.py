"""Learners, methods and schemes against independent implementations and known truths."""

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import qtekit as qk
from benchmarks.common import LEVELS, SEED, by_level, figure, repeated, study
from benchmarks.speed import doubleml_fit
from qtekit.extend import Context


def qr_exactness(jobs: int) -> pd.DataFrame:
    """`qr` against a linear program.

    The largest relative excess of its check loss over that of HiGHS, at 5 levels on 2,000 weighted rows, in units of
    10⁻⁹.
    """
    rng = np.random.default_rng(SEED)
    x, weights, rows = rng.standard_normal((2000, 6)), rng.exponential(size=2000), []
    y = x[:, 0] + rng.standard_t(3, 2000)
    cases = {
        "continuous": (x, y),
        "tied outcome and covariates": (x.round(), y.round()),
        "half zeros": (x, np.maximum(y, 0)),
        "collinear": (np.column_stack([x, x[:, 0] - x[:, 1], x[:, 2]]), y),
    }
    for name, (columns, outcome) in cases.items():
        design = np.column_stack([np.ones(len(x)), columns])
        model = qk.outcome_model("qr", levels=LEVELS).fit(columns, outcome, Context(weights=weights / weights.mean()))
        excess = []
        for level, residuals in zip(LEVELS, outcome - model.coefficients @ design.T, strict=True):
            dual = linprog(
                -outcome, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=np.outer(weights, [level - 1, level])
            )
            excess.append(weights @ (residuals * (level - (residuals < 0))) / -dual.fun - 1)
        rows.append({"data": name, "excess": 1e9 * max(excess)})
    return pd.DataFrame(rows)


def ldml_agreement(jobs: int) -> pd.DataFrame:
    """`ldml` beside DoubleML.

    The mean absolute gap between the two on the same data, in DoubleML's standard errors: 20 samples of SD1 with 2,000
    rows and 5 covariates, with a logit for every nuisance. Each draws its own folds.
    """
    gaps = repeated(_ldml_gaps, 20, jobs)
    return pd.DataFrame([{**by_level(gaps.mean(axis=0)), "mean": gaps.mean()}])


def _ldml_gaps(seed: int) -> np.ndarray:
    from sklearn.linear_model import LogisticRegression

    warnings.simplefilter("ignore", qk.QtekitWarning)
    design, learner = qk.simulation.design("sd1", covariates=5), LogisticRegression(C=1e4)
    data = design.sample(2000, seed)
    ours, theirs = design.fit(data, method="ldml", propensity=learner, seed=seed), doubleml_fit(data, learner)
    return np.abs(ours.table()["estimate"].to_numpy() - theirs.coef) / theirs.se


def other_schemes(jobs: int) -> pd.DataFrame:
    """Intervals of the other methods.

    Coverage on SD1 with 5 covariates and 1,000 rows. The first three rows have `logit` (and `location_scale`) and 400
    replicates; `boms` has 100 replicates of 50 posterior draws.
    """
    posterior = qk.inference("posterior", draws=50)
    cases = {
        "ipw, firpo": {"method": "ipw", "propensity": "logit", "inference": "firpo"},
        "tmle, eif": {"recipe": "tmle"},
        "ldml, eif": {"method": "ldml", "propensity": "logit"},
        "boms, posterior": {"recipe": "boms", "inference": posterior, "replicates": 100},
    }
    design = qk.simulation.design("sd1", covariates=5)
    tables = {name: study(design, jobs, n=1000, **{"replicates": 400, **own}).table() for name, own in cases.items()}
    return pd.DataFrame([{"case": name, **figure(table, "coverage")} for name, table in tables.items()]).drop(
        columns="figure"
    )
