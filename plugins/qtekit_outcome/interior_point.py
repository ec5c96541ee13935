"""Exact linear quantile regression: the Frisch–Newton method of Portnoy and Koenker, with their preprocessing."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from qtekit.extend import Array

GAP = 1e-9
_STEPS = 100
_ROUNDS = 12


def check_loss(residuals: Array, level: float) -> float:
    return float(residuals @ (level - (residuals < 0)))


def solve_near(x: Array, y: Array, level: float, guess: Array, spread: Array) -> tuple[Array, bool]:
    """Solve on the rows near a guess, with all rows above it summed into one and all below into another.

    The summed problem's loss is never above the full one, so where the two agree the solution is exact.
    """
    rows, size = len(x), 3 * np.sqrt(x.size) + 50
    residuals, free = (y - x @ guess) / spread, np.zeros(len(x), bool)
    for _ in range(_ROUNDS):
        if size > 0.6 * rows:
            break
        ranks = np.clip([level * rows - size / 2, level * rows + size / 2], 0, rows - 1).astype(int)
        low, high = np.partition(residuals, ranks)[ranks]
        free |= (residuals >= low) & (residuals <= high)
        sides = np.array([~free & (residuals < low), ~free & (residuals > high)], float)
        small_x, small_y = np.vstack([x[free], sides @ x]), np.r_[y[free], sides @ y]
        coefficients, converged = solve(small_x, small_y, level, guess)
        found = y - x @ coefficients
        if converged and check_loss(found, level) <= (1 + GAP) * check_loss(small_y - small_x @ coefficients, level):
            return coefficients, True
        wrong = (sides[0] - sides[1]) * found > 0
        if converged and wrong.sum() < size / 4:
            free |= wrong
        else:
            size *= 2
    return solve(x, y, level, guess)


def solve(x: Array, y: Array, level: float, guess: Array) -> tuple[Array, bool]:
    """Mehrotra's predictor and corrector on the dual: maximise y'a with x'a = (1 − level) x'1 and 0 ≤ a ≤ 1."""
    coefficients, residuals = guess.copy(), y - x @ guess
    margin = max(float(np.median(np.abs(residuals))), 1e-3)
    a, s = np.full(len(y), 1 - level), np.full(len(y), level)
    below, above = np.maximum(-residuals, 0) + margin, np.maximum(residuals, 0) + margin
    target = x.T @ a
    for _ in range(_STEPS):
        gap = below @ a + above @ s
        if gap < GAP * max(check_loss(residuals, level), 1e-3):
            return coefficients, True
        weights = 1 / (below / a + above / s)
        root = x * np.sqrt(weights)[:, None]
        gram = root.T @ root
        system = (
            x,
            cho_factor(gram + 1e-14 * np.trace(gram) * np.eye(len(gram)), check_finite=False),
            weights,
            target - x.T @ a,
        )
        _, da = _direction(*system, residuals)
        d_below, d_above = -below * (1 + da / a), -above * (1 - da / s)
        primal, dual = _length((a, da), (s, -da)), _length((below, d_below), (above, d_above))
        reached = (below + dual * d_below) @ (a + primal * da) + (above + dual * d_above) @ (s - primal * da)
        barrier = (reached / gap) ** 3 * gap / (2 * len(y))
        push_a, push_s = (barrier - da * d_below) / a, (barrier + da * d_above) / s
        step, da = _direction(*system, residuals + push_a - push_s)
        d_below, d_above = push_a - below * (1 + da / a), push_s - above * (1 - da / s)
        primal, dual = _length((a, da), (s, -da)), _length((below, d_below), (above, d_above))
        a, s, below, above = a + primal * da, s - primal * da, below + dual * d_below, above + dual * d_above
        coefficients = coefficients + dual * step
        residuals = y - x @ coefficients
    return coefficients, False


def _direction(
    x: Array, factor: tuple[Array, bool], weights: Array, infeasible: Array, right: Array
) -> tuple[Array, Array]:
    step = cho_solve(factor, x.T @ (weights * right) - infeasible, check_finite=False)
    return step, weights * (right - x @ step)


def _length(*moves: tuple[Array, Array]) -> float:
    """The longest step, up to 1, that keeps every value positive."""
    return 0.9995 / max(0.9995, *(float(np.max(-change / values)) for values, change in moves))
