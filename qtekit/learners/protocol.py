"""What a learner is. It need not inherit from anything."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.citation import Citation
from qtekit.base.errors import QtekitWarning
from qtekit.learners.folds import deal_folds

CAPABILITIES = frozenset({"weights", "posterior", "in_sample", "seeded", "logistic", "held_out", "both_arms", "shrunk"})


def _warn(message: str) -> None:
    warnings.warn(message, QtekitWarning, stacklevel=3)


def _ignore(share: float) -> None:
    """Stand in for a progress bar when a learner is fitted outside an estimate."""


@dataclass(frozen=True, kw_only=True)
class Context:
    """What a learner may use besides `x` and `target`. Fields may be added; none is removed.

    Attributes:
        rng: The only source of randomness that a learner should use.
        weights: Positive sampling weights with mean 1, or None.
        names: The names of the columns of `x`.
        groups: A whole-number cluster code for each row, or None.
        warn: Puts a doubt on the result.
        report: Takes the share of the fit that is done. It moves the progress bar, and stops an interrupted fit.
        threads: How many threads the fit may use. Its result must not depend on that.
        arm_column: Where one model learns from both arms, the column of `x` that holds the arm as 0 or 1.
    """

    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    weights: Array | None = None
    names: tuple[str, ...] = ()
    groups: Array | None = None
    warn: Callable[[str], None] = _warn
    report: Callable[[float], None] = _ignore
    threads: int = 1
    arm_column: int | None = None

    def take(self, rows: Array) -> Context:
        """The context of an inner fit on some of the rows."""
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        groups, report = None if self.groups is None else self.groups[rows], self.report
        return replace(self, weights=weights, groups=groups, report=lambda share: report(0))

    def folds(self, rows: int, count: int, classes: Array | None = None) -> Array:
        """A random fold for each row, with whole clusters in one fold, and any 0/1 `classes` dealt out evenly."""
        groups = np.arange(rows) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]
        return deal_folds(groups, count, self.rng, classes)


class Model(Protocol):
    """A fitted learner.

    It may also have `diagnostics`, a mapping from column names to equally long lists, and `choice`, a few words for
    the summary on what it chose.
    """

    def predict(self, x: Array, /) -> Any:
        """Return probabilities of shape (n,), or per-row distributions with a method `cdf(thresholds)`."""


class BayesianModel(Model, Protocol):
    """The model of a learner that declares the capability "posterior"."""

    def posterior(self, x: Array, draws: int, /) -> Iterator[Any]:
        """Yield what `predict` would return under each of `draws` posterior draws."""


class Learner(Protocol):
    """A propensity or outcome learner.

    It may declare `capabilities`, a set of these words:

    - "weights": it uses `context.weights`.
    - "posterior": it returns a `BayesianModel`.
    - "in_sample": it needs no cross-fitting.
    - "seeded": one `context.rng` gives one fit.
    - "logistic": its model is the maximum-likelihood logit on the columns `model.basis(x)`.
    - "held_out": `model.held_out(positions)` is a model that predicts for each row as if it had not seen that row's
      group. `positions` holds the place of each row to be predicted among the training rows, or −1.
    - "both_arms": it gains from one fit to both arms, and reads `context.arm_column`.
    - "shrunk": its probabilities are shrunk, and may be recalibrated on held-out predictions of the outcome.

    It may also have a `citation` for reports.
    """

    def fit(self, x: Array, target: Array, context: Context, /) -> Model:
        """Return a new model, and leave the learner unchanged."""


def capabilities(learner: object) -> frozenset[str]:
    return frozenset(getattr(learner, "capabilities", ()))


def citation_of(plugin: object) -> Citation | None:
    citation = getattr(plugin, "citation", None)
    return citation if isinstance(citation, Citation) else None
