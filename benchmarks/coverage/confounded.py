"""Designs with covariates whose intervals are hard to get right: poor overlap, few rows, and weighting alone."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import qtekit as qk
from benchmarks.common import LEVELS
from benchmarks.coverage.measuring import QUIET, Case, measured, with_covariates


def _indexed(rng: np.random.Generator, rows: int, columns: int, base: float, slope: float, bend: float) -> tuple:
    """Covariates, treatment and both potential outcomes. The log odds of treatment are linear in an index."""
    x = rng.normal(size=(rows, columns))
    x[:, 1], x[:, 3] = x[:, 1] > 0, np.exp(0.5 * x[:, 3])
    index = 0.6 * x[:, 0] + 0.6 * (x[:, 1] - 0.5) + 0.4 * x[:, 2] + 0.7 * (x[:, 3] - 1.13)
    treated, noise = rng.random(rows) < expit(base + slope * index), rng.normal(size=rows)
    mean = x[:, :5] @ [0.5, 0.4, 0.3, 0.5, 0.2]
    untreated = mean + bend * np.maximum(index, 0) ** 2 + 0.8 * noise
    return x, treated, untreated, mean + 0.5 + bend * np.minimum(index, 0) ** 2 + noise


def _sickest_treated(rng: np.random.Generator, rows: int) -> tuple:
    """Costs are skewed and rise with severity, which nearly decides the treatment."""
    x = np.column_stack([rng.gamma(3, 1, rows), rng.uniform(-1, 1, (rows, 2)), rng.random(rows) < 0.3])
    treated = rng.random(rows) < expit(1.4 * (x[:, 0] - 3) + x[:, 1])
    untreated = np.exp(0.25 * x[:, 0] + 0.3 * x[:, 1] * x[:, 3] + 0.5 * rng.normal(size=rows))
    return x, treated, untreated, 1.2 * untreated + 0.3


def _small_study(rng: np.random.Generator, rows: int) -> tuple:
    """A third are treated, and the noise is skewed."""
    x = rng.uniform(-1, 1, (rows, 4))
    treated = rng.random(rows) < expit(-0.7 + 0.8 * x[:, 0] - 0.5 * x[:, 1])
    mean, noise = x[:, 0] + 0.5 * x[:, 2] ** 2, rng.gamma(4, 0.5, rows)
    return x, treated, mean + noise, mean + 1.3 * noise


def _table(population, rows: int, target: str, seed: int) -> pd.DataFrame:
    x, treated, untreated, outcome = population(np.random.default_rng([3, seed]), rows)
    data, covariates = with_covariates(x, y=np.where(treated, outcome, untreated), t=1 * treated)
    return qk.qte(data, "y", "t", covariates, target=target, seed=seed, **QUIET).table()


def _case(population, rows: int, target: str) -> Case:
    _, treated, untreated, outcome = population(np.random.default_rng(99), 2_000_000)
    among = treated if target == "treated" else slice(None)
    truth = np.quantile(outcome[among], LEVELS) - np.quantile(untreated[among], LEVELS)
    return Case(partial(_table, population, rows, target), truth)


def overlap_and_size(jobs: int) -> pd.DataFrame:
    """Poor overlap and small samples.

    The default fit at the five default levels. `coverage` is the mean over the levels, `least` that of the worst level,
    and `band` that of the band; the Monte Carlo error of the last two is 0.013 at 300 replicates. `finite` is the share
    of finite intervals, and `width` their mean width without the outer tenths. `oracle` is the width of the central
    95% of the estimates, which one who knew their true spread would need. Here and in the other tables, a design
    marked "second" was written after the method was fixed.
    """
    lopsided = partial(_indexed, columns=6, base=-2.5, slope=3.5, bend=0.25)
    balanced = partial(_indexed, columns=10, base=0, slope=1, bend=0)
    cases = {
        "poor overlap, on the treated, 1,000 rows": _case(lopsided, 1000, "treated"),
        "second: skewed costs, on all, 800 rows": _case(_sickest_treated, 800, "all"),
        "200 rows, 10 covariates": _case(balanced, 200, "all"),
        "second: 180 rows, a third treated": _case(_small_study, 180, "all"),
    }
    return measured(cases, jobs)


def _weighted_compliers(seed: int) -> pd.DataFrame:
    design = qk.simulation.design("instrument")
    return qk.complier(design.sample(1000, seed=seed), **design.arguments, method="ipw", seed=seed, **QUIET).table()


def _curved_offer(seed: int, rows: int = 600) -> pd.DataFrame:
    """Only those with the offer can take the treatment. Offers and outcomes both rise with the square of x."""
    rng = np.random.default_rng([41, seed])
    x = rng.uniform(-1.5, 1.5, rows)
    offered, complies = rng.random(rows) < expit(x**2 - 0.8), rng.random(rows) < 0.7
    taken = offered & complies
    data = pd.DataFrame(
        {"x": x, "z": offered, "t": taken, "y": x**2 + 0.5 * complies + taken + rng.logistic(size=rows)}
    )
    return qk.complier(data, "y", "t", ["x"], instrument="z", method="ipw", seed=seed, **QUIET).table()


def weighted_compliers(jobs: int) -> pd.DataFrame:
    """Weighting alone, for compliers.

    `qk.complier` with `method="ipw"` and otherwise the defaults. The columns are those of `overlap_and_size`.
    """
    cases = {
        "the design instrument, 1,000 rows": Case(
            _weighted_compliers, qk.simulation.design("instrument").effects["lqte"](np.array(LEVELS))
        ),
        "second: a curved offer, 600 rows": Case(_curved_offer, np.ones(len(LEVELS))),
    }
    return measured(cases, jobs)
