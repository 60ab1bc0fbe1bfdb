"""Where descents start: in the middle of the box, and then at the best of a few trials each."""

import math
from bisect import insort

import numpy as np

from mpiopt.search.auto.global_stage import GlobalStage
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.neighbours import Neighbours
from mpiopt.search.auto.sample import Array, Sample
from mpiopt.search.fit.descent import Descent
from mpiopt.search.fit.request import Request
from mpiopt.search.fit.tuning import START
from mpiopt.search.trials import NO_NODE

GLOBAL, CENTRAL, REDRAW, BESIDE = "global", "central", "redraw", "beside known"


class Starts:
    """Draws trials from several stages in turn, and keeps the best with their residuals for the descents.

    The global stage makes the search dense in the box. Draws around the middle suit the usual box, which was
    drawn around a guess. Redraws free the leader's variables from where they have ceased to matter.
    """

    def __init__(self, grid: Grid, r: float, rng: np.random.Generator) -> None:
        self._global_stage = GlobalStage(grid.dimension, r, Neighbours(grid.dimension))
        self._grid, self._rng = grid, rng
        self._pools: dict[str, list[Request]] = {source: [] for source in START.sources}
        self._unspent = dict.fromkeys(self._pools, 0)
        self._out: dict[Request, tuple[str, int]] = {}
        self._turn = self._barren = 0
        self._given: Request | None = None
        self._bare: Sample | None = None
        self._best_given = Sample(np.empty(0)).rank

    def beside_known(self) -> Request | None:
        """Return a trial next to the best known point, once, if that has no residuals to start from."""
        if self._bare is None:
            return None
        grid, x, self._bare = self._grid, self._bare.x, None
        nudge = np.maximum(START.nudge, grid.spacing_at(x)) * (grid.levels == 0)
        request = Request(grid.snap(x + np.where(x < 0.5, nudge, -nudge)), BESIDE)
        self._out[request] = BESIDE, NO_NODE
        return request

    def draw(self, leader: Descent | None) -> Request:
        """Return a trial from the stage whose turn it is."""
        grid, rng, source, node = self._grid, self._rng, self._source, NO_NODE
        # Where the others' trials keep failing, the global stage knows best where to look.
        if source == GLOBAL or self._barren > grid.dimension + 2:
            point, node = self._global_stage.propose()
            request = Request(grid.scatter(point), GLOBAL)
        elif source == REDRAW and leader:
            request = Request(grid.snap(self._redrawn(leader)), REDRAW)
        else:
            x = 1 - np.abs(1 - np.abs(rng.normal(0.5, START.central_spread, grid.dimension)))
            x[grid.unordered] = rng.random(len(grid.unordered))
            request = Request(grid.scatter(x), CENTRAL)
        self._out[request] = source, node
        return request

    def tell(self, request: Request) -> None:
        """Take a trial that was drawn here."""
        source, node = self._out.pop(request)
        if node != NO_NODE:
            self._global_stage.enter(request.sample, node)
        if source != BESIDE:
            self._unspent[source] += 1
            self._barren = 0 if request.usable else self._barren + 1
            self._keep(request, source)
        elif request.usable:
            self._given = request

    def add(self, request: Request) -> None:
        """Take a result from elsewhere, such as x0. The best of those gets the next descent."""
        self._global_stage.enter(request.sample)
        if request.sample.rank < self._best_given:
            self._best_given = request.sample.rank
            self._given, self._bare = (request, None) if request.usable else (self._given, request.sample)
        else:
            self._keep(request, GLOBAL)

    def pick_given(self) -> Request | None:
        """Return the best result from elsewhere, once."""
        given, self._given = self._given, None
        return given

    def pick(self, leader: Descent | None) -> Request | None:
        """Return the next start, unless more trials are needed first."""
        source, pool = self._source, self._pools[self._source]
        wanted = max(math.ceil(START.draws_per_variable * self._grid.dimension), START.fewest_draws)
        if self._unspent[source] < wanted or not pool:
            return None
        self._unspent[source] -= wanted
        self._turn += 1
        start = pool.pop(_most_promising(pool, leader.centre) if leader else 0)
        if source != GLOBAL and self._unspent[source] < wanted:
            pool.clear()
        return start

    @property
    def _source(self) -> str:
        return START.sources[self._turn % len(START.sources)]

    def _keep(self, request: Request, source: str) -> None:
        if request.usable:
            insort(self._pools[source], request, key=lambda it: it.sample.rank)
            del self._pools[source][START.kept :]

    def _redrawn(self, leader: Descent) -> Array:
        n, rng = self._grid.dimension, self._rng
        flat = leader.jacobian.slopes < START.flat_slope * math.sqrt(leader.centre.cost)
        again = rng.random(n) < np.where(flat, *START.redraw_chances)
        again[rng.integers(n)] = True
        values = rng.uniform(0.1, 0.9, n)
        # In a box that is decades too wide, a variable has an effect only close to a bound, mostly the lower.
        close = 10 ** -rng.uniform(1, START.decades, n)
        close = np.where(rng.random(n) < 0.8, close, 1 - close)
        values = np.where(flat & (rng.random(n) * flat.sum() < 0.7), close, values)
        return np.where(again, values, leader.centre.x)


def _most_promising(pool: list[Request], leader: Request) -> int:
    """Return the position of the trial whose curve, blended with the leader's, would fit best.

    Such a trial has some of what the leader's fit lacks. The one of lowest cost is more often in the leader's
    own basin, or has a model that has died out.
    """
    misfit, gains = leader.values[: leader.count], []
    for trial in pool:
        difference = trial.values[: trial.count] - misfit
        overlap = min(float(difference @ misfit), 0.0)
        gains.append(overlap * (overlap / (difference @ difference + 1e-3 * leader.cost + 1e-300)))
    return gains.index(max(gains))
