"""The quantile effect where some outcomes were lost. S is 1 for a row whose outcome is seen.

If they are missing at random (Díaz 2017), let r = P(S = 1 given the arm and the covariates). The equation is that of
`effect`, with the weight w S / r in the place of w, and with G fitted among those who were seen.

Lee's bounds need no such model. In an experiment, the arm that lost fewer rows is trimmed until both keep equal shares:
from the top for one bound, and from the bottom for the other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qtekit.equations import methods
from qtekit.estimands.citations import CITATIONS
from qtekit.estimands.qte.equation import Qte, chance
from qtekit.extend import (
    Array,
    Bounds,
    Column,
    Computed,
    Description,
    Fitted,
    InputError,
    Moment,
    Nuisance,
    Numeric,
    Probability,
    Sample,
)

LEAST_SEEN = 5
_AT_RANDOM = "Given the arm and the covariates, being lost says nothing of the outcome."


def rules_for_lost(effect: Qte) -> tuple[str, ...]:
    """The values of `missing` that can treat the lost outcomes of this question."""
    if effect.covariates is None:
        return ("bounds",) if effect.target == "all" and effect.method in ("naive", "ipw") else ()
    return ("weight",) if effect.method in ("dr", "ipw", "regression") and effect.adjust_for == "covariates" else ()


def _other_rule(effect: Qte) -> str:
    return f"With the arguments as they are, use missing={(*rules_for_lost(effect), 'drop')[0]!r}."


@dataclass(frozen=True)
class Lost(Qte):
    """What both ways to treat lost outcomes share."""

    @property
    def columns(self) -> dict[str, Column]:
        return {**super().columns, "outcome": Numeric(self.outcome, keeps_gaps=True)}

    def _seen(self, sample: Sample) -> Array:
        seen = ~np.isnan(sample["outcome"])
        for words, code in zip(methods.arms_of(sample), sorted(self._codes.values()), strict=True):
            if (count := sample.design.row_count(seen & (sample["treatment"] == code))) < LEAST_SEEN:
                raise InputError(
                    f"outcome: {self.outcome!r} is seen in {count} rows of {words}, and needs {LEAST_SEEN}."
                )
        return seen

    def _report_loss(self, sample: Sample, fitted: Fitted) -> None:
        for code, words in enumerate(methods.arms_of(sample)):
            own = fitted.weights * (sample["treatment"] == code)
            fitted.report(f"share lost in {words}", np.average(np.isnan(sample["outcome"]), weights=own))


@dataclass(frozen=True)
class MissingAtRandom(Lost):
    def __post_init__(self) -> None:
        super().__post_init__()
        if "weight" not in rules_for_lost(self):
            raise InputError(
                "missing='weight' needs covariates, the method 'dr', 'ipw' or 'regression', and no adjust_for. Without "
                f"covariates it would be the same as missing='drop'. {_other_rule(self)}"
            )

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        seen = self._seen(sample)
        requests = {name: own for name, own in super().nuisances(sample).items() if isinstance(own, Probability)}
        # An arm that lost nobody needs no model, and a logit would have no maximum there.
        losing = np.unique(sample["treatment"][~seen] if not seen.all() else sample["treatment"])
        among, beside = np.isin(sample["treatment"], losing), ("treatment",) * (len(losing) > 1)
        response = Probability(1.0 * seen, ("covariates",), among, title="response model", beside=beside)
        models = {
            f"outcome_{arm}": self._outcome_model(arm, (self._member(arm, sample) == 1) & seen, sample)
            for arm in self._codes
        }
        return methods.needed(self.method, {**requests, "response": response, **models})

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Moment]:
        self._report_loss(sample, fitted)
        return super().moments(sample, fitted)

    def describe(self, sample: Sample) -> Description:
        words = super().describe(sample)
        return replace(
            words,
            method=f"{words.method}, allowing for lost outcomes",
            assumptions=f"{words.assumptions} {_AT_RANDOM}",
            citations=(*words.citations, CITATIONS["missing"]),
        )

    def _moment(self, arm: str, sample: Sample, fitted: Fitted) -> Moment:
        outcome, population = sample["outcome"], self._population(sample)
        member = self._member(arm, sample) * ~np.isnan(outcome)
        if self.method == "regression":
            return Moment((population, fitted[f"outcome_{arm}"]), basis=outcome[member == 1])
        wanted, seen = self._chances(arm, sample, fitted)
        weights = fitted.scale(fitted.divide(member * wanted, seen), population)
        return self._augmented(arm, weights, sample, fitted) if self.debiased else Moment((weights, outcome))

    def _potential_weights(self, arm: str, sample: Sample, fitted: Fitted) -> Array:
        wanted, seen = self._chances(arm, sample, fitted)
        return wanted / np.maximum(seen, max(fitted.clip, 1e-12))

    def _chances(self, arm: str, sample: Sample, fitted: Fitted) -> tuple[Array, Array]:
        """Each row's chance of being in the population, and of being in this arm with its outcome seen."""
        wanted, own = (chance(fitted["propensity"], code) for code in (self._target_code, self._codes[arm]))
        if self._codes[arm] == self._target_code:
            wanted = own = np.ones(len(sample))
        loses = np.isnan(sample["outcome"][self._member(arm, sample) == 1]).any()
        return wanted, own * fitted["response"] if loses else own


@dataclass(frozen=True)
class LeeBounds(Lost):
    computes = True
    reads_counts = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if "bounds" not in rules_for_lost(self):
            raise InputError(
                "missing='bounds' is for an experiment, and takes no covariates, target or model. In an experiment, "
                "remove those, and give any blocks between which the chance of treatment differed as strata. "
                f"{_other_rule(self)}"
            )

    @property
    def effects(self) -> dict[str, Any]:
        return {"qte": Bounds(("treated_low", "control_high"), ("treated_high", "control_low"))}

    def settled(self, sample: Sample) -> Qte:
        if len(sample.labels["treatment"]) > 2:
            raise InputError(
                "missing='bounds' compares two arms, as its population depends on both. Keep two with arms=."
            )
        return self

    def moments(self, sample: Sample, fitted: Fitted) -> dict[str, Any]:
        self._report_loss(sample, fitted)
        outcome, seen = sample["outcome"], self._seen(sample)
        chances = fitted.predictions.get("propensity", sample.design.shares)
        factors = {
            arm: self._member(arm, sample) / (1 if chances is None else chance(chances, code))
            for arm, code in self._codes.items()
        }

        def trimmed(arm: str, rows: Array, weights: Array) -> tuple[Array, Array]:
            """The masses of the first `rows`, up to the share that the other arm keeps."""
            shares = {name: weights @ (own * seen) / (weights @ own) for name, own in factors.items()}
            sums = np.cumsum((weights * factors[arm])[rows])
            return outcome[rows], np.diff(np.minimum(sums / sums[-1], min(shares.values()) / shares[arm]), prepend=0)

        found = {}
        for arm, own in factors.items():
            rows = np.flatnonzero(own * seen)
            rows = rows[np.argsort(outcome[rows])]
            for end, order in (("low", rows), ("high", rows[::-1])):
                found[f"{arm}_{end}"] = Computed(partial(trimmed, arm, order), Moment((own * seen, outcome)))
        return found

    def describe(self, sample: Sample) -> Description:
        population, arms = "those whose outcome would be seen under either arm", methods.arms_of(sample)
        return Description(
            f"Bounds on the quantile effect of {methods.comparison(sample, self.treatment, self.outcome)}, "
            f"for {population}",
            "Lee's bounds",
            sample.names.column(self.outcome),
            "Treatment was assigned at random. It moves everyone's chance of being seen in the same direction, "
            "if at all.",
            citations=(CITATIONS["lee"],),
            population=population,
            outcomes={
                f"{arm}_{end}": f"{arms[code]}, {words}"
                for arm, code in self._codes.items()
                for end, words in (("low", "at least"), ("high", "at most"))
            },
        )
