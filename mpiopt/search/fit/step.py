"""The Gauss-Newton step in a trust region, within the bounds and the linearised constraints."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.search.auto.local.step import convex_step
from mpiopt.search.auto.sample import Array

LEAST_DAMPING = 1e-18
"""Against the largest squared singular value. Weaker directions are lost in the differences' error."""


class Step(NamedTuple):
    """A step, its Levenberg-Marquardt parameter, and the cost's multiplier for each row."""

    move: Array
    damping: float
    multipliers: Array


class LinearModel:
    """Minimises |r + J s|^2 + |B s|^2 with rows @ s <= limits."""

    def __init__(self, jacobian: Array, bending: Array, rows: Array) -> None:
        self._jacobian, self._rows = jacobian, rows + 1e-100  # The solver divides by a row's length.
        self._bending, (count, n) = bending, jacobian.shape
        tall = np.vstack([jacobian, bending, np.zeros((max(n - count, 0), n))])
        left, singular, right = np.linalg.svd(tall, full_matrices=False)
        self._size = max(float(singular[0]), 1e-150)
        self._left, self._singular, self._directions = left[:count], singular / self._size, right.T
        self._squares = self._singular**2

    def part(self, columns: NDArray[np.bool_]) -> "LinearModel":
        """Return the model in some of the variables."""
        return LinearModel(self._jacobian[:, columns], self._bending[:, columns], self._rows[:, columns])

    def damped(self, residuals: Array, limits: Array, damping: float) -> Step | None:
        """Return the step for a given Levenberg-Marquardt parameter, or None if the rows conflict."""
        return self._solve(self._gradient(residuals), limits, damping)

    def within(self, residuals: Array, limits: Array, radius: float) -> Step | None:
        """Return the best step no longer than about `radius`. Violated rows are met as far as that allows."""
        reachable = self._reachable(limits, radius)
        if reachable is None:
            return None
        gradient = self._gradient(residuals)
        damping = self._free_damping(gradient, radius)
        low, high, best = 0.0, math.inf, None
        for _ in range(25):
            step = self._solve(gradient, reachable, damping)
            length = math.sqrt(step.move @ step.move) if step else math.inf
            if length > 1.1 * radius:
                low = damping
            else:
                best, high = step, damping
                if length > 0.9 * radius or damping <= LEAST_DAMPING:
                    break
            if high < 1.5 * low:
                break
            if high == math.inf:
                damping *= 30
            else:
                damping = math.sqrt(low * high) if low else max(1e-4 * high, LEAST_DAMPING)
        return best

    def _gradient(self, residuals: Array) -> Array:
        """Return it along the singular vectors, where rounding cannot lend a slope to a null direction."""
        gradient: Array = (residuals / self._size) @ self._left * self._singular
        return gradient

    def _solve(self, gradient: Array, limits: Array, damping: float) -> Step | None:
        root = self._directions / np.sqrt(self._squares + damping)
        free = -self._directions @ (gradient / (self._squares + damping))
        solved = convex_step(np.zeros(len(free)), root, self._rows, limits - self._rows @ free)
        return solved and Step(free + solved[0], damping, 2 * self._size**2 * solved[1])

    def _free_damping(self, gradient: Array, radius: float) -> float:
        """Solve the secular equation without the rows, by Newton's method from below (Moré, 1978)."""
        slopes = np.abs(gradient) / radius
        damping = max(float((slopes - self._squares).max()), LEAST_DAMPING)
        for _ in range(30):
            parts = (slopes / (self._squares + damping)) ** 2
            square = float(parts.sum())
            if square < 1.05:
                break
            damping += (math.sqrt(square) - 1) * square / float(parts @ (1 / (self._squares + damping)))
        return damping

    def _reachable(self, limits: Array, radius: float) -> Array | None:
        """Ease the violated rows until a step well inside the region meets them."""
        if limits.min() >= 0:
            return limits
        n = len(self._squares)
        for share in (1.0, 0.3, 0.03):
            eased = np.where(limits < 0, share * limits, limits)
            if nearest := convex_step(np.zeros(n), np.eye(n), self._rows, eased):
                fits = min(1.0, 0.8 * radius / max(math.sqrt(nearest[0] @ nearest[0]), 1e-150))
                return np.where(limits < 0, fits * eased, limits)
        return None
