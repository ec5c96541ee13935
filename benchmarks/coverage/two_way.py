"""Coverage under two-way clusters."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import qtekit as qk
from benchmarks.coverage.measuring import QUIET, Case, measured, with_covariates

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
OPTIONS: dict[str, Any] = {"cluster": ["g", "h"], "quantiles": LEVELS, **QUIET}


def _grid(shape: tuple[int, int]) -> tuple[np.ndarray, ...]:
    return np.divmod(np.arange(shape[0] * shape[1]), shape[1])


def _shocks(rng: np.random.Generator, g: np.ndarray, h: np.ndarray, sizes: tuple[float, float]) -> np.ndarray:
    """Standard normal, with a part of the given size from each of a row's clusters."""
    first, second = (size * rng.normal(size=ids.max() + 1)[ids] for size, ids in zip(sizes, (g, h), strict=True))
    return first + second + np.sqrt(1 - sizes[0] ** 2 - sizes[1] ** 2) * rng.normal(size=len(g))


def _arms(rng: np.random.Generator, g: np.ndarray, h: np.ndarray) -> np.ndarray:
    return 1 * (_shocks(rng, g, h, (3**-0.5, 3**-0.5)) > 0)


def _plain(shape: tuple[int, int], seed: int, sizes: tuple[float, float] = (0.5, 0.5), **options: Any) -> pd.DataFrame:
    rng, (g, h) = np.random.default_rng([1, seed]), _grid(shape)
    t = _arms(rng, g, h)
    data = pd.DataFrame({"g": g, "h": h, "t": t, "y": t + (1 + 0.5 * t) * _shocks(rng, g, h, sizes)})
    return qk.qte(data, "y", "t", **OPTIONS, **options, seed=seed).table()


def _confounded(seed: int) -> pd.DataFrame:
    rng, (g, h) = np.random.default_rng([2, seed]), _grid((30, 30))
    x = np.column_stack([rng.normal(size=30)[g], rng.normal(size=30)[h], rng.normal(size=900)])
    t = 1 * (0.3 * x.sum(axis=1) + _shocks(rng, g, h, (0.4, 0.4)) > 0)
    data, names = with_covariates(x, g=g, h=h, t=t, y=t + 0.5 * x.sum(axis=1) + _shocks(rng, g, h, (0.5, 0.5)))
    return qk.qte(data, "y", "t", names, **OPTIONS, seed=seed).table()


def _panel(seed: int) -> pd.DataFrame:
    rng, (g, h) = np.random.default_rng([3, seed]), _grid((100, 12))
    t, lasting = _arms(rng, g, h), _shocks(rng, g, h, (0.5, 0.5))
    units = pd.DataFrame({"g": g, "h": h, "t": t, "unit": np.arange(len(g))})
    years = [
        units.assign(year=year, y=0.3 * t + lasting + 0.7 * _shocks(rng, g, h, (0.5, 0.5)) + year * (0.5 + t))
        for year in (0, 1)
    ]
    return qk.did(pd.concat(years), "y", time="year", treated="t", unit="unit", **OPTIONS, seed=seed).table()


def _uneven(seed: int, **options: Any) -> pd.DataFrame:
    """Each arm has shocks of its own, so none cancel."""
    rng = np.random.default_rng([4, seed])
    g, h = (rng.choice(len(own), 1500, p=own / own.sum()) for own in (rng.lognormal(0, 0.7, n) for n in (60, 18)))
    t = rng.permutation(np.arange(60) < 24)[g] * 1
    z = np.where(t, _shocks(rng, g, h, (0.3, 0.6)), _shocks(rng, g, h, (0.5, 0.3)))
    data = pd.DataFrame({"g": g, "h": h, "t": t, "y": np.exp(0.3 * t + 0.6 * z), "w": rng.uniform(0.5, 2, 1500)})
    return qk.qte(data, "y", "t", weights="w", **OPTIONS, **options, seed=seed).table()


SPREAD, SKEWED = 1 + 0.5 * ndtri(LEVELS), np.expm1(0.3) * np.exp(0.6 * ndtri(LEVELS))
CASES = {
    "30 × 30": Case(partial(_plain, (30, 30)), SPREAD),
    "100 × 12": Case(partial(_plain, (100, 12)), SPREAD),
    "100 × 12, no shocks to the 12": Case(partial(_plain, (100, 12), sizes=(0.5, 0)), SPREAD),
    "100 × 12, no shocks to the 100": Case(partial(_plain, (100, 12), sizes=(0, 0.5)), SPREAD),
    "30 × 30, no shocks": Case(partial(_plain, (30, 30), sizes=(0, 0)), SPREAD),
    "30 × 30, covariates": Case(_confounded, 1.0),
    "100 × 12, bootstrap": Case(partial(_plain, (100, 12), inference=qk.inference("bootstrap", draws=100)), SPREAD),
    "100 × 12, did": Case(_panel, 1.0),
    "uneven": Case(_uneven, SKEWED),
    "uneven, weighted": Case(partial(_uneven, inference=qk.inference("weighted", draws=500)), SKEWED),
}


def coverage_two_way(jobs: int) -> pd.DataFrame:
    """Two-way clusters.

    In the grids, each pair of clusters holds one row. The arm depends on a shock to each of a row's clusters, and each
    way has a quarter of the outcome's variance unless the case says that it has no shocks. The covariates are one for
    each way and one of the row, under the default learners. `did` is a panel of two years, with lasting and yearly
    shocks to both ways. "uneven" has 1,500 weighted rows in 60 × 18 clusters of lognormal sizes, 24 of the 60 treated
    as a whole, and a lognormal outcome. `bootstrap` takes 100 draws and `weighted` 500.
    """
    return measured(CASES, jobs)
