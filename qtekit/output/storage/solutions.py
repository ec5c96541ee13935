"""The saved form of a potential outcome: a few facts for the document, and its arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.draws import Replicates
from qtekit.equations.labels import checked_labels
from qtekit.equations.limits import UNLIMITED
from qtekit.equations.solution import CdfRatio, Masses, Solution, ValuesByLevel
from qtekit.output.storage.schema import Contradiction, plain_value
from qtekit.uncertainty.parameter import Parameter
from qtekit.uncertainty.potential_outcome import PotentialOutcome

_MASSES = ("mass_values", "mass_sizes", "mass_first", "mass_last")
_RATIO = ("ratio_heights", "ratio_variances", "ratio_covariances")
_DRAWS = ("quantile_draws", "cdf_draws", "integral_draws")
_RANGES = ("supported", "identified")
_RISING = ("knots", "heights", "levels", "thresholds")


def facts_of(solution: ValuesByLevel) -> dict[str, Any]:
    """A solution's entry in the document, without the keys that it has no value for."""
    about: dict[str, Any] = {
        "name": solution.name,
        "short_name": solution.short_name,
        "labels": dict(solution.labels),
        "part": dict(solution.part),
        "limits": [plain_value(limit) for limit in solution.limits],
        "degrees_of_freedom": plain_value(solution.df),
        "pooled": solution.imputed is not None,
        "statistic": not isinstance(solution, Solution),
    }
    if isinstance(solution, Solution):
        about |= {key: getattr(solution, key) for key in ("effective_rows", "observed", "followed", *_RANGES)}
        if ratio := solution.ratio:
            about["ratio"] = {"total_variance": ratio.total_variance, "rows": ratio.rows}
    return {key: value for key, value in about.items() if value is not None}


def arrays_of(found: Parameter) -> dict[str, Array]:
    solution = found.solution
    arrays = {"levels": solution.levels, "quantiles": solution.quantiles}
    if solution.imputed is not None:
        arrays["imputed"] = solution.imputed
    if not isinstance(solution, Solution):
        return arrays | dict(zip(_DRAWS[:1], found.replicates or (), strict=False))
    arrays |= {"knots": solution.curve.knots, "heights": solution.curve.heights}
    arrays |= {"thresholds": solution.thresholds, "integrals": solution.integrals}
    arrays |= dict(zip(_MASSES, solution.masses, strict=True))
    if ratio := solution.ratio:
        arrays |= dict(zip(_RATIO, (ratio.heights, ratio.variances, ratio.covariances), strict=True))
    return arrays | dict(zip(_DRAWS, found.replicates or (), strict=False))


def parameter_from(about: Mapping[str, Any], read: Callable[[str], Array], has_draws: bool) -> Parameter:
    values = ValuesByLevel(
        name=about["name"],
        levels=read("levels"),
        quantiles=read("quantiles"),
        limits=_range(about.get("limits")) or UNLIMITED,
        labels=checked_labels(about.get("labels")),
        part=checked_labels(about.get("part")),
        short_name=about.get("short_name", ""),
        df=float(about["degrees_of_freedom"]) if "degrees_of_freedom" in about else None,
        imputed=read("imputed") if about.get("pooled") else None,
    )
    if about.get("statistic"):
        drawn = read(_DRAWS[0]) if has_draws else None
        return Parameter(values, None if drawn is None else Replicates(drawn, drawn[:, :0], drawn[:, :0]))
    ratio = None
    if sums := about.get("ratio"):
        heights, variances, covariances = map(read, _RATIO)
        ratio = CdfRatio(heights, variances, covariances, float(sums["total_variance"]), float(sums["rows"]))
    solution = Solution(
        **vars(values),
        curve=Curve(read("knots"), read("heights")),
        thresholds=read("thresholds"),
        integrals=read("integrals"),
        masses=Masses(*map(read, _MASSES)),
        effective_rows=about["effective_rows"],
        observed=about["observed"],
        ratio=ratio,
        supported=_range(about.get("supported")),
        identified=_range(about.get("identified")),
        followed=float(about["followed"]) if "followed" in about else None,
    )
    return PotentialOutcome(solution, Replicates(*map(read, _DRAWS)) if has_draws else None)


def check_arms(arms: Sequence[Parameter], fitted: Sequence[float]) -> None:
    """Whether the arrays fit each other, those of the other potential outcomes, and the fitted levels."""
    count = len(arms[0].replicates.quantiles) if arms[0].replicates else 0
    for index, arm in enumerate(arms):
        shapes = _shapes(arrays := arrays_of(arm), count)
        for name, values in arrays.items():
            if values.shape != shapes[name]:
                raise Contradiction(
                    f"{index}/{name}.npy has the shape {values.shape}, and the rest needs {shapes[name]}"
                )
            if name in _RISING and not np.all(values[1:] >= values[:-1] - 1e-9):
                raise Contradiction(f"the values of {index}/{name}.npy do not rise")
        absent = [level for level in fitted if not np.isclose(arm.solution.levels, level, rtol=0, atol=1e-11).any()]
        if absent:
            raise Contradiction(f"quantiles has the level {absent[0]}, and {index}/levels.npy does not")


def _shapes(arrays: Mapping[str, Array], draws: int) -> dict[str, tuple[int, ...]]:
    knots, levels, thresholds, masses = (
        np.size(arrays.get(name, 0)) for name in ("knots", "levels", "thresholds", _MASSES[0])
    )
    return {
        "knots": (knots,),
        **dict.fromkeys(("heights", *_RATIO), (2 * knots,)),
        **dict.fromkeys(("levels", "quantiles"), (levels,)),
        "thresholds": (thresholds,),
        "integrals": (3,),
        **dict.fromkeys(_MASSES, (masses,)),
        "imputed": (len(arrays.get("imputed", ())), levels),
        "quantile_draws": (draws, levels),
        "cdf_draws": (draws, thresholds),
        "integral_draws": (draws, 3),
    }


def _range(pair: Any) -> tuple[float, float] | None:
    return None if pair is None else (float(pair[0]), float(pair[1]))
