"""Contrasts and labels, and what a result builds on them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import qtekit as qk
from helpers import errors, estimates, warned
from outside import ChangesInChanges
from qtekit.extend import Binary, Bounds, Composed, Moment, Numeric, Ratio, WeightedSum

LEVELS = [0.25, 0.5, 0.75]
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
FEW_DRAWS = qk.inference("eif", draws=100)


class Cells:
    """The quantiles of each arm in each of two groups, under any effects."""

    debiased = True

    def __init__(self, effects=None, **composed):
        self.columns = {"y": Numeric("y"), "t": Binary("t", assigned=True), "g": Binary("g", "women")}
        self.effects = effects or {"qte": [("t men", "c men"), ("t women", "c women")]}
        self.composed = composed

    def nuisances(self, sample):
        return {}

    def moments(self, sample, fitted):
        cells = {
            f"{arm} {label}": Moment((member * (sample["g"] == code), sample["y"]), labels={"group": label})
            for code, label in enumerate(sample.labels["g"])
            for arm, member in (("t", sample["t"]), ("c", 1 - sample["t"]))
        }
        return cells | self.composed


def people(n=2400, seed=1):
    rng, t, women = np.random.default_rng(seed), np.arange(n) % 2, np.arange(n) // 2 % 2 == 1
    y = np.exp(1 + t * np.where(women, 0.5, 0.1) + 0.6 * rng.standard_normal(n))
    return pd.DataFrame({"y": y, "t": t, "g": np.where(women, "women", "men")})


def cells(effects=None, data=None, composed=(), **settings):
    data = people() if data is None else data
    return qk.estimate(Cells(effects, **dict(composed)), data, **{"quantiles": LEVELS, "seed": 1, **settings})


def plain(data, **settings):
    return qk.qte(data, "y", "t", **{"quantiles": LEVELS, "seed": 1, **settings})


def quantiles(query, levels=LEVELS):
    return np.quantile(people().query(query)["y"], levels, method="averaged_inverted_cdf")


@pytest.fixture(scope="module")
def groups():
    return cells()


def test_only_a_labelled_fit_has_label_columns(groups):
    assert list(groups.table()) == ["effect", "group", *list(plain(people()).table())[1:]]
    assert groups.table()["group"].tolist() == ["men"] * 3 + ["women"] * 3
    for table in (groups.potential_quantiles(), groups.distributions(), groups.densities()):
        assert set(table.query("potential_outcome == 'c women'")["group"]) == {"women"}


def test_a_selection_keeps_its_numbers_and_equals_a_fit_on_its_rows(groups):
    women = groups.select(group="women")
    pd.testing.assert_frame_equal(women.table(), groups.table().tail(3).reset_index(drop=True))
    np.testing.assert_allclose(women.table()[NUMBERS], plain(people().query("g == 'women'")).table()[NUMBERS], 1e-6)
    assert set(women.potential_quantiles()["group"]) == {"women"}
    assert len(groups.select(group=["women", "men"], effect="qte").table()) == 6


def test_a_difference_of_independent_groups_adds_their_variances(groups):
    gap, (men, women) = groups.difference(group=("women", "men")), np.split(groups.table()[NUMBERS].to_numpy(), 2)
    np.testing.assert_allclose(estimates(gap), women[:, 0] - men[:, 0])
    np.testing.assert_allclose(errors(gap), np.hypot(women[:, 1], men[:, 1]), rtol=1e-6)
    assert gap.table()["group"][0] == "women − men"
    means = [groups.select(group=name).functional("mean").estimate for name in ("women", "men")]
    assert gap.functional("mean").estimate == pytest.approx(means[0] - means[1])


def test_a_difference_of_effects_cancels_what_they_share():
    design = qk.simulation.design("mediation")
    fit = design.fit(design.sample(500, 1), propensity="logit", outcome_model="location_scale", seed=1)
    found, expected = fit.difference(effect=("total", "direct")).table(), fit.select(effect="indirect").table()
    pd.testing.assert_frame_equal(found.drop(columns="effect"), expected.drop(columns="effect"))
    same = fit.select(effect=["total", "direct"]).test("same", across="effect")
    assert same.p_value == fit.test("no_effect", effect="indirect").p_value


def test_the_test_of_sameness_agrees_with_the_band_of_the_difference(groups):
    for seed, data in enumerate([people(), people(160, 2), people(160, 3).assign(t=np.arange(160) // 4 % 2)]):
        fit = cells(data=data, seed=seed)
        band = fit.difference(group=("men", "women")).table()
        assert fit.test("same", across="group").rejected == ((band["band_low"] > 0) | (band["band_high"] < 0)).any()
    assert groups.test("same", across="group").p_value < 0.001
    assert "for each group" in groups.test("no_effect").hypothesis


def test_a_joint_table_lies_between_one_curve_and_sidak(groups):
    own, joint = groups.table(), groups.table(joint=True)
    pd.testing.assert_frame_equal(joint.loc[:, :"conf_high"], own.loc[:, :"conf_high"])
    criticals = [(table["band_high"] - table["estimate"]) / table["std_error"] for table in (own, joint)]
    assert np.ptp(criticals[1]) < 1e-9 and criticals[0].max() < criticals[1][0] < 2.64 + 0.06  # Šidák's, for six
    assert (joint["p_value"] >= own["p_value"]).all()
    assert ((joint["p_value"] <= 0.05) == ((joint["band_low"] > 0) | (joint["band_high"] < 0))).all()


def test_an_estimate_formats_like_a_number(groups):
    found, row = groups.at(0.5, group="women"), groups.table().iloc[4]
    assert [getattr(found, name) for name in NUMBERS] == row[NUMBERS].tolist()
    assert (f"{found:,.2f}", float(found), f"{found}") == (f"{row['estimate']:,.2f}", row["estimate"], repr(found))
    expected = quantiles("t == 1 and g == 'men'", 0.37) - quantiles("t == 0 and g == 'men'", 0.37)
    assert cells(inference="none").at(0.37, group="men").estimate == pytest.approx(expected)


@pytest.mark.parametrize("scheme", ["eif", "gradient", "weighted"])
def test_a_percentage_has_the_p_value_of_the_difference(scheme):
    fit = plain(people(400), inference=qk.inference(scheme, draws=200))
    treated, control = np.split(fit.potential_quantiles()["estimate"].to_numpy(), 2)
    np.testing.assert_allclose(estimates(fit.relative()), 100 * (treated / control - 1))
    np.testing.assert_allclose(fit.relative().table()["p_value"], fit.table()["p_value"], rtol=1e-9)


def test_the_interval_of_a_percentage_is_fiellers():
    fit = plain(people(400), quantiles=0.5)
    (top, top_error), (bottom, bottom_error) = fit.potential_quantiles()[["estimate", "std_error"]].to_numpy()

    def excess(ratio):
        return abs(top - ratio * bottom) - 1.959964 * np.hypot(top_error, ratio * bottom_error)

    ends = np.array([brentq(excess, 0.1, top / bottom), brentq(excess, top / bottom, 10)])
    np.testing.assert_allclose(fit.relative().table()[["conf_low", "conf_high"]].iloc[0], 100 * (ends - 1), rtol=1e-5)


@cache
def percentages(scale):
    data = people(200)
    return plain(data.assign(y=scale * data["y"]), inference=FEW_DRAWS).relative().table()


@given(st.floats(1e-3, 1e6))
def test_percentages_do_not_depend_on_the_unit(scale):
    pd.testing.assert_frame_equal(percentages(scale), percentages(1), rtol=1e-6)


def test_swapped_arms_give_the_reciprocal():
    ratios = [1 + plain(people(400), treated_value=arm).relative().table()[NUMBERS[:4]] / 100 for arm in (1, 0)]
    np.testing.assert_allclose(ratios[0][["estimate", "conf_low"]], 1 / ratios[1][["estimate", "conf_high"]], 1e-6)


@pytest.mark.parametrize("scheme", ["eif", "none"])
def test_a_denominator_that_may_be_zero_gives_no_number_and_a_reason(scheme):
    data = people()
    fit = plain(data.assign(y=data["y"].where(data["y"] > 2.6, 0)), quantiles=[0.2, 0.48, 0.8], inference=scheme)
    with pytest.warns(qk.QtekitWarning, match="levels 0.2, 0.48: the control quantile may be 0"):
        percent = fit.relative()
    assert percent.table().loc[:1, "estimate":].isna().all(axis=None) and percent.at(0.8).estimate > 0
    assert "denominator may be 0" in repr(percent.at(0.2)) and "n/a" in percent.to_latex()
    assert "nan" not in percent.summary() and percent.plot().has_data()
    if scheme == "eif":
        assert "denominator may be 0 at the levels 0.2, 0.48" in repr(percent.test("no_effect"))


def test_a_negative_base_is_explained():
    assert warned(plain(people().eval("y = y - 50")).relative(), "read backwards")


def test_percentages_on_ties_hold_the_ratios_of_the_arms_own_intervals():
    fit = plain(people(400).round({"y": 0}))
    treated, control = (rows for _, rows in fit.potential_quantiles().groupby("potential_outcome", sort=False))
    table = fit.relative().table().dropna(subset="estimate")
    highest = 100 * (treated["conf_high"].to_numpy() / control["conf_low"].to_numpy() - 1)
    assert len(table) and (table["conf_high"] <= highest[table.index] + 1e-9).all()
    assert (table["conf_low"] <= table["estimate"]).all() and (table["conf_high"] > table["conf_low"]).any()


def test_a_difference_of_percentages_has_the_delta_methods_error(groups):
    percent = groups.relative()
    gap, (men, women) = percent.difference(group=("women", "men")), np.split(percent.table()[NUMBERS].to_numpy(), 2)
    np.testing.assert_allclose(estimates(gap), women[:, 0] - men[:, 0])
    np.testing.assert_allclose(errors(gap), np.hypot(women[:, 1], men[:, 1]), rtol=1e-6)


def test_sums_and_ratios_of_contrasts():
    men, women = ("t men", "c men"), ("t women", "c women")
    fit = cells(
        {"mean": WeightedSum((0.5, men), (0.5, women), labels={"group": "all"}), "share": Ratio(men, women)},
        inference=FEW_DRAWS,
    )
    effects = [quantiles(f"t == 1 and g == '{g}'") - quantiles(f"t == 0 and g == '{g}'") for g in ("men", "women")]
    np.testing.assert_allclose(estimates(fit), np.r_[np.mean(effects, axis=0), effects[0] / effects[1]])
    assert fit.table()["group"].fillna("").tolist() == ["all"] * 3 + [""] * 3


@pytest.fixture(scope="module")
def bounded():
    men, women = ("t men", "c men"), ("t women", "c women")
    middle = WeightedSum((0.5, men), (0.5, women))
    return cells({"open": Bounds(men, women), "pointed": Bounds(men, women, estimate=middle), "men": men})


def test_the_interval_of_bounds_runs_between_the_outer_ends(bounded, groups):
    table, (men, women) = bounded.select(effect="open").table(), (rows for _, rows in groups.table().groupby("group"))
    assert table[["estimate", "std_error"]].isna().all(axis=None)
    np.testing.assert_allclose(table[["bound_low", "conf_low"]], men[["estimate", "conf_low"]])
    np.testing.assert_allclose(table[["bound_high", "conf_high"]], women[["estimate", "conf_high"]])
    np.testing.assert_allclose(table["p_value"], men["p_value"])
    assert f"{bounded.at(0.5, effect='open'):.1f}" == f"{table['bound_low'][1]:.1f} to {table['bound_high'][1]:.1f}"
    assert bounded.select(effect="pointed").table()["estimate"].between(table["bound_low"], table["bound_high"]).all()
    assert "bound_low" not in bounded.select(effect="men").table()


def test_bounds_are_subtracted_end_from_opposite_end(bounded):
    own, gap = bounded.select(effect="open").table(), bounded.difference(effect=("open", "pointed")).table()
    np.testing.assert_allclose(gap["bound_high"], own["bound_high"] - own["bound_low"])
    np.testing.assert_allclose(gap["bound_low"], -gap["bound_high"])
    men, women = ("t men", "c men"), ("t women", "c women")
    less = (
        cells({"a": Bounds(men, women, labels={"group": "men"}), "b": men}, inference=FEW_DRAWS)
        .difference(effect=("a", "b"))
        .table()
    )
    assert (less["bound_low"] == 0).all() and (less["conf_low"] == 0).all()
    percent = bounded.select(effect="open").relative().table()
    np.testing.assert_allclose(percent["bound_low"], estimates(bounded.select(effect="men").relative()))


def test_a_composition_carries_the_errors_of_its_parts():
    doubled = Composed(lambda levels, own: 2 * own.quantiles(levels), of=["c men"], labels={"group": "twice"})
    again = Composed(lambda levels, own: own.quantiles(levels) / 2, of=["doubled"])
    effects = {"doubled": ("doubled",), "again": ("again",), "plain": ("c men",)}
    fit = cells(effects, composed={"doubled": doubled, "again": again}, inference=qk.inference("gradient", draws=500))
    doubled, again, own = np.split(fit.table()[NUMBERS[:2]].to_numpy(), 3)
    np.testing.assert_allclose(doubled, 2 * own, rtol=0.05)
    np.testing.assert_allclose(again, own, rtol=0.05)
    means = [fit.functional("mean", effect=name) for name in ("doubled", "plain")]
    assert means[0].estimate == pytest.approx(2 * means[1].estimate, rel=1e-3)
    # Beyond the last percentile all of a draw's rows move together, which overstates the error of a skewed mean.
    assert 1 <= means[0].std_error / (2 * means[1].std_error) < 1.1


def test_a_composition_that_falls_is_rearranged():
    mirrored = Composed(lambda levels, own: -own.quantiles(levels), of=["c men"])
    fit = cells({"q": ("mirrored",)}, composed={"mirrored": mirrored}, inference="none")
    np.testing.assert_allclose(estimates(fit), -quantiles("t == 0 and g == 'men'")[::-1], rtol=0.005)


def test_new_inference_keeps_the_derived_curves(groups):
    scheme = qk.inference("gradient", draws=100)
    found = groups.relative().difference(group=("women", "men")).infer(scheme, confidence=0.9)
    expected = groups.infer(scheme, confidence=0.9).relative().difference(group=("women", "men"))
    pd.testing.assert_frame_equal(found.table(), expected.table())


def test_every_kind_of_result_is_saved_shown_and_reported(groups, bounded, tmp_path, unrendered):
    groups, bounded, simple = groups.infer(FEW_DRAWS), bounded.infer(FEW_DRAWS), plain(people(400), inference=FEW_DRAWS)
    fits = [groups, groups.relative().difference(group=("men", "women")), bounded, simple.relative(), simple]
    for fit in fits:
        fit.save(tmp_path / "fit")
        loaded = qk.load(tmp_path / "fit")
        for joint in (False, True):
            pd.testing.assert_frame_equal(loaded.table(joint=joint), fit.table(joint=joint), check_exact=True)
        assert (loaded.summary(), loaded.to_latex()) == (fit.summary(), fit.to_latex())
        assert "nan" not in (fit.summary() + fit.to_markdown()).split()
    assert ".relative().difference(group=('men', 'women'))" in fits[1].report(tmp_path / "a.qmd").read_text("utf-8")
    assert "| Bounds" in " ".join(bounded.report(tmp_path / "b.qmd").read_text("utf-8").split())
    both = qk.compare({"groups": groups, "bounded": bounded, "all": simple})
    assert list(both.table())[:6] == ["fit", "effect", "group", "quantile", "estimate", "bound_low"]
    assert "women" in both.to_html() and "women" in repr(both) and both.plot().has_data()


def test_labels_stay_text():
    fit = cells(data=people().replace({"men": "<b>$5_%"}), effects={"qte": ("t <b>$5_%", "c <b>$5_%")})
    assert "<b>" not in fit._repr_html_() + fit.to_html() and r"\$5\_\%" in fit.to_latex()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.select(), "needs an effect or a label"),
        (lambda fit: fit.select(grup="men"), "Did you mean 'group'"),
        (lambda fit: fit.select(group="man"), "one of 'men', 'women'"),
        (lambda fit: fit.select(group=[]), "No curve has"),
        (lambda fit: fit.at(0.5), r"fit.select\(group='men'\)"),
        (lambda fit: fit.at(0.505, group="men"), "neither a fitted level"),
        (lambda fit: fit.at([0.5], group="men"), "quantile must be a number"),
        (lambda fit: fit.functional("mean"), "several curves"),
        (lambda fit: fit.difference(group="men"), "two values"),
        (lambda fit: fit.difference(group=("men", "men")), "two different"),
        (lambda fit: fit.difference(group=("men", "women")).relative(), "before difference"),
        (lambda fit: fit.relative().relative(), "ratios already"),
        (lambda fit: fit.relative().select(group="men").functional("mean"), "ask the fit itself"),
        (lambda fit: fit.test("same"), "needs the label"),
        (lambda fit: fit.test("same", across="arm"), "no label 'arm'"),
        (lambda fit: fit.test("same", across="effect"), "needs two curves"),
        (lambda fit: fit.test("constant", across="group"), "across has no effect"),
        (lambda fit: fit.table(joint="yes"), "True or False"),
        (lambda fit: fit.infer("none").table(joint=True), "needs draws"),
    ],
)
def test_a_question_without_an_answer_is_explained(groups, ask, words):
    with pytest.raises(qk.InputError, match=words):
        ask(groups)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: cells({"qte": "t men"}), "tuple of one or two"),
        (lambda: cells({"qte": ("t men", "nobody")}), "names 'nobody'"),
        (lambda: cells({"qte": ("t men", "t men")}), "always 0"),
        (lambda: cells({"qte": [("t men", "c men"), ("c men", "t men")]}), "two curves for 'qte, group = men'"),
        (lambda: cells(composed={"a": Composed(np.add, of=["b"])}), "composed of 'b'"),
        (lambda: cells(composed={"a": Composed(lambda levels, own: 1, of=["c men"])}), "one number for each level"),
        (lambda: WeightedSum({"a": 1}), "takes pairs"),
        (lambda: WeightedSum((np.nan, "a")), "finite"),
        (lambda: Ratio(Bounds("a", "b"), "c"), "cannot be made of Bounds"),
        (lambda: Moment((1, np.ones(3)), labels={"estimate": 1}), "cannot name a label"),
        (lambda: Moment((1, np.ones(3)), labels={"group": [1]}), "text or a finite number"),
    ],
)
def test_a_faulty_contrast_is_explained(build, words):
    with pytest.raises(qk.InputError, match=words):
        build()


def two_groups(outcome, n=2000, seed=1):
    g, after = np.arange(n) % 2, np.arange(n) // 2 % 2
    return pd.DataFrame(
        {"g": g, "after": after, "y": outcome(np.random.default_rng(seed).standard_normal(n), g, after)}
    )


def changes(data, **settings):
    return qk.estimate(
        ChangesInChanges("y", "g", "after"), data, inference=qk.inference("eif", draws=400), seed=1, **settings
    )


def test_levels_that_a_composition_reads_beyond_the_data_are_open(tmp_path):
    fit = changes(two_groups(lambda noise, g, after: noise + after + 2 * g))
    table = fit.table().set_index("quantile")
    assert warned(fit, "cannot identify: 0.75, 0.9") and not fit.test("no_effect").rejected
    assert table["p_value"].isna().tolist() == [False, False, False, True, True]
    assert table.loc[0.9, "conf_low"] == -np.inf and 0 < table.loc[0.9, "conf_high"] < np.inf
    with pytest.warns(qk.QtekitWarning, match="cannot identify the outer"):
        mean = fit.functional("mean")
    assert (mean.conf_low, mean.conf_high) == (-np.inf, np.inf) and np.isnan(mean.p_value)
    fit.save(tmp_path / "fit")
    assert repr(qk.load(tmp_path / "fit").at(0.95)) == repr(fit.at(0.95)) and fit.plot().has_data()


def test_a_composed_mass_may_move_either_way():
    found = changes(two_groups(lambda noise, g, after: np.maximum(noise + after / 2, 0), 8000), quantiles=0.25).at(0.25)
    assert (
        found.conf_low
        < found.estimate - 1.9 * found.std_error
        < found.estimate + 1.9 * found.std_error
        < found.conf_high
    )


def test_bounds_in_the_wrong_order_are_still_subtracted_from_the_opposite_end(groups):
    men, women = ("t men", "c men"), ("t women", "c women")
    gap = (
        cells({"a": Bounds(men, women), "b": Bounds(women, men)}, inference=FEW_DRAWS)
        .difference(effect=("a", "b"))
        .table()
    )
    np.testing.assert_allclose(gap["bound_high"], np.diff(np.split(estimates(groups), 2), axis=0)[0])


def test_a_plain_ratio_is_tested_against_one():
    arms = ("t men", "c men")
    fit = cells({"ratio": Ratio(*arms), "percent": Ratio(*arms, percent=True), "zero": Ratio(*arms, null=0)})
    ratio, percent, zero = np.split(fit.table()[["conf_low", "band_high", "p_value"]].to_numpy(), 3)
    np.testing.assert_allclose(ratio, percent / [100, 100, 1] + [1, 1, 0])
    assert (zero[:, 2] < 1e-9).all() and "the ratio is 1 at" in fit.test("no_effect", effect="ratio").hypothesis


def test_the_long_tail_of_a_positive_outcome_is_clear_of_zero():
    data = pd.DataFrame({"y": np.random.default_rng(4).lognormal(size=120), "t": np.arange(120) % 2})
    found = plain(data, quantiles=0.9).relative().at(0.9)
    assert -100 < found.conf_low < found.estimate < found.conf_high < np.inf


def test_a_test_and_a_number_say_that_a_negative_base_reads_backwards():
    percent = plain(people().eval("y = y - 50")).relative()
    assert "backwards" in repr(percent.test("dominance")) and "backwards" in repr(percent.at(0.3))


def test_a_selection_drops_the_marks_of_the_other_curves():
    data = people()
    fit = cells(data=data.assign(y=data["y"].where(data["g"] == "men", data["y"].round())))
    assert warned(fit.select(group="women"), "point mass") and not fit.select(group="men").warnings


def test_a_difference_of_percentages_is_in_points_and_is_found_with_a_hyphen(groups):
    gap = groups.relative().difference(group=("men", "women")).select(group="men - women")
    assert "percentage points" in gap.at(0.5).name and " pp" in gap.to_markdown() and round(gap.at(0.5)) < 0


def test_an_empty_group_is_named():
    with pytest.raises(qk.InputError, match="'t men' has no row"):
        cells(data=people().query("g == 'women' or t == 0"))
