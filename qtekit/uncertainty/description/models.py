"""The summary's sentences about the models and the other choices of a fit."""

import re
from collections.abc import Iterator

from qtekit.base.errors import counted
from qtekit.base.formats import capitalised, joined
from qtekit.data.categories import GROUPS
from qtekit.fitting.defaults import LARGE_PROPENSITY, LARGE_ROWS, PROPENSITY
from qtekit.fitting.parts import POSTERIOR_DRAWS, Part
from qtekit.fitting.plan import Plan, active_models, has_parts
from qtekit.fitting.problem import Problem
from qtekit.fitting.sources import Learned
from qtekit.uncertainty.description.wording import Wording
from qtekit.uncertainty.warnings.fit import rows_below

MOST_TOLD = 3  # with more potential outcomes than this, the models' choices are left out


def method_sentences(problem: Problem, wording: Wording) -> list[str]:
    """One sentence for each model and for each other choice."""
    return [capitalised(each) for each in (*_models(problem.parts[0], wording), *_other_choices(problem))]


def _models(part: Part, wording: Wording) -> Iterator[str]:
    plan = part.outcome.plan
    models = {name: "the design's shares" if each.known is None else "known" for name, each in plan.supplied.items()}
    for name, source in active_models(plan).items():
        recalibrated = ", recalibrated on the outcome model's predictions" if name in part.splits[0].shifts else ""
        models[name] = _model(plan, name, source) + recalibrated + _choice(part, name, wording)
    # "Outcome model of the treated" and "... of the controls" are just "Outcome model" where they are alike.
    kinds = {name: plan.fitters[name].title(name).partition(" of ")[0] for name in models}
    for model in dict.fromkeys(models.values()):
        titles = [
            kind
            if all(models[other] == model for other in models if kinds[other] == kind)
            else plan.fitters[name].title(name)
            for name, kind in kinds.items()
            if models[name] == model
        ]
        yield f"{joined(list(dict.fromkeys(titles)))}: {model}"


def _other_choices(problem: Problem) -> Iterator[str]:
    plan, settings, outcomes = problem.plan, problem.plan.settings, problem.outcomes.each
    for name in dict.fromkeys(name for each in outcomes for name in each.borrowed if name in active_models(plan)):
        apart = [plan.sample.names.column(each.labels["outcome"]) for each in outcomes if name not in each.borrowed]
        exception = f", except {joined(apart)}, whose gaps call for one of its own" if apart else ""
        yield f"the outcomes share the {plan.fitters[name].title(name)}{exception}"
    if plan.scaled:
        yield f"above {LARGE_ROWS:,} rows, the default propensity is {LARGE_PROPENSITY!r} in place of {PROPENSITY!r}"
    if settings.repeats > 1:
        yield f"{settings.repeats} splits pooled"
    if settings.average == "estimates":
        yield f"averaged over {POSTERIOR_DRAWS} posterior draws"
    divided = [part for part in problem.overall if part.notes.divisions]
    if settings.clip and (clipped := max((rows_below(each, settings.clip)[1] for each in divided), default=0)):
        yield f"{counted(clipped, 'row')} clipped at a propensity of {settings.clip:g}{problem.sizes.of_sample}"
    if (sampled := problem.sizes.sampled) is not None:
        what = "models and diagnostics" if active_models(outcomes[0].plan) else "diagnostics"
        basis = f"; the {what} rest on a sample of {sampled:,}" if sampled < problem.sizes.rows else ""
        yield f"all rows were streamed{basis}"
    for step in filter(None, dict.fromkeys(each.plan.settings.resolution for each in outcomes)):
        rounded = [each.labels for each in outcomes if each.plan.settings.resolution == step]
        names = [plan.sample.names.column(labels["outcome"]) for labels in rounded if labels]
        which = joined(names) if names else "the outcome"
        yield f"quantiles of {which} before rounding, with each value spread over the resolution of {step:g}"


def _model(plan: Plan, name: str, source: Learned) -> str:
    fitter = plan.fitters[name]
    scores = len(fitter.scores)
    varied = [plan.sample.names.column(plan.sample.names.columns[role]) for role in getattr(fitter.request, "at", ())]
    count = fitter.column_count(tuple(role for role in source.given if role != GROUPS), plan.sample)
    count -= scores + len(varied)
    covariates = [counted(count, "covariate")] if count > 0 or not (scores or varied) else []
    inputs = [*varied, *covariates, *["the propensity"] * scores]
    groups, apart = len(plan.sample.labels.get(GROUPS, ())), len(source.own_groups)
    inputs += ["the group"] if GROUPS in source.given and not apart else []
    small = f"the {counted(apart, 'large group')}, and on all rows with the group as a covariate for the others"
    within = f", fitted within {'each group' if apart == groups else small}" if apart > 0 else ""
    folds = f", cross-fitted in {plan.folds} folds" if source.cross_fitted else ""
    return f"{fitter.words(source.learner)} on {joined(inputs)}{within}{folds}"


def _choice(part: Part, name: str, wording: Wording) -> str:
    """What a model says that it chose. The first fold or repeat is shown. A study has too many to list."""
    if has_parts(part.plan) or len(part.solutions) > MOST_TOLD or part.design.arm_count > 2:
        return ""
    choice = getattr(part.splits[0].fits[name][0].model, "choice", None)
    if not isinstance(choice, str):
        return ""
    named = sorted((term for term in wording.terms if term in choice), key=len, reverse=True)
    if named:
        pattern = rf"(?<=[( ])({'|'.join(map(re.escape, named))})(?=[,)]| ×)"
        choice = re.sub(pattern, lambda found: wording.terms[found[0]], choice)
    return f", which chose {choice}"
