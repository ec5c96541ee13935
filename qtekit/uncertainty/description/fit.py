"""The summary's text about the question and the sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qtekit.base.citation import Citation
from qtekit.base.errors import counted
from qtekit.base.formats import EVERYONE, joined
from qtekit.data.categories import GROUPS
from qtekit.data.columns import Numeric
from qtekit.data.design.declared import SECOND_WAY
from qtekit.equations import methods
from qtekit.equations.description import Description
from qtekit.equations.estimand import declarations
from qtekit.equations.labels import Labels
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import Plan, active_models
from qtekit.fitting.problem import Problem
from qtekit.learners.protocol import citation_of
from qtekit.uncertainty.description.models import method_sentences
from qtekit.uncertainty.description.wording import Wording, arm_counts, describe_estimand, wording_of


@dataclass(frozen=True)
class Facts:
    """What later steps must know of a fit, so that none has to read it from the words.

    Attributes:
        outcomes: The columns of the outcomes, each with the step that it was rounded to, or None.
        settings: What the estimand chose from the data.
    """

    outcomes: Mapping[str, float | None] = field(default_factory=dict)
    is_duration: bool = False
    is_weighted: bool = False
    is_trimmed: bool = False
    assumes_no_confounding: bool = False
    compares_same_units: bool = True
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class FitDescription:
    """What was estimated, from what and how, in words. Fields not listed are those of the estimand's `Description`.

    Attributes:
        sample: The numbers of rows and units.
        estimator: The estimator, in a few words.
        method: The estimator with its models.
        inference: The scheme and the kind of interval.
        citations: What a report says about the estimand, the learners and the scheme.
        figures: What the estimand found on the way.
        controls: The columns that the estimate adjusts for; None where a saved result does not tell.
        clusters: What the errors are clustered by, as in "village (119 clusters)", or nothing.
        parts: With several outcomes or groups, the labels of each and its number of rows.
        units: The number of clusters, or else of rows. It is 0 under two-way clusters, where none are independent.
    """

    question: str
    outcome: str
    assumptions: str
    sample: str
    rows: int
    estimator: str
    method: str
    inference: str
    citations: tuple[Citation, ...]
    figures: Mapping[str, float]
    population: str = ""
    controls: tuple[str, ...] | None = None
    clusters: str = ""
    wording: Wording = field(default_factory=Wording)
    parts: tuple[tuple[Labels, int], ...] = ()
    units: int = 0
    facts: Facts = field(default_factory=Facts)


def _describe_problem(problem: Problem) -> Description:
    """The estimand's words, for all outcomes at once and for the population that trimming left."""
    plan, settings = problem.outcomes.each[0].plan, problem.plan.settings
    names = plan.sample.names
    if outcomes := _outcome_names(problem):
        given = {**names.given, outcomes[0]: joined([names.column(name) for name in outcomes])}
        plan = replace(plan, sample=replace(plan.sample, names=replace(names, given=given)))
    declared = describe_estimand(plan)
    if any(part.subset is not None for part in problem.overall):
        trimmed = f"after trimming at a propensity of {settings.trim:g}"
        question, population = f"{declared.question} {trimmed}", f"{declared.population} {trimmed}".strip()
        citations = (*declared.citations, methods.CITATIONS["trim"])
        declared = replace(declared, question=question, population=population, citations=citations)
    if settings.by is not None:
        column = names.column(names.columns[GROUPS])
        assumptions = f"{declared.assumptions} The treatment does not change {column}.".strip()
        declared = replace(declared, question=f"{declared.question}, by {column}", assumptions=assumptions)
    return declared


def describe_fit(problem: Problem, schemes: Sequence[object], inference: str, assumed: Sequence[str]) -> FitDescription:
    """`assumed` is what the inference adds to the estimand's assumptions."""
    plan, declared = problem.outcomes.each[0].plan, _describe_problem(problem)
    wording = wording_of(plan, declared, _outcome_names(problem))
    citations = [*declared.citations, *(citation_of(source.learner) for source in active_models(plan).values())]
    citations += [methods.CITATIONS["cross-fitting"] if plan.folds > 1 else None, *map(citation_of, schemes)]
    return FitDescription(
        question=declared.question,
        outcome=declared.outcome,
        assumptions=" ".join(dict.fromkeys([declared.assumptions, *assumed])).strip(),
        sample=_sample(problem),
        rows=problem.sizes.rows,
        estimator=declared.method,
        method=". ".join(filter(None, [declared.method, *method_sentences(problem, wording)])),
        inference=inference,
        citations=tuple(dict.fromkeys(filter(None, citations))),
        figures={_of(name, part): value for part in problem.parts for name, value in part.notes.figures.items()},
        population=declared.population,
        controls=_controls(plan),
        clusters=clusters_of(problem),
        wording=wording,
        facts=_facts(problem, declared),
        units=0 if problem.sizes.crossed else problem.sizes.clusters or problem.sizes.rows,
        parts=tuple(
            (dict(p.labels), rows) for p, rows in zip(problem.parts, problem.sizes.parts, strict=True) if p.labels
        ),
    )


def _facts(problem: Problem, description: Description) -> Facts:
    plans = [outcome.plan for outcome in problem.outcomes.each]
    declared, columns = declarations(plans[0].estimand), plans[0].estimand.columns.values()
    return Facts(
        outcomes={plan.sample.names.columns.get("outcome", ""): plan.settings.resolution for plan in plans},
        is_duration=any(isinstance(column, Numeric) and column.is_duration for column in columns),
        is_weighted=problem.design.weighted,
        is_trimmed=problem.plan.settings.trim is not None,
        assumes_no_confounding=declared.assumes_no_confounding and not plans[0].supplied,
        compares_same_units=declared.compares_same_units,
        settings=description.settings,
    )


def _outcome_names(problem: Problem) -> list[str]:
    return [str(outcome.labels["outcome"]) for outcome in problem.outcomes.each if outcome.labels]


def _of(name: str, part: Part) -> str:
    """The name of a figure, with its outcome and its group."""
    place = [str(value) for label, value in part.labels.items() if (label, value) != ("group", EVERYONE)]
    return f"{name} ({', '.join(place)})" if place else name


def clusters_of(problem: Problem) -> str:
    names, sizes = problem.plan.sample.names, problem.sizes
    if sizes.clusters is None:
        return ""
    first = f"{names.column(names.columns['cluster'])} ({counted(sizes.clusters, 'cluster')})"
    if SECOND_WAY not in names.columns:
        return first
    second = names.column(names.columns[SECOND_WAY])
    if sizes.crossed is None:
        return f"{first}, in which {second} is nested"
    return f"{first} and by {second} ({counted(sizes.crossed, 'cluster')})"


def _controls(plan: Plan) -> tuple[str, ...]:
    """Exclusive covariates are given to some models too, but the effect is not adjusted for them."""
    roles = {role for source in active_models(plan).values() for role in source.given}
    roles -= {role for role, column in plan.estimand.columns.items() if getattr(column, "exclusive", False)}
    used = [name for role, encoder in plan.sample.encoders.items() if role in roles for name in encoder.columns]
    used += [plan.sample.names.columns[GROUPS]] if GROUPS in roles else []
    return tuple(map(plan.sample.names.column, dict.fromkeys(map(str, used))))


def _sample(problem: Problem) -> str:
    design, sizes = problem.design, problem.sizes
    groups = (("clusters", sizes.clusters), ("pairs", sizes.pairs), ("strata", sizes.strata))
    facts = [f"{count:,} {noun}" for noun, count in groups if count is not None]
    if sizes.crossed is not None:
        facts[0] = f"{sizes.clusters:,} × {sizes.crossed:,} clusters"
    if design.pairs is None and design.matched_on is not None:
        facts.append("matched in pairs whose ids are unknown")
    facts += [] if design.survey_strata is None else [f"{design.survey_strata.max() + 1:,} sampling strata"]
    facts += ["sampling weights"] if design.weighted else []
    facts += [] if design.replicates is None else [f"{design.replicates.shape[1]:,} replicate weights"]
    if problem.plan.settings.trim is not None:
        facts.append(f"{counted(sizes.trimmed, 'other row')} trimmed" if sizes.trimmed else "no row trimmed")
    return "; ".join([counted(sizes.rows, "row") + arm_counts(problem.plan, sizes.arms), *facts, *_sizes(problem)])


def _sizes(problem: Problem) -> Iterator[str]:
    """The rows of the groups, and those of the outcomes if they differ."""
    sizes, names = problem.sizes, problem.plan.sample.names
    if sizes.groups:
        extent = " to ".join(f"{count:,}" for count in dict.fromkeys([min(sizes.groups), max(sizes.groups)]))
        yield f"{len(sizes.groups)} groups of {extent} rows"
    overall = [(part, rows) for part, rows in zip(problem.parts, sizes.parts, strict=True) if part.is_overall]
    if any(rows < sizes.rows for _, rows in overall):
        yield joined([f"{rows:,} rows have {names.column(part.labels['outcome'])}" for part, rows in overall])
