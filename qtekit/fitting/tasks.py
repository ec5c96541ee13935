"""One fit of one nuisance in one fold, and what the fitter of each kind of nuisance must offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, PluginError, QtekitError
from qtekit.base.library_settings import default_settings
from qtekit.base.notices import Notice
from qtekit.base.seeds import stream
from qtekit.data.features import Features
from qtekit.data.sample import Sample
from qtekit.equations.distributions import stitched
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.settings import Settings
from qtekit.fitting.sources import Learned
from qtekit.learners.choosing import label, title_of
from qtekit.learners.marginal import Marginal
from qtekit.learners.predictions import as_distributions
from qtekit.learners.protocol import Context, capabilities

ARM = "(treated)"
ROWS_PER_COLUMN = 6
_PARTNERS = 10_000  # ends the path of a seed, where no group's number can


class Fitter(ABC):
    """All that depends on the kind of a nuisance. `qtekit.fitting.fitters` has one for each kind.

    Attributes:
        argument: The argument of a call that chooses its learner, if there is one.
        has_posterior: Whether a Bayesian learner gives posterior draws of it.
        is_assignment: Whether it is the probability of the assigned column.
        is_blind: Whether its predictions must not show which rows it learned from.
        kept: The roles that stay when the user chooses other covariates.
        scores: The earlier probabilities that are among its covariates.
        builds_on: The earlier nuisance whose fit in the same fold it needs.
    """

    request: Any
    argument: str | None = None
    has_posterior = False
    is_assignment = False
    is_blind = False
    kept: tuple[str, ...] = ()
    scores: tuple[str, ...] = ()
    builds_on: str | None = None

    @abstractmethod
    def learner(self, choice: Any, argument: str, settings: Settings, recipe: Recipe) -> Any:
        """The learner for the user's `choice`, which is None for the default."""

    @abstractmethod
    def fit(self, start: FoldFit, x: Array, context: Context) -> tuple[Any, Any]:
        """A model of the training rows' covariates `x`, and its prediction if it cannot predict for new rows."""

    def outcomes(self, task: Task) -> Array:
        """The targets of the task's training rows."""
        return self.request.target[task.train]

    def is_idle(self, given: tuple[str, ...], sample: Sample) -> bool:
        """Whether its learner has nothing to learn, as without covariates or from a constant target."""
        target = self.request.target[self.among]
        return not self.column_count(given, sample) or not target.size or np.ptp(target) == 0

    @property
    def parents(self) -> tuple[str, ...]:
        """The nuisances that must be fitted first."""
        return self.scores if self.builds_on is None else (*self.scores, self.builds_on)

    @property
    def among(self) -> Array | slice:
        """Selects the rows that it describes."""
        return slice(None) if self.request.among is None else np.asarray(self.request.among, bool)

    def column_count(self, given: tuple[str, ...], sample: Sample) -> int:
        covariates = {name for role in given for name in sample.features[role].names}
        return len(covariates) + len(self.scores) + sum(len(each.names) for each in self.own_columns(sample))

    def is_enough(self, member: Array, columns: int) -> bool:
        """Whether the rows that `member` marks can support a model of their own on so many columns."""
        return bool(member[self.among].sum() >= ROWS_PER_COLUMN * (columns + 1))

    def shares_fit_with(self, other: Fitter) -> bool:
        """Whether the two learn the same model, and differ only in what they predict."""
        return False

    def adapted(self, learner: Any, parent_learner: Any) -> Any:
        """Its learner, once that of the nuisance which it builds on is known."""
        return learner

    def pools_arms(self, learner: Any, given: tuple[str, ...], sample: Sample) -> bool:
        """Whether one model learns from both arms."""
        return False

    def needs_folds(self, learner: Any, given: tuple[str, ...], sample: Sample, folds: int | None) -> bool:
        """`folds` is the number that the user asked for."""
        if self.is_idle(given, sample):
            return False
        return not capabilities(learner) & {"held_out", "in_sample"} if folds is None else folds > 1

    def features(self, sample: Sample, given: tuple[str, ...], scores: Mapping[str, Array]) -> Features:
        """The `own_columns` come first, so that they are never the ones that are dropped as collinear."""
        usual = Features.join([*(sample.features[role] for role in given), *self.score_columns(scores)], len(sample))
        return Features.join([*self.own_columns(sample), usual], len(sample))

    def own_columns(self, sample: Sample) -> list[Features]:
        """The covariates that the request itself names."""
        return []

    def score_columns(self, scores: Mapping[str, Array]) -> list[Features]:
        return []

    def training_rows(self, task: Task) -> Array:
        return task.pool if self.request.among is None else task.pool[np.asarray(self.among)[task.pool]]

    def with_arm(self, task: Task, features: Features, rows: Array | None) -> Features:
        """Set the covariates that differ between the training `rows` and, where that is None, the predictions."""
        return features

    def checked(self, task: Task, prediction: Any, rows: int) -> Any:
        return as_distributions(prediction, rows, task.outcomes)

    def stitch(self, predictions: Sequence[Any], order: Array) -> Any:
        """Join the predictions of the folds. `order` sorts their rows, one fold after the other, as in the sample."""
        return stitched(predictions, order)

    def title(self, name: str) -> str:
        """The nuisance of this name, in words."""
        return self.request.title or f"model {name!r}"

    def words(self, learner: Any) -> str:
        """Its model, for the summary."""
        return title_of(learner)


@dataclass(frozen=True, eq=False)
class Task:
    """A nuisance, the rows outside its fold (`pool`), and the rows that it predicts for (`test`).

    Attributes:
        seed: The seed and the path of its random numbers.
        parent: The same fold's fit of the nuisance that it builds on, or else the supplied values of that.
        group: The number of the group of `by` that it is fitted within, or None.
        scores: The earlier probabilities among its `features`.
    """

    name: str
    fitter: Fitter
    source: Learned
    sample: Sample
    features: Features
    pool: Array
    test: Array
    levels: Array
    seed: tuple[int, ...]
    parent: Any = None
    group: int | None = None
    scores: Mapping[str, Array] = field(default_factory=dict)

    @property
    def train(self) -> Array:
        return self.fitter.training_rows(self)

    @property
    def outcomes(self) -> Array:
        return self.fitter.outcomes(self)

    def context(self, rows: Array, names: tuple[str, ...], base: Context) -> Context:
        design = self.sample.design
        weights = design.weights[rows] / design.weights[rows].mean() if design.weighted else None
        if design.copies is not None:  # a histogram reaches no learner, but only the average that takes its place
            weights = design.weights[rows]
        # A learner that holds rows out must keep pairs, and the copies of a resample, together as the folds do.
        groups = design.blocks if "held_out" in capabilities(self.source.learner) else design.clusters
        column = len(names) - 1 if self.source.pooled and names[-1:] == (ARM,) else None
        own = None if groups is None else groups[rows]
        return replace(base, weights=weights, names=names, groups=own, arm_column=column)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn any failure but a lack of memory into an error that names the learner and the nuisance."""
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, QtekitError) else f"{type(error).__name__}: {error}"
            raise PluginError(f"The learner {label(self.source.learner)!r} failed on {self.name}: {cause}") from error


@dataclass(frozen=True, eq=False)
class FoldFit:
    """A finished task. `columns` marks the features that its model uses."""

    task: Task
    model: Any
    columns: Array
    prediction: Any
    warnings: list[Notice]

    def x(self, rows: Array) -> Array:
        return self.x_of(self.task.features.take(rows))

    def x_of(self, features: Features) -> Array:
        """What the model is given to predict for rows with these features."""
        return self.task.fitter.with_arm(self.task, features, None).keep(self.columns).values

    def predict(self, x: Array) -> Any:
        with self.task.blamed(), default_settings():
            return self.task.fitter.checked(self.task, self.model.predict(x), len(x))

    def for_rows(self, rows: Array) -> FoldFit:
        """The fit that predicts for these rows of the sample: without having seen them, where its model can."""
        return self._held_out(self._positions[rows]) if self._holds_out else self

    def blind_prediction(self) -> Any:
        """A `prediction` that does not show which rows the model learned from, and so does not show their arm.

        A model that holds rows out treats its own rows unlike others: the first may get one fold's fit, and the second
        the mean of all folds. So here each other row is held out along with a training row, from its own cluster or
        pair if there is one.
        """
        task, positions = self.task, self._positions[self.task.test]
        if not self._holds_out or (positions >= 0).all():
            return self.prediction
        blocks, train = task.sample.design.blocks, task.train
        partners = stream(*task.seed, _PARTNERS).integers(len(train), size=blocks.max() + 1)
        partners[blocks[train]] = np.arange(len(train))
        positions = np.where(positions < 0, partners[blocks[task.test]], positions)
        return self._held_out(positions).predict(self.x(task.test))

    @property
    def _holds_out(self) -> bool:
        return self.task.source.holds_out and not isinstance(self.model, Marginal)

    @property
    def _positions(self) -> Array:
        """For each row of the sample, its place among the training rows, or −1."""
        positions = np.full(len(self.task.sample), -1)
        positions[self.task.train] = np.arange(len(self.task.train))
        return positions

    def _held_out(self, positions: Array) -> FoldFit:
        with self.task.blamed():
            return replace(self, model=self.model.held_out(positions))

    def posterior(self, draws: int, x: Array | None = None) -> Iterator[Any]:
        model = self.for_rows(self.task.test).model if x is None else self.model
        x = self.x(self.task.test) if x is None else x
        with self.task.blamed():
            count = 0
            for prediction in islice(model.posterior(x, draws), draws):
                count += 1
                yield self.task.fitter.checked(self.task, prediction, len(x))
            if count < draws:
                raise InputError(f"posterior must yield the {draws} draws that are asked for; got {count}.")
