"""Densities, means, tail means and Gini coefficients against known distributions."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import find_peaks

import qtekit as qk
from benchmarks.common import repeated

# Each outcome is a mixture. What its weights leave of 1 is a point mass at 0.
MIXTURES = {
    "normal": [(1, stats.norm())],
    "lognormal": [(1, stats.lognorm(1))],
    "exponential": [(1, stats.expon())],
    "two modes": [(0.6, stats.norm()), (0.4, stats.norm(4, 0.7))],
    "30% zeros and lognormal": [(0.7, stats.lognorm(1))],
    "t with 2 degrees": [(1, stats.t(2))],
}
# The treated and the control outcome, and the number of controls for each treated row.
ARMS = {
    "normal": (stats.norm(10, 1.5), stats.norm(10), 1),
    "lognormal 1 and 0.5": (stats.lognorm(1), stats.lognorm(0.5), 1),
    "lognormal 1.4 and 1": (stats.lognorm(1.4), stats.lognorm(1), 1),
    "Pareto 2.5 and 4": (stats.pareto(2.5), stats.pareto(4), 1),
    "Pareto 1.5 and 3": (stats.pareto(1.5), stats.pareto(3), 1),
    "A/A normal": (stats.norm(10), stats.norm(10), 1),
    "A/A lognormal 1": (stats.lognorm(1), stats.lognorm(1), 1),
    "A/A lognormal 1, 1 to 5": (stats.lognorm(1), stats.lognorm(1), 5),
}
FUNCTIONALS = ("mean", "tail_mean", "gini")


def density_accuracy(jobs: int) -> pd.DataFrame:
    """Densities.

    Experiments in which both arms have the same known density, over 50 replicates. `distance` is the integrated
    absolute error, `interval` the coverage of the 95% intervals averaged over the table's rows, and `band` the share of
    fits whose band holds both true densities everywhere. `false modes` is the share of arms with more peaks than the
    truth, among peaks that rise by 2% of the highest.
    """
    rows = []
    for name in MIXTURES:
        for n in (250, 2500):
            figures = repeated(partial(_density_figures, name, n), 50, jobs).mean(axis=0)
            named = dict(zip(("distance", "interval", "band", "false modes"), figures, strict=True))
            rows.append({"outcome": name, "rows per arm": n, **named})
    return pd.DataFrame(rows)


def functional_coverage(jobs: int) -> pd.DataFrame:
    """Means, tail means and Gini coefficients.

    Coverage of 95% intervals over 200 replicates, which gives an error of 0.015. In an A/A test the size is 1 minus the
    coverage. The tail is the top tenth. `Wald` is the estimate ± 1.96 standard errors, and `warned` the share of fits
    with a warning that a mean may be infinite. Pareto 1.5 has no finite variance.
    """
    rows = []
    for name, (treated, control, _) in ARMS.items():
        truths = _truths(treated) - _truths(control)
        for n in (100, 1000):
            covered, wald, warned = repeated(partial(_covers, name, n, truths), 200, jobs).mean(axis=0)
            row = {"outcomes": name, "treated rows": n, **dict(zip(FUNCTIONALS, covered, strict=True))}
            row |= {f"{each}, Wald": value for each, value in zip(FUNCTIONALS, wald, strict=True)}
            rows.append({**row, "warned": warned.max()})
    return pd.DataFrame(rows)


def _experiment(treated: np.ndarray, control: np.ndarray, seed: int, draws: int) -> qk.Result:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    data = pd.DataFrame({"y": np.r_[treated, control], "t": np.repeat([1, 0], [len(treated), len(control)])})
    return qk.qte(
        data, "y", "t", quantiles=0.5, inference=qk.inference("eif", draws=draws), seed=seed, n_jobs=1, progress=False
    )


def _density_figures(name: str, n: int, seed: int) -> list[float]:
    rng, (weights, parts) = np.random.default_rng(seed), zip(*MIXTURES[name], strict=True)
    choices = rng.choice(len(parts) + 1, (2, n), p=[*weights, 1 - sum(weights)])
    outcomes = np.choose(choices, [*(part.rvs((2, n), random_state=rng) for part in parts), 0])
    table = _experiment(*outcomes, seed, 1000).densities()
    table["truth"] = sum(weight * part.pdf(table["value"]) for weight, part in MIXTURES[name])
    arms = [rows for _, rows in table.groupby("potential_outcome")]
    peaks = [len(find_peaks(np.pad(rows["density"], 1), prominence=0.02 * rows["density"].max())[0]) for rows in arms]
    return [
        np.mean([np.trapezoid((rows["density"] - rows["truth"]).abs(), rows["value"]) for rows in arms]),
        table["truth"].between(table["conf_low"], table["conf_high"]).mean(),
        table["truth"].between(table["band_low"], table["band_high"]).all(),
        np.mean(np.array(peaks) > len(parts)),
    ]


def _truths(outcome: Any) -> np.ndarray:
    mean = outcome.mean()
    gini = outcome.expect(lambda y: y * (2 * outcome.cdf(y) - 1)) / mean
    return np.array([mean, outcome.expect(lb=outcome.ppf(0.9), conditional=True), gini])


def _covers(name: str, n: int, truths: np.ndarray, seed: int) -> np.ndarray:
    rng, (treated, control, ratio) = np.random.default_rng(seed), ARMS[name]
    fit, rows = _experiment(treated.rvs(n, random_state=rng), control.rvs(ratio * n, random_state=rng), seed, 300), []
    for functional, truth in zip(FUNCTIONALS, truths, strict=True):
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", qk.QtekitWarning)
            found = fit.functional(functional)
        wald = abs(found.estimate - truth) <= 1.96 * found.std_error
        rows.append([found.conf_low <= truth <= found.conf_high, wald, bool(doubts)])
    return np.transpose(rows)
