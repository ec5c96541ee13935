"""Every call with every option. A cell gives finite estimates, or is refused for the reason that stands here."""

import inspect
import re
from functools import cache, lru_cache

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from qtekit.api.options import DEFAULTS
from qtekit.equations.question import installed_calls

pytestmark = pytest.mark.usefixtures("few_draws")

N = 720
LEARNERS = {"propensity": "logit", "outcome_model": "location_scale"}
BY_TIME = {"time": "period", "first_treated": "first"}
EFFECT = {"treatment": "t", "covariates": ["x"], **LEARNERS}
CALLS = {
    "experiment": ("qte", {"treatment": "t"}),
    "adjusted": ("qte", EFFECT),
    "weighting": ("qte", {"treatment": "t", "covariates": ["x"], "method": "ipw", "propensity": "logit"}),
    "arms": ("qte", {**EFFECT, "treatment": "arm", "control": "a"}),
    "lost": ("qte", {**EFFECT, "outcome": "lost", "missing": "weight"}),
    "kaplan_meier": ("qte", {"treatment": "t", "event": "seen"}),
    "censored": ("qte", {**EFFECT, "event": "seen", "outcome_model": None}),
    "complier": ("complier", {**EFFECT, "treatment": "took", "instrument": "t"}),
    "mediation": ("mediation", {**EFFECT, "mediators": ["m"]}),
    "survivor": ("survivor", {**EFFECT, "survived": "alive"}),
    "longitudinal": ("longitudinal", {"treatments": ["t", "again"], "covariates": [["x"], ["m"]], **LEARNERS}),
    "dose": ("dose_response", {"dose": "m", "covariates": ["x"], "at": [0.5], "outcome_model": "location_scale"}),
    "did": ("did", {**BY_TIME, "aggregate": "cohort"}),
    "did_adjusted": ("did", {**BY_TIME, "covariates": ["x"], "outcome_model": "location_scale"}),
    "discontinuity": ("discontinuity", {"running": "m"}),
    "decompose": ("decompose", {"group": "t", "covariates": ["x"], **LEARNERS}),
    "rif": ("rif", {"covariates": ["t", "x"]}),
}
REPLICATES = {"weights": "w", "replicate_weights": [f"w{k}" for k in range(12)], "replicate_scale": 4 / 12}
BOOTSTRAP = {"inference": qk.inference("bootstrap", draws=3)}
OPTIONS = {
    "by": {"by": "g"},
    "outcomes": {"outcome": ["y", "other"]},
    "weights": {"weights": "w"},
    "counts": {"counts": "copies"},
    "cluster": {"cluster": "site"},
    "two-way clusters": {"cluster": ["site", "day"]},
    "strata": {"strata": "g"},
    "pairs": {"pairs": "pair"},
    "survey strata": {"survey_strata": "g", "weights": "w"},
    "replicate weights": REPLICATES,
    "bootstrap": BOOTSTRAP,
    "bootstrap with replicate weights": {**REPLICATES, **BOOTSTRAP},
    "drop": {"missing": "drop", "outcome": "lost"},
    "weigh the lost": {"missing": "weight", "outcome": "lost"},
    "resolution": {"resolution": 0.01},
    "trim": {"trim": 0.02},
    "repeats": {"repeats": 2, "folds": 2},
}
# The option of the fit, and what is then asked of it.
ANALYSES = {
    "sensitivity": (None, lambda fit: fit.sensitivity([1.5])),
    "conditional effects": (None, lambda fit: fit.conditional_effects(rows().head(2))),
    "conditional effects by": ("by", lambda fit: fit.conditional_effects(rows().head(2))),
}
NO_ASSIGNMENT = "dose did did_adjusted discontinuity decompose rif"
OTHER_QUESTIONS = f"complier mediation survivor longitudinal {NO_ASSIGNMENT}"
CENSORED = "kaplan_meier censored"
# The options, the calls that refuse them, and the reason in the message.
REFUSALS = [
    (["outcomes"], CENSORED, "event belongs to one outcome"),
    (["pairs"], "arms", "need two arms"),
    (["pairs", "strata"], NO_ASSIGNMENT, "no treatment that was assigned at random|A dose has no (two )?arms"),
    (["repeats"], "experiment kaplan_meier", "no model is fitted"),
    (["repeats"], "did did_adjusted discontinuity rif", "no equations with fitted models"),
    (["resolution"], "did did_adjusted rif", "would still read the rounded outcome"),
    (["resolution"], CENSORED, "would change the order of events and censorings"),
    (["trim"], "experiment kaplan_meier dose did did_adjusted discontinuity rif", "no propensity"),
    (["weigh the lost"], "experiment", "would be the same as missing='drop'"),
    (["weigh the lost"], CENSORED, "A row that was lost is censored"),
    (["weigh the lost"], OTHER_QUESTIONS, "needs an estimand that allows for lost outcomes"),
    (["sensitivity"], f"experiment weighting kaplan_meier {OTHER_QUESTIONS}", "needs the plain effect of a treatment"),
    (["conditional effects", "conditional effects by"], CENSORED, "a row's own curve may end early"),
    (
        ["conditional effects", "conditional effects by"],
        f"experiment weighting {OTHER_QUESTIONS}",
        "need a model of each",
    ),
]
REASONS = {(call, option): why for options, calls, why in REFUSALS for option in options for call in calls.split()}


@cache
def rows():
    rng, place = np.random.default_rng(1), np.arange(N)
    x, t = rng.normal(size=N), (place + np.repeat(rng.integers(2, size=N // 2), 2)) % 2
    y = np.round(np.exp(0.3 * (x + t + rng.normal(size=N))), 2)
    data = pd.DataFrame({"x": x, "t": t, "y": y, "other": np.round(y + rng.random(N), 2), "pair": place // 2})
    data = data.assign(g=place // 2 % 2, site=rng.integers(60, size=N), day=rng.integers(50, size=N))
    data = data.assign(arm=rng.choice(list("abc"), N), m=rng.normal(0.3 * t), again=rng.integers(2, size=N))
    data = data.assign(took=t * (rng.random(N) < 0.8), alive=rng.random(N) < 0.8 + 0.1 * t, seen=rng.random(N) < 0.85)
    data = data.assign(lost=data["y"].where(rng.random(N) < 0.9), w=rng.uniform(1, 2, N), copies=1 + (place % 7 == 0))
    first = rng.choice([2, 3, 0], N)  # one group lacks the later cohort
    data = data.assign(period=rng.integers(1, 4, N), first=np.where((first == 3) & (data["g"] == 1), 2, first))
    return data.assign(**{name: data["w"] * rng.choice([0.5, 1.5], N) for name in REPLICATES["replicate_weights"]})


def fitted(call, option):
    name, arguments = CALLS[call]
    arguments = {"outcome": "y", "quantiles": 0.5, "seed": 1, **arguments, **OPTIONS.get(option, {})}
    fit = getattr(qk, name)(rows(), **arguments)
    assert np.isfinite(fit.table()["estimate"]).all()
    return fit


shared_fit = lru_cache(maxsize=2)(fitted)


def run(call, option):
    of_fit, analysis = ANALYSES.get(option, (option, lambda fit: fit))
    return analysis((shared_fit if of_fit in (None, "by") else fitted)(call, of_fit))


def test_the_matrix_has_every_question():
    assert {name for name, _ in CALLS.values()} == set(installed_calls())


@pytest.mark.parametrize("option", [*OPTIONS, *ANALYSES])
@pytest.mark.parametrize("call", CALLS)
def test_it_works_or_says_why_not(call, option):
    if (call, option) in REASONS:
        with pytest.raises(qk.InputError, match=REASONS[call, option]):
            run(call, option)
    else:
        assert run(call, option) is not None


@pytest.mark.parametrize("call", ["did", "rif"])
def test_an_option_that_a_call_lacks_is_not_in_its_help_and_is_accepted_at_its_default(call):
    name, arguments = CALLS[call]
    function = getattr(qk, name)
    absent = {key: value for key, value in DEFAULTS.items() if key not in inspect.signature(function).parameters}
    assert absent and not any(re.search(rf"\n +{key}: ", function.__doc__) for key in absent)
    assert len(function(rows(), "y", **arguments, **absent, inference="none").table())


@pytest.mark.parametrize("names", [("folds", "repeats"), ("repeats", "folds")])
def test_of_two_options_that_a_call_lacks_the_first_is_named(names):
    with pytest.raises(qk.InputError, match=f"^{names[0]} cannot"):
        qk.rif(rows(), "y", ["x"], **dict.fromkeys(names, 2))
