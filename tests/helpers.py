"""Small learners that need no sampler, written against the public protocol alone."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

import qtekit as qk
from qtekit.extend import LocationScale

SAVED = Path(__file__).parent / "promises" / "saved"
X = ["x1", "x2", "x3", "x4", "x5"]


class Linear:
    capabilities = frozenset({"weights", "in_sample", "seeded"})

    def fit(self, x, target, context):
        weights = np.ones(len(x)) if context.weights is None else context.weights
        design = np.column_stack([np.ones(len(x)), x])
        slopes = np.linalg.lstsq(design * weights[:, None] ** 0.5, target * weights**0.5)[0]
        scale = np.sqrt(np.average((target - design @ slopes) ** 2, weights=weights))
        return SimpleNamespace(predict=lambda new: LocationScale(slopes[0] + new @ slopes[1:], scale))


class Returns:
    """A learner whose prediction is `function(x)`."""

    def __init__(self, function):
        self.function = function

    def fit(self, x, target, context):
        return SimpleNamespace(predict=self.function)


class Spy:
    """Records what each fit is given and what it predicts for."""

    def __init__(self):
        self.fits = []

    def fit(self, x, target, context):
        record = SimpleNamespace(x=x, target=target, context=context)
        self.fits.append(record)

        def predict(new):
            record.new = new
            return np.full(len(new), target.mean())

        return SimpleNamespace(predict=predict)


class Forbidden:
    def fit(self, x, target, context):
        raise SystemExit("a model was fitted")


def quick(data, covariates=X, **settings):
    """A parametric fit, with only the learners that the method uses."""
    method = settings.get("method", "dr")
    learners = {"propensity": "logit"} if method in ("dr", "ipw", "tmle", "ldml") else {}
    learners |= {"outcome_model": Linear()} if method in ("dr", "regression", "tmle") else {}
    return qk.qte(data, "y", "t", covariates, **{"seed": 1, **learners, **settings})


def estimates(fit):
    return fit.table()["estimate"].to_numpy()


def errors(fit):
    return fit.table()["std_error"].to_numpy()


def warned(fit, words):
    return any(words in message for message in fit.warnings)


def reloaded(fit, folder):
    fit.save(folder / "fit.qtk")
    return qk.load(folder / "fit.qtk")
