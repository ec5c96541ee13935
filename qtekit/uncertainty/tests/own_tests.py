"""Asks a scheme for its own tests of each curve."""

from collections.abc import Mapping, Sequence

import numpy as np

from qtekit.base.errors import PluginError
from qtekit.base.notices import Notice, as_notice
from qtekit.base.seeds import stream
from qtekit.equations.estimand import declarations
from qtekit.equations.own_tests import OwnTests, TwoArms, has_shape
from qtekit.fitting.problem import Problem
from qtekit.uncertainty.part_findings import PartFindings
from qtekit.uncertainty.schemes import ChosenScheme, assigned_arms
from qtekit.uncertainty.warnings.merge_warnings import merged

_STREAM = 26
_TARGETS: Mapping[str | None, int] = {"control": 0, "treated": 1}


def own_tests(
    problem: Problem, found: Sequence[PartFindings], scheme: ChosenScheme
) -> tuple[dict[tuple[str, ...], OwnTests], list[Notice]]:
    """The tests, by the names of the two potential outcomes, and their warnings."""
    settings, count = problem.plan.settings, sum(len(each.curves) for each in found)
    tests, warnings = {}, []
    for each in found:
        notices: list[Notice] = []
        for curve, placed in zip(each.own_curves, each.curves, strict=True):
            given = _two_arms(each, curve.pair, scheme.name, settings.confidence, count)
            result = scheme.tester.test(given, stream(settings.seed, _STREAM))
            if not isinstance(result, OwnTests) or not has_shape(result, len(given.levels)):
                raise PluginError(
                    f"The scheme {scheme.name!r} must return OwnTests with a p-value and an interval for each level."
                )
            tests[placed.pair] = result
            notices += map(as_notice, result.warnings)
        warnings.append((each.part.labels, list(dict.fromkeys(notices))))
    return tests, merged(warnings, same_text=True)


def _two_arms(found: PartFindings, pair: Sequence[str], name: str, confidence: float, count: int) -> TwoArms:
    part, (first, second) = found.part, pair
    plan, cut, arms = part.outcome.plan, part.subset, assigned_arms(part.outcome.plan, name)
    minuend, subtrahend = found.arms[part.named(first)], found.arms[part.named(second)]
    return TwoArms(
        design=plan.design,
        outcome=plan.sample["outcome"],
        rows=np.arange(len(plan.sample)) if cut is None else cut,
        arms=(arms[first], arms[second]),
        levels=plan.settings.levels,
        estimates=np.array([minuend.quantile(level) - subtrahend.quantile(level) for level in plan.settings.levels]),
        confidence=confidence,
        curves=count,
        target=_TARGETS.get(declarations(plan.estimand).population),
        known_chances=plan.known_chances,
        resolution=plan.settings.resolution,
    )
