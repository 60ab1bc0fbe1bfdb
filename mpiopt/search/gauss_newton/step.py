"""The Gauss-Newton step in a trust region, within the bounds and the linearised constraints."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.search.core.sample import Array
from mpiopt.search.core.subproblem import convex_step

LEAST_DAMPING = 1e-18
"""Against the largest squared singular value. Weaker directions are lost in the differences' error."""
MOST_FOR_SVD = 150
"""With more variables the normal equations serve, which take half the time and resolve fewer digits."""


class Step(NamedTuple):
    """A step, its Levenberg-Marquardt parameter, and the cost's multiplier for each row."""

    move: Array
    damping: float
    multipliers: Array


class LinearModel:
    """Minimises |r + J s|^2 + |B s|^2 with rows @ s <= limits.

    Of a very tall J it takes only the triangle, with `pull`, which gives r @ J.
    """

    def __init__(
        self, jacobian: Array, bending: Array, rows: Array, pull: Callable[[Array], Array] | None = None
    ) -> None:
        self._pull = pull
        self._jacobian, self._rows = jacobian, rows + 1e-100  # The solver divides by a row's length.
        self._bending, (count, n) = bending, jacobian.shape
        tall = np.vstack([jacobian, bending, np.zeros((max(n - count, 0), n))])
        if n <= MOST_FOR_SVD:
            left, singular, right = np.linalg.svd(tall, full_matrices=False)
            self._directions, self._images = right.T, left[:count] * singular
        else:
            squares, self._directions = np.linalg.eigh(tall.T @ tall)
            squares[squares < 1e-14 * squares[-1]] = 0.0
            singular, self._images = np.sqrt(squares), jacobian @ self._directions * (squares > 0)
        self._size = max(float(singular.max()), 1e-150)
        self._squares = (singular / self._size) ** 2

    def part(self, columns: NDArray[np.bool_]) -> "LinearModel":
        """Return the model in some of the variables."""
        whole = self._pull
        pull = None if whole is None else lambda residuals: whole(residuals)[columns]
        return LinearModel(
            self._jacobian[:, columns], self._bending[:, columns], self._rows[:, columns], pull
        )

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
        if self._pull:
            along = self._pull(residuals / self._size) @ self._directions * (self._squares > 1e-28)
        else:
            along = (residuals / self._size) @ self._images
        gradient: Array = along / self._size
        return gradient

    def _solve(self, gradient: Array, limits: Array, damping: float) -> Step | None:
        free = -self._directions @ (gradient / (self._squares + damping))
        move, multipliers, held = free, np.zeros(len(limits)), np.zeros(len(limits), dtype=bool)
        # Most rows are far bounds, so each joins the programme only once a step has crossed it.
        while (crossed := (self._rows @ move > limits) & ~held).any():
            held |= crossed
            rows, root = self._rows[held], self._directions / np.sqrt(self._squares + damping)
            if (solved := convex_step(np.zeros(len(free)), root, rows, limits[held] - rows @ free)) is None:
                return None
            move, multipliers[held] = free + solved[0], solved[1]
        return Step(move, damping, 2 * self._size**2 * multipliers)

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
