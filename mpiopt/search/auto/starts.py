"""Which samples deserve a descent."""

from heapq import heappop, heappush

from mpiopt.search.auto.tuning import STARTS
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.neighbours import Neighbours
from mpiopt.search.core.sample import Sample
from mpiopt.search.lipschitz.trials import FAILED


class Starts:
    """Picks the best sample that has no better one within reach, as in multi-level single linkage.

    The reach shrinks, so a sample that was passed over gets another turn once its better neighbour is out of
    reach. Where the basins are few, that rules out nearly every sample. Then the newest gets a descent now
    and again, so that the best minimum can be confirmed.
    """

    def __init__(self, grid: Grid, neighbours: Neighbours) -> None:
        self._dimension, self._neighbours = grid.dimension, neighbours
        self._picked_at = 0
        self._newest: Sample | None = None
        self._ready: list[tuple[tuple[int, float], int, Sample]] = []
        self._shadowed: list[tuple[float, int, Sample]] = []

    def offer(self, sample: Sample) -> None:
        """Take a sample from which a descent may start."""
        self._neighbours.scatter(sample)
        if sample.index != FAILED:
            heappush(self._ready, (sample.rank, self._neighbours.scattered, sample))
            self._newest = sample

    def pick(self) -> tuple[Sample, Sample | None] | None:
        """Return the next start, if a few tries find one, and a better sample that may be in its basin."""
        reach, count = self._neighbours.reach, self._neighbours.scattered
        while self._shadowed and -self._shadowed[0][0] > reach:
            _, number, sample = heappop(self._shadowed)
            heappush(self._ready, (sample.rank, number, sample))
        for _ in range(min(STARTS.candidates_per_trial, len(self._ready))):
            _, number, sample = heappop(self._ready)
            if sample.followed:
                continue
            testable = min(STARTS.valley_test_reaches * reach, STARTS.longest_valley_test)
            shadow = self._neighbours.better(sample, max(reach, testable))
            if shadow is None:
                self._picked_at = count
                return sample, None
            if shadow[0] >= reach:
                return sample, shadow[1]
            heappush(self._shadowed, (-shadow[0], number, sample))
        newest, due = self._newest, self._picked_at + STARTS.longest_wait_per_variable * self._dimension
        if count >= due and newest and not newest.followed:
            self._picked_at = count
            return newest, None
        return None
