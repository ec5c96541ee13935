"""A fit from a fixed seed for every call, method, learner and scheme, and for all that a result can be asked.

Run this file to store their numbers again. That is right only for a change that is meant to move them.

Processors round sums differently, and a sampler or a tie then takes another path. So the fits run in a process that is
held to the instructions which every x86-64 processor has.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import qtekit as qk
from qtekit.extend import Binary, Moment, Numeric, Ratio

STORED = Path(__file__).with_name("fixed_fits.json")
X = ["x1", "x2", "x3"]
PARAMETRIC = {"propensity": "logit", "outcome_model": "location_scale"}
BAYESIAN = {"propensity": qk.propensity("bart", trees=10, draws=100), "outcome_model": "bqr"}
BOOTSTRAP = qk.inference("bootstrap", draws=10)
REWEIGHTING = qk.inference("weighted", draws=50)
PLAIN_PROCESSOR = {
    "NUMBA_CPU_NAME": "generic",
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-FMA4,-AVX,-AVX2,-AVX512F",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
MOST_STORED = 40


def simulated(design_name, /, seed=1, rows=300, variant=None, change=None, **settings):
    """`variant` has the design's own settings, and `change` turns its sample into the data."""
    design = qk.simulation.design(design_name, **(variant or ({"covariates": 5} if design_name == "sd1" else {})))
    data = design.sample(rows, 1)
    data = data if change is None else change(data)
    return design.fit(data, quantiles=[0.25, 0.5, 0.9], seed=seed, progress=False, **settings)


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
    fit = qk.conditional(data, "y", X, outcome_model="qr", seed=seed, progress=False)
    predictions = {"quantiles": fit.quantiles(data[:3]), "cdf": fit.cdf(data[:3], [0, 1])}
    return {"table": fit.scores(folds=2), "ale": fit.ale("x1"), "importance": fit.importance(), **predictions}


def histogram(data):
    return data.groupby(["y", "t"]).size().reset_index(name="n")


def with_replicates(data):
    """A jackknife over ten groups of clusters."""
    tenths = (3 * data["stratum"] + data["cluster"]) % 10
    return data.assign(**{f"w{k}": data["weight"] * (tenths != k) / 0.9 for k in range(10)})


JACKKNIFE = {"replicate_weights": [f"w{k}" for k in range(10)], "replicate_scale": "jk1"}
JACKKNIFE |= {"survey_strata": None, "cluster": None, "change": with_replicates}


def with_censoring(data):
    return data.assign(y=np.exp(data["y"] / 3), seen=1 * (np.arange(len(data)) % 5 > 0))


def noisier(seed, data):
    return data.assign(y=data["y"] + 0.3 * np.random.default_rng(seed).standard_normal(len(data)))


def streamed(**settings):
    small_sample = mock.patch.multiple("qtekit.streaming.sampling", SAMPLE_ROWS=1500, ROWS_OF_GROUP=200)
    with mock.patch("qtekit.data.limits.MOST_ROWS", 4000), small_sample:
        return simulated("subgroups", rows=5000, **settings)


def saved(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.qtk"))
        return qk.load(Path(folder, "fit.qtk"))


class Ratios:
    debiased = True

    def __init__(self):
        self.columns = {"y": Numeric("bwght"), "boy": Binary("male")}
        self.effects = {"ratio": Ratio("boys", "girls")}

    def nuisances(self, sample):
        return {}

    def moments(self, sample, fitted):
        return {"boys": Moment((sample["boy"], sample["y"])), "girls": Moment((1 - sample["boy"], sample["y"]))}


def catalogue():
    sd1, common = partial(partial, simulated, "sd1"), ("dr", "ipw", "regression", "naive")
    fits = {f"default on {name}": partial(simulated, name) for name in ("sd1", "mediation", "survivors", "periods")}
    fits["default on instrument"] = partial(simulated, "instrument")
    fits["default on a large sample"] = partial(simulated, "kang_schafer", rows=26_000)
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
    for method in ("cic", "qdid", "copula", "stable_copula"):
        fits[f"did {method}"] = partial(simulated, "timing", rows=900, method=method, inference=REWEIGHTING)
    fits["did staggered"] = partial(simulated, "staggered", rows=1500, inference=REWEIGHTING)
    fits["discontinuity"] = partial(simulated, "cutoff", rows=2000)
    fits["censored"] = partial(simulated, "censored", propensity="logit")
    fits["kaplan-meier"] = partial(simulated, "censored", covariates=None, inference=REWEIGHTING)
    fits["lost"] = partial(simulated, "lost", **PARAMETRIC)
    fits["lost bounds"] = partial(simulated, "lost", covariates=None, missing="bounds", inference=REWEIGHTING)
    fits["survey strata"] = partial(simulated, "two_stage_survey", **PARAMETRIC)
    fits["decompose"] = by_method("gap", "dr")
    fits["rif"] = partial(simulated, "slopes")
    fits |= {f"single index {method}": partial(single_index, method) for method in ("aipw", "ipw", "complete_case")}
    return fits | {"conditional": conditional} | studies() | natural_experiments() | analyses()


def studies():
    two_outcomes = partial(by_method, "sd1", "dr", outcome=["y", "z"])
    return {
        "arms": by_method("arms", "dr", compare="pairs"),
        "groups in clusters": by_method("subgroups", "dr", rows=600),
        "groups by bootstrap": by_method("subgroups", "ipw", rows=600),
        "groups by posterior": partial(
            simulated, "subgroups", rows=400, **BAYESIAN, inference=qk.inference("posterior", draws=20)
        ),
        "outcomes, arms and groups": partial(simulated, "no_effect", rows=900, variant={"groups": 2}),
        "outcomes": two_outcomes(change=lambda data: data.assign(z=data["y"] ** 2)),
        "outcomes with gaps": two_outcomes(change=lambda data: data.assign(z=data["x4"][30:]), missing="drop"),
        "trim": by_method("weak_overlap", "dr", trim=0.1),
        "target control": by_method("sd1", "dr", target="control"),
        "counts": partial(simulated, "rounded", covariates=None, counts="n", change=histogram),
        "replicate weights": by_method("two_stage_survey", "dr", **JACKKNIFE),
        "replicate weights, reweighted": by_method("two_stage_survey", "dr", **JACKKNIFE, inference=REWEIGHTING),
        "censored in arms": partial(simulated, "arms", propensity="logit", event="seen", change=with_censoring),
        "weighted kaplan-meier": by_method("censored", "ipw"),
        "lost, on the treated": by_method("lost", "dr", target="treated"),
        "lost, by regression": by_method("lost", "regression"),
        "lost, by weighting": by_method("lost", "ipw"),
        "streamed": partial(streamed, covariates=None),
        "streamed with models": partial(streamed, **PARAMETRIC),
        "dose": partial(simulated, "dose", rows=600, outcome_model="location_scale"),
        "dose with a heap": partial(simulated, "dose", rows=600, variant={"zeros": 0.3}, at=[0, 0.5, 1], **PARAMETRIC),
        "own estimand": lambda: qk.estimate(Ratios(), qk.datasets.load("birthweight"), seed=1),
    }


def natural_experiments():
    did, staggered = (partial(partial, simulated, name, inference=REWEIGHTING) for name in ("timing", "staggered"))
    return {
        "did by event time": staggered(rows=1500, aggregate="event_time"),
        "did by cohort": staggered(rows=1500, aggregate="cohort", controls="never"),
        "did by group": staggered(rows=2500, by="g", change=lambda data: data.assign(g=data["unit"] % 2)),
        "did on ties": did(rows=900, change=lambda data: data.assign(y=data["y"].round())),
        "did in cross-sections": partial(simulated, "timing", rows=36_000, variant={"panel": False}),
        "did with covariates": did(rows=600, variant={"trend": 0.5}, inference=BOOTSTRAP),
        "did with one state": did(
            rows=3000,
            cluster="state",
            change=lambda data: data.assign(state=(1 + data["unit"] % 20) * (1 - data["group"])),
        ),
        "fuzzy discontinuity": partial(simulated, "cutoff", rows=2000, variant={"fuzzy": True}),
        "discontinuity in whole numbers": partial(
            simulated, "cutoff", rows=3000, change=lambda data: data.assign(r=np.floor(20 * data["r"]))
        ),
        "decompose in detail": partial(simulated, "gap", detail=True, inference=BOOTSTRAP),
        "rif with fixed effects": partial(simulated, "slopes", rows=400, variant={"panel": True}, cluster=None),
        "rif reweighted": partial(simulated, "slopes", inference=REWEIGHTING),
    }


def analyses():
    sd1 = qk.simulation.design("sd1", covariates=5).sample(300, 1)
    plain, groups = by_method("sd1", "dr"), by_method("subgroups", "dr", rows=600)
    return {
        "power": lambda: qk.power(sd1, "y", quantiles=[0.25, 0.5], effect=1, covariates=X, outcome_model="qr"),
        "match_pairs": lambda: qk.match_pairs(sd1[X], on=X, seed=1),
        "pool": lambda: qk.pool([simulated("stratified", seed, change=partial(noisier, seed)) for seed in (1, 2, 3)]),
        "compare": lambda: qk.compare({"plain": plain(), "naive": by_method("sd1", "naive")()}).table(),
        "saved": lambda: saved(groups()),
        "select": lambda: groups().select(group=["a", "c"]),
        "difference": lambda: groups().difference(group=("c", "a")),
        "relative": lambda: simulated("latency", rows=2000).relative(),
        "sequential": lambda: simulated("latency", rows=2000).sequential(planned=1000),
        "infer": lambda: plain().infer("gradient", confidence=0.9),
        "difference of doses": lambda: studies()["dose"]().difference(dose=(0.75, -0.75)),
        "answers": lambda: answers(plain(), sd1[:3]),
        "answers on ties": lambda: answers(by_method("zeros", "dr")(), sd1[:3]),
        "conditional effects": lambda: simulated("sd1", **BAYESIAN).conditional_effects(sd1[:3]),
        "placebo test": lambda: vars(natural_experiments()["did by event time"]().test("placebo")),
        "same test": lambda: vars(groups().test("same", across="group")),
        "sensitivity in groups": lambda: groups().sensitivity(2).table(),
    }


def answers(fit, new_data):
    hidden = fit.sensitivity([1.5, 3])
    functionals = [fit.functional(name) for name in ("tail_mean", "iqr")] + [fit.functional("share_below", threshold=0)]
    return {
        "estimates": pd.DataFrame([vars(each) for each in (fit.at(0.3), fit.share_harmed(), *functionals)]),
        "dominance": vars(fit.test("dominance"))["p_value"],
        "potential quantiles": fit.potential_quantiles(),
        "distributions": fit.distributions(),
        "densities": fit.densities(),
        "conditional effects": fit.conditional_effects(new_data),
        "propensities": fit.propensities(),
        "bounds": hidden.table(),
        "breakdown": hidden.breakdown(),
        "benchmarks": hidden.benchmarks(),
    }


def numbers(fit):
    """What is held fixed of a fit, as lists of floats."""
    if isinstance(fit, qk.Result):
        fit = {"table": fit.table(), **_of_result(fit)}
    elif not isinstance(fit, dict):
        fit = {"table": fit.table() if hasattr(fit, "table") else fit}
    found = {name: _floats(value) for name, value in fit.items() if not isinstance(value, str)}
    return {name: values for name, values in found.items() if values}


def _of_result(fit):
    """What a result refuses to answer has no entry, so that a new refusal shows as a change too."""
    effect, diagnostics = fit.table()["effect"].iloc[-1], fit.diagnostics()
    labels = fit.table().iloc[-1].loc["effect":"quantile"].iloc[:-1].dropna().to_dict()
    questions = {
        "joint": lambda: fit.table(joint=True)[["band_low", "p_value"]],
        "mean": lambda: pd.DataFrame([vars(fit.functional("mean", **labels))]),
        "contrast": lambda: pd.DataFrame([vars(fit.contrast(0.9, 0.25, **labels))]),
        "no_effect": lambda: fit.test("no_effect", effect=effect).p_value,
        "constant": lambda: fit.test("constant", effect=effect).statistic,
    }
    found = {"figures": list(fit.figures.values()), "warnings": len(fit.warnings)}
    for name, ask in questions.items():
        with suppress(qk.InputError):
            found[name] = ask()
    tables = ("sizes", "overlap", "balance", "calibration", "positivity", "sides", "bandwidths")
    return found | {name: _sums(np.array(_floats(getattr(diagnostics, name)))) for name in tables}


def _floats(value):
    values = np.ravel(value.select_dtypes("number") if isinstance(value, pd.DataFrame) else value).astype(float)
    return [*values[:MOST_STORED].tolist(), *_sums(values[MOST_STORED:])]


def _sums(values):
    """Two numbers that stand for many. The first changes with any finite value, and the second with any other."""
    weights = 1 + np.arange(len(values)) / max(len(values), 1)
    is_finite = np.isfinite(values)
    return [float(weights[is_finite] @ values[is_finite]), float(weights @ ~is_finite)] if len(values) else []


def on_a_plain_processor(names=()):
    """The numbers of these fits, or of all."""
    command = [sys.executable, __file__, "--here", *names]
    return json.loads(
        subprocess.run(command, env=os.environ | PLAIN_PROCESSOR, check=True, stdout=subprocess.PIPE).stdout
    )


def store(names):
    stored = (json.loads(STORED.read_text()) if names else {}) | on_a_plain_processor(names)
    rounded = json.loads(json.dumps(stored), parse_float=lambda text: float(f"{float(text):.11g}"))
    lines = [f" {json.dumps(name)}: {json.dumps(rounded[name])}" for name in catalogue()]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        warnings.simplefilter("ignore", qk.QtekitWarning)
        fits = catalogue()
        print(json.dumps({name: numbers(fits[name]()) for name in sys.argv[2:] or fits}))
    else:
        store(sys.argv[1:])
