import functools
import gc
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import qtekit as qk

matplotlib.use("Agg")
settings.register_profile(
    "quick", max_examples=15, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

SHARED = Path(__file__).parents[2] / "shared" / "data"
FEW_DRAWS = {"eif": 200, "gradient": 200, "weighted": 100, "ipw_bootstrap": 100, "bootstrap": 4}

# Imports and compiling make millions of lasting objects, which Python's collector would scan again and again.
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="module")
def few_draws():
    """Schemes take few draws by default, for tests that leave the choice of the scheme to the call."""
    with pytest.MonkeyPatch.context() as patch:
        for name, draws in FEW_DRAWS.items():
            patch.setitem(type(qk.inference(name)).__init__.__kwdefaults__, "draws", draws)
        patch.setattr("qtekit.fitting.defaults.REWEIGHTING_DRAWS", FEW_DRAWS["weighted"])
        yield


@pytest.fixture
def unrendered(monkeypatch):
    """Reports and notebook views build their figures, but make no pictures of them. For tests that read the text."""
    for module in ("reports.rendering", "summary.views"):
        monkeypatch.setattr(f"qtekit.output.{module}.figure_bytes", lambda *_: b"")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("../shared/data is absent")
    return lambda name: pd.read_csv(SHARED / f"{name}.csv")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    matplotlib.pyplot.close("all")


@pytest.fixture
def data():
    return qk.simulation.design("sd1", covariates=5).sample(400, seed=1)


@pytest.fixture(scope="session")
def fit():
    design = qk.simulation.design("sd1", covariates=5)
    return design.fit(design.sample(1000, seed=2), seed=1)


@pytest.fixture(scope="session")
def remembering():
    """Builds a plugin that is fitted once for each set of rows, however many tests use it."""

    @functools.cache
    def build(group, name, **settings):
        learner, models = getattr(qk, group)(name, **settings), {}

        def fit(x, target, context):
            if x.tobytes() not in models:
                model = learner.fit(x, target, context)
                predict = functools.cache(lambda raw: model.predict(np.frombuffer(raw).reshape(-1, x.shape[1])))
                models[x.tobytes()] = SimpleNamespace(predict=lambda new: predict(new.tobytes()))
            return models[x.tobytes()]

        return SimpleNamespace(fit=fit, capabilities=learner.capabilities - {"held_out", "both_arms"})

    return build


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    local = {
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**settings, **local) as cluster, distributed.Client(cluster) as client:
        yield client
