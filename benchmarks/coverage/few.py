"""Experiments with few clusters or few pairs."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import qtekit as qk
from benchmarks.common import LEVELS
from benchmarks.coverage.measuring import QUIET, Case, measured

TRUTH = 0.5 + 0.5 * stats.norm.ppf(LEVELS)


def _villages(treated: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Sizes are lognormal around 30, and a fifth of the variance is between villages."""
    village = np.repeat(np.arange(len(treated)), np.ceil(30 * rng.lognormal(0, 0.6, len(treated))).astype(int))
    noise = np.sqrt(0.2) * rng.normal(size=len(treated))[village] + np.sqrt(0.8) * rng.normal(size=len(village))
    arm = treated[village]
    return pd.DataFrame({"village": village, "pair": village // 2, "t": arm, "y": 0.5 * arm + (1 + 0.5 * arm) * noise})


def _clusters(treated: int, controls: int, seed: int) -> pd.DataFrame:
    data = _villages(np.repeat([1, 0], [treated, controls]), np.random.default_rng([31, seed]))
    return qk.qte(data, "y", "t", cluster="village", seed=seed, **QUIET).table()


def _reweighted(each: int, seed: int) -> pd.DataFrame:
    data = _villages(np.repeat([1, 0], each), np.random.default_rng([35, seed]))
    scheme = qk.inference("weighted", draws=200)
    return qk.qte(data, "y", "t", cluster="village", inference=scheme, seed=seed, **QUIET).table()


def _within_schools(schools: int, seed: int, rows: int = 120) -> pd.DataFrame:
    """Each school has both groups in both periods, and a shock to each of those four."""
    rng, cell = np.random.default_rng([36, seed]), np.repeat(np.arange(4 * schools), rows // 4)
    group, later = cell % 2, cell // 2 % 2
    noise = np.sqrt(0.1) * rng.normal(size=4 * schools)[cell] + np.sqrt(0.9) * rng.normal(size=len(cell))
    outcome = 0.5 * group * later + (1 + 0.5 * group * later) * noise
    data = pd.DataFrame({"school": cell // 4, "group": group, "year": later, "y": outcome})
    scheme = qk.inference("weighted", draws=200)
    return qk.did(
        data, "y", time="year", treated="group", cluster="school", inference=scheme, seed=seed, **QUIET
    ).table()


def _few_followed(treated: int, seed: int, units: int = 80) -> pd.DataFrame:
    rng, unit, later = np.random.default_rng([37, seed]), np.tile(np.arange(units), 2), np.repeat([0, 1], units)
    noise = np.sqrt(0.5) * (rng.normal(size=units)[unit] + rng.normal(size=2 * units))
    arm = (unit < treated) * later
    data = pd.DataFrame(
        {"unit": unit, "group": unit < treated, "year": later, "y": 0.5 * arm + (1 + 0.5 * arm) * noise}
    )
    scheme = qk.inference("weighted", draws=200)
    return qk.did(data, "y", time="year", treated="group", unit="unit", inference=scheme, seed=seed, **QUIET).table()


def _paired_clusters(pairs: int, seed: int) -> pd.DataFrame:
    data = _villages(np.tile([1, 0], pairs), np.random.default_rng([32, seed]))
    return qk.qte(data, "y", "t", cluster="village", pairs="pair", seed=seed, **QUIET).table()


def _pairs(pairs: int, seed: int) -> pd.DataFrame:
    rng, arm = np.random.default_rng([33, seed]), np.tile([1, 0], pairs)
    noise = np.sqrt(0.5) * (np.repeat(rng.normal(size=pairs), 2) + rng.normal(size=2 * pairs))
    data = pd.DataFrame({"pair": np.arange(2 * pairs) // 2, "t": arm, "y": 0.5 * arm + (1 + 0.5 * arm) * noise})
    return qk.qte(data, "y", "t", pairs="pair", seed=seed, **QUIET).table()


def _jackknifed(villages: int, seed: int) -> pd.DataFrame:
    data = _villages(np.tile([1, 0], villages // 2), np.random.default_rng([34, seed])).assign(w=1.0)
    replicates = {f"w{left}": (data["village"] != left) * villages / (villages - 1) for left in range(villages)}
    design = {"weights": "w", "replicate_weights": list(replicates), "replicate_scale": (villages - 1) / villages}
    return qk.qte(data.assign(**replicates), "y", "t", **design, seed=seed, **QUIET).table()


TABLES = {
    "3 and 3 clusters": partial(_clusters, 3, 3),
    "3 and 20 clusters": partial(_clusters, 3, 20),
    "6 and 6 clusters": partial(_clusters, 6, 6),
    "12 and 12 clusters": partial(_clusters, 12, 12),
    "4 and 4 clusters, weighted with 200 draws": partial(_reweighted, 4),
    "did within 6 clusters, with 200 draws": partial(_within_schools, 6),
    "did with 8 of 80 units treated, with 200 draws": partial(_few_followed, 8),
    "4 pairs of clusters": partial(_paired_clusters, 4),
    "10 pairs of clusters": partial(_paired_clusters, 10),
    "6 pairs of rows": partial(_pairs, 6),
    "14 pairs of rows": partial(_pairs, 14),
    "jackknife weights of 10 clusters": partial(_jackknifed, 10),
}


def few_units(jobs: int) -> pd.DataFrame:
    """Few clusters and few pairs.

    Randomised arms, with a treatment that also widens the outcome by half. Clusters have lognormal sizes around 30
    rows, and hold a fifth of the variance. The columns are those of `overlap_and_size`.
    """
    return measured({name: Case(table, TRUTH) for name, table in TABLES.items()}, jobs)
