"""The saved form of a potential outcome: a few facts for the document, and its arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.draws import Replicates
from qtekit.equations.labels import checked_labels
from qtekit.equations.limits import UNLIMITED
from qtekit.equations.solution import CdfRatio, Masses, Solution
from qtekit.output.storage.frames import plain_value
from qtekit.output.storage.schema import Contradiction
from qtekit.uncertainty.potential_outcome import PotentialOutcome

_MASSES = ("mass_values", "mass_sizes", "mass_first", "mass_last")
_RATIO = ("ratio_heights", "ratio_variances", "ratio_covariances")
_DRAWS = ("quantile_draws", "cdf_draws", "integral_draws")
_RISING = ("knots", "heights", "levels", "thresholds")


def facts_of(s: Solution) -> dict[str, Any]:
    about = {"name": s.name, "effective_rows": s.effective_rows, "observed": s.observed}
    ratio = {"ratio": {"total_variance": s.ratio.total_variance, "rows": s.ratio.rows}} if s.ratio else {}
    labels = {"labels": dict(s.labels)} if s.labels else {}
    supported = {"supported": list(s.supported)} if s.supported else {}
    about |= {"identified": list(s.identified)} if s.identified else {}
    about |= {"statistic": True} if s.is_statistic else {}
    about |= {} if s.followed is None else {"followed": s.followed}
    about |= {} if s.imputed is None else {"pooled": True}
    about |= {"short_name": s.short_name} if s.short_name else {}
    about |= {} if s.df is None else {"degrees_of_freedom": plain_value(s.df)}
    return {**about, "limits": [plain_value(limit) for limit in s.limits], **ratio, **labels, **supported}


def arrays_of(arm: PotentialOutcome) -> dict[str, Array]:
    s = arm.solution
    arrays = {"knots": s.curve.knots, "heights": s.curve.heights, "levels": s.levels, "quantiles": s.quantiles}
    arrays |= {"thresholds": s.thresholds, "integrals": s.integrals, **dict(zip(_MASSES, s.masses, strict=True))}
    arrays |= {} if s.imputed is None else {"imputed": s.imputed}
    if s.ratio:
        arrays |= dict(zip(_RATIO, (s.ratio.heights, s.ratio.variances, s.ratio.covariances), strict=True))
    return arrays | dict(zip(_DRAWS, arm.replicates or (), strict=False))


def arm_from(about: Mapping[str, Any], read: Callable[[str], Array], has_draws: bool) -> PotentialOutcome:
    curve, masses = Curve(read("knots"), read("heights")), Masses(*map(read, _MASSES))
    parts = [read(name) for name in ("levels", "quantiles", "thresholds", "integrals")]
    draws = Replicates(*map(read, _DRAWS)) if has_draws else None
    levels, quantiles, thresholds, integrals = parts
    low, high = map(float, about.get("limits", UNLIMITED))
    facts = (
        about["effective_rows"],
        about["observed"],
        (low, high),
        _ratio(about.get("ratio"), read),
        checked_labels(about.get("labels")),
    )
    solution = Solution(
        about["name"],
        *(curve, levels, quantiles, thresholds, integrals, masses),
        *facts,
        supported=_range(about.get("supported")),
        short_name=str(about.get("short_name", "")),
        df=float(about["degrees_of_freedom"]) if "degrees_of_freedom" in about else None,
        identified=_range(about.get("identified")),
        is_statistic=bool(about.get("statistic")),
        followed=float(about["followed"]) if "followed" in about else None,
        imputed=read("imputed") if about.get("pooled") else None,
    )
    return PotentialOutcome(solution, draws)


def check_arms(arms: Sequence[PotentialOutcome], fitted: Sequence[float]) -> None:
    """Whether the arrays fit each other, those of the other potential outcomes, and the fitted levels."""
    count = len(arms[0].replicates.quantiles) if arms[0].replicates else 0
    for index, arm in enumerate(arms):
        arrays, shapes = arrays_of(arm), _shapes(arm.solution, count)
        for name, values in arrays.items():
            if values.shape != shapes[name]:
                raise Contradiction(
                    f"{index}/{name}.npy has the shape {values.shape}, and the rest needs {shapes[name]}"
                )
            if name in _RISING and not arm.solution.is_statistic and not np.all(values[1:] >= values[:-1] - 1e-9):
                raise Contradiction(f"the values of {index}/{name}.npy do not rise")
        absent = [level for level in fitted if not np.isclose(arm.solution.levels, level, rtol=0, atol=1e-11).any()]
        if absent:
            raise Contradiction(f"quantiles has the level {absent[0]}, and {index}/levels.npy does not")


def _shapes(s: Solution, draws: int) -> dict[str, tuple[int, ...]]:
    levels, integrals = s.levels.size, s.integrals.size if s.is_statistic else 3
    return {
        "knots": (s.curve.knots.size,),
        **dict.fromkeys(("heights", *_RATIO), (2 * s.curve.knots.size,)),
        **dict.fromkeys(("levels", "quantiles"), (levels,)),
        "thresholds": (s.thresholds.size,),
        "integrals": (integrals,),
        **dict.fromkeys(_MASSES, (s.masses.values.size,)),
        "imputed": (0 if s.imputed is None else len(s.imputed), levels),
        "quantile_draws": (draws, levels),
        "cdf_draws": (draws, s.thresholds.size),
        "integral_draws": (draws, integrals),
    }


def _range(ends: Any) -> tuple[float, float] | None:
    return None if ends is None else (float(ends[0]), float(ends[1]))


def _ratio(about: Mapping[str, float] | None, read: Callable[[str], Array]) -> CdfRatio | None:
    if about is None:
        return None
    heights, variances, covariances = map(read, _RATIO)
    return CdfRatio(heights, variances, covariances, float(about["total_variance"]), float(about["rows"]))
