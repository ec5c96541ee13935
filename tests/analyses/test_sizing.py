import warnings

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import qtekit as qk
from qtekit.cli import main

NORMAL = pd.DataFrame({"y": ndtri((np.arange(20_000) + 0.5) / 20_000)})


def plan(data=NORMAL, **settings):
    return qk.power(data, "y", **{"quantiles": 0.5, **settings}).iloc[0]


@pytest.mark.parametrize(("level", "units"), [(0.5, 2466), (0.9, 4587)])
def test_a_normal_quantile_needs_the_textbook_size(level, units):
    assert plan(quantiles=level, effect=0.1)["n"] == pytest.approx(units, rel=0.005)


def test_any_two_give_the_third():
    units = int(plan(effect=-0.2, power=0.9)["n"])
    assert plan(effect=0.2, n=units)["power"] == pytest.approx(0.9, abs=0.001)
    assert plan(n=units, power=0.9)["effect"] == pytest.approx(0.2, rel=0.002)
    assert plan(effect=0.2, power=0.9, confidence=0.99)["n"] > 1.4 * units


def test_a_lift_scales_the_treated_arms_noise_too():
    found = plan(np.exp(NORMAL), lift=20)
    assert found["effect"] == pytest.approx(0.2, rel=1e-3)
    assert found["n"] == pytest.approx(2.8016**2 * np.pi / 2 * (1 + 1.2**2) / 0.2**2, rel=0.03)


def test_effects_follow_their_levels_in_any_order():
    assert qk.power(NORMAL, "y", quantiles=[0.9, 0.1], effect=[1, 2])["effect"].tolist() == pytest.approx([2, 1])


@hypothesis.settings(max_examples=5)
@given(st.integers(0, 10_000), st.floats(-1e3, 1e3), st.floats(1e-2, 1e3))
def test_units_and_row_order_do_not_matter(seed, shift, scale):
    data = pd.DataFrame({"y": np.random.default_rng(seed).exponential(size=1000)})
    moved = (shift + scale * data).sample(frac=1, random_state=seed)
    assert abs(plan(moved, effect=0.1 * scale)["n"] - plan(data, effect=0.1)["n"]) <= 1


def test_copies_within_a_cluster_add_nothing():
    copies = NORMAL.assign(user=NORMAL.index).loc[NORMAL.index.repeat(2)]
    assert plan(copies, effect=0.1, cluster="user")["n"] == pytest.approx(plan(effect=0.1)["n"], rel=0.005)


def test_a_covariate_takes_out_what_it_predicts():
    """With a correlation r, it leaves 1 − (2 / π) arcsin r² of the variance at the median."""
    x, noise = np.random.default_rng(1).standard_normal((2, 20_000))
    data = pd.DataFrame({"x": x, "y": 0.8 * x + 0.6 * noise})
    ratio = plan(data, effect=0.1, covariates=["x"], outcome_model="location_scale")["n"] / plan(data, effect=0.1)["n"]
    assert ratio == pytest.approx(1 - 2 / np.pi * np.arcsin(0.64), abs=0.02)


def test_on_ties_the_planned_size_has_the_power():
    units, shown = int(plan(np.round(3 * NORMAL), effect=0.9)["n"]), []
    assert units > 1.2 * plan(3 * NORMAL, effect=0.9)["n"]
    for rng in np.random.default_rng(1).spawn(120):
        treated = np.arange(2 * units) % 2
        data = pd.DataFrame({"t": treated, "y": np.round(0.9 * treated + 3 * rng.standard_normal(2 * units))})
        shown.append(
            qk.qte(data, "y", "t", quantiles=0.5, inference=qk.inference("eif", draws=200), seed=1).at(0.5).conf_low > 0
        )
    assert np.mean(shown) == pytest.approx(0.8, abs=0.11)  # three Monte Carlo errors


def test_no_size_moves_a_quantile_off_a_mass_unless_the_rounding_is_undone():
    with pytest.warns(qk.QtekitWarning, match="No size is enough at the levels 0.5"):
        assert plan(NORMAL.round(), effect=0.2)["n"] == np.inf
    assert plan(NORMAL.round(), effect=0.2, resolution=1)["n"] < 1000
    with pytest.warns(qk.QtekitWarning, match="No size is enough at the levels 0.25"):
        assert plan(NORMAL.clip(lower=0), quantiles=0.25, lift=50)["n"] == np.inf


def test_a_small_pilot_and_a_thin_tail_warn():
    with pytest.warns(qk.QtekitWarning, match="Small pilot"):
        plan(NORMAL[::200], effect=0.1)
    with pytest.warns(qk.QtekitWarning, match="Too few units.*at least 50"):
        assert np.isnan(plan(quantiles=0.99, n=100)["effect"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "Give two of"),
        ({"power": 0.9}, "Give two of"),
        ({"effect": 1, "n": 100, "power": 0.9}, "Give two of"),
        ({"effect": 1, "lift": 1}, "Give one of them"),
        ({"effect": 0}, "effect is 0"),
        ({"lift": -100}, "lift"),
        ({"effect": [1, 2]}, "one for each of the 1 levels"),
        ({"effect": 1, "power": 80}, "power"),
        ({"n": 1.5}, "n must"),
        ({"effect": 1, "quantiles": 0.9999}, "fewer than 5"),
        ({"effect": 1, "outcome_model": "qr"}, "outcome_model has no effect"),
        ({"effect": 1, "data": 0 * NORMAL}, "the same in every row"),
    ],
)
def test_bad_requests_are_refused(settings, message):
    with pytest.raises(qk.InputError, match=message):
        plan(**settings)


def test_the_command_line_plans_too(capsys):
    assert (
        main(
            [
                "power",
                "--example",
                "pension",
                "--outcome",
                "inc",
                "--quantiles",
                "0.5",
                "0.9",
                "--lift",
                "5",
                "--format",
                "csv",
            ]
        )
        == 0
    )
    expected = qk.power(qk.datasets.load("pension"), "inc", quantiles=[0.5, 0.9], lift=5)
    assert capsys.readouterr().out == expected.to_csv(index=False, lineterminator="\n")


def test_on_coarse_ties_a_pilot_that_may_misplace_their_edges_warns():
    pilot = qk.simulation.design("latency", lift=0, step=10).sample(100_000, 1).drop_duplicates("user")[:5000]
    with pytest.warns(qk.QtekitWarning, match="Small pilot"):
        qk.power(pilot, "y", quantiles=0.5, lift=15)
    with warnings.catch_warnings(action="error"):
        qk.power(pilot, "y", quantiles=0.5, lift=15, resolution=10)
