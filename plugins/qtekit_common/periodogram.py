"""Looks for a wave along a weighted sum of covariates, of which no single one and no product need show."""

from __future__ import annotations

from math import comb

import numpy as np

from qtekit.extend import Array

MOST_CELLS = 300_000
MOST_IN_SUM = 6
_FREQUENCIES = np.array([0.8, 1.6, 2.4], np.float32)  # per standard deviation; a peak is wider than their spacing
_BEAM = 32
_FALSE_PEAKS = 0.005  # the chance of one, for each number of covariates


def strongest_wave(x: Array, pull: Array) -> Array | None:
    """The frequencies ω at which Σ pull × exp(iω·x) stands out most from noise, if it does for two or more columns.

    The search takes all pairs, and then adds one column at a time to the best few.
    """
    some = slice(None, None, x.size // MOST_CELLS + 1)
    x, pull, width = x[some].astype(np.float32), pull[some] - pull[some].mean(), x.shape[1]
    if width < 2 or not pull.any():
        return None
    pull = (pull / np.linalg.norm(pull)).astype(np.float32)
    singles = np.kron(np.eye(width, dtype=np.float32), _FREQUENCIES[:, None])
    table, beam, best, found = _waves(x, singles), singles, 0.0, None
    for count in range(2, min(width, MOST_IN_SUM) + 1):
        own = table if beam is singles else _waves(x, beam)
        beam, power = _extended(beam, singles, (own * pull) @ table.T)
        # Under noise a power is exponential, so the largest of many lies near the logarithm of their number.
        evidence = power - np.log(comb(width, count) * (2 * len(_FREQUENCIES)) ** count / 2 / _FALSE_PEAKS)
        if evidence > best:
            best, found = evidence, beam[0].astype(float)
    return found


def _waves(x: Array, frequencies: Array) -> Array:
    """The cosines above the sines, in the shape (2 × waves, rows)."""
    phases = frequencies @ x.T
    return np.vstack([np.cos(phases), np.sin(phases)])


def _extended(beam: Array, singles: Array, sums: Array) -> tuple[Array, float]:
    """The best sums and differences of a wave in the beam and one in a further column, and the power of the first."""
    (cc, cs), (sc, ss) = sums.reshape(2, len(beam), 2, len(singles)).transpose(0, 2, 1, 3)
    powers = np.array([(cc - ss) ** 2 + (sc + cs) ** 2, (cc + ss) ** 2 + (sc - cs) ** 2])
    powers[:, np.abs(beam) @ singles.T > 0] = -1
    count = min(2 * _BEAM, int(np.count_nonzero(powers >= 0)))
    top = np.argpartition(-powers.ravel(), count - 1)[:count]
    signs, old, new = np.unravel_index(top[np.argsort(-powers.ravel()[top])], powers.shape)
    waves = beam[old] + np.where(signs[:, None], -singles[new], singles[new])
    waves *= np.sign(waves[np.arange(count), np.argmax(waves != 0, axis=1)])[:, None]  # ω and −ω are one wave
    return np.array(list(dict.fromkeys(map(tuple, waves.tolist())))[:_BEAM], np.float32), float(powers.max())
