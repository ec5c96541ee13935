"""Planning an experiment, and looking at it while it runs."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import SEED, repeated

LOOKS, PLANNED = 20, 2000
# The design's step, the level, the lift in percent, and the arguments of both the plan and the analysis
CASES = {
    "clustered": (0, 0.5, 15, {"cluster": "user"}),
    "clustered, upper tail": (0, 0.95, 25, {"cluster": "user"}),
    "clustered, with a covariate": (0, 0.5, 15, {"cluster": "user", "covariates": ["x1"]}),
    "rounded to 2": (2, 0.5, 15, {}),
    "rounded to 10": (10, 0.5, 15, {}),
    "rounded to 25": (25, 0.5, 20, {}),
    "rounded to 25, with resolution": (25, 0.5, 20, {"resolution": 25}),
    "rounded to 10, clustered": (10, 0.75, 15, {"cluster": "user"}),
}


def planned_power(jobs: int) -> pd.DataFrame:
    """The power at the size that `qk.power` gives.

    The design `latency`, whose median is 100. A pilot of 200,000 users gives the size for a power of 0.8, and 1,000
    experiments of that size measure it, with a Monte Carlo error of 0.013. Without clusters, each user has one event.
    On coarse ties a small pilot gives sizes that are far off, and `qk.power` then warns.
    """
    rows = []
    for name, (step, level, lift, settings) in CASES.items():
        pilot = _events(qk.simulation.design("latency", lift=0, step=step), 200_000, "cluster" in settings, SEED - 1)
        units = int(qk.power(pilot, "y", quantiles=level, lift=lift, **settings)["n"].iloc[0])
        design = qk.simulation.design("latency", lift=np.log1p(lift / 100), step=step)
        power = repeated(partial(_shows_effect, design, units, level, settings), 1000, jobs).mean()
        rows.append({"case": name, "level": level, "lift in %": lift, "units in each arm": units, "power": power})
        print(rows[-1], flush=True)
    return pd.DataFrame(rows)


def peeking(jobs: int) -> pd.DataFrame:
    """Looking twenty times.

    The design `latency` with no effect, read after every 100 of 2,000 users. The share of 1,000 runs that show an
    effect at any look: by the interval at one level, or by the band over both. The Monte Carlo error of a share of
    0.02 is 0.004.
    """
    shares = repeated(_ever_shown, 1000, jobs).mean(axis=0)
    table = pd.DataFrame(shares, columns=["median", "0.9 quantile", "band"])
    return pd.concat([pd.Series(["fit", "fit.sequential"], name="result"), table], axis=1)


def _events(design: qk.simulation.Design, users: int, clustered: bool, seed: int) -> pd.DataFrame:
    data = design.sample(5 * users, seed)
    return data if clustered else data.drop_duplicates("user")


def _shows_effect(design: qk.simulation.Design, units: int, level: float, settings: dict, seed: int) -> bool:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    data, known = _events(design, 2 * units, "cluster" in settings, seed), {"propensity": qk.known(0.5)}
    return (
        qk.qte(data, "y", "t", quantiles=level, seed=seed, progress=False, **known, **settings).at(level).conf_low > 0
    )


def _ever_shown(seed: int) -> np.ndarray:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    design, shown = qk.simulation.design("latency", lift=0), np.zeros((2, 3), bool)
    data, scheme = design.sample(5 * PLANNED, seed), qk.inference("eif", draws=500)
    for users in range(PLANNED // LOOKS, PLANNED + 1, PLANNED // LOOKS):
        fit = design.fit(data[data["user"] < users], quantiles=[0.5, 0.9], inference=scheme, seed=seed, progress=False)
        for row, table in enumerate([fit.table(), fit.sequential(planned=PLANNED).table()]):
            clear = [(table[f"{kind}_low"] > 0) | (table[f"{kind}_high"] < 0) for kind in ("conf", "band")]
            shown[row] |= [*clear[0], clear[1].any()]
    return shown
