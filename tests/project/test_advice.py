"""Each row provokes a message, finds the steps that it offers, and follows each of them to a result."""

import inspect
import re
import warnings
from ast import literal_eval
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import qtekit as qk

pytestmark = pytest.mark.usefixtures("few_draws")

OUT = object()  # leaves an argument out
N = 400


def people():
    rng, row = np.random.default_rng(1), np.arange(N)
    x, z, coin = rng.normal(size=N), rng.normal(size=N), row % 2
    t, m = 1 * (rng.normal(size=N) < 0.8 * x), rng.normal(size=N)
    y = 10 + x + t + rng.normal(size=N)
    columns = {
        "x": x,
        "z": z,
        "t": t,
        "y": y,
        "y2": y + z,
        "m": m + t,
        "coin": coin,
        "dose": x + m,
        "w": 1 + row % 3 / 2,
        "pair": row // 2,
        "block": row // 100,
        "village": row // 8,
        "id": row,
        "rounded": y.round(),
        "seen": 1 * (rng.random(N) < 0.8),
        "taken": coin * (rng.random(N) < 0.8),
        "three": row % 3,
        "lost": np.where(rng.random(N) < 0.05 + 0.3 * coin, np.nan, y),
        "gappy": np.where(row < 9, np.nan, z),
        "letter": np.array(list("abc"))[row % 3],
        "rare": np.where(row < 3, 2, coin),
    }
    columns |= {name: columns["w"] * rng.choice([0.5, 1.5], N) for name in REPLICATES["replicate_weights"]}
    return pd.DataFrame(columns)


REPLICATES = {"weights": "w", "replicate_weights": [f"w{k}" for k in range(20)], "replicate_scale": 4 / 20}
PEOPLE = people()
PANEL = pd.concat([PEOPLE.assign(time=0), PEOPLE.assign(time=1, y=PEOPLE["y2"] + PEOPLE["t"])], ignore_index=True)
LEARNERS = {"propensity": "logit", "outcome_model": "location_scale"}
PLAIN = {"data": PEOPLE, "outcome": "y", "quantiles": 0.5, "seed": 1}
ADJUSTED = {**PLAIN, "covariates": ["x"], **LEARNERS}
CALLS = {
    "experiment": (qk.qte, {**PLAIN, "treatment": "coin"}),
    "qte": (qk.qte, {**ADJUSTED, "treatment": "t"}),
    "ipw": (qk.qte, {**PLAIN, "treatment": "t", "covariates": ["x"], "method": "ipw", "propensity": "logit"}),
    "mediation": (qk.mediation, {**ADJUSTED, "treatment": "t", "mediators": ["m"]}),
    "survivor": (qk.survivor, {**ADJUSTED, "treatment": "t", "survived": "seen"}),
    "complier": (qk.complier, {**ADJUSTED, "treatment": "taken", "instrument": "coin"}),
    "longitudinal": (qk.longitudinal, {**ADJUSTED, "treatments": ["t", "coin"], "covariates": [["x"], ["z"]]}),
    "dose": (qk.dose_response, {**PLAIN, "dose": "dose", "at": [-0.5, 0.5]}),
    "decompose": (qk.decompose, {**ADJUSTED, "group": "t"}),
    "rif": (qk.rif, {**PLAIN, "covariates": ["x"]}),
    "did": (qk.did, {**PLAIN, "data": PANEL, "time": "time", "treated": "t", "unit": "id"}),
    "discontinuity": (qk.discontinuity, {**PLAIN, "running": "x"}),
    "power": (qk.power, {"pilot": PEOPLE, "outcome": "y", "quantiles": 0.5, "effect": 0.5}),
    "conditional": (qk.conditional, {"data": PEOPLE, "outcome": "y", "covariates": ["x"], "outcome_model": "qr"}),
    "index": (qk.single_index, {"data": PEOPLE, "outcome": "y", "covariates": ["x", "z"], "draws": 20, "seed": 1}),
    "pairs": (qk.match_pairs, {"data": PEOPLE[["x", "z"]], "on": ["x"], "seed": 1}),
}


@dataclass
class Row:
    """`given` changes the arguments of one of `CALLS`, and its entry "then" is a function of the result.

    `steps` has, for words of the message, the further changes that they ask for, or a function from the message to
    those. `never` has words that would be wrong here. A warning `stays` if its step only looks into the matter.
    """

    call: str
    given: dict
    steps: dict
    never: tuple = ()
    stays: bool = False


def run(call, changes):
    """The result or None, and the messages."""
    function, usual = CALLS[call]
    arguments = {name: value for name, value in {**usual, **changes}.items() if value is not OUT}
    then = arguments.pop("then", lambda fit: fit)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qk.QtekitWarning)
        try:
            result = then(function(**arguments))
        except qk.InputError as error:
            return None, [str(error)]
    return result, [str(each.message) for each in caught]


def follow(row):
    messages = run(row.call, row.given)[1]
    message = next((each for each in messages if all(words in each for words in row.steps)), None)
    assert message is not None, messages
    assert not [words for words in row.never if words in message], message
    if "then" not in row.given:
        named = re.findall(r"(\w+)=", re.sub(r"\(.*?\)", "", message))
        assert set(named) <= set(inspect.signature(CALLS[row.call][0]).parameters), message
    for words, step in row.steps.items():
        result, later = run(row.call, {**row.given, **(step(message) if callable(step) else step)})
        assert result is not None, (words, later)
        assert row.stays or not any(words in each for each in later), (words, later)
        if isinstance(result, qk.Result):
            assert result.table().filter(["estimate", "bound_low"]).notna().any(axis=None)


def value_in(message, pattern):
    return literal_eval(re.search(pattern, message)[1])


def table(rows):
    return pytest.mark.parametrize("row", rows, ids=lambda row: f"{row.call}: {' '.join(row.given)}")


def removed(call, never=(), **given):
    """The advice is to remove the last of the `given` arguments."""
    return Row(call, given, {"Remove it": {list(given)[-1]: OUT}}, never)


def changed(**columns):
    return {"data": PEOPLE.assign(**columns)}


def scheme(name, **settings):
    return {"inference": qk.inference(name, **settings)}


DROP, DEFAULT_SCHEME = {"missing": "drop"}, {"inference": OUT}
OTHER_RULES = ("'indicate'", "'weight'", "'bounds'")
CENSORED = {"event": "seen"}
NO_METHOD = ("change the method",)

GAPS = [
    Row(
        "qte",
        {"outcome": "lost"},
        {"'drop'": DROP, "missing='weight'": {"missing": "weight"}},
        ("'indicate'", "'bounds'"),
    ),
    Row(
        "experiment", {"outcome": "lost"}, {"'drop'": DROP, "missing='bounds'": {"missing": "bounds"}}, OTHER_RULES[:2]
    ),
    Row(
        "qte", {"covariates": ["x", "gappy"]}, {"'drop'": DROP, "'indicate'": {"missing": "indicate"}}, OTHER_RULES[1:]
    ),
    Row("qte", {"outcome": "lost", "covariates": ["x", "gappy"]}, {"'drop'": DROP}, OTHER_RULES),
    Row("qte", {"outcome": "lost", "method": "ldml", "outcome_model": OUT}, {"'drop'": DROP}, OTHER_RULES),
    Row("experiment", {"outcome": "lost", **CENSORED}, {"'drop'": DROP}, OTHER_RULES),
    *(
        Row(call, {"outcome": "lost"}, {"'drop'": DROP}, OTHER_RULES)
        for call in ("mediation", "complier", "dose", "rif", "did", "discontinuity", "power", "conditional")
    ),
    Row("experiment", {"outcome": "lost", **DROP}, {"missing='bounds'": {"missing": "bounds"}}, ("'weight'",)),
    Row(
        "qte",
        {"outcome": "lost", "treatment": "coin", **DROP},
        {"missing='weight'": {"missing": "weight"}},
        ("'bounds'",),
    ),
    Row("complier", {"outcome": "lost", **DROP}, {"Uneven loss": {"outcome": "y"}}, OTHER_RULES),
    Row("complier", {"outcome": "lost", "missing": "weight"}, {"Use 'drop'": DROP}),
    Row("experiment", {"outcome": "lost", "missing": "weight"}, {"use missing='bounds'": {"missing": "bounds"}}),
    Row(
        "qte",
        {"outcome": "lost", "missing": "bounds"},
        {"use missing='weight'": {"missing": "weight"}, "remove those": dict.fromkeys(["covariates", *LEARNERS], OUT)},
    ),
    Row(
        "experiment",
        {"outcome": "lost", "missing": "bounds", "target": "treated"},
        {"use missing='drop'": DROP, "remove those": {"target": OUT}},
        ("'weight'",),
    ),
    Row("experiment", {"outcome": "lost", "treatment": "three", "missing": "bounds"}, {"arms=": {"arms": [0, 1]}}),
    Row(
        "qte",
        {"outcome": "lost", "missing": "indicate"},
        {"'drop'": DROP, "Remove those rows": {"data": PEOPLE.dropna()}},
    ),
    Row(
        "qte",
        {"outcome": "lost", "covariates": ["gappy"], "missing": "weight"},
        {"Fill those gaps": changed(gappy=PEOPLE["z"])},
    ),
]

OPTIONS = [
    *(removed(call, NO_METHOD, propensity="logit") for call in ("experiment", "dose", "rif", "did", "discontinuity")),
    *(removed(call, NO_METHOD, clip=0.05) for call in ("experiment", "rif", "did", "discontinuity")),
    *(removed(call, NO_METHOD, trim=0.05) for call in ("experiment", "dose", "rif", "did", "discontinuity")),
    *(removed(call, ("folds",), repeats=2) for call in ("experiment", "rif", "did", "discontinuity")),
    *(removed(call, ("'bart'",), average="estimates") for call in ("experiment", "mediation", "rif", "did")),
    *(removed(call, strata="block") for call in ("decompose", "rif", "did", "discontinuity")),
    removed("did", ("folds",), covariates=["x"], inference="none", repeats=2),
    removed("experiment", folds=3),
    removed("experiment", jitter=True),
    removed("qte", jitter=True),
    removed("experiment", event_value=1),
    removed("experiment", outcome="rounded", **CENSORED, resolution=1),
    removed("experiment", outcome="rounded", missing="bounds", resolution=1),
    removed("experiment", replicate_scale=1),
    removed("decompose", bandwidth=1),
    removed("discontinuity", treated_value=1),
    removed("experiment", treatment="three", treated_value=1),
    Row("qte", {"repeats": 2}, {"Remove it": {"repeats": OUT}, "set folds": {"folds": 2}}),
    Row("qte", {"average": "estimates"}, {"remove average": {"average": OUT}}),
    Row(
        "qte",
        {"folds": 20, "data": PEOPLE[:30]},
        {"Use at most": lambda said: {"folds": value_in(said, r"most (\d+)")}},
    ),
    Row("qte", {"trim": 0.499}, {"Lower trim": {"trim": 0.1}, "remove it": {"trim": OUT}}, ("covariates",)),
    Row("complier", {"method": "naive", "outcome_model": OUT}, {"Remove it": {"propensity": OUT}}, ("Give some",)),
    Row(
        "dose", {"outcome_model": "qr", "strata": "block"}, {"as a category": {"strata": OUT, "covariates": "C(block)"}}
    ),
    Row("dose", {"pairs": "pair"}, {"as cluster": {"pairs": OUT, "cluster": "pair"}}, ("covariates",)),
    Row("dose", {"outcome_model": "qr", "matched_on": ["x"]}, {"covariates": {"matched_on": OUT, "covariates": ["x"]}}),
    Row("experiment", {"adjust_for": "both"}, {"Remove adjust_for": {"adjust_for": OUT}}, ("'dr'",)),
    Row(
        "experiment", {"method": "dr", "propensity": qk.known(0.5)}, {"leave method out": {"method": OUT}}, ("'naive'",)
    ),
    Row(
        "experiment",
        {"recipe": "tmle"},
        {"leave recipe out": {"recipe": OUT}, "Give some": {"covariates": ["x"]}},
        ("method",),
    ),
    Row("qte", {"method": "ldml", "outcome_model": OUT, "folds": 1}, {"Use 2 or more": {"folds": 2}}),
    Row("qte", CENSORED, {"Use 'hazard'": {"outcome_model": "hazard"}}),
    Row("qte", {"propensity": "w", **changed(w=0.5)}, {"qk.known('w')": {"propensity": qk.known("w")}}),
    Row("qte", {"outcome": "rounded", "jitter": True, "resolution": 1}, {"one of the two": {"jitter": OUT}}),
    Row("qte", {"outcome": "rounded", "method": "tmle", "resolution": 1}, {"Use method='dr'": {"method": "dr"}}),
    Row(
        "mediation",
        {"outcome": "rounded", "method": "inverse_cdf", "resolution": 1},
        {"Use method='dr'": {"method": "dr"}},
    ),
    Row("experiment", {"outcome": "rounded", "resolution": {"rounded": 1}}, {"Give one number": {"resolution": 1}}),
    Row(
        "experiment",
        {"outcome": ["rounded", "y"], "resolution": {"round": 1}},
        {"Did you mean 'rounded'": {"resolution": {"rounded": 1}}},
        ("one number",),
    ),
    Row(
        "experiment",
        {**changed(y=(10 * PEOPLE["y"]).round() / 7), "resolution": 1 / 14},
        {"Set resolution=": lambda said: {"resolution": value_in(said, r"resolution=([\d.]+)")}},
    ),
    Row("power", {"lift": 5}, {"Give one of them": {"effect": OUT}}),
    Row("power", {"outcome": "rounded", "effect": 0.01}, {"set resolution": {"resolution": 1}}),
]

ARMS = [
    Row("experiment", {"treatment": "letter"}, {"control=": {"control": "a"}, "compare='pairs'": {"compare": "pairs"}}),
    Row(
        "experiment",
        {"treatment": "three", "target": "treated"},
        {"arms=": {"arms": [0, 1]}, "target='control'": {"control": 2, "target": "control"}},
    ),
    Row("experiment", {"treatment": "rare"}, {"arms=": {"arms": [0, 1]}}),
    Row("experiment", {"treatment": "pair", **changed(pair=PEOPLE["id"] % 60)}, {"arms=": {"arms": [0, 1]}}, ("text",)),
    Row("decompose", {"group": "rare"}, {"Remove those rows": {"data": PEOPLE[3:]}}, ("treatment", "dose")),
    Row("decompose", {"group": "village"}, {"Cut it": changed(village=1 * (PEOPLE["village"] > 24))}, ("dose",)),
    Row("decompose", {"group": "three"}, {"Keep the rows of two": {"data": PEOPLE.query("three < 2")}}),
    Row(
        "decompose",
        changed(t=PEOPLE["three"].map({0: "none", 1: "placebo", 2: "drug"})),
        {"reference=": {"data": PEOPLE}},
        ("control",),
    ),
    Row("complier", {"instrument_value": 0}, {"set instrument_value": {"instrument_value": 1}}),
    Row("complier", changed(coin=1 * (PEOPLE["id"] == 1)), {"instrument: ": {"data": PEOPLE}}, ("treatment",)),
    Row("survivor", changed(seen=PEOPLE["seen"] | (1 - PEOPLE["t"])), {"with treated_value": {"treated_value": 0}}),
    Row("experiment", {"by": "rare"}, {"remove its rows": {"data": PEOPLE[3:], "by": "block"}}),
    Row("dose", {"bandwidth": 0.001}, {"raise bandwidth": {"bandwidth": 0.3}}),
    Row("dose", {"bandwidth": 0.001, "at": OUT}, {"raise bandwidth": {"bandwidth": 0.3}}, ("at:",)),
    Row("dose", {"at": [0.5, 0.5]}, {"Give each once": {"at": 0.5}}),
    Row("discontinuity", {"bandwidth": 0.001}, {"Raise bandwidth": {"bandwidth": 1}}),
    Row("discontinuity", {"cutoff": 9}, {"Check cutoff": {"cutoff": 0}}),
    Row(
        "discontinuity",
        {**changed(t=1 * (PEOPLE["x"] > 0)), "treatment": "t", "treats": "below"},
        {"Correct treats": {"treats": "above"}, "treated_value": {"treated_value": 0}},
    ),
]

COLUMNS = [
    Row("qte", {"covariates": ["x + z"]}, {"pass it as a text": {"covariates": "x + z"}}),
    Row("qte", {"covariates": ["x", "x"]}, {"Give each column once": {"covariates": ["x"]}}),
    Row("qte", {"covariates": "y ~ x"}, {"only the right side": {"covariates": "x"}}),
    Row(
        "qte", {"covariates": "x + z**2"}, {"Write ": lambda said: {"covariates": re.search(r"Write (.*)\.", said)[1]}}
    ),
    Row("qte", {"covariates": "ns(x, 4)"}, {"cr(x, df=4)": {"covariates": "cr(x, df=4)"}}, stays=True),
    Row("qte", {"covariates": ["x", "id"]}, {"leave it out": {"covariates": ["x"]}}),
    Row(
        "qte",
        {"covariates": ["x", "z"], **changed(z=2 * PEOPLE["t"])},
        {"Leave out a covariate": {"covariates": ["x"]}},
    ),
    Row(
        "qte",
        {"covariates": ["x", "z"], **changed(z=PEOPLE["t"] * (PEOPLE["id"] < 40))},
        {"qk.propensity('logit', penalty='l2')": {"propensity": qk.propensity("logit", penalty="l2")}},
        ("fewer covariates",),
    ),
    Row("experiment", changed(y=PEOPLE["y"] * 1e200), {"divide the column": {"data": PEOPLE}}),
    Row("rif", {"covariates": ["x", "block"], "absorb": "pair"}, {"Leave it out": {"covariates": ["x"]}}),
    Row("pairs", {"data": PEOPLE}, {"pair=": {"pair": "couple"}}),
    Row("pairs", {"data": PEOPLE[["x"]][1:]}, {"Leave one out": {"data": PEOPLE[["x"]][2:]}}),
]

PAIRED = {"pairs": "pair", "matched_on": ["id"]}
UNPAIRED = {"treatment": "coin", "matched_on": ["id"]}
FEW_REFITS = scheme("bootstrap", draws=50)
DESIGNS = [
    Row("experiment", {"pairs": "pair"}, {"Name the variables": PAIRED}),
    Row("experiment", {"pairs": "block"}, {"use strata": {"pairs": OUT, "strata": "block"}}),
    Row(
        "experiment", {"pairs": "pair", "strata": "block"}, {"to matched_on": {"strata": OUT, "matched_on": ["block"]}}
    ),
    Row("experiment", {"treatment": "three", "pairs": "block"}, {"as strata": {"pairs": OUT, "strata": "block"}}),
    Row("qte", {"strata": "pair"}, {"as survey_strata": {"strata": OUT, "survey_strata": "pair"}}),
    Row("experiment", {"strata": "block", "survey_strata": "block"}, {"Remove survey_strata": {"survey_strata": OUT}}),
    Row("experiment", {**REPLICATES, "cluster": "pair"}, {"Remove cluster": {"cluster": OUT}}),
    Row("qte", {"propensity": qk.known(0.5)}, {"remove it to have one fitted": {"propensity": "logit"}}),
    Row(
        "qte",
        {"propensity": OUT, "strata": "block"},
        {"Remove strata": {"strata": OUT, "covariates": "x + C(block)", **LEARNERS}},
    ),
    Row("ipw", {"inference": "eif"}, {"inference='bootstrap'": FEW_REFITS, "method='dr'": {"method": "dr"}}),
    Row("ipw", {**REPLICATES, "inference": "eif"}, {"inference='bootstrap'": FEW_REFITS}),
    Row("decompose", {"detail": True, "inference": "eif"}, {"inference='bootstrap'": FEW_REFITS}),
    Row(
        "did",
        {"data": PANEL.assign(wave=PANEL["time"]), "survey_strata": "wave"},
        {"survey_strata: 'wave' changes within": {"survey_strata": "block"}},
        ("cluster",),
    ),
    Row(
        "did",
        {"data": PANEL.query("t == 0 or id == 1").assign(t=lambda d: 1 * (d["id"] == 1))},
        {"Add treated units": {"data": PANEL}},
        ("luster",),
    ),
    Row("did", {"inference": "eif"}, {"Leave inference out": DEFAULT_SCHEME}),
    Row("did", {"inference": "two_stage"}, {"Leave inference out": DEFAULT_SCHEME}, ("'eif'",)),
    Row("experiment", {"inference": "posterior"}, {"Leave inference out": DEFAULT_SCHEME}, ("Choose those",)),
    Row("qte", {"inference": "firpo"}, {"Leave inference out": DEFAULT_SCHEME}),
    Row("experiment", {**PAIRED, "inference": "weighted"}, {"'gradient' does": {"inference": "gradient"}}),
    Row("experiment", {**PAIRED, **CENSORED}, {"is conservative": {}}, ("'gradient'",), stays=True),
    Row("ipw", {"treatment": "coin", **PAIRED, **FEW_REFITS}, {"is conservative": {}}, ("'gradient'",), stays=True),
    Row("experiment", {**UNPAIRED, "inference": "eif"}, {"'ipw_bootstrap' uses it": {"inference": "ipw_bootstrap"}}),
    Row("qte", UNPAIRED, {"is conservative": {}}, ("'ipw_bootstrap'",), stays=True),
    Row("ipw", {**UNPAIRED, "inference": "ipw_bootstrap"}, {"Leave inference out": DEFAULT_SCHEME}, ("'eif'",)),
    Row(
        "experiment",
        {"data": PEOPLE[:40], "matched_on": ["x", "z"]},
        {
            "inference='weighted'": {"inference": "weighted"},
            "qk.inference('ipw_bootstrap', sieve='polynomial', degree=1)": scheme(
                "ipw_bootstrap", sieve="polynomial", degree=1
            ),
        },
        ("fewer",),
    ),
    Row(
        "experiment",
        {"data": PEOPLE[:20], "matched_on": ["x", "z"]},
        {"inference='weighted'": {"inference": "weighted"}},
        ("degree",),
    ),
    Row("experiment", {"confidence": 0.999}, {"qk.inference('eif', draws=2500)": scheme("eif", draws=2500)}),
    Row("experiment", {"inference": "none", "interval": "basic"}, {"one of the two": {"interval": OUT}}),
]


def then(function):
    return {"then": function}


TIED = {"outcome": "rounded", "quantiles": [0.4, 0.6]}
SHARES = {"fit.functional('share_below'": then(lambda fit: fit.functional("share_below", threshold=10))}
NEW = pd.DataFrame({"x": [0.0], "z": [0.0], "block": [1]})
CONDITIONAL = then(lambda fit: fit.conditional_effects(NEW))
RESULTS = [
    Row(
        "dose",
        then(qk.Result.relative),
        {"difference(dose=(high, low)).relative()": then(lambda fit: fit.difference(dose=(0.5, -0.5)).relative())},
    ),
    Row(
        "experiment",
        {"by": "block", **then(lambda fit: fit.difference(group=(0, 1)).relative())},
        {"relative before difference": then(lambda fit: fit.relative().difference(group=(0, 1)))},
    ),
    Row("rif", then(qk.Result.relative), {"no change in percent": then(qk.Result.table)}, ("difference",)),
    Row(
        "experiment",
        then(lambda fit: fit.relative().relative()),
        {"already": then(qk.Result.relative)},
        ("difference",),
    ),
    Row(
        "experiment",
        then(lambda fit: fit.relative().functional("mean")),
        {"ask the fit itself": then(lambda fit: fit.functional("mean"))},
    ),
    Row(
        "dose",
        then(lambda fit: fit.test("no_effect")),
        {
            "test('same', across='dose')": then(lambda fit: fit.test("same", across="dose")),
            "fit.difference(dose=": then(lambda fit: fit.difference(dose=(0.5, -0.5)).test("no_effect")),
        },
    ),
    Row(
        "dose",
        then(lambda fit: fit.test("same")),
        {"across='dose'": then(lambda fit: fit.test("same", across="dose"))},
        ("'group'",),
    ),
    Row(
        "mediation",
        then(lambda fit: fit.test("same")),
        {"across='effect'": then(lambda fit: fit.test("same", across="effect"))},
        ("'group'",),
    ),
    Row("experiment", then(lambda fit: fit.test("constant")), {"at least two quantiles": {"quantiles": [0.25, 0.75]}}),
    Row(
        "dose",
        then(lambda fit: fit.at(0.5)),
        {"fit.select(dose=-0.5)": then(lambda fit: fit.select(dose=-0.5).at(0.5))},
    ),
    Row("mediation", then(lambda fit: fit.at(0.5)), {"effect=": then(lambda fit: fit.at(0.5, effect="direct"))}),
    Row("rif", then(lambda fit: fit.at(0.3, term="x")), {"Add it to quantiles": {"quantiles": [0.3, 0.5]}}),
    Row(
        "experiment",
        {"inference": "none", **then(lambda fit: fit.table(joint=True))},
        {"fit.infer()": then(lambda fit: fit.infer().table(joint=True)), "fit again without": DEFAULT_SCHEME},
    ),
    Row(
        "experiment",
        {"interval": "basic", **then(lambda fit: fit.sequential(planned=N))},
        {"interval='wald'": {"interval": "wald"}},
    ),
    Row("experiment", TIED, {"set resolution": {"resolution": 1}}),
    Row("discontinuity", TIED, {"set resolution": {"resolution": 1}}),
    Row("experiment", TIED, SHARES, stays=True),
    Row("experiment", {**TIED, **CENSORED}, SHARES, ("resolution",), stays=True),
    Row("experiment", {**changed(y=PEOPLE["lost"].round()), "missing": "bounds"}, SHARES, ("resolution",), stays=True),
    Row("did", TIED, SHARES, ("resolution",), stays=True),
    Row(
        "did", {**TIED, **then(lambda fit: fit.test("constant"))}, {"Fit levels away": {}}, ("resolution",), stays=True
    ),
    Row("experiment", {"quantiles": 0.999}, {"nearer the median": {"quantiles": 0.9}}),
    Row(
        "experiment",
        {**CENSORED, **then(lambda fit: fit.functional("share_below", threshold=99))},
        {"or less": lambda said: then(lambda fit: functional_at_most(fit, said))},
    ),
    Row("qte", {"target": "treated", **CONDITIONAL}, {"target='all'": {"target": "all"}}),
    Row("dose", CONDITIONAL, {"the effect of a treatment": then(qk.Result.table)}, ("fit.select",)),
    Row("qte", then(lambda fit: fit.relative().sensitivity()), {"before relative": then(qk.Result.sensitivity)}),
    Row(
        "qte",
        changed(x=PEOPLE["x"] + 3 * PEOPLE["t"]),
        {"fit.diagnostics().plot()": then(lambda fit: fit.diagnostics().plot())},
        stays=True,
    ),
    Row(
        "conditional",
        then(lambda fit: fit.ale("x", quantiles=0.5, intervals=True)),
        {"'bqr'": {"outcome_model": "bqr"}},
    ),
]


def model(name, **settings):
    return {"outcome_model": qk.outcome_model(name, **settings)}


UNEVEN = changed(t=1 * (PEOPLE["id"] % 10 < 2 + 2 * PEOPLE["block"]))
FIRST_CONTROLS = PEOPLE.query("t == 0")["id"][:2]
WEAK = {
    "covariates": OUT,
    "propensity": OUT,
    "outcome_model": OUT,
    **changed(taken=1 * (PEOPLE["z"] + 0.2 * PEOPLE["coin"] > 0)),
}
MODELS = [
    Row(
        "qte",
        {"outcome": "seen", "outcome_model": "spqr"},
        {"'distribution_regression'": model("distribution_regression")},
    ),
    Row(
        "qte", {"propensity": qk.known(0.5), "nuisances": {"propensity": ["z"]}}, {"one of the two": {"nuisances": OUT}}
    ),
    Row(
        "survivor",
        {**changed(seen=PEOPLE["t"] | (PEOPLE["id"].isin(FIRST_CONTROLS))), "folds": 2},
        {"more folds": {"folds": 5}},
    ),
    Row(
        "survivor",
        {**changed(seen=PEOPLE["t"] | (PEOPLE["village"] == 3)), "cluster": "village"},
        {"outcome_model='adaptive'": model("adaptive")},
    ),
    Row("complier", {**WEAK, "inference": "weighted"}, {"leave inference": DEFAULT_SCHEME}),
    Row(
        "complier",
        {"data": WEAK["data"], "method": "regression", "propensity": OUT, "inference": "none"},
        {"Use method='dr'": {"method": "dr", **LEARNERS}},
    ),
    Row(
        "qte",
        {**UNEVEN, "strata": "block", "method": "regression", "propensity": OUT, "inference": "none"},
        {
            "to the covariates as a category": {"covariates": "x + C(block)"},
            "method='dr' with no propensity": {"method": "dr"},
        },
    ),
    Row(
        "experiment",
        {**UNEVEN, "treatment": "t", "strata": "block", "propensity": qk.known(0.5)},
        {"Remove propensity": {"propensity": OUT}},
    ),
    Row("ipw", {"propensity": qk.known(0.5)}, {"have one fitted. Then use method='dr'": {"method": "dr", **LEARNERS}}),
    Row(
        "qte",
        {
            "method": "regression",
            "propensity": OUT,
            "outcome_model": "bqr",
            "inference": "posterior",
            "cluster": "pair",
        },
        {"method='dr'": {"method": "dr", **LEARNERS, **DEFAULT_SCHEME}},
    ),
    Row(
        "did",
        {"covariates": ["x"], "outcome_model": "bqr", "inference": "posterior"},
        {"inference='bootstrap'": {**model("qr"), **scheme("bootstrap", draws=5)}},
        ("method",),
    ),
    Row("dose", {"inference": "ipw_bootstrap"}, {"leave inference out": DEFAULT_SCHEME}),
    Row("dose", {**changed(one=1), "cluster": "one"}, {"single cluster": {"cluster": "village"}}, ("bandwidth",)),
    Row(
        "experiment",
        {**changed(t=PEOPLE["id"] % 25), "treatment": "t"},
        {"make them text": changed(t=(PEOPLE["id"] % 25).astype(str))},
    ),
    Row(
        "experiment",
        {**changed(count=PEOPLE["three"] + 1), "weights": "count"},
        {"counts='count'": {"weights": OUT, "counts": "count"}},
    ),
    Row("experiment", {"counts": "w"}, {"as weights": {"counts": OUT, "weights": "w"}}),
    Row("experiment", {"by": "id"}, {"pd.qcut": changed(id=pd.qcut(PEOPLE["id"], 3))}),
    Row(
        "experiment",
        {**CENSORED, "recipe": "fipw", "covariates": ["x"], "inference": "none", "propensity": "logit"},
        {"Remove recipe": {"recipe": OUT}},
    ),
    Row("longitudinal", changed(coin=1 - PEOPLE["t"]), {"another regime": {"regimes": [(1, 0), (0, 1)]}}),
    Row("index", {"outcome": "lost", "covariates": ["x", "gappy"]}, {"'complete_case'": {"method": "complete_case"}}),
    Row(
        "experiment",
        {"outcome": "z", **then(lambda fit: fit.functional("quantile_ratio"))},
        {"'iqr'": then(lambda fit: fit.functional("iqr"))},
    ),
    Row(
        "experiment",
        {
            **changed(seen=1 * (PEOPLE["y"] < 11), y=PEOPLE["y"].clip(upper=11)),
            **CENSORED,
            **then(lambda fit: fit.functional("mean")),
        },
        {"'share_below'": then(lambda fit: fit.functional("share_below", threshold=10))},
    ),
    Row(
        "experiment",
        {**changed(seen=1 * (PEOPLE["y"] < 11), y=PEOPLE["y"].clip(upper=11)), **CENSORED, **then(qk.Result.densities)},
        {"fit.plot('survival')": then(lambda fit: fit.plot("survival"))},
    ),
    Row(
        "experiment",
        {"outcome": "seen", **then(qk.Result.densities)},
        {"distributions()": then(qk.Result.distributions)},
    ),
    Row("rif", then(qk.Result.distributions), {"fit.table()": then(qk.Result.table)}),
    Row("did", {**TIED, "method": "copula", **then(qk.Result.share_harmed)}, {"keeps ties": {"method": "qdid"}}),
    Row(
        "experiment",
        then(lambda fit: qk.compare({"a": fit, "b": fit.infer(confidence=0.9)})),
        {"fit.infer()": then(lambda fit: qk.compare({"a": fit, "b": fit.infer(confidence=0.95)}))},
    ),
]


def functional_at_most(fit, said):
    return fit.functional("share_below", threshold=value_in(said, r"Choose (\S+) or less"))


@table([*GAPS, *OPTIONS, *ARMS, *COLUMNS, *DESIGNS, *RESULTS, *MODELS])
def test_the_advice_works(row):
    follow(row)


IN_MEMORY = {"data": PEOPLE.sample(300, random_state=1)}
STREAMED = [
    Row(
        "experiment",
        CENSORED,
        {"event cannot be used. Instead, pass a frame that fits": IN_MEMORY},
        ("Remove", "qk.qte"),
    ),
    Row(
        "experiment",
        {"outcome": "lost", "missing": "bounds"},
        {"missing='bounds' cannot": IN_MEMORY},
        ("Remove", "qk.qte"),
    ),
    Row("qte", {"outcome": "lost", "missing": "weight"}, {"missing='weight' cannot": IN_MEMORY}, ("Remove", "qk.qte")),
    Row("qte", REPLICATES, {"replicate_weights cannot": IN_MEMORY}, ("Remove",)),
    Row("qte", {"method": "tmle"}, {"Use method='dr'": {"method": "dr"}, "fits in memory": IN_MEMORY}),
    Row("qte", {"recipe": "bpsa"}, {"Leave recipe out": {"recipe": OUT}}, ("method",)),
    Row("ipw", {"method": OUT, "recipe": "fipw"}, {"Leave recipe out": {"recipe": OUT}}, ("method",)),
    Row("ipw", {"inference": "eif"}, {"Use method='dr'": {"method": "dr"}}, ("bootstrap",)),
    Row("qte", {"trim": 0.1, "folds": 3}, {"trim and folds cannot be used. Remove them": {"trim": OUT, "folds": OUT}}),
    Row(
        "experiment",
        {"inference": "weighted"},
        {"'eif'": {"inference": "eif"}, "'gradient'": {"inference": "gradient"}},
    ),
    Row("qte", {"covariates": "I(x - x.mean())"}, {"center(x)": {"covariates": "center(x)"}}),
    Row("experiment", {"outcome": "lost"}, {"'drop'": DROP}, OTHER_RULES),
    Row("experiment", then(qk.Result.propensities), {"diagnostics().overlap": then(qk.Result.diagnostics)}),
]


@table(STREAMED)
def test_the_advice_works_past_the_limit_of_memory(row, monkeypatch):
    monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", N - 1)
    monkeypatch.setattr("qtekit.streaming.sampling.SAMPLE_ROWS", N // 4)
    monkeypatch.setattr("qtekit.streaming.sampling.MOST_VALUES", N // 4)
    follow(row)


@table(STREAMED)
def test_the_advice_works_for_a_dask_frame(row):
    lazy = pytest.importorskip("dask.dataframe").from_pandas(PEOPLE, 2)
    follow(Row(row.call, {"data": lazy, **row.given}, row.steps, row.never))


def test_fits_to_imputed_doses_pool_at_the_doses_that_the_refusal_names():
    copies = [PEOPLE.assign(dose=PEOPLE["dose"].mask(PEOPLE["id"] < 99, PEOPLE[name])) for name in ("x", "m", "z")]

    def pooled(**doses):
        return qk.pool(qk.dose_response(copy, "y", "dose", quantiles=0.5, seed=1, **doses) for copy in copies)

    with pytest.raises(qk.InputError, match="differ in at") as refusal:
        pooled()
    doses = value_in(str(refusal.value), r"at=(\[.*\])")
    found = pooled(at=doses).table()
    assert len(doses) >= 7
    assert found["dose"].tolist() == doses
    assert (found["std_error"] > 0).all()


@pytest.mark.parametrize(
    ("call", "given", "unwanted"),
    [
        ("rif", {"absorb": "village", **REPLICATES}, "cluster="),
        ("did", {"data": PANEL.assign(count=2), "weights": "count"}, "counts="),
    ],
)
def test_no_warning_asks_for_an_argument_that_the_design_refuses(call, given, unwanted):
    result, messages = run(call, given)
    assert result is not None
    assert not [each for each in messages if unwanted in each]
