"""What a result claims to have found. Under a null trial, every claim is false."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd

import qtekit as qk

Verdicts = dict[str, float]  # by check: the share of its 5% tests that rejected, or NaN if it gave no answer

FUNCTIONALS = ("mean", "tail_mean", "iqr", "quantile_ratio", "gini", "share_below")


def verdicts(fit: qk.Result, outcome: pd.Series) -> Verdicts:
    """Tests are of each effect, and functionals of each curve. A result with several gets their mean."""
    table = fit.table()
    effects, labels = table["effect"].unique(), list(table.loc[:, :"quantile"].columns[:-1])
    curves = [
        {name: value for name, value in row.items() if pd.notna(value)}
        for row in table[labels].drop_duplicates().to_dict("records")
    ]
    found = {"level": leaves_out_zero(table), "band": _band(fit.table(joint=True))}
    for name in ("no_effect", "constant", "dominance"):
        found[name] = _mean(lambda effect, name=name: _rejects(fit.test(name, effect=effect)), effects)
    found["same"] = _mean(lambda label: _rejects(fit.test("same", across=label)), {"arm", "group"} & set(labels))
    found["placebo"] = _mean(lambda name: _rejects(fit.test(name)), ["placebo"])
    found["relative"] = _mean(lambda fit: _band(fit.relative().table(joint=True)), [fit])
    found["contrast"] = _mean(lambda curve: _rejects(fit.contrast(0.9, 0.1, **curve)), curves)
    options = {"share_below": {"threshold": float(outcome.quantile(0.25, "lower"))}}
    for name in FUNCTIONALS:
        found[name] = _mean(
            lambda own, name=name: _rejects(fit.functional(name, **own, **options.get(name, {}))), curves
        )
    found["share_harmed"] = _mean(lambda curve: float(fit.share_harmed(**curve).conf_low > 0), curves)
    return found


def leaves_out_zero(table: pd.DataFrame) -> float:
    """The share of the intervals that do."""
    rows = table.dropna(subset="conf_low")
    return float(((rows["conf_low"] > 0) | (rows["conf_high"] < 0)).mean())


def _band(table: pd.DataFrame) -> float:
    rows = table.dropna(subset="band_low")
    return float(((rows["band_low"] > 0) | (rows["band_high"] < 0)).any()) if len(rows) else np.nan


def _rejects(answer) -> float:
    return np.nan if np.isnan(answer.p_value) else float(answer.p_value <= 0.05)


def _mean(check: Callable, subjects) -> float:
    """A check that is refused, as a Gini coefficient of negative outcomes is, gives no answer."""
    found = []
    for subject in subjects:
        with suppress(qk.InputError):
            found.append(check(subject))
    return float(pd.Series(found, dtype=float).mean())
