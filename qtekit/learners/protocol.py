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

CAPABILITIES = frozenset(
    {
        "weights",
        "posterior",
        "in_sample",
        "seeded",
        "logistic",
        "held_out",
        "both_arms",
        "shrunk",
        "classes",
        "interactions",
        "censoring",
    }
)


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
        warn: Adds a warning to the result.
        report: Takes the share of the fit that is done. It moves the progress bar, and stops an interrupted fit.
        threads: How many threads the fit may use. Its result must not depend on that.
        arm_column: Where one model learns from both arms, the column of `x` that holds the arm as 0 or 1.
        events: Where the target is censored on the right, 1 for a row whose value was seen and 0 for the others.

    Examples:
        >>> from qtekit.extend import Context
        >>> context = Context(rng=np.random.default_rng(1), groups=np.array([0, 0, 1, 1, 2, 2]))
        >>> folds = context.folds(rows=6, count=3)
        >>> folds.tolist(), context.take(folds != 0).groups.tolist()
        ([1, 1, 2, 2, 0, 0], [0, 0, 1, 1])
    """

    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    weights: Array | None = None
    names: tuple[str, ...] = ()
    groups: Array | None = None
    warn: Callable[[str], None] = _warn
    report: Callable[[float], None] = _ignore
    threads: int = 1
    arm_column: int | None = None
    events: Array | None = None

    def take(self, rows: Array) -> Context:
        """The context of an inner fit on some of the rows.

        Args:
            rows: Row numbers, or a mask.

        Returns:
            A context with those rows' groups and weights. The weights have mean 1 again.
        """
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        groups = None if self.groups is None else self.groups[rows]
        report = self.report
        events = None if self.events is None else self.events[rows]
        return replace(self, weights=weights, groups=groups, events=events, report=lambda share: report(0))

    def folds(self, rows: int, count: int, classes: Array | None = None) -> Array:
        """Deal the rows into random folds, with whole clusters in one fold.

        Args:
            rows: The number of rows.
            count: The number of folds.
            classes: 0, 1, ... for each row. Each class is then dealt out evenly.

        Returns:
            The fold of each row, numbered from 0.
        """
        groups = np.arange(rows) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]
        return deal_folds(groups, count, self.rng, classes)


class Model(Protocol):
    """A fitted learner.

    It may also have `diagnostics`, a mapping from column names to equally long lists, and `choice`, a few words for
    the summary on what it chose.

    Examples:
        >>> from qtekit.extend import LocationScale
        >>> class Shifted:
        ...     def predict(self, x): return LocationScale(x[:, 0], 1.0)
        >>> Shifted().predict(np.array([[0.0], [1.0]])).cdf(np.array([0.0])).round(2).tolist()
        [[0.5], [0.16]]
    """

    def predict(self, x: Array, /) -> Any:
        """Predict for new rows.

        Args:
            x: The covariates, of shape (rows, columns).

        Returns:
            Probabilities of shape (rows,), or per-row distributions with a method `cdf(thresholds)`.
        """


class BayesianModel(Model, Protocol):
    """The model of a learner that declares the capability "posterior".

    Examples:
        >>> from qtekit.extend import Context
        >>> data = qk.simulation.design("quinn1").sample(100, seed=1)
        >>> x, context = data[["x1"]].to_numpy(), Context(rng=np.random.default_rng(1))
        >>> model = qk.outcome_model("bqr").fit(x, data["y"].to_numpy(), context)
        >>> len(model.predict(x)), [len(draw) for draw in model.posterior(x, 3)]
        (100, [100, 100, 100])
    """

    def posterior(self, x: Array, draws: int, /) -> Iterator[Any]:
        """Predict under each of several posterior draws.

        Args:
            x: The covariates, of shape (rows, columns).
            draws: The number of draws.

        Returns:
            An iterator over what `predict` would return under each draw.
        """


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
    - "classes": given a target of 0, 1, 2, ..., its model predicts a column of probabilities for each. Without this
      word, many arms get one fit for each arm against the rest.
    - "interactions": it finds by itself how groups differ, so one fit serves all the groups of `by`. Without this word,
      each group that is large enough gets a fit of its own.
    - "censoring": it reads `context.events`, also with no covariates or no event. What its model does not place up to
      the greatest target, it puts above that.

    It may also have a `title`, which is the words for it in a summary, and a `citation` for reports.

    Examples:
        >>> from sklearn.dummy import DummyRegressor
        >>> from qtekit.extend import fit_estimator
        >>> class Share:  # predicts the share of treated rows for everyone
        ...     def fit(self, x, target, context): return fit_estimator(DummyRegressor(), x, target, context)
        >>> fit = qk.qte(qk.datasets.load("training"), "re78", "train", ["age"], propensity=Share(), outcome_model="qr")
        >>> round(float(fit.propensities()["raw"].mean()), 1)
        0.4
    """

    def fit(self, x: Array, target: Array, context: Context, /) -> Model:
        """Learn from the rows, and leave the learner unchanged.

        Args:
            x: The covariates, of shape (rows, columns).
            target: For each row, 0 or 1 for a propensity learner, or the outcome for an outcome learner.
            context: The weights, the source of randomness and the rest that a fit may use.

        Returns:
            A new model.
        """


def capabilities(learner: object) -> frozenset[str]:
    return frozenset(getattr(learner, "capabilities", ()))


def citation_of(plugin: object) -> Citation | None:
    citation = getattr(plugin, "citation", None)
    return citation if isinstance(citation, Citation) else None
