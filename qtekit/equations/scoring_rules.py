"""How well per-row distributions fit the outcomes of their rows."""

from typing import Any

import numpy as np
import pandas as pd

from qtekit.base.checks import Array
from qtekit.equations.moment import chunks

_LEVELS = (np.arange(50) + 0.5) / 50
_STEP = 1e-3


def probability_transform(prediction: Any, outcome: Array, rng: np.random.Generator) -> Array:
    """F(y), which is uniform under a right model. On a point mass it is drawn from within the jump."""
    below, at = prediction.cdf_at(np.nextafter(outcome, -np.inf)), prediction.cdf_at(outcome)
    return below + rng.random(len(outcome)) * (at - below)


def row_scores(prediction: Any, outcome: Array, scale: float) -> pd.DataFrame:
    """The density is the slope of the CDF over a thousandth of `scale`; on a point mass its probability counts."""
    parts = []
    for rows in chunks(len(outcome)):
        own, y, step = prediction[rows], outcome[rows], _STEP * scale
        mass = own.cdf_at(y) - own.cdf_at(np.nextafter(y, -np.inf))
        slope = (own.cdf_at(y + step) - own.cdf_at(y - step)) / (2 * step)
        residuals, ends = y[:, None] - own.ppf(_LEVELS), own.ppf(np.array([0.05, 0.95]))
        with np.errstate(divide="ignore"):
            logs = np.log(np.where(mass > 1e-9, mass, np.maximum(slope, 0)))
        crps = 2 * np.mean(residuals * (_LEVELS - (residuals < 0)), axis=1)
        is_covered = (ends[:, 0] <= y) & (y <= ends[:, 1])
        parts.append(pd.DataFrame({"log_score": logs, "crps": crps, "coverage_90": 1.0 * is_covered}))
    return pd.concat(parts, ignore_index=True)
