"""Makarov's bounds on P(Y(1) < Y(0)): at least sup F₁(y) − F₀(y), and at most 1 − sup F₀(y) − F₁(y−)."""

from __future__ import annotations

import math

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.equations.contrast import short_form
from qtekit.uncertainty.arm import Arm
from qtekit.uncertainty.estimates import Estimate
from qtekit.uncertainty.findings import EffectCurve, Findings

_NOTE = "The two distributions say no more than this about who was harmed."


def share_harmed(findings: Findings, curve: EffectCurve) -> Estimate:
    """A sample's suprema are too large, so the interval first takes a uniform band's half-width off each gap."""
    pair = short_form(curve.contrast) or ()
    if len(pair) != 2 or curve.is_statistic or findings.description.wording.measure != "Effect on":
        raise InputError(
            "share_harmed needs the plain difference of two distributions of the same people, and "
            f"{curve.title!r} is none. Bounds, slopes, gaps between groups, ratios and differences of effects have no "
            "such share."
        )
    joint = findings.joint.about(pair)
    treated, control = (joint.arms[name] for name in pair)
    everywhere = np.union1d(treated.solution.curve.knots, control.solution.curve.knots)
    harmed, spared = (_gaps(treated, control, everywhere, side)[0].max(initial=0) for side in (1, -1))
    low = high = math.nan
    if joint.has_draws:
        points = np.union1d(treated.solution.thresholds, control.solution.thresholds)
        gaps = [_gaps(treated, control, points, side) for side in (1, -1)]
        errors = [_errors(treated, first) - _errors(control, second) for _, first, second in gaps]
        sizes = [np.maximum(own.std(axis=1, ddof=1), 1e-12) for own in errors]
        standard = np.vstack([own / size[:, None] for own, size in zip(errors, sizes, strict=True)])
        critical = joint.rule.uniform_critical(np.abs(standard).max(axis=0), len(standard))
        low, high = ((gap - critical * size).max(initial=0) for (gap, _, _), size in zip(gaps, sizes, strict=True))
    name = "Share whose outcome is lowered" + f" ({curve.title})" * (len(findings.curves) > 1)
    ends = float(low), float(1 - high)
    bounds = float(harmed), float(max(1 - spared, harmed))
    return Estimate(name, joint.rule.confidence, math.nan, math.nan, *ends, math.nan, _NOTE, *bounds)


def _gaps(treated: Arm, control: Arm, points: Array, side: int) -> tuple[Array, Array, Array]:
    """F₁(y) − F₀(y), or for the side −1, F₀(y) − F₁(y−); and the two shares. It is 0 where one of them is unknown."""
    first = treated.solution.curve.cdf(points if side > 0 else np.nextafter(points, -np.inf))
    second, is_known = control.solution.curve.cdf(points), np.ones(len(points), bool)
    for arm, shares in ((treated, first), (control, second)):
        low, high = arm.solution.identified or (0, 1)
        is_known &= (shares >= low) & (shares <= high + 1e-9)
        is_known &= True if arm.solution.followed is None else points <= arm.solution.followed
    return side * (first - second) * is_known, first, second


def _errors(arm: Arm, shares: Array) -> Array:
    return np.array([arm.share_errors(share) for share in shares])
