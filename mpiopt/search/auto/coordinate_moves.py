"""Moves of the best sample that a descent cannot make."""

from functools import partial
from itertools import combinations

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.multistart import Multistart
from mpiopt.search.auto.sample import Array, Listener, Offer, Sample
from mpiopt.search.auto.tuning import COORDINATE
from mpiopt.search.trials import FAILED


class CoordinateMoves:
    """Tries the levels next to the best sample's, and points just inside the walls that it lies on.

    A descent cannot change a choice, and ends with its integers fixed. So each neighbouring level gets a
    scout over the continuous axes. A descent that lands on a wall sees no finer than its region, and with
    bounds that are decades too wide the minimum lies just inside.

    In a valley that runs askew, every single step between rounded values may lead uphill. So the steps that
    rose least are then tried in pairs.
    """

    def __init__(self, grid: Grid, descents: Multistart, rng: np.random.Generator) -> None:
        self._grid, self._descents, self._rng = grid, descents, rng
        self._levels = self._walls = b""
        self._neighbours: list[Array] = []
        self._inside: list[Array] = []
        self._pairs: list[Array] = []
        self._on_neighbour: Listener = lambda sample: None

    def offer(self, best: Sample) -> Offer | None:
        """Return the next point, once the leader is near its bottom."""
        grid, leader = self._grid, self._descents.leader
        if leader is None or not (leader.finished or leader.size < COORDINATE.start_below_radius):
            return None
        if len(grid.coarse) and self._levels != (levels := best.x[grid.coarse].tobytes()):
            self._levels, self._neighbours = levels, grid.neighbours(best.x, self._rng)
            self._pairs = []
            self._on_neighbour = partial(self._follow, best, len(self._neighbours), [])
        if self._walls != (walls := grid.walls(best.x).tobytes()):
            self._walls, self._inside = walls, grid.inside(best.x)
        if self._inside:
            return self._inside.pop(), partial(self._enter, best)
        if self._neighbours:
            return self._neighbours.pop(), self._on_neighbour
        if self._pairs:
            return self._pairs.pop(), lambda sample: None
        return None

    def _enter(self, start: Sample, sample: Sample) -> None:
        if sample.rank < start.rank and not sample.followed:
            self._descents.scout_from(sample, float(np.abs(sample.x - start.x).max()))

    def _follow(self, start: Sample, count: int, tried: list[Sample], sample: Sample) -> None:
        tried.append(sample)
        if len(tried) == count and self._levels == start.x[self._grid.coarse].tobytes():
            self._pairs = self._paired(start, tried)
        if sample.index != FAILED and not sample.followed:
            self._descents.scout_from(sample, COORDINATE.level_radius, self._grid.fine)

    def _paired(self, start: Sample, neighbours: list[Sample]) -> list[Array]:
        """Return the points two steps of rounded axes away, the most promising last."""
        steps = [(it.value, it.x - start.x) for it in neighbours if it.index == start.index]
        steps = [(value, step) for value, step in steps if step[self._grid.rounded].any()]
        pairs = [(u + v, a + b) for (u, a), (v, b) in combinations(steps, 2) if not a @ b]
        best = sorted(pairs, key=lambda pair: pair[0])[: COORDINATE.pairs_per_step * len(steps)]
        return [self._grid.snap(start.x + step) for _, step in reversed(best)]
