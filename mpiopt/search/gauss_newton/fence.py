"""Limits on single axes, which let a descent slide along a region where evaluations fail."""

import numpy as np

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine
from mpiopt.search.core.sample import Array
from mpiopt.search.gauss_newton.tuning import DESCENT


class Fence:
    """Finds the axes that make steps fail. Without it, the steps would only shrink towards the edge."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._high, self._low = np.full(grid.dimension, np.inf), np.full(grid.dimension, -np.inf)
        self._failures = self._searches = 0

    def room(self, x: Array) -> Array:
        """Return how far a step may go up each axis, and then down each."""
        gaps: Array = np.concatenate([self._high - x, x - self._low]).clip(min=0.0)
        return gaps

    def lift(self) -> bool:
        """Remove the limits, which chance may have set. Returns whether there were any."""
        standing = bool(np.isfinite(self._high).any() or np.isfinite(self._low).any())
        self._high[:], self._low[:] = np.inf, -np.inf
        return standing

    def note(self, centre: Request, trial: Request) -> Routine[bool]:
        """Take a step's result. Returns whether it has led to a new limit.

        After two failures in a row, each axis's part of the step is tried alone. An axis whose part fails too
        may go no farther that way than the centre.
        """
        self._failures = 0 if trial.usable or len(trial.constraints) else self._failures + 1
        if self._failures < 2 or self._searches >= DESCENT.fencings:
            return False
        self._failures, self._searches, move = 0, self._searches + 1, trial.x - centre.x
        parts = {
            axis: Request(self._grid.snap(centre.x + np.eye(len(move))[axis] * move), "failure probe")
            for axis in np.flatnonzero(move).tolist()
        }
        yield list(parts.values())
        blamed = [axis for axis, part in parts.items() if not part.usable]
        if len(blamed) == len(parts):
            return False
        for axis in blamed:
            (self._high if move[axis] > 0 else self._low)[axis] = centre.x[axis]
        return bool(blamed)
