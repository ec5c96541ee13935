import joblib
import pytest
import sklearn
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KBinsDiscretizer

import qtekit as qk


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("workers", [{"prefer": "processes"}, {"backend": "multiprocessing", "n_jobs": 2}])
def test_global_settings_change_no_streamed_number(few_events, tiny_limits, coarse_grid, workers, n_jobs):
    tiny_limits()
    binned = make_pipeline(KBinsDiscretizer(3, strategy="uniform"), LogisticRegression())
    settings = {"propensity": binned, "outcome_model": "location_scale", "weights": "w", "seed": 1}
    settings["inference"] = qk.inference("eif", draws=50)
    with (
        joblib.parallel_config(**workers),
        sklearn.config_context(enable_metadata_routing=True, transform_output="pandas"),
    ):
        fit = qk.qte(few_events, "y", "t", ["x"], n_jobs=n_jobs, **settings)
    assert "streamed" in fit.summary() and fit.table().equals(qk.qte(few_events, "y", "t", ["x"], **settings).table())
