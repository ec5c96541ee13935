"""Counts the terms of a formula from its operators alone. Writing out a million terms would take minutes."""

import math
from collections import deque
from collections.abc import Callable

from qtekit.base.errors import InputError
from qtekit.data.encoding.spelling import Formula
from qtekit.data.limits import MOST_COLUMNS

_MOST_PRODUCTS = 40 * MOST_COLUMNS  # the parser writes out every product of a power before it removes repeated ones
_DEEPEST = 100


def check_terms(formula: Formula, argument: str) -> None:
    """Refuse a formula with too many terms, and one in which a term would vanish."""
    counter = _Counter(formula, argument)
    if counter.sum(0) > MOST_COLUMNS:
        raise counter.too_many()


class _Counter:
    """Each method takes its part of the formula off the front, and returns how many terms that gives at most."""

    def __init__(self, formula: Formula, argument: str) -> None:
        self.formula, self.argument, self.left = formula, argument, deque(formula.parts)
        self.last = ""  # the factor that was read last, or nothing after a group of several

    def too_many(self) -> InputError:
        return InputError(
            f"{self.argument}: the formula gives too many terms, above the limit of {MOST_COLUMNS:,}. "
            "For products of at most two columns, write (a + b + c)**2 or use qk.polynomial."
        )

    def sum(self, depth: int) -> int:
        count, sign = 0, "+"
        while self.left and self.left[0] != ")":
            if self.left[0] in ("+", "-"):
                sign = self.left.popleft()
            else:
                count += self._product(depth) * (sign == "+")
        return count

    def _product(self, depth: int) -> int:
        count = self._interaction(depth)
        while self.left and self.left[0] in ("*", "/"):
            operator, other = self._second(depth, self._interaction)
            count += other + count * other * (operator == "*")
            if count > MOST_COLUMNS:
                raise self.too_many()
        return count

    def _interaction(self, depth: int) -> int:
        count = self._power(depth)
        while self.left and self.left[0] == ":":
            count *= self._second(depth, self._power)[1]
        return count

    def _second(self, depth: int, read: Callable[[int], int]) -> tuple[str, int]:
        operator, first = self.left.popleft(), self.last
        is_repeated = bool(first and self.left) and self.left[0] == first
        count = read(depth)
        if is_repeated and operator != "/" and self.last == first:
            raise self._vanishing(f"{first}{operator}{first}", first, "2")
        return operator, count

    def _power(self, depth: int) -> int:
        count = self._factor(depth)
        while len(self.left) > 1 and self.left[0] in ("^", "**"):
            operator, power = self.left.popleft(), self.left.popleft()
            if count == 1 and self.last and power != "1":
                raise self._vanishing(f"{self.last}{operator}{power}", self.last, power)
            degree = min(int(power), 64) if power.isdecimal() else 1
            if count**degree > _MOST_PRODUCTS:
                raise self.too_many()
            count = sum(math.comb(count, k) for k in range(1, degree + 1))
        return count

    def _factor(self, depth: int) -> int:
        self.last = self.left.popleft() if self.left else ""
        if self.last != "(":
            return 1
        if depth > _DEEPEST:
            raise InputError(f"{self.argument}: the formula has brackets more than {_DEEPEST} deep. Simplify it.")
        count = self.sum(depth + 1)
        if self.left:
            self.left.popleft()
        self.last = self.last if count == 1 else ""
        return count

    def _vanishing(self, written: str, factor: str, power: str) -> InputError:
        shown = self.formula.shown
        return InputError(
            f"{self.argument}: in a formula, {shown(written)} is just {shown(factor)}, and no power of it. "
            f"Write {shown(f'I({factor}**{power})')}."
        )
