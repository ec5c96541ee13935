"""The saved form of a potential outcome: a few facts for the document, and its arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from qtekit.base.checks import Array
from qtekit.equations.curve import Curve
from qtekit.equations.draws import Replicates
from qtekit.equations.labels import checked_labels
from qtekit.equations.limits import UNLIMITED
from qtekit.equations.solution import CdfRatio, Masses, Solution
from qtekit.output.storage.frames import plain_value
from qtekit.uncertainty.arm import Arm

_MASSES = ("mass_values", "mass_sizes", "mass_first", "mass_last")
_RATIO = ("ratio_heights", "ratio_variances", "ratio_covariances")
_DRAWS = ("quantile_draws", "cdf_draws", "integral_draws")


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
    about |= {} if s.freedom is None else {"degrees_of_freedom": plain_value(s.freedom)}
    return {**about, "limits": [plain_value(limit) for limit in s.limits], **ratio, **labels, **supported}


def arrays_of(arm: Arm) -> dict[str, Array]:
    s = arm.solution
    arrays = {"knots": s.curve.knots, "heights": s.curve.heights, "levels": s.levels, "quantiles": s.quantiles}
    arrays |= {"thresholds": s.thresholds, "integrals": s.integrals, **dict(zip(_MASSES, s.masses, strict=True))}
    arrays |= {} if s.imputed is None else {"imputed": s.imputed}
    if s.ratio:
        arrays |= dict(zip(_RATIO, (s.ratio.heights, s.ratio.variances, s.ratio.covariances), strict=True))
    return arrays | dict(zip(_DRAWS, arm.replicates or (), strict=False))


def arm_from(about: Mapping[str, Any], read: Callable[[str], Array], has_draws: bool) -> Arm:
    curve, masses = Curve(read("knots"), read("heights")), Masses(*map(read, _MASSES))
    parts = [read(name) for name in ("levels", "quantiles", "thresholds", "integrals")]
    draws = Replicates(*map(read, _DRAWS)) if has_draws else None
    widths = [len(part) for part in parts[1:]]
    if len(curve.heights) != 2 * len(curve.knots) or (draws and [each.shape[1] for each in draws] != widths):
        raise ValueError("its arrays do not fit together")
    levels, quantiles, thresholds, integrals = parts
    low, high = map(float, about.get("limits", UNLIMITED))
    facts = (
        about["effective_rows"],
        about["observed"],
        (low, high),
        _ratio(about.get("ratio"), read, curve),
        checked_labels(about.get("labels")),
    )
    solution = Solution(
        about["name"],
        *(curve, levels, quantiles, thresholds, integrals, masses),
        *facts,
        supported=_range(about.get("supported")),
        short_name=str(about.get("short_name", "")),
        freedom=float(about["degrees_of_freedom"]) if "degrees_of_freedom" in about else None,
        identified=_range(about.get("identified")),
        is_statistic=bool(about.get("statistic")),
        followed=float(about["followed"]) if "followed" in about else None,
        imputed=read("imputed") if about.get("pooled") else None,
    )
    return Arm(solution, draws)


def _range(ends: Any) -> tuple[float, float] | None:
    return None if ends is None else (float(ends[0]), float(ends[1]))


def _ratio(about: Mapping[str, float] | None, read: Callable[[str], Array], curve: Curve) -> CdfRatio | None:
    if about is None:
        return None
    heights, variances, covariances = map(read, _RATIO)
    if not heights.shape == variances.shape == covariances.shape == curve.heights.shape:
        raise ValueError("its arrays do not fit together")
    return CdfRatio(heights, variances, covariances, float(about["total_variance"]), float(about["rows"]))
