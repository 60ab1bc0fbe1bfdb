"""Where descents start: each at the best of a few trials, from several stages in turn."""

import math
from bisect import insort

import numpy as np

from mpiopt.search.auto.global_stage import GlobalStage
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.neighbours import Neighbours
from mpiopt.search.auto.sample import Array, Sample
from mpiopt.search.fit.descent import Descent
from mpiopt.search.fit.request import Request
from mpiopt.search.fit.tuning import SCHEDULE
from mpiopt.search.trials import NO_NODE

GLOBAL, CENTRAL, REDRAW, BESIDE = "global", "central", "redraw", "beside known"
NUDGE = 1e-5


class Starts:
    """Draws trials and keeps the best of them, with their residuals, until a descent takes one.

    The global stage makes the search dense in the box. Draws around the middle suit the usual box, which was
    drawn around a guess. Redraws free the leader's variables from where they have ceased to matter.
    """

    def __init__(self, grid: Grid, r: float, rng: np.random.Generator) -> None:
        self.global_stage = GlobalStage(grid.dimension, r, Neighbours(grid.dimension))
        self._grid, self._rng = grid, rng
        self._pools: dict[str, list[Request]] = {source: [] for source in (GLOBAL, *SCHEDULE.sources)}
        self._unspent = dict.fromkeys(self._pools, 0)
        self._out: dict[Request, tuple[str, int]] = {}
        self._turn = self._drawn = 0
        self._given: Request | None = None
        self._bare: Sample | None = None
        self._best_given = Sample(np.empty(0)).rank

    def draw(self, leader: Descent | None) -> Request:
        """Return a trial from the stage whose turn it is."""
        source, node, n = self._source, NO_NODE, self._grid.dimension
        if self._bare:
            # A known point has no residuals, and is never evaluated again, so a descent starts next to it.
            x, source, self._bare = self._bare.x, BESIDE, None
            x = x + np.where(x < 0.5, 1, -1) * np.maximum(NUDGE, self._grid.spacing_at(x)) * (
                self._grid.levels == 0
            )
        elif not self._drawn:
            x = np.full(n, 0.5)
        elif source == REDRAW and leader:
            x = self._redrawn(leader)
        elif source == GLOBAL or (not self._turn and self._drawn > 2 * n + 4):
            x, node = self.global_stage.propose()
        else:
            x = 0.5 + SCHEDULE.central_spread * self._rng.standard_normal(n)
            x[self._grid.unordered] = self._rng.random(len(self._grid.unordered))
        self._drawn += source != BESIDE
        place = self._grid.scatter if source in (GLOBAL, CENTRAL) else self._grid.snap
        request = Request(place(1 - np.abs(1 - np.abs(x))), source if node == NO_NODE else GLOBAL)
        self._out[request] = source, node
        return request

    def tell(self, request: Request) -> None:
        """Take a trial that `draw` gave."""
        source, node = self._out.pop(request)
        if node != NO_NODE:
            self.global_stage.enter(request.sample, node)
        if source == BESIDE:
            self._given = request if request.usable else self._given
        else:
            self._unspent[source] += 1
            self._keep(request, source)

    def add(self, request: Request) -> None:
        """Take a result from elsewhere, such as x0. The best of those gets the next descent."""
        self.global_stage.enter(request.sample)
        if request.sample.rank < self._best_given:
            self._best_given = request.sample.rank
            self._given, self._bare = (request, None) if request.usable else (self._given, request.sample)
        else:
            self._keep(request, GLOBAL)

    def pick_given(self) -> Request | None:
        """Return the best result from elsewhere, once."""
        given, self._given = self._given, None
        return given

    def pick(self) -> Request | None:
        """Return the next start, unless more trials are needed first."""
        source = self._source
        wanted = math.ceil(SCHEDULE.draws_per_variable * self._grid.dimension)
        pool = self._pools[source]
        if self._bare or self._unspent[source] < wanted:
            return None
        if not pool:
            # A stage whose trials fail must not hold up the others.
            self._turn += self._turn > 0 and self._unspent[source] >= 3 * wanted
            return None
        self._unspent[source] -= wanted
        self._turn += 1
        start = pool.pop(0)
        if source != GLOBAL and self._unspent[source] < wanted:
            pool.clear()
        return start

    @property
    def _source(self) -> str:
        return SCHEDULE.sources[self._turn % len(SCHEDULE.sources)]

    def _keep(self, request: Request, source: str) -> None:
        if request.usable:
            insort(self._pools[source], request, key=lambda it: it.sample.rank)
            del self._pools[source][SCHEDULE.kept_starts :]

    def _redrawn(self, leader: Descent) -> Array:
        n, rng = self._grid.dimension, self._rng
        flat = leader.jacobian.slopes < 0.3 * math.sqrt(leader.centre.cost)
        again = rng.random(n) < np.where(flat, 0.7, 0.2)
        again[rng.integers(n)] = True
        return np.where(again, rng.uniform(0.1, 0.9, n), leader.centre.x)
