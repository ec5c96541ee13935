"""The plain record of what a fit found. Every kind of output reads this, and nothing else."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.base.notices import Notice
from qtekit.equations.contrast import Bounds, Contrast, Ratio, WeightedSum, names_in, short_form, within
from qtekit.equations.description import Plot
from qtekit.equations.labels import Label, Labels, label_names, label_text
from qtekit.equations.own_tests import OwnTests
from qtekit.uncertainty.description.fit import FitDescription
from qtekit.uncertainty.intervals.quantity import Bounded
from qtekit.uncertainty.joint import BOUND_COLUMNS, COLUMNS, JointInference
from qtekit.uncertainty.parameter import Parameter
from qtekit.uncertainty.potential_outcome import PotentialOutcome

NOT_OWN_TESTS = "It rests on the normal approximation, as the standard errors do, and not on the tests of the table."


@dataclass(frozen=True)
class EffectCurve:
    """One effect over the quantile levels. Its name and its labels tell it from the other curves of a result.

    `role` and `band_over` are as the estimand's `Effect` declares them.
    """

    effect: str
    labels: Labels
    contrast: Contrast
    is_of_quantiles: bool = True
    role: str = "effect"
    band_over: str = ""

    @property
    def keys(self) -> dict[str, Label]:
        return {"effect": self.effect, **self.labels}

    @property
    def label_words(self) -> list[str]:
        return [f"{name} = {label_text(value)}" for name, value in self.labels.items()]

    @property
    def title(self) -> str:
        return ", ".join([self.effect, *self.label_words])

    @property
    def compares(self) -> bool:
        """Whether it is an effect, and not just the quantile of one potential outcome."""
        return len(names_in(self.contrast)) > 1 or not self.is_of_quantiles

    @property
    def pair(self) -> tuple[str, ...]:
        """The names of its potential outcomes, if it is one minus another or just one."""
        return short_form(self.contrast) or ()

    @property
    def unit(self) -> str:
        """The unit of the effect: "percent", "percentage points" for a difference of percentages, or else ""."""
        if not any(isinstance(part, Ratio) and part.percent for part in within(self.contrast)):
            return ""
        is_difference = isinstance(self.contrast, WeightedSum) and abs(sum(w for w, _ in self.contrast.terms)) < 1e-12
        return "percentage points" if is_difference else "percent"

    @property
    def null(self) -> float:
        """The value that stands for no effect."""
        outer = self.contrast.low if isinstance(self.contrast, Bounds) else self.contrast
        return outer.null if isinstance(outer, Ratio) and not outer.percent else 0.0


@dataclass(frozen=True)
class CallRecord:
    """What reproduces a fit: the call and each of its arguments as Python text, and the versions of the libraries.

    `question` is the name of the call, under which an entry point may be found.
    """

    call: str = ""
    settings: Mapping[str, str] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    question: str = ""

    def followed_by(self, method: str, *arguments: str) -> CallRecord:
        return replace(self, call=f"{self.call}.{method}({', '.join(arguments)})")


@dataclass(frozen=True, eq=False, repr=False)
class DiagnosticTables:
    """The frames of `fit.diagnostics()`."""

    rows: pd.DataFrame
    sizes: pd.DataFrame
    overlap: pd.DataFrame
    histogram: pd.DataFrame
    balance: pd.DataFrame
    calibration: pd.DataFrame
    levels: pd.DataFrame
    samplers: pd.DataFrame
    means: pd.DataFrame
    positivity: pd.DataFrame
    own: Mapping[str, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a fit found. It holds no row of the data, and no model.

    Attributes:
        levels: The fitted quantile levels, in rising order.
        joint: The potential outcomes and their draws, from which every interval and test comes that `tests` lacks.
        table: One row for each curve and level, in that order.
        diagnostics: They are slow to compute, so only a saved result and a report have them.
        tests: A scheme's own tests, for every curve or for none, by the names of the curve's two potential outcomes.
        plots: The estimand's own kinds of plot. A saved result finds them again by the name of its question.
    """

    seed: int
    levels: tuple[float, ...]
    curves: tuple[EffectCurve, ...]
    joint: JointInference
    table: pd.DataFrame
    description: FitDescription
    warnings: tuple[Notice, ...]
    record: CallRecord = field(default_factory=CallRecord)
    diagnostics: DiagnosticTables | None = None
    tests: Mapping[tuple[str, ...], OwnTests] = field(default_factory=dict)
    plots: Mapping[str, Plot] = field(default_factory=dict)

    @property
    def complete_diagnostics(self) -> DiagnosticTables:
        if self.diagnostics is None:
            raise ValueError("These findings were passed on without their diagnostics.")
        return self.diagnostics

    def outcome_of(self, curve: EffectCurve) -> str:
        """The words for the outcome that a curve is of."""
        words = self.description.wording.labels
        if "outcome" not in words or "outcome" not in curve.labels:
            return self.description.outcome
        return self.description.wording.label("outcome", curve.labels["outcome"])

    def rows_of(self, curves: Sequence[EffectCurve]) -> pd.DataFrame:
        """The rows of the table that belong to these curves."""
        wanted = {tuple(curve.keys.items()) for curve in curves}
        return self.table[[tuple(curve.keys.items()) in wanted for curve in self.curves for _ in self.levels]]

    @cached_property
    def joint_table(self) -> pd.DataFrame:
        """The table whose band and p-values hold for all rows at once."""
        return effect_table(self.joint, self.curves, self.levels, self.tests, as_one=True)

    @cached_property
    def marked(self) -> list[bool]:
        """For each row of the table, whether it is on or near a point mass, or in a thin tail."""
        joint = self.joint
        return [joint.is_irregular(joint.at(curve.contrast, level)) for curve in self.curves for level in self.levels]


def effects_among(curves: Sequence[EffectCurve]) -> Sequence[EffectCurve]:
    """Without the placebos and the auxiliary curves, unless a selection has left nothing else."""
    return [curve for curve in curves if curve.role in ("effect", "level")] or curves


def is_of_quantiles(contrast: Contrast, parameters: Mapping[str, Parameter]) -> bool:
    return all(isinstance(parameters[name], PotentialOutcome) for name in names_in(contrast))


def runs_along(curves: Sequence[EffectCurve], label: str) -> bool:
    """Whether the label is a number in every curve, and not the same in all. That of a difference is text."""
    values = [curve.labels.get(label) for curve in curves]
    return all(isinstance(value, int | float) for value in values) and len(set(values)) > 1


def varying_labels(curves: Sequence[EffectCurve]) -> list[str]:
    """The labels in which these curves differ."""
    names = label_names(curve.labels for curve in curves)
    return [name for name in names if len({curve.labels.get(name) for curve in curves}) > 1]


def keys_of(curves: Sequence[EffectCurve], levels: Sequence[float]) -> pd.DataFrame:
    """The columns of a table that say what each row is."""
    rows = [{**curve.keys, "quantile": level} for curve in curves for level in levels]
    return pd.DataFrame(rows, columns=["effect", *label_names(curve.labels for curve in curves), "quantile"])


def effect_table(
    joint: JointInference,
    curves: Sequence[EffectCurve],
    levels: Sequence[float],
    tests: Mapping[tuple[str, ...], OwnTests] | None = None,
    *,
    as_one: bool = False,
) -> pd.DataFrame:
    """The table of effects. Each curve has a band, unless it declares a label that its band runs over.

    With `as_one`, the band and the p-values hold for all curves at once.
    """
    families: dict[object, list[int]] = {}
    for index, curve in enumerate(curves):
        family = None if as_one else tuple(item for item in curve.keys.items() if item[0] != curve.band_over)
        families.setdefault(family, []).append(index)
    targets = [[joint.at(curve.contrast, level) for level in levels] for curve in curves]
    rows: dict[tuple[int, float], dict[str, Any]] = {}
    for members in families.values():
        found = joint.rows([target for k in members for target in targets[k]], adjust=as_one)
        rows.update(zip(product(members, levels), found, strict=True))
    bounds = BOUND_COLUMNS if any(isinstance(target, Bounded) for target in chain(*targets)) else []
    table = pd.DataFrame([rows[key] for key in sorted(rows)], columns=[COLUMNS[0], *bounds, *COLUMNS[1:]])
    table["p_value"] = table["p_value"].mask([curve.role == "level" for curve in curves for _ in levels])
    if tests:
        own_rows = [_own_rows(tests[curve.pair], as_one, len(curves)) for curve in curves]
        table[["conf_low", "conf_high", "band_low", "band_high", "p_value"]] = np.vstack(own_rows)
    return keys_of(curves, levels).join(table)


def _own_rows(tests: OwnTests, as_one: bool, curves: int) -> Array:
    if as_one and curves > 1:
        return np.column_stack([tests.intervals, tests.joint_band, np.minimum(tests.curves * tests.adjusted, 1)])
    return np.column_stack([tests.intervals, tests.band, tests.adjusted if as_one else tests.p_values])
