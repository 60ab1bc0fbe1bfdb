"""Moves of the best sample along one axis."""

from functools import partial
from itertools import combinations

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.multistart import Multistart
from mpiopt.search.auto.sample import Array, Listener, Offer, Sample
from mpiopt.search.auto.tuning import COORDINATE
from mpiopt.search.trials import FAILED

GOLDEN = 0.6180339887498949
"""Multiples of the golden ratio, modulo 1, cover an axis evenly however many there are."""


class CoordinateMoves:
    """Tries the levels next to the best sample's, and other values of one variable at a time.

    A descent cannot change a choice, and ends with its integers fixed. So each neighbouring level gets a
    scout over the continuous axes. A descent that lands on a wall sees no finer than its region, and with
    bounds that are decades too wide the minimum lies just inside. The other moves pay where variables act
    nearly independently.

    In a valley that runs askew, every single step between rounded values may lead uphill. So the steps that
    rose least are then tried in pairs.
    """

    def __init__(self, grid: Grid, descents: Multistart, rng: np.random.Generator) -> None:
        self._grid, self._descents, self._rng = grid, descents, rng
        self._count = self._fruitless = 0
        self._levels = self._walls = b""
        self._neighbours: list[Array] = []
        self._inside: list[Array] = []
        self._pairs: list[Array] = []
        self._on_neighbour: Listener = lambda sample: None

    def share(self) -> float:
        """Return the share of the trials, which is large while there are levels or walls to try."""
        n = self._grid.dimension
        if self._neighbours or self._inside or self._pairs:
            return COORDINATE.urgent_share
        share = COORDINATE.share_per_variable * min(n, COORDINATE.share_grows_up_to_variables)
        return share / (1 + self._fruitless / (COORDINATE.halving_laps * n))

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
            return self._pairs.pop(), partial(self._judge, best)
        lap, axis = divmod(self._count, grid.dimension)
        self._count += 1
        self._fruitless += 1
        x = best.x.copy()
        if lap % 2:
            x[axis] += self._rng.choice((-1, 1)) * 10 ** self._rng.uniform(*COORDINATE.short_move_decades)
        else:
            x[axis] = (GOLDEN * (lap // 2 + axis + 1)) % 1
        return grid.snap(x), partial(self._judge, best)

    def _judge(self, start: Sample, sample: Sample) -> None:
        if sample.rank < start.rank:
            self._fruitless = 0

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
