"""Where a point mass swallows every fitted level, as zeros do if few buy, a table of where an effect can be."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from qtekit.base.errors import InputError
from qtekit.base.formats import p_text
from qtekit.equations.contrast import names_in, weights_of
from qtekit.equations.labels import label_text
from qtekit.equations.solution import PERCENTILES
from qtekit.output.tables.rounded import number_style
from qtekit.uncertainty.estimates import functional_interval
from qtekit.uncertainty.findings import EffectCurve, Findings, effects_among, varying_labels
from qtekit.uncertainty.intervals.rule import Interval
from qtekit.uncertainty.potential_outcome import PotentialOutcome

MOST_PERCENTILES = 3
_NUMBERS = ["estimate", "bound_low", "bound_high", "std_error", "conf_low", "conf_high"]


def beyond_mass(fit: Findings) -> tuple[pd.DataFrame, str] | None:
    """The table as text, and the sentence that introduces it; None where the fitted levels can show an effect."""
    curves = [curve for curve in effects_among(fit.curves) if _is_swallowed(fit, curve)]
    names = varying_labels(fit.curves)
    if len({curve.effect for curve in fit.curves}) > 1:
        names = ["effect", *names]
    rows = [
        {**{name: label_text(curve.keys.get(name, "")) for name in names}, "effect on": words, **_cells(interval)}
        for curve in curves
        for words, interval in _effects(fit, curve)
    ]
    if not rows:
        return None
    which = "" if len(curves) == len(effects_among(fit.curves)) else " of these curves"
    opening = f"Every fitted level{which} lies on a value that many rows share, where no quantile can move. Beyond it"
    opening += ", by the normal approximation:" if fit.tests else ":"
    return pd.DataFrame(rows).dropna(axis=1, how="all").fillna(""), opening


def _arms(fit: Findings, curve: EffectCurve) -> list[PotentialOutcome]:
    return [fit.joint.arms[name] for name in names_in(curve.contrast)]


def _is_swallowed(fit: Findings, curve: EffectCurve) -> bool:
    """Whether at each level all arms have the same quantile, on a tie so large that its interval may stay there."""
    if not curve.compares or not curve.is_of_quantiles:
        return False
    arms = _arms(fit, curve)
    return all(
        len({arm.quantile(level) for arm in arms}) == 1
        and all((tie := arm.tie_near(level)) and tie.coarse for arm in arms)
        for level in fit.levels
    )


def _effects(fit: Findings, curve: EffectCurve) -> Iterator[tuple[str, Interval]]:
    """The share off the largest mass, the mean, and the outer percentiles that have left it."""
    arms = _arms(fit, curve)
    masses = arms[0].solution.masses
    value, _, first, last = (float(each[masses.sizes.argmax()]) for each in masses)
    with suppress(InputError):  # percentages have no functionals, and censored curves may have no mean
        if first > 1 - last:
            below = _functional(fit, curve, "share_below", {"threshold": float(np.nextafter(value, -np.inf))})
            yield f"the share below {value:.7g}", below
        else:
            up_to = _functional(fit, curve, "share_below", {"threshold": value})
            yield f"the share above {value:.7g}", _negative(up_to)
        yield "the mean", _functional(fit, curve, "mean", {})
    levels = [q for q in PERCENTILES.tolist() if any(arm.mass_near(q) is None for arm in arms)]
    levels = [q for q in levels if all(arm.quantile(q) != value and not arm.is_beyond_data(q) for arm in arms)]
    for place in np.unique(np.linspace(0, len(levels) - 1, min(len(levels), MOST_PERCENTILES)).round().astype(int)):
        yield f"the {levels[place]:g} quantile", fit.joint.interval(fit.joint.at(curve.contrast, levels[place]))


def _functional(fit: Findings, curve: EffectCurve, name: str, options: dict[str, float]) -> Interval:
    if fit.joint.has_draws or (weights := weights_of(curve.contrast)) is None:
        return functional_interval(fit, curve, name, options)[1]
    solutions = {fit.joint.arms[arm].solution: weight for arm, weight in weights.items()}
    at = np.array(list(options.values()))
    values = [solution.curve.cdf(at)[0] if options else solution.integrals[0] for solution in solutions]
    return Interval(estimate=float(np.dot(values, list(solutions.values()))))


def _negative(found: Interval) -> Interval:
    found = found._replace(estimate=-found.estimate, conf_low=-found.conf_high, conf_high=-found.conf_low)
    return found._replace(bound_low=-found.bound_high, bound_high=-found.bound_low)


def _cells(interval: Interval) -> dict[str, str | None]:
    """Each row has units of its own, and so decimals of its own."""
    numbers = {name: getattr(interval, name) for name in _NUMBERS}
    style = number_style(pd.DataFrame([numbers]))
    cells = {name: None if np.isnan(value) else format(value, style) for name, value in numbers.items()}
    return {**cells, "p_value": None if np.isnan(interval.p_value) else p_text(interval.p_value)}
