"""The trust region around a descent's centre: its steps as points of the cube, and what they promise."""

import math
from typing import NamedTuple

import numpy as np

from mpiopt.results.vectors import compact
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array, Axes
from mpiopt.search.core.walls import walls
from mpiopt.search.gauss_newton.differences import norm
from mpiopt.search.gauss_newton.fence import Fence
from mpiopt.search.gauss_newton.jacobian import Jacobian
from mpiopt.search.gauss_newton.step import LinearModel, Step
from mpiopt.search.gauss_newton.tuning import DESCENT

MARGIN = 1e-11
"""Steps aim this far inside a constraint, so that rounding leaves them feasible."""


class Aim(NamedTuple):
    """A point, the fall in merit that the model expects there, and the step that leads to it."""

    x: Array
    gain: float
    length: float
    step: Step


class Region:
    """The linear model at one centre. The merit is the cost plus a penalty for each violated constraint."""

    def __init__(self, grid: Grid, centre: Request, jacobian: Jacobian, axes: Axes, fence: Fence) -> None:
        self._grid, self._centre, self._axes = grid, centre, axes
        self._matrix, self._count = jacobian.matrix, centre.count
        slopes = jacobian.slopes[axes]
        # The region narrows along a variable that is both steep and small, whose range is far too wide.
        sizes = np.maximum(jacobian.sizes(centre.x)[axes], math.sqrt(centre.cost) / (slopes + 1e-150))
        self._scales = np.maximum(DESCENT.first_radius / (10 * sizes + 1e-12), 1.0)
        scaled = self._matrix[self._count :, axes] / self._scales
        self._steepness = np.maximum(np.linalg.norm(scaled, axis=1), 1e-50)
        self._penalties = max(centre.cost, 1e-50) / self._steepness
        self.multipliers = np.zeros(len(self._steepness))
        self._coarse = np.isin(axes, grid.coarse) if len(grid.coarse) else axes < 0
        # Rounding a fine axis must not carry a step across a constraint.
        fine_gaps = np.where(self._coarse, 0.0, grid.spacing_at(centre.x)[axes])
        self._margin = MARGIN + 0.5 * norm(fine_gaps)
        sides, room = walls(grid, centre.x)
        sides = sides[:, axes]
        sizes = np.maximum(np.linalg.norm(sides, axis=1), 1e-50)
        room /= sizes
        shortened = np.minimum(DESCENT.to_bound * room, DESCENT.longest_along_axis)
        room = np.where((room < DESCENT.bound_reach) | sides[:, self._coarse].any(axis=1), room, shortened)
        fenced = fence.room(centre.x)
        room[: len(fenced)] = np.minimum(room[: len(fenced)], fenced)
        self._room = np.where(sizes > 1e-50, room, 1.0)
        normals = scaled / self._steepness[:, None]
        self._equal = np.arange(len(normals)) >= len(normals) - len(centre.outcome.equalities)
        rows = np.vstack([normals, -normals[self._equal], sides / sizes[:, None] / self._scales])
        self._bending = jacobian.second_order.rows
        whole, scales = self._matrix[: self._count], self._scales
        short = compact(whole)
        pull = None if short is whole else lambda residuals: (residuals @ whole)[axes] / scales
        self._model = LinearModel(short[:, axes] / scales, self._bending[:, axes] / scales, rows, pull)

    def aim(self, radius: float) -> Aim | None:
        """Return the best point within the radius, or None if the constraints leave none."""
        values = self._centre.values
        step = self._model.within(values[: self._count], self._limits(values), radius)
        if step is None:
            return None
        multipliers, opposite, _ = np.split(
            step.multipliers, np.cumsum([len(self._equal), self._equal.sum()])
        )
        multipliers[self._equal] -= opposite
        self.multipliers = multipliers / self._steepness
        self._penalties = np.maximum(self._penalties, 2 * np.abs(self.multipliers))
        return self._aim(step, values, radius)

    def corrected(self, aim: Aim, trial: Request) -> Aim | None:
        """Solve for a step again, with what the model missed at its end added to the model.

        That bends the step along a curved valley or constraint, like geodesic acceleration (Transtrum and
        Sethna, 2012) but with no evaluation of its own.
        """
        known = slice(None) if trial.usable else slice(self._count, self._count + len(trial.constraints))
        values = self._centre.values.copy()
        found = trial.values if trial.usable else trial.constraints
        values[known] = found - self._matrix[known] @ (trial.x - self._centre.x)
        # The correction has an error of its own, so it aims a little inside the inequalities.
        wary = values.copy()
        wary[self._count :] += 0.05 * np.abs(values - self._centre.values)[self._count :] * ~self._equal
        step = self._model.damped(values[: self._count], self._limits(wary), aim.step.damping)
        length = norm(aim.step.move)
        if step is None or norm(step.move - aim.step.move) > DESCENT.longest_correction * length:
            return None
        return self._aim(step, values, length)

    def gain(self, trial: Request) -> float:
        """Return how far the merit fell at a trial."""
        return self._merit(self._centre.values) - self._merit(trial.values) if trial.usable else -math.inf

    def _limits(self, values: Array) -> Array:
        """Return the room along each row. An equality has a row on each side, within its tolerance.

        A feasible centre may keep the share of that which it uses, or no step could beat it.
        """
        centre, slack = self._centre, -values[self._count :] / self._steepness
        used = 1.01 * np.abs(centre.constraints) * centre.sample.feasible
        band = np.clip(used, 0.01 * centre.outcome.tolerance, 0.98 * centre.outcome.tolerance)
        band = np.maximum(band / self._steepness, 1e-14)
        slacks = slack + np.where(self._equal, band, -self._margin), (band - slack)[self._equal]
        return np.concatenate([np.clip(np.concatenate(slacks), -1e3, 1e3), self._room])

    def _merit(self, values: Array) -> float:
        residuals, limits = values[: self._count], values[self._count :]
        excess = np.where(self._equal, np.abs(limits) - self._centre.outcome.tolerance, limits)
        return float(residuals @ residuals + self._penalties @ np.maximum(excess, 0.0))

    def _aim(self, step: Step, values: Array, radius: float) -> Aim:
        centre, x = self._centre, self._centre.x.copy()
        x[self._axes] += step.move / self._scales
        points = [self._grid.snap(np.where(np.abs(x - 0.5) > 0.5 - 1e-13, x.round(), x))]
        if self._coarse.any() and not self._coarse.all():
            points = [self._solve_after_rounding(start, values, radius) for start in (points[0], centre.x)]
        merits = [self._merit(values + self._matrix @ (point - centre.x)) for point in points]
        if values is centre.values:  # A corrected step has the measured curvature in its values.
            merits = [
                merit + norm(self._bending @ (x - centre.x)) ** 2
                for merit, x in zip(merits, points, strict=True)
            ]
        x = points[merits.index(min(merits))]
        length = min(norm((x - centre.x)[self._axes] * self._scales), norm(step.move))
        return Aim(x, self._merit(centre.values) - min(merits), length, step)

    def _solve_after_rounding(self, x: Array, values: Array, radius: float) -> Array:
        """Keep the coarse axes as they are in x, and solve for the others again."""
        fine, centre, x = ~self._coarse, self._centre.x, x.copy()
        x[self._axes[fine]] = centre[self._axes[fine]]
        values = values + self._matrix @ (x - centre)
        if step := self._model.part(fine).within(values[: self._count], self._limits(values), radius):
            x[self._axes[fine]] += step.move / self._scales[fine]
        return self._grid.snap(x)
