"""What an estimand is. It need not inherit from anything."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Protocol

import numpy as np

from qtekit.base.checks import Array, check_flag
from qtekit.base.citation import Citation
from qtekit.base.errors import InputError
from qtekit.data.columns import Column
from qtekit.data.sample import Sample
from qtekit.equations.composed import Composed
from qtekit.equations.computed import Computed, Statistic
from qtekit.equations.contrast import Contrast, as_contrast, weights_of
from qtekit.equations.fitted import Fitted
from qtekit.equations.moment import Moment
from qtekit.equations.nuisances import Nuisance
from qtekit.equations.shocks import Shocks
from qtekit.equations.solution import Solution

POPULATIONS = ("all", "treated", "control")


class Estimand(Protocol):
    """A question about potential outcomes, put as one moment for each.

    It may also declare:

    - `must_refit`: True if `moments` estimates something by itself, as when it imputes outcomes. Inference then forms
      the moments again on every resample. False if it does not. Without it, only a debiased estimand is held fixed.
    - `population`: "all", "treated" or "control", for which the diagnostics check inverse-probability weights.
      Without it they check the weights that the moments put on the observed outcomes.
    - `needs_every_confounder`: True if a right propensity alone does not make it consistent. A known propensity that
      varies then joins the covariates of every model.
    - `has_own_thresholds`: True if it solves on thresholds of its own, so that `resolution` must be refused.
    - `computes`: True if `moments` returns a `Computed`. The default scheme then reweights the rows.
    - `reads_counts`: True if it allows for `design.counts` wherever it counts rows or squares weights. A histogram
      without covariates is then not expanded.
    - `assigned_arms`: By the name of each moment, the number of an arm, if the moment is the distribution of the role
      "outcome" under assignment to that arm, and no outcome is lost. A scheme with tests of its own needs it.
    - `settled(sample)`: A copy with all that it leaves to the data filled in, such as the arms or a bandwidth. It is
      asked once, before `effects` is read, and the copy then serves every group and resample.
    - `shock_model(sample)`: A `ShockModel`, if groups of rows share shocks that a scheme sees too few times, or None.
      The errors that it learns are added to the draws of any scheme.
    - `describe(sample)`: The question and the method in words, as a `Description`.

    Attributes:
        columns: The columns that it reads, by role.
        effects: Each effect as a contrast, or as a list of contrasts whose labels differ. The short form of a contrast
            is a tuple with the names of two moments (the first minus the second) or of one.
        debiased: Whether small errors in the nuisances leave the moments unchanged to first order.

    Examples:
        >>> from qtekit.extend import Binary, Moment, Numeric
        >>> class Gap:
        ...     columns = {"y": Numeric("bwght"), "boy": Binary("male")}
        ...     effects, debiased = {"gap": ("boys", "girls")}, True
        ...     def nuisances(self, sample): return {}
        ...     def moments(self, sample, fitted):
        ...         boy, y = sample["boy"], sample["y"]
        ...         return {"boys": Moment((boy, y)), "girls": Moment((1 - boy, y))}
        >>> qk.estimate(Gap(), qk.datasets.load("birthweight")).at(0.5).estimate
        79.0
    """

    @property
    def columns(self) -> Mapping[str, Column]: ...

    @property
    def effects(self) -> Mapping[str, tuple[str, ...] | Contrast | Sequence[tuple[str, ...] | Contrast]]: ...

    @property
    def debiased(self) -> bool: ...

    def nuisances(self, sample: Sample) -> Mapping[str, Nuisance]:
        """Name the models that the moments need. The core fits them, in folds where that is called for.

        Args:
            sample: The checked columns, by role.

        Returns:
            By name, a `Probability`, a `Distribution`, a `Nested` or a `Localized`. It is empty if no model is needed.
        """

    def moments(self, sample: Sample, fitted: Fitted) -> Mapping[str, Moment | Composed | Computed | Statistic]:
        """Form the moments from predictions for all rows. It is called again for each resample or posterior draw.

        Args:
            sample: The checked columns, by role.
            fitted: The predictions, under the names that `nuisances` gave.

        Returns:
            By the name of each potential outcome, a `Moment`, a `Composed`, a `Computed` or a `Statistic`.
        """


class ShockModel(Protocol):
    """What an estimand knows of shocks to whole groups in one sample.

    Attributes:
        is_needed: Whether a solution rests on too few groups for a scheme to see their shocks.
        replaces_clusters: Whether the groups are the design's clusters. Schemes then draw the units within them.
        unit_role: The role with the ids of those units, or None for single rows.

    Examples:
        This one knows the size of its shocks, and learns nothing from the sample.

        >>> from qtekit.extend import Shocks
        >>> class Known:
        ...     is_needed, replaces_clusters, unit_role = True, False, None
        ...     def shocks(self, solutions):
        ...         covariance, dfs = np.full((8, 8), 0.1**2), np.full((1, 8), 20)
        ...         return Shocks(covariance, {"treated": 0}, dfs, "quantiles", "Shocks are as in earlier years.")
    """

    @property
    def is_needed(self) -> bool: ...

    @property
    def replaces_clusters(self) -> bool: ...

    @property
    def unit_role(self) -> str | None: ...

    def shocks(self, solutions: Mapping[str, Solution]) -> Shocks | None:
        """Learn the errors that the shocks cause, or raise `InputError` where nothing shows their size.

        Args:
            solutions: The solved moments, by name.

        Returns:
            The errors, or None if there are none.
        """


@dataclass(frozen=True)
class Description:
    """An estimand in words.

    Attributes:
        question: What is estimated, as a title.
        method: The estimator, in a few words.
        outcome: The label of the outcome's axis.
        assumptions: What must hold for the estimate to be causal.
        warnings: Doubts that the estimand has about this sample.
        citations: What a report's paragraph on the methods says about it.
        population: Whom the effect is for, as in "the treated".
        outcomes: The words for each potential outcome in figures, by the name of its moment. "treated" and
            "control" are by default the arms of the role "treatment".
        measure: The words before the outcome on the axis of its effects.

    Examples:
        An estimand's `describe` returns one. Its `question` is the first line of the summary.

        >>> from qtekit.extend import Description
        >>> words = Description("Gap in birth weight, boys against girls", "difference of quantiles", outcome="Grams")
    """

    question: str
    method: str
    outcome: str
    assumptions: str = ""
    warnings: tuple[str, ...] = ()
    citations: tuple[Citation, ...] = ()
    population: str = ""
    outcomes: Mapping[str, str] = field(default_factory=dict)
    measure: str = "Effect on"


@dataclass(frozen=True)
class Declarations:
    """The optional attributes of an `Estimand`, with the values that hold where it has none."""

    must_refit: bool | None = None
    population: str | None = None
    needs_every_confounder: bool = False
    has_own_thresholds: bool = False
    computes: bool = False
    reads_counts: bool = False
    assigned_arms: Mapping[str, int] | None = None

    def __post_init__(self) -> None:
        check_flag("An estimand's must_refit", False if self.must_refit is None else self.must_refit)


def declarations(estimand: Estimand) -> Declarations:
    """An estimand may have an attribute `population` that means something else. That one declares nothing."""
    found = {each.name: getattr(estimand, each.name) for each in fields(Declarations) if hasattr(estimand, each.name)}
    if not (isinstance(found.get("population"), str) and found["population"] in POPULATIONS):
        found.pop("population", None)
    return Declarations(**found)


def settled(estimand: Estimand, sample: Sample) -> Estimand:
    settle = getattr(estimand, "settled", None)
    return settle(sample) if callable(settle) else estimand


def shock_model(estimand: Estimand, sample: Sample) -> ShockModel | None:
    declared = getattr(estimand, "shock_model", None)
    return declared(sample) if callable(declared) else None


def with_clusters(sample: Sample, clusters: Array | None) -> Sample:
    return replace(sample, design=replace(sample.design, clusters=clusters))


def in_units(sample: Sample, role: str | None) -> Sample:
    """The sample with the units of this role, or else the rows, in the place of its clusters."""
    return with_clusters(sample, None if role is None else np.unique(sample[role], return_inverse=True)[1])


def for_learners(estimand: Estimand, sample: Sample) -> Sample:
    """Where the clusters are too few for a scheme, they are too few for folds. A resample has its units already."""
    model = shock_model(estimand, sample) if sample.design.originals is None else None
    return in_units(sample, model.unit_role) if model and model.replaces_clusters and model.is_needed else sample


def contrasts_of(estimand: Estimand) -> list[tuple[str, Contrast]]:
    """Each contrast of an estimand, with the name of its effect."""
    found: list[tuple[str, Contrast]] = []
    effects: Mapping[str, Any] = estimand.effects
    for effect, value in effects.items():
        is_list = isinstance(value, list | tuple) and bool(value) and not any(isinstance(each, str) for each in value)
        try:
            contrasts = [as_contrast(each) for each in (value if is_list else [value])]
        except InputError as error:
            raise InputError(f"The effect {effect!r}: {error}") from None
        if any(weights_of(contrast) == {} for contrast in contrasts):
            raise InputError(f"The terms of the effect {effect!r} cancel, so it is always 0. Correct or remove it.")
        found += [(effect, contrast) for contrast in contrasts]
    return found
