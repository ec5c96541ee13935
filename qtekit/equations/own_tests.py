"""What a scheme with tests of its own is given for one curve, and what it returns."""

from dataclasses import dataclass

from qtekit.base.checks import Array
from qtekit.data.design.record import Design


@dataclass(frozen=True, eq=False)
class TwoArms:
    """One curve: the quantiles of an outcome in one assigned arm, minus those in another.

    Attributes:
        design: How the data arose, for all rows that have this outcome.
        outcome: The outcome of each of those rows.
        rows: The rows that the curve is about: all, or those of a group. They may be in any arm.
        arms: The first arm and the one that is subtracted, as numbered in `design.assigned`.
        levels: The fitted levels.
        estimates: The effect at each.
        confidence: The coverage of intervals and bands.
        curves: The number of curves in the fit.
        target: The arm that the effect is for, or None for everyone.
        known_chances: As in `Plan`.
        resolution: The step that the outcome was rounded to, or None.

    Examples:
        >>> class Peek:
        ...     def check(self, plan): return None
        ...     def test(self, curve, rng):
        ...         print(curve.arms, len(curve.rows), curve.estimates)
        ...         return qk.inference("randomisation", draws=100).test(curve, rng)
        >>> fit = qk.qte(qk.datasets.load("birthweight"), "bwght", "male", quantiles=0.5, inference=Peek())
        (1, 0) 1832 [79.]
    """

    design: Design
    outcome: Array
    rows: Array
    arms: tuple[int, int]
    levels: Array
    estimates: Array
    confidence: float
    curves: int = 1
    target: int | None = None
    known_chances: Array | None = None
    resolution: float | None = None


@dataclass(frozen=True, eq=False)
class OwnTests:
    """A scheme's own tests and intervals for one curve. They take the place of those from draws.

    Attributes:
        statistics: At each level, the statistic against an effect of 0, with the sign of the effect.
        p_values: Its p-value.
        adjusted: Its p-value as the largest over the levels. The least of these is that of no effect at any.
        intervals: The interval at each level, of shape (levels, 2). An end may be infinite.
        band: The same for all levels at once.
        joint_band: The band that misses with the chance (1 − confidence) / `curves`, and so holds for all curves.
        constant: The statistic and the p-value of the hypothesis that the effect is the same at all levels.
        positive: Those of the hypothesis that it is nowhere below 0.
        negative: Those of the hypothesis that it is nowhere above 0.
        curves: The number of curves in the fit.
        notes: Facts that the summary should state.
        warnings: Such as why an interval is unbounded.

    Examples:
        >>> from qtekit.extend import Design, TwoArms
        >>> design, levels = Design(np.ones(20), assigned=np.arange(20) // 10), np.array([0.5])
        >>> curve = TwoArms(design, np.arange(20.0), np.arange(20), (1, 0), levels, np.array([10.0]), 0.95)
        >>> qk.inference("randomisation").test(curve, np.random.default_rng(1)).intervals.round().tolist()
        [[6.0, 14.0]]
    """

    statistics: Array
    p_values: Array
    adjusted: Array
    intervals: Array
    band: Array
    joint_band: Array
    constant: tuple[float, float]
    positive: tuple[float, float]
    negative: tuple[float, float]
    curves: int = 1
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def has_shape(tests: OwnTests, levels: int) -> bool:
    """Whether it has a p-value and an interval for each of so many levels."""
    p_values, ends = (tests.p_values, tests.adjusted), (tests.intervals, tests.band, tests.joint_band)
    return (
        all(each.shape == (levels,) for each in (tests.statistics, *p_values))
        and all(((each >= 0) & (each <= 1)).all() for each in p_values)
        and all(each.shape == (levels, 2) and (each[:, 0] <= each[:, 1]).all() for each in ends)
    )
