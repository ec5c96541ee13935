"""Shocks to whole groups: few treated states, and a running variable with few values."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import qtekit as qk
from benchmarks.common import LEVELS
from benchmarks.coverage.measuring import QUIET, Case, measured

Z = stats.norm.ppf(LEVELS)
QUICK = qk.inference("weighted", draws=100)
BY_STATE = {"time": "year", "first_treated": "law", "cluster": "state", **QUIET}


def two_years(seed: int, treated: int, people: int) -> qk.Result:
    rng = np.random.default_rng([2, seed])
    state, year = np.tile(np.repeat(np.arange(40), people), 2), np.repeat([0, 1], 40 * people)
    y = 0.3 * rng.normal(size=40)[state] + 0.1 * year + 0.1 * rng.normal(size=(40, 2))[state, year]
    y += rng.normal(size=len(y)) + 0.5 * year * (state < treated)
    data = pd.DataFrame({"y": y, "state": state, "year": 2000 + year, "law": np.where(state < treated, 2001, 0)})
    return qk.did(data, "y", seed=seed, **BY_STATE)


def _states(rng: np.random.Generator, sizes: np.ndarray, starts: list[int], years: int, memory: float) -> pd.DataFrame:
    """A panel. Shocks to a state's level follow an autoregression, and those to its spread pass."""
    count, homes = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
    person, year = np.tile(np.arange(len(homes)), years), np.repeat(np.arange(years), len(homes))
    state, law = homes[person], np.r_[starts, np.zeros(count - len(starts), int)]
    lags = np.subtract.outer(np.arange(years), np.arange(years))
    shocks = 0.15 * rng.logistic(0, 0.55, (count, years)) @ np.tril(memory ** np.abs(lags)).T
    own = 0.8 * rng.standard_t(6, len(homes))[person] + 0.5 * rng.normal(size=len(person))
    y = own * np.exp(0.04 * rng.normal(size=(count, years)))[state, year] + shocks[state, year]
    y += rng.uniform(-0.4, 0.4, count)[state] + 0.2 * year
    is_on = (law[state] > 0) & (year + 1 >= law[state])
    return pd.DataFrame({"y": y, "state": state, "year": year + 1, "law": law[state], "person": person, "on": is_on})


def weighted_panel(seed: int) -> qk.Result:
    rng = np.random.default_rng([21, seed])
    data = _states(rng, np.r_[150, rng.integers(15, 120, 14)], [2], 3, 0.6)
    data["weight"] = rng.gamma(4, size=len(data))[data["person"]]
    options = {"unit": "person", "weights": "weight", "method": "copula", "inference": QUICK}
    return qk.did(data.eval("y = y + 0.4 * on"), "y", seed=seed, **options, **BY_STATE)


def event_study(seed: int) -> qk.Result:
    rng = np.random.default_rng([22, seed])
    data = _states(rng, np.r_[90, 130, rng.integers(30, 90, 20)], [2, 3], 3, 0.9).eval("y = y + 0.3 * on")
    return qk.did(data, "y", unit="person", aggregate="event_time", inference=QUICK, seed=seed, **BY_STATE)


def with_covariate(seed: int) -> qk.Result:
    rng = np.random.default_rng([23, seed])
    data = _states(rng, np.r_[70, 140, rng.integers(30, 90, 16)], [2, 2], 2, 0)
    data["x"] = rng.normal(0, 0.4, 18)[data["state"]] + rng.normal(size=len(data))[data["person"]]
    data["y"] += 0.5 * data["x"] * data["year"] + 0.4 * data["on"]
    options = {"outcome_model": "location_scale", "inference": qk.inference("bootstrap", draws=30)}
    return qk.did(data, "y", ["x"], unit="person", seed=seed, **options, **BY_STATE)


def one_control(seed: int) -> qk.Result:
    rng = np.random.default_rng([24, seed])
    data = _states(rng, np.r_[rng.integers(40, 120, 11), 400], [2] * 11, 2, 0).eval("y = y + 0.4 * on")
    return qk.did(data, "y", unit="person", method="qdid", inference=QUICK, seed=seed, **BY_STATE)


def by_cohort(seed: int) -> qk.Result:
    rng = np.random.default_rng([25, seed])
    data = _states(rng, np.array([120, 150, 300]), [5, 6], 6, 0.8).eval("y = y + 0.4 * on")
    return qk.did(data, "y", unit="person", inference=QUICK, seed=seed, **BY_STATE | {"cluster": "law"})


def counts(seed: int) -> qk.Result:
    rng = np.random.default_rng([26, seed])
    data = _states(rng, np.r_[300, rng.integers(80, 250, 11)], [2], 2, 0)
    data["y"] = np.floor(np.maximum(2 * data["y"] + 1.5, 0))
    return qk.did(data, "y", inference=QUICK, seed=seed, **BY_STATE)


def whole_years(seed: int) -> qk.Result:
    rng = np.random.default_rng([5, seed])
    age = rng.integers(-15, 15, 20_000)
    y = 1.2 * np.tanh((age + 3) / 8) + 0.05 * rng.normal(size=30)[age + 15] + rng.normal(size=len(age))
    return qk.discontinuity(pd.DataFrame({"y": y + 0.3 * (age >= 0), "r": age}), "y", running="r", seed=seed, **QUIET)


def heaped_points(seed: int, shock: float) -> qk.Result:
    """Every fifth score is four times as common. The outcome is lognormal, and the treatment multiplies it by 1.25."""
    rng, points = np.random.default_rng([27, seed]), np.arange(-40, 41)
    chances = np.where(points % 5 == 0, 4, 1) * stats.norm.pdf(points, -8, 25)
    score = rng.choice(points, 12_000, p=chances / chances.sum())
    logs = 0.01 * score - 0.0002 * score**2 + shock * rng.standard_t(7, len(points))[score + 40]
    y = np.exp(logs + 0.5 * rng.normal(size=len(score))) * 1.25 ** (score >= 0)
    return qk.discontinuity(pd.DataFrame({"y": y, "r": score}), "y", running="r", cluster="r", seed=seed, **QUIET)


def fuzzy_quarters(seed: int) -> qk.Result:
    rng = np.random.default_rng([28, seed])
    quarter, ability = rng.integers(-24, 20, 15_000), rng.logistic(0, 0.6, 15_000)
    complies = rng.random(len(quarter)) < 0.65 + 0.05 * rng.normal(size=44)[quarter + 24]
    taken = np.where(complies, quarter >= 0, ability > 0.5)
    y = ability + 0.5 * np.sin(quarter / 12) + 0.08 * rng.normal(size=44)[quarter + 24] + 0.5 * taken
    data = pd.DataFrame({"y": y, "r": quarter, "t": taken})
    return qk.discontinuity(data, "y", running="r", treatment="t", seed=seed, **QUIET)


def _table(fit: Callable[[int], qk.Result], seed: int) -> pd.DataFrame:
    return fit(seed).table(joint=True)


def _case(fit: Callable[..., qk.Result], truth: float | np.ndarray, **settings: float) -> Case:
    return Case(partial(_table, partial(fit, **settings)), truth)


STATES = {
    "1 of 40 states, 300 people each": _case(two_years, 0.5, treated=1, people=300),
    **{f"{k} of 40 states, 100 people each": _case(two_years, 0.5, treated=k, people=100) for k in (2, 3, 5)},
    "1 of 15 states, weighted panel, copula": _case(weighted_panel, 0.4),
    "2 cohorts of one state, event study": _case(event_study, np.repeat([0, 0.3, 0.3], len(LEVELS))),
    "2 of 18 states, a covariate": _case(with_covariate, 0.4),
    "11 treated states and 1 control, qdid": _case(one_control, 0.4),
    "3 cohorts as clusters, 6 years": _case(by_cohort, 0.4),
    "1 of 12 states, a count with zeros": _case(counts, 0),
}
VALUES = {
    "30 years": _case(whole_years, 0.3),
    "heaped points, clustered by them": _case(heaped_points, 0.25 * np.exp(0.5 * Z), shock=0.05),
    "heaped points without shocks": _case(heaped_points, 0.25 * np.exp(0.5 * Z), shock=0),
    "44 quarters, fuzzy": _case(fuzzy_quarters, 0.5),
}


def few_treated_clusters(jobs: int) -> pd.DataFrame:
    """Few treated clusters in a difference in differences.

    The first four rows are two cross-sections of 40 equal states, with normal shocks of 0.1 standard deviations to each
    state and year, and the default inference. The other designs were written after the method was fixed. Their states
    differ in size, and get logistic shocks to their level, which may last, and shocks to their spread. They take 100
    draws, or 30 refits with the covariate. The event study's band is over all its curves, the placebo among them.
    """
    return measured(STATES, jobs)


def few_running_values(jobs: int) -> pd.DataFrame:
    """A running variable with few values.

    Each value has a shock of its own, of 0.05 to 0.12 standard deviations, and there are 12,000 to 20,000 rows. The
    last three designs were written after the method was fixed. The one without shocks shows what allowing for them
    costs.
    """
    return measured(VALUES, jobs)
