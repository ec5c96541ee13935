"""Intervals and tests where a Wald interval fails: on ties, in thin tails, and under a weak instrument."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import qtekit as qk
from benchmarks.common import LEVELS, by_level, repeated

Z = stats.norm.ppf(LEVELS)
ADJUSTED = {"covariates": ["x"], "propensity": qk.known(0.5), "outcome_model": "location_scale"}


class Case(NamedTuple):
    """`draw(rng, treated)` gives the columns other than `t`, and `truth` the effect at each level."""

    rows: int
    draw: Callable[[np.random.Generator, np.ndarray], dict[str, np.ndarray]]
    truth: Any = 0.0
    settings: dict[str, Any] | None = None


def _rounded(rng: np.random.Generator, t: np.ndarray, step: float, effect: float) -> dict[str, np.ndarray]:
    return {"y": step * np.round((rng.normal(size=len(t)) + effect * t) / step)}


def _rounded_case(rows: int, step: float, effect: float) -> Case:
    truth = step * (np.round((Z + effect) / step) - np.round(Z / step))
    return Case(rows, partial(_rounded, step=step, effect=effect), truth)


def _counts(rng: np.random.Generator, t: np.ndarray) -> dict[str, np.ndarray]:
    return {"y": rng.poisson(3 + 0.5 * t)}


def _edges(rng: np.random.Generator, t: np.ndarray) -> dict[str, np.ndarray]:
    share = rng.random(len(t))
    return {"y": 1 * (share > np.where(t, 0.2, 0.4999)) + (share > np.where(t, 0.5, 0.7999))}


def _milliseconds(rng: np.random.Generator, t: np.ndarray, effect: float = 1.4) -> dict[str, np.ndarray]:
    x = rng.normal(size=len(t))
    return {"x": x, "y": np.round(200 + 20 * (0.99 * x + np.sqrt(1 - 0.99**2) * rng.normal(size=len(t))) + effect * t)}


def _days(rng: np.random.Generator, t: np.ndarray, factor: float) -> dict[str, np.ndarray]:
    return {"y": np.ceil(factor**t * np.exp(2.6 + 0.7 * rng.normal(size=len(t))))}


def _revenue(rng: np.random.Generator, t: np.ndarray, buyers: float, spend: float) -> dict[str, np.ndarray]:
    return {"y": (rng.random(len(t)) < 0.05 * buyers**t) * spend**t * rng.lognormal(3, 1, len(t))}


def _scaled(rng: np.random.Generator, t: np.ndarray, family: Any, factor: float) -> dict[str, np.ndarray]:
    return {"y": factor**t * family.rvs(size=len(t), random_state=rng)}


def _offered(rng: np.random.Generator, offer: np.ndarray, compliers: float) -> dict[str, np.ndarray]:
    kind = rng.choice([-1, 0, 1], len(offer), p=[(1 - compliers) / 2, compliers, (1 - compliers) / 2])
    taken = np.where(kind == 0, offer, kind == 1)
    return {"taken": taken, "y": 0.7 * kind + taken + (1 + 0.5 * taken) * rng.normal(size=len(offer))}


def _fit(case: Case, seed: int) -> qk.Result:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    treated = np.arange(case.rows) % 2
    data = pd.DataFrame({"t": treated, **case.draw(np.random.default_rng(seed), treated)})
    settings = {"seed": seed, "inference": qk.inference("eif", draws=500), **(case.settings or {})}
    if "taken" in data:
        return qk.complier(data, "y", "taken", instrument="t", **settings)
    return qk.qte(data, "y", "t", **settings)


def _outcomes(case: Case, seed: int) -> np.ndarray:
    """By level: whether the interval and the band cover, the length, and the p-value. NaN for a fit that is refused."""
    try:
        table = _fit(case, seed).table()
    except qk.InputError:
        return np.full((4, len((case.settings or {}).get("quantiles", LEVELS))), np.nan)
    inside = [
        (table[f"{kind}_low"] - 1e-9 <= case.truth) & (case.truth <= table[f"{kind}_high"] + 1e-9)
        for kind in ("conf", "band")
    ]
    return np.array([*inside, table["conf_high"] - table["conf_low"], table["p_value"]], float)


def _coverage(case: Case, times: int, jobs: int) -> dict[str, float]:
    found = repeated(partial(_outcomes, case), times, jobs)
    found = found[~np.isnan(found[:, 0, 0])]
    return {**by_level(found[:, 0].mean(axis=0)), "band": found[:, 1].min(axis=1).mean(), "length": found[:, 2].mean()}


def rounded_intervals(jobs: int) -> pd.DataFrame:
    """Intervals on rounded outcomes.

    Coverage and mean length of 95% intervals over 100 replicates. The normal outcomes have a standard deviation of 1.
    The counts are Poisson with means 3 and 3.5. On the edges, the control masses are 0.4999, 0.3 and 0.2001, and the
    treated ones 0.2, 0.3 and 0.5. The milliseconds have a standard deviation of 20 and a covariate with a correlation
    of 0.99. With `resolution` the truth is the effect before rounding.
    """
    whole = np.round(201.4 + 20 * Z) - np.round(200 + 20 * Z)
    cases = {
        "normal to 0.02, 400 rows": _rounded_case(400, 0.02, 0.31),
        "normal to 0.05, 1,000 rows": _rounded_case(1000, 0.05, 0.33),
        "normal to 0.1, 1,000 rows": _rounded_case(1000, 0.1, 0.33),
        "counts, 400 rows": Case(400, _counts, stats.poisson.ppf(LEVELS, 3.5) - stats.poisson.ppf(LEVELS, 3)),
        "edges, 4,000 rows": Case(4000, _edges, np.array([0, 1, 0, 1, 0])),
        "milliseconds, 2,000 rows": Case(2000, _milliseconds, whole),
        "the same, with the covariate": Case(2000, _milliseconds, whole, ADJUSTED),
        "the same, with the covariate and resolution": Case(2000, _milliseconds, 1.4, {**ADJUSTED, "resolution": 1}),
    }
    return pd.DataFrame([{"outcome": name, **_coverage(case, 100, jobs)} for name, case in cases.items()])


def _rejections(case: Case, seed: int) -> np.ndarray:
    fit = _fit(case, seed)
    return np.array([fit.test(name).rejected for name in ("no_effect", "dominance")])


def tied_tests(jobs: int) -> pd.DataFrame:
    """Tests on tied outcomes.

    The share of rejections at the 5% level and the default quantile levels, over 300 replicates under the null and 50
    under an alternative. The days are lognormal and rounded up, on 2,000 rows. The revenue is 95% zeros, on 6,000
    rows. The milliseconds are adjusted for their covariate, on 1,000 rows.
    """
    cases = {
        ("days", "no effect"): Case(2000, partial(_days, factor=1)),
        ("days", "15% shorter"): Case(2000, partial(_days, factor=0.85)),
        ("revenue", "no effect"): Case(6000, partial(_revenue, buyers=1, spend=1)),
        ("revenue", "40% fewer buyers"): Case(6000, partial(_revenue, buyers=0.6, spend=1)),
        ("revenue", "buyers spend half"): Case(6000, partial(_revenue, buyers=1, spend=0.5)),
        ("milliseconds", "no effect"): Case(1000, partial(_milliseconds, effect=0), settings=ADJUSTED),
        ("milliseconds", "1.4 less"): Case(1000, partial(_milliseconds, effect=-1.4), settings=ADJUSTED),
    }
    rows = []
    for (outcome, truth), case in cases.items():
        rates = repeated(partial(_rejections, case), 300 if truth == "no effect" else 50, jobs).mean(axis=0)
        rows.append({"outcome": outcome, "truth": truth, **by_level(rates, ["no_effect", "dominance"])})
    return pd.DataFrame(rows)


def thin_tails(jobs: int) -> pd.DataFrame:
    """Thin tails and small samples.

    Treatment doubles the outcome. Coverage of 95% intervals over 100 replicates, and the share of them with a p-value.
    The Pareto outcome has the index 2.
    """
    families = {"normal": stats.norm(), "lognormal": stats.lognorm(1), "Pareto": stats.pareto(2)}
    sizes, rows = {4: [0.5], 24: [0.5, 0.9], 1000: [0.98, 0.99, 0.995, 0.999]}, []
    for size, levels in sizes.items():
        coverage = {}
        for name, family in families.items():
            case = Case(size, partial(_scaled, family=family, factor=2), family.ppf(levels), {"quantiles": levels})
            found = repeated(partial(_outcomes, case), 100, jobs)
            coverage[name] = found[:, 0].mean(axis=0)
        has_p_value = np.isfinite(found[:, 3]).mean(axis=0)
        rows.append(pd.DataFrame({"rows an arm": size // 2, "level": levels, **coverage, "p-value": has_p_value}))
    return pd.concat(rows, ignore_index=True)


def weak_instruments(jobs: int) -> pd.DataFrame:
    """Compliers under weak and strong instruments.

    Coverage and mean length of 95% intervals on 1,000 rows, over 100 replicates less those refused for having no
    compliers. Always-takers do better than compliers, and never-takers worse. F is the expected first-stage statistic.
    """
    rows = []
    for share in (0.07, 0.12, 0.2, 0.6):
        case = Case(1000, partial(_offered, compliers=share), 1 + 0.5 * Z)
        rows.append({"compliers": share, "F": round(1000 * share**2 / (1 - share**2)), **_coverage(case, 100, jobs)})
    return pd.DataFrame(rows)
