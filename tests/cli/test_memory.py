"""A lack of memory is one message, wherever it arises, and nothing else is blamed for it."""

import errno
import io
import zipfile

import numpy as np
import pytest

import qtekit as qk
from qtekit.cli import main

ESTIMATE = "estimate data.csv --outcome y --treatment t --seed 1"
MODELS = "--propensity logit --outcome-model location_scale"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = qk.simulation.design("sd2").sample(100, seed=1)
    data.to_csv("data.csv", index=False)
    qk.qte(data, "y", "t", seed=1).save("fit.qtk")


@pytest.mark.parametrize(
    ("command", "place", "error"),
    [
        (ESTIMATE, "qtekit.api.pipeline.solve_problem", MemoryError),
        (ESTIMATE, "qtekit.api.pipeline.solve_problem", OSError(errno.ENOMEM, "Cannot allocate memory")),
        (ESTIMATE, "qtekit.registry._load", MemoryError),
        (f"{ESTIMATE} --covariates x1 {MODELS}", "qtekit.fitting.fitters.probability.fit_or_average", MemoryError),
        ("show fit.qtk", "numpy.load", MemoryError),
        ("plugins", "qtekit.plugins", MemoryError),
    ],
)
def test_it_is_named(command, place, error, monkeypatch, capsys):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr(place, fail)
    assert main(command.split()) == 3
    shown, said = capsys.readouterr()
    assert not shown and said.startswith("qtekit: error: out of memory.") and said.count("\n") == 1


def test_a_formula_is_not_blamed(monkeypatch):
    def fail(*args):
        raise MemoryError

    data = qk.read("data.csv")
    monkeypatch.setattr("formulaic.materializers.FormulaMaterializer._evaluate", fail)
    with pytest.raises(MemoryError):
        qk.qte(data, "y", "t", "I(x1 ** 2)")


def test_a_saved_array_that_claims_terabytes_is_damage(capsys):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)})
    with zipfile.ZipFile("fit.qtk") as sound, zipfile.ZipFile("bad.qtk", "w") as bad:
        for name in sound.namelist():
            bad.writestr(name, header.getvalue() if name.endswith(".npy") else sound.read(name))
    assert main(["show", "bad.qtk"]) == 2 and "damaged" in capsys.readouterr().err
