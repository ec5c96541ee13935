"""What the learners on PyMC share. PyMC itself is imported only when one of them is fitted."""

from __future__ import annotations

import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from qtekit.extend import Context, InputError, Notice, check_integer

MOST_R_HAT = 1.05
_LOCK = threading.RLock()


def require(subject: str, *modules: str) -> None:
    for module in (module for module in modules if find_spec(module) is None):
        raise InputError(
            f"{subject} needs {module}, which comes with qtekit's extra 'pymc'. "
            'In a clone of qtekit, run: pip install ".[pymc]"'
        )


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """PyTensor's compiler is not safe in threads. The libraries' own chatter is muted, as `diagnose` reports."""
    with _LOCK, _writable_compile_folder(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before = logging.root.manager.disable
        logging.disable(logging.ERROR)
        try:
            yield
        finally:
            logging.disable(before)


@contextmanager
def _writable_compile_folder() -> Iterator[None]:
    """PyTensor's import fails if it cannot make its folder in the home. A folder that the user chose stays."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or "compiledir" in flags or "PYTENSORRC" in os.environ or _home_serves():
        yield
        return
    os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={_scratch().name},{flags}"
    try:
        yield
    finally:
        del os.environ["PYTENSOR_FLAGS"]
        os.environ.update({"PYTENSOR_FLAGS": flags} if flags else {})


def _home_serves() -> bool:
    try:
        home = Path.home()
    except RuntimeError:
        return False
    return (
        os.access(home, os.W_OK) or os.access(home / ".pytensor", os.W_OK) or os.access(home / ".pytensorrc", os.R_OK)
    )


@cache
def _scratch() -> TemporaryDirectory[str]:
    """It is private to the user, and is removed when the process ends."""
    return TemporaryDirectory(prefix="qtekit-pytensor-", ignore_cleanup_errors=True)


@dataclass(frozen=True, kw_only=True)
class Chains:
    """Chains run one after the other, in this process.

    Args:
        draws: The draws kept from each chain.
        tune: The steps that tune each chain.
        chains: The number of chains.
    """

    draws: int = 500
    tune: int = 500
    chains: int = 2

    def __post_init__(self) -> None:
        check_integer("draws", self.draws, 10, 100_000)
        check_integer("tune", self.tune, 0, 100_000)
        check_integer("chains", self.chains, 1, 32)

    def sampling(self, context: Context) -> dict[str, Any]:
        lengths = {"draws": self.draws, "tune": self.tune, "chains": self.chains, "cores": 1}
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        return {**lengths, **quiet, "random_seed": int(context.rng.integers(2**31))}


@dataclass(eq=False)
class Rebuildable:
    """A library's object that cannot be pickled, and so travels as the call that makes it."""

    make: Callable[[], Any]
    built: Any = None

    def __call__(self) -> Any:
        if self.built is None:
            self.built = self.make()
        return self.built

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Rebuildable, (self.make,)


def diagnose(chains: np.ndarray, idata: Any, context: Context) -> dict[str, list[float]]:
    """R-hat and effective sizes of quantities of shape (chains, draws, count), and the divergences. Bad values warn."""
    import arviz

    halves = chains[:, : chains.shape[1] // 2 * 2].reshape(2 * len(chains), -1, chains.shape[2])
    varying = [(halves[:, :, k], chains[:, :, k]) for k in range(chains.shape[2]) if np.ptp(chains[:, :, k]) > 0]
    r_hat = max((float(arviz.rhat(whole if len(whole) > 1 else half)) for half, whole in varying), default=np.inf)
    sizes = [float(arviz.ess(whole)) for _, whole in varying] or [0.0]
    statistics = idata["sample_stats"]
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    if r_hat > MOST_R_HAT:
        context.warn(
            Notice("not_converged", f"the chains did not converge (R-hat up to {r_hat:.2f}). Raise tune and draws.")
        )
    if divergences:
        context.warn(
            Notice(
                "divergences", f"NUTS diverged in {divergences:,} draws, which may bias the fit. Raise target_accept."
            )
        )
    found = {"draws": chains[:, :, 0].size, "ess_min": min(sizes), "ess_median": np.median(sizes), "r_hat": r_hat}
    return {name: [float(value)] for name, value in {**found, "divergences": divergences}.items()}
