"""What several benchmarks share."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import qtekit as qk
from qtekit.base.workers import in_processes

SEED = 2024
LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
SHARED = Path("..") / "shared" / "data"


def study(design: Any, jobs: int, **settings: Any) -> qk.simulation.Study:
    return qk.simulation.monte_carlo(design, seed=SEED, n_jobs=jobs, progress=False, **settings)


def repeated(function: Callable[[int], Any], times: int, jobs: int) -> np.ndarray:
    """`function(seed)` for `times` seeds."""
    return np.array(in_processes(function, range(SEED, SEED + times), jobs, None))


def by_level(values: Iterable[float], levels: Iterable[Any] = LEVELS) -> dict[str, float]:
    return {str(level): value for level, value in zip(levels, values, strict=True)}


def figure(table: pd.DataFrame, name: str) -> dict[str, Any]:
    """One figure of a study at each level, its mean, and its typical Monte Carlo error."""
    values = by_level(table[name], table["quantile"])
    return {"figure": name, **values, "mean": table[name].mean(), "error": table[f"{name}_error"].mean()}


def cpu_seconds(function: Callable[[], Any], times: int = 3, warm: bool = True) -> float:
    """The median CPU time on one thread."""
    seconds = []
    with threadpool_limits(1):
        for _ in range(times + warm):
            start = time.process_time()
            function()
            seconds.append(time.process_time() - start)
    return float(np.median(seconds[warm:]))


def shared(name: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / f"{name}.csv")


JACKKNIFE = {
    "replicate_weights": [f"w{stratum}_{cluster}" for stratum in range(20) for cluster in range(3)],
    "replicate_scale": 2 / 3,
}


def with_jackknife(data: pd.DataFrame) -> pd.DataFrame:
    """A sample of `two_stage_survey`, with a column of replicate weights for each of its 60 clusters.

    A replicate leaves its cluster out, and raises the two others of its stratum.
    """
    factors = {
        f"w{stratum}_{cluster}": np.where(data["stratum"] == stratum, 1.5 * (data["cluster"] != cluster), 1)
        for stratum in range(20)
        for cluster in range(3)
    }
    return pd.concat([data, pd.DataFrame(factors).mul(data["weight"], axis=0)], axis=1)
