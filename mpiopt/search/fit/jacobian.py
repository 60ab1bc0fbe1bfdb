"""The derivatives of the residuals and constraints: measured by differences, and updated from steps."""

import math

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.sample import Array, Axes
from mpiopt.search.fit.differences import Noise
from mpiopt.search.fit.request import Request, Routine
from mpiopt.search.fit.second_order import SecondOrder
from mpiopt.search.fit.tuning import DESCENT, DIFFERENCE
from mpiopt.search.fit.walls import reach

Probes = dict[int, Request]
"""For each axis, a point next to a centre."""


class Jacobian:
    """A column for each axis, with a row for each residual and then each constraint.

    Attributes
    ----------
    fresh
        Whether the columns were measured at the descent's present centre, and not updated since.
    """

    def __init__(self, grid: Grid, noise: Noise, start: Request, axes: Axes) -> None:
        self.matrix = np.zeros((len(start.values), grid.dimension), order="F")
        self.fresh = False
        self.second_order = SecondOrder(grid.dimension)
        self._grid, self._noise, self._axes, self._count = grid, noise, axes, start.count
        # Until they are measured, all axes count as steep enough to explain the misfit.
        self.slopes = np.full(grid.dimension, 3 * math.sqrt(start.cost))
        self.steps = noise.steps(start, self.slopes)

    def probes(self, x: Array, like: Request) -> Probes:
        """Return the differences around x, steepest axis first, for a point much like a known one."""
        order = self._axes[np.argsort(-self.slopes[self._axes], kind="stable")]
        return probes_around(self._grid, x, self._noise.steps(like, self.slopes), order)

    def measure(self, centre: Request, probes: Probes) -> Routine[None]:
        """Wait for the probes, and set their columns. One that fails is tried on the other side."""
        yield list(probes.values())
        mirrored = {
            axis: _probe(self._grid, centre.x, axis, centre.x[axis] - probe.x[axis])
            for axis, probe in probes.items()
            if not probe.usable
        }
        mirrored = {axis: probe for axis, probe in mirrored.items() if probe.x[axis] != centre.x[axis]}
        yield list(mirrored.values())
        self.take(centre, probes | mirrored)
        self.second_order.learn(centre, self.matrix[: self._count])
        self.fresh = True

    def take(self, centre: Request, probes: Probes) -> None:
        """Set the columns of those probes that have residuals."""
        for axis, probe in probes.items():
            move = probe.x - centre.x
            if probe.usable and (step := move[axis]):
                move[axis] = 0.0
                change = probe.values - centre.values
                self.matrix[:, axis] = (change - self.matrix @ move if move.any() else change) / step
                self.steps[axis] = abs(step)
        self.slopes = np.linalg.norm(self.matrix[: self._count], axis=0)

    def replace(self, moves: Array, changes: Array) -> None:
        """Set the columns from better differences at the centre: a move and a change for each axis."""
        axes = np.flatnonzero(np.diag(moves))
        sizes = np.diag(moves)[axes]
        self.matrix[:, axes] = (changes[:, axes] / sizes) @ np.linalg.pinv(moves[np.ix_(axes, axes)] / sizes)
        self.slopes, self.fresh = np.linalg.norm(self.matrix[: self._count], axis=0), True

    def leeway(self, scatter: float) -> Array:
        """Return how far each axis can go, the others following, until the residuals change by `scatter`."""
        scatter = max(scatter, 1e-4 * float(self.slopes.max()), 1e-100)
        scaled = self.matrix[: self._count] / scatter
        leeway: Array = np.sqrt(np.diag(np.linalg.inv(scaled.T @ scaled + np.eye(len(self.slopes)))))
        return leeway

    def are_steps_apt(self, centre: Request, roughly: bool = False) -> bool:
        """Tell whether the last differences had about the length that is now known to be right.

        Roughly is good enough for a step, though not for the last digits: they may be longer than need be.
        """
        steps, ratios = self.steps, self._noise.steps(centre, self.slopes) / self.steps
        short_enough = ratios > 1 / 30
        if roughly:
            short_enough |= steps <= DIFFERENCE.rough_step * self._noise.bends(centre, self.slopes)
        flat = self.slopes * steps < 1e-6 * math.sqrt(centre.cost)
        long_enough = (ratios < 4) | flat & (steps > 1e-5)
        return bool((short_enough & long_enough)[self._axes].all())

    def error(self, centre: Request, trial: Request) -> Array:
        """Return what the linear model missed at a trial."""
        error: Array = trial.values - centre.values - self.matrix @ (trial.x - centre.x)
        return error

    def update(self, centre: Request, trial: Request) -> None:
        """Make the model exact at a trial, by Broyden's update with each entry weighted by its own size.

        So a residual does not come to depend on a variable that has no effect on it.
        """
        move = trial.x - centre.x
        weights = np.abs(self.matrix)
        weights += DESCENT.weight_floor * weights.mean(axis=1, keepdims=True) + 1e-150
        weights *= move
        if (total := weights @ move).all():
            factor = DESCENT.end_slope if self.fresh else 1.0
            self.matrix += factor * self.error(centre, trial)[:, None] * (weights / total[:, None])
        self.fresh = False


def probes_around(grid: Grid, x: Array, steps: Array, axes: Axes) -> Probes:
    """Return a point along each of the axes, on the side that has room for its step."""
    up, down = (reach(grid, x, sign * np.diag(steps)) for sign in (1, -1))
    steps = np.where(up < np.minimum(0.999, down), -steps, steps)
    return {axis: _probe(grid, x, axis, steps[axis]) for axis in axes.tolist()}


def _probe(grid: Grid, x: Array, axis: int, step: float) -> Request:
    moved = x.copy()
    moved[axis] += step
    return Request(grid.snap(moved), "difference")
