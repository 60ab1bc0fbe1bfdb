"""Moves of the best sample that a descent cannot make."""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from mpiopt.search.auto.descents import QuadraticDescents
from mpiopt.search.auto.tuning import STARTS
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array, Sample
from mpiopt.search.lipschitz.trials import FAILED
from mpiopt.search.quadratic.descent import QuadraticDescent
from mpiopt.search.quadratic.tuning import DESCENT


class CoordinateMoves:
    """Tries the levels next to the best sample's, and points just inside the walls that it lies on.

    A descent cannot change a choice, and ends with its integers fixed. So each neighbouring level gets a
    scout, which moves the axes that are finer than the one that was stepped. A descent that lands on a wall
    sees no finer than its region, and with bounds that are decades too wide the minimum lies just inside.

    In a valley that runs askew, every single step between rounded values may lead uphill. So the steps that
    rose least are then tried in pairs.
    """

    def __init__(
        self, grid: Grid, descents: QuadraticDescents, rng: np.random.Generator, local: bool = False
    ) -> None:
        self._longest_radius = 2 * STARTS.local_radius if local else STARTS.longest_first_radius
        self._grid, self._descents, self._rng = grid, descents, rng
        self._base: Array | None = None
        """The point whose neighbouring levels are being tried."""
        self._walls = b""
        self._neighbours: list[Array] = []
        self._inside: list[Array] = []
        self._pairs: list[Array] = []
        self._on_neighbour: Callable[[Request], None]
        self._scouts: list[QuadraticDescent] = []

    def offer(self, best: Sample) -> Request | None:
        """Return the next point, once the leader is near its bottom."""
        grid, leader = self._grid, self._descents.leader
        if leader is None:
            return None
        # A region that began small says nothing until it has shrunk.
        if not (leader.finished or leader.radius < min(DESCENT.narrow_radius, leader.first_radius / 4)):
            return None
        if self._has_new_levels(best):
            self._base, self._neighbours = best.x, grid.neighbours(best.x, self._rng)
            self._pairs, self._scouts = [], []
            self._on_neighbour = partial(self._follow, best, len(self._neighbours), [])
        if (leader.finished or leader.radius < STARTS.bottom_radius) and self._has_new_walls(best):
            self._walls, self._inside = grid.walls(best.x).tobytes(), grid.inside(best.x)
        if self._inside:
            return Request(self._inside.pop()).then(partial(self._enter, best))
        if self._neighbours:
            return Request(self._neighbours.pop()).then(self._on_neighbour)
        if self._pairs:
            return Request(self._pairs.pop())
        # The longest steps go first, since a better coarse level makes the work on finer ones worthless.
        self._scouts.sort(key=lambda scout: (-scout.first_radius, scout.best.rank))
        return self._descents.advance_scout(self._scouts)

    def is_done(self, best: Sample) -> bool:
        """Tell whether every move from the best sample has been made, and none can still lead lower."""
        if (
            self._inside
            or self._neighbours
            or self._pairs
            or any(map(self._descents.is_scouting, self._scouts))
        ):
            return False
        return not (self._has_new_levels(best) or self._has_new_walls(best))

    def _has_new_levels(self, best: Sample) -> bool:
        """Tell whether the best sample has left the levels, or the basin, whose neighbours were tried."""
        if self._base is None or not len(self._grid.coarse):
            return bool(len(self._grid.coarse))
        moved = np.abs(best.x - self._base)
        return bool(moved[self._grid.coarse].any() or moved.max() > DESCENT.narrow_radius)

    def _has_new_walls(self, best: Sample) -> bool:
        return self._walls != self._grid.walls(best.x).tobytes()

    def _enter(self, start: Sample, request: Request) -> None:
        sample = request.sample
        if sample.rank < start.rank and not sample.followed:
            self._scouts.append(self._descents.scout_from(sample, float(np.abs(sample.x - start.x).max())))

    def _follow(self, start: Sample, count: int, tried: list[Sample], request: Request) -> None:
        tried.append(sample := request.sample)
        grid, descents = self._grid, self._descents
        if len(tried) == count and self._base is start.x:
            self._pairs = self._paired(start, tried)
        if sample.index == FAILED or sample.followed:
            return
        stepped, gaps = sample.x != start.x, grid.spacing_at(start.x)
        gap = 1.0 if stepped[grid.unordered].any() else float(gaps[stepped].max(initial=0.0))
        radius = min(2 * gap, self._longest_radius)
        if descents.leader and sample.rank < descents.leader.best.rank:
            descents.lead_from(sample, radius)
        elif gap:
            axes = grid.movable(sample.x, 2 * radius)
            self._scouts.append(descents.scout_from(sample, radius, axes[gaps[axes] < gap]))

    def _paired(self, start: Sample, neighbours: list[Sample]) -> list[Array]:
        """Return two pairs of steps along rounded axes for each single step, the most promising last."""
        steps = [(other.value, other.x - start.x) for other in neighbours if other.index == start.index]
        steps = [(value, step) for value, step in steps if step[self._grid.rounded].any()]
        pairs = [(u + v, a + b) for (u, a), (v, b) in combinations(steps, 2) if not a @ b]
        best = sorted(pairs, key=lambda pair: pair[0])[: 2 * len(steps)]
        return [self._grid.snap(start.x + step) for _, step in reversed(best)]
