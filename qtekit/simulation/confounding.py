"""Designs in which a linear model misses the confounding. Samples hold the true `propensity` too.

Each is a function from independent standard normal columns to a `Population`. The last column is the noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from qtekit.base.checks import Array, check_integer
from qtekit.simulation.designs import Design, covariate_names, frame, normal_points, qte_design


class Population(NamedTuple):
    covariates: Array
    propensity: Array
    control: Array
    treated: Array


def _design(population: Callable[[Array], Population], columns: int, needed: int | None = None) -> Design:
    """The truth comes from a low-discrepancy set of points, of `needed` columns where the others play no part."""

    def generate(n: int, rng: np.random.Generator) -> pd.DataFrame:
        drawn = population(rng.standard_normal((n, columns)))
        treated = rng.binomial(1, drawn.propensity)
        outcome = np.where(treated == 1, drawn.treated, drawn.control)
        return frame(drawn.covariates, y=outcome, t=treated, propensity=drawn.propensity)

    def truth(levels: Array) -> Array:
        everyone = population(normal_points(needed or columns, 19))
        return np.quantile(everyone.treated, levels) - np.quantile(everyone.control, levels)

    names = covariate_names(population(np.zeros((1, columns))).covariates.shape[1])
    return qte_design(generate, truth, covariates=names)


def _of_columns(columns: int) -> Callable[[Callable[[Array], Population]], Callable[[], Design]]:
    """Turns a function of so many columns into a design that has no settings."""
    return lambda population: lambda: _design(population, columns)


@_of_columns(6)
def interaction(z: Array) -> Population:
    """A product of two covariates and the square of a third confound. The effect is 1."""
    product, square = z[:, 0] * z[:, 1], z[:, 2] ** 2 - 1
    control = product + 0.7 * square + 0.5 * z[:, 3] + z[:, -1]
    propensity = 0.1 + 0.8 * expit(0.8 * product + 0.5 * square + 0.4 * z[:, 3])
    return Population(z[:, :5], propensity, control, control + 1)


@_of_columns(5)
def kang_schafer(z: Array) -> Population:
    """Kang and Schafer (2007): all is linear in four variables, but only distortions are seen. The effect is 10."""
    a, b, c, d, noise = z.T
    seen = np.column_stack([np.exp(a / 2), b / (1 + np.exp(a)) + 10, (a * c / 25 + 0.6) ** 3, (b + d + 20) ** 2])
    control = 210 + 27.4 * a + 13.7 * (b + c + d) + noise
    return Population(seen, expit(-a + 0.5 * b - 0.25 * c - 0.1 * d), control, control + 10)


@_of_columns(9)
def steps(z: Array) -> Population:
    """A corner of two covariates, a wave and a kink, among eight uniform covariates."""
    x = 4 * ndtr(z[:, :8]) - 2
    index = (x[:, 0] > 0.5) * (x[:, 1] < 0) + 0.5 * np.sin(2 * x[:, 2]) + 0.4 * np.abs(x[:, 3])
    control = 2 * index + z[:, -1]
    return Population(x, 0.08 + 0.84 * expit(2 * (index - 0.6)), control, 0.5 + 1.2 * control)


def curved(covariates: int = 20) -> Design:
    """One confounder is linear, and one acts through its absolute value. It is mild, and meant for large samples."""
    check_integer("covariates", covariates, 2)

    def population(z: Array) -> Population:
        control = z[:, 0] + np.abs(z[:, 1]) + z[:, -1]
        propensity = expit(0.7 * z[:, 0] + 0.4 * np.abs(z[:, 1]) - 0.5)
        return Population(z[:, :-1], propensity, control, 0.5 + 1.3 * control)

    return _design(population, covariates + 1, needed=3)


@_of_columns(7)
def skewed(z: Array) -> Population:
    """Like earnings: lognormal covariates act on the logarithm of the outcome, and treatment adds 20% to it."""
    flag = z[:, 2] > 0.3
    index = 0.6 * z[:, 0] - 0.25 * z[:, 1] ** 2 + 0.5 * flag * z[:, 3]
    control = np.exp(index + 0.6 * z[:, -1])
    seen = np.column_stack([np.exp(z[:, 0]), z[:, 1], flag, np.exp(z[:, 3] / 2), np.exp(z[:, 4]), z[:, 5]])
    return Population(seen, 0.05 + 0.9 * expit(1.2 * index), control, 1.2 * control)


@_of_columns(7)
def spread(z: Array) -> Population:
    """The confounders change the outcome's spread and leave its mean alone. The effect is 0.5."""
    index = z[:, 0] + 0.8 * (np.abs(z[:, 1]) - 0.8)
    control = 0.5 * z[:, 2] + np.exp(0.5 * index) * z[:, -1]
    return Population(z[:, :6], 0.05 + 0.9 * expit(index), control, control + 0.5)


@_of_columns(32)
def dense(z: Array) -> Population:
    """Thirty correlated covariates each confound a little, and the outcome bends in their sum. The effect is 1."""
    x = 0.9 * z[:, :30] + 0.44 * z[:, 30:31] * (-1) ** np.arange(30)
    index = x.sum(axis=1) / (0.9 * np.sqrt(30))
    control = index + 0.5 * np.logaddexp(0, 2 * index) + z[:, -1]
    return Population(x, 0.1 + 0.8 * expit(0.8 * index), control, control + 1)


@_of_columns(7)
def ring(z: Array) -> Population:
    """Outcome and treatment peak at one distance from the centre of a map. Treatment widens the outcome by half."""
    peak = np.exp(-2 * (np.hypot(z[:, 0], z[:, 1]) - 1.2) ** 2)
    control = 2.5 * peak + 0.5 * z[:, 2] + z[:, -1]
    return Population(z[:, :6], 0.1 + 0.8 * expit(2.5 * (peak - 0.6)), control, 1.5 * control)


@_of_columns(5)
def sites(z: Array) -> Population:
    """Twenty sites of unequal size, as dummies, differ in level and in the slope of a covariate. The effect is 1."""
    levels, slopes = ndtri((np.arange(20) * np.array([[7], [3]]) % 20 + 0.5) / 20)
    site = np.minimum(20 * ndtr(z[:, 3]) ** 1.5, 19).astype(int)
    index = 0.8 * levels[site] + (0.5 + 0.5 * slopes[site]) * z[:, 0]
    control = index + 0.5 * z[:, 1] + z[:, -1]
    seen = np.column_stack([z[:, :3], site[:, None] == np.arange(1, 20)])
    return Population(seen, 0.1 + 0.8 * expit(0.8 * index), control, control + 1)


@_of_columns(8)
def hurdle(z: Array) -> Population:
    """Like spending: one set of covariates decides who spends at all, and another how much. Treatment adds 30%."""
    keen, amount = np.maximum(z[:, 0], z[:, 1]), 0.6 * np.tanh(2 * z[:, 2]) + 0.3 * z[:, 0] * z[:, 3]
    control = (keen + 0.7 * z[:, -2] > -0.45) * np.exp(amount + 0.5 * z[:, -1])
    return Population(z[:, :6], 0.1 + 0.8 * expit(keen + amount - 1), control, 1.3 * control)


@_of_columns(7)
def ratio(z: Array) -> Population:
    """Like the body mass index: risk is J-shaped in weight over squared height, and rises with age in one sex."""
    male, age = z[:, 0] > 0, 20 + 60 * ndtr(z[:, 1])
    height, mass = 1.63 + 0.13 * male + 0.07 * z[:, 2], 26 * np.exp(0.17 * z[:, 3])
    risk = np.log1p(((mass - 24) / 3) ** 2) + male * (age - 50) / 25
    control = risk + 0.5 * z[:, 4] + z[:, -1]
    seen = np.column_stack([male, age, height, mass * height**2, z[:, 4:6]])
    return Population(seen, 0.1 + 0.8 * expit(0.7 * risk - 0.8), control, control - 0.5)


@_of_columns(9)
def seasons(z: Array) -> Population:
    """A yearly cycle over the day of the year, whose swing grows with a count. Noise is skewed. The effect is 1."""
    day, count = np.ceil(365 * ndtr(z[:, 0])), np.floor(np.exp(0.7 + 0.6 * z[:, 1]))
    index = np.cos(2 * np.pi * day / 365) * np.sqrt(1 + count) / 1.5 + 0.4 * z[:, 2]
    control = index - np.log(ndtr(z[:, -1]))
    seen = np.column_stack([day, count, z[:, 2:8]])
    return Population(seen, 0.1 + 0.8 * expit(index - 0.7), control, control + 1)
