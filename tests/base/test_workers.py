import joblib
import pytest

import qtekit as qk
from helpers import quick
from qtekit.base.workers import in_processes


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_backend_that_returns_only_lists_runs_a_local_function_on_every_item(n_jobs):
    with joblib.parallel_config(backend="multiprocessing"):
        assert in_processes(lambda item: item**2, range(37), n_jobs, None) == [item**2 for item in range(37)]


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_backend_gives_the_same_bootstrap(data, backend):
    scheme = qk.inference("bootstrap", draws=6)
    with joblib.parallel_config(backend=backend):
        table = quick(data, inference=scheme, n_jobs=2).table()
    assert table.equals(quick(data, inference=scheme).table())
