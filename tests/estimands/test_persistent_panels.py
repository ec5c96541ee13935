"""Where units differ far more than periods do, the gaps between outcomes must not pass for an effect."""

import numpy as np
import pandas as pd
import pytest

import qtekit as qk

PANEL = {"time": "t", "treated": "g", "unit": "u", "inference": qk.inference("weighted", draws=60)}
QUICK = PANEL | {"inference": qk.inference("weighted", draws=25)}


def panel(seed, units=301, noise=0.05, effect=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"u": np.tile(np.arange(units), 2), "t": np.repeat([0, 1], units)})
    data["g"] = data["u"] % 2
    level = rng.normal(0, 1.5, units)[data["u"]]
    return data.assign(y=level + noise * rng.normal(size=2 * units) + effect * data["t"] * data["g"])


@pytest.mark.parametrize(
    ("method", "change"),
    [
        ("cic", lambda data: data),
        ("cic", lambda data: data.assign(y=np.where(data["t"], np.exp(data["y"] / 3), data["y"]))),
        ("cic", lambda data: data.assign(y=np.maximum(data["y"] + 1, 0))),
        ("copula", lambda data: data),
    ],
)
def test_the_mean_has_no_bias_and_its_true_error(method, change):
    fits = (qk.did(change(panel(seed)), "y", method=method, quantiles=0.5, seed=seed, **QUICK) for seed in range(40))
    means = [fit.functional("mean") for fit in fits]
    scores = np.array([each.estimate / each.std_error for each in means])
    assert abs(scores.mean()) < 0.5 and 0.7 < scores.std() < 1.35


def test_quantiles_have_no_bias_where_no_control_changes_places():
    tables = [qk.did(panel(seed, noise=0.003), "y", seed=seed, **QUICK).table() for seed in range(20)]
    assert abs(np.mean([table["estimate"] / table["std_error"] for table in tables])) < 0.4


def test_a_large_persistent_panel_finds_a_tiny_effect_on_the_mean():
    mean = qk.did(panel(1, 10_001, 0.01, 0.002), "y", seed=1, **PANEL).functional("mean")
    assert mean.estimate == pytest.approx(0.002, abs=0.0007) and mean.std_error == pytest.approx(0.00028, rel=0.3)


@pytest.mark.parametrize("method", ["qdid", "copula"])
def test_for_0_and_1_the_methods_that_add_changes_give_the_difference_in_differences(method):
    data = panel(1, noise=1, effect=0.5).eval("y = 1 * (y > 0.5)")
    fit = qk.did(data, "y", method=method, seed=1, **PANEL)
    expected = data.groupby(["g", "t"])["y"].mean() @ [1, -1, -1, 1]
    assert fit.functional("mean").estimate == pytest.approx(expected)
    assert fit.functional("share_below", threshold=0.5).estimate == pytest.approx(-expected)


def test_a_share_at_a_mass_that_the_copula_scatters_is_refused():
    fit = qk.did(panel(1, noise=1).eval("y = y * (y > 0)"), "y", method="copula", seed=1, **PANEL)
    with pytest.raises(qk.InputError, match="many rows have the value 0"):
        fit.functional("share_below", threshold=0)
    assert fit.functional("share_below", threshold=1).p_value > 0.01


def test_a_mean_of_which_much_lies_beyond_the_controls_has_no_value():
    fit = qk.did(panel(1).eval("y = y + 4 * g"), "y", seed=1, **PANEL)
    with pytest.warns(qk.QtekitWarning, match="so the mean is unknown"):
        assert np.isnan(fit.functional("mean").estimate)
