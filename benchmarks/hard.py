"""The defaults where confounding is not linear."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import LEVELS, SEED, cpu_seconds, repeated, shared
from benchmarks.peers import lightgbm, peer_figures
from qtekit.base.seeds import stream

TUNED_ON = ("interaction", "kang_schafer", "steps", "skewed", "spread", "dense", "ring", "sites")
DESIGNS = (*TUNED_ON, "hurdle", "ratio", "seasons")
SIZES = {"interaction": (500, 2000), "kang_schafer": (500, 2000), "steps": (500, 1000, 2000), "sites": (500, 2000)}
REPLICATES, PEER_REPLICATES = 200, 20


def hard_designs(jobs: int) -> pd.DataFrame:
    """Confounding that is not linear.

    The defaults on [these designs](simulation.md), over 200 replicates at the five default levels: the largest
    absolute bias, the mean RMSE, and the mean coverage with its error. `warned` is the share of fits that warn of
    leftover bias, and `unwarned` the coverage of the others. The learners were tuned on all but `hurdle`, `ratio` and
    `seasons`. DoubleML's QTE with LightGBM (300 trees of 10 leaves) runs on the first 20 samples of 500 rows, so its
    coverage has an error of about 0.03. It is left out on `dense`, where it is slow.
    """
    rows = []
    for name in DESIGNS:
        for n in SIZES.get(name, (500,)):
            rows.append({"design": name, "rows": n, **_figures(name, n, REPLICATES, jobs)})
            if n == 500 and name != "dense":
                rows[-1] |= peer_figures(qk.simulation.design(name), n, lightgbm, PEER_REPLICATES, jobs)
            print(rows[-1], flush=True)
    return pd.DataFrame(rows)


def bias_warning(jobs: int) -> pd.DataFrame:
    """The warning about leftover bias.

    With `outcome_model="adaptive_lasso"`, which is linear, on 1,000 rows and 60 replicates. It should warn where
    coverage is poor, and not on `sd1` and `sd2`.
    """
    names = ("interaction", "kang_schafer", "steps", "ring", "sd1", "sd2")
    rows = [{"design": name, **_figures(name, 1000, 60, jobs, outcome_model="adaptive_lasso")} for name in names]
    return pd.DataFrame(rows).drop(columns="unwarned")


def large_samples(jobs: int) -> pd.DataFrame:
    """A curved confounder in large samples.

    The defaults on `curved`, with 20 covariates at the five default levels. Errors are in each fit's own standard
    errors, so their mean should be near 0 and their root mean square near 1. The default propensity is `bart` up to
    25,000 rows and `adaptive_logit` above; `propensity` is its RMSE against the true one.
    """
    rows = []
    for n, samples in ((20_000, 10), (25_000, 10), (25_001, 10), (100_000, 10), (1_000_000, 5)):
        errors, propensity, warned = repeated(partial(_large, n), samples, jobs).transpose(1, 0, 2)
        rows.append({"rows": n, "samples": samples, "mean error": errors.mean(), "rms": np.mean(errors**2) ** 0.5})
        rows[-1] |= {"propensity": propensity.mean(), "warned": warned.mean()}
    return pd.DataFrame(rows)


def real_covariates(jobs: int) -> pd.DataFrame:
    """Real covariates with simulated outcomes.

    The effect on the treated in five settings of ACIC 2016 (Dorie, Hill, Shalit, Scott and Cervone) and ten
    replications of IHDP (Hill), each under three seeds. The truth is the sample's own, and errors are in standard
    deviations of the observed outcome. The RMSE is over all fits and the five default levels. It needs the data in
    `../shared/data`.
    """
    ihdp, rows = shared("ihdp"), []
    sets = {
        "ACIC 2016": (shared("acic2016_covariates"), shared("acic2016_outcomes"), [f"z_{k}" for k in range(1, 6)]),
        "IHDP": (ihdp.filter(regex="^x"), ihdp, ["treatment"] * 10),
    }
    for name, (covariates, outcomes, treatments) in sets.items():
        tasks = [partial(_on_treated, covariates, outcomes, own, k) for k, own in enumerate(treatments, 1)]
        errors, covered = np.vstack([repeated(task, 3, jobs) for task in tasks]).transpose(1, 0, 2)
        rows.append(
            {"data": name, "rows": len(covariates), "rmse": np.mean(errors**2) ** 0.5, "coverage": covered.mean()}
        )
    return pd.DataFrame(rows)


def default_cost(jobs: int) -> pd.DataFrame:
    """What the defaults cost.

    The README's 401(k) fit, and 5,000 rows with three numbers and one category as covariates.
    """
    pension, covariates = qk.datasets.load("pension"), ["inc", "age", "fsize", "marr", "pira"]
    fits = {"the README's example": partial(qk.qte, pension, "nettfa", "e401k", covariates)}
    for labels in (20, 200):
        data, rng = qk.simulation.design("curved", covariates=3).sample(5000, SEED), np.random.default_rng(SEED)
        codes = rng.integers(labels, size=len(data))
        data = data.assign(place=[f"place {code}" for code in codes], y=data["y"] + rng.normal(size=labels)[codes])
        fits[f"a category of {labels} labels"] = partial(qk.qte, data, "y", "t", ["x1", "x2", "x3", "place"])
    seconds = [cpu_seconds(partial(fit, seed=SEED, progress=False)) for fit in fits.values()]
    return pd.DataFrame({"fit": list(fits), "seconds": seconds})


def _figures(name: str, n: int, replicates: int, jobs: int, **settings: Any) -> dict[str, float]:
    design = qk.simulation.design(name)
    task = partial(_replicate, design, design.truth(), n, settings)
    errors, covered, warned = repeated(task, replicates, jobs).transpose(1, 0, 2)
    return {
        "bias": np.abs(errors.mean(axis=0)).max(),
        "rmse": np.sqrt(np.mean(errors**2, axis=0)).mean(),
        "coverage": covered.mean(),
        "error": covered.mean(axis=1).std(ddof=1) / np.sqrt(replicates),
        "warned": warned.mean(),
        "unwarned": covered[warned == 0].mean() if not warned.all() else np.nan,
    }


def _replicate(design: qk.simulation.Design, truth: np.ndarray, n: int, settings: dict, seed: int) -> np.ndarray:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    fit = design.fit(design.sample(n, stream(SEED, seed - SEED)), **settings, seed=seed, progress=False)
    return np.array([fit.table()["estimate"] - truth, _covers(fit, truth), _warns_of_bias(fit)])


def _large(n: int, seed: int) -> np.ndarray:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    design = qk.simulation.design("curved")
    data = design.sample(n, seed)
    fit = design.fit(data, seed=seed, progress=False)
    table, gaps = fit.table(), fit.propensities()["raw"] - data["propensity"]
    errors = (table["estimate"] - design.truth()) / table["std_error"]
    return np.array([errors, np.full(len(LEVELS), np.mean(gaps**2) ** 0.5), _warns_of_bias(fit)])


def _on_treated(covariates: pd.DataFrame, outcomes: pd.DataFrame, treatment: str, k: int, seed: int) -> np.ndarray:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    treated, ones, zeros = outcomes[treatment] == 1, outcomes[f"y1_{k}"], outcomes[f"y0_{k}"]
    data = covariates.assign(t=treated, y=ones.where(treated, zeros))
    fit = qk.qte(data, "y", "t", list(covariates), target="treated", seed=seed, progress=False)
    truth = np.quantile(ones[treated], LEVELS) - np.quantile(zeros[treated], LEVELS)
    return np.array([(fit.table()["estimate"] - truth) / data["y"].std(), _covers(fit, truth)])


def _covers(fit: qk.Result, truth: np.ndarray) -> np.ndarray:
    table = fit.table()
    return ((table["conf_low"] <= truth + 1e-12) & (truth - 1e-12 <= table["conf_high"])).to_numpy()


def _warns_of_bias(fit: qk.Result) -> np.ndarray:
    return np.full(len(LEVELS), any(warning.code == "leftover_bias" for warning in fit.warnings))
