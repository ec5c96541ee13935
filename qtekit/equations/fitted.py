"""What an estimand gets back from the core: the predictions, and the steps that turn them into weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError, counted
from qtekit.base.notices import Notice, as_notice
from qtekit.equations.curve import Curve
from qtekit.equations.labels import Labels, checked_labels
from qtekit.equations.moment import Moment
from qtekit.equations.tabulation import Tabulation


class Division(NamedTuple):
    """One use of a probability as a denominator, and the rows whose weight depends on it."""

    denominator: Array
    used: Array
    labels: Labels


@dataclass(frozen=True, eq=False)
class Notes:
    """What an estimand found while it formed its moments.

    Attributes:
        sums: For each call of `Fitted.scale`, the weighted sums of its total and of its weights.
        fixed_factors: Factors to use in place of their ratios, where each row's weight must depend on that row alone.
    """

    sums: list[tuple[float, float]] = field(default_factory=list)
    fixed_factors: tuple[float, ...] = ()
    divisions: list[Division] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Fitted:
    """Predictions for all rows, by the name of the nuisance: `fitted["propensity"]`.

    Attributes:
        predictions: An array for each probability, and per-row distributions for every other nuisance.
        weights: The sampling weights. In a resample they are that resample's.
        clip: The least value of a probability in a denominator.
        levels: The quantile levels that were asked for.
        resolution: The step that the outcome was rounded to, if the user gave one.

    Examples:
        `moments` receives one. Here it is made by hand, to weight two treated rows by their inverse propensity.

        >>> from qtekit.extend import Fitted, Moment
        >>> fitted = Fitted({"propensity": np.array([0.5, 0.25, 0.5])}, np.ones(3), clip=0.01, levels=np.array([0.5]))
        >>> weights = fitted.scale(fitted.divide(np.array([1, 1, 0]), fitted["propensity"]))
        >>> fitted.report("largest weight", weights.max())
        >>> fitted.warn("Only two rows are treated, so the intervals may miss. Collect more.")
        >>> weights.tolist(), fitted.solve(Moment((weights, np.array([10.0, 20.0, 30.0])))).quantiles([0.5]).tolist()
        ([1.0, 2.0, 0.0], [20.0])
    """

    predictions: Mapping[str, Any]
    weights: Array
    clip: float
    levels: Array
    notes: Notes = field(default_factory=Notes)
    resolution: float | None = None

    def __getitem__(self, name: str) -> Any:
        return self.predictions[name]

    def report(self, name: str, value: float) -> None:
        """Put a figure in the summary and in `fit.figures`.

        Args:
            name: What the figure is, in words. If a name is reported twice, the first value stays.
            value: The number.
        """
        self.notes.figures.setdefault(name, float(value))

    def warn(self, message: str) -> None:
        """Put a warning on the result.

        Args:
            message: What was seen, what it means for the numbers, and what to do. A `Notice` gives it a code.
        """
        self.notes.warnings.append(as_notice(message))

    def solve(self, moment: Moment) -> Curve:
        """Solve a moment under the sampling weights. An estimand that builds on it must declare `must_refit`.

        Args:
            moment: The moment, with one entry for each row.

        Returns:
            Its CDF.
        """
        if self.resolution is not None:
            raise InputError(
                "resolution cannot be used with an estimand that calls fitted.solve, as its own steps would see the "
                "rounded outcome. Remove resolution, or let the estimand use Composed."
            )
        return Tabulation(moment, self.weights).curve()

    def divide(self, numerator: Array, probability: Array, *, labels: Labels | None = None) -> Array:
        """Divide by a probability that is clipped from below. The result reports how many rows were clipped.

        Args:
            numerator: One number for each row, such as the 0/1 column of an arm.
            probability: One probability for each row.
            labels: What the weights are for, such as `{"hours": 2}`. The diagnostics then show `probability` in their
                table `positivity`, and leave it to the estimand to warn of poor overlap.

        Returns:
            The array numerator / max(probability, clip). It is 0 where the numerator is.
        """
        used, bounded = numerator != 0, np.maximum(probability, self.clip)
        impossible = int((bounded[used] < 1e-12).sum())
        if impossible:
            raise InputError(
                f"The probability of the arm that they are in is 0 for {counted(impossible, 'row')}, which gives an "
                "infinite weight. Set clip above 0, or change the propensity."
            )
        self.notes.divisions.append(Division(probability, used, checked_labels(labels)))
        return np.divide(numerator, bounded, out=np.zeros(len(used)), where=used)

    def scale(self, weights: Array, total: Array | float = 1.0) -> Array:
        """Scale `weights` to have the same weighted sum as `total`.

        Args:
            weights: One weight for each row.
            total: One number for each row, or one for all. With the default, the weights get a weighted mean of 1.

        Returns:
            The weights times one factor.
        """
        sums, fixed = self.notes.sums, self.notes.fixed_factors
        wanted, size = float(np.sum(self.weights * total)), float(self.weights @ weights)
        if not fixed and not size > 0:
            raise InputError(
                "One arm has no weight at all: the arms do not overlap, or the propensity is 0 throughout."
            )
        factor = fixed[len(sums)] if fixed else wanted / size
        sums.append((wanted, size))
        return weights * factor
