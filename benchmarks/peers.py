"""DoubleML on the samples of our own studies."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import qtekit as qk
from benchmarks.common import LEVELS, SEED, repeated
from benchmarks.speed import doubleml_fit
from qtekit.base.seeds import stream


def l1_logit() -> Any:
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(l1_ratio=1, solver="liblinear")


def lightgbm() -> Any:
    from lightgbm import LGBMClassifier

    return LGBMClassifier(n_estimators=300, learning_rate=0.05, num_leaves=10, verbose=-1, n_jobs=1)


def peer_figures(
    design: qk.simulation.Design, n: int, learner: Callable[[], Any], replicates: int, jobs: int
) -> dict[str, float]:
    """Its figures are over the samples that it could fit, where those are at least half."""
    errors, covered = repeated(partial(_peer, design, n, learner), replicates, jobs).transpose(1, 0, 2)
    fitted = np.isfinite(errors).all(axis=1)
    figures = {"DoubleML: failed": int((~fitted).sum())}
    if fitted.mean() < 0.5:
        return figures
    return figures | {
        "its bias": np.abs(errors[fitted].mean(0)).max(),
        "its rmse": np.sqrt(np.mean(errors[fitted] ** 2, 0)).mean(),
        "its coverage": covered[fitted].mean(),
    }


def _peer(design: qk.simulation.Design, n: int, learner: Callable[[], Any], seed: int) -> np.ndarray:
    warnings.simplefilter("ignore")
    data, classifier = design.sample(n, stream(SEED, seed - SEED)), learner()
    try:
        fit = doubleml_fit(data, classifier)
    except Exception:
        return np.full((2, len(LEVELS)), np.nan)
    errors = fit.coef - design.truth()
    return np.array([errors, np.abs(errors) <= 1.96 * fit.se])
