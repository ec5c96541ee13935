"""Cheng and Li's simulations, and the estimands beyond one treatment."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import hash as fingerprint
from scipy import stats

import qtekit as qk
from benchmarks.common import by_level, figure, repeated, study

LEVELS = [0.25, 0.5, 0.75]
PARAMETRIC = {"propensity": "logit", "outcome_model": "location_scale"}
RIGHT, WRONG = ["x1", "x2", "x3", "x4"], ["d1", "d2", "d3", "d4"]
TREATED_QUANTILES = 1.5 + np.sqrt(175 + np.exp(3)) * stats.norm.ppf(LEVELS)
# Bias, RMSE and coverage at each level, by whether the propensity and the outcome model are right.
TABLE_1 = {
    "T": [(-0.011, 1.043, 0.951), (-0.056, 0.758, 0.961), (0.004, 0.707, 0.957)],
    "F": [(1.177, 1.476, 0.706), (0.905, 1.164, 0.759), (0.558, 0.918, 0.875)],
    "TT": [(0.016, 0.713, 0.950), (-0.020, 0.625, 0.947), (0.026, 0.623, 0.954)],
    "FT": [(-0.036, 0.823, 0.958), (0.025, 0.624, 0.960), (0.013, 0.661, 0.943)],
    "TF": [(-0.042, 0.992, 0.936), (-0.051, 0.724, 0.921), (-0.012, 0.673, 0.927)],
    "FF": [(0.633, 1.055, 0.820), (0.380, 0.822, 0.852), (0.342, 0.807, 0.916)],
}


class Remembering:
    """A learner that fits once for each set of training rows, so that cases can share their nuisances."""

    def __init__(self, learner: Any) -> None:
        self.learner, self.capabilities, self.models = learner, learner.capabilities, {}

    def fit(self, x: np.ndarray, target: np.ndarray, context: Any) -> Any:
        key = fingerprint((x, target))
        if key not in self.models:
            self.models[key] = self.learner.fit(x, target, context)
        return self.models[key]


class TreatedQuantiles:
    """The quantiles of Y(1) alone, which is what the table is about."""

    columns = {"y": qk.extend.Numeric("y"), "t": qk.extend.Binary("t", assigned=True)}  # noqa: RUF012
    effects = {"treated": ("treated",)}  # noqa: RUF012
    debiased = True

    def nuisances(self, sample: Any) -> dict[str, Any]:
        outcome = qk.extend.Distribution(sample["y"], (), sample["t"] == 1)
        return {"propensity": qk.extend.Probability(sample["t"], ()), "outcome": outcome}

    def moments(self, sample: Any, fitted: Any) -> dict[str, Any]:
        weights = fitted.scale(fitted.divide(sample["t"], fitted["propensity"]))
        return {"treated": qk.extend.Moment((weights, sample["y"]), (1 - weights, fitted["outcome"]))}


def inverse_table(jobs: int) -> pd.DataFrame:
    """Table 1 of Cheng and Li's supplement.

    The quantiles of Y(1) in Example 1, over 100 replicates of 1,000 rows, with the printed figures in brackets.
    `fipw` has its analytic variance. `dr` has `stack` for the propensity, and `location_scale` with a stacked mean, a
    log-linear variance and kernel errors. A wrong model (F) gets the distorted covariates. The Monte Carlo error of a
    bias is a tenth of the RMSE. The design has `reverse=True`: with the printed sign of the propensity, the treated are
    sparse in the upper tail, and the table's errors come out in the opposite order of the levels.
    """
    truth, found, rows = TREATED_QUANTILES, repeated(_table_cases, 100, jobs), []
    for index, (case, printed) in enumerate(TABLE_1.items()):
        estimate, low, high = found[:, index].transpose(2, 0, 1)
        errors, covered = estimate - truth, (low <= truth) & (truth <= high)
        ours = {"bias": errors.mean(0), "rmse": np.sqrt(np.mean(errors**2, 0)), "coverage": covered.mean(0)}
        for (name, values), theirs in zip(ours.items(), np.transpose(printed), strict=True):
            cells = by_level((f"{a:.2f} ({b:.2f})" for a, b in zip(values, theirs, strict=True)), LEVELS)
            keys = {"estimator": "dr" if case[1:] else "fipw", "propensity": case[0], "outcome": case[1:]}
            rows.append({**keys, "figure": name, **cells})
    return pd.DataFrame(rows)


def _table_cases(seed: int) -> list[np.ndarray]:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    data, shared = (
        qk.simulation.design("example1", reverse=True).sample(1000, seed),
        {"quantiles": LEVELS, "seed": seed, "progress": False},
    )
    learners = {
        "propensity": Remembering(qk.propensity("stack")),
        "outcome_model": Remembering(
            qk.outcome_model("location_scale", mean="stack", variance="linear", errors="kernel")
        ),
    }
    tables = []
    for case in TABLE_1:
        given = [RIGHT if letter == "T" else WRONG for letter in case]
        if len(case) == 1:
            tables.append(qk.qte(data, "y", "t", given[0], recipe="fipw", **shared).potential_quantiles()[:3])
        else:
            nuisances = dict(zip(("propensity", "outcome"), given, strict=True))
            tables.append(qk.estimate(TreatedQuantiles(), data, nuisances=nuisances, **learners, **shared).table())
    return [table[["estimate", "conf_low", "conf_high"]].to_numpy() for table in tables]


def inverse_sign(jobs: int) -> pd.DataFrame:
    """The sign of the propensity in Cheng and Li's Example 1.

    The errors of `fipw` for the quantiles of Y(1), over 500 replicates of 1,000 rows with the right covariates, when
    the propensity's log odds have the printed sign and the reverse. The first 100 reversed samples are those of
    `inverse_table`.
    """
    rows = []
    for sign, reverse in (("printed", False), ("reversed", True)):
        errors = repeated(partial(_weighted_quantiles, reverse), 500, jobs) - TREATED_QUANTILES
        rmse = np.sqrt(np.mean(errors**2, 0))
        figures = {"bias": errors.mean(0), "its error": stats.sem(errors), "rmse": rmse}
        figures["error of rmse"] = stats.sem(errors**2) / (2 * rmse)
        rows += [{"sign": sign, "figure": name, **by_level(values, LEVELS)} for name, values in figures.items()]
    return pd.DataFrame(rows)


def _weighted_quantiles(reverse: bool, seed: int) -> np.ndarray:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    data = qk.simulation.design("example1", reverse=reverse).sample(1000, seed)
    fit = qk.qte(data, "y", "t", RIGHT, recipe="fipw", quantiles=LEVELS, inference="none", seed=seed, progress=False)
    return fit.potential_quantiles()["estimate"].to_numpy()[:3]


def estimands(jobs: int) -> pd.DataFrame:
    """Mediation, survivors, regimes and compliers.

    The debiased estimators with `logit` and `location_scale`, over 500 replicates of 1,000 rows. `bias / sd` is the
    bias in standard deviations of the estimate; its Monte Carlo error is 0.045.
    """
    rows = []
    for name in ("mediation", "survivors", "periods", "instrument"):
        found = study(name, jobs, n=1000, replicates=500, quantiles=LEVELS, **PARAMETRIC).table()
        found["bias / sd"], found["bias / sd_error"] = found["bias"] / (found["bias_error"] * np.sqrt(500)), 500**-0.5
        for effect, table in found.groupby("effect", sort=False):
            rows += [{"design": name, "effect": effect, **figure(table, each)} for each in ("bias / sd", "coverage")]
    return pd.DataFrame(rows)


def robustness(jobs: int) -> pd.DataFrame:
    """Which models may be wrong.

    Cheng and Li's scenarios, in which a wrong model gets the distorted covariates: the bias of the debiased and the
    plug-in (`regression`) estimator, over 200 replicates of 1,000 rows with `logit` and `location_scale`. The targets
    are the 0.9 quantile of Y(1, M(0)), and the survivors' 0.25 quantile of Y(0).
    """
    return pd.DataFrame([*_scenarios("mediation", jobs), *_scenarios("survivors", jobs)])


def _scenarios(design: str, jobs: int) -> Iterator[dict[str, Any]]:
    names = [
        "propensity",
        *(["mediator_propensity", "outcome", "nested"] if design == "mediation" else ["survival", "outcome"]),
    ]
    for letter, wrong in zip("abcdef", [[], *([name] for name in names), names], strict=False):
        row = {"design": design, "scenario": letter, "wrong": "all" if wrong == names else "".join(wrong) or "none"}
        for column, method in (("debiased", "dr"), ("plug-in", "regression")):
            nuisances = {name: WRONG for name in wrong if method == "dr" or "propensity" not in name}
            learners = (
                {"outcome_model": "location_scale"} if (design, method) == ("mediation", "regression") else PARAMETRIC
            )
            errors = repeated(partial(_error, design, method=method, nuisances=nuisances, **learners), 200, jobs)
            row |= {column: errors.mean(), f"{column} error": stats.sem(errors)}
        yield row


def coarse_grid(jobs: int) -> pd.DataFrame:
    """The debiased estimator beside the inverse CDF.

    The bias for the 0.9 quantile of Y(1, M(0)) by the number of grid points, over 200 replicates with right models.
    """
    rows = []
    for grid in (4, 10, 40):
        for method in ("dr", "inverse_cdf"):
            errors = repeated(partial(_error, "mediation", method=method, grid=grid, **PARAMETRIC), 200, jobs)
            rows.append({"grid": grid, "method": method, "bias": errors.mean(), "error": stats.sem(errors)})
    return pd.DataFrame(rows)


def _error(name: str, seed: int, **settings: Any) -> float:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    mediated = "mediated", 0.9, 3.5 + np.sqrt(198.4 + np.exp(3)) * stats.norm.ppf(0.9)
    arm, level, truth = mediated if name == "mediation" else ("control", 0.25, -6.28)
    design = qk.simulation.design(name)
    fit = design.fit(design.sample(1000, seed), quantiles=level, inference="none", seed=seed, **settings)
    return fit.potential_quantiles().set_index("potential_outcome")["estimate"][arm] - truth
