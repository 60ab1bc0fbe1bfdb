"""One step of a profile walk: as far along the quantity as the linear model stays under the threshold."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.sample import Array
from mpiopt.search.core.subproblem import convex_step
from mpiopt.search.core.walls import walls

MARGIN = 1e-11
"""Steps aim this far inside a constraint, so that rounding leaves them feasible."""


class Reading(NamedTuple):
    """What a walk knows at a point of the unit cube.

    Attributes
    ----------
    values
        The rows, then the constraints (which hold at zero and below), and last the quantity, whose greatest
        value is sought. NaN where the evaluation gave none. The rows are scaled so that their sum of squares
        is greater by 1 at the threshold than at the best fit.
    rise
        That sum less the best fit's, or infinity if any value is missing.
    """

    x: Array
    values: Array
    rise: float
    feasible: bool

    @property
    def usable(self) -> bool:
        """Whether all the values are there."""
        return self.rise < math.inf

    @property
    def quantity(self) -> float:
        """The last of the values."""
        return float(self.values[-1])


class Aim(NamedTuple):
    """The end of a step, and what the model expects there.

    Attributes
    ----------
    advance, rise
        The change in the quantity, and the rise that is left.
    price, penalties
        The Lagrange multipliers: the rise for each unit of the quantity, and of each constraint.
    blocked
        Whether bounds or constraints stop the quantity before the threshold does.
    """

    x: Array
    advance: float
    rise: float
    price: float
    penalties: Array
    blocked: bool


class LinearModel:
    """Maximises the quantity subject to rise + |step / reach|^2 / radius^2 <= 1 and the linearised limits.

    The damping keeps the step short along directions that the data leave open. The greatest value of a
    quantity over the confidence region is the end of its profile interval (Neale and Miller, 1997).
    `lifted` are the positions of walls that do not count.
    """

    def __init__(
        self, grid: Grid, base: Reading, jacobian: Array, count: int, reach: Array, lifted: Sequence[int] = ()
    ) -> None:
        self._grid, self._base, self._jacobian, self._count, self._reach = grid, base, jacobian, count, reach
        self._axes = axes = np.flatnonzero(reach)
        scaled = jacobian[:, axes] * reach[axes]
        tall = np.vstack([scaled[:count], np.zeros((max(len(axes) - count, 0), len(axes)))])
        left, self._singular, right = np.linalg.svd(tall, full_matrices=False)
        self._directions = right.T
        self._slopes = base.values[:count] @ left[:count] * self._singular
        # Rounding gives a quantity tiny slopes, which must not count as a way past a bound.
        self._gradient = np.where(np.abs(scaled[-1]) > 1e-8 * np.abs(scaled[-1]).max(), scaled[-1], 0.0)
        sides, room = (np.delete(part, list(lifted), axis=0) for part in walls(grid, base.x))
        margins = MARGIN * np.linalg.norm(jacobian[count:-1], axis=1)
        rows = np.vstack([scaled[count:-1], sides[:, axes] * reach[axes]])
        limits = np.concatenate([-base.values[count:-1] - margins, room])
        sizes = np.linalg.norm(rows, axis=1)
        self._kept, self._sizes = sizes > 0, sizes[sizes > 0]
        self._rows, self._limits = rows[self._kept] / self._sizes[:, None], limits[self._kept] / self._sizes

    def aim(self, radius: float, most: float = math.inf) -> Aim | None:
        """Return the best step that advances by at most `most`, or None if the constraints leave none."""
        relaxed = self._relaxed(radius, most)
        levelled = np.intersect1d(self._axes, self._grid.discrete)
        if relaxed is None or not len(levelled):
            return relaxed
        # Discrete variables go to the nearest level or stay, and the others are solved for again.
        aims = [self._at_levels(x, radius, most) for x in (self._grid.snap(relaxed.x), self._base.x)]
        return max(filter(None, aims), key=lambda aim: (-max(aim.rise, 1.001), aim.advance), default=None)

    def held(self, radius: float, advance: float = 0.0) -> tuple[Array, float] | None:
        """Return the best point at which the quantity has advanced by so much, and its expected rise."""
        if (found := self._solve(radius, advance)) is None:
            return None
        x = self._base.x.copy()
        x[self._axes] += found[0] * self._reach[self._axes]
        return x, found[1] - float(found[0] @ found[0]) / radius**2

    def _at_levels(self, levels: Array, radius: float, most: float) -> Aim | None:
        base, count, discrete = self._base, self._count, self._grid.levels > 0
        x = np.where(discrete, levels, base.x)
        values = base.values + (change := self._jacobian @ (x - base.x))
        rise = base.rise + float(change[:count] @ (base.values + values)[:count])
        moved = Reading(x, values, rise, base.feasible)
        model = LinearModel(self._grid, moved, self._jacobian, count, np.where(discrete, 0.0, self._reach))
        aim = model.aim(radius, most - change[-1])
        return aim and aim._replace(advance=aim.advance + change[-1])

    def _relaxed(self, radius: float, most: float) -> Aim | None:
        """Find the advance at which the damped rise is 1. It is convex, so Newton's method falls to it."""
        if (found := self._solve(radius, None)) is None:
            return None
        gradient, blocked = self._gradient, False
        start = float(gradient @ found[0])
        ease = float(np.linalg.norm(gradient @ self._root(radius)))
        goal = min(start + ease * math.sqrt(max(1 - found[1], 0.0)), most)
        if goal > start and self._solve(radius, goal) is None:
            goal, blocked = start + (min(self._farthest(), goal) - start) * (1 - 1e-6), True
        for _ in range(50 if goal > start else 0):
            if (solved := self._solve(radius, goal)) is None:
                goal, blocked = (start + goal) / 2, False
                continue
            found = solved
            if (excess := found[1] - 1) < 1e-4 or not found[2][-1]:
                break
            goal, blocked = goal - excess / found[2][-1], False
        step, damped, multipliers = found
        penalties = np.zeros(len(self._kept))
        penalties[self._kept] = multipliers[:-1] / self._sizes
        x, move = self._base.x.copy(), step * self._reach[self._axes]
        x[self._axes] += move
        for wall in (self._grid.low, self._grid.high):
            x = np.where(np.abs(x - wall) <= 1e-5 * np.abs(x - self._base.x), wall, x)
        rise = damped - float(step @ step) / radius**2
        constraints = len(self._base.values) - self._count - 1
        return Aim(x, float(gradient @ step), rise, multipliers[-1], penalties[:constraints], blocked)

    def _root(self, radius: float) -> Array:
        root: Array = self._directions / np.sqrt(self._singular**2 + radius**-2)
        return root

    def _solve(self, radius: float, advance: float | None) -> tuple[Array, float, Array] | None:
        """Minimise the damped rise with at least this advance. Returns the step, rise and multipliers."""
        rows, limits, size = self._rows, self._limits, float(np.linalg.norm(self._gradient))
        if advance is not None:
            rows, limits = np.vstack([rows, -self._gradient / size]), np.append(limits, -advance / size)
        curvatures = self._singular**2 + radius**-2
        free = -self._directions @ (self._slopes / curvatures)
        solved = convex_step(np.zeros(len(free)), self._root(radius), rows, limits - rows @ free)
        if solved is None:
            return None
        step, multipliers = free + solved[0], 2 * solved[1]
        if (rows @ step - limits).max() > 1e-6 * np.abs([step, free]).max():
            return None
        along = step @ self._directions
        rise = self._base.rise + float(along @ (2 * self._slopes + curvatures * along))
        price = 0.0 if advance is None else multipliers[-1] / size
        return step, rise, np.append(multipliers[: len(self._rows)], price)

    def _farthest(self) -> float:
        """Return the greatest advance that the bounds and the linearised constraints allow."""
        gradient = self._gradient
        found = linprog(-gradient / np.abs(gradient).max(), self._rows, self._limits, bounds=(None, None))
        return float(gradient @ found.x) if found.success else math.inf
