"""The first trials: the centre of the box, and two moves along each axis."""

import math

import numpy as np

from mpiopt.search.auto.tuning import OPENING
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.sample import Array, Sample


class Opening:
    """One sweep of a coordinate search, whose 2 N + 1 samples give a descent its first model.

    As in Powell's BOBYQA, three samples on each axis tell the slope and the curvature along it. Here each
    axis starts from the best sample so far, so the sweep also goes downhill. It never waits for a result.

    Attributes
    ----------
    size
        The number of points in the sweep.
    """

    def __init__(self, grid: Grid) -> None:
        self.size = 2 * grid.dimension + 1
        self._grid = grid
        self._count = 0
        middle = np.full(grid.dimension, 0.5)
        self._base = grid.scatter(middle) if grid.polytope else middle

    def propose(self, best: Sample | None) -> Array | None:
        """Return the next point, or None once the sweep is over."""
        if self._count == self.size:
            return None
        self._count += 1
        if self._count == 1:
            return self._grid.snap(self._base)
        axis, second = divmod(self._count - 2, 2)
        if best is not None and not second:
            self._base = best.x
        x = self._base.copy()
        step = math.copysign(max(OPENING.step, self._grid.gaps[axis]), 0.5 - x[axis])
        if second:
            gained = best is not None and (best.x[axis] - x[axis]) * step > 0
            step *= 2 if gained or not 0 <= x[axis] - step <= 1 else -1
        x[axis] += step
        return self._grid.snap(x)
