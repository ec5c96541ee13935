"""P-values of any shift, and the shifts that they do not reject.

The share of assignments with as large a statistic is exact if the shift is every unit's effect. If it is only the
effect at one level, that share can be too small: with 20 units and unequal spreads, a 5% test rejects up to 9% of the
time. The worst case is an arm with no spread, where the statistic is the other arm's z, and so is normal. So unless the
hypothesis is `sharp`, a p-value is at least the normal one.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from qtekit.extend import Array
from qtekit_inference.randomisation.experiment import Experiment

_TIE = 1e-9
_MOST_STEPS = 12


class ShiftTests:
    """A test is of one level, given by its index, or for None of the largest statistic over the levels."""

    def __init__(self, experiment: Experiment, sharp: bool) -> None:
        self.experiment, self.sharp = experiment, sharp
        self._at_zero = experiment.redrawn(0)
        self._last = 0, self._at_zero
        self._curve_p_values = {0: self._curve_p_value(0)}

    def p_value(self, statistic: float, level: int | None, shift: int = 0) -> float:
        share = np.mean(self._null(level, shift) >= abs(statistic) - _TIE)
        tails = 2 if level is not None else max(int(np.sum(self._reach >= abs(statistic) - _TIE)), 2)
        return self._at_least_normal(float(share), abs(statistic), tails)

    def one_sided(self, sign: int) -> tuple[float, float]:
        """The largest statistic of this sign, and its p-value."""
        largest = float(np.max(sign * self.experiment.observed(0)))
        if largest <= 0:
            return largest, 1.0
        share = np.mean(np.max(sign * self._at_zero, axis=1) >= largest - _TIE)
        tails = max(int(np.sum(self._reach[int(sign < 0)] >= largest - _TIE)), 1)
        return largest, self._at_least_normal(float(share), largest, tails)

    def constant(self, band: Array) -> tuple[float, float]:
        """The least statistic of the curve over all shifts, and its largest p-value.

        That is sought where the statistic is least, in the middle of the band, and at every shift tried before.
        """
        observed, far = self.experiment.observed, self.experiment.far

        def leans_up(shift: int) -> bool:
            found = observed(shift)
            return bool(found.max() + found.min() > 0)

        statistic, best = min((float(np.abs(observed(each)).max()), each) for each in _bisect(leans_up, -far, far))
        low, high = band[:, 0].max(), band[:, 1].min()
        inside = int((low + high) / 2 * self.experiment.scale) if -math.inf < low <= high < math.inf else best
        return statistic, max(self._curve_p_value(best), self._curve_p_value(inside), *self._curve_p_values.values())

    def ends(self, level: int, side: int, tests: list[tuple[int | None, float]]) -> list[float]:
        """The lower (−1) or upper (1) end of the shifts that each test, with its size, accepts. They must nest."""
        found, beyond = [], -side * self.experiment.far
        start: tuple[int, int] | None = beyond, beyond
        for test, size in tests:
            start = start and self._first_rejected(level, side, test, size, start)
            found.append(start[0] / self.experiment.scale if start else side * math.inf)
        return found

    def _first_rejected(
        self, level: int, side: int, test: int | None, size: float, start: tuple[int, int]
    ) -> tuple[int, int] | None:
        """Go to where the statistic passes the critical value of the last shift, until that of the new one agrees."""
        reach, normal = self._reach[int(side > 0), level], self._normal_critical(test, size)
        if reach <= normal:
            return None

        def passes(shift: int, critical: float) -> bool:
            return bool(-side * self.experiment.observed(shift)[level] > critical)

        def accepts(shift: int) -> bool:
            return not passes(shift, normal) or not passes(shift, self._critical(test, size, shift))

        # The table's test is of the shift 0, so the interval must agree with it there.
        last = side * self.experiment.far if accepts(0) or not passes(0, 0) else 0
        ends = start if passes(start[1], normal) else self._crossing(level, side, normal, start[1])
        if last and side * ends[0] < 0:
            ends = 0, side
        for step in range(_MOST_STEPS):
            if side * ends[0] >= side * last:
                return last - side, last
            if not accepts(ends[1]):
                return ends
            margin = 1 + 1e-3 * (2**step - 1)  # so that the steps cannot dwindle
            critical = margin * max(normal, self._critical(test, size, ends[1]))
            if critical >= reach:
                break
            ends = self._crossing(level, side, critical, ends[1])
        # The statistic is at its limit, but a larger shift may yet make the other assignments' smaller.
        return None if accepts(last) else _bisect(accepts, ends[0], last)

    def _crossing(self, level: int, side: int, critical: float, inside: int) -> tuple[int, int]:
        """The last shift at which the statistic is within the critical value, and the next."""
        observed = self.experiment.observed
        return _bisect(lambda shift: -side * observed(shift)[level] <= critical, inside, side * self.experiment.far)

    def _null(self, level: int | None, shift: int) -> Array:
        if shift not in (0, self._last[0]):
            self._last = shift, self.experiment.redrawn(shift)
            self._curve_p_values[shift] = self._curve_p_value(shift)
        sizes = np.abs(self._last[1] if shift else self._at_zero)
        return sizes.max(axis=1) if level is None else sizes[:, level]

    def _curve_p_value(self, shift: int) -> float:
        return self.p_value(np.abs(self.experiment.observed(shift)).max(), None, shift)

    def _critical(self, level: int | None, size: float, shift: int) -> float:
        null = np.sort(self._null(level, shift))
        return float(null[-1 - int(size * len(null))]) + _TIE

    @cached_property
    def _reach(self) -> Array:
        """The most that each level's statistic can be, upwards and downwards. Few rows set a limit to it."""
        return np.abs([self.experiment.observed(side * self.experiment.far) for side in (-1, 1)])

    def _at_least_normal(self, share: float, statistic: float, tails: int) -> float:
        """Over several levels it is Bonferroni's bound, with only those tails that can reach the statistic."""
        return share if self.sharp else min(max(share, tails * float(ndtr(-statistic))), 1.0)

    def _normal_critical(self, level: int | None, size: float) -> float:
        if self.sharp:
            return 0.0
        next_reach = np.append(np.sort(self._reach.ravel())[::-1][2:] + _TIE, 0) if level is None else np.zeros(1)
        return float(np.maximum(-ndtri(size / (2 + np.arange(len(next_reach)))), next_reach).min())


def _bisect(holds: Callable[[int], bool], inside: int, outside: int) -> tuple[int, int]:
    """The two neighbours between which a condition ends."""
    while abs(outside - inside) > 1:
        middle = (inside + outside) // 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside, outside
