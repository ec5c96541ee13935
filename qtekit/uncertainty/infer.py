"""From a solved problem and a scheme to the findings."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qtekit import registry
from qtekit.base.errors import InputError, listed
from qtekit.base.formats import percent
from qtekit.base.notices import Notice, as_notice
from qtekit.equations.draws import Draws
from qtekit.equations.estimand import declarations
from qtekit.equations.own_tests import OwnTests
from qtekit.fitting.call_repr import literal
from qtekit.fitting.outcomes import in_single_rows
from qtekit.fitting.problem import Problem, solve_problem, with_plans
from qtekit.learners.choosing import title_of
from qtekit.uncertainty.derived import with_curves
from qtekit.uncertainty.description.fit import clusters_of, describe_fit
from qtekit.uncertainty.diagnostics.bias import allowing_for_bias
from qtekit.uncertainty.findings import EffectCurve, Findings, effect_table
from qtekit.uncertainty.intervals.quantity import quantities_of
from qtekit.uncertainty.intervals.rule import IntervalRule
from qtekit.uncertainty.joint import JointInference, joint_inference
from qtekit.uncertainty.part_findings import part_findings, with_shocks
from qtekit.uncertainty.potential_outcome import PotentialOutcome
from qtekit.uncertainty.rounding_bias import allowing_for_rounding
from qtekit.uncertainty.schemes import ChosenScheme, choose_scheme, needs_single_rows
from qtekit.uncertainty.tests.hypotheses import placebo_warnings
from qtekit.uncertainty.warnings.fit import fit_warnings
from qtekit.uncertainty.warnings.levels import level_warnings, levels_where, range_words, ratio_warnings
from qtekit.uncertainty.warnings.merge_warnings import merged


def infer(problem: Problem, scheme: ChosenScheme | None) -> Findings:
    """Run the scheme on a solved study, and gather what was found."""
    sampled, shocks = with_shocks(problem) if scheme else (problem, [None] * len(problem.parts))
    settings, levels = problem.plan.settings, tuple(problem.plan.settings.levels.tolist())
    draws = scheme.run(sampled) if scheme else None
    found = part_findings(sampled, draws, shocks)
    arms = {name: arm for part in found for name, arm in part.arms.items()}
    curves = tuple(curve for part in found for curve in part.curves)
    rule = IntervalRule(settings.confidence, settings.interval, min(part.df for part in found))
    joint = joint_inference(arms, rule, draws.spread if draws else "sd", [each.contrast for each in curves], levels)
    joint, coarse = allowing_for_rounding(joint, found, settings, scheme)
    tests, test_warnings = scheme.test(found) if scheme and scheme.tester else ({}, [])
    table = effect_table(joint, curves, levels, tests)
    joint, biased = allowing_for_bias(problem, joint, found, table)
    if any(biased):
        table = effect_table(joint, curves, levels, tests)
    inference = "none"
    if scheme and tests:
        inference = _own_test_words(problem, scheme, tests.values())
    elif scheme and draws:
        facts = _inference_words(scheme, draws, joint, clusters_of(problem))
        inference = "; ".join([facts, *_exceptions(joint, curves, levels, table)])
    late = [[*first, *second] for first, second in zip(coarse, biased, strict=True)]
    warnings = (
        *fit_warnings(problem),
        *map(as_notice, draws.warnings if draws else ()),
        *level_warnings(joint.arms, [curve.contrast for curve in curves], levels, from_draws=not tests),
        *merged([(part.labels, notices) for part, notices in zip(problem.parts, late, strict=True)]),
        *(test_warnings if tests else _too_few_draws(scheme, draws, rule)),
        *ratio_warnings(joint, curves, levels),
    )
    schemes = (scheme.scheme, scheme.tester) if scheme else ()
    description = describe_fit(problem, schemes, inference, [each.assumption for each in shocks if each])
    plots = declarations(problem.plan.estimand).plots
    findings = Findings(settings.seed, levels, curves, joint, table, description, warnings, tests=tests, plots=plots)
    return replace(findings, warnings=(*warnings, *placebo_warnings(findings)))


def infer_again(problem: Problem, old: Findings, scheme: Any, changes: Mapping[str, Any]) -> tuple[Problem, Findings]:
    """The curves of `old` under another scheme, or with `changes` to the confidence or the kind of interval."""
    if old.tests and scheme is None and changes:
        arguments = ", ".join(f"{name}={value!r}" for name, value in changes.items())
        raise InputError(
            "infer: without a scheme, the design's default would take the place of this fit's own tests. To keep them, "
            f"call fit.infer({old.record.settings['inference']}, {arguments}). For the default, call fit.infer() first."
        )
    if needs_single_rows(scheme, problem.plan):
        problem = solve_problem(in_single_rows(problem.outcomes))
    problem = with_plans(problem, lambda plan: replace(plan, settings=replace(plan.settings, **changes)))
    findings = infer(problem, choose_scheme(scheme, problem.plan))
    if findings.curves != old.curves:
        description = replace(findings.description, wording=old.description.wording)
        findings = with_curves(replace(findings, description=description), old.curves, old.description.question)
    texts = {name: repr(value) for name, value in changes.items()}
    record = old.record.followed_by("infer", literal(scheme), *(f"{name}={text}" for name, text in texts.items()))
    settings = {**record.settings, "inference": literal(scheme), **texts}
    return problem, replace(findings, record=replace(record, settings=settings))


def _exceptions(
    joint: JointInference, curves: Sequence[EffectCurve], levels: Sequence[float], table: pd.DataFrame
) -> Iterator[str]:
    """The summary's notes on intervals that are not the usual ones, but need no warning."""
    if noisy := levels_where(PotentialOutcome.is_noisy, joint.arms, levels):
        yield f"at {listed(noisy, 12)}, intervals invert Anderson and Rubin's test instead"
    targets = [joint.at(curve.contrast, level) for curve in curves for level in levels]
    at_levels = zip(list(levels) * len(curves), targets, strict=True)
    if sparse := sorted({level for level, target in at_levels if joint.has_sparse_rows(target)}):
        yield f"at {listed(sparse, 12)}, Student's t allows for the few rows nearby"
    limits = [{end for each in quantities_of(target) for end in joint.limits(each)} for target in targets]
    bands = zip(table["band_low"], table["band_high"], limits, strict=True)
    reached = any(math.isfinite(edge) and edge in bounds for *band, bounds in bands for edge in band)
    limited = [arm for arm in joint.arms.values() if np.isfinite(arm.solution.limits).any()]
    if reached or any(arm.is_beyond_data(level) for arm in limited for level in levels):
        for outcome, arm in {arm.outcome: arm for arm in limited}.items():
            whose = "the outcome's range" if outcome is None else f"the range of {outcome}"
            yield f"{whose} is taken to be {range_words(arm)}"


def _too_few_draws(scheme: ChosenScheme | None, draws: Draws | None, rule: IntervalRule) -> tuple[Notice, ...]:
    needed = math.ceil((2.5 - 1e-9) / (1 - rule.confidence))
    if scheme is None or draws is None or len(draws) >= needed:
        return ()
    remedy = f"Ask the scheme for {needed:,}"
    if registry.group_of(scheme.scheme) is not None and hasattr(scheme.scheme, "draws"):
        remedy = f"Use inference=qk.inference({scheme.name!r}, draws={needed})"
    message = f"{len(draws):,} draws are too few for a {percent(rule.confidence)} band or test. {remedy}."
    return (Notice("few_draws", message),)


def _own_test_words(problem: Problem, scheme: ChosenScheme, tests: Iterable[OwnTests]) -> str:
    facts = [title_of(scheme.tester), *dict.fromkeys(note for each in tests for note in each.notes)]
    if problem.outcomes.each[0].plan.learned:
        facts.append("covariates enter the estimates, but not these tests")
    facts.append(f"{percent(problem.plan.settings.confidence)} intervals and a uniform band that invert the tests")
    return "; ".join([*facts, f"standard errors and all other intervals from the {title_of(scheme.scheme)}"])


def _inference_words(scheme: ChosenScheme, draws: Draws, joint: JointInference, clusters: str) -> str:
    rule, most = joint.rule, max(joint.about([name]).rule.df for name in joint.parameters)
    kind = "Wald" if rule.kind == "wald" else rule.kind
    facts = [f"{title_of(scheme.scheme)}, with {len(draws):,} draws"]
    facts += [f"errors clustered by {clusters}"] if clusters else []
    facts += [f"{percent(rule.confidence)} {kind} intervals and a uniform band"]
    more = "" if most == rule.df else " or more" if math.isinf(most) else f" to {most:.1f}"
    facts += [] if math.isinf(rule.df) else [f"Student's t with {rule.df:.1f}{more} degrees of freedom"]
    return "; ".join([*facts, *draws.notes])
