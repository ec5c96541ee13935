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
# The design, its RMSE at five levels, and the mean and standard deviation of its absolute error over 19.
TABLES_4 = {
    "1, no confounder": ("xu1", {"confounders": 0}, [0.10, 0.16, 0.21, 0.12, 0.11], (0.12, 0.06)),
    "1, two confounders": ("xu1", {}, [0.15, 0.21, 0.24, 0.17, 0.19], (0.17, 0.06)),
    "2": ("xu2", {}, [0.14, 0.16, 0.20, 0.21, 0.18], (0.15, 0.07)),
    "3": ("xu3", {}, [0.08, 0.09, 0.12, 0.16, 0.13], (0.09, 0.04)),
    "4": ("xu4", {}, [0.01, 0.02, 0.03, 0.06, 0.12], (0.04, 0.02)),
}
MISSED = ("1, two confounders", "2")
METHODS = ("complete_case", "ipw", "eep", "aipw")
TABLES_5 = {
    (1, 1): [3.41, 0.87, 0.76, 0.76],
    (1, 2): [2.10, 2.08, 0.77, 0.77],
    (2, 1): [23, 12, 24, 12],
    (2, 2): [74, 74, 72, 72],
}
TABLES_5_UPPER = {
    (1, 1): [2.84, 1.19, 1.14, 1.17],
    (1, 2): [2.41, 2.41, 1.80, 1.83],
    (2, 1): [47, 37, 47, 36],
    (2, 2): [118, 110, 57, 69],
}


def spqr_quantiles(jobs: int) -> pd.DataFrame:
    """Xu's Table A.1.

    The root integrated squared error of 19 conditional quantiles from `spqr` by MAP, over 100 replicates of 200 rows,
    ± its Monte Carlo error. `smoothing=0` leaves the splines independent in the prior, as the dissertation does. The
    dissertation also uses NUTS, and chooses sizes by WAIC.
    """
    rows = []
    for number, (printed, spread) in TABLE_A1.items():
        row: dict[str, Any] = {"design": number, "printed": _cell(printed, spread / 10)}
        for column, settings in (("ours", {}), ("smoothing=0", {"smoothing": 0})):
            found = repeated(partial(_quantile_error, number, settings), 100, jobs)
            row[column] = _cell(found.mean(), stats.sem(found))
        rows.append(row)
    return pd.DataFrame(rows)


def _cell(value: float, error: float) -> str:
    return f"{value:.3f} ± {error:.3f}"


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

    The RMSE of `spqr_ds` by MAP over 100 replicates of 500 rows, and its mean absolute error over 19 levels, ± the
    Monte Carlo error. That of a printed RMSE is taken as 7% of it. Two designs miss the printed figures, and have two
    more rows. `smoothing=0` is the dissertation's prior of independent splines. `trial` subtracts the sample quantiles
    of a randomised trial with 500 rows in each arm, over 1,000 replicates. In Simulation 2 the control's 0.1 quantile
    lies between two modes, and even that trial has over twice the printed error there. So the printed errors are
    unlikely to come from the printed design.
    """
    rows = []
    for label, (name, settings, printed, (average, spread)) in TABLES_4.items():
        design = qk.simulation.design(name, **settings)
        errors = {"ours": _effect_errors(design, jobs)}
        if label in MISSED:
            errors["smoothing=0"] = _effect_errors(design, jobs, outcome_model=qk.outcome_model("spqr", smoothing=0))
            errors["trial"] = repeated(partial(_trial, design), 1000, jobs) - design.truth(NINETEEN)
        cells = by_level(_cell(rmse, rmse / np.sqrt(200)) for rmse in printed)
        rows.append({"simulation": label, "source": "printed", **cells, "absolute": _cell(average, spread / 10)})
        rows += [{"simulation": label, "source": source, **_accuracy(each)} for source, each in errors.items()]
    return pd.DataFrame(rows)


def _effect_errors(design: Any, jobs: int, **settings: Any) -> np.ndarray:
    settings = {"recipe": "spqr_ds", "inference": "none", "quantiles": NINETEEN, **settings}
    found = study(design, jobs, n=500, replicates=100, **settings).estimates
    return (found["estimate"] - found["truth"]).to_numpy().reshape(-1, len(NINETEEN))


def _accuracy(errors: np.ndarray) -> dict[str, Any]:
    """`errors` has a row for each replicate, and a column for each of the 19 levels."""
    squares, absolute = errors[:, np.isin(NINETEEN, LEVELS)] ** 2, np.abs(errors).mean(axis=1)
    rmse = np.sqrt(squares.mean(axis=0))
    cells = by_level(map(_cell, rmse, stats.sem(squares) / (2 * rmse)))
    return {**cells, "absolute": _cell(absolute.mean(), stats.sem(absolute))}


class OneArm:
    """Stands in for a random generator, and makes one of Xu's designs put every row in the same arm."""

    def __init__(self, arm: int, rng: np.random.Generator) -> None:
        self.arm, self.random = arm, rng.random

    def binomial(self, trials: int, propensity: np.ndarray) -> np.ndarray:
        return np.full(len(propensity), self.arm)


def _trial(design: Any, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    control, treated = (np.quantile(design.generate(500, OneArm(arm, rng))["y"], NINETEEN) for arm in (0, 1))
    return treated - control


def spqr_coverage(jobs: int) -> pd.DataFrame:
    """The intervals of `spqr_ds`.

    Coverage on Xu's Simulation 3 (500 rows), over 60 replicates of 100 posterior draws.
    """
    table = study(
        "xu3", jobs, n=500, replicates=60, recipe="spqr_ds", inference=qk.inference("posterior", draws=100)
    ).table()
    return pd.DataFrame([figure(table, "coverage")])


def spqr_nuts(jobs: int) -> pd.DataFrame:
    """Sampling beside the posterior mode.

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
    return _link_table(TABLES_5, {1: 0.5, 2: 0.5}, 200, jobs)


def single_index_upper(jobs: int) -> pd.DataFrame:
    """Xu's Tables 5.1 and 5.2, above the median.

    The figures of `single_index` for the 0.9 quantile in Example 1 and the 0.75 quantile in Example 2, over 100
    replicates.
    """
    return _link_table(TABLES_5_UPPER, {1: 0.9, 2: 0.75}, 100, jobs)


def _link_table(table: dict[tuple[int, int], Any], levels: dict[int, float], times: int, jobs: int) -> pd.DataFrame:
    rows = []
    for (example, mechanism), printed in table.items():
        found = 100 * repeated(partial(_link_errors, example, mechanism, levels[example]), times, jobs)
        cells = {
            m: f"{ours:.2f} ({theirs:g})" for m, ours, theirs in zip(METHODS, found.mean(axis=0), printed, strict=True)
        }
        rows.append({"example": example, "mechanism": mechanism, **cells, "error": stats.sem(found).max()})
    return pd.DataFrame(rows)


def _link_errors(example: int, mechanism: int, level: float, seed: int) -> list[float]:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    design, grid, errors = qk.simulation.design(f"index{example}", mechanism=mechanism), np.linspace(-1, 1, 101), []
    data = design.sample(500 if example == 1 else 300, seed)
    truth = design.quantiles(np.outer(grid, design.index), level)
    for method in METHODS:
        fit = qk.single_index(data, "y", design.covariates, quantile=level, method=method, draws=0, seed=seed)
        along = pd.DataFrame(np.outer(grid, fit.coefficients), columns=design.covariates)
        errors.append(np.mean((fit.predict(along) - truth[:, 0]) ** 2))
    return errors
