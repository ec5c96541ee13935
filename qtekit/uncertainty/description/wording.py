"""The words that summaries, figures and tables show for the names that frames hold."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from qtekit.base.formats import EVERYONE, capitalised, joined
from qtekit.data.categories import GROUPS
from qtekit.data.columns import Numeric, Period, assigned_role
from qtekit.equations.description import Description
from qtekit.equations.labels import label_text
from qtekit.equations.methods import arms_of
from qtekit.fitting.plan import Plan

PROGNOSTIC_SCORE = "prognostic score"
MINUS = " − "  # between the two values in the label of a difference


@dataclass(frozen=True)
class Wording:
    """The text that is shown for each name in a fit. A name that has none is shown as it is.

    Attributes:
        arms: The arms 0, 1, ... of the column that was assigned.
        outcomes: By potential outcome.
        models: By nuisance.
        terms: By column of the covariates' matrix.
        labels: By the name of a label, such as `group`, and then by its value as text.
        columns: By the name of a label, the column that it comes from.
        differences: By the name of a label that a difference was taken over, its two values as text.
        measure: This and the fields after it are those of the estimand's `Description`.
    """

    arms: tuple[str, ...] = ("Control", "Treated")
    outcomes: Mapping[str, str] = field(default_factory=dict)
    models: Mapping[str, str] = field(default_factory=dict)
    terms: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    differences: Mapping[str, Sequence[str]] = field(default_factory=dict)
    measure: str = "Effect on"
    panels: Mapping[str, str] = field(default_factory=dict)
    placebos: str = Description.placebos
    placebo_advice: str = ""
    table_rows: Mapping[str, str] = field(default_factory=dict)

    def label(self, name: str, value: object) -> str:
        """One value of a label, also where it is a difference of two."""
        known, text = self._distinct_labels.get(name, {}), label_text(value)
        parts = self.differences.get(name, ())
        parts = parts if parts and MINUS.join(parts) == text else [text]
        if name == "term":
            return MINUS.join(map(self.term, parts))
        if not known:
            return f"{self.columns.get(name, name.replace('_', ' '))} = {text}"
        return MINUS.join(known.get(part, part) for part in parts)

    def outcome(self, name: str) -> str:
        return self.outcomes.get(name, name)

    def model(self, name: str) -> str:
        return self.models.get(name, name)

    def term(self, name: str) -> str:
        """Also for the squares and products of the balance table."""
        return self._term_words.get(name) or " × ".join(self.terms.get(part, part) for part in name.split(" × "))

    @cached_property
    def _distinct_labels(self) -> dict[str, dict[str, str]]:
        return {name: distinct(words) for name, words in self.labels.items()}

    @cached_property
    def _term_words(self) -> dict[str, str]:
        squares = {f"{name}²": f"{words}, squared" for name, words in self.terms.items()}
        return {**squares, PROGNOSTIC_SCORE: "Predicted outcome, untreated", **distinct(self.terms)}


def distinct(words: Mapping[str, str]) -> dict[str, str]:
    """Where values share their words, each is named too. Otherwise one would take the other's place in a table."""
    uses = Counter(words.values())
    return {value: text if uses[text] == 1 else f"{text} ({value})" for value, text in words.items()}


def describe_estimand(plan: Plan) -> Description:
    if hasattr(plan.estimand, "describe"):
        return plan.estimand.describe(plan.sample)
    numbers = [
        plan.sample.names.column(column.name)
        for column in plan.estimand.columns.values()
        if isinstance(column, Numeric)
    ]
    return Description(type(plan.estimand).__name__, "", numbers[0] if len(numbers) == 1 else "the outcome")


def wording_of(plan: Plan, description: Description, outcomes: Sequence[str]) -> Wording:
    """`outcomes` names the columns of a fit that has several."""
    sample, role = plan.sample, assigned_role(plan.estimand.columns)
    has_two = len(sample.labels.get("treatment", ())) == 2
    usual = zip(("control", "treated"), arms_of(sample), strict=True) if has_two else ()
    terms = {name: sample.names.term(name) for features in sample.features.values() for name in features.names}
    terms |= {name: sample.names.column(name) for name in sample.names.covariates}
    labels = {"outcome": {name: sample.names.column(name) for name in outcomes}} if outcomes else {}
    if GROUPS in sample.labels:
        labels["group"] = {EVERYONE: "All", **dict(zip(sample.labels[GROUPS], arms_of(sample, GROUPS), strict=True))}
    if role is not None and plan.design.arm_count > 2:
        labels["arm"] = labels["versus"] = dict(zip(sample.labels[role], arms_of(sample, role), strict=True))
    roles = {
        **{name: name for name, column in plan.estimand.columns.items() if isinstance(column, Numeric | Period)},
        "group": GROUPS,
        **dict.fromkeys(("arm", "versus") if "arm" in labels else (), str(role)),
    }
    sources = {name: source for name, source in roles.items() if source in sample.arrays and source != "outcome"}
    given = sample.names.columns
    return Wording(
        arms=description.arms if role is None else arms_of(sample, role),
        outcomes={**dict(usual), **description.outcomes},
        models={name: capitalised(plan.fitters[name].title(name)) for name in plan.requests},
        terms={name: words for name, words in terms.items() if words != name},
        labels=labels,
        columns={name: sample.names.column(given[source]) for name, source in sources.items() if source in given},
        measure=description.measure,
        panels=description.panels,
        placebos=description.placebos,
        placebo_advice=description.placebo_advice,
        table_rows=description.table_rows,
    )


def arm_counts(plan: Plan, counts: Sequence[int]) -> str:
    """The rows of each arm, in brackets; nothing where there are no arms."""
    role, names, design = assigned_role(plan.estimand.columns), plan.sample.names, plan.design
    if role is None:
        return ""
    if role == "treatment" and design.arm_count == 2:
        return f" ({counts[1]:,} treated, {counts[0]:,} control)"
    column, pairs = names.columns[role], list(zip(plan.sample.labels[role], counts, strict=True))
    sizes = [
        f"{names.bare_value(column, value)} in {count:,}" for value, count in pairs[:: -1 if len(pairs) == 2 else 1]
    ]
    return f" ({names.column(column)} is {joined(sizes)})"
