"""Where descents start: at a point that was given, and at the best of a few trials each."""

import math

import numpy as np

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array
from mpiopt.search.gauss_newton.descent import GaussNewtonDescent
from mpiopt.search.gauss_newton.differences import Noise
from mpiopt.search.gauss_newton.jacobian import Jacobian
from mpiopt.search.gauss_newton.tuning import START


class GivenPoints:
    """Results from elsewhere, such as x0 or those of an earlier search. The best gets the next descent."""

    def __init__(self, grid: Grid, noise: Noise) -> None:
        self.count = 0
        self._grid, self._noise = grid, noise
        self._best = Request(np.empty(0))
        self._start: Request | None = None
        self._without_residuals: Request | None = None
        self._usable: list[Request] = []

    def add(self, request: Request) -> None:
        """Take a result."""
        self.count += 1
        if request.usable:
            self._usable.append(request)
        if request.sample.rank < self._best.sample.rank:
            self._best = request
            self._start = request if request.usable else self._start
            self._without_residuals = None if request.usable else request

    def beside_known(self) -> Request | None:
        """Return a trial next to the best point, once, if that has a value but no residuals to start from."""
        known, self._without_residuals = self._without_residuals, None
        if known is None:
            return None
        nudge = np.maximum(START.nudge, self._grid.spacing_at(known.x)) * (self._grid.levels == 0)
        beside = Request(self._grid.snap(known.x + np.where(known.x < 0.5, nudge, -nudge)), "beside known")
        return beside.then(self._take_beside)

    def pick(self) -> tuple[Request, Jacobian | None] | None:
        """Return the best point, once, with a Jacobian if the points near it hold the differences for one."""
        start, self._start = self._start, None
        return (start, self._jacobian_near(start)) if start else None

    def _take_beside(self, request: Request) -> None:
        self._start = request if request.usable else self._start

    def _jacobian_near(self, start: Request) -> Jacobian | None:
        axes = self._grid.ordered
        if len(self._usable) <= len(axes):
            return None
        near = sorted(self._usable, key=lambda other: np.abs(other.x - start.x).max())[: 4 * len(axes) + 10]
        points = np.array([other.x for other in near])
        # The centre of a set of differences is the point that shares the most coordinates with others.
        shared = np.zeros(len(near))
        for column in points.T:
            _, groups, sizes = np.unique(column, return_inverse=True, return_counts=True)
            shared += sizes[groups]
        centre = near[int(shared.argmax())]
        moved = points != centre.x
        probes = {int(moved[row].argmax()): near[row] for row in np.flatnonzero(moved.sum(axis=1) == 1)[::-1]}
        if not probes.keys() >= set(axes.tolist()):
            return None
        jacobian = Jacobian(self._grid, self._noise, centre, axes)
        jacobian.take(centre, {axis: probes[axis] for axis in axes.tolist()})
        return jacobian


class Starts:
    """Draws trials from several stages in turn, and picks a start from each stage's.

    Draws around the middle suit the usual box, which was drawn around a guess. Uniform draws make the search
    dense in the box. Redraws free the leader's variables from where they have ceased to matter.
    """

    def __init__(self, grid: Grid, rng: np.random.Generator) -> None:
        self._grid, self._rng = grid, rng
        self._drawn: dict[str, list[Request]] = {source: [] for source in START.sources}
        self._turn = self._failures = 0

    def draw(self, leader: GaussNewtonDescent | None) -> Request:
        """Return a trial from the stage whose turn it is."""
        grid, rng, source = self._grid, self._rng, self._source
        if source == "global" or self._failures > grid.dimension + 2:
            request = Request(grid.scatter(rng.random(grid.dimension)), "global")
        elif source == "redraw" and leader:
            request = Request(grid.snap(self._redrawn(leader)), "redraw")
        else:
            x = 1 - np.abs(1 - np.abs(rng.normal(0.5, START.central_deviation, grid.dimension)))
            x[grid.unordered] = rng.random(len(grid.unordered))
            request = Request(grid.scatter(x), "central")
        return request.then(lambda done: self._take(done, source))

    def pick(self, leader: GaussNewtonDescent | None) -> Request | None:
        """Return the next start, unless more trials are needed first."""
        drawn = self._drawn[self._source]
        wanted = max(math.ceil(START.draws_per_variable * self._grid.dimension), START.fewest_draws)
        if len(drawn) < wanted or not any(trial.usable for trial in drawn):
            return None
        self._turn += 1
        usable = sorted((trial for trial in drawn if trial.usable), key=lambda trial: trial.sample.rank)
        start = max(usable, key=lambda trial: promise(trial, leader.centre)) if leader else usable[0]
        # With many workers more trials come back than were wanted, and those serve the next turn.
        drawn[:] = [trial for trial in drawn[wanted:] if trial is not start]
        return start

    @property
    def _source(self) -> str:
        return START.sources[self._turn % len(START.sources)]

    def _take(self, request: Request, source: str) -> None:
        self._failures = 0 if request.usable else self._failures + 1
        self._drawn[source].append(request)

    def _redrawn(self, leader: GaussNewtonDescent) -> Array:
        n, rng = self._grid.dimension, self._rng
        flat = leader.jacobian.slopes < START.flat_slope * math.sqrt(leader.centre.cost)
        again = rng.random(n) < np.where(flat, *START.redraw_chances)
        again[rng.integers(n)] = True
        values = rng.uniform(0.1, 0.9, n)
        # A variable with no effect may have one only close to a bound, mostly the lower, as a slow rate does.
        close = 10 ** -rng.uniform(1, START.decades, n)
        close = np.where(rng.random(n) < 0.8, close, 1 - close)
        values = np.where(flat & (rng.random(n) * flat.sum() < 0.7), close, values)
        return np.where(again, values, leader.centre.x)


def promise(trial: Request, leader: Request) -> float:
    """Return the fall in cost that the best blend of a trial's curve with the leader's would bring.

    A trial that promises much has some of what the leader's fit lacks. The one of lowest cost is more often
    in the leader's own basin, or has a model that has died out.
    """
    misfit = leader.values[: leader.count]
    difference = trial.values[: trial.count] - misfit
    overlap = min(float(difference @ misfit), 0.0)
    return float(overlap * (overlap / (difference @ difference + 1e-3 * leader.cost + 1e-300)))
