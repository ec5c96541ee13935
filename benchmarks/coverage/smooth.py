"""Doses at a bend, the detail of a gap, bounds from few rows, and the means of heavy tails."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtri

import qtekit as qk
from benchmarks.coverage.measuring import QUIET, Case, measured, with_covariates

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
QUICK = {"propensity": "logit", "outcome_model": "location_scale"}
PLATEAU_DOSES, PEAK_DOSES = np.array([0.5, 0.75, 1, 1.5, 2.2]), np.array([2, 4, 4.3, 6, 8])


def bent_doses(jobs: int) -> pd.DataFrame:
    """Doses at a bend.

    On the plateau, a lognormal dose raises the outcome up to its median and no further, with 1,500 rows. At the peak,
    a dose from 0 to 10 multiplies a lognormal outcome, most of all at 4, with 2,500 rows. Each has five doses, of which
    one is at the bend. Learners are the defaults.
    """
    plateau = 3 * np.minimum(PLATEAU_DOSES, 1)[:, None] + np.sqrt(1.01) * ndtri(LEVELS)
    peak = np.exp(_peak(PEAK_DOSES)[:, None] + 0.5 * ndtri(LEVELS))
    return measured({"plateau": Case(_on_plateau, plateau.ravel()), "peak": Case(_at_peak, peak.ravel())}, jobs)


def _on_plateau(seed: int, n: int = 1500) -> pd.DataFrame:
    rng = np.random.default_rng([8, seed])
    x = rng.normal(size=(n, 4))
    dose = np.exp(0.3 * x[:, 0] + 0.2 * x[:, 1] + 0.5 * rng.normal(size=n))
    y = 3 * np.minimum(dose, 1) + 0.6 * x[:, 0] + 0.4 * x[:, 2] + 0.7 * rng.normal(size=n)
    data, names = with_covariates(x, y=y, dose=dose)
    return qk.dose_response(data, "y", "dose", names, at=PLATEAU_DOSES, seed=seed, **QUIET).table()


def _peak(dose: np.ndarray) -> np.ndarray:
    return np.minimum(0.3 * dose, 2 - 0.2 * dose)


def _at_peak(seed: int, n: int = 2500) -> pd.DataFrame:
    rng = np.random.default_rng([21, seed])
    x = rng.normal(size=(n, 2))
    dose = 10 * expit(0.4 * x[:, 0] + rng.logistic(0, 0.8, n))
    data, names = with_covariates(x, y=np.exp(_peak(dose) + 0.3 * x[:, 0] + 0.4 * rng.normal(size=n)), dose=dose)
    return qk.dose_response(data, "y", "dose", names, at=PEAK_DOSES, seed=seed, **QUIET).table()


def gap_details(jobs: int) -> pd.DataFrame:
    """Detailed decompositions with uneven weights.

    The design `gap` has 1,000 rows and `method="ipw"`. The second has 600 rows, of which 60% are the reference group,
    the default method, a lognormal outcome, and two covariates, in which the groups differ by 0.9 and −0.4 standard
    deviations. The bootstraps have 100 draws. The rows are those of the terms and the two errors, and the band is that
    of the whole table.
    """
    structure = 1 + (np.sqrt(5) - np.sqrt(2)) * ndtri(LEVELS)
    gap = np.concatenate([np.ones(5), np.zeros(5), structure, np.zeros(10)])
    return measured({"gap": Case(_of_gap, gap), "lognormal": Case(_of_wages, _true_detail())}, jobs)


_SHIFT, _SLOPES, _NOISE, _PREMIUM = np.array([0.9, -0.4]), np.array([[0.2, 0.3], [0.35, 0.1]]), 0.4, 0.1


def _detail(data: pd.DataFrame, names: list[str], seed: int, **settings: Any) -> pd.DataFrame:
    scheme = qk.inference("bootstrap", draws=100)
    fit = qk.decompose(data, "y", "group", names, detail=True, inference=scheme, seed=seed, **settings, **QUIET)
    return fit.table(joint=True).query("effect != 'total'")


def _of_gap(seed: int) -> pd.DataFrame:
    return _detail(qk.simulation.design("gap").sample(1000, seed), ["x1"], seed, method="ipw")


def _of_wages(seed: int, n: int = 600) -> pd.DataFrame:
    rng = np.random.default_rng([22, seed])
    group = 1 * (rng.random(n) < 0.4)
    x = rng.normal(size=(n, 2)) + group[:, None] * _SHIFT
    y = np.exp(_PREMIUM * group + (x * _SLOPES[group]).sum(axis=1) + _NOISE * rng.normal(size=n))
    return _detail(*with_covariates(x, y=y, group=group), seed)


def _true_detail() -> np.ndarray:
    """With normal covariates, the RIF's slopes are those of the log outcome times the quantile."""

    def regression(means: np.ndarray, group: int) -> tuple[np.ndarray, np.ndarray]:
        slopes = _SLOPES[group]
        quantiles = np.exp(_PREMIUM * group + means @ slopes + np.sqrt(slopes @ slopes + _NOISE**2) * ndtri(LEVELS))
        return quantiles * (1 - means @ slopes), np.outer(slopes, quantiles)

    (a0, b0), (a1, b1), (ac, bc) = regression(0 * _SHIFT, 0), regression(_SHIFT, 1), regression(_SHIFT, 0)
    terms = [_SHIFT[:, None] * b0, _SHIFT[:, None] * (b1 - bc), a1 - ac]
    return np.vstack([*terms, ac - a0 + _SHIFT @ (bc - b0), np.zeros(5)]).ravel()


def bounds_from_few_rows(jobs: int) -> pd.DataFrame:
    """Bounds under hidden confounding, from few rows.

    The design `hidden` has the worst confounder and the default learners, and its interval must hold the true effect.
    The others have no confounder, `logit` and `location_scale`, and each end of the interval must hold its true bound.
    A width includes the distance between the bounds, and the oracle's is that of a single bound. There is no band.
    """
    skewed, heavy = (stats.lognorm(1), 80, 920, 5), (stats.t(3), 50, 150, 3)
    cases = {
        "hidden, 80 rows, gamma 4": Case(_worst_confounder, 1.0),
        "lognormal, 80 and 920 rows, gamma 5": Case(partial(_bounds, *skewed), _true_bounds(*skewed)),
        "t with 3 degrees, 50 and 150 rows, gamma 3": Case(partial(_bounds, *heavy), _true_bounds(*heavy)),
    }
    return measured(cases, jobs)


def _worst_confounder(seed: int) -> pd.DataFrame:
    design = qk.simulation.design("hidden", gamma=4, worst=True)
    return design.fit(design.sample(80, seed), seed=seed, **QUIET).sensitivity(4).table().eval("estimate = bound_low")


def _bounds(outcome: Any, treated: int, controls: int, gamma: float, seed: int) -> pd.DataFrame:
    rng, n = np.random.default_rng([23, seed]), treated + controls
    data, names = with_covariates(rng.normal(size=(n, 1)), y=outcome.rvs(n, random_state=rng), t=np.arange(n) < treated)
    table = qk.qte(data, "y", "t", names, seed=seed, **QUICK, **QUIET).sensitivity(gamma).table()
    return pd.concat([table.assign(estimate=table[bound]) for bound in ("bound_low", "bound_high")])


def _true_bounds(outcome: Any, treated: int, controls: int, gamma: float) -> np.ndarray:
    cdf, share = np.linspace(0, 1, 100_001), treated / (treated + controls)
    most, least = np.minimum(gamma * cdf, 1 - (1 - cdf) / gamma), np.maximum(cdf / gamma, 1 - gamma * (1 - cdf))

    def quantiles(seen: float, unseen: np.ndarray) -> np.ndarray:
        return outcome.ppf(np.interp(LEVELS, seen * cdf + (1 - seen) * unseen, cdf))

    return np.r_[
        quantiles(share, most) - quantiles(1 - share, least), quantiles(share, least) - quantiles(1 - share, most)
    ]


def heavy_means(jobs: int) -> pd.DataFrame:
    """Means of heavy tails.

    The two rows of each case are the effects on the mean and on the mean of the top tenth. In all but the lognormal
    case and the villages, the treated have no finite variance. The revenue is 0 for nine in ten, and else log-logistic
    with the exponent 1.7 among the treated and 2.5 among the controls. The villages have 8 rows each, and no effect; 14
    of 140 are treated. Two in three of their rows borrow nothing, and one borrower in twelve borrows 15 times as much.
    """
    arms = {
        "Pareto 1.5 and 3, 100 rows each": (stats.pareto(1.5), stats.pareto(3), 100, 1),
        "Pareto 1.5 and 3, 1,000 rows each": (stats.pareto(1.5), stats.pareto(3), 1000, 1),
        "lognormal 1.4 and 1, 100 rows each": (stats.lognorm(1.4), stats.lognorm(1), 100, 1),
        "Fréchet 1.6 and gamma, 300 rows each": (stats.invweibull(1.6), stats.gamma(2), 300, 1),
        "inverse gamma 1.7 and 4, 600 rows each": (stats.invgamma(1.7), stats.invgamma(4), 600, 1),
        "F with 3.2 and 8 degrees below, 150 rows each": (stats.f(6, 3.2), stats.f(6, 8), 150, 1),
        "revenue, 4,000 rows each": (stats.fisk(1.7), stats.fisk(2.5), 4000, 0.1),
    }
    cases = {
        name: Case(partial(_experiment, treated, control, n, buy), _averages(treated, buy) - _averages(control, buy))
        for name, (treated, control, n, buy) in arms.items()
    }
    return measured({**cases, "villages": Case(_villages, 0.0)}, jobs)


def _averages(outcome: Any, buy: float) -> np.ndarray:
    """The outcome is 0 but for the share `buy`, which is at least a tenth."""
    return np.array([buy * outcome.mean(), outcome.expect(lb=outcome.isf(0.1 / buy), conditional=True)])


def _effects_on_averages(data: pd.DataFrame, seed: int, **settings: Any) -> pd.DataFrame:
    fit = qk.qte(
        data, "y", "t", quantiles=0.5, inference=qk.inference("eif", draws=300), seed=seed, **settings, **QUIET
    )
    found = [fit.functional(name) for name in ("mean", "tail_mean")]
    return pd.DataFrame(
        {name: [getattr(each, name) for each in found] for name in ("estimate", "conf_low", "conf_high")}
    )


def _experiment(treated: Any, control: Any, n: int, buy: float, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([24, seed])
    y = np.r_[treated.rvs(n, random_state=rng), control.rvs(n, random_state=rng)] * (rng.random(2 * n) < buy)
    return _effects_on_averages(pd.DataFrame({"y": y, "t": np.repeat([1, 0], n)}), seed)


def _villages(seed: int) -> pd.DataFrame:
    rng, village = np.random.default_rng([25, seed]), np.repeat(np.arange(140), 8)
    borrows, is_large = rng.random((2, len(village))) < [[1 / 3], [1 / 12]]
    y = borrows * np.where(is_large, 15, 1) * rng.gamma(2, size=len(village)) * rng.lognormal(0, 0.4, 140)[village]
    return _effects_on_averages(pd.DataFrame({"y": y, "t": village < 14, "village": village}), seed, cluster="village")
