import dataclasses
import pickle

import numpy as np
import pytest
from joblib.externals.loky.backend.reduction import dumps

import qtekit as qk
from qtekit.simulation import design, monte_carlo


@pytest.mark.parametrize(
    ("name", "levels", "truth", "digits"),
    [
        ("sd1", [0.1, 0.25, 0.5, 0.75, 0.9], [-0.344, 0.293, 1, 1.707, 2.344], 0.001),
        ("sd2", [0.1, 0.25, 0.5, 0.75, 0.9], [0.703, 0.794, 1.023, 1.206, 1.231], 0.002),
        ("jiang1", [0.25, 0.5, 0.75], [-1.87, -0.72, 1.66], 0.01),
    ],
)
def test_truths_match_the_papers(name, levels, truth, digits):
    np.testing.assert_allclose(design(name).truth(levels), truth, atol=digits)


@pytest.mark.parametrize("name", ["jiang2", "jiang3", "jiang4", "clustered", "stratified", "survey"])
def test_large_samples_agree_with_their_truth(name):
    table = design(name).fit(design(name).sample(10_000, seed=1), seed=1, inference="eif").table()
    assert (np.abs(table["estimate"] - design(name).truth()) < 3.5 * table["std_error"]).all()


@pytest.mark.slow
def test_the_runner_reports_each_figure_with_its_error():
    study = monte_carlo("stratified", n=300, replicates=60, seed=1, quantiles=0.5)
    row, missed = study.table().iloc[0], study.estimates["estimate"] - study.estimates["truth"]
    assert row[["bias", "bias_error", "rmse"]].tolist() == pytest.approx(
        [missed.mean(), missed.std() / np.sqrt(60), np.sqrt(np.mean(missed**2))]
    )
    assert row["coverage"] > 0.85
    assert study.table().equals(
        monte_carlo("stratified", n=300, replicates=60, seed=1, quantiles=0.5, n_jobs=2).table()
    )


def test_failed_replicates_are_counted():
    def sometimes(data, **settings):
        return qk.qte(data if data["y"][0] > 0 else data[:0], **settings)

    with pytest.warns(qk.QtekitWarning, match="replicates failed"):
        study = monte_carlo(
            dataclasses.replace(design("survey"), call=sometimes), n=100, replicates=20, quantiles=0.5, seed=1
        )
    assert 0 < len(study.failures) == 20 * study.table()["failures"][0] == 20 - study.estimates["replicate"].nunique()


@pytest.mark.parametrize("name", qk.simulation.names())
def test_every_design_can_go_to_a_worker(name):
    design = qk.simulation.design(name)
    assert pickle.loads(dumps(design)).sample(200, 1).equals(design.sample(200, 1))
