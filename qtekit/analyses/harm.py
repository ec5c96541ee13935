"""Makarov's bounds on P(Y(1) < Y(0)): at least sup F₁(y) − F₀(y), and at most 1 − sup F₀(y) − F₁(y−)."""

import math

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.contrast import short_form
from qtekit.uncertainty.estimates import Estimate, from_draws
from qtekit.uncertainty.findings import EffectCurve, Findings
from qtekit.uncertainty.functionals.summaries import is_blurred
from qtekit.uncertainty.intervals.rule import wilson
from qtekit.uncertainty.potential_outcome import PotentialOutcome

_NOTE = "The two distributions say no more than this about who was harmed."


def share_harmed(findings: Findings, curve: EffectCurve) -> Estimate:
    """A sample's suprema are too large, so the interval takes a uniform band's half-width off each difference."""
    pair = short_form(curve.contrast) or ()
    if len(pair) != 2 or not curve.is_of_quantiles or not findings.description.facts.compares_same_units:
        raise InputError(
            "share_harmed needs the plain difference of two distributions of the same people, and "
            f"{curve.title!r} is none. Bounds, slopes, gaps between groups, ratios and differences of effects have no "
            "such share."
        )
    joint = findings.joint.about(pair)
    treated, control = (joint.arms[name] for name in pair)
    if any(is_blurred(arm, value) for arm in (treated, control) for value in arm.solution.masses.values):
        raise InputError(
            "share_harmed compares shares, and this method scatters the outcome's tied values. Use one that keeps ties."
        )
    everywhere = np.union1d(treated.solution.curve.knots, control.solution.curve.knots)
    harmed, spared = (_differences(treated, control, everywhere, side)[0].max(initial=0) for side in (1, -1))
    low = high = math.nan
    if joint.has_draws:
        points = np.union1d(treated.solution.thresholds, control.solution.thresholds)
        differences = [_differences(treated, control, points, side) for side in (1, -1)]
        errors = [_errors(treated, first) - _errors(control, second) for _, first, second in differences]
        sizes = [np.maximum(each.std(axis=1, ddof=1), 1e-12) for each in errors]
        standard = np.vstack([each / size[:, None] for each, size in zip(errors, sizes, strict=True)])
        critical = joint.rule.uniform_critical(np.abs(standard).max(axis=0), len(standard))
        low, high = (_lower_limit(treated, control, points, side, critical) for side in (1, -1))
    name = "Share whose outcome is lowered" + (f" ({curve.title})" if len(findings.curves) > 1 else "")
    limits = float(low), float(1 - high)
    bounds = float(harmed), float(max(1 - spared, harmed))
    return from_draws(
        findings, Estimate(name, joint.rule.confidence, math.nan, math.nan, *limits, math.nan, _NOTE, *bounds)
    )


def _differences(
    treated: PotentialOutcome, control: PotentialOutcome, points: Array, side: int
) -> tuple[Array, Array, Array]:
    """F₁(y) − F₀(y), or for the side −1, F₀(y) − F₁(y−); and the two shares. It is 0 where one of them is unknown."""
    first = treated.solution.curve.cdf(points if side > 0 else np.nextafter(points, -np.inf))
    second, is_known = control.solution.curve.cdf(points), np.ones(len(points), bool)
    for arm, shares in ((treated, first), (control, second)):
        low, high = arm.solution.identified or (0, 1)
        is_known &= (shares >= low) & (shares <= high + 1e-9)
        is_known &= True if arm.solution.followed is None else points <= arm.solution.followed
    return side * (first - second) * is_known, first, second


def _lower_limit(treated: PotentialOutcome, control: PotentialOutcome, points: Array, side: int, z: float) -> float:
    """The largest difference of the CDFs, less `z` standard errors. Near 0 or 1, Wilson's limit widens that margin."""
    differences, first, second = _differences(treated, control, points, side)
    errors = []
    for arm, shares, towards in ((treated, first, side < 0), (control, second, side > 0)):
        draws, limit = _errors(arm, shares), wilson(shares, z**2 * arm.inverse_size(shares))[int(towards)]
        wider = np.abs(limit - shares) / z / np.maximum(draws.std(axis=1, ddof=1), 1e-12)
        errors.append(draws * np.maximum(wider, 1)[:, None])
    return float((differences - z * (errors[0] - errors[1]).std(axis=1, ddof=1)).max(initial=0))


def _errors(arm: PotentialOutcome, shares: Array) -> Array:
    return np.array([arm.share_errors(share) for share in shares])
