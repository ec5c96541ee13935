"""Designs whose intervals come from inverting a test, and so are easily too wide: ties, compliers and cutoffs."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import qtekit as qk
from benchmarks.common import LEVELS
from benchmarks.coverage.measuring import QUIET, Case, measured

Z = stats.norm.ppf(LEVELS)
SCALED = np.expm1(0.3) * np.exp(0.6 * Z)


def _experiment(outcome, rows: int, seed: int) -> qk.Result:
    """`outcome(u, treated)` is the quantile function of each arm."""
    rng = np.random.default_rng([21, seed])
    treated = rng.integers(2, size=rows)
    data = pd.DataFrame({"t": treated, "y": outcome(rng.random(rows), treated)})
    return qk.qte(data, "y", "t", seed=seed, **QUIET)


def _rounded(step: float, u: np.ndarray, treated: np.ndarray) -> np.ndarray:
    return step * np.round((stats.norm.ppf(u) + 0.23 * treated) / step)


def _on_edges(step: float, u: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """The worst case for a grid: one median lies just above the edge of a step, and the other just below one."""
    return step * np.floor(stats.norm.ppf(u) / step + np.where(treated, 1.001, -0.001))


def _heaped(u: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """Whole minutes, of which half are given to the nearest five."""
    minutes = np.arange(400)
    shares = [np.diff(stats.gamma.cdf(np.r_[0, minutes + 0.5], 3, scale=scale)) for scale in (12, 13)]
    heaped = [
        (own + np.bincount(np.minimum(5 * np.round(minutes / 5).astype(int), 399), own, 400)) / 2 for own in shares
    ]
    control, changed = (np.searchsorted(np.cumsum(own), u) for own in heaped)
    return np.where(treated, changed, control).astype(float)


def _counts(u: np.ndarray, treated: np.ndarray) -> np.ndarray:
    return stats.poisson.ppf(u, 3 + 0.5 * treated)


def _compliers(share: float, rows: int, seed: int) -> qk.Result:
    rng = np.random.default_rng([22, seed])
    offer, kind = rng.integers(2, size=rows), rng.choice([-1, 0, 1], rows, p=[(1 - share) / 2, share, (1 - share) / 2])
    taken = np.where(kind == 0, offer, kind == 1)
    data = pd.DataFrame({"z": offer, "t": taken, "y": 0.7 * kind + taken + (1 + 0.5 * taken) * rng.normal(size=rows)})
    return qk.complier(data, "y", "t", instrument="z", seed=seed, **QUIET)


def _selected(share: float, rows: int, seed: int) -> qk.Result:
    """Skewed outcomes, with strong selection: always-takers earn far more than compliers, and never-takers less."""
    rng = np.random.default_rng([23, seed])
    offer, kind = 1 * (rng.random(rows) < 0.3), rng.choice([-1, 0, 1], rows, p=[0.8 - share, share, 0.2])
    taken = np.where(kind == 0, offer, kind == 1)
    outcome = np.exp(1.2 * kind + 0.3 * taken + 0.6 * rng.normal(size=rows))
    return qk.complier(
        pd.DataFrame({"z": offer, "t": taken, "y": outcome}), "y", "t", instrument="z", seed=seed, **QUIET
    )


def _skewed_cutoff(rows: int, seed: int) -> qk.Result:
    rng = np.random.default_rng([24, seed])
    score = rng.normal(0.4, 1, rows)
    outcome = np.exp(0.5 * np.sin(score) + 0.3 * (score >= 0) + 0.6 * rng.normal(size=rows))
    return qk.discontinuity(pd.DataFrame({"r": score, "y": outcome}), "y", running="r", seed=seed, **QUIET)


def _designed(name: str, options: dict, rows: int, seed: int) -> qk.Result:
    design = qk.simulation.design(name, **options)
    return design.call(design.sample(rows, seed=seed), **design.arguments, seed=seed, **QUIET)


def _tied(outcome, rows: int) -> tuple:
    return partial(_experiment, outcome, rows), outcome(np.array(LEVELS), 1) - outcome(np.array(LEVELS), 0)


def _cutoff(rows: int, **options) -> tuple:
    (truth,) = qk.simulation.design("cutoff", **options).effects.values()
    return partial(_designed, "cutoff", options, rows), truth(np.array(LEVELS))


DESIGNS = {
    "normal to 0.05, 1,000 rows": _tied(partial(_rounded, 0.05), 1000),
    "normal to 0.1, 1,000 rows": _tied(partial(_rounded, 0.1), 1000),
    "normal to 0.25, 1,000 rows": _tied(partial(_rounded, 0.25), 1000),
    "medians on the edges of steps of 0.1": _tied(partial(_on_edges, 0.1), 1000),
    "medians on the edges of steps of 0.25": _tied(partial(_on_edges, 0.25), 1000),
    "heaped minutes, 600 rows": _tied(_heaped, 600),
    "counts, 400 rows": _tied(_counts, 400),
    "compliers, F = 15": (partial(_compliers, 0.12, 1000), 1 + 0.5 * Z),
    "compliers, F = 42": (partial(_compliers, 0.2, 1000), 1 + 0.5 * Z),
    "compliers, F = 140": (partial(_compliers, 0.35, 1000), 1 + 0.5 * Z),
    "selected compliers, F = 12": (partial(_selected, 0.07, 2000), SCALED),
    "selected compliers, F = 70": (partial(_selected, 0.18, 2000), SCALED),
    "sharp cutoff, 2,000 rows": _cutoff(2000),
    "fuzzy cutoff, 2,000 rows": _cutoff(2000, fuzzy=True),
    "skewed outcome at a cutoff, 1,000 rows": (partial(_skewed_cutoff, 1000), SCALED),
}


def _table(fit, seed: int) -> pd.DataFrame:
    return fit(seed).table()


def widths(jobs: int) -> pd.DataFrame:
    """The width of intervals.

    The columns are those of `overlap_and_size`. An effect on a grid is itself a point of the grid, so an
    interval that holds when both quantiles sit on the edge of a step covers more than 95% when they do not. F is the
    expected first-stage statistic. The selected compliers and the skewed outcome were written after the method
    was fixed.
    """
    return measured({name: Case(partial(_table, fit), truth) for name, (fit, truth) in DESIGNS.items()}, jobs)
