"""Rubin's rules for fits to imputed copies of the data. The pooled draws have his joint covariance, so bands follow."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.citation import Citation
from qtekit.base.errors import InputError
from qtekit.base.formats import percent
from qtekit.base.notices import Notice, announce, by_kind
from qtekit.base.seeds import stream
from qtekit.base.workers import one_blas_thread
from qtekit.equations.curve import Curve
from qtekit.equations.draws import Replicates
from qtekit.equations.solution import CdfRatio, Masses, Solution, ValuesByLevel
from qtekit.fitting.variance.normal_draws import nearest_draws
from qtekit.result import Result, findings_of
from qtekit.uncertainty.findings import Findings, effect_table
from qtekit.uncertainty.joint import joint_inference
from qtekit.uncertainty.parameter import Parameter
from qtekit.uncertainty.potential_outcome import PotentialOutcome, with_draws
from qtekit.uncertainty.warnings.levels import LEVEL_CODES, level_warnings

RUBIN_1987 = "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley."
BARNARD_RUBIN_1999 = (
    "Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation. Biometrika 86(4)."
)
CITATION = Citation(
    "The fits to imputed data were pooled by Rubin's rules (Rubin 1987; Barnard and Rubin 1999).",
    (RUBIN_1987, BARNARD_RUBIN_1999),
)
FEW_FITS = 5
_STREAM = 12
_ASSUMPTION = "The imputation model is right, and it used the outcome and the treatment."
_MAY_DIFFER = ("data", "seed", "n_jobs", "progress")
_MOST_EXACT = 1500  # columns, for which the covariance is made exact; beyond them it has simulation error


def pool(fits: Iterable[Result]) -> Result:
    """Combine the fits to several imputed copies of the data, by Rubin's rules.

    Args:
        fits: Two or more results of the same call, each on one copy. They may have been saved and loaded.

    Returns:
        A `Result` whose intervals, bands and tests allow for the imputation. Like a loaded one it has no data and no
            models, and its diagnostics are those of the first fit.

    Examples:
        Each copy fills the missing outcomes with draws from a bootstrap sample of the same arm.

        >>> data, rng = qk.simulation.design("lost").sample(1000, seed=1), np.random.default_rng(1)
        >>> def filled(y): return y.fillna(pd.Series(rng.choice(rng.choice(y.dropna(), len(y)), len(y)), y.index))
        >>> copies = [data.assign(y=data.groupby("t")["y"].transform(filled)) for _ in range(5)]
        >>> fits = [qk.qte(copy, "y", "t", seed=1) for copy in copies]
        >>> qk.pool(fits).at(0.5).std_error > fits[0].at(0.5).std_error
        True
    """
    given = list(fits) if isinstance(fits, Iterable) and not isinstance(fits, str | Mapping) else []
    if len(given) < 2 or not all(isinstance(each, Result) for each in given):
        raise InputError("fits must be a list of two or more results, one for each imputed copy of the data.")
    with one_blas_thread():
        found = pooled([findings_of(each, with_diagnostics=not place) for place, each in enumerate(given)])
    told = [message for each in given for message in findings_of(each).warnings]
    return Result(replace(found, warnings=announce(found.warnings, told)))


def pooled(fits: Sequence[Findings]) -> Findings:
    first = fits[0]
    _check_chosen_settings(fits)
    for number, fit in enumerate(fits, 1):
        _check_alike(first, fit, number)
    by_name = {name: [fit.joint.parameters[name] for fit in fits] for name in first.joint.parameters}
    solutions = [_solution(arms, [fit.joint.rule.df for fit in fits]) for arms in by_name.values()]
    arms = {
        each.name: with_draws(each, draws)
        for each, draws in zip(solutions, _draws(solutions, by_name, first.seed), strict=True)
    }
    contrasts = [curve.contrast for curve in first.curves]
    joint = joint_inference(arms, replace(first.joint.rule, kind="wald"), "sd", contrasts, first.levels)
    shared = {kind: each for fit in fits[::-1] for kind, each in by_kind(fit.warnings).items()}
    notices = [each for each in shared.values() if each.code not in LEVEL_CODES]
    notices += level_warnings(joint.arms, contrasts, first.levels)
    if len(fits) < FEW_FITS:
        message = f"Few imputations: with {len(fits)}, intervals are wide and bands are rough. Use 20 or more."
        notices.append(Notice("few_imputations", message))
    old = first.description
    description = replace(
        old,
        sample=f"{old.sample}; {len(fits)} imputed copies, of which the first is described",
        inference=f"{old.inference.partition(';')[0]} in each fit, pooled by Rubin's rules; "
        f"{percent(joint.rule.confidence)} intervals from Student's t, and a uniform band",
        assumptions=f"{old.assumptions} {_ASSUMPTION}".strip(),
        citations=(*old.citations, CITATION),
        figures={
            name: float(np.mean([fit.description.figures.get(name, np.nan) for fit in fits])) for name in old.figures
        },
    )
    call = first.record.call.replace("\n", "\n    ")
    return replace(
        first,
        joint=joint,
        table=effect_table(joint, first.curves, first.levels),
        description=description,
        warnings=tuple(notices),
        record=replace(first.record, call=f"qk.pool(\n    {call}\n    for data in imputed\n)"),
    )


def _check_chosen_settings(fits: Sequence[Findings]) -> None:
    """Each fit may choose a list of numbers from its own copy. One between those of every copy suits them all."""
    for name, first in fits[0].description.facts.settings.items():
        chosen = [fit.description.facts.settings.get(name) for fit in fits]
        is_argument = name in fits[0].record.settings and all(values and isinstance(values, list) for values in chosen)
        if is_argument and any(values != first for values in chosen):
            low = max(min(values) for values in filter(None, chosen))
            high = min(max(values) for values in filter(None, chosen))
            shared = [value for value in first if low <= value <= high]
            raise InputError(
                f"fits: they differ in {name}, which by default each chooses from its own copy. Give every fit the "
                f"same, with {name}={shared or ''}."
            )


def _check_alike(first: Findings, fit: Findings, number: int) -> None:
    if not fit.joint.has_draws or fit.joint.rule.progress is not None:
        raise InputError(
            f"fits: number {number} has inference='none' or is sequential. Pool plain fits with intervals."
        )
    if fit.tests:
        raise InputError(
            f"fits: number {number} has its scheme's own tests, which Rubin's rules cannot pool. Leave inference out."
        )
    if any(arm.solution.imputed is not None for arm in fit.joint.parameters.values()):
        raise InputError(f"fits: number {number} is pooled already. Pool all the single fits at once.")

    def facts(findings: Findings) -> dict[str, object]:
        settings = {name: text for name, text in findings.record.settings.items() if name not in _MAY_DIFFER}
        draws = len(next(iter(findings.joint.parameters.values())).draws.quantiles)
        rows = None if findings.description.facts.is_trimmed else findings.description.rows  # each copy trims its own
        found = {"the question": findings.description.question, "the number of rows": rows}
        return {**settings, **found, "the curves": [each.title for each in findings.curves], "the draws": draws}

    ours, theirs = facts(first), facts(fit)
    if differing := [name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name)]:
        name = differing[0]
        remedy = "Fit the same call to each imputed copy of the same rows"
        if name == "the curves":
            remedy = "Every copy must have the same arms, groups and categories, and every fit the same selection"
        raise InputError(
            f"fits: the first and number {number} differ in {name}: {ours.get(name)} against {theirs.get(name)}. "
            f"{remedy}."
        )
    if fit.curves != first.curves:
        raise InputError(f"fits: the first and number {number} differ in whether their effects are bounds.")


def _solution(found: Sequence[Parameter], dfs: Sequence[float]) -> ValuesByLevel:
    """The pooled solution, in which the fits' estimates and CDFs are averaged."""
    solutions = [each.solution for each in found]
    values = np.array([np.clip(each.quantiles, *each.limits) for each in solutions])
    # Averaging the differences keeps a quantile exact where all fits agree on it.
    mean = values[0] + np.mean(values - values[0], axis=0)
    distributions = [each for each in solutions if isinstance(each, Solution)]
    return replace(
        _mixture(distributions) if distributions else solutions[0],
        quantiles=mean,
        limits=(min(each.limits[0] for each in solutions), max(each.limits[1] for each in solutions)),
        df=min(fit if each.df is None else each.df for each, fit in zip(solutions, dfs, strict=True)),
        imputed=np.nan_to_num(values - mean),
    )


def _mixture(solutions: Sequence[Solution]) -> Solution:
    knots = np.unique(np.concatenate([each.curve.knots for each in solutions]))
    points = np.column_stack([np.nextafter(knots, -np.inf), knots]).ravel()
    curve = Curve(knots, np.maximum.accumulate(np.mean([each.curve.cdf(points) for each in solutions], axis=0)))
    tied = np.unique(np.concatenate([each.masses.values for each in solutions]))
    first, last = curve.cdf(np.nextafter(tied, -np.inf)), curve.cdf(tied)
    return replace(
        solutions[0],
        curve=curve,
        thresholds=np.unique(curve.quantiles(solutions[0].levels)),
        integrals=np.mean([each.integrals for each in solutions], axis=0),
        masses=Masses(tied, last - first, first, last),
        effective_rows=float(np.mean([each.effective_rows for each in solutions])),
        ratio=_ratio(solutions, curve),
        supported=_common([each.supported for each in solutions]),
        identified=_common([each.identified for each in solutions]),
        followed=min((each.followed for each in solutions if each.followed is not None), default=None),
    )


def _common(ranges: Sequence[tuple[float, float] | None]) -> tuple[float, float] | None:
    given = [each for each in ranges if each is not None]
    return (max(low for low, _ in given), min(high for _, high in given)) if given else None


def _ratio(solutions: Sequence[Solution], curve: Curve) -> CdfRatio | None:
    """The mean of the fits' parts, each read at the pooled knots. Its variance is later raised to that of the draws."""
    parts = [(each.ratio, each.curve.knots) for each in solutions if each.ratio is not None]
    if len(parts) < len(solutions):
        return None

    def mean(name: str) -> Array:
        places = [[np.searchsorted(knots, curve.knots, side) for side in ("left", "right")] for _, knots in parts]
        values = [
            getattr(ratio, name)[np.maximum(2 * np.transpose(at).ravel() - 1, 0)]
            for (ratio, _), at in zip(parts, places, strict=True)
        ]
        return np.mean(values, axis=0)

    total, rows = np.mean([(ratio.total_variance, ratio.rows) for ratio, _ in parts], axis=0)
    return CdfRatio(mean("heights"), mean("variances"), mean("covariances"), float(total), float(rows))


def _draws(solutions: Sequence[ValuesByLevel], by_name: dict[str, list[Parameter]], seed: int) -> list[Replicates]:
    """The sum of the fits' errors, each in an order of its own, and a normal mix of their deviations from the mean."""
    rng, count = stream(seed, _STREAM), len(next(iter(by_name.values())))
    rough = np.zeros(1)
    covariance = np.zeros(1)
    estimates = []
    for fit in range(count):
        pieces = [piece for each in solutions for piece in _on_pooled_grid(by_name[each.name][fit], each)]
        errors = np.hstack([draws - draws.mean(axis=0) for _, draws in pieces])
        estimates.append(np.nan_to_num(np.concatenate([values for values, _ in pieces])))
        rough = rough + rng.permutation(errors) / np.sqrt(count)
        if is_exact := errors.shape[1] <= _MOST_EXACT:
            covariance = covariance + errors.T @ errors / (len(errors) - 1) / count
    between = (estimates - np.mean(estimates, axis=0)) * np.sqrt((1 + 1 / count) / (count - 1))
    rough = rough + rng.standard_normal((len(rough), count)) @ between
    if is_exact and len(rough) > rough.shape[1] + 1:
        rough = nearest_draws(rough, covariance + between.T @ between, rng)
    centres = [np.nan_to_num(part) for each in solutions for part in _estimates(each)]
    parts = np.split(rough + np.concatenate(centres), np.cumsum([len(each) for each in centres])[:-1], axis=1)
    return [Replicates(*parts[start : start + 3]) for start in range(0, len(parts), 3)]


def _estimates(solution: ValuesByLevel) -> tuple[Array, Array, Array]:
    """The quantiles, CDF and integrals that its `Replicates` are draws of."""
    if isinstance(solution, Solution):
        return solution.quantiles, solution.cdf, solution.integrals
    return solution.quantiles, np.empty(0), np.empty(0)


def _on_pooled_grid(found: Parameter, pooled: ValuesByLevel) -> list[tuple[Array, Array]]:
    """One fit's estimates and draws. Those of its CDF come from its threshold that is nearest in probability."""
    pieces = list(zip(_estimates(found.solution), found.draws, strict=True))
    if isinstance(found, PotentialOutcome) and isinstance(pooled, Solution):
        shares = found.solution.curve.cdf(pooled.thresholds)
        pieces[1] = shares, found.draws.cdf[:, np.abs(found.shares[:, None] - shares).argmin(axis=0)]
    return pieces
