"""What an estimand is. It need not inherit from anything."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Protocol

import numpy as np

from qtekit.base.checks import Array, check_flag
from qtekit.base.errors import InputError
from qtekit.data.columns import Column
from qtekit.data.sample import Sample
from qtekit.equations.composed import Composed
from qtekit.equations.computed import Computed, Statistic
from qtekit.equations.contrast import Contrast, Effect, as_contrast, weights_of
from qtekit.equations.description import Plot
from qtekit.equations.fitted import Fitted
from qtekit.equations.moment import Moment
from qtekit.equations.nuisances import Nuisance
from qtekit.equations.shocks import ShockModel

POPULATIONS = ("all", "treated", "control")


class Estimand(Protocol):
    """A question about potential outcomes, put as one moment for each.

    It may also declare the attributes of `Declarations`, and have these methods:

    - `settled(sample)`: A copy with all that it leaves to the data filled in, such as the arms or a bandwidth. It is
      asked once, before `effects` is read, and the copy then serves every group and resample.
    - `shock_model(sample)`: A `ShockModel`, if groups of rows share shocks that a scheme sees too few times, or None.
      The errors that it learns are added to the draws of any scheme.
    - `describe(sample)`: The question and the method in words, as a `Description`.
    - `tables(sample, levels)`: Frames by name, which join those of `fit.diagnostics()`.
    - `variants()`: By the name of a further such table, pairs of some of its columns and another estimand, such as
      `({"bandwidth": 2}, wider)`. Each is fitted, and the table holds their effects.

    Attributes:
        columns: The columns that it reads, by role.
        effects: Each effect as a contrast or an `Effect`, or as a list of those whose labels differ. The short form of
            a contrast is a tuple with the names of two moments (the first minus the second) or of one.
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
    def effects(self) -> Mapping[str, Any]: ...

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


@dataclass(frozen=True)
class Declarations:
    """The optional attributes of an `Estimand`, with the values that hold where it has none.

    Attributes:
        must_refit: True if `moments` estimates something by itself, as when it imputes outcomes. Inference then forms
            the moments again on every resample. Without it, only a debiased estimand is held fixed.
        population: "all", "treated" or "control", for which the diagnostics check inverse-probability weights. Without
            it they check the weights that the moments put on the observed outcomes.
        needs_every_confounder: A right propensity alone does not make it consistent. A known propensity that varies
            then joins the covariates of every model.
        assumes_no_confounding: Its effect is causal only if the covariates hold every confounder. A report then has
            a section on hidden confounding.
        compares_same_units: Its effects compare potential outcomes of the same units, so some may be harmed.
        has_own_thresholds: It solves on thresholds of its own, so `resolution` must be refused.
        computes: `moments` returns a `Computed`. The default scheme then reweights the rows.
        reads_counts: It allows for `design.counts` wherever it counts rows or squares weights. A histogram without
            covariates is then not expanded.
        assigned_arms: By the name of each moment, the number of an arm, if the moment is the distribution of the role
            "outcome" under assignment to that arm, and no outcome is lost. A scheme with tests of its own needs it.
        takes_several_outcomes: It is a dataclass whose field `outcome` names the column of the role "outcome". That
            may then be a list, and a copy is fitted for each entry.
        settles_by_outcome: `settled` is asked for each of several outcomes, and not once for all.
        rules_for_lost: The values of `missing`, among "weight" and "bounds", that a message may offer for its call.
        streaming_obstacles: None if it cannot be streamed. Else its moments are formed row by row, one for each arm of
            the `Categorical` role "treatment". It names the arguments in the way, each with what to do instead.
        plots: Its own kinds of `Plot`, by name.

    Examples:
        >>> class Gap:
        ...     must_refit, compares_same_units = False, False
    """

    must_refit: bool | None = None
    population: str | None = None
    needs_every_confounder: bool = False
    assumes_no_confounding: bool = False
    compares_same_units: bool = True
    has_own_thresholds: bool = False
    computes: bool = False
    reads_counts: bool = False
    assigned_arms: Mapping[str, int] | None = None
    takes_several_outcomes: bool = False
    settles_by_outcome: bool = False
    rules_for_lost: tuple[str, ...] = ()
    streaming_obstacles: Mapping[str, str] | None = None
    plots: Mapping[str, Plot] = field(default_factory=dict)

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


def curves_of(estimand: Estimand) -> list[tuple[str, Contrast, Effect]]:
    """For each curve of an estimand: the name of its effect, its contrast, and what is declared of it."""
    found = []
    effects: Mapping[str, Any] = estimand.effects
    for name, value in effects.items():
        is_list = isinstance(value, list | tuple) and bool(value) and not any(isinstance(each, str) for each in value)
        for each in value if is_list else [value]:
            declared = each if isinstance(each, Effect) else Effect(each)
            try:
                contrast = as_contrast(declared.contrast)
            except InputError as error:
                raise InputError(f"The effect {name!r}: {error}") from None
            if weights_of(contrast) == {}:
                raise InputError(f"The terms of the effect {name!r} cancel, so it is always 0. Correct or remove it.")
            found.append((name, contrast, declared))
    return found
