"""Experiments that need several design arguments at once, so that leaving one out gives a wrong answer."""

from __future__ import annotations

from collections.abc import Collection
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from qtekit.base.checks import Array
from qtekit.fitting.defaults import PLAIN_OUTCOME_MODEL, PLAIN_PROPENSITY
from qtekit.fitting.settings import known
from qtekit.simulation.designs import Design, mixture_quantiles

ARGUMENTS = ("weights", "cluster", "strata", "pairs", "matched_on", "known", "treated", "covariates", "drop")
_REFUSED = [("strata", "pairs"), ("strata", "matched_on")]
_CENTRES, _SHARES = np.array([-2.0, 0.5, -0.5, 2.0]), np.array([0.25, 0.5, 0.5, 0.75])
_CLUSTER_ROWS = 6
_EFFECT, _SPREAD = 1.0, 1.5


def pairs_of_arguments() -> list[tuple[str, str]]:
    """Every two arguments that may be given together."""
    return [pair for pair in combinations(ARGUMENTS, 2) if pair not in _REFUSED]


def combined(*used: str) -> Design:
    """Units belong to one of four blocks, and the treated outcome is 1 + 1.5 × the control outcome.

    - Blocks have treated shares of 0.25 to 0.75, fixed under "strata" and by coin flips otherwise. With "pairs" or
      "matched_on", neighbours in block and x are paired. With none of these, "known" or "covariates", all have 0.5.
    - "weights": a row's chance of being sampled depends on its outcome, arm and block. Pairs and matched units are
      sampled whole, on their outcomes' common part.
    - "cluster": a unit has several rows that share most of their outcome, and more of them in the higher blocks.
    - "drop": a quarter of the outcomes are missing. Where the strata's own shares are used on everyone, the outer
      blocks lose more controls and fewer treated, and keep their sizes.
    """

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        rows = _rows(_units(used, n // _CLUSTER_ROWS if "cluster" in used else n, rng), used, rng)
        return _with_gaps(_sampled(rows, used, rng), used, rng).reset_index(drop=True)

    def truth(levels: Array) -> Array:
        mix = (_mean_sizes() if "cluster" in used else np.ones(4)) * (_shares(used) if "treated" in used else 1)
        return _EFFECT + (_SPREAD - 1) * mixture_quantiles(levels, _CENTRES, 1, mix)

    return Design(generate, _keywords(used), {"qtt" if "treated" in used else "qte": truth})


def _keywords(used: Collection[str]) -> dict[str, Any]:
    adjusted = {"covariates": ["x", "block"], "outcome_model": PLAIN_OUTCOME_MODEL}
    if not {"strata", "pairs", "matched_on", "known"} & set(used):
        adjusted["propensity"] = PLAIN_PROPENSITY
    else:
        adjusted["covariates"] = ["x"]  # the outcome model is then wrong, and the design must carry the estimate
    keywords: dict[str, dict[str, Any]] = {
        "weights": {"weights": "weight"},
        "cluster": {"cluster": "unit"},
        "strata": {"strata": "block"},
        "pairs": {"pairs": "pair"},
        "matched_on": {"matched_on": ["position"]},
        "known": {"propensity": known("share")},
        "treated": {"target": "treated"},
        "covariates": adjusted,
        "drop": {"missing": "drop"},
    }
    return {"outcome": "y", "treatment": "t", **{key: value for name in used for key, value in keywords[name].items()}}


def _is_paired(used: Collection[str]) -> bool:
    return "pairs" in used or "matched_on" in used


def _shares(used: Collection[str]) -> Array:
    unequal = not _is_paired(used) and {"strata", "known", "covariates"} & set(used)
    return _SHARES if unequal else np.full(4, 0.5)


def _mean_sizes() -> Array:
    return _CLUSTER_ROWS + _CENTRES


def _units(used: Collection[str], count: int, rng: np.random.Generator) -> pd.DataFrame:
    """The units that are assigned, in the order of `position`: the part of the outcome that is known beforehand."""
    block, x = rng.integers(4, size=count // 2 * 2), rng.standard_normal(count // 2 * 2)
    units = pd.DataFrame({"block": block, "x": x, "position": _CENTRES[block] + 0.6 * x, "share": _shares(used)[block]})
    units = units.sort_values("position", ignore_index=True)
    draws = pd.Series(rng.random(len(units)))
    units["unit"], units["pair"] = units.index, units.index // 2
    if _is_paired(used) or "strata" in used:
        groups = draws.groupby(units["pair" if _is_paired(used) else "block"])
        draws = (groups.rank() - 0.5) / groups.transform("size")
    return units.assign(t=(draws < units["share"]).astype(int))


def _rows(units: pd.DataFrame, used: Collection[str], rng: np.random.Generator) -> pd.DataFrame:
    sizes = 1 + rng.poisson(_mean_sizes()[units["block"]] - 1) if "cluster" in used else 1
    rows = units.assign(shared=rng.standard_normal(len(units))).loc[units.index.repeat(sizes)]
    control = rows["position"] + 0.64 * rows["shared"] + 0.48 * rng.standard_normal(len(rows))
    outcome = np.where(rows["t"] == 1, _EFFECT + _SPREAD * control, control)
    return rows.assign(y=outcome, control=control, block="b" + rows["block"].astype(str)).reset_index(drop=True)


def _sampled(rows: pd.DataFrame, used: Collection[str], rng: np.random.Generator) -> pd.DataFrame:
    if "weights" not in used:
        return rows
    if _is_paired(used):
        chances = 0.25 + 0.75 * expit(rows.groupby("pair")["position"].transform("mean"))
        draws = rng.random(rows["pair"].max() + 1)[rows["pair"]]
    else:
        followed = np.where((rows["t"] == 0) & (rows["block"] == "b1"), 0.4, 1)
        chances, draws = followed * (0.3 + 0.7 * expit(2 * rows["control"])), rng.random(len(rows))
    return rows.assign(weight=1 / chances)[draws < chances]


def _with_gaps(rows: pd.DataFrame, used: Collection[str], rng: np.random.Generator) -> pd.DataFrame:
    if "drop" not in used:
        return rows
    shift = 0.0
    if "strata" in used and not {"known", "treated"} & set(used):
        shift = 0.2 * rows["block"].isin(["b0", "b3"]) * (rows["share"] - rows["t"])
    chances = 0.25 + shift
    return rows.assign(y=rows["y"].mask(rng.random(len(rows)) < chances))
