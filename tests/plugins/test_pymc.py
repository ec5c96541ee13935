import os
import re
from dataclasses import replace

import numpy as np
import psutil
import pytest

import qtekit as qk
from helpers import errors, estimates
from qtekit.extend import Context
from qtekit.testing import OutcomeChecks, PropensityChecks
from unprivileged import run_python

bambi = pytest.importorskip("bambi")
pytestmark = pytest.mark.pymc

SHORT = {"draws": 100, "tune": 150, "chains": 1}
TREES = {**SHORT, "trees": 20}
PLUGINS = qk.plugins().query("package == 'qtekit'").groupby("group")["name"]


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = set(psutil.Process().children(recursive=True))
    yield
    assert set(psutil.Process().children(recursive=True)) <= before


class TestPymcBart(PropensityChecks):
    learner = qk.propensity("pymc_bart", **TREES)


class TestBambiPropensity(PropensityChecks):
    learner = qk.propensity("bambi", **SHORT)


class TestBambiOutcome(OutcomeChecks):
    learner = qk.outcome_model("bambi", family="t", **SHORT)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_they_run_with_every_other_learner(remembering):
    design, settings = qk.simulation.design("sd1", covariates=5), {"bambi": SHORT, "pymc_bart": TREES}
    data = design.sample(300, 1)
    for first in PLUGINS.get_group("propensity"):
        for second in PLUGINS.get_group("outcome_model") if first in settings else ["bambi"]:
            names = {"propensity": first, "outcome_model": second}
            fit = design.fit(data, seed=1, **{g: remembering(g, n, **settings.get(n, {})) for g, n in names.items()})
            assert (np.abs(estimates(fit) - design.truth()) < 4 * errors(fit)).all(), names


def test_priors_and_group_terms_reach_the_model_whose_arviz_data_is_on_the_result(data):
    data = data.assign(region=np.arange(400) % 8).astype({"region": "category"})
    priors = {"x1": bambi.Prior("Normal", mu=5, sigma=0.001)}
    learner = qk.propensity("bambi", formula="x1 + (1 | region)", priors=priors, **SHORT)
    fit = qk.qte(data, "y", "t", ["x1", "region"], propensity=learner, outcome_model="location_scale", folds=1, seed=1)
    posterior = fit.models["propensity"][0].idata["posterior"]
    assert float(posterior["x1"].mean()) == pytest.approx(5, abs=0.01)
    assert posterior["1|region"].shape[-1] == 8
    assert {"r_hat", "divergences", "ess_min"} <= set(fit.diagnostics().samplers)


@pytest.mark.lowest
@pytest.mark.parametrize("key", ["x11", "1|regoin", "sigma"])
@pytest.mark.parametrize("nested", [False, True])
def test_a_prior_for_no_term_of_the_formula_is_refused(key, nested):
    priors, x = {key: bambi.Prior("Normal", mu=0, sigma=1)}, np.column_stack([np.arange(20.0), np.arange(20) % 4])
    learner = qk.propensity("bambi", formula="x1 + (1 | region)", priors={"p": priors} if nested else priors)
    with pytest.raises(qk.InputError, match=re.escape(f"{key!r}, which is no term") + ".*'x1', '1.region'"):
        learner.fit(x, np.arange(20) % 2, Context(names=("x1", "region")))


@pytest.mark.lowest
def test_a_new_group_follows_the_seed_and_seen_groups_need_no_deprecated_argument(monkeypatch):
    rng, groups = np.random.default_rng(1), np.arange(120.0)[:, None] % 6
    learner, context = qk.outcome_model("bambi", formula="(1 | g)", **SHORT), Context(rng=rng, names=("g",))
    model = learner.fit(groups, 3 * groups[:, 0] + rng.normal(size=120), replace(context, warn=lambda message: None))
    first, second = (model.predict(np.array([[0.0], [9.0]])) for _ in range(2))
    assert first.location.tolist() == second.location.tolist() and first.scale[1] > 3 * first.scale[0]
    predict = bambi.Model.predict

    def without_it(*arguments, **settings):
        assert "sample_new_groups" not in settings
        return predict(*arguments, **settings)

    monkeypatch.setattr(bambi.Model, "predict", without_it)
    np.testing.assert_allclose(model.predict(groups[:6]).location, 3 * np.arange(6), atol=0.7)


@pytest.mark.skipif(os.name == "nt", reason="needs the permissions of Unix")
def test_bambi_loads_without_a_home_and_leaves_no_folder_or_setting(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTENSOR_FLAGS", raising=False)
    script = """
import os
from qtekit_common.pymc_support import one_at_a_time
with one_at_a_time():
    import bambi, pytensor
print("PYTENSOR_FLAGS" in os.environ, pytensor.config.base_compiledir)
"""
    assert run_python(script, tmp_path, tmp_path).startswith(f"False {tmp_path}")
    assert not list(tmp_path.glob("qtekit-pytensor-*"))


def test_a_horseshoe_spans_all_slopes_and_names_are_never_evaluated():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(200, 3))
    learner = qk.outcome_model("bambi", priors={"slopes": bambi.Prior("Horseshoe")}, **SHORT)
    context = Context(rng=rng, names=("exit()", "a b", "1/0"), warn=lambda message: None)
    model = learner.fit(x, 2 * x[:, 0] + rng.normal(size=200), context)
    np.testing.assert_allclose(model.predict(np.eye(3)).location, [2, 0, 0], atol=0.3)
    assert sum(name.endswith("_tau") for name in model.idata["posterior"].data_vars) == 1
