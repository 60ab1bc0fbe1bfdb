"""The derivatives of the residuals and constraints: measured by differences, and updated from steps."""

import math

import numpy as np

from mpiopt.results.vectors import blocks, compact
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine
from mpiopt.search.core.sample import Array, Axes
from mpiopt.search.core.walls import room_along_axes
from mpiopt.search.gauss_newton.differences import Noise
from mpiopt.search.gauss_newton.drift import Drift
from mpiopt.search.gauss_newton.second_order import SecondOrder
from mpiopt.search.gauss_newton.tuning import DESCENT, DIFFERENCE

Probes = dict[int, Request]
"""For each axis, a point next to a centre."""


class Jacobian:
    """A column for each axis, with a row for each residual and then each constraint.

    Attributes
    ----------
    matrix
        Replaced, and never altered, so that those who hold it need no copy.
    fresh
        Whether all columns were measured at the descent's present centre, and not updated since.
    updates_left
        How many more updates the master's time allows until they are measured again.
    slopes, steps
        The length of each column's residuals, and of the difference that it was measured by.
    """

    def __init__(
        self, grid: Grid, noise: Noise, start: Request, axes: Axes, like: "Jacobian | None" = None
    ) -> None:
        self.matrix: Array = np.broadcast_to(0.0, (len(start.values), grid.dimension))
        self.fresh, self.updates_left = False, math.inf
        self._drift: Drift | None = None
        self.second_order = SecondOrder(grid.dimension, len(start.constraints))
        self._grid, self._noise, self._axes, self._count = grid, noise, axes, start.count
        # Until they are measured, all axes count as steep enough to explain the misfit.
        self.slopes = np.full(grid.dimension, 3 * math.sqrt(start.cost))
        self.steps = noise.steps(start, self.slopes)
        self._guessed = like is None
        self._leeway: tuple[float, Array] | None = None
        """The last answer of `leeway` for this matrix, with its scatter. The stop rule asks at each trial."""
        if like:
            self.matrix, self.slopes = like.matrix, like.slopes

    def probes(self, x: Array, like: Request, whole: bool = True) -> Probes:
        """Return the differences around x, steepest axis first, for a point much like a known one.

        Unless they must be `whole`, they may leave out the columns that have hardly changed.
        """
        axes = self._axes if whole or not self._drift else self._drift.stalest(x, self._axes)
        order = axes[np.argsort(-self.slopes[axes], kind="stable")]
        steps = self._noise.steps(like, self.slopes)
        if self._guessed:
            steps = np.minimum(steps, self._noise.first_steps(x, math.inf))
        # A constraint that is checked first would block a probe that crosses it, so that one goes down.
        rows = slice(self._count, self._count + len(like.outcome.constraints))
        limits = like.values[rows] + self.matrix[rows] @ (x - like.x)
        crosses = (self.matrix[rows] * steps > np.abs(limits)[:, None]).any(axis=0)
        return probes_around(self._grid, x, np.where(crosses, -steps, steps), order)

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
        axes = np.array(list(probes), dtype=int)
        self.fresh, self._guessed = len(axes) == len(self._axes), False
        if self._drift and not self.fresh:
            self.matrix = self._drift.measured
        self.take(centre, probes | mirrored)
        probes.clear()  # They take as much memory as the matrix.
        if self._drift:
            self._drift.note(centre.x, self.matrix, axes)
        elif len(self._axes) >= 2 * DESCENT.fewest_renewed:
            self._drift = Drift(centre.x, self.matrix)
        if self.fresh:
            self.second_order.learn(centre, self.matrix)
        self.updates_left = DESCENT.updates_per_probe * len(axes) * (1000 / max(len(self._axes), 1)) ** 3

    def take(self, centre: Request, probes: Probes) -> None:
        """Set the columns of those probes that have residuals."""
        self._renew()
        for axis, probe in probes.items():
            move = probe.x - centre.x
            if probe.usable and (step := move[axis]):
                move[axis] = 0.0
                change = probe.values - centre.values
                self.matrix[:, axis] = (change - self.matrix @ move if move.any() else change) / step
                self.steps[axis] = abs(step)
        self.slopes = np.linalg.norm(compact(self.matrix[: self._count]), axis=0)

    def replace(self, moves: Array, changes: Array) -> None:
        """Set the columns from better differences at the centre: a move and a change for each axis."""
        axes = np.flatnonzero(np.diag(moves))
        sizes = np.diag(moves)[axes]
        inverse = np.linalg.pinv(moves[np.ix_(axes, axes)] / sizes)
        self._renew()
        for rows in blocks(*changes.shape):
            self.matrix[rows, axes] = (changes[rows, axes] / sizes) @ inverse
        self.slopes, self.fresh = np.linalg.norm(compact(self.matrix[: self._count]), axis=0), True

    def sizes(self, x: Array) -> Array:
        """Return each variable's own size at a point."""
        return self._noise.sizes(x)

    def leeway(self, scatter: float) -> Array:
        """Return how far each axis can go, the others following, until the residuals change by `scatter`."""
        scatter = max(scatter, 1e-4 * float(self.slopes.max()), 1e-100)
        if self._leeway is None or self._leeway[0] != scatter:
            scaled = compact(self.matrix[: self._count]) / scatter
            inverse = np.linalg.inv(scaled.T @ scaled + np.eye(len(self.slopes)))
            self._leeway = scatter, np.sqrt(np.diag(inverse))
        return self._leeway[1]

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
        """Make the model exact at a trial, by Broyden's update."""
        move, errors = trial.x - centre.x, self.error(centre, trial)
        self._renew()
        if square := move @ move:
            for rows in blocks(*self.matrix.shape):
                self.matrix[rows] += np.outer(errors[rows], move / square)
        self.fresh, self.updates_left = False, self.updates_left - 1

    def _renew(self) -> None:
        """Replace the matrix by a copy that may be altered."""
        self.matrix, self._leeway = self.matrix.copy(order="F"), None


def probes_around(grid: Grid, x: Array, steps: Array, axes: Axes) -> Probes:
    """Return a point along each of the axes, on the other side where its step has no room."""
    up, down = room_along_axes(grid, x)
    ahead, behind = np.where(steps > 0, (up, down), (down, up))
    steps = np.where(ahead < np.minimum(0.999 * np.abs(steps), behind), -steps, steps)
    return {axis: _probe(grid, x, axis, steps[axis]) for axis in axes.tolist()}


def _probe(grid: Grid, x: Array, axis: int, step: float) -> Request:
    return Request(grid.moved(x, axis, step), "difference")
