"""What a fit says when its adjustment falls short: leftover bias, balance, overlap and mixing."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier

import qtekit as qk
from helpers import Forbidden, X, estimates, quick, warned
from qtekit.extend import Context

INTERACTION = qk.simulation.design("interaction")
EXACT = qk.inference("eif", draws=500)  # enough for standard errors without simulation error


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"target": "treated"},
        {"cluster": "g", "weights": "w"},
        {"method": "ipw", "inference": "firpo"},
        {"method": "regression", "inference": qk.inference("bootstrap", draws=40)},
    ],
    ids=str,
)
def test_the_warning_gives_the_true_bias_with_its_sign_and_size(settings, sign):
    data = INTERACTION.sample(3000, 1).assign(g=np.arange(3000) // 3, w=1 + np.arange(3000) % 2)
    fit = quick(data.assign(y=sign * data["y"]), **settings)
    (message,) = [each for each in fit.warnings if each.startswith("Leftover bias")]
    words = r"level (\S+) seems too (\w+) by about (\S+), which is (\S+) times"
    level, side, bias, size = re.search(words, message).groups()
    true = (estimates(fit) - sign)[fit.quantiles.index(float(level))] / (float(bias) / float(size))
    assert side == ("high" if sign > 0 else "low")
    assert float(size) == pytest.approx(abs(true), rel=0.3, abs=2.5)
    assert re.search("square of 'x3'|'x[12]' times 'x[12]'", message)


@pytest.mark.parametrize("settings", [{}, {"target": "treated"}, {"by": "g"}, {"quantiles": [0.8, 0.2, 0.5]}], ids=str)
def test_intervals_are_widened_to_cover_the_bias(settings):
    fit = quick(INTERACTION.sample(4000, 1).assign(g=np.arange(4000) % 2), inference=EXACT, **settings)
    table = fit.table()
    assert warned(fit, "Leftover bias")
    assert (table["conf_low"] < 1).all() and (table["conf_high"] > 1).all()
    assert (table["std_error"] < 1.5 * np.hypot(table["estimate"] - 1, 0.2)).all()


def test_the_interval_of_a_mean_is_widened_too():
    mean = quick(INTERACTION.sample(4000, 1), inference=EXACT).functional("mean")
    assert mean.conf_low < 1 < mean.estimate - 0.3


def test_a_step_is_named_with_its_place():
    rng = np.random.default_rng(0)
    age = rng.integers(20, 61, 4001)
    step = age > np.median(age)
    treated = rng.random(len(age)) < 0.2 + 0.6 * step
    data = pd.DataFrame({"age": age, "t": treated, "y": 2 * step + rng.normal(size=len(age))})
    assert any(f"a step in 'age' above {np.median(age):g}" in each for each in quick(data, ["age"]).warnings)


def test_adding_the_named_terms_or_using_the_default_ends_it():
    data = INTERACTION.sample(2000, 1)
    assert not warned(quick(data, "x1 * x2 + x3 + I(x3**2) + x4 + x5"), "Leftover bias")
    assert not INTERACTION.fit(data, seed=1).warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sd1", "sd2"])
def test_it_seldom_fires_where_one_model_is_right(name):
    design = qk.simulation.design(name)
    assert sum(warned(quick(design.sample(800, seed)), "Leftover bias") for seed in range(20)) <= 2


def test_a_known_propensity_leaves_no_bias_to_warn_of():
    assert not warned(quick(INTERACTION.sample(2000, 1), propensity=qk.known("propensity")), "Leftover bias")


def test_balance_shows_the_squares_and_products_that_a_logit_misses():
    data = INTERACTION.sample(3000, 1)
    table = quick(data, inference="none").diagnostics().balance.set_index("covariate")
    centred = data[X] - data[X].mean()
    for name, values in (("x1 × x2", centred["x1"] * centred["x2"]), ("x3²", centred["x3"] ** 2)):
        arms = values.groupby(data["t"])
        assert table.loc[name, "before"] == pytest.approx(arms.mean().diff()[1] / np.sqrt(arms.var(ddof=0).mean()))
        assert table.loc[name, "after"] > 0.3
    assert table.loc[X, "after"].abs().max() < 0.05
    default = INTERACTION.fit(data, inference="none", seed=1)
    score = default.diagnostics().balance.set_index("covariate").loc["prognostic score"]
    assert abs(score["after"]) < 0.15 < 0.5 < score["before"]


@pytest.mark.parametrize("settings", [{}, {"target": "treated"}, {"repeats": 2, "folds": 2}], ids=str)
def test_every_view_counts_the_same_clipped_rows(settings):
    fit = quick(qk.simulation.design("weak_overlap").sample(1000, 1), clip=0.1, **settings)
    said, rows = int(re.search(r"(\d+)\s+rows\s+clipped", fit.summary())[1]), fit.propensities()
    assert said == fit.diagnostics().overlap["clipped"].sum() == (rows["raw"] != rows["clipped"]).sum() > 0


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda d: d.assign(t=d["x2"] > 0), "in 'x2'"),
        (lambda d: d.assign(x5=1 - d["t"]), "in 'x5'"),
        (lambda d: d.assign(t=d["x1"] > d["x4"]), "'x[14]', 'x[14]' together"),
        (lambda d: d.assign(x5=np.array(list("abcd"))[2 * d["t"] + d.index % 2]), r"'x5\[[cd]\]'"),
    ],
)
@pytest.mark.parametrize("settings", [{"propensity": Forbidden()}, {"method": "regression"}])
def test_arms_that_do_not_overlap_are_refused_by_name(data, change, named, settings):
    with pytest.raises(qk.InputError, match=f"do not overlap at all.*{named}"):
        qk.qte(change(data), "y", "t", X, **settings)


def test_a_few_rows_that_luck_separates_are_not_refused():
    data = pd.DataFrame({"x": np.arange(8.0), "t": np.arange(8) > 3, "y": [1.0, 3, 2, 5, 4, 7, 6, 9]})
    assert warned(qk.qte(data, "y", "t", ["x"], seed=1), "too few rows")


def test_bart_runs_longer_and_then_warns_where_it_does_not_mix():
    from causaldata import cps_mixtape, nsw_mixtape

    data = pd.concat([nsw_mixtape.load_pandas().data.query("treat == 1"), cps_mixtape.load_pandas().data[::4]])
    x = data[["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]].to_numpy(float)
    doubts, shares = [], []
    context = Context(rng=np.random.default_rng(1), warn=doubts.append, report=shares.append)
    qk.propensity("bart", thin=1).fit(x, data["treat"].to_numpy(float), context)
    assert len(doubts) == 1 and "have not mixed" in doubts[0]
    assert len(shares) > 3 * 2 * 125 / 2


def decomposed(data, method, **settings):
    few = qk.inference("bootstrap", draws=5)
    return qk.decompose(data, "y", "group", ["x1"], method=method, inference=few, seed=1, **settings)


@pytest.mark.parametrize(
    "settings",
    [{"method": "ipw"}, {"method": "ipw", "detail": True}, {"method": "ipw", "weights": "w"}, {"method": "regression"}],
    ids=str,
)
def test_a_raw_gap_and_its_composition_are_not_taken_for_bias(settings):
    data = qk.simulation.design("gap").sample(1000, 1).assign(w=1 + np.arange(1000) % 3)
    learners = {"outcome_model": "location_scale"} if settings["method"] == "regression" else {"propensity": "logit"}
    assert not warned(decomposed(data, **learners, **settings), "Leftover bias")


def test_bias_in_a_decomposition_names_its_effect():
    data = qk.simulation.design("gap").sample(2000, 1).eval("x1 = (x1 - group) * (1 + group)").eval("y = y + x1**2")
    (message,) = [each for each in decomposed(data, "ipw").warnings if each.startswith("Leftover bias")]
    assert "the estimate of structure at the level" in message


def test_a_propensity_shrunk_to_a_constant_still_warns():
    data, few = qk.simulation.design("gap").sample(1000, 1), qk.inference("bootstrap", draws=5)
    fit = qk.qte(data, "y", "group", ["x1"], method="ipw", propensity=DummyClassifier(), inference=few, folds=1, seed=1)
    assert warned(fit, "Leftover bias")
