import os
import signal
import tracemalloc
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import qtekit as qk
from helpers import Linear, errors, estimates, quick

STUDY = {"n": 200, "seed": 1, "propensity": "logit", "outcome_model": "location_scale"}
DESIGN = qk.simulation.design("sd1", covariates=5)


class Counting(Linear):
    """Stops the study at its `last` fit."""

    def __init__(self, last=None):
        self.fits, self.last = 0, last

    def fit(self, x, target, context):
        self.fits += 1
        if self.fits == self.last:
            raise KeyboardInterrupt
        return super().fit(x, target, context)


def test_a_study_resumes_from_its_checkpoint(tmp_path):
    path, settings = (
        tmp_path / "study.jsonl",
        {**STUDY, "replicates": 8, "quantiles": [0.25, 0.5], "inference": qk.inference("eif", draws=50)},
    )
    with pytest.raises(KeyboardInterrupt):
        qk.simulation.monte_carlo(DESIGN, checkpoint=path, **{**settings, "outcome_model": Counting(last=11)})
    path.write_bytes(path.read_bytes()[:-40])
    again = qk.simulation.monte_carlo(
        DESIGN, checkpoint=path, **{**settings, "outcome_model": (learner := Counting()), "seed": None}
    )
    assert learner.fits == 2 * 4
    assert_frame_equal(
        again.estimates, qk.simulation.monte_carlo(DESIGN, **{**settings, "outcome_model": Linear()}).estimates
    )
    with pytest.raises(qk.InputError, match="another 'settings'"):
        qk.simulation.monte_carlo(DESIGN, checkpoint=path, **settings)


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    with pytest.raises(qk.InputError, match="no checkpoint"):
        qk.simulation.monte_carlo(DESIGN, checkpoint=tmp_path / "notes", **STUDY)
    assert (tmp_path / "notes").read_text() == "my notes"


@pytest.mark.slow
def test_large_samples_get_learners_that_scale_and_say_so():
    data = DESIGN.sample(26_000, 1)
    fit = DESIGN.fit(data, seed=1)
    assert "'adaptive_logit' in place of 'bart'" in " ".join(fit.summary().split())
    assert (np.abs(estimates(fit) - DESIGN.truth()) < 3.5 * errors(fit)).all()
    assert "adaptive_logit" not in quick(data).summary()


@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"strata": "s"}, {"cluster": "g"}])
def test_memory_does_not_follow_rows_times_draws(design):
    data = DESIGN.sample(100_000, 1).assign(s=np.arange(100_000) % 7, g=np.arange(100_000) // 50)
    tracemalloc.start()
    qk.qte(data, "y", "t", inference="gradient", **design)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100_000 * 150


def test_a_cluster_gives_the_numbers_of_one_core(client, data):
    def stamped(x, target, context):
        model = qk.propensity("logit").fit(x, target, context)
        return SimpleNamespace(predict=model.predict, process=os.getpid())

    settings = {
        "propensity": SimpleNamespace(fit=stamped),
        "outcome_model": "qr",
        "repeats": 3,
        "inference": qk.inference("bootstrap", draws=6),
    }
    with joblib.parallel_config(backend="dask"):
        spread = quick(data, n_jobs=-1, **settings)
    assert_frame_equal(spread.table(), quick(data, **settings).table(), check_exact=True)
    assert {model.process for model in spread.models["propensity"]} <= set(client.run(os.getpid).values())


def test_a_study_survives_a_worker_that_is_killed(client, tmp_path):
    mark, parent, plain = tmp_path / "killed", os.getpid(), qk.simulation.design("sd1", covariates=5)

    def generate(n, rng):
        if os.getpid() != parent and rng.bit_generator.seed_seq.spawn_key == (5,) and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return plain.generate(n, rng)

    design = qk.simulation.Design(generate, plain.arguments, plain.effects)
    with joblib.parallel_config(backend="dask"):
        spread = qk.simulation.monte_carlo(design, replicates=12, n_jobs=-1, **STUDY)
    assert mark.exists() and not spread.failures
    assert_frame_equal(
        spread.estimates, qk.simulation.monte_carlo(design, replicates=12, **STUDY).estimates, check_exact=True
    )
