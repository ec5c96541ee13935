import warnings

import numpy as np
import pytest

import qtekit as qk


@pytest.mark.parametrize("name", ["qr", "distribution_regression"])
def test_outcomes_with_no_density_are_counted_in_a_warning(data, name):
    model = qk.conditional(data, "y", ["x1"], outcome_model=name, seed=1)
    central = data[:20].assign(y=model.quantiles(data[:20], 0.5).to_numpy())
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(model.scores(central)).all(axis=None)
    with pytest.warns(qk.QtekitWarning, match="no density to 3 of the 20 outcomes.*crps"):
        scores = model.scores(central.assign(y=central["y"] + 1000 * (np.arange(20) < 3)))["estimate"]
    assert scores["log_score"] == -np.inf and np.isfinite(scores["crps"])
