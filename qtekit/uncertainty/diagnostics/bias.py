"""The bias that the models leave. Where it is large and clear, the errors are widened and a warning says so.

An arm's CDF errs by the mean of (weight − 1) × (the true conditional CDF − the modelled one). So find terms that
still predict the outcome model's residuals, and multiply their slopes by the imbalance that weighting leaves in them.
The terms are chosen without a look at their imbalance, so the choice does not flatter the test.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qtekit.base.checks import Array
from qtekit.base.notices import Notice
from qtekit.base.seeds import stream
from qtekit.data.features import Features, varies
from qtekit.equations.distributions import Distributions
from qtekit.equations.moment import chunks
from qtekit.equations.shocks import Shocks
from qtekit.equations.solution import PERCENTILES, Solution
from qtekit.fitting.parts import Part
from qtekit.fitting.plan import baseline_features, outcome_fitters
from qtekit.fitting.problem import Problem
from qtekit.uncertainty.diagnostics.balance import product_sums, prognostic_score
from qtekit.uncertainty.diagnostics.missed_terms import predictive_terms
from qtekit.uncertainty.findings import EffectCurve
from qtekit.uncertainty.joint import JointInference, joint_inference
from qtekit.uncertainty.part_findings import PartFindings, with_errors_of

_STREAM = 28
LEAST_SIZE = 0.75  # in standard errors; such a bias takes a 95% interval down to 88%
FALSE_ALARMS = 0.1  # at most; the levels are correlated, and a fitted propensity balances better than chance
MOST_LEVELS = 9
ROWS_PER_TERM = 8


def allowing_for_bias(
    problem: Problem, joint: JointInference, parts: Sequence[PartFindings], table: pd.DataFrame
) -> tuple[JointInference, list[list[Notice]]]:
    """The same inference with the bias in its errors, and each part's warnings of it. `table` is that of `joint`."""
    if problem.sizes.sampled is not None:  # a sample cannot show a bias as small as the whole data's error
        return joint, [[] for _ in parts]
    settings = problem.plan.settings
    arms, warnings = dict(joint.parameters), []
    errors = iter(table["std_error"].to_numpy().reshape(-1, len(settings.levels)))
    for index, part in enumerate(parts):
        biases, notices = _check_bias(part.part, part.own_curves, [next(errors) for _ in part.curves], len(parts))
        warnings.append(notices)
        if notices:
            biased = {name: arms[name] for name in part.arms}
            arms |= with_errors_of(biased, _as_shocks(biases, part.part), stream(settings.seed, _STREAM, index))
    if any(warnings):
        contrasts = [curve.contrast for part in parts for curve in part.curves]
        joint = joint_inference(arms, joint.rule, joint.spread, contrasts, tuple(settings.levels.tolist()))
    return joint, warnings


def _as_shocks(biases: Sequence[Bias], part: Part) -> Shocks:
    """One error that moves each arm by its bias. An interval on √(variance + bias²) covers whatever the bias's size."""
    blocks = {part.named(name): _block(bias.levels, values) for bias in biases for name, values in bias.by_arm.items()}
    sizes, numbers = np.array(list(blocks.values())), {name: number for number, name in enumerate(blocks)}
    return Shocks(np.outer(sizes, sizes), numbers, np.full(sizes.shape, np.inf), "quantiles", assumption="")


def _block(levels: Array, bias: Array) -> Array:
    """The bias at the levels of a shock, and then that of the mean."""
    return np.r_[np.interp(Shocks.LEVELS, levels, bias), np.interp(PERCENTILES, levels, bias).mean()]


class WeightedArm(NamedTuple):
    """`weights` should make the arm resemble `population`. Both hold the sampling weights, and sum to 1."""

    sign: int
    solution: Solution
    outcome: Array
    weights: Array
    population: Array
    model: Distributions | None


class Bias(NamedTuple):
    """The bias of an effect at `levels`, in the outcome's units. `by_term` has a row for each of `names`.

    `by_arm` has the bias of each solution's own quantiles.
    """

    levels: Array
    estimate: Array
    error: Array
    by_term: Array
    names: Sequence[str]
    by_arm: Mapping[str, Array]


def _check_bias(
    part: Part, curves: Sequence[EffectCurve], std_errors: Sequence[Array], parts: int
) -> tuple[list[Bias], list[Notice]]:
    """The biases of these curves, and a warning for each that is large. They are those of one of the `parts`.

    Only a fitted adjustment can leave a bias; a design's own weights leave none.
    """
    biases, warnings = list[Bias](), list[Notice]()
    if part.plan.supplied or not baseline_features(part.plan).names:
        return biases, warnings
    for curve, by_level in zip(curves, std_errors, strict=True):
        rows, arms = np.flatnonzero(by_level > 0), _arms(part, curve.pair)
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), MOST_LEVELS)).round().astype(int))]
        if arms and len(rows) and (bias := leftover_bias(part, arms, part.plan.settings.levels[rows])):
            biases.append(bias)
            errors, looks = by_level[rows], parts * (len(curves) if curve.labels else 1)
            if (worst := _worst_level(bias, errors, looks)) is not None:
                which = f" of {curve.title}" if curve.labels or len(curves) > 1 else ""
                in_columns = leftover_bias(part, arms, bias.levels, with_score=False)
                warnings.append(Notice("leftover_bias", _warning_text(bias, in_columns, worst, errors[worst], which)))
    return biases, warnings


def leftover_bias(part: Part, arms: Sequence[WeightedArm], levels: Array, with_score: bool = True) -> Bias | None:
    """The search finds more `with_score`, the outcome model's own prediction, but a user cannot add such terms."""
    count = min(part.design.fewest_units(arm.weights != 0) for arm in arms) // ROWS_PER_TERM
    residuals, score = [_residuals(arm, levels) for arm in arms], prognostic_score(part) if with_score else None
    covariates = Features.join([baseline_features(part.plan), *([] if score is None else [score])], len(part.design))
    # One pattern for an error in location, and one for an error in spread.
    patterns = np.column_stack([np.ones(len(levels)), levels - levels.mean()][: len(levels)])
    weights = np.sum([arm.weights for arm in arms], axis=0)
    terms = predictive_terms(covariates, np.sum(residuals, axis=0) @ patterns, weights, part.design, count)
    if not terms.names:
        return None
    parts = [_arm_bias(arm, values, terms.values, levels) for arm, values in zip(arms, residuals, strict=True)]
    by_term, *scores = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    error = np.max([[part.design.standard_error(values) for values in each.T] for each in scores], axis=0)
    by_arm = {arm.solution.name: arm.sign * values.sum(axis=0) for arm, (values, *_) in zip(arms, parts, strict=True)}
    return Bias(levels, np.sum(by_term, axis=0), error, by_term, terms.names, by_arm)


def _worst_level(bias: Bias, errors: Array, looks: int) -> int | None:
    """The index of the level with the largest bias in standard `errors`, if that is both large and clear."""
    clear = np.abs(bias.estimate) > -ndtri(FALSE_ALARMS / 2 / len(errors) / looks) * bias.error
    sizes = np.abs(bias.estimate) / errors * clear
    return int(np.argmax(sizes)) if sizes.max() >= LEAST_SIZE else None


def _warning_text(bias: Bias, in_columns: Bias | None, worst: int, error: float, which: str) -> str:
    size, term, remedy = bias.estimate[worst], "", "Use the default method and learners if you chose others"
    if in_columns is not None and (parts := in_columns.by_term[:, worst] * np.sign(size)).max() > 0:
        term = f", most of all {in_columns.names[int(np.argmax(parts))]}"
        remedy += ", or add that term to the covariates"
    return (
        f"Leftover bias: the estimate{which} at the level {bias.levels[worst]:g} seems too "
        f"{'high' if size > 0 else 'low'} by about {abs(size):.3g}, which is {abs(size) / error:.1f} times its "
        "sampling error. Standard errors are widened for that. The adjustment leaves the arms different in terms that "
        f"predict the outcome{term}. {remedy}."
    )


def _arms(part: Part, pair: Sequence[str]) -> list[WeightedArm]:
    """Nothing, unless the effect compares two arms that are each reweighted to one population, or modelled in it."""
    names = [solution.name for solution in part.solutions]
    found = [_arm(part, sign, names.index(name)) for sign, name in zip((1, -1), pair, strict=False) if name in names]
    arms = [arm for arm in found if arm is not None]
    if len(arms) < 2 or not part.plan.learned:
        return []
    if any(arm.model is not None for arm in arms):
        return [arm for arm in arms if arm.model is not None]
    if len(part.plan.learned) > 1 or _is_plain_comparison(part, arms):
        return []
    # Weights alone do not name their population, so each arm is compared with the mean of both.
    population = (arms[0].weights + arms[1].weights) / 2
    return [arm._replace(population=population) for arm in arms]


def _is_plain_comparison(part: Part, arms: Sequence[WeightedArm]) -> bool:
    """Whether the arms are meant to differ in their covariates, as in a raw difference or in its composition."""
    factors = [arm.weights[arm.weights > 0] / part.design.weights[arm.weights > 0] for arm in arms]
    is_raw = [not varies(each / each.max()) for each in factors]
    if not all(is_raw):
        return any(is_raw) and bool(arms[0].weights @ arms[1].weights)
    # A propensity that was shrunk to a constant leaves the arms raw too, but should have balanced them.
    learned = part.splits[0].prediction(next(iter(part.plan.learned)))
    return not isinstance(learned, np.ndarray) or varies(learned)


def _arm(part: Part, sign: int, index: int) -> WeightedArm | None:
    solution, solver = part.solutions[index], part.solvers[index]
    if not solver.is_equation:
        return None
    moment, name = solver.moment, part.outcome_model(index)
    if name is not None and (moment.observed_weights >= 0).all():
        fitter, model = outcome_fitters(part.plan)[name], part.splits[0].prediction(name)
        outcome, weights = fitter.request.target, moment.observed_weights
        if not moment.observed:
            weights[fitter.among] = 1
    elif not moment.modelled and (moment.observed_weights >= 0).all():  # it only reweights
        outcome, model, weights = moment.observed[0].distributions.atoms().values, None, moment.observed_weights
    else:
        return None
    weights, population = (each * solver.weights / (each @ solver.weights) for each in (weights, moment.totals))
    return WeightedArm(sign, solution, outcome, weights, population, model)


def _residuals(arm: WeightedArm, levels: Array) -> Array:
    """Whether each outcome is at or below each quantile, less its modelled chance; 0 outside the arm."""
    members, thresholds = np.flatnonzero(arm.weights), arm.solution.curve.quantiles(levels)
    residuals = np.zeros((len(arm.weights), len(levels)))
    for rows in (members[part] for part in chunks(len(members))):
        chances = 0 if arm.model is None else arm.model[rows].cdf(thresholds)
        residuals[rows] = (arm.outcome[rows, None] <= thresholds) * 1.0 - chances
    residuals[members] -= arm.weights @ residuals
    return residuals


def _arm_bias(arm: WeightedArm, residuals: Array, terms: Array, levels: Array) -> tuple[Array, Array, Array]:
    """Each term's part in the bias, and each row's part in its error: through the residuals, and the imbalances."""
    curve, terms = arm.solution.curve, terms - arm.weights @ terms
    gram = product_sums(terms, arm.weights)
    inverse = np.linalg.inv(gram + np.diag(0.01 * (np.diag(gram) + arm.population @ terms**2) + 1e-12))
    imbalances, slopes = -arm.population @ terms, inverse @ (terms.T * arm.weights) @ residuals
    from_residuals = (arm.weights * (terms @ (inverse @ imbalances)))[:, None] * residuals
    from_imbalances = (arm.weights - arm.population)[:, None] * (terms @ slopes)
    half = np.minimum(np.minimum(levels, 1 - levels) / 2, 0.05)
    # A CDF that is too high gives a quantile that is too low, by the slope of the quantile function.
    factor = -arm.sign * (curve.quantiles(levels + half) - curve.quantiles(levels - half)) / (2 * half)
    return imbalances[:, None] * slopes * factor, from_residuals * factor, from_imbalances * factor
