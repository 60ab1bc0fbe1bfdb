"""Which samples deserve a descent."""

import math
from heapq import heappop, heappush

from mpiopt.search.auto.tuning import STARTS
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.points import PointStore
from mpiopt.search.core.sample import Sample
from mpiopt.search.lipschitz.trials import FAILED
from mpiopt.search.quadratic.region import samples_in_fit


class Starts:
    """Picks the best sample that has no better one within reach, as in multi-level single linkage.

    The reach is the radius of a ball that holds one sample on average. It shrinks as they grow in number, so
    a sample that was passed over gets another turn once its better neighbour is out of reach. Where the
    basins are few, that rules out nearly every sample. Then the newest gets a descent now and again, so that
    the best minimum can be confirmed.
    """

    def __init__(self, grid: Grid, neighbours: PointStore[Sample]) -> None:
        n = self._dimension = grid.dimension
        self._grid = grid
        self._neighbours = neighbours
        self._unit_radius = math.exp(math.lgamma(n / 2 + 1) / n) / math.sqrt(math.pi)
        self._count = self._picked_at = 0
        self._newest: Sample | None = None
        self._ready: list[tuple[tuple[int, float], int, Sample]] = []
        self._shadowed: list[tuple[float, int, Sample]] = []

    @property
    def reach(self) -> float:
        """The distance within which a better sample rules out a descent."""
        return float(self._unit_radius * max(self._count, 1) ** (-1 / self._dimension))

    def offer(self, sample: Sample) -> None:
        """Take a sample from which a descent may start."""
        self._count += 1
        self._neighbours.add(sample.x, sample)
        if sample.index != FAILED:
            heappush(self._ready, (sample.rank, self._count, sample))
            self._newest = sample

    def mark(self, sample: Sample) -> None:
        """Take a sample on the path of a descent, which keeps others from going the same way."""
        if sample.index != FAILED:
            self._neighbours.add(sample.x, sample)

    def around(self, sample: Sample) -> list[Sample]:
        """Return the samples that a descent from this one can reuse."""
        near = self._neighbours.nearest(
            sample.x, samples_in_fit(self._dimension), STARTS.reuse_reaches * self.reach
        )
        return [other for _, other in near]

    def shadow(
        self, sample: Sample, within: float, pinned: bool = False, best: Sample | None = None
    ) -> tuple[float, Sample] | None:
        """Return the nearest better sample in range, and its distance.

        It must have the same choices, and if `pinned` the same integers too.
        """
        rank = (best or sample).rank
        axes = self._grid.coarse if pinned else self._grid.unordered
        for distance, other in self._neighbours.nearest(
            sample.x, self._dimension + STARTS.extra_neighbours, within
        ):
            if best and sample.equalities and not other.feasible:
                continue
            if other.rank < rank and not (len(axes) and (other.x != sample.x)[axes].any()):
                return distance, other
        return None

    def pick(self) -> tuple[Sample, Sample | None] | None:
        """Return the next start, if a few tries find one, and a better sample that may be in its basin."""
        reach = self.reach
        while self._shadowed and -self._shadowed[0][0] > reach:
            _, number, sample = heappop(self._shadowed)
            heappush(self._ready, (sample.rank, number, sample))
        for _ in range(min(STARTS.candidates_per_trial, len(self._ready))):
            _, number, sample = heappop(self._ready)
            if sample.followed:
                continue
            testable = min(STARTS.valley_test_reaches * reach, STARTS.longest_valley_test)
            shadow = self.shadow(sample, max(reach, testable))
            if shadow is None:
                self._picked_at = self._count
                return sample, None
            if shadow[0] >= reach:
                return sample, shadow[1]
            heappush(self._shadowed, (-shadow[0], number, sample))
        newest, due = self._newest, self._picked_at + STARTS.longest_wait_per_variable * self._dimension
        if self._count >= due and newest and not newest.followed:
            self._picked_at = self._count
            return newest, None
        return None
