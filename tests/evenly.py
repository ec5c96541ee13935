"""Samples that fill their distribution evenly. They show a bias about as clearly as four times as many random rows."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc


class Evenly:
    """Stands in for a NumPy generator. Each column that is drawn is a further dimension of Sobol's sequence."""

    def __init__(self, rows, seed=1):
        self.columns = iter(qmc.Sobol(10, seed=seed).random(rows).T)

    def random(self, shape=None):
        if np.ndim(shape) == 0:
            return next(self.columns)
        columns = np.array([next(self.columns) for _ in range(min(shape))])
        return columns if columns.shape == shape else columns.T

    def standard_normal(self, shape):
        return ndtri(self.random(shape))

    def exponential(self, scale):
        return -scale * np.log(self.random())

    def binomial(self, trials, chance):
        return sum(self.random() < chance for _ in range(trials))


def even_sample(design, rows):
    """`rows` is a power of 2. The estimates miss by a fraction of their standard errors, which assume random rows."""
    return design.generate(rows, Evenly(rows))
