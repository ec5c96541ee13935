import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from helpers import X, quick

LABELS = {"y": "Pay ($)", "t": "Course", "t[1]": "Took it", "t[0]": "Did not", "school": "Schooling", "x1": "Age"}


@pytest.fixture
def schooled(data):
    return data.assign(school=pd.Categorical(np.resize([3, 5, 8], len(data))))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def ticks(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


def test_labels_name_the_axes_the_arms_and_the_covariates_also_after_saving(schooled, tmp_path):
    fit = quick(
        schooled, ["x1", "school"], labels={**LABELS, "school[8]": "College"}, inference=qk.inference("eif", draws=100)
    )
    fit.save(tmp_path / "fit")
    for each in (fit, qk.load(tmp_path / "fit")):
        assert "Course (Took it against Did not) on Pay ($)" in each.summary()
        assert each.plot().get_ylabel() == "Effect on Pay ($)"
        for kind in ("quantiles", "distributions", "densities"):
            assert legend(each.plot(kind))[:2] == ["Took it", "Did not"]
        assert {"Age", "Schooling = 5", "College"} <= set(ticks(each.diagnostics().plot("balance").yaxis))


def test_labels_change_no_number_and_no_name_in_a_frame(schooled):
    plain, labelled = (quick(schooled, ["x1", "school"], labels=labels) for labels in (None, LABELS))
    assert plain.potential_quantiles().equals(labelled.potential_quantiles())
    assert plain.diagnostics().balance.equals(labelled.diagnostics().balance)


def test_the_terms_of_a_formula_get_the_labels_of_their_columns(schooled):
    fit = quick(schooled, "C(school) + x1:x2 + np.exp(x1)", labels=LABELS, inference="none")
    assert {"Schooling = 5", "Age × x2", "np.exp(Age)"} <= set(ticks(fit.diagnostics().plot("balance").yaxis))


@pytest.mark.parametrize(
    ("values", "names"),
    [({1: "drug", 0: "placebo"}, ["drug", "placebo"]), ({1: "yes", 0: "no"}, ["t = yes", "t = no"])],
)
def test_without_labels_the_arms_have_their_own_names(data, values, names):
    fit = quick(data.assign(t=data["t"].map(values)), treated_value=values[1])
    assert legend(fit.plot("quantiles"))[:2] == names
    assert [text.partition(" (")[0] for text in legend(fit.diagnostics().plot("overlap"))] == names


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ({"yy": "Pay"}, "no column 'yy'. Did you mean 'y'"),
        ({"t[2]": "Both"}, "'t' has no value '2'"),
        ({"t": {1: "Took it"}}, r"write \{'t\[1\]'"),
        (["Pay"], "must be a dict"),
    ],
)
def test_a_label_that_can_have_no_effect_is_refused(data, labels, words):
    with pytest.raises(qk.InputError, match=words):
        qk.qte(data, "y", "t", labels=labels)


def test_summaries_and_warnings_hold_no_internal_name(data):
    rare = data.assign(z=np.arange(len(data)) == 0)
    fit = quick(rare, [*X, "z"])
    text = repr(fit) + repr(fit.diagnostics())
    assert fit.warnings and not any(name in text for name in ("outcome_", "eif", "location_scale", "qte"))


@pytest.mark.parametrize(
    ("levels", "scale"),
    [([0.5, 0.9, 0.99, 0.999], "logit"), ([0.001, 0.01, 0.5], "logit"), (np.arange(1, 100) / 100, "linear")],
)
def test_levels_in_a_tail_get_an_axis_that_separates_them(data, levels, scale):
    fit = qk.qte(data, "y", "t", quantiles=levels, inference="none")
    for ax in (fit.plot(), fit.plot("quantiles"), qk.compare({"a": fit, "b": fit}).plot()):
        assert ax.get_xscale() == scale
        if scale == "logit":
            places = (ax.transScale + ax.transLimits).transform([(level, 0) for level in levels])[:, 0]
            assert np.diff(places).min() > 0.2 and ticks(ax.xaxis) == [str(level) for level in levels]


def test_a_small_arm_stays_visible_beside_a_large_one():
    rng = np.random.default_rng(1)
    x = np.r_[rng.normal(2, 1, 185), rng.normal(0, 1, 16_000)]
    frame = pd.DataFrame({"x": x, "t": np.arange(len(x)) < 185, "y": rng.normal(x)})
    ax = (
        qk.qte(frame, "y", "t", ["x"], method="ipw", propensity="logit", inference="none").diagnostics().plot("overlap")
    )
    assert legend(ax) == ["t = True (185 rows)", "t = False (16,000 rows)"]
    heights = (ax.transScale + ax.transLimits).transform([(0, 0), (0, ax.patches[0].get_data().values.max())])[:, 1]
    assert heights[1] - heights[0] > 0.2


def test_a_sampler_is_not_drawn_against_quantile_levels(data):
    fit = qk.qte(data, "y", "t", X[:2], method="ipw", propensity="bart", inference="none", seed=1)
    ax = fit.diagnostics().plot("samplers")
    assert "level" not in ax.get_xlabel() and ticks(ax.yaxis) == ["Propensity model"]


def test_a_legend_lies_between_the_data_and_a_title_and_within_the_figure(fit):
    for ax in [*map(fit.plot, ("effect", "quantiles", "distributions")), *fit.diagnostics().plot()]:
        title = ax.set_title("A title")
        ax.figure.canvas.draw()
        box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
        assert ax.get_window_extent().y1 <= box.y0 and box.y1 <= title.get_window_extent().y0
        assert page.x0 <= box.x0 and box.x1 <= page.x1


def test_outcomes_and_units_get_panels_of_their_own(data):
    fits = {name: qk.qte(data.assign(big=1000 * data["y"] + 1e5), name, "t", seed=1) for name in ("y", "big")}
    comparison = qk.compare(
        {**fits, "again": qk.qte(data, "y", "t", labels={"y": "Pay"}), "percent": fits["big"].relative()}
    )
    for ax in (None, plt.subplots()[1], plt.figure().add_axes((0.1, 0.1, 0.8, 0.8))):
        first = comparison.plot(ax=ax)
        assert ax in (None, first)
        assert [legend(each) for each in first.figure.axes] == [["y", "again"], ["big"], ["percent"]]


def test_the_cdf_is_drawn_at_every_row_and_not_only_at_the_percentiles(data):
    values, shares = qk.qte(data, "y", "t", seed=1).plot("distributions").lines[0].get_data()
    treated = data["y"][data["t"] == 1].to_numpy()
    np.testing.assert_allclose(shares, (treated <= values[:, None]).mean(axis=1), atol=1e-9)
    assert np.diff(shares).max() == pytest.approx(1 / len(treated))
