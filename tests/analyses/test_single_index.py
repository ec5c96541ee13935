import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qtekit as qk

X = ["x1", "x2", "x3"]


def link_error(design, fit):
    new = qk.simulation.design("index1", mechanism=0).sample(500, 9)
    return np.mean(np.abs(fit.predict(new) - design.truth(new, 0.5)[:, 0]))


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", [1, 2])
def test_weights_remove_the_bias_of_complete_cases(mechanism):
    design = qk.simulation.design("index1", mechanism=mechanism)
    data = design.sample(6000, 1)
    error = {
        m: link_error(design, qk.single_index(data, "y", X, method=m, draws=0, seed=1))
        for m in ("complete_case", "ipw", "eep", "aipw")
    }
    assert max(error["eep"], error["aipw"]) < 0.6 * error["complete_case"]
    assert (error["ipw"] < 0.6 * error["complete_case"]) == (mechanism == 1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["complete_case", "ipw", "eep", "aipw"])
def test_the_index_of_a_symmetric_link_is_found_when_outcomes_are_missing(method):
    design = qk.simulation.design("index2")
    fit = qk.single_index(design.sample(400, 1), "y", X, method=method, draws=20, seed=1)
    assert (np.abs(fit.coefficients - design.index) < 3.5 * fit.table()["std_error"].to_numpy()).all()
    assert fit.table()["std_error"].between(0.003, 0.03).all() and fit.plot().has_data()


@settings(max_examples=5)
@given(shift=st.floats(-50, 50), scale=st.floats(0.1, 10), seed=st.integers(0, 20))
def test_units_and_row_order_do_not_matter(shift, scale, seed):
    data = qk.simulation.design("index1").sample(300, seed)
    moved = data.assign(y=shift + scale * data["y"], x2=data["x2"] + shift).sample(frac=1, random_state=1)
    first, second = (qk.single_index(each, "y", X, starts=1, draws=0, seed=1) for each in (data, moved))
    np.testing.assert_allclose(second.coefficients, first.coefficients, atol=1e-3)
    np.testing.assert_allclose((second.link()["estimate"] - shift) / scale, first.link()["estimate"], atol=0.01)


def test_gaps_in_both_the_outcome_and_the_covariates_are_refused():
    data = qk.simulation.design("index1").sample(300, 1)
    data.loc[:5, "y"] = np.nan
    with pytest.raises(qk.InputError, match="both have gaps"):
        qk.single_index(data, "y", X)
    assert "Dropped" in qk.single_index(data, "y", X, method="complete_case", draws=0).warnings[0]


@pytest.mark.shared_data
def test_the_body_fat_index(shared):
    data, columns = shared("bodyfat").query("case not in (39, 182)"), ["age", "abdomen", "wrist"]
    data = ((data[columns] - data[columns].mean()) / data[columns].std()).assign(fat=np.log(data["brozek"]))
    found = qk.single_index(data, "fat", columns, draws=0, seed=1).coefficients
    assert (np.abs(found - [0.187, 0.951, -0.247]) < 2 * np.array([0.025, 0.007, 0.024])).all()


@pytest.mark.parametrize("slope", [0.0, 0.01])
def test_an_idle_dummy_beside_a_covariate_in_large_units_is_not_found(slope):
    rng, found = np.random.default_rng(0), 0
    for seed in range(6):
        data = pd.DataFrame({"income": rng.normal(500, 200, 200), "dummy": rng.integers(2, size=200)})
        data["y"] = slope * data["income"] + rng.normal(size=200)
        fit = qk.single_index(data, "y", ["income", "dummy"], knots=0, draws=10, seed=seed)
        assert bool(fit.warnings and fit.warnings[-1].startswith("No index")) == (slope == 0)
        found += fit.table()["conf_low"][1] * fit.table()["conf_high"][1] > 0
    assert found <= 1
