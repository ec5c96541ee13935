"""Labels, captions and sentences are only shown. These are the words that the built-in questions use."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from qtekit.extend import Binary, Description, Effect, Moment, Notice, Numeric

pytestmark = pytest.mark.usefixtures("few_draws")

PLACES = (-1, 0, 1)


@dataclass(frozen=True)
class Places:
    label: str = "place"
    effect: str = "shift"
    words: str = "Something"
    role: str = "effect"
    band_over: str = ""
    debiased = True

    @property
    def columns(self):
        return {"y": Numeric("y"), "t": Binary("t"), "at": Numeric("at")}

    @property
    def effects(self):
        roles = {place: self.role if place < 0 else "effect" for place in PLACES}
        return {self.effect: [Effect((f"1 {at}", f"0 {at}"), role, self.band_over) for at, role in roles.items()]}

    def nuisances(self, sample):
        return {}

    def moments(self, sample, fitted):
        fitted.warn(Notice("own", f"{self.words}."))
        return {
            f"{arm} {at}": Moment(
                (1.0 * (sample["t"] == arm) * (sample["at"] == at), sample["y"]), labels={self.label: at}
            )
            for arm in (0, 1)
            for at in PLACES
        }

    def describe(self, sample):
        return Description(self.words, self.words, self.words, self.words, measure=self.words)


@cache
def numbers(estimand):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"t": rng.integers(2, size=900), "at": rng.choice(PLACES, 900), "y": rng.normal(size=900)})
    fit = qk.estimate(estimand, data.assign(y=data["y"] + 0.3 * data["t"] * (data["at"] < 0)), seed=1)
    one = fit.select(**{estimand.label: 1})
    return {
        "table": fit.table().loc[:, "estimate":].to_numpy().tolist(),
        "test": fit.test("no_effect").p_value,
        "harm": [value for value in vars(one.share_harmed()).values() if isinstance(value, float)],
        "warnings": [each.code for each in one.warnings],
    }


@pytest.mark.parametrize(
    "words",
    [
        *({"label": label} for label in ("dose", "event_time", "cohort", "term")),
        *({"effect": effect} for effect in ("qte", "qtt", "rif", "quantile")),
        *({"words": text} for text in ("Given the covariates", "Difference in", "Extreme levels", "Poor overlap")),
    ],
    ids=str,
)
def test_other_words_give_the_same_numbers(words):
    np.testing.assert_equal(numbers(Places(**words)), numbers(Places()))


def test_a_declared_role_or_band_does_change_them():
    plain = numbers(Places())
    assert numbers(Places(role="placebo"))["test"] > plain["test"]
    assert numbers(Places(band_over="place"))["table"] != plain["table"]


@pytest.mark.parametrize(
    ("call", "arguments", "labels"),
    [
        (qk.qte, {"outcome": "y", "treatment": "t", "by": "g"}, {"g[0]": "A", "g[1]": "A"}),
        (qk.qte, {"outcome": "y", "treatment": "t", "by": "g"}, {"g[0]": "All"}),
        (qk.qte, {"outcome": "y", "treatment": "t", "by": "g"}, {"g[0]": "1"}),
        (qk.qte, {"outcome": ["y", "z"], "treatment": "t"}, {"y": "A", "z": "A"}),
        (qk.qte, {"outcome": "y", "treatment": "arm", "control": 0}, {"arm[1]": "A", "arm[2]": "A"}),
        (qk.rif, {"outcome": "y", "covariates": ["t", "g"]}, {"t": "A", "g": "A"}),
        (qk.rif, {"outcome": "y", "covariates": ["t", "g"]}, {"t": "g"}),
    ],
)
def test_curves_with_the_same_words_each_keep_their_place_in_a_table(call, arguments, labels):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.integers([2, 2, 3], size=(900, 3)), columns=["t", "g", "arm"])
    data = data.assign(y=rng.normal(size=900) + data["t"] * (1 + 3 * data["g"]), z=rng.normal(size=900))
    fit = call(data, **arguments, labels=labels, quantiles=0.5, seed=1)
    for text in (fit.to_markdown(decimals=3), qk.compare({"fit": fit}).to_markdown(decimals=3)):
        assert [value for value in fit.table()["estimate"] if f"{abs(value):.3f}" not in text] == []
