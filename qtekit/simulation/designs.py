"""What a simulation design is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from qtekit.base.checks import Array, as_levels, check_choice, check_integer
from qtekit.estimands.qte.call import qte
from qtekit.fitting.settings import DEFAULT_LEVELS
from qtekit.result import Result

Quantiles = Callable[..., Array]


@dataclass(frozen=True, eq=False)
class Design:
    """A way to draw data, the call that analyses it, and the true effects.

    Attributes:
        generate: Takes a size and a NumPy generator, and returns a frame.
        arguments: The columns and the design, as keywords of `call`.
        effects: For each effect, a function from levels to its true values. It takes any labels as keywords.
        call: The estimator.

    Examples:
        >>> def generate(n, rng):
        ...     treated = rng.integers(2, size=n)
        ...     return pd.DataFrame({"t": treated, "y": 2 * treated + rng.normal(size=n)})
        >>> truth = {"qte": lambda levels: np.full(len(levels), 2.0)}
        >>> design = qk.simulation.Design(generate, {"outcome": "y", "treatment": "t"}, truth)
        >>> round(design.fit(design.sample(1000, seed=1)).at(0.5).estimate)
        2
    """

    generate: Callable[[int, np.random.Generator], pd.DataFrame]
    arguments: Mapping[str, Any]
    effects: Mapping[str, Quantiles]
    call: Callable[..., Result] = qte

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> pd.DataFrame:
        """Draw a sample.

        Args:
            n: The number of rows, at least 4.
            seed: A seed or a NumPy generator. Without one, each sample differs.

        Returns:
            A pandas frame.

        Examples:
            >>> design = qk.simulation.design("stratified")
            >>> design.sample(200, seed=1).columns.tolist()
            ['y', 't', 'stratum', 'x1']
        """
        check_integer("n", n, 4)
        return self.generate(n, np.random.default_rng(seed))

    def truth(
        self, quantiles: float | Sequence[float] = DEFAULT_LEVELS, effect: str | None = None, **labels: Any
    ) -> Array:
        """The true effect at each level.

        Args:
            quantiles: The levels.
            effect: Which effect. The default is the first.
            **labels: Which curve, where they have labels, as in `dose=1`.

        Returns:
            An array, in rising order of the levels.

        Examples:
            >>> qk.simulation.design("stratified").truth([0.1, 0.5, 0.9]).round(1).tolist()
            [-0.2, 0.5, 1.2]
        """
        effect = next(iter(self.effects)) if effect is None else effect
        check_choice("effect", effect, self.effects)
        return self.effects[effect](as_levels("quantiles", quantiles), **labels)

    def fit(self, data: pd.DataFrame, **settings: Any) -> Result:
        """Analyse a sample with the design's own call.

        Args:
            data: A sample of this design.
            **settings: Keywords that add to the design's own arguments, or replace them.

        Returns:
            A `Result`.

        Examples:
            >>> design = qk.simulation.design("sd1", covariates=5)
            >>> fit = design.fit(design.sample(1000, seed=1), propensity="logit", outcome_model="location_scale")
            >>> round(fit.at(0.5).estimate, 1), design.truth(0.5).round(1).item()
            (0.9, 1.0)
        """
        return self.call(data, **{**self.arguments, **settings})


@dataclass(frozen=True, eq=False)
class ConditionalDesign:
    """A design with no treatment, whose truth is a conditional quantile function.

    Attributes:
        generate: Takes a size and a NumPy generator, and returns a frame with the outcome `y`.
        covariates: The names of the other columns.
        quantiles: From covariates of shape (rows, covariates) and levels to quantiles of shape (rows, levels).
        index: For a single-index design, its coefficients.

    Examples:
        >>> design = qk.simulation.design("quinn1")
        >>> data = design.sample(1000, seed=1)
        >>> round(float((data["y"] <= design.truth(data, 0.9)[:, 0]).mean()), 1)
        0.9
    """

    generate: Callable[[int, np.random.Generator], pd.DataFrame]
    covariates: list[str]
    quantiles: Callable[[Array, Array], Array]
    index: Array | None = None

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> pd.DataFrame:
        """Draw a sample.

        Args:
            n: The number of rows, at least 4.
            seed: A seed or a NumPy generator. Without one, each sample differs.

        Returns:
            A pandas frame with the outcome `y` and the covariates.

        Examples:
            >>> qk.simulation.design("quinn3").sample(100, seed=1).columns.tolist()
            ['y', 'x1', 'x2']
        """
        check_integer("n", n, 4)
        return self.generate(n, np.random.default_rng(seed))

    def truth(self, data: pd.DataFrame, quantiles: float | Sequence[float] = DEFAULT_LEVELS) -> Array:
        """The true quantiles at the covariates of each row.

        Args:
            data: A pandas frame with the design's covariates.
            quantiles: The levels.

        Returns:
            An array of shape (rows, levels), in rising order of the levels.

        Examples:
            >>> design = qk.simulation.design("quinn2")
            >>> design.truth(pd.DataFrame({"x1": [0.0, 1.0]}), [0.5, 0.9]).round(1).tolist()
            [[0.0, 1.7], [3.0, 5.1]]
        """
        return self.quantiles(data[self.covariates].to_numpy(float), as_levels("quantiles", quantiles)[None])


def qte_design(generate: Callable[[int, np.random.Generator], pd.DataFrame], truth: Quantiles, **more: Any) -> Design:
    """A design for `qk.qte` with the outcome `y`, the treatment `t`, and any `more` arguments."""
    return Design(generate, {"outcome": "y", "treatment": "t", **more}, {"qte": truth})


def mixture_quantiles(levels: Array, means: Array, scales: Array | float, weights: Array | None = None) -> Array:
    """The quantiles of a mixture of normal distributions, such as a quadrature rule over covariates gives."""

    def excess(threshold: float, level: float) -> float:
        return float(np.average(ndtr((threshold - means) / scales), weights=weights)) - level

    reach = float(np.abs(means).max() + 10 * np.max(scales))
    return np.array([brentq(excess, -reach, reach, args=(level,), xtol=1e-7) for level in levels])


def normal_points(dimensions: int, power: int = 18) -> Array:
    """A fixed low-discrepancy set of 2 ** power standard normal points, for truths with no closed form."""
    from scipy.stats import qmc

    return qmc.MultivariateNormalQMC(np.zeros(dimensions), seed=0).random(2**power)


def frame(covariates: Array, **columns: Array) -> pd.DataFrame:
    """The covariates are named x1, x2, ..."""
    return pd.DataFrame({**columns, **dict(zip(covariate_names(covariates.shape[1]), covariates.T, strict=True))})


def covariate_names(count: int) -> list[str]:
    return [f"x{index + 1}" for index in range(count)]
