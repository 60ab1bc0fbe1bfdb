"""The samples that are scattered over the box or lie along descents, and which of them are near another."""

import math

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.points import PointStore
from mpiopt.search.core.sample import Sample
from mpiopt.search.lipschitz.trials import FAILED

EXTRA_NEIGHBOURS = 5
"""A better sample is looked for among the nearest N and this many more."""


class Neighbours(PointStore[Sample]):
    """Measures nearness by the reach: the radius of a ball that holds one scattered sample on average."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(n := grid.dimension)
        self.scattered = 0
        self._grid = grid
        self._unit_radius = math.exp(math.lgamma(n / 2 + 1) / n) / math.sqrt(math.pi)

    @property
    def reach(self) -> float:
        """It shrinks as the scattered samples grow in number."""
        return float(self._unit_radius * max(self.scattered, 1) ** (-1 / self._grid.dimension))

    def scatter(self, sample: Sample) -> None:
        """Take a sample that no descent led to."""
        self.scattered += 1
        self.add(sample.x, sample)

    def mark(self, sample: Sample) -> None:
        """Take a sample on the path of a descent, which keeps others from going the same way."""
        if sample.index != FAILED:
            self.add(sample.x, sample)

    def better(
        self, sample: Sample, within: float, pinned: bool = False, best: Sample | None = None
    ) -> tuple[float, Sample] | None:
        """Return the nearest sample in range that beats this one, or its descent's `best`, and its distance.

        It must have the same choices, and if `pinned` the same integers too.
        """
        rank = (best or sample).rank
        axes = self._grid.coarse if pinned else self._grid.unordered
        for distance, other in self.nearest(sample.x, self._grid.dimension + EXTRA_NEIGHBOURS, within):
            if best and sample.equalities and not other.feasible:
                continue
            if other.rank < rank and not (len(axes) and (other.x != sample.x)[axes].any()):
                return distance, other
        return None
