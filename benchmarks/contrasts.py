"""Percentages, and inference over several curves at once."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.common import LEVELS, by_level, repeated

LIFT, SPREAD = 0.2, 1.0


def relative_coverage(jobs: int) -> pd.DataFrame:
    """Effects in percent.

    The coverage of `fit.relative()` in an experiment with log Y = 0.2 T + ε, over 1,000 replicates; the Monte Carlo
    error at one level is 0.007. `no number` is the share of estimates whose denominator may be 0, which are left out.
    """
    rows = []
    for n, scheme in ((200, "eif"), (1000, "eif"), (10_000, "eif"), (1000, "gradient")):
        intervals, bands = repeated(partial(_percentages, n, scheme), 1000, jobs).transpose(1, 0, 2)
        figures = {"mean": np.nanmean(intervals), "band": np.mean(~(bands == 0).any(axis=1))}
        rows.append({"rows": n, "scheme": scheme, **by_level(np.nanmean(intervals, axis=0)), **figures})
        rows[-1]["no number"] = np.isnan(intervals).mean()
    return pd.DataFrame(rows)


def joint_bands(jobs: int) -> pd.DataFrame:
    """One band over several effects.

    How often the bands hold the total, direct and indirect effect of the design `mediation` at three levels, all at
    once: each effect's own band, and that of `fit.table(joint=True)`. 1,000 rows and 500 replicates, with a Monte
    Carlo error of 0.01.
    """
    learners = {"defaults": {}, "logit, location_scale": {"propensity": "logit", "outcome_model": "location_scale"}}
    design, levels, rows = qk.simulation.design("mediation"), [0.25, 0.5, 0.75], []
    truth = np.concatenate([design.truth(levels, effect) for effect in ("total", "direct", "indirect")])
    for name, settings in learners.items():
        own, joint = repeated(partial(_all_held, design, levels, truth, settings), 500, jobs).mean(axis=0)
        rows.append({"learners": name, "own bands": own, "joint band": joint})
    return pd.DataFrame(rows)


def _percentages(n: int, scheme: str, seed: int) -> np.ndarray:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    treated = np.arange(n) % 2
    outcome = np.exp(LIFT * treated + SPREAD * np.random.default_rng(seed).standard_normal(n))
    fit = qk.qte(pd.DataFrame({"y": outcome, "t": treated}), "y", "t", quantiles=LEVELS, inference=scheme, seed=seed)
    table, truth = fit.relative().table(), 100 * np.expm1(LIFT)
    held = [(table[f"{kind}_low"] <= truth) & (truth <= table[f"{kind}_high"]) for kind in ("conf", "band")]
    return np.where(table["estimate"].isna().to_numpy(), np.nan, held)


def _all_held(design: Any, levels: list[float], truth: np.ndarray, settings: dict, seed: int) -> list[bool]:
    warnings.simplefilter("ignore", qk.QtekitWarning)
    fit = design.fit(design.sample(1000, seed), quantiles=levels, seed=seed, progress=False, **settings)
    return [((t["band_low"] <= truth) & (truth <= t["band_high"])).all() for t in (fit.table(), fit.table(joint=True))]
