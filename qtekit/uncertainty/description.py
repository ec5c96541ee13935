"""What was done and what is doubtful about it, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qtekit.base.errors import counted
from qtekit.data.columns import Binary
from qtekit.equations.solution import effective_size
from qtekit.estimands.requests import Description, Nested
from qtekit.fitting.defaults import LARGE_ROWS
from qtekit.fitting.plan import Plan
from qtekit.fitting.problem import POSTERIOR_DRAWS, Problem, fitting_warnings
from qtekit.fitting.settings import DEFAULT_CLIP
from qtekit.fitting.sources import Learned, columns_of, is_idle
from qtekit.learners.choosing import label

FEW_UNITS = 15
FEW_DEGREES = 12
POOR_SHARE = 0.2
EXTREME_SHARE = 0.02


@dataclass(frozen=True)
class FitDescription:
    """The words of a result that do not depend on its inference. `parts` names its method and learners."""

    description: Description
    sample: str
    rows: int
    method: str
    parts: tuple[str, ...]
    figures: Mapping[str, float]
    warnings: tuple[str, ...]


def describe_fit(problem: Problem, freedom: float) -> FitDescription:
    plan = problem.plan
    described = getattr(plan.estimand, "describe", None)
    description = described(plan.sample) if described else Description(type(plan.estimand).__name__, "", "the outcome")
    doubts = [*plan.sample.warnings, *description.warnings, *plan.warnings, *fitting_warnings(problem.splits)]
    doubts += [
        *_distinct(problem.notes.warnings, plan.settings.repeats),
        *_overlap(problem),
        *_few_units(plan, freedom),
    ]
    used = [s for name, s in plan.learned.items() if not is_idle(plan.requests[name], s.given, plan.sample)]
    parts = [
        type(plan.estimand).__name__.lower(),
        str(getattr(plan.estimand, "method", "")),
        *(label(s.learner) for s in used),
    ]
    parts += ["cross-fitting"] * (plan.folds > 1)
    sample, method = _sample(plan), _method(problem, description)
    return FitDescription(
        description, sample, len(plan.sample), method, tuple(dict.fromkeys(parts)), problem.notes.figures, tuple(doubts)
    )


def _distinct(messages: Sequence[str], repeats: int) -> list[str]:
    """Repeated splits raise one doubt several times, with slightly different figures."""
    return list({message.partition(":")[0] if repeats > 1 else message: message for message in messages}.values())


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
        facts.append(f"adaptive_logit replaces the default bart above {LARGE_ROWS:,} rows")
    if plan.settings.repeats > 1:
        facts.append(f"{plan.settings.repeats} splits pooled")
    if plan.settings.average == "estimates":
        facts.append(f"averaged over {POSTERIOR_DRAWS} posterior draws")
    if problem.notes.divisions and plan.settings.clip:
        facts.append(f"{counted(_beyond(problem, plan.settings.clip)[1], 'row')} clipped at {plan.settings.clip:g}")
    return "; ".join(facts)


def _model(plan: Plan, name: str, source: Learned) -> str:
    request = plan.requests[name]
    if isinstance(request, Nested) and request.over is not None:
        learner = f"integration over {label(source.learner)}"
    elif is_idle(request, source.given, plan.sample):
        return "no model needed"
    else:
        learner = label(source.learner)
    scores = len(getattr(request, "scores", ()))
    count = columns_of(request, source.given, plan.sample) - scores
    inputs = [counted(count, "covariate")] * (count > 0 or not scores) + ["the propensity"] * scores
    folds = f", cross-fitted in {plan.folds} folds" if source.cross_fitted else ""
    return f"{learner} on {' and '.join(inputs)}{folds}"


def _choice(problem: Problem, name: str) -> str:
    """What a model says that it chose. Of several folds or repeats, the first speaks."""
    choice = getattr(problem.splits[0].fits[name][0].model, "choice", None)
    return f", which chose {choice}" if isinstance(choice, str) else ""


def _beyond(problem: Problem, bound: float) -> tuple[int, int]:
    """The number of rows with a denominator below the bound, and of those whose weight depends on it."""
    low = np.any([division.denominator < bound for division in problem.notes.divisions], axis=0)
    used = np.any([(division.denominator < bound) & division.used for division in problem.notes.divisions], axis=0)
    return int(low.sum()), int(used.sum())


def _overlap(problem: Problem) -> list[str]:
    if not problem.notes.divisions:
        return []
    clip = problem.plan.settings.clip
    weights = [np.abs(solver.moment.observed_weights * solver.weights) for solver in problem.solvers]
    sizes = [
        (s.name, effective_size(own), np.count_nonzero(own))
        for s, own in zip(problem.solutions, weights, strict=True)
        if own.any()
    ]
    clipped, (extreme, heavy) = _beyond(problem, clip)[1], _beyond(problem, max(clip, DEFAULT_CLIP))
    lopsided = any(size < POOR_SHARE * count for _, size, count in sizes)
    if not (heavy or lopsided or extreme > EXTREME_SHARE * len(problem.design)):
        return []
    facts = [f"{counted(extreme, 'row')} had almost no chance of one arm"] * (extreme > 0)
    facts += [f"{counted(clipped, 'row')} clipped at a propensity of {clip:g}"] * (clipped > 0)
    effective = ", ".join(f"{name} {size:,.0f} of {count:,} rows" for name, size, count in sizes)
    return [
        f"Poor overlap: {'; '.join(facts) or 'a few rows carry most of the weight'}. Effective sizes: {effective}. "
        "Where the arms share few similar rows, the estimate rests on extrapolation and may be biased. "
        "Look at fit.diagnostics().plot()."
    ]


def _few_units(plan: Plan, freedom: float) -> list[str]:
    design = plan.design
    if design.pairs is not None and design.pairs.max() + 1 < FEW_UNITS:
        what = "pairs" if design.clusters is None else "pairs of clusters"
        return [f"Few pairs: with only {design.pairs.max() + 1} {what}, intervals may be too narrow."]
    if design.clusters is None:
        return []
    arms = [design.clusters] if design.assigned is None else [design.clusters[design.assigned == a] for a in (0, 1)]
    least, total = min(len(np.unique(clusters)) for clusters in arms), design.clusters.max() + 1
    if least >= FEW_UNITS and total >= 2 * FEW_UNITS and freedom >= FEW_DEGREES:
        return []
    return [
        f"Few clusters: {total} in all and {least} in the smaller arm, worth {freedom:.1f} degrees of freedom. "
        "Critical values come from Student's t, and intervals may still be too narrow."
    ]
