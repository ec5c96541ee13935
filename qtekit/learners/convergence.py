"""How much a Markov chain is worth."""

from __future__ import annotations

import numpy as np

from qtekit.base.checks import Array


def effective_draws(chain: Array) -> Array:
    """The effective sample size of each column of one chain, by Geyer's initial monotone sequence."""
    draws = len(chain)
    spectrum = np.abs(np.fft.rfft(chain - chain.mean(axis=0), 2 * draws, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: draws // 2 * 2]
    correlation = covariance / np.where(covariance[0] > 0, covariance[0], 1)
    pairs = np.minimum.accumulate(correlation[0::2] + correlation[1::2], axis=0)
    return draws / np.maximum(2 * np.maximum(pairs, 0).sum(axis=0) - 1, 1 / np.log10(max(draws, 10)))
