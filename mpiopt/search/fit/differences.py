"""The noise in the residuals, and the lengths of finite differences that suit it."""

import math

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.sample import Array
from mpiopt.search.fit.request import Request, Routine
from mpiopt.search.fit.tuning import DIFFERENCE


def norm(vector: Array) -> float:
    """Return the Euclidean length."""
    return math.sqrt(vector @ vector)


def bend_lengths(slopes: Array, cost: float) -> Array:
    """Guess, from the lengths of the Jacobian's columns, how far each axis goes before the model bends.

    A very steep axis has a box far wider than the variable's own scale.
    """
    size = max(10 * math.sqrt(cost), DIFFERENCE.bend_length * float(np.median(slopes)), 1e-150)
    return size / np.maximum(slopes, size / DIFFERENCE.bend_length)


class Noise:
    """How far the residuals stray from a smooth function, by rounding, solver tolerances or chance.

    It is one length in the space of residuals, shared by all the descents of a search.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._level = self._cost = math.nan
        self._visible = True
        self._measuring = False
        self._failures = 0

    def at(self, cost: float) -> float:
        """Return the noise where the sum of squares is `cost`, or 0 if it has not been measured."""
        if math.isnan(self._level):
            return 0.0
        # Rounding grows with the model's values, but more slowly than the residuals, which start from zero.
        return self._level * float(max(1.0, cost / self._cost) ** 0.25)

    def hidden_gain(self, centre: Request) -> float:
        """Return the standard deviation that the noise gives the cost, roughly."""
        noise = self.at(centre.cost)
        return noise * (math.sqrt(centre.cost) + noise) / math.sqrt(centre.count)

    def is_due(self, cost: float) -> bool:
        """Tell whether the noise should be measured at a point with this cost."""
        outdated = self._visible and cost < self._cost / DIFFERENCE.remeasure_factor
        return len(self._grid.fine) > 0 and not self._measuring and (math.isnan(self._level) or outdated)

    def steps(self, centre: Request, slopes: Array) -> Array:
        """Return each axis's step, which balances noise against curvature (Moré and Wild, 2012)."""
        bends = bend_lengths(slopes, centre.cost)
        shares = np.full(len(slopes), DIFFERENCE.first_step)
        if not math.isnan(self._level):
            shares = 2 * np.sqrt(self.at(centre.cost) / np.maximum(slopes * bends, 1e-100))
        steps = bends * np.clip(shares, DIFFERENCE.shortest, DIFFERENCE.longest)
        return np.maximum(np.maximum(steps, 1e-13), self._grid.spacing_at(centre.x))

    def measure(self, centre: Request, slopes: Array) -> Routine[float]:
        """Take the third difference along a line, which leaves little but noise (Moré and Wild, 2011).

        Returns the most that the noise can be, which is infinite if the line told nothing.
        """
        grid, count = self._grid, centre.count
        stride = DIFFERENCE.noise_step * bend_lengths(slopes, centre.cost)
        # Uneven strides keep the rounding errors of the four points from repeating.
        stride *= 1 - 0.5 * (0.618 * (np.arange(len(slopes)) + self._failures + 1) % 1)
        inward = np.where(centre.x < 0.5, 1.0, -1.0)
        # After a failure, such as at a constraint, the next line leaves in the other direction.
        stride *= np.where(np.abs(centre.x - 0.5) < 0.45, (-1) ** self._failures, 1) * inward
        stride[grid.coarse] = 0.0
        if not stride.any():
            return math.inf
        least = grid.spacing_at(centre.x)
        self._measuring = True
        try:
            for stretch in (1.0, 8.0, 64.0):
                move = np.sign(stride) * np.maximum(stretch * np.abs(stride), least)
                line = [Request(grid.snap(centre.x + k * move), "noise probe") for k in (1, 2, 3)]
                yield line
                if not all(point.usable for point in line):
                    self._failures += 1
                    return math.inf
                values = np.array([point.values[:count] for point in (centre, *line)])
                # Rounded values hide their noise until the strides change most of them.
                changes = np.diff(values, axis=0) != 0
                if changes.sum() > 2 * changes.any(axis=0).sum():
                    break
        finally:
            self._measuring = False
        second, third = (norm(np.diff(values, order, axis=0)[0]) for order in (2, 3))
        if not changes.any():
            self._failures += 1
            return math.inf
        # A third difference far below the second is the function's own, and the noise is smaller still.
        self._visible, self._cost = third > 0.2 * second, max(centre.cost, 1e-300)
        self._level = third / math.sqrt(20) * (1.0 if self._visible else 0.01)
        return third / math.sqrt(20)
