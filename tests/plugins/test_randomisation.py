"""The randomisation tests against brute force, and all that a result offers against its table."""

import io
import json
import zipfile
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy import stats

import qtekit as qk
from helpers import Forbidden
from qtekit.cli.commands import main
from qtekit.extend import Design, TwoArms
from qtekit.uncertainty import schemes
from qtekit_inference.randomisation.assignments import redrawn

SHARP = qk.inference("randomisation", sharp=True, draws=1000)
QUICK = qk.inference("randomisation", draws=200)
LEVELS = [0.25, 0.5, 0.75]
ENDS = ["conf_low", "conf_high", "band_low", "band_high"]


@pytest.fixture(autouse=True)
def few_normal_draws(monkeypatch):
    """The design's default scheme draws for the standard errors, whose precision does not matter here."""
    default = schemes._default

    def shorter(plan):
        scheme = default(plan)
        return replace(qk.inference(scheme) if isinstance(scheme, str) else scheme, draws=100)

    monkeypatch.setattr(schemes, "_default", shorter)


def people(rows=80, effect=1.0, seed=1):
    rng, row = np.random.default_rng(seed), np.arange(rows)
    x, t = rng.normal(size=rows), row % 2
    data = pd.DataFrame(
        {"x": x, "t": t, "y": 10 + x + rng.normal(size=rows) + effect * t, "w": rng.uniform(1, 3, rows)}
    )
    return data.assign(pair=row // 2, block=row * 4 // rows, village=row // 8 * 2 + t, group=row // 4 % 2, id=row)


def fitted(data, outcome="y", covariates=None, **options):
    return qk.qte(data, outcome, "t", covariates, **{"quantiles": LEVELS, "inference": QUICK, "seed": 1, **options})


def statistic(y, t, level, weights=None, units=None, blocks=None):
    """The formula of the manual for outcomes without ties, minimised on a grid."""
    weights, units = np.ones(len(y)) if weights is None else weights, np.arange(len(y)) if units is None else units
    blocks, z, scores = np.zeros(len(y), int) if blocks is None else blocks, [], []
    sizes = pd.Series(units).groupby(blocks).nunique().to_numpy()
    points = np.sort(np.r_[y, y[t == 0].min() - 1e-12, y[t == 1].min() - 1e-12, np.inf])
    for arm in (0, 1):
        own = np.flatnonzero(t == arm)[np.argsort(y[t == arm])]
        w = weights[own] * (sizes / pd.Series(units[own]).groupby(blocks[own]).nunique().to_numpy())[blocks[own]]
        w /= w.sum()
        middles = w.cumsum() - w / 2
        share = w[is_below := middles <= level + 1e-12].sum()
        score, lumps = w * (is_below - share) / np.sqrt(share * (1 - share)), np.sum(np.bincount(units[own], w) ** 2)
        seen = np.sum(np.bincount(units[own], score) ** 2)
        n = 1 / max(seen, w @ w, min(seen / max(1 - 3 * lumps, 1e-12), lumps))
        scores.append(np.bincount(blocks[own], score) * np.sqrt(n))
        counts = np.clip(n * np.interp(points, y[own], middles, 0, 1), 0.5, n - 0.5)
        ends = 2 * np.sqrt(n + 0.5) * (np.arcsin(np.sqrt((counts + 3 / 8) / (n + 3 / 4))) - np.arcsin(np.sqrt(level)))
        z.append(np.interp(np.arange(1000 * len(ends)) / 1000, np.arange(len(ends)), ends))
    r = np.clip(np.sum(2 * scores[0] * scores[1] / sizes), -1, 1) * sizes.sum() / (sizes.sum() + 4)
    return np.sqrt(np.min(z[0] ** 2 + z[1] ** 2 - 2 * r * z[0] * z[1]) / (1 - r**2))


def test_the_p_value_by_lot_is_that_of_scipy():
    data = people(10, effect=2).assign(t=lambda data: data["t"].mask(data["id"] == 1, 0))
    arms = [data["y"][data["t"] == arm].to_numpy() for arm in (1, 0)]
    expected = stats.permutation_test(
        arms,
        lambda a, b: statistic(np.r_[a, b], np.repeat([1, 0], [len(a), len(b)]), 0.5).round(5),
        alternative="greater",
    )
    fit = fitted(data, quantiles=0.5, inference=SHARP)
    assert "all 210 assignments of the rows by lot" in " ".join(fit.summary().split())
    assert fit.at(0.5).p_value == pytest.approx(expected.pvalue)
    normal = 2 * stats.norm.sf(expected.statistic)
    either = fit.infer(qk.inference("randomisation", draws=210)).at(0.5).p_value
    assert either == pytest.approx(max(expected.pvalue, normal), rel=1e-3)


@pytest.mark.parametrize(
    ("size", "blocks", "design"),
    [
        (1, np.arange(12) // 2, {"pairs": "block"}),
        (1, np.repeat([0, 1], [4, 5]), {"strata": "block"}),
        (3, np.zeros(7, int), {"cluster": "village", "weights": "w"}),
        (3, np.arange(10) // 2, {"cluster": "village", "pairs": "block"}),
        (2, np.arange(8) // 4, {"cluster": "village", "strata": "block"}),
    ],
)
def test_the_p_values_of_a_level_and_of_the_curve_are_those_of_brute_force(size, blocks, design):
    units, levels = np.repeat(np.arange(len(blocks)), size), [0.4, 0.6]
    data = people(len(units), effect=0).assign(village=units, block=blocks[units], t=units % 2)
    data["y"] += data["t"]
    weights, members = data["w"].to_numpy() if "weights" in design else None, pd.Series(blocks).groupby(blocks).groups

    def sizes(treated):
        t = np.isin(units, treated)
        return [statistic(data["y"].to_numpy(), t, level, weights, units, blocks[units]) for level in levels]

    every = product(*(combinations(own, sum(own % 2)) for own in members.values()))
    null, seen = np.array([sizes(np.concatenate(each)) for each in every]), np.array(sizes(units[units % 2 == 1]))
    fit = fitted(data, quantiles=levels, inference=SHARP, **design)
    assert fit.test("no_effect").statistic == pytest.approx(seen.max(), abs=1e-4)
    assert fit.table()["p_value"].tolist() == pytest.approx((null >= seen - 1e-5).mean(axis=0))
    assert fit.test("no_effect").p_value == pytest.approx((null.max(axis=1) >= seen.max() - 1e-5).mean())


def test_random_assignments_keep_each_blocks_count_are_even_and_hold_the_observed_one():
    blocks, observed = np.tile([2, 0, 1], 10), (np.arange(30) % 4 == 0).astype(np.uint8)
    drawn = np.vstack(list(redrawn(observed, blocks, 4000, np.random.default_rng(1)).batches()))
    assert len(drawn) == 4000 and (drawn[0] == observed).all()
    assert (drawn @ np.eye(3)[blocks] == np.bincount(blocks, observed)).all()
    assert drawn.mean(axis=0) == pytest.approx((np.bincount(blocks, observed) / 10)[blocks], abs=0.03)


@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.explicit, Phase.generate])
@example([0, 0, 1, 1, 2, 2, 2], 0.3)
@given(st.lists(st.integers(0, 4), min_size=7, max_size=7), st.sampled_from([0.3, 0.5]))
def test_over_all_assignments_no_p_value_is_small_too_often_whatever_the_ties(outcome, level):
    outcome, found = np.array(outcome, float), []
    for treated in combinations(range(7), 3):
        t = np.isin(np.arange(7), treated).astype(int)
        estimate = np.subtract(*(np.quantile(outcome[t == a], [level], method="averaged_inverted_cdf") for a in (1, 0)))
        curve = TwoArms(Design(np.ones(7), assigned=t), outcome, np.arange(7), (1, 0), np.array([level]), estimate, 0.8)
        tests = SHARP.test(curve, np.random.default_rng(1))
        assert (tests.p_values[0] > 1 - 0.8) == (tests.intervals[0, 0] <= 0 <= tests.intervals[0, 1])
        found.append(tests.p_values[0])
    assert all(np.mean(np.array(found) <= size) <= size + 1e-12 for size in found)


@pytest.mark.parametrize("scheme", [QUICK, qk.inference("randomisation", draws=200, sharp=True)])
@pytest.mark.parametrize("design", [{}, {"pairs": "pair"}, {"cluster": "village"}])
def test_an_interval_and_a_band_end_where_the_test_of_the_shifted_outcome_rejects(scheme, design):
    data = people()
    row = fitted(data, inference=scheme, **design).table().iloc[1]
    for end in ENDS[1:3]:
        outward = 1 if end.endswith("high") else -1
        for step, is_rejected in ((1e-5, True), (-0.1, False)):
            fit = fitted(data.assign(y=data["y"] - (row[end] + outward * step) * data["t"]), inference=scheme, **design)
            assert (fit.table(joint=end.startswith("band"))["p_value"][1] <= 0.05 + 1e-12) == is_rejected


def test_a_large_sample_gives_much_the_same_as_the_default_and_more_confidence_gives_more():
    fit = fitted(people(2000), quantiles=0.5)
    own, usual = fit.at(0.5), fit.infer().at(0.5)
    assert own.std_error == usual.std_error
    assert (own.conf_low, own.conf_high) == pytest.approx((usual.conf_low, usual.conf_high), abs=own.std_error / 2)
    wider = fit.infer(QUICK, confidence=0.99).at(0.5)
    assert wider.conf_low < own.conf_low and wider.conf_high > own.conf_high and wider.p_value == own.p_value


def test_tests_of_the_curve_find_what_is_there():
    data = people(400, effect=0)
    spread = fitted(data.assign(y=(data["y"] - 10) * (1 + 2 * data["t"])))
    assert all(spread.test(name).rejected for name in ("no_effect", "constant", "dominance"))
    shift = fitted(data.assign(y=data["y"] + data["t"]))
    assert not shift.test("constant").rejected and shift.test("dominance").p_value == 1
    assert shift.test("dominance", direction="negative").rejected


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "strata": "block", "target": "treated"},
        {"pairs": "pair", "matched_on": ["x"], "by": "group"},
        {"cluster": "village", "strata": "block", "by": "group"},
        {"covariates": ["x"], "strata": "block", "outcome_model": "location_scale"},
        {"covariates": ["x"], "propensity": qk.known(0.5), "outcome_model": "location_scale"},
        {"propensity": qk.known("chance"), "method": "ipw"},
        {"outcome": ["y", "gappy"], "missing": "drop", "pairs": "pair"},
        {"outcome": "rounded", "resolution": 1},
        {"outcome": "rounded"},
    ],
    ids=str,
)
def test_all_that_a_result_shows_agrees_also_after_saving(options, tmp_path):
    data = people(160).assign(chance=lambda data: 0.45 + data["group"] / 10, rounded=lambda data: data["y"].round())
    fit = fitted(data.assign(gappy=data["x"].mask(data["id"] < 5)), **options)
    fit.save(tmp_path / "fit.qtk")
    loaded, table, joint = qk.load(tmp_path / "fit.qtk"), fit.table(), fit.table(joint=True)
    assert np.isfinite(table[ENDS[:2]]).all(axis=None) and not table[ENDS].equals(fit.infer().table()[ENDS])
    order = [joint["band_low"], *(table[n] for n in ("band_low", "conf_low", "estimate", "conf_high", "band_high"))]
    assert (np.array(order[1:]) >= np.array(order[:-1]) - 1e-5).all()
    assert (table["p_value"] <= 0.05).equals((table["conf_low"] > 0) | (table["conf_high"] < 0))
    assert (joint["p_value"] <= 0.05).equals((joint["band_low"] > 0) | (joint["band_high"] < 0))
    assert fit.test("no_effect").p_value == joint["p_value"].min()
    labels = {name: table[name].iloc[-1] for name in ("group", "outcome") if name in table}
    last = loaded.at(0.75, **labels)
    assert [last.conf_low, last.conf_high, last.p_value] == table[[*ENDS[:2], "p_value"]].iloc[-1].tolist()
    assert loaded.table(joint=True).equals(joint) and loaded.summary() == fit.summary()
    assert all(loaded.test(name) == fit.test(name) for name in ("no_effect", "constant", "dominance"))
    if labels:
        assert np.array_equal(loaded.select(**labels).table(joint=True)[ENDS], table[ENDS][-3:])


def test_other_arms_and_other_groups_may_have_any_effect():
    data = people(120).assign(t=np.arange(120) % 3)
    moved = data.assign(y=data["y"] + 100 * (data["t"] == 2))
    first, second = (fitted(each, compare="pairs", strata="block").table() for each in (data, moved))
    pd.testing.assert_frame_equal(first[ENDS][:3], second[ENDS][:3], atol=1e-5)
    assert (second["conf_low"][3:] > 95).all()
    data = people(120, effect=0)
    table = fitted(data.assign(y=data["y"] + 100 * data["t"] * data["group"]), by="group").table()
    assert (table["conf_high"][3:6] < 3).all() and (table["conf_low"][6:] > 97).all()


def test_tied_outcomes_get_the_exact_step_and_a_histogram_gets_what_its_rows_get():
    counts = pd.DataFrame({"y": [0, 0.1, 0.7, 0.2, 0.3, 0.9], "t": [0, 0, 0, 1, 1, 1], "n": [5, 90, 5] * 2})
    fit = fitted(counts, counts="n")
    assert (fit.table()[ENDS] == 0.2).all(axis=None) and fit.test("constant").p_value == 1
    assert fit.table()[[*ENDS, "p_value"]].equals(
        fitted(counts.loc[np.repeat(counts.index, counts["n"])]).table()[[*ENDS, "p_value"]]
    )
    zeros = fitted(people().assign(y=lambda data: np.maximum(data["y"] - 13, 0)), quantiles=0.25)
    assert zeros.table()[[*ENDS, "p_value"]].iloc[0].tolist() == [0, 0, 0, 0, 1]


def test_the_unit_of_the_outcome_and_a_far_outlier_change_nothing():
    data = people().assign(y=lambda data: data["y"].mask(data["id"] == 0, 0).mask(data["id"] == 2, 1))
    expected = fitted(data).table()[ENDS]
    np.testing.assert_allclose(fitted(data.assign(y=data["y"] * 1e-30)).table()[ENDS] * 1e30, expected, atol=1e-6)
    odd = data["y"].replace({1: 1e-305, data["y"].max(): 1e15})
    np.testing.assert_allclose(fitted(data.assign(y=odd)).table()[ENDS], expected, atol=1e-6)


def test_an_unbounded_interval_says_why(tmp_path, unrendered):
    fit = fitted(people(10, effect=50), pairs="pair", inference=SHARP, quantiles=0.5)
    assert fit.at(0.5).p_value == 2 / 32 and np.isinf(fit.table()[ENDS]).all(axis=None)
    assert "32 possible assignments are too few" in fit.warnings[-1]
    assert fit.infer(SHARP, confidence=0.9).at(0.5).conf_low > 40
    fit = fitted(people(20), pairs="pair")
    assert np.isinf(fit.table()["conf_high"]).tolist() == [True, False, True]
    assert "Unbounded intervals at 0.25, 0.75" in fit.warnings[-1]
    assert not any(words in " ".join(fit.warnings) for words in ("too narrow", "no p-value"))
    report = fit.report(tmp_path / "report.qmd").read_text("utf-8")
    assert "Chung, E. and Romano" in report and "assignments of the rows within pairs" in report
    few = fitted(people(), inference=qk.inference("randomisation", draws=20), confidence=0.99)
    assert "draws=200" in few.warnings[-1] and np.isfinite(few.infer(QUICK).at(0.5).conf_low)


def test_what_is_not_tested_says_what_it_rests_on_or_is_refused():
    fit = fitted(people(), by="group")
    usual, one = fit.infer(), {"group": "all"}
    assert usual.infer(QUICK).table().equals(fit.table())
    for ask in (lambda f: f.contrast(0.75, 0.25, **one), lambda f: f.functional("mean", **one)):
        with pytest.warns(qk.QtekitWarning, match="normal approximation"):
            assert ask(fit).conf_low == ask(usual).conf_low
    for found in (fit.test("same", across="group"), fit.share_harmed(**one)):
        assert "normal approximation" in str(found)
    for ask in (lambda f: f.relative(), lambda f: f.difference(group=(0, 1)), lambda f: f.sequential(planned=200)):
        with pytest.raises(qk.InputError, match=r"Call fit.infer\(\)"):
            ask(fit)
        with pytest.raises(qk.InputError, match=r"Call fit.infer\(\)"):
            ask(usual).infer(QUICK)
    with pytest.raises(qk.InputError, match="Add it to quantiles"):
        fit.at(0.4, **one)
    with pytest.raises(qk.InputError, match="cannot pool"):
        qk.pool([fit, fit])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": ["x"], "propensity": Forbidden()}, "as if the treatment had been chosen"),
        ({"covariates": ["x"], "strata": "block", "propensity": Forbidden()}, "name no learner"),
        ({"covariates": ["x"], "method": "regression", "outcome_model": Forbidden()}, "had been chosen"),
        ({"survey_strata": "block"}, "sampled, not assigned"),
        ({"weights": "w", "replicate_weights": ["w1", "w2"], "replicate_scale": 1}, "sampled, not assigned"),
        ({"matched_on": ["x"]}, "which units were paired"),
        ({"cluster": "block"}, "varies within clusters"),
        ({"propensity": qk.known("chance"), "method": "ipw"}, "each value needs every arm"),
        ({"event": "group"}, "no such comparison"),
        ({"outcome": ["y", "gappy"], "missing": "bounds"}, "no such comparison"),
        ({"interval": "basic"}, "interval has no effect"),
        ({"inference": qk.inference("randomisation", draws=100_000), "quantiles": np.arange(1, 10) / 10}, "too long"),
        ({"inference": "randomization"}, "Did you mean 'randomisation'"),
    ],
)
def test_a_design_without_a_lot_is_refused_before_any_model_is_fitted(options, words):
    data = people().eval("w1 = w * 1.1 + group \n w2 = w * 0.9 \n chance = w / 4")
    with pytest.raises((qk.InputError, qk.PluginError), match=words):
        fitted(data.assign(gappy=data["y"].mask(data["id"] < 9)), **options)


@pytest.mark.parametrize("name", ["timing", "cutoff", "dose", "instrument", "mediation"])
def test_other_questions_are_refused(name):
    design = qk.simulation.design(name)
    with pytest.raises(qk.InputError, match="no such comparison"):
        design.fit(design.sample(600, 1), inference="randomisation")


@pytest.mark.parametrize(("checksums", "words"), [(True, "tests changed"), (False, "not those of its tests")])
def test_a_file_whose_tests_were_edited_is_refused(checksums, words, tmp_path):
    fitted(people()).save(path := tmp_path / "fit.qtk")
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        document = json.loads(old.read("result.json"))
        document["tests"][0]["p_values"][0] = 0.5
        document["checksums"] = document["checksums"] if checksums else None
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "result.json" else old.read(name))
    with pytest.raises(qk.InputError, match=words):
        qk.load(path)


def small_fit():
    data = pd.DataFrame({"t": np.arange(40) % 2, "y": np.random.default_rng(0).normal(size=40)})
    return qk.qte(data, "y", "t", quantiles=[0.5], inference=qk.inference("randomisation", draws=200), seed=1)


def test_another_confidence_does_not_drop_the_tests_in_silence():
    fit = small_fit()
    with pytest.raises(qk.InputError, match="To keep them") as refusal:
        fit.infer(confidence=0.9)
    advised = eval(str(refusal.value).partition("call ")[2].partition(". For")[0], {"fit": fit, "qk": qk})
    assert advised.at(0.5).p_value == fit.at(0.5).p_value and advised.at(0.5).conf_low > fit.at(0.5).conf_low


def test_a_paper_table_shows_the_intervals_of_the_tests():
    fit = small_fit()
    text = fit.to_markdown(decimals=2).replace("\\", "").replace("−", "-")
    assert f"[{fit.at(0.5).conf_low:.2f}, {fit.at(0.5).conf_high:.2f}]" in text and "randomisation tests" in text


def test_an_unbounded_interval_is_valid_json(tmp_path, capsys):
    pd.DataFrame({"t": np.arange(20) % 2, "y": np.arange(20.0)}).to_csv(tmp_path / "data.csv", index=False)
    question = "--outcome y --treatment t --quantiles 0.1 --inference randomisation:draws=200 --format json"
    assert main(["estimate", str(tmp_path / "data.csv"), *question.split()]) == 0
    (row,) = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (row["conf_low"], row["conf_high"]) == (-np.inf, np.inf)
