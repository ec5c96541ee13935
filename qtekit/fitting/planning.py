"""Makes the plan of a fit, and refuses what is invalid or has no effect."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from qtekit.base.errors import InputError, listed, suggestion
from qtekit.base.notices import Notice
from qtekit.data.design.record import Design
from qtekit.data.features import varies
from qtekit.data.sample import Sample
from qtekit.equations.estimand import POPULATIONS, Estimand, curves_of, declarations, for_learners, with_clusters
from qtekit.fitting.checks.assignment import assignment_warnings, with_assignment
from qtekit.fitting.checks.magnitudes import check_magnitudes
from qtekit.fitting.checks.overlap import check_overlap
from qtekit.fitting.choose_learners import learned_nuisances, supplied_nuisances, with_supplied_odds
from qtekit.fitting.defaults import LARGE, LARGE_ROWS, WEIGHTING, Recipe
from qtekit.fitting.groups import group_warnings, with_groups
from qtekit.fitting.plan import Plan, active_models, assignment_names, baseline_features, fitter_for, outcome_fitters
from qtekit.fitting.settings import DEFAULT_CLIP, DEFAULT_FOLDS, Known, Override, Settings, read_overrides
from qtekit.fitting.sources import Learned
from qtekit.fitting.tasks import Fitter
from qtekit.learners.choosing import as_classifier, label
from qtekit.learners.folds import most_folds
from qtekit.learners.protocol import capabilities


def make_plan(estimand: Estimand, sample: Sample, settings: Settings, recipe: Recipe) -> Plan:
    check_magnitudes(estimand.columns, sample)
    requests, overrides = dict(estimand.nuisances(sample)), read_overrides(settings)
    fitters = {name: fitter_for(name, request) for name, request in requests.items()}
    _check_requests(fitters, sample)
    curves_of(estimand)  # refuses a faulty effect before any model is fitted
    _check_used(fitters, overrides, settings)
    clusters = sample.design.clusters
    sample = for_learners(estimand, sample) if requests else sample
    recipe = _suited(recipe, estimand, fitters, sample)
    supplied = supplied_nuisances(fitters, sample, settings)
    sample, shared = with_supplied_odds(sample, supplied if declarations(estimand).needs_every_confounder else {})
    others = {name: fitter for name, fitter in fitters.items() if name not in supplied}
    learned = learned_nuisances(others, sample, settings, recipe, shared)
    plan = Plan(estimand, sample, settings, requests, learned, supplied, _fold_count(learned, sample.design, settings))
    if recipe is LARGE and settings.propensity is None:
        left = _not_overridden(learned, overrides)
        plan = replace(plan, scaled=any(fitters[name].argument == "propensity" for name in left))
    if settings.average is None:
        plan = replace(plan, settings=replace(settings, average=recipe.average if plan.has_posterior else "nuisances"))
    _check_options(plan)
    _check_jitter(plan)
    _check_trim(plan)
    plan = with_groups(plan)
    check_overlap(plan)
    plan = with_assignment(plan)
    warnings = tuple(dict.fromkeys([*assignment_warnings(plan), *group_warnings(plan), *_warnings(plan)]))
    sample = plan.sample if plan.design.clusters is clusters else with_clusters(plan.sample, clusters)
    return replace(plan, sample=sample, warnings=warnings)


def _suited(recipe: Recipe, estimand: Estimand, fitters: Mapping[str, Fitter], sample: Sample) -> Recipe:
    """The defaults, but no published estimator, move to learners that suit the size and the method."""
    if recipe != Recipe():
        return recipe
    if sample.design.row_count() > LARGE_ROWS:
        return LARGE
    # With weights alone, nothing corrects a propensity that is shrunk, and no bootstrap sees the bias.
    only_weights = not estimand.debiased and all(fitter.argument == "propensity" for fitter in fitters.values())
    return WEIGHTING if only_weights else recipe


def _not_overridden(names: Iterable[str], overrides: list[Override]) -> list[str]:
    """The nuisances whose learner `nuisances=` leaves open."""
    return [name for name in names if not any(each.covers(name) and each.learner is not None for each in overrides)]


def _fold_count(learned: Mapping[str, Learned], design: Design, settings: Settings) -> int:
    if not any(source.cross_fitted for source in learned.values()):
        return 1
    most = most_folds(design)
    if settings.folds is not None and settings.folds > most:
        raise InputError(
            f"folds is {settings.folds}, but the smaller arm has {most} rows or clusters. Use at most {most}."
        )
    return settings.folds or min(DEFAULT_FOLDS, most)


def _check_requests(fitters: Mapping[str, Fitter], sample: Sample) -> None:
    for position, (name, fitter) in enumerate(fitters.items()):
        given = fitter.request.given
        if isinstance(given, str):
            raise InputError(f"The nuisance {name!r} must be given a tuple of roles, such as {(given,)!r}.")
        if role := next((role for role in given if role not in sample.features), None):
            raise InputError(
                f"The nuisance {name!r} is given {role!r}, no role of covariates. {suggestion(role, sample.features)}"
            )
        if parent := next((each for each in fitter.parents if each not in list(fitters)[:position]), None):
            raise InputError(f"The nuisance {name!r} builds on {parent!r}. Name that one before it.")


def _check_used(fitters: Mapping[str, Fitter], overrides: list[Override], settings: Settings) -> None:
    for override in overrides:
        if not any(override.covers(name) for name in fitters):
            raise InputError(
                f"nuisances: this method has no nuisance {override.key!r}. {suggestion(override.key, fitters)}"
            )
    for argument in ("propensity", "outcome_model"):
        names = [name for name, fitter in fitters.items() if fitter.argument == argument]
        if argument == "propensity" and isinstance(settings.propensity, Known):
            names = [name for name in names if fitters[name].is_assignment]
        if getattr(settings, argument) is not None and not _not_overridden(names, overrides):
            if argument == "propensity" and not isinstance(settings.propensity, Known):
                as_classifier(settings.propensity, argument)  # a column or a number gets the advice to use qk.known
            reason = "nuisances sets that learner too" if names else "this method does not use one"
            raise InputError(f"{argument} has no effect, because {reason}. Remove it.")
    if settings.clip not in (0, DEFAULT_CLIP) and all(each.argument != "propensity" for each in fitters.values()):
        raise InputError("clip has no effect, because this method uses no propensity. Remove it.")


def _check_options(plan: Plan) -> None:
    settings = plan.settings
    for argument in ("propensity", "outcome_model"):
        own = [name for name in plan.learned if plan.fitters[name].argument == argument]
        chosen = getattr(settings, argument) is not None and not isinstance(getattr(settings, argument), Known)
        if chosen and own and not any(_has_inputs(plan, name) for name in own):
            remedy = "Remove it" if baseline_features(plan).names else "Give some, or remove it"
            raise InputError(f"{argument} has no effect, because its models get no covariates. {remedy}.")
    if plan.folds == 1 and (settings.folds or 1) > 1:
        raise InputError("folds has no effect, because no model is fitted on covariates. Remove it.")
    if settings.repeats > 1 and plan.folds == 1 and not any(each.holds_out for each in active_models(plan).values()):
        can_split = active_models(plan) and _has_moments_alone(plan)
        remedy = "Remove it, or set folds to 2 or more" if can_split else "Remove it"
        raise InputError(f"repeats has no effect, because nothing is cross-fitted. {remedy}.")
    if settings.average == "estimates" and not plan.has_posterior:
        can_draw = active_models(plan) and all(plan.fitters[name].has_posterior for name in plan.learned)
        if can_draw and _has_moments_alone(plan):
            raise InputError(
                "average='estimates' needs learners that all give posterior draws, such as 'bart' and 'bqr'. Choose "
                "those, or remove average."
            )
        raise InputError("average='estimates' needs posterior draws, which this estimator cannot use. Remove it.")
    for name, source in plan.learned.items():
        declared = getattr(source.learner, "capabilities", None)
        if plan.design.weighted and declared is not None and "weights" not in declared:
            raise InputError(
                f"weights: the learner {label(source.learner)!r} for {name} cannot use them. Choose another."
            )


def _has_moments_alone(plan: Plan) -> bool:
    """Whether it may be taken to solve equations, which `repeats` and `average` act on."""
    declared = declarations(plan.estimand)
    return not (declared.computes or declared.must_refit)


def _has_inputs(plan: Plan, name: str) -> bool:
    given, fitter = plan.learned[name].given, plan.fitters[name]
    return bool(given or fitter.parents or fitter.column_count(given, plan.sample))


def _check_trim(plan: Plan) -> None:
    if plan.settings.trim is None:
        return
    names = assignment_names(plan)
    supplied = [plan.supplied[name].values(plan.sample) for name in names if name in plan.supplied]
    if set(names).isdisjoint(active_models(plan)) and not any(map(varies, supplied)):
        reason = "the propensity is the same for every row" if names else "this method uses no propensity"
        raise InputError(f"trim has no effect, because {reason}. Remove it.")
    if plan.settings.trim * plan.design.arm_count >= 1:
        raise InputError(
            f"trim must be below 1/{plan.design.arm_count}, or no row can be kept; got {plan.settings.trim}."
        )


def _check_jitter(plan: Plan) -> None:
    if not plan.settings.jitter:
        return
    targets = [fitter.request.target[fitter.among] for fitter in outcome_fitters(plan).values()]
    if not targets:
        raise InputError(
            "jitter has no effect, because this method fits no outcome model; ties need no other help. Remove it."
        )
    if fractions := [value for target in targets for value in target[target % 1 != 0][:1]]:
        raise InputError(f"jitter is for counts, but the outcome has the value {fractions[0]:g}. Remove it.")


def _warnings(plan: Plan) -> Iterator[Notice]:
    outcomes, population = outcome_fitters(plan), getattr(plan.estimand, "population", None)
    if isinstance(population, str) and population not in POPULATIONS:
        message = f"The estimand's population is {population!r}. Only {listed(POPULATIONS)} declare one."
        yield Notice("unknown_population", message)
    for nuisance, source in active_models(plan).items():
        learner, offered = f"learner {label(source.learner)!r}", capabilities(source.learner)
        declares = hasattr(source.learner, "capabilities")
        if nuisance in outcomes and outcomes[nuisance].width(source.given, plan.sample) > 0.5:
            yield Notice(
                "many_covariates",
                "Many covariates: an outcome model has fewer than two rows or clusters for each. A confounder may be "
                "missed among them, and no interval can allow for that bias. Keep those that may be confounders.",
            )
        if plan.design.weighted and not declares:
            message = f"The {learner} got the sampling weights, but does not declare that it uses them."
            yield Notice("undeclared_weights", message)
        if plan.settings.folds == 1 and "in_sample" not in offered:
            message = f"With folds=1 the {learner} may overfit, which makes intervals too narrow."
            yield Notice("no_cross_fitting", message)
        if declares and "seeded" not in offered:
            message = f"The {learner} does not declare a working seed, so the fit may not be reproducible."
            yield Notice("undeclared_seed", message)
