"""Intervals whose standard error is itself uncertain: with few rows near a level, or with heavy rows not drawn."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qtekit as qk
from qtekit.extend import Moment, Numeric

pytestmark = pytest.mark.filterwarnings("ignore::qtekit.QtekitWarning")


def experiment(rows, seed, step=None):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=rows)
    y = y if step is None else step * np.round(y / step)
    return pd.DataFrame({"y": y, "t": np.arange(rows) % 2, "village": np.arange(rows) % 6})


def criticals(table):
    return ((table["conf_high"] - table["estimate"]) / table["std_error"]).to_numpy()


def test_a_level_with_few_rows_near_it_takes_students_t_and_one_with_many_does_not():
    small, large = (qk.qte(experiment(rows, 1), "y", "t", quantiles=[0.1, 0.5], seed=1) for rows in (200, 2000))
    assert criticals(large.table()) == pytest.approx(stats.norm.ppf(0.975))
    # 12 rows of each arm lie in the window at 0.1, which gives 6 to 12 degrees of freedom; 30 of them are borne.
    assert stats.t.ppf(0.975, 20) <= criticals(small.table())[0] <= stats.t.ppf(0.975, 7.5)
    assert "few rows" in small.summary()


def test_the_p_value_and_the_interval_share_their_degrees_of_freedom():
    data = experiment(160, 2).assign(y=lambda d: d["y"] + 0.8 * d["t"])
    p_value = qk.qte(data, "y", "t", quantiles=0.1, seed=1).at(0.1).p_value
    at_the_edge = qk.qte(data, "y", "t", quantiles=0.1, confidence=1 - p_value, seed=1).at(0.1)
    assert at_the_edge.conf_low == pytest.approx(0, abs=1e-9)


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([60, 200, 1500]), st.sampled_from([None, 0.1, 1.0]), st.booleans())
def test_a_band_is_never_wider_than_bonferronis(seed, rows, step, clustered):
    call = {"cluster": "village" if clustered else None, "inference": qk.inference("eif", draws=500), "seed": 1}
    band = qk.qte(experiment(rows, seed, step), "y", "t", **call).table()
    each = qk.qte(experiment(rows, seed, step), "y", "t", confidence=1 - 0.05 / len(band), **call).table()
    assert (band["band_high"] <= each["conf_high"] + 1e-9).all()
    assert (band["band_low"] >= each["conf_low"] - 1e-9).all()


@pytest.mark.parametrize("options", [{}, {"repeats": 2, "folds": 2}, {"method": "tmle"}])
def test_controls_that_could_have_been_drawn_count_in_the_variance(options):
    """A tenth of the rows have a chance of 1% to be controls, and none is. Their outcomes are as noisy as any."""
    rng, rare = np.random.default_rng(1), np.arange(2000) < 200
    chance = np.where(rare, 0.99, 0.5)
    data = pd.DataFrame({"t": rare | (np.arange(2000) % 2 == 0), "p": chance})
    data = data.assign(y=rng.normal(size=2000), x=rng.normal(size=2000))
    learners = {"propensity": qk.known("p"), "outcome_model": "location_scale"}
    fit = qk.qte(data, "y", "t", ["x"], quantiles=0.5, seed=1, **learners, **options)
    control = fit.distributions().query("potential_outcome == 'control'")
    found = control["std_error"].iloc[(control["cdf"] - 0.5).abs().argmin()]
    over_samples, of_this_sample = 0.25 * np.sum(1 / (1 - chance)) / 2000**2, 0.25 / 900
    assert found**2 == pytest.approx(over_samples - 2 * of_this_sample, rel=0.05)  # a shortfall counts beyond that


def test_weighting_alone_does_not_shrink_the_propensity():
    """With BART's propensity the mean error of these estimates is −0.4."""
    design = qk.simulation.design("instrument")
    call = {**design.arguments, "method": "ipw", "quantiles": 0.5, "inference": "none", "seed": 1}
    fits = [qk.complier(design.sample(2000, seed=seed), **call) for seed in range(20)]
    assert "logistic series" in fits[0].summary()
    assert np.mean([fit.at(0.5).estimate for fit in fits]) == pytest.approx(1, abs=3 * 0.26 / np.sqrt(20))


def test_a_noisy_effects_margins_add_as_those_of_its_arms_do():
    """The method of variance estimates recovery, from the intervals of the two potential quantiles."""
    data = qk.simulation.design("cutoff").sample(2000, seed=1)
    fit = qk.discontinuity(data, "y", running="r", quantiles=0.1, seed=1)
    arms, effect = fit.potential_quantiles().set_index("potential_outcome"), fit.at(0.1)
    below, above = arms["estimate"] - arms["conf_low"], arms["conf_high"] - arms["estimate"]
    assert effect.estimate - effect.conf_low == pytest.approx(np.hypot(below["treated"], above["control"]), rel=0.03)
    assert effect.conf_high - effect.estimate == pytest.approx(np.hypot(above["treated"], below["control"]), rel=0.03)


def test_replicate_weights_give_the_jackknife_of_an_arm_that_lies_in_few_clusters():
    data = experiment(600, 3).assign(w=np.random.default_rng(3).uniform(1, 2, 600))
    replicates = {f"w{left}": data["w"] * (data["village"] != left) * 6 / 5 for left in range(6)}
    design = {"weights": "w", "replicate_weights": list(replicates), "replicate_scale": "jk1"}
    fit = qk.qte(data.assign(**replicates), "y", "t", seed=1, **design)
    row = fit.distributions().query("potential_outcome == 'treated' and cdf > 0.5").iloc[0]
    treated = data["t"] == 1
    shares = [np.average(data["y"][treated] <= row["value"], weights=own[treated]) for own in replicates.values()]
    assert row["std_error"] == pytest.approx(np.sqrt(5 / 6 * np.sum((np.array(shares) - row["cdf"]) ** 2)), rel=1e-6)


class FailsWhenExtreme:
    """The median of a column, which cannot be had where the mean of a resample is far from the sample's."""

    debiased = False
    must_refit = True
    columns = {"outcome": Numeric("y")}  # noqa: RUF012
    effects = {"gap": ("outcome", "zero")}  # noqa: RUF012

    def __init__(self, centre, reach):
        self.centre, self.reach = centre, reach

    def nuisances(self, sample):
        return {}

    def moments(self, sample, fitted):
        if abs(sample["outcome"].mean() - self.centre) > self.reach:
            raise qk.InputError("It is too far out.")
        return {"outcome": Moment((1, sample["outcome"])), "zero": Moment((1, 0 * sample["outcome"]))}


def test_resamples_that_fail_do_not_narrow_an_interval():
    data = experiment(400, 4)
    error, scheme = data["y"].std() / 20, qk.inference("bootstrap", draws=600)
    fit = qk.estimate(FailsWhenExtreme(data["y"].mean(), 1.5 * error), data, inference=scheme, seed=1, n_jobs=1)
    assert any("could not be fitted" in warning for warning in fit.warnings)
    assert fit.functional("mean").std_error == pytest.approx(error, rel=0.1)  # those that are left show 0.74 of it


def test_exponential_weights_on_few_clusters_give_the_standard_error_of_their_means():
    data = experiment(600, 5)
    fit = qk.qte(data, "y", "t", cluster="village", inference=qk.inference("weighted", draws=4000), seed=1)
    row = fit.distributions().query("potential_outcome == 'treated' and cdf > 0.5").iloc[0]
    shares = (data["y"] <= row["value"])[data["t"] == 1].groupby(data["village"]).mean()
    assert row["std_error"] == pytest.approx(shares.sem(), rel=0.1)  # the weights alone show 0.71 of it
