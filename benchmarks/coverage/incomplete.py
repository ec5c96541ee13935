"""Options for incomplete data and for surveys, in combination with other methods."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import qtekit as qk
from benchmarks.common import JACKKNIFE, with_jackknife
from benchmarks.coverage.measuring import QUIET, Case, measured

LEVELS = [0.25, 0.5, 0.75]
LOGIT = {"propensity": "logit", **QUIET}


def combined_options(jobs: int) -> pd.DataFrame:
    """Refitting under replicate weights, and lost or censored outcomes with other methods.

    The survey is `two_stage_survey` with 1,800 rows and the stratified jackknife, and its bootstrap has 50 draws. The
    bounds are for the median of `hidden` with 1,500 rows and the worst confounder, so the true effect lies on a bound.
    Loss and censoring depend on the covariate. The models are `logit` and `location_scale`, or `hazard` for durations.
    """
    cases = {
        "weighting, replicate weights": Case(_refitted, qk.simulation.design("two_stage_survey").truth(LEVELS)),
        "targeting, lost outcomes": Case(_targeted, qk.simulation.design("lost").truth(LEVELS)),
        "bounds, lost outcomes": Case(partial(_bounds, False), 1.0),
        "bounds, censored outcomes": Case(partial(_bounds, True), 1.0),
    }
    return measured(cases, jobs)


def _refitted(seed: int) -> pd.DataFrame:
    data = with_jackknife(qk.simulation.design("two_stage_survey").sample(1800, seed))
    survey = {"weights": "weight", **JACKKNIFE}
    method = {"method": "ipw", "inference": qk.inference("bootstrap", draws=50)}
    return qk.qte(data, "y", "t", ["x1"], quantiles=LEVELS, seed=seed, **survey, **method, **LOGIT).table()


def _targeted(seed: int) -> pd.DataFrame:
    data = qk.simulation.design("lost").sample(1500, seed)
    method = {"method": "tmle", "missing": "weight", "outcome_model": "location_scale"}
    return qk.qte(data, "y", "t", ["x1"], quantiles=LEVELS, seed=seed, **method, **LOGIT).table()


def _bounds(is_censored: bool, seed: int) -> pd.DataFrame:
    data, rng = qk.simulation.design("hidden", worst=True).sample(1500, seed), np.random.default_rng([27, seed])
    if is_censored:
        duration, end = data["y"] + 20, 22 + 0.5 * data["x1"] + 3 * rng.standard_normal(len(data))
        data, options = data.assign(y=np.minimum(duration, end), seen=duration <= end), {"event": "seen"}
    else:
        data["y"] = data["y"].where(rng.random(len(data)) < expit(1 + 0.5 * data["x1"]))
        options = {"missing": "weight", "outcome_model": "location_scale"}
    fit = qk.qte(data, "y", "t", ["x1"], quantiles=0.5, seed=seed, **options, **LOGIT)
    return fit.sensitivity(2).table().eval("estimate = bound_low")
