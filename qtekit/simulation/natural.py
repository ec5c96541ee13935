"""Designs for a policy's timing, a cutoff, a gap between groups and a RIF regression."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qtekit.base.checks import Array, check_between, check_flag, check_integer
from qtekit.equations.recentred import INTERCEPT
from qtekit.estimands.decomposition.call import decompose
from qtekit.estimands.did.call import did
from qtekit.estimands.discontinuity.call import discontinuity
from qtekit.estimands.rif.call import rif
from qtekit.simulation.designs import Design, frame, mixture_quantiles

_PANEL_ROWS = 10


def timing(panel: bool = True, trend: float = 0.0) -> Design:
    """Three periods. Y(0) = t + α + ε with α ~ N(group, 1), and Y(1) = 1 + 1.5 Y(0) in the last period, t = 0.

    With a `trend`, the outcome also changes by trend × x1 in each period, and x1 ~ N(group / 2, 1).
    """
    check_flag("panel", panel)
    check_between("trend", trend, -np.inf)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        unit, time = np.arange(n) // 3 if panel else np.arange(n), np.arange(n) % 3 - 2
        group = rng.integers(2, size=unit.max() + 1)
        trait, x = ((shift * group + rng.standard_normal(len(group)))[unit] for shift in (1, 0.5))
        untreated = time + trait + trend * time * x + rng.standard_normal(n)
        outcome = np.where(group[unit] * (time == 0), 1 + 1.5 * untreated, untreated)
        data = frame(x[:, None], y=outcome, unit=unit, period=time + 3, group=group[unit])
        return data[data["unit"] < n // 3] if panel else data

    arguments: dict[str, Any] = {"outcome": "y", "time": "period", "treated": "group", "start": 3}
    arguments |= ({"unit": "unit"} if panel else {}) | ({"covariates": ["x1"]} if trend else {})
    return Design(generate, arguments, {"qtt": lambda levels: 1.5 + ndtri(levels) / np.sqrt(2)}, did)


def staggered(periods: int = 5) -> Design:
    """Equal cohorts that start in the periods 3, 4, ... and one that never does. Y(0) = t / 5 + α + ε.

    Later cohorts have a higher α. The effect falls from cohort to cohort, grows with time, and widens the distribution.
    """
    check_integer("periods", periods, 3, 50)
    cohorts = np.arange(3, periods + 1)

    def trait(start: Array) -> Array:
        return np.where(start > 0, (start - 3) / periods - 0.25, 0)

    def shift(start: Array, time: Array) -> Array:
        return 3 / start + 0.2 * (time - start)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        units = max(n // periods, 1)
        unit, time = np.divmod(np.arange(units * periods), periods)
        start, time = rng.choice(np.r_[0, cohorts], units)[unit], time + 1
        noise, is_on = rng.standard_normal(units)[unit] + rng.standard_normal(len(unit)), (start > 0) & (start <= time)
        outcome = time / 5 + trait(start) + noise + is_on * (shift(np.maximum(start, 1), time) + 0.25 * noise)
        return pd.DataFrame({"y": outcome, "unit": unit, "period": time, "first": start})

    def truth(levels: Array, cohort: int | None = None, event_time: int | None = None) -> Array:
        if event_time is not None and event_time < 0:
            return np.zeros(len(levels))
        cells = [
            (g, t)
            for g in cohorts
            for t in range(g, periods + 1)
            if cohort in (None, g) and event_time in (None, t - g)
        ]
        start, time = np.array(cells).T
        shares, means = 1 / np.bincount(start)[start], time / 5 + trait(start)
        treated = mixture_quantiles(levels, means + shift(start, time), 1.25 * np.sqrt(2), shares)
        return treated - mixture_quantiles(levels, means, np.sqrt(2), shares)

    arguments = {"outcome": "y", "time": "period", "first_treated": "first", "unit": "unit"}
    return Design(generate, arguments, {"qtt": truth}, did)


def cutoff(fuzzy: bool = False, curvature: float = 1.0) -> Design:
    """R ~ U(−1, 1) and Y = R + curvature × R |R| + T + (1 + T/2) ε. If `fuzzy`, P(T = 1) jumps from 0.2 to 0.8."""
    check_flag("fuzzy", fuzzy)
    check_between("curvature", curvature, -np.inf)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        r = rng.uniform(-1, 1, n)
        treated = 1 * (rng.random(n) < 0.2 + 0.6 * (r >= 0) if fuzzy else r >= 0)
        outcome = r + curvature * r * np.abs(r) + treated + (1 + treated / 2) * rng.standard_normal(n)
        return pd.DataFrame({"y": outcome, "r": r, "t": treated})

    arguments = {"outcome": "y", "running": "r", **({"treatment": "t"} if fuzzy else {})}
    return Design(generate, arguments, {"lqte": lambda levels: 1 + ndtri(levels) / 2}, discontinuity)


def gap() -> Design:
    """X ~ N(group, 1) and Y = group + X + (1 + group) ε."""

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        group = rng.integers(2, size=n)
        x = group + rng.standard_normal(n)
        return frame(x[:, None], y=group + x + (1 + group) * rng.standard_normal(n), group=group)

    def structure(levels: Array, term: str | None = None) -> Array:
        """All three distributions are normal, so the RIF's slope on x1 is 1 in each, and the intercept has the rest."""
        return (1 + (np.sqrt(5) - np.sqrt(2)) * ndtri(levels)) * (term != "x1")

    effects = {
        "total": lambda levels: 1 + structure(levels),
        "composition": lambda levels, term=None: np.ones(len(levels)),
        "structure": structure,
        **dict.fromkeys(("specification_error", "reweighting_error"), np.zeros_like),
    }
    return Design(generate, {"outcome": "y", "group": "group", "covariates": ["x1"]}, effects, decompose)  # type: ignore[arg-type]


def slopes(panel: bool = False) -> Design:
    """log Y = x1 / 2 + an error that is N(0, 1/2), and x2 is noise. So the slope on x1 is half the quantile.

    In a `panel`, units of ten rows share a trait that drives both x1 and the error.
    """
    check_flag("panel", panel)

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        unit, x = np.arange(n) // _PANEL_ROWS, rng.standard_normal((n, 2))
        trait = rng.standard_normal(unit.max() + 1)[unit] if panel else rng.standard_normal(n)
        x[:, 0] += trait * panel
        return frame(x, y=np.exp((x[:, 0] + trait + rng.standard_normal(n)) / 2), unit=unit)

    def truth(levels: Array, term: str = "x1") -> Array:
        return np.exp(np.sqrt(6 if panel else 3) / 2 * ndtri(levels)) * {"x1": 0.5, "x2": 0, INTERCEPT: 1}[term]

    arguments = {"outcome": "y", "covariates": ["x1", "x2"], **({"absorb": "unit", "cluster": "unit"} if panel else {})}
    return Design(generate, arguments, {"rif": truth}, rif)
