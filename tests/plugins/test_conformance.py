import numpy as np
import pytest
from sklearn.tree import DecisionTreeRegressor

import qtekit as qk
from helpers import Linear, Returns
from qtekit.extend import LocationScale
from qtekit.testing import OutcomeChecks, PropensityChecks

NEEDS_PYMC = {"bambi", "pymc_bart"}
SMALLER = {"bart": {"trees": 10}, "forest": {"trees": 20}}  # the protocol is the same for a small ensemble
VARIANTS = {
    "propensity": [
        *(("logit", {"penalty": penalty}) for penalty in ("l1", "l2", "post_lasso", 0.5)),
        ("bart", {"link": "logit", "thin": 1, "trees": 10}),
        ("sieve", {"basis": "spline", "order": 4}),
    ],
    "outcome_model": [
        ("adaptive_lasso", {"mode": "variational"}),
        ("location_scale", {"variance": "linear", "errors": "kernel", "log": True}),
        ("location_scale", {"mean": "stack", "variance": "boosting"}),
        ("location_scale", {"mean": DecisionTreeRegressor(min_samples_leaf=30)}),
        ("distribution_regression", {"classifier": "post_lasso"}),
    ],
}

for group, checks in (("propensity", PropensityChecks), ("outcome_model", OutcomeChecks)):
    names = qk.plugins().query("group == @group and package == 'qtekit'")["name"]
    cases = [*((name, SMALLER.get(name, {})) for name in names if name not in NEEDS_PYMC), *VARIANTS[group]]
    for index, (name, settings) in enumerate(cases):
        globals()[f"Test_{name}_{index}"] = type(name, (checks,), {"learner": getattr(qk, group)(name, **settings)})
del checks


class IgnoresWeights(Linear):
    def fit(self, x, target, context):
        return super().fit(x, target, qk.extend.Context())


class Unseeded(Linear):
    def fit(self, x, target, context):
        return super().fit(x, target + np.random.default_rng().normal(0, 0.01, len(x)), context)


class Remembers(Linear):
    def fit(self, x, target, context):
        self.rows = len(x)
        return super().fit(x, target, context)


@pytest.mark.parametrize(
    ("learner", "check"),
    [
        (IgnoresWeights(), "follows_the_weights_or_is_refused_under_them"),
        (Unseeded(), "leaves_the_learner_and_the_data_unchanged_and_survives_pickling"),
        (Remembers(), "leaves_the_learner_and_the_data_unchanged_and_survives_pickling"),
        (Returns(lambda x: LocationScale(10 + 0 * x[:, 0], 2)), "recovers_a_simple_truth"),
        (Returns(lambda x: LocationScale(10 + x[:, 0] - x[0, 0], 1)), "a_prediction_depends_on_its_own_row_alone"),
    ],
)
def test_the_checks_catch_a_faulty_learner(learner, check):
    with pytest.raises(AssertionError):
        getattr(type("Faulty", (OutcomeChecks,), {"learner": learner})(), f"test_{check}")()
