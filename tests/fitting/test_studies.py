"""Several outcomes, groups and trimming, each against separate fits."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import qtekit as qk
from helpers import Forbidden, Linear, Spy, X, errors, estimates, quick, warned
from qtekit.extend import Draws, Replicates

PLAIN = {"propensity": "logit", "outcome_model": Linear(), "seed": 1}
# Enough draws for standard errors without simulation error: for several outcomes or groups, and for a single one.
SEVERAL, SINGLE = ({"inference": qk.inference("eif", draws=draws)} for draws in (250, 500))
BARE = {"inference": "none"}


@pytest.fixture
def study():
    rng, data = np.random.default_rng(1), qk.simulation.design("sd1", covariates=5).sample(1500, seed=1)
    noise = rng.standard_normal(len(data))
    return data.assign(
        z=1000 * np.exp(0.2 * data["y"] + 0.2 * noise), g=rng.choice(["a", "b"], 1500), c=data.index // 5
    )


def assert_same(part, alone, rtol=1e-6):
    np.testing.assert_allclose(estimates(part), estimates(alone), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(errors(part), errors(alone), rtol=rtol)


@pytest.mark.parametrize("design", [{}, {"cluster": "c"}, {"weights": "z2"}, {"folds": 2, "repeats": 2}])
def test_each_outcome_is_its_own_fit(study, design):
    study["z2"] = 1 + study.index % 3
    fit = qk.qte(study, ["y", "z"], "t", X, **PLAIN, **SEVERAL, **design)
    for name in ("y", "z"):
        assert_same(fit.select(outcome=name), qk.qte(study, name, "t", X, **PLAIN, **SINGLE, **design))


def test_so_it_is_with_the_default_learners(data):
    data = data[:200]
    fit = qk.qte(data.assign(z=data["y"] ** 2), ["z", "y"], "t", X[:2], seed=1)
    assert_same(fit.select(outcome="y"), qk.qte(data, "y", "t", X[:2], seed=1))


def test_a_tuple_stays_one_name_and_a_list_of_one_is_that_outcome(data):
    plain = qk.qte(data, "y", "t", seed=1).table()
    pd.testing.assert_frame_equal(qk.qte(data, ["y"], "t", seed=1).table(), plain)
    odd = pd.DataFrame({("a", "b"): data["y"], "t": data["t"]})
    pd.testing.assert_frame_equal(qk.qte(odd, ("a", "b"), "t", seed=1).table(), plain)


def test_the_dot_of_a_formula_leaves_out_every_outcome(study):
    fit = qk.qte(study[["y", "z", "t", "x1"]], ["y", "z"], "t", "~ .", **PLAIN, **BARE)
    assert fit.diagnostics().means["covariate"].unique().tolist() == ["x1"]


@pytest.mark.parametrize(("uneven", "fits"), [(False, 2), (True, 4)])
def test_the_propensity_is_shared_unless_gaps_depend_on_the_arm(study, uneven, fits):
    study["y"] = study["y"].mask(study.index % 100 == 0)
    study["z"] = study["z"].mask((study.index % 3 == 1) & ((study["t"] == 1) | (not uneven)))
    fit = qk.qte(study, ["y", "z"], "t", X, **{**PLAIN, "propensity": (spy := Spy())}, folds=2, missing="drop", **BARE)
    assert len(spy.fits) == fits and ("except z" in " ".join(fit.summary().split())) == uneven
    assert fit.diagnostics().rows["used"].tolist() == [study["y"].count(), study["z"].count()]


@pytest.mark.parametrize("design", [{}, {"strata": "g"}, {"cluster": "c"}])
def test_each_outcome_keeps_its_own_gaps(study, design):
    study["y"], study["z"] = study["y"].mask(study.index % 4 == 0), study["z"].mask(study.index % 3 == 0)
    fit = qk.qte(study, ["y", "z"], "t", missing="drop", seed=1, **SEVERAL, **design)
    for name in ("y", "z"):
        assert_same(fit.select(outcome=name), qk.qte(study, name, "t", missing="drop", seed=1, **SINGLE, **design))


def test_gaps_that_depend_on_the_arm_through_a_covariate_get_their_own_propensity(study):
    seen = np.random.default_rng(1).random(len(study)) < expit(1.5 * study["x4"] * (2 * study["t"] - 1))
    study, options = study.assign(z=study["z"].where(seen)), {"missing": "drop", **PLAIN}
    fit = qk.qte(study, ["y", "z"], "t", X, **options, **SEVERAL)
    assert_same(fit.select(outcome="z"), qk.qte(study, "z", "t", X, **options, **SINGLE))


def test_a_shared_propensity_reaches_the_right_rows(study):
    study["y"], study["z"] = study["y"].mask(study.index % 4 == 0), study["z"].mask(study.index % 5 == 0)
    table = qk.qte(study, ["y", "z"], "t", X, missing="drop", **PLAIN, **BARE).propensities()
    assert table.groupby("row")["raw"].nunique().max() == 1
    assert np.corrcoef(table["raw"], study["propensity"][table["row"]])[0, 1] > 0.95


def test_each_outcome_has_its_own_resolution_and_range(study):
    study["z"] = np.maximum(np.round(study["z"], -2), 1000)
    fit = qk.qte(study, ["y", "z"], "t", resolution={"z": 100}, seed=1, **SEVERAL)
    assert_same(fit.select(outcome="z"), qk.qte(study, "z", "t", resolution=100, seed=1, **SINGLE))
    assert_same(fit.select(outcome="y"), qk.qte(study, "y", "t", seed=1, **SINGLE))
    with pytest.raises(qk.InputError, match="For the outcome 'y': resolution is 100"):
        qk.qte(study, ["y", "z"], "t", resolution=100)


SCHEMES = [qk.inference("eif", draws=500), qk.inference("weighted", draws=30), qk.inference("bootstrap", draws=10)]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("design", [{}, {"strata": "g"}])
def test_the_draws_are_shared(study, scheme, design):
    fit = qk.qte(study.assign(z=1.001 * study["y"]), ["y", "z"], "t", inference=scheme, seed=1, **design)
    assert errors(fit.difference(outcome=("y", "z"))).max() < 0.02 * errors(fit).min()


@pytest.mark.parametrize("design", [{}, {"cluster": "c"}, {"strata": "g"}])
def test_without_adjustment_each_group_is_its_own_fit(study, design):
    fit = qk.qte(study, "y", "t", by="g", seed=1, **SEVERAL, **design)
    assert fit.table()["group"].unique().tolist() == ["all", "a", "b"]
    assert_same(fit.select(group="all"), qk.qte(study, "y", "t", seed=1, **SINGLE, **design))
    alone = qk.qte(study.query("g == 'b'"), "y", "t", seed=1, **SINGLE, **design)
    assert_same(fit.select(group="b"), alone, rtol=0.02 if "strata" in design else 1e-6)
    if "cluster" in design:  # the degrees of freedom are the group's own
        np.testing.assert_allclose(fit.select(group="b").table()["conf_low"], alone.table()["conf_low"], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("sd2", PLAIN),
        ("mediation", PLAIN),
        ("survivors", PLAIN),
        ("periods", PLAIN),
        ("instrument", PLAIN),
        ("instrument", {"method": "naive", "seed": 1}),
        ("arms", PLAIN),
    ],
)
def test_every_estimand_fits_plain_learners_within_large_groups(name, settings):
    design = qk.simulation.design(name)
    data = design.sample(6000 if name == "periods" else 2400, seed=1).assign(g=lambda d: d.index % 2)
    fit, alone = (
        design.fit(data, by="g", inference=qk.inference("eif", draws=600), **settings),
        design.fit(data.query("g == 1"), **settings),
    )
    assert (np.abs(estimates(fit.select(group=1)) - estimates(alone)) < 0.05 * errors(alone)).all()
    np.testing.assert_allclose(errors(fit.select(group=1)), errors(alone), rtol=0.03)


def test_small_groups_share_a_fit_that_knows_the_group(study):
    study["g"] = np.where(study.index < 40, "small", "large")
    fit = qk.qte(study, "y", "t", X, by="g", **{**PLAIN, "propensity": (spy := Spy())}, folds=2, **BARE)
    assert [each.context.names[-1] for each in spy.fits] == ["g[small]"] * 2 + ["x5"] * 2
    assert sum(len(each.new) for each in spy.fits[:2]) == 40 and not warned(fit, "Dropped")
    assert warned(fit, "Small groups: 'small' had too few rows")


def test_a_learner_of_interactions_is_fitted_once(study):
    (spy := Spy()).capabilities = frozenset({"interactions", "in_sample", "seeded"})
    qk.qte(study, "y", "t", X, by="g", **{**PLAIN, "propensity": spy}, **BARE)
    assert [(len(each.x), each.context.names[-1]) for each in spy.fits] == [(1500, "g[b]")]


@pytest.mark.parametrize("learners", [PLAIN, {"seed": 1}])
def test_confounding_that_reverses_between_groups_is_removed(learners):
    rng = np.random.default_rng(1)
    x, sign = rng.standard_normal(2000), rng.choice([-1, 1], 2000)
    treated = rng.random(2000) < expit(sign * x)
    data = pd.DataFrame({"x": x, "g": sign, "t": treated, "y": treated + sign * x + rng.standard_normal(2000)})
    fit = qk.qte(data, "y", "t", ["x"], by="g", **learners, **SEVERAL)
    assert (np.abs(estimates(fit) - 1) < 3.5 * errors(fit)).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_difference_allows_for_clusters_that_span_groups(study, scheme):
    """Each cluster holds nearly the same outcome once in each group, so the groups' errors cancel."""
    twice = pd.concat([study.assign(g="a", c=study.index), study.assign(g="b", c=study.index, y=1.001 * study["y"])])
    fit = qk.qte(twice, "y", "t", by="g", cluster="c", inference=scheme, seed=1)
    assert errors(fit.difference(group=("a", "b"))).max() < 0.02 * errors(fit).min()


def test_groups_without_shared_clusters_are_independent(study):
    fit = qk.qte(study, "y", "t", by="g", seed=1)
    apart = np.hypot(errors(fit.select(group="a")), errors(fit.select(group="b")))
    np.testing.assert_allclose(errors(fit.difference(group=("a", "b"))), apart, rtol=0.05)


class FromCovariance:
    """A scheme from outside, which knows nothing of parts."""

    def check(self, plan):
        return None

    def draw(self, problem, rng):
        self.covariance, self.drawn = problem.covariance(), np.cov(problem.errors(2000, rng).T)
        return Draws(
            [Replicates(*(np.tile(v, (2, 1)) for v in (s.quantiles, s.cdf, s.integrals))) for s in problem.solutions]
        )


@pytest.mark.parametrize("design", [{}, {"cluster": "c"}, {"strata": "s"}, {"pairs": "p", "matched_on": ["x1"]}])
def test_the_quick_draws_have_the_full_covariance(study, design):
    study = study.assign(t=study.index % 2, p=study.index // 2, s=study.index // 120)[:600]
    qk.qte(study, ["y", "z"], "t", by="g", quantiles=0.5, inference=(scheme := FromCovariance()), seed=1, **design)
    scale = np.sqrt(np.diag(scheme.covariance))
    gaps = (scheme.drawn - scheme.covariance) / (np.outer(scale, scale) + 1e-300)
    assert np.abs(np.diag(gaps)).max() < 1e-6 and np.sqrt(np.mean(gaps**2)) < 0.03


def test_posterior_schemes_reach_the_groups(data):
    data = data.assign(g=data.index % 2, z=data["y"] + 1)[:200]
    options = {"outcome_model": "bqr", "method": "regression", "inference": qk.inference("posterior", draws=20)}
    fit = qk.qte(data, ["y", "z"], "t", ["x1"], by="g", seed=1, **options)
    assert errors(fit.select(group="all")).mean() < errors(fit.select(group=[0, 1])).mean()


def test_the_test_of_sameness_leaves_out_all_and_finds_a_gap():
    design = qk.simulation.design("subgroups", gap=1)
    fit = design.fit(design.sample(2000, seed=1), **PLAIN, **SINGLE)
    assert fit.test("same", across="group").rejected
    assert fit.select(group=["a", "b"]).test("same", across="group") == fit.select(group=["all", "a", "b"]).test(
        "same", across="group"
    )


def test_trimming_solves_the_rows_that_are_left_and_says_who_they_are(study):
    known = {"propensity": qk.known("propensity"), "seed": 1}
    fit, left = qk.qte(study, "y", "t", trim=0.2, **known), study.query("0.2 <= propensity <= 0.8")
    assert_same(fit, qk.qte(left, "y", "t", **known))
    assert warned(fit, f"Trimmed {len(study) - len(left)} of 1,500 rows") and "after trimming" in fit.summary()
    fitted = quick(study, trim=0.2, target="treated", by="g", **BARE)
    assert fitted.propensities()["raw"].between(0.2, 0.8).all() and warned(fitted, "That moves the mean of x")
    assert np.isfinite(errors(quick(study, trim=0.2, inference=qk.inference("bootstrap", draws=5)))).all()


@pytest.mark.parametrize(
    ("outcome", "settings", "message"),
    [
        (["y", "y"], {}, "'y' more than once"),
        ([], {}, "outcome must be the name"),
        (["y", "zz"], {}, "no column 'zz'"),
        (["y", "x1"], {}, "For the outcome 'x1'.*both as outcome and as covariates"),
        (["y", "z"], {"resolution": {"w": 1}}, "a step for 'w'"),
        ("y", {"by": "t"}, "both as treatment and as by"),
        ("y", {"by": "x1"}, "1,500 values.*pd.qcut"),
        ("y", {"by": "tiny"}, "the arm '0' in the group tiny = True has . rows?"),
        ("y", {"by": "c", "cluster": "c"}, "300 values"),
        ("y", {"by": "all"}, "the value 'all'"),
        ("y", {"by": "same"}, "nothing to compare"),
        ("y", {"by": "gaps"}, "missing in 'gaps'"),
        ("lost", {"by": "g", "missing": "drop"}, "no row with 'b' in 'g' is left"),
        ("y", {"trim": 0.5}, "trim"),
        ("y", {"trim": 0.1, "propensity": qk.known(0.5)}, "trim has no effect"),
    ],
)
def test_bad_input_is_refused_before_any_fit(study, outcome, settings, message):
    is_b = study["g"] == "b"
    study = study.assign(tiny=study.index < 6, all=study["g"].mask(is_b, "all"), same=1, gaps=study["g"].mask(is_b))
    with pytest.raises(qk.InputError, match=message):
        qk.qte(study.assign(lost=study["y"].mask(is_b)), outcome, "t", X, outcome_model=Forbidden(), **settings)


def test_a_warning_says_where_it_holds_and_is_given_once(study):
    study = study.assign(z=study["z"].round(-3), g=np.where(study.index < 60, "small", "large"))
    fit = qk.qte(study, ["y", "z"], "t", by="g", seed=1, **SEVERAL)
    (ties,), (thin,) = ([each for each in fit.warnings if words in each] for words in ("point mass", "too few rows"))
    assert "about z in all groups together" in ties and "y in" not in ties.partition("This is about")[2]
    assert "y in the group small" in thin and "large" not in thin
    assert not fit.select(outcome="y", group="large").warnings
