"""The descents on a plain objective: how each begins, and the minima that they find."""

import math
from bisect import insort
from functools import partial

import numpy as np

from mpiopt.results.descents import Descents
from mpiopt.search.auto.starts import Starts
from mpiopt.search.auto.tuning import STARTS
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.minima import distinct
from mpiopt.search.core.multistart import Multistart
from mpiopt.search.core.neighbours import Neighbours
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Axes, Sample
from mpiopt.search.quadratic.descent import QuadraticDescent
from mpiopt.search.quadratic.region import samples_in_fit

TIE = 1e-10
"""Values are the same if they differ by this fraction of their size plus a typical descent's whole fall."""
MOST_PAUSED = 20


class QuadraticDescents(Multistart[QuadraticDescent]):
    """The multistart, with descents on quadratic models."""

    def __init__(self, grid: Grid, neighbours: Neighbours, starts: Starts, rng: np.random.Generator) -> None:
        super().__init__(grid, neighbours, MOST_PAUSED)
        self._starts, self._rng = starts, rng
        self._start_values: list[float] = []
        self._bottoms: list[Sample] = []
        self._inside: list[Request] = []
        """Points just inside the walls on which descents ended. They cannot tell a short slope there."""

    def begin(self, sample: Sample, radius: float | None, axes: Axes | None = None) -> QuadraticDescent:
        """Start a descent.

        One that is given a radius starts near the best sample. So it confirms nothing, and can begin with the
        leader's Hessian.
        """
        confirms, reach = radius is None or self.leader is None, self._neighbours.reach
        hessian = None if confirms or not self.leader else self.leader.hessian
        if confirms and sample.feasible:
            insort(self._start_values, sample.value)
        if radius is None:
            radius = min(STARTS.first_radius_reaches * reach, STARTS.longest_first_radius)
        near = self._neighbours.nearest(
            sample.x, samples_in_fit(self._grid.dimension), STARTS.reuse_reaches * reach
        )
        known = [other for _, other in near]
        descent = QuadraticDescent(self._grid, sample, radius, known, self._rng, axes, hessian)
        return self._enter(descent, confirms)

    def lead_from(self, sample: Sample, radius: float | None = None) -> None:
        """Have the leader go on from a new best sample that no descent found."""
        leader = self.leader
        if leader is None or not leader.adopt(sample):
            self._promote(self.begin(sample, radius))

    def scout_from(
        self, sample: Sample, radius: float | None = None, axes: Axes | None = None
    ) -> QuadraticDescent:
        """Start a scout at a sample."""
        self._scouts.append(self.begin(sample, radius, axes))
        return self._scouts[-1]

    def start_scout(self) -> Request | None:
        """Return a point towards a new scout."""
        if (picked := self._starts.pick()) is None:
            return None
        start, better = picked
        if better is not None:
            halfway = Request(self._grid.snap((start.x + better.x) / 2))
            return halfway.then(partial(self._tested, start, better))
        return self.ask(self.scout_from(start))

    def finish_paused(self) -> Request | None:
        """Return a point for a paused scout: first for those whose minimum is not listed yet, best first."""
        if self._inside:
            return self._inside.pop()
        return self.ask(min(self._paused, key=_found_bottom)) if self._paused else None

    def ask(self, descent: QuadraticDescent) -> Request | None:
        request = super().ask(descent)
        if descent.finished:  # It may find out only now that it has no step left.
            self._review(descent)
        return request

    def tell(self, descent: QuadraticDescent, request: Request) -> None:
        super().tell(descent, request)
        # The trials beside a path rule out starts too, but those of many workers would be a crowd.
        if not descent.pending and self._is_off_trail(descent, request.sample):
            self._neighbours.mark(request.sample)

    def count(self, best: Sample) -> Descents:
        """Count the descents that have ended or paused, and those of them that reached the best value."""
        values = self._start_values
        fall = values[(len(values) - 1) // 2] - best.value if values else 0.0
        return self._tally.count(best.value + TIE * (abs(best.value) + fall) if best.feasible else -math.inf)

    def minima(self) -> list[Sample]:
        """Return the distinct ends of descents that came to rest, best first."""
        resting = [scout.best for scout in self._paused if _found_bottom(scout)]
        leading = [self.leader.best] if self.leader else []
        return distinct(leading + self._bottoms + resting, self._grid)

    def _tested(self, start: Sample, better: Sample, halfway: Request) -> None:
        """Start a scout unless the sample halfway to the better one is clearly downhill."""
        limit, between = start.rank, halfway.sample
        if start.index == better.index:
            limit = -start.index, start.value - (start.value - better.value) * STARTS.downhill_fraction
        if between.rank > limit and not start.followed:
            self._neighbours.mark(between)
            self.scout_from(start if start.rank < between.rank else between)
        elif between.rank < better.rank:
            self._starts.offer(between)

    def _promote(self, descent: QuadraticDescent) -> None:
        super()._promote(descent)
        if descent.pinned:
            # The next level may be better again, and a descent that is free to go there is quicker.
            super()._promote(self.begin(descent.best, descent.first_radius))

    def _end(self, descent: QuadraticDescent) -> None:
        super()._end(descent)
        if _found_bottom(descent):
            self._bottoms.append(bottom := descent.best)
            check = partial(self._check_bottom, bottom)
            self._inside += [Request(x).then(check) for x in self._grid.inside(bottom.x)]

    def _check_bottom(self, bottom: Sample, inside: Request) -> None:
        if inside.sample.rank < bottom.rank and bottom in self._bottoms:
            self._bottoms.remove(bottom)


def _found_bottom(descent: QuadraticDescent) -> bool:
    return (descent.finished or descent.radius < STARTS.bottom_radius) and not descent.roughness.rough
