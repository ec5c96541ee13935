"""The compiled samplers against independent ones, and against known truths."""

import numpy as np
import pandas as pd
from scipy import stats

import qtekit as qk
from benchmarks.common import SEED, repeated
from qtekit.extend import Context
from qtekit_outcome.linear import Scaling
from qtekit_outcome.process import priors


def nuts(jobs: int) -> pd.DataFrame:
    """The Gibbs sampler against PyMC's NUTS.

    The same model in both, on 200 rows of SD1 with 8 covariates: 20,000 Gibbs sweeps and 8,000 NUTS draws. The gap
    between posterior means is the largest over the coefficients, in posterior standard deviations. The variational
    mode is an approximation.
    """
    data = qk.simulation.design("sd1", covariates=8).sample(200, SEED)
    x, y, rows = data.filter(regex="^x").to_numpy(), data["y"].to_numpy(), []
    for name in ("bqr", "horseshoe"):
        for index, level in enumerate([0.1, 0.5]):
            theirs = _nuts_draws(name, x, y, level)
            for mode in ("gibbs", "variational"):
                learner = qk.outcome_model(name, levels=[0.1, 0.5], draws=20_000, mode=mode)
                ours = learner.fit(x, y, Context(rng=np.random.default_rng(SEED))).coefficient_draws[index]
                gap, ratio = np.abs(ours.mean(0) - theirs.mean(0)) / theirs.std(0), ours.std(0) / theirs.std(0)
                figures = {"gap": gap.max(), "least sd ratio": ratio.min(), "largest sd ratio": ratio.max()}
                rows.append({"prior": name, "level": level, "mode": mode, **figures})
    return pd.DataFrame(rows)


def _nuts_draws(name: str, x: np.ndarray, y: np.ndarray, level: float) -> np.ndarray:
    import pymc as pm

    scaling, width = Scaling.of(x, y, np.ones(len(y))), x.shape[1]
    with pm.Model():
        scale = 2.5 if name == "bqr" else pm.HalfCauchy("shared", 1) * pm.HalfCauchy("local", 1, shape=width)
        slopes = scale * pm.Normal("standard", shape=width)
        coefficients = pm.Deterministic("coefficients", pm.math.concatenate([pm.Flat("intercept", shape=1), slopes]))
        rate = pm.Gamma("inverse_scale", priors.SCALE_SHAPE, priors.SCALE_RATE) * np.sqrt(level * (1 - level))
        observed = (y - scaling.centre) / scaling.scale
        pm.AsymmetricLaplace("y", mu=coefficients @ scaling.columns(x), b=rate, q=level, observed=observed)
        trace = pm.sample(
            4000, chains=2, cores=1, target_accept=0.95, nuts_sampler="nutpie", random_seed=SEED, progressbar=False
        )
    return scaling.in_own_units(trace.posterior["coefficients"].to_numpy().reshape(-1, width + 1))


def bart_accuracy(jobs: int) -> pd.DataFrame:
    """BART's propensity.

    The RMSE against the true propensity on SD1 (1,000 rows), averaged over 30 samples.
    """
    rows = []
    for link, sparse in (("probit", True), ("logit", True), ("probit", False)):

        def rmse(seed: int, link: str = link, sparse: bool = sparse) -> float:
            data = qk.simulation.design("sd1").sample(1000, seed)
            x, context = data.filter(regex="^x").to_numpy(), Context(rng=np.random.default_rng(seed))
            model = qk.propensity("bart", link=link, sparse=sparse).fit(x, data["t"].to_numpy(float), context)
            return float(np.sqrt(np.mean((model.predict(x) - data["propensity"]) ** 2)))

        found = repeated(rmse, 30, jobs)
        rows.append({"link": link, "sparse": sparse, "rmse": found.mean(), "error": stats.sem(found)})
    return pd.DataFrame(rows)


def mixing(jobs: int) -> pd.DataFrame:
    """How the Gibbs sampler mixes.

    Effective draws in 100 sweeps, as the median over the coefficients, from chains of 5,000 sweeps on 500 rows of
    SD1. Tails mix more slowly.
    """
    data, levels, rows = qk.simulation.design("sd1").sample(500, SEED), [0.025, 0.1, 0.25, 0.5], []
    x, y = data.filter(regex="^x").to_numpy(), data["y"].to_numpy()
    for name in ("bqr", "lasso", "adaptive_lasso", "horseshoe"):
        learner = qk.outcome_model(name, levels=levels, draws=5000, mode="gibbs")
        sizes = learner.fit(x, y, Context(rng=np.random.default_rng(SEED))).diagnostics["ess_median"]
        rows.append({"prior": name, **{str(level): size / 50 for level, size in zip(levels, sizes, strict=True)}})
    return pd.DataFrame(rows)
