"""Keeps the global settings of scikit-learn and joblib from reaching a fit's numbers."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from joblib import parallel_config
from joblib.parallel import get_active_backend

# Those that bound memory, or say how an estimator is printed, stay as the user set them.
_SCIKIT_LEARN = {
    "array_api_dispatch": False,
    "assume_finite": False,
    "enable_cython_pairwise_dist": True,
    "enable_metadata_routing": False,
    "sparse_interface": "spmatrix",
    "transform_output": "default",
}


@contextmanager
def default_settings() -> Iterator[None]:
    """Both libraries keep their settings by thread, so a worker would have others than the thread that started it.

    joblib's backend stays. Its `n_jobs` would make a forest add up its trees in any order. It refuses to both prefer
    processes and require shared memory, and scikit-learn asks for each of them in places.
    """
    with ExitStack() as stack:
        config = stack.enter_context(parallel_config(n_jobs=1))
        if config["prefer"] == "processes":  # they are the default
            stack.enter_context(parallel_config(prefer=None))
        if config["require"] == "sharedmem":  # keep the backend that this has chosen
            stack.enter_context(parallel_config(backend=get_active_backend()[0], require=None))
        if "sklearn" in sys.modules:  # it is slow to import, and until then nobody has changed its settings
            from sklearn import config_context, get_config

            known = get_config()
            stack.enter_context(config_context(**{key: value for key, value in _SCIKIT_LEARN.items() if key in known}))
        yield
