"""Randomisation tests in very small experiments: their size, and their intervals beside the default's."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import qtekit as qk
from benchmarks.coverage.measuring import QUIET, REPLICATES, summary
from qtekit.base.workers import in_processes
from qtekit.extend import Design, TwoArms
from qtekit_inference.randomisation.experiment import Experiment
from qtekit_inference.randomisation.inverting import ShiftTests

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
Z = stats.norm.ppf(LEVELS)
DRAWS = 200
SIZE_REPLICATES = 2000


class Trial(NamedTuple):
    """Blocks of equal size with so many treated units in each, and the shares of variance of a block and of a unit."""

    blocks: int
    treated: int
    units: int = 20
    rows: int = 1
    of_block: float = 0.0
    of_unit: float = 0.0

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        """The column `e` is standard normal."""
        size, unit = self.units // self.blocks, np.repeat(np.arange(self.units), self.rows)
        t = rng.permuted(np.tile(np.arange(size) < self.treated, (self.blocks, 1)), axis=1).ravel().astype(int)
        own = np.sqrt(1 - self.of_block - self.of_unit) * rng.normal(size=len(unit))
        shared = np.sqrt(self.of_block) * rng.normal(size=self.blocks)[unit // size]
        e = own + shared + np.sqrt(self.of_unit) * rng.normal(size=self.units)[unit]
        if 1 < self.blocks < self.units // 2:  # strata are fixed: each holds its own range of a covariate
            x = stats.norm.ppf((np.arange(self.units) // size + rng.random(self.units)) / self.blocks)
            e += np.sqrt(self.of_block) * x[unit] - shared
        return pd.DataFrame({"e": e, "t": t[unit], "unit": unit, "block": unit // size})

    @property
    def declared(self) -> dict[str, Any]:
        blocks = {} if self.blocks == 1 else {"pairs" if 2 * self.blocks == self.units else "strata": "block"}
        return blocks | ({"cluster": "unit"} if self.rows > 1 else {})


TRIALS = {
    "lot, 10 and 10": Trial(1, 10),
    "lot, 6 and 14": Trial(1, 6),
    "2 strata, 10 and 10": Trial(2, 5, of_block=0.5),
    "2 strata, 6 and 14": Trial(2, 3, of_block=0.5),
    "10 pairs": Trial(10, 1, of_block=0.5),
    "clusters of 6, 10 and 10": Trial(1, 10, rows=6, of_unit=0.2),
    "clusters of 6, 6 and 14": Trial(1, 6, rows=6, of_unit=0.6),
}


def randomisation_size(jobs: int) -> pd.DataFrame:
    """The size of randomisation tests with 20 units.

    The share of 2,000 samples in which a 5% test with 200 draws rejects a true hypothesis. Outcomes are normal.
    `level` is the largest share among the levels 0.1 to 0.9, and `curve` that of no effect at any of them. With
    unequal spreads, the treated arm has five times the spread, and each level is tested at its true effect. For the
    curve it then has the same five quantiles as the control, and a fifth of the density at each. The columns `sharp`
    are for `sharp=True`, which promises nothing with unequal spreads.
    """
    rows = []
    for name, trial in TRIALS.items():
        shares = np.mean(in_processes(partial(_rejections, trial), range(SIZE_REPLICATES), jobs, None), axis=0)
        for spreads, (usual, sharp) in zip(("equal", "unequal"), shares, strict=True):
            sizes = {"median": usual[2], "level": usual[:-1].max(), "curve": usual[-1]}
            rows.append(
                {"design": name, "spreads": spreads, **sizes, "sharp level": sharp[:-1].max(), "sharp curve": sharp[-1]}
            )
    return pd.DataFrame(rows)


def _rejections(trial: Trial, seed: int) -> np.ndarray:
    """By spreads, `sharp`, and level or curve. It asks for no interval, as those take most of a fit's time."""
    rng = np.random.default_rng(seed)
    data = trial.sample(rng)
    e, t = data["e"].to_numpy(), data["t"].to_numpy()
    ids = {"clusters" if key == "cluster" else key: data[name].to_numpy() for key, name in trial.declared.items()}
    design = Design(np.ones(len(t)), assigned=t, **ids)

    def rejected(treated: np.ndarray, levels: np.ndarray) -> np.ndarray:
        y = np.where(t == 1, treated, e)
        estimates = np.subtract(*(np.quantile(y[t == a], levels, method="averaged_inverted_cdf") for a in (1, 0)))
        experiment = Experiment(TwoArms(design, y, np.arange(len(y)), (1, 0), levels, estimates, 0.95), DRAWS, rng)
        tests, seen, found = ShiftTests(experiment, sharp=False), np.abs(experiment.observed(0)), []
        for tests.sharp in (False, True):
            found.append([*map(tests.p_value, seen, range(len(seen))), tests.p_value(seen.max(), None)])
        return np.array(found) <= 0.05

    by_level = [rejected(z + 5 * (e - z), LEVELS[[k]])[:, 0] for k, z in enumerate(Z)]
    return np.array([rejected(e, LEVELS), np.column_stack([*by_level, rejected(_steeper(e), LEVELS)[:, -1]])])


def _steeper(e: np.ndarray) -> np.ndarray:
    """It rises, keeps each of Z in its place, and has the slope 5 around each."""
    gaps = np.diff(Z)
    knots = np.sort(np.r_[Z[0] - 9, Z, Z[:-1] + gaps / 11, Z[1:] - gaps / 11, Z[-1] + 9])
    nearest = Z[np.abs(knots[:, None] - Z).argmin(axis=1)]
    return np.interp(e, knots, nearest + 5 * (knots - nearest))


class Study(NamedTuple):
    """`outcome(e, t)` rises in e. With `thinned`, half of the controls with e > 0 are sampled, and weigh double."""

    trial: Trial
    outcome: Callable[[Any, Any], Any]
    levels: tuple[float, ...]
    thinned: bool = False


def _shifted(e: Any, t: Any) -> Any:
    return e + 1.5 * t


def _spread(e: Any, t: Any) -> Any:
    return e + t * (1 + 2 * e)


def _skewed(e: Any, t: Any) -> Any:
    return np.exp(e * (0.5 + 0.7 * t) + 0.5 * t)


def _counts(e: Any, t: Any) -> Any:
    return stats.poisson.ppf(stats.norm.cdf(e), 1.4 + 1.3 * t)


QUARTILES = (0.25, 0.5, 0.75)
STUDIES = {
    "lot, 10 and 10, a shift": Study(TRIALS["lot, 10 and 10"], _shifted, (0.5,)),
    "10 pairs, a shift": Study(TRIALS["10 pairs"], _shifted, (0.5,)),
    "2 strata, 6 and 14, more spread": Study(TRIALS["2 strata, 6 and 14"], _spread, (0.5,)),
    "clusters of 6, 10 and 10, more spread": Study(TRIALS["clusters of 6, 10 and 10"], _spread, QUARTILES),
    "second: 5 strata, 20 and 40, skewed": Study(Trial(5, 4, 60, of_block=0.6), _skewed, QUARTILES),
    "second: 8 pairs of clusters of 10, counts": Study(Trial(8, 1, 16, 10, 0.2, 0.1), _counts, QUARTILES),
    "second: lot, 30 and 90, skewed, weights": Study(Trial(1, 30, 120), _skewed, QUARTILES, thinned=True),
}


def randomisation_intervals(jobs: int) -> pd.DataFrame:
    """Intervals from randomisation tests.

    Each design has 300 samples, and 200 draws. Those with 20 rows are fitted at the median, and the others at the
    quartiles too. `power` is the share of samples in which the band excludes 0. The second designs were written after
    the method was fixed.
    """
    rows = []
    for name, study in STUDIES.items():
        z, found = stats.norm.ppf(study.levels), in_processes(partial(_ends, study), range(REPLICATES), jobs, None)
        for scheme, ends in zip(("default", "randomisation"), np.stack(found, axis=2), strict=True):
            figures = summary(ends, study.outcome(z, 1) - study.outcome(z, 0))
            power = ((ends[3] > 0) | (ends[4] < 0)).any(axis=1).mean()
            rows.append({"case": name, "inference": scheme, **figures, "power": power})
    return pd.DataFrame(rows)


def _ends(study: Study, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    data, options = study.trial.sample(rng), study.trial.declared
    data["y"] = study.outcome(data["e"], data["t"])
    if study.thinned:
        data["w"] = 1 + (data["t"] == 0) * (data["e"] > 0)
        data, options = data[rng.random(len(data)) * data["w"] < 1], {**options, "weights": "w"}
    with warnings.catch_warnings(action="ignore", category=qk.QtekitWarning):
        fit = qk.qte(data, "y", "t", quantiles=study.levels, seed=seed, **options, **QUIET)
        fits = fit, fit.infer(qk.inference("randomisation", draws=DRAWS))
    return np.array([each.table()[["estimate", "conf_low", "conf_high", "band_low", "band_high"]].T for each in fits])
