"""qtekit beside its peers, on the same data in one run."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import LEVELS, SEED, cpu_seconds
from benchmarks.jiang import GRID

NINETEEN = (np.arange(1, 20) / 20).tolist()


def doubleml(jobs: int) -> pd.DataFrame:
    """Whole fits beside DoubleML.

    SD1, with a band. DoubleML's QTE has 5 folds; its L1 logit has C = 0.1, and its LightGBM 300 trees of 10 leaves.
    """
    from lightgbm import LGBMClassifier
    from sklearn.linear_model import LogisticRegression

    design, rows = qk.simulation.design("sd1"), []
    lasso = LogisticRegression(l1_ratio=1, C=0.1, solver="liblinear")
    boosted = LGBMClassifier(n_estimators=300, learning_rate=0.05, num_leaves=10, verbose=-1, n_jobs=1)
    parametric = {"propensity": "logit", "outcome_model": "location_scale"}
    for n, levels, settings, name, learner in (
        (1000, LEVELS, {}, "L1 logit", lasso),
        (10_000, LEVELS, {}, "L1 logit", lasso),
        (1000, LEVELS, {}, "LightGBM", boosted),
        (10_000, NINETEEN, parametric, "logit", LogisticRegression()),
    ):
        data, quick = design.sample(n, SEED), n == 1000 and learner is lasso
        ours = cpu_seconds(partial(design.fit, data, quantiles=levels, seed=SEED, progress=False, **settings), 5)
        theirs = cpu_seconds(partial(doubleml_fit, data, learner, levels), 3 if quick else 1, warm=quick)
        learners = {"our learners": ", ".join(settings.values()) or "defaults", "its learner": name}
        rows.append(
            {"rows": n, "levels": len(levels), **learners, "qtekit": ours, "DoubleML": theirs, "ratio": theirs / ours}
        )
    return pd.DataFrame(rows)


def doubleml_fit(data: pd.DataFrame, learner: Any, levels: list[float] = LEVELS) -> Any:
    import doubleml as dml

    frame = dml.DoubleMLData(data, "y", "t", list(data.filter(regex="^x")))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = dml.DoubleMLQTE(frame, learner, learner, quantiles=levels, n_folds=5).fit()
        fit.bootstrap().confint(joint=True)
    return fit


def gradient_speed(jobs: int) -> pd.DataFrame:
    """The gradient bootstrap beside refitting.

    5,000 draws at 27 levels on 1,000 pairs. statsmodels' QuantReg is refitted for each draw and level; its time is
    extrapolated from 5 draws.
    """
    import statsmodels.api as sm

    design = qk.simulation.design("jiang1")
    data = design.sample(2000, SEED)
    ours = cpu_seconds(lambda: design.fit(data, quantiles=GRID, seed=SEED).table())

    def refit() -> None:
        for weights in np.random.default_rng(SEED).standard_exponential((5, len(data))):
            for level in GRID:
                sm.QuantReg(
                    data["y"].to_numpy() * weights, sm.add_constant(data["t"].to_numpy()) * weights[:, None]
                ).fit(level)

    theirs = 1000 * cpu_seconds(refit, 1, warm=False)
    return pd.DataFrame([{"qtekit": ours, "statsmodels": theirs, "ratio": theirs / ours}])
