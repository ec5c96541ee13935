"""The effective sample size of a Markov chain."""

import numpy as np

from qtekit.base.checks import Array


def effective_draws(chain: Array) -> Array:
    """The effective sample size of each column of one chain, by Geyer's initial monotone sequence.

    Args:
        chain: The draws, of shape (draws, quantities).

    Returns:
        For each quantity, the number of independent draws that the chain is worth.

    Examples:
        >>> from qtekit.extend import effective_draws
        >>> sticky = np.random.default_rng(1).normal(size=(200, 1)).repeat(10, axis=0)  # 2,000 draws, 200 of them new
        >>> effective_draws(sticky).round(-2).tolist()
        [200.0]
    """
    draws = len(chain)
    spectrum = np.abs(np.fft.rfft(chain - chain.mean(axis=0), 2 * draws, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: draws // 2 * 2]
    correlation = covariance / np.where(covariance[0] > 0, covariance[0], 1)
    pairs = np.minimum.accumulate(correlation[0::2] + correlation[1::2], axis=0)
    return draws / np.maximum(2 * np.maximum(pairs, 0).sum(axis=0) - 1, 1 / np.log10(max(draws, 10)))
