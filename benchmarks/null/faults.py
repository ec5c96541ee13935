"""For each warning that alleges a fault: the null trials in which it could sound, and real data with that fault."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import qtekit as qk
from benchmarks.null.data import PANELS, WITH_SCORES, WITH_SMOOTH_SCORES, Draw
from benchmarks.null.designs import Design, uptake

TRIALS = 60
QUICK = {"propensity": "logit", "outcome_model": "location_scale"}


@dataclass(frozen=True)
class Fault:
    """`words` describe what `planted` does to the data. `sound` names the designs that are free of it."""

    code: str
    words: str
    planted: Design
    sound: tuple[str, ...]


def _normal_score(draw: Draw) -> pd.Series:
    return ndtri((draw.frame["score"].rank() - 0.5) / len(draw.frame))


def _chance(draw: Draw, chances) -> np.ndarray:
    return np.asarray(draw.rng.random(len(draw.frame)) < chances, int)


def _point(call, draw: Draw, *arguments, columns: dict, **options) -> dict:
    """The warnings of a fit need no intervals."""
    call(draw.frame.assign(**columns), "y", *arguments, **options, inference="none", seed=1)
    return {}


def bunching(draw: Draw, seed: int) -> dict:
    score = draw.frame["score"]
    low, cutoff = score.quantile([0.4, 0.5], "lower")
    moved = score.mask(score.between(low, cutoff, "left") & (_chance(draw, 0.5) == 1), 2 * cutoff - score)
    return _point(qk.discontinuity, draw, columns={"score": moved}, running="score", cutoff=cutoff)


def weak_jump(draw: Draw, seed: int) -> dict:
    cutoff = draw.frame["score"].quantile(0.5, "lower")
    columns = {"t": uptake(draw, (draw.frame["score"] >= cutoff).to_numpy(), 0.05)}
    return _point(qk.discontinuity, draw, columns=columns, running="score", cutoff=cutoff, treatment="t")


def weak_instrument(draw: Draw, seed: int) -> dict:
    offered = draw.lot(0.5, 0.5)
    return _point(qk.complier, draw, "t", columns={"z": offered, "t": uptake(draw, offered, 0.05)}, instrument="z")


def lost_arm(draw: Draw, seed: int) -> dict:
    return _point(qk.qte, draw, "t", columns={"t": _chance(draw, 0.8 / 1.8)}, propensity=qk.known(0.5))


def not_by_lot(draw: Draw, seed: int) -> dict:
    columns = {"t": _chance(draw, expit(0.4 * _normal_score(draw)))}
    return _point(
        qk.qte, draw, "t", ["score"], columns=columns, propensity=qk.known(0.5), outcome_model="location_scale"
    )


def poor_overlap(draw: Draw, seed: int) -> dict:
    columns = {"score": _normal_score(draw), "t": _chance(draw, expit(3 * _normal_score(draw)))}
    return _point(qk.qte, draw, "t", ["score"], columns=columns, **QUICK)


def missed_square(draw: Draw, seed: int) -> dict:
    score, y = _normal_score(draw), draw.frame["y"]
    data = draw.frame.assign(score=score, t=_chance(draw, expit(score**2 - 1)), y=y + 0.5 * y.std() * score**2)
    qk.qte(data, "y", "t", ["score"], **QUICK, seed=seed)
    return {}


def uneven_loss(draw: Draw, seed: int) -> dict:
    arms = draw.lot(0.5, 0.5)
    columns = {"t": arms, "y": draw.frame["y"].mask(_chance(draw, 0.1 + 0.1 * arms) == 1)}
    return _point(qk.qte, draw, "t", columns=columns, missing="drop", **draw.design)


def harm(draw: Draw, seed: int) -> dict:
    arms = draw.lot(0.5, 0.5)
    columns = {"t": arms, "alive": _chance(draw, 0.7 - 0.1 * arms)}
    return _point(qk.survivor, draw, "t", draw.covariates, columns=columns, survived="alive", **QUICK)


def dose_by_score(draw: Draw, seed: int) -> dict:
    score = _normal_score(draw)
    columns = {"score": score, "dose": score + 0.5 * draw.rng.normal(size=len(score))}
    return _point(qk.dose_response, draw, "dose", ["score"], columns=columns, outcome_model="location_scale")


def early_trend(draw: Draw, seed: int) -> dict:
    data, group = draw.frame, draw.lot(0.5, 0.5)
    step = data.groupby("cluster")["y"].diff().std()
    data = data.assign(
        first=group * data["time"].max(), y=data["y"] + group * step * (data["time"] - data["time"].min())
    )
    scheme = qk.inference("weighted", draws=100)
    qk.did(
        data,
        "y",
        time="time",
        first_treated="first",
        unit="cluster",
        aggregate="event_time",
        inference=scheme,
        seed=seed,
    )
    return {}


_CUTOFFS = ("sharp cutoff", "fuzzy cutoff")
_ADJUSTED = (
    "covariates",
    "covariates, on the treated",
    "covariates, three arms",
    "lost, weighted",
    "censored",
    "instrument, covariates",
    "mediator",
    "survivors",
    "two periods",
    "random groups",
)
FAULTS = {
    "Bunching": Fault(
        "bunching",
        "half of the tenth just below the cutoff move above it",
        Design("discontinuity", bunching, TRIALS, WITH_SMOOTH_SCORES, 2000),
        _CUTOFFS,
    ),
    "Weak jump": Fault(
        "weak_instrument",
        "5% comply",
        Design("discontinuity", weak_jump, TRIALS, WITH_SMOOTH_SCORES, 2000),
        _CUTOFFS[1:],
    ),
    "Weak first stage": Fault(
        "weak_instrument",
        "5% comply",
        Design("complier", weak_instrument, TRIALS),
        ("instrument", "instrument, covariates"),
    ),
    "Sample ratio mismatch": Fault(
        "sample_ratio", "one arm loses a fifth", Design("qte", lost_arm, TRIALS, rows=2000), ("three arms, by group",)
    ),
    "Assignment does not look random": Fault(
        "not_random",
        "0.4 in log odds for each SD of a covariate",
        Design("qte", not_by_lot, TRIALS, WITH_SCORES),
        ("covariates, strata", "pairs"),
    ),
    "Poor overlap": Fault(
        "poor_overlap",
        "3 in log odds for each SD of a covariate",
        Design("qte", poor_overlap, TRIALS, WITH_SCORES),
        _ADJUSTED,
    ),
    "Leftover bias": Fault(
        "leftover_bias",
        "linear models miss a confounding square",
        Design("qte", missed_square, TRIALS, WITH_SCORES),
        _ADJUSTED,
    ),
    "Uneven loss by arm": Fault(
        "uneven_loss", "20% against 10% are lost", Design("qte", uneven_loss, TRIALS), ("lost, dropped",)
    ),
    "The data speak against monotonicity": Fault(
        "monotonicity", "survival falls from 70% to 60%", Design("survivor", harm, TRIALS), ("survivors",)
    ),
    "Weak positivity": Fault(
        "weak_positivity",
        "a covariate explains 80% of the dose",
        Design("dose_response", dose_by_score, TRIALS, WITH_SCORES),
        ("shuffled dose",),
    ),
    "Effects before the treatment": Fault(
        "placebo_effects",
        "the treated gain one SD of the yearly changes each year",
        Design("did", early_trend, TRIALS, PANELS, 2000),
        ("event study",),
    ),
}
