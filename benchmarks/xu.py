"""The tables of Xu's dissertation."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import qtekit as qk
from benchmarks.common import LEVELS, SEED, by_level, figure, repeated, study

NINETEEN = np.arange(1, 20) / 20
NUTS = {"method": "nuts", "hidden": 10, "draws": 300, "tune": 300}
TABLE_A1 = {1: (0.50, 0.09), 2: (0.48, 0.06), 3: (0.82, 0.27), 4: (2.47, 0.25)}
TABLES_4 = {
    "1, no confounder": ("xu1", {"confounders": 0}, [0.10, 0.16, 0.21, 0.12, 0.11], 0.12),
    "1, two confounders": ("xu1", {}, [0.15, 0.21, 0.24, 0.17, 0.19], 0.17),
    "2": ("xu2", {}, [0.14, 0.16, 0.20, 0.21, 0.18], 0.15),
    "3": ("xu3", {}, [0.08, 0.09, 0.12, 0.16, 0.13], 0.09),
    "4": ("xu4", {}, [0.01, 0.02, 0.03, 0.06, 0.12], 0.04),
}
METHODS = ("complete_case", "ipw", "eep", "aipw")
TABLES_5 = {
    (1, 1): [3.41, 0.87, 0.76, 0.76],
    (1, 2): [2.10, 2.08, 0.77, 0.77],
    (2, 1): [23, 12, 24, 12],
    (2, 2): [74, 74, 72, 72],
}


def spqr_quantiles(jobs: int) -> pd.DataFrame:
    """Xu's Table A.1.

    The root integrated squared error of 19 conditional quantiles from `spqr` by MAP, over 100 replicates of 200 rows.
    The dissertation uses NUTS, and chooses sizes by WAIC.
    """
    rows = []
    for number, (printed, spread) in TABLE_A1.items():
        found = repeated(partial(_quantile_error, number, {}), 100, jobs)
        rows.append(
            {
                "design": number,
                "ours": found.mean(),
                "error": stats.sem(found),
                "printed": printed,
                "its error": spread / 10,
            }
        )
    return pd.DataFrame(rows)


def _quantiles(number: int, settings: dict[str, Any], seed: int) -> tuple[np.ndarray, np.ndarray]:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    design, grid = qk.simulation.design(f"quinn{number}"), np.linspace(0, 1, 21)
    new = {
        1: lambda: pd.DataFrame({"x1": np.linspace(0, 5, 101)}),
        2: lambda: pd.DataFrame({"x1": np.linspace(0, 1, 101)}),
        3: lambda: pd.DataFrame({"x1": np.repeat(grid, 21), "x2": np.tile(grid, 21)}),
        4: lambda: design.sample(200, seed + 10_000),
    }[number]()
    learner = qk.outcome_model("spqr", **settings)
    model = qk.conditional(
        design.sample(200, seed), "y", design.covariates, outcome_model=learner, seed=seed, progress=False
    )
    return model.quantiles(new, NINETEEN).to_numpy(), design.truth(new, NINETEEN)


def _quantile_error(number: int, settings: dict[str, Any], seed: int) -> float:
    return _rms(np.subtract(*_quantiles(number, settings, seed)))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def spqr_effects(jobs: int) -> pd.DataFrame:
    """Xu's Tables 4.1 and 4.2.

    The RMSE of `spqr_ds` by MAP over 100 replicates of 500 rows, and its mean absolute error over 19 levels, with the
    printed ones in brackets. An RMSE has a Monte Carlo error of 7% of itself. Simulation 2 as printed leaves about
    100 controls, whose 0.1 quantile lies between two modes; its printed errors cannot come from that design.
    """
    rows = []
    for label, (name, settings, printed, average) in TABLES_4.items():
        design = qk.simulation.design(name, **settings)
        found = study(design, jobs, n=500, replicates=100, recipe="spqr_ds", inference="none", quantiles=NINETEEN)
        rmse = found.table().set_index("quantile")["rmse"][LEVELS]
        absolute = (found.estimates["estimate"] - found.estimates["truth"]).abs().mean()
        cells = by_level(f"{ours:.2f} ({theirs:.2f})" for ours, theirs in zip(rmse, printed, strict=True))
        rows.append({"simulation": label, **cells, "absolute": f"{absolute:.2f} ({average:.2f})"})
    return pd.DataFrame(rows)


def spqr_coverage(jobs: int) -> pd.DataFrame:
    """The intervals of `spqr_ds`.

    Coverage on Xu's Simulation 3 (500 rows), over 60 replicates of 100 posterior draws.
    """
    table = study(
        "xu3", jobs, n=500, replicates=60, recipe="spqr_ds", inference=qk.inference("posterior", draws=100)
    ).table()
    return pd.DataFrame([figure(table, "coverage")])


def spqr_nuts(jobs: int) -> pd.DataFrame:
    """NUTS beside MAP.

    Means over five replicates of the root mean squared error at 19 levels, and of the gap between the two. NUTS has
    10 hidden units, and two chains of 300 tuning steps and 300 draws.
    """
    rows = []
    for label, fit in (("design 2 of chapter 2", partial(_quantiles, 2)), ("simulation 4 of chapter 4", _effects)):
        found = repeated(partial(_both, fit), 5, jobs).mean(axis=0)
        rows.append({"design": label, "error of MAP": found[0], "error of NUTS": found[1], "gap": found[2]})
    return pd.DataFrame(rows)


def _effects(settings: dict[str, Any], seed: int) -> tuple[np.ndarray, np.ndarray]:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    design, options = (
        qk.simulation.design("xu4"),
        {"quantiles": NINETEEN, "inference": "none", "seed": seed, "progress": False},
    )
    fit = design.fit(
        design.sample(500, seed), recipe="spqr_ds", outcome_model=qk.outcome_model("spqr", **settings), **options
    )
    return fit.table()["estimate"].to_numpy(), design.truth(NINETEEN)


def _both(fit: Any, seed: int) -> list[float]:
    (first, truth), (second, _) = fit({}, seed), fit(NUTS, seed)
    return [_rms(first - truth), _rms(second - truth), _rms(first - second)]


def spqr_modes(jobs: int) -> pd.DataFrame:
    """The ways to fit `spqr`.

    The Beta example of Xu's section 3.7.1 with 1,000 rows and 10 splines and hidden units, and the mean log density
    of 20,000 new rows. NUTS has one chain of 250 tuning steps and 750 draws. The dissertation reports 13 seconds for
    maximum likelihood and 183 for NUTS, on its own machine.
    """
    design, rows = qk.simulation.design("beta"), []
    data, new = design.sample(1000, SEED), design.sample(20_000, SEED + 1)
    for method, settings in (("mle", {}), ("map", {}), ("nuts", {"chains": 1, "tune": 250, "draws": 750})):
        learner, start = qk.outcome_model("spqr", method=method, basis=10, hidden=10, **settings), time.process_time()
        model = qk.conditional(data, "y", design.covariates, outcome_model=learner, seed=SEED, progress=False)
        rows.append(
            {
                "method": method,
                "seconds": time.process_time() - start,
                "log score": model.scores(new)["estimate"]["log_score"],
            }
        )
    mean = 1 / (1 + np.exp(5 * new["x1"] * new["x2"] - 1))
    return pd.DataFrame(
        [*rows, {"method": "the truth", "log score": stats.beta.logpdf(new["y"], 10 * mean, 10 * (1 - mean)).mean()}]
    )


def single_index(jobs: int) -> pd.DataFrame:
    """Xu's Tables 5.1 and 5.2.

    100 times the integrated squared error of the median link on [−1, 1], over 200 replicates, with the printed one in
    brackets. Under mechanism 2 the logit of missingness is wrong. `error` is the largest Monte Carlo error.
    """
    rows = []
    for (example, mechanism), printed in TABLES_5.items():
        found = 100 * repeated(partial(_link_errors, example, mechanism), 200, jobs)
        cells = {
            m: f"{ours:.2f} ({theirs:g})" for m, ours, theirs in zip(METHODS, found.mean(axis=0), printed, strict=True)
        }
        rows.append({"example": example, "mechanism": mechanism, **cells, "error": stats.sem(found).max()})
    return pd.DataFrame(rows)


def _link_errors(example: int, mechanism: int, seed: int) -> list[float]:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    design, grid, errors = qk.simulation.design(f"index{example}", mechanism=mechanism), np.linspace(-1, 1, 101), []
    data, truth = design.sample(500 if example == 1 else 300, seed), design.quantiles(np.outer(grid, design.index), 0.5)
    for method in METHODS:
        fit = qk.single_index(data, "y", design.covariates, method=method, draws=0, seed=seed)
        along = pd.DataFrame(np.outer(grid, fit.coefficients), columns=design.covariates)
        errors.append(np.mean((fit.predict(along) - truth[:, 0]) ** 2))
    return errors
