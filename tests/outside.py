"""Estimands as a stranger would write them, with nothing but `qtekit.extend`, and data with known truths for them."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from qtekit.extend import Binary, Composed, Covariates, Distribution, Moment, Numeric, Probability, WeightedSum


class Subgroups:
    """The doubly robust effect in each of two groups, and the second group's less the first's."""

    debiased = True

    def __init__(self, outcome, treatment, group, covariates):
        self.columns = {
            "y": Numeric(outcome),
            "t": Binary(treatment, assigned=True),
            "group": Binary(group),
            "x": Covariates(covariates),
        }
        first, second = (("treated 0", "control 0"), ("treated 1", "control 1"))
        self.effects = {"qte": [first, second], "gap": WeightedSum((1, second), (-1, first))}

    def nuisances(self, sample):
        return {
            "propensity": Probability(sample["t"], ("x",), assignment=True),
            "treated": Distribution(sample["y"], ("x",), among=sample["t"] == 1),
            "control": Distribution(sample["y"], ("x",), among=sample["t"] == 0),
        }

    def moments(self, sample, fitted):
        t, propensity, moments = sample["t"], fitted["propensity"], {}
        inverse = {"treated": fitted.divide(t, propensity), "control": fitted.divide(1 - t, 1 - propensity)}
        for code, label in enumerate(sample.labels["group"]):
            member = 1.0 * (sample["group"] == code)
            for arm in inverse:
                weights = fitted.scale(member * inverse[arm], member)
                terms = (weights, sample["y"]), (member - weights, fitted[arm])
                moments[f"{arm} {code}"] = Moment(*terms, labels={"group": label})
        return moments


class ChangesInChanges:
    """Athey and Imbens: an earlier treated outcome keeps its rank among the controls, and changes as they did."""

    debiased = False
    must_refit = False

    def __init__(self, outcome, treated, after):
        self.columns = {"y": Numeric(outcome), "treated": Binary(treated), "after": Binary(after)}
        self.effects = {"qtt": ("treated after", "untreated")}

    def nuisances(self, sample):
        return {}

    def moments(self, sample, fitted):
        groups = {"treated": sample["treated"], "control": 1 - sample["treated"]}
        periods = {"after": sample["after"], "before": 1 - sample["after"]}
        cells = {f"{g} {p}": Moment((groups[g] * periods[p], sample["y"])) for g in groups for p in periods}
        untreated = Composed(self.untreated, of=("treated before", "control before", "control after"))
        return {**cells, "untreated": untreated}

    @staticmethod
    def untreated(levels, treated_before, control_before, control_after):
        return control_after.quantiles(control_before.cdf(treated_before.quantiles(levels)))


class ImputedChanges:
    """Changes-in-changes again, by imputing inside `moments`. It does not say that it must be refitted."""

    debiased = False

    def __init__(self, outcome, treated, after):
        self.columns = {"y": Numeric(outcome), "treated": Binary(treated), "after": Binary(after)}
        self.effects = {"qtt": ("treated", "untreated")}

    def nuisances(self, sample):
        return {}

    def moments(self, sample, fitted):
        y, treated, after = sample["y"], sample["treated"], sample["after"]
        before, later = (fitted.solve(Moment(((1 - treated) * period, y))) for period in (1 - after, after))
        imputed = later.quantiles(before.cdf(y))
        return {"treated": Moment((treated * after, y)), "untreated": Moment((treated * (1 - after), imputed))}


def subgroup_sample(n, seed):
    """Y(0) = x + g + ε, and Y(1) = (1 + g / 2) Y(0) + 1. Treatment depends on x and on the group g."""
    rng = np.random.default_rng(seed)
    x, g = rng.standard_normal(n), rng.integers(2, size=n)
    t = rng.random(n) < expit(0.6 * x + 0.5 * g - 0.25)
    untreated = x + g + rng.standard_normal(n)
    return pd.DataFrame({"x": x, "g": g, "t": t, "y": np.where(t, (1 + g / 2) * untreated + 1, untreated)})


def subgroup_truth(levels):
    second = 1 + (1 + np.sqrt(2) * ndtri(levels)) / 2
    return np.r_[np.ones(len(levels)), second, second - 1]


def two_periods(n, seed):
    """Y(0) = t + α + ε with α ~ N(g, 1), and Y(1) = 1 + 1.5 Y(0), in the periods t = −1 and 0."""
    rng = np.random.default_rng(seed)
    g, after = rng.integers(2, size=(2, n))
    untreated = after - 1 + g + np.sqrt(2) * rng.standard_normal(n)
    return pd.DataFrame({"g": g, "after": after, "y": np.where(g * after, 1 + 1.5 * untreated, untreated)})


def two_period_truth(levels):
    return 1.5 + ndtri(levels) / np.sqrt(2)
