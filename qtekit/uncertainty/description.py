"""The summary's text about the question, the sample and the method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from qtekit.base.citation import Citation
from qtekit.base.errors import counted
from qtekit.data.columns import Binary, Numeric
from qtekit.estimands.citations import CITATIONS
from qtekit.estimands.protocol import Description
from qtekit.fitting.defaults import LARGE_PROPENSITY, LARGE_ROWS, PROPENSITY
from qtekit.fitting.plan import Plan, active_models
from qtekit.fitting.problem import POSTERIOR_DRAWS, Problem
from qtekit.fitting.sources import Learned
from qtekit.learners.protocol import citation_of
from qtekit.uncertainty.fit_warnings import rows_below


@dataclass(frozen=True)
class FitDescription:
    """What was estimated, from what and how, in words.

    Attributes:
        question: What is estimated, as a title.
        outcome: The name of the outcome.
        assumptions: What must hold for the estimate to be causal.
        sample: The numbers of rows and units.
        rows: The number of rows that were used.
        estimator: The estimator, in a few words.
        method: The estimator with its models.
        inference: The scheme and the kind of interval.
        citations: What a report says about the estimand, the learners and the scheme.
        figures: What the estimand found on the way.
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


def describe_estimand(plan: Plan) -> Description:
    if hasattr(plan.estimand, "describe"):
        return plan.estimand.describe(plan.sample)
    numbers = [str(column.name) for column in plan.estimand.columns.values() if isinstance(column, Numeric)]
    return Description(type(plan.estimand).__name__, "", numbers[0] if len(numbers) == 1 else "the outcome")


def describe_fit(problem: Problem, words: Description, scheme: object, inference: str) -> FitDescription:
    plan = problem.plan
    citations = [*words.citations, *(citation_of(source.learner) for source in active_models(plan).values())]
    citations += [CITATIONS["cross-fitting"] if plan.folds > 1 else None, citation_of(scheme)]
    return FitDescription(
        question=words.question,
        outcome=words.outcome,
        assumptions=words.assumptions,
        sample=_sample(plan),
        rows=len(plan.sample),
        estimator=words.method,
        method=_method(problem, words),
        inference=inference,
        citations=tuple(dict.fromkeys(filter(None, citations))),
        figures=problem.notes.figures,
    )


def _sample(plan: Plan) -> str:
    design = plan.design
    words = counted(len(design), "row")
    if design.assigned is not None:
        words += f" ({_arms(plan, int(design.assigned.sum()), int((1 - design.assigned).sum()))})"
    groups = (("clusters", design.clusters), ("pairs", design.pairs), ("strata", design.strata))
    facts = [f"{ids.max() + 1:,} {noun}" for noun, ids in groups if ids is not None]
    if design.pairs is None and design.matched_on is not None:
        facts.append("matched in pairs whose ids are unknown")
    return "; ".join([words, *facts, *(["sampling weights"] if design.weighted else [])])


def _arms(plan: Plan, ones: int, zeros: int) -> str:
    """What was assigned may be an instrument, or the first of several treatments."""
    role, column = next((r, c) for r, c in plan.estimand.columns.items() if isinstance(c, Binary) and c.assigned)
    if role == "treatment":
        return f"{ones:,} treated, {zeros:,} control"
    zero, one = plan.sample.labels[role]
    return f"{column.name} is {one} in {ones:,} and {zero} in {zeros:,}"


def _method(problem: Problem, description: Description) -> str:
    plan, models = problem.plan, dict[str, list[str]]()
    for name, supplied in plan.supplied.items():
        models.setdefault("the design's shares" if supplied.known is None else "known", []).append(name)
    for name, source in plan.learned.items():
        models.setdefault(_model(plan, name, source) + _choice(problem, name), []).append(name)
    facts = [description.method] if description.method else []
    facts += [*(f"{', '.join(names)}: {model}" for model, names in models.items())]
    facts += [f"{name} recalibrated on the outcome's scores" for name in problem.splits[0].shifts]
    if plan.scaled:
        facts.append(f"{LARGE_PROPENSITY} replaces the default {PROPENSITY} above {LARGE_ROWS:,} rows")
    if plan.settings.repeats > 1:
        facts.append(f"{plan.settings.repeats} splits pooled")
    if plan.settings.average == "estimates":
        facts.append(f"averaged over {POSTERIOR_DRAWS} posterior draws")
    if problem.notes.divisions and plan.settings.clip:
        facts.append(f"{counted(rows_below(problem, plan.settings.clip)[1], 'row')} clipped at {plan.settings.clip:g}")
    if (step := plan.settings.resolution) is not None:
        facts.append(
            f"quantiles of the outcome before rounding, with each value spread over the resolution of {step:g}"
        )
    return "; ".join(facts)


def _model(plan: Plan, name: str, source: Learned) -> str:
    fitter = plan.fitters[name]
    if fitter.is_idle(source.given, plan.sample):
        return "no model needed"
    scores = len(fitter.scores)
    count = fitter.column_count(source.given, plan.sample) - scores
    inputs = [counted(count, "covariate")] * (count > 0 or not scores) + ["the propensity"] * scores
    folds = f", cross-fitted in {plan.folds} folds" if source.cross_fitted else ""
    return f"{fitter.words(source.learner)} on {' and '.join(inputs)}{folds}"


def _choice(problem: Problem, name: str) -> str:
    """What a model says that it chose. Of several folds or repeats, the first speaks."""
    choice = getattr(problem.splits[0].fits[name][0].model, "choice", None)
    return f", which chose {choice}" if isinstance(choice, str) else ""
