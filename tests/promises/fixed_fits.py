"""A fit from a fixed seed for every call, method, learner and scheme.

Run this file to store their numbers again. That is right only for a change that is meant to move them.
"""

import json
import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_name
from threadpoolctl import threadpool_info

import qtekit as qk

STORED = Path(__file__).with_name("fixed_fits.json")
X = ["x1", "x2", "x3"]
PARAMETRIC = {"propensity": "logit", "outcome_model": "location_scale"}
BAYESIAN = {"propensity": qk.propensity("bart", trees=10, draws=100), "outcome_model": "bqr"}
BOOTSTRAP = qk.inference("bootstrap", draws=10)


def simulated(design_name, /, seed=1, rows=300, **settings):
    design = qk.simulation.design(design_name, **({"covariates": 5} if design_name == "sd1" else {}))
    return design.fit(design.sample(rows, 1), quantiles=[0.25, 0.5, 0.9], seed=seed, progress=False, **settings)


def by_method(design_name, method, /, **settings):
    """With parametric learners, and only those that the method uses."""
    learners = {"naive": [], "ipw": ["propensity"], "regression": ["outcome_model"]}.get(method, PARAMETRIC)
    settings = {**{name: PARAMETRIC[name] for name in learners}, **settings}
    refits = {"inference": BOOTSTRAP} if method in ("ipw", "regression") else {}
    return partial(simulated, design_name, method=method, **{**refits, **settings})


def single_index(method, seed=1):
    data = qk.simulation.design("sd1", covariates=5).sample(150, 1)
    data["y"] = data["y"].mask(np.arange(150) % 7 == 0)
    return qk.single_index(data, "y", X, method=method, knots=1, starts=1, draws=10, seed=seed, progress=False)


def two_way(seed=1):
    data = qk.simulation.design("sd1", covariates=5).sample(300, 1)
    data = data.assign(firm=np.arange(300) // 10, year=np.arange(300) % 15)
    return qk.qte(data, "y", "t", X, cluster=["firm", "year"], **PARAMETRIC, seed=seed, progress=False)


def conditional(seed=1):
    data = qk.simulation.design("sd1", covariates=5).sample(200, 1)
    return qk.conditional(data, "y", X, outcome_model="qr", seed=seed, progress=False).scores(folds=2)


def catalogue():
    sd1, common = partial(partial, simulated, "sd1"), ("dr", "ipw", "regression", "naive")
    fits = {f"default on {name}": partial(simulated, name) for name in ("sd1", "mediation", "survivors", "periods")}
    fits["default on instrument"] = partial(simulated, "instrument")
    for method in (*common, "tmle", "ldml"):
        fits[f"qte {method}"] = by_method("sd1", method)
        fits[f"qtt {method}"] = by_method("sd1", method, target="treated")
    for name in ("mediation", "survivors", "periods", "instrument"):
        fits |= {f"{name} {method}": by_method(name, method) for method in common}
    fits["mediation inverse_cdf"] = by_method("mediation", "inverse_cdf")
    fits["mediation by integration"] = by_method("mediation", "dr", nested="integration")
    for name in ("clustered", "stratified", "survey", "zeros", "rounded", "jiang1", "weak_overlap"):
        fits[f"design {name}"] = partial(simulated, name)
    for name in ("adaptive_logit", "boosting", "sieve"):
        fits[f"propensity {name}"] = sd1(propensity=name, outcome_model="location_scale")
    fits["propensity forest"] = sd1(propensity=qk.propensity("forest", trees=10), method="ipw", inference="none")
    fits["propensity stack"] = sd1(propensity="stack", folds=2, method="ipw", inference="none")
    fits["propensity logit l2"] = by_method("sd1", "dr", propensity=qk.propensity("logit", penalty="l2"))
    for name in ("adaptive_lasso", "lasso", "horseshoe", "qr", "distribution_regression", "dpm"):
        fits[f"outcome {name}"] = sd1(propensity="logit", outcome_model=name)
    fits["outcome single_index"] = sd1(propensity="logit", outcome_model="single_index", folds=2, rows=150)
    fits["outcome boosted"] = by_method("sd1", "dr", outcome_model=qk.outcome_model("location_scale", mean="boosting"))
    for name in ("bdr", "bdrs", "bom", "boms", "bpsa", "bnp", "fipw", "tmle", "ldml", "spqr_ds"):
        fits[f"recipe {name}"] = sd1(recipe=name, rows=200, **({} if name == "fipw" else {"inference": "none"}))
    for name in ("gradient", "weighted"):
        fits[f"scheme {name}"] = by_method("sd1", "dr", inference=name)
    fits["scheme bootstrap"] = by_method("sd1", "dr", inference=BOOTSTRAP, interval="percentile")
    fits["scheme bootstrap in strata"] = partial(simulated, "stratified", inference=BOOTSTRAP)
    fits["scheme ipw_bootstrap"] = partial(simulated, "jiang1", pairs=None)
    fits["scheme posterior"] = sd1(**BAYESIAN, inference=qk.inference("posterior", draws=20))
    fits["scheme two_stage"] = sd1(**BAYESIAN, inference=qk.inference("two_stage", draws=40, posterior_draws=5))
    fits["scheme randomisation"] = partial(simulated, "stratified", inference=qk.inference("randomisation", draws=200))
    fits["two-way clusters"] = two_way
    fits["repeats"] = by_method("sd1", "dr", folds=3, repeats=2)
    fits["polynomial"] = by_method("sd1", "dr", covariates=qk.polynomial(X, 3))
    fits["adjust for both"] = by_method("sd1", "dr", adjust_for="both")
    fits["known propensity"] = by_method("sd1", "ipw", propensity=qk.known(0.5), inference=None)
    fits["resolution"] = partial(simulated, "rounded", resolution=1)
    fits["jitter"] = by_method("rounded", "dr", jitter=True)
    reweighting = qk.inference("weighted", draws=50)
    for method in ("cic", "qdid", "copula", "stable_copula"):
        fits[f"did {method}"] = partial(simulated, "timing", rows=900, method=method, inference=reweighting)
    fits["did staggered"] = partial(simulated, "staggered", rows=1500, inference=reweighting)
    fits["discontinuity"] = partial(simulated, "cutoff", rows=2000)
    fits["censored"] = lambda seed=1: simulated("censored", seed=seed, propensity="logit").table()
    fits["kaplan-meier"] = lambda seed=1: simulated(
        "censored", seed=seed, covariates=None, inference=reweighting
    ).table()
    fits["lost"] = partial(simulated, "lost", **PARAMETRIC)
    fits["lost bounds"] = partial(simulated, "lost", covariates=None, missing="bounds", inference=reweighting)
    fits["survey strata"] = partial(simulated, "two_stage_survey", **PARAMETRIC)
    fits["decompose"] = by_method("gap", "dr")
    fits["rif"] = lambda seed=1: simulated("slopes", seed=seed).table()
    fits |= {f"single index {method}": partial(single_index, method) for method in ("aipw", "ipw", "complete_case")}
    return fits | {"conditional": conditional}


def numbers(fit):
    """What is held fixed of a fit, as lists of floats."""
    if not isinstance(fit, qk.Result):
        return {"table": _floats(fit.table() if hasattr(fit, "table") else fit)}
    found = {"table": _floats(fit.table()), "balance": _floats(fit.diagnostics().balance.head(4))}
    if fit.table()["std_error"].notna().all():
        effect = fit.table()["effect"].iloc[-1]
        answers = [fit.functional("mean", effect=effect), fit.contrast(0.75, 0.25, effect=effect)]
        found["answers"] = [number for each in answers for number in (each.estimate, each.conf_low, each.conf_high)]
        found["tests"] = [fit.test(name, effect=effect).statistic for name in ("no_effect", "constant")]
    return found


def _floats(table):
    return table.select_dtypes("number").to_numpy(float).ravel().tolist()


def processor():
    """Sums round differently on another kind of processor, and a sampler then takes another path."""
    features = sorted(name for name, present in np._core._multiarray_umath.__cpu_features__.items() if present)
    kernels = sorted({each.get("architecture", "") for each in threadpool_info() if each["user_api"] == "blas"})
    return " ".join([os.environ.get("NUMBA_CPU_NAME", get_host_cpu_name()), *kernels, *features])


def store(names):
    warnings.simplefilter("ignore", qk.QtekitWarning)
    fits, stored = catalogue(), json.loads(STORED.read_text()) if names else {}
    for name in names or fits:
        found = numbers(fits[name]())
        stored[name] = {key: [float(f"{value:.12g}") for value in values] for key, values in found.items()}
    stored["processor"] = processor()
    lines = [f" {json.dumps(name)}: {json.dumps(stored[name])}" for name in ("processor", *fits)]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    store(sys.argv[1:])
