"""All the descents of one search: when each starts, pauses and ends, and the minima that they find."""

import math
from bisect import insort
from functools import partial

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.local.descent import Descent, Move
from mpiopt.search.auto.minima import distinct
from mpiopt.search.auto.sample import Axes, Offer, Sample
from mpiopt.search.auto.starts import Starts
from mpiopt.search.auto.tuning import MULTISTART, STARTS


class Multistart:
    """The leader, which holds the best sample of all and polishes it, and the scouts, which try other basins.

    A scout ends when it comes near a better sample. It pauses when it is too slow to overtake the leader, and
    the best paused ones are finished at leisure, so that the lesser minima are accurate too.
    """

    def __init__(self, grid: Grid, starts: Starts, rng: np.random.Generator) -> None:
        self.leader: Descent | None = None
        self._grid, self._starts, self._rng = grid, starts, rng
        self._scouts: list[Descent] = []
        self._paused: list[Descent] = []
        self._bottoms: list[Sample] = []

    def lead_from(self, sample: Sample, radius: float | None = None) -> None:
        """Have the leader go on from a new best sample that no descent found."""
        leader = self.leader
        if leader is None or not leader.adopt(sample):
            self._promote(self._begin(sample, radius))

    def scout_from(self, sample: Sample, radius: float | None = None, axes: Axes | None = None) -> None:
        """Start a scout at a sample."""
        self._scouts.append(self._begin(sample, radius, axes))

    def polish(self) -> Offer | None:
        """Return the leader's next point."""
        return (self._ask(self.leader) or self._speculate(self.leader)) if self.leader else None

    def scout(self) -> Offer | None:
        """Return a point for the best scout that is not waiting, or else one towards a new scout."""
        for scout in sorted(self._scouts, key=_rank):
            if offer := self._ask(scout):
                return offer
        if (picked := self._starts.pick()) is None:
            return None
        start, better = picked
        if better is not None:
            return self._grid.snap((start.x + better.x) / 2), partial(self._tested, start, better)
        self.scout_from(start)
        return self._ask(self._scouts[-1])

    def finish_paused(self) -> Offer | None:
        """Return a point for a paused scout: first for those whose minimum is not listed yet, best first."""
        return self._ask(min(self._paused, key=_found_bottom)) if self._paused else None

    def minima(self) -> list[Sample]:
        """Return the distinct ends of descents that came to rest, best first."""
        resting = [scout.best for scout in self._paused if _found_bottom(scout)]
        leading = [self.leader.best] if self.leader else []
        return distinct(leading + self._bottoms + resting, self._grid)

    @property
    def _merging(self) -> float:
        return min(MULTISTART.merge_reaches * self._starts.reach, MULTISTART.longest_merge)

    def _begin(self, sample: Sample, radius: float | None, axes: Axes | None = None) -> Descent:
        sample.followed = True
        if radius is None:
            radius = min(
                MULTISTART.first_radius_reaches * self._starts.reach, MULTISTART.longest_first_radius
            )
        farthest = MULTISTART.reuse_radii * radius
        known = [it for it in self._starts.around(sample) if math.dist(it.x, sample.x) < farthest]
        return Descent(self._grid, sample, radius, known, self._rng, axes)

    def _ask(self, descent: Descent) -> Offer | None:
        if asked := descent.ask():
            return asked[0], partial(self._tell, descent, asked[1])
        if descent.finished and not descent.ended:
            self._end(descent)
        return None

    def _speculate(self, descent: Descent) -> Offer | None:
        asked = descent.speculate()
        return asked and (asked[0], partial(self._tell, descent, asked[1]))

    def _tell(self, descent: Descent, move: Move, sample: Sample) -> None:
        """Pass a sample to its descent, and then promote, merge, pause or end the descent if it is time."""
        before, reach = descent.best, self._starts.reach
        descent.tell(move, sample)
        moved = descent.best is not before
        if moved:
            sample.followed = True
        if not descent.pending or moved:
            gap = sample.x - descent.marked.x
            if gap @ gap > (MULTISTART.trail_reaches * reach) ** 2:
                self._starts.mark(sample)
                if moved:
                    descent.marked = sample
        if descent is self.leader:
            return
        if self.leader is None or descent.best.rank < self.leader.best.rank:
            self._promote(descent)
        elif moved and self._starts.shadow(sample, self._merging, descent.pinned):
            self._leave(descent)
        elif descent in self._scouts:
            if self._cannot_overtake(descent, self.leader.best):
                self._pause(descent)
        elif descent in self._paused and (
            descent.size < MULTISTART.end_below_radius
            or self._is_past(descent, MULTISTART.end_after_trials_per_variable)
        ):
            self._end(descent)

    def _tested(self, start: Sample, better: Sample, between: Sample) -> None:
        """Start a scout unless the sample halfway to the better one is clearly downhill."""
        limit = start.rank
        if start.index == better.index:
            limit = -start.index, start.value - (start.value - better.value) * STARTS.downhill_fraction
        if between.rank > limit and not start.followed:
            self._starts.mark(between)
            self.scout_from(start if start.rank < between.rank else between)
        elif between.rank < better.rank:
            self._starts.offer(between)

    def _promote(self, descent: Descent) -> None:
        old, self.leader = self.leader, descent
        self._leave(descent)
        if old and not old.ended and math.dist(old.best.x, descent.best.x) > self._merging:
            self._scouts.append(old)

    def _is_past(self, descent: Descent, trials: int) -> bool:
        return descent.trials > trials * (self._grid.dimension + 1)

    def _cannot_overtake(self, scout: Descent, record: Sample) -> bool:
        best = scout.best
        if self._is_past(scout, MULTISTART.pause_after_trials_per_variable):
            return True
        if best.index == record.index:
            gap = best.value - record.value
        else:
            gap = math.inf if best.feasible else best.value
        return (
            scout.size < MULTISTART.pause_below_radius
            and scout.gain <= MULTISTART.pause_below_gap_closed * gap
        )

    def _pause(self, scout: Descent) -> None:
        self._scouts.remove(scout)
        self._mark_bottom(scout)
        insort(self._paused, scout, key=_rank)
        if len(self._paused) > MULTISTART.most_paused:
            self._end(self._paused[-1])

    def _end(self, descent: Descent) -> None:
        self._leave(descent)
        self._mark_bottom(descent)
        descent.ended = True
        if _found_bottom(descent):
            self._bottoms.append(descent.best)

    def _mark_bottom(self, descent: Descent) -> None:
        if descent.marked is not descent.best:
            descent.marked = descent.best
            self._starts.mark(descent.best)

    def _leave(self, descent: Descent) -> None:
        for team in (self._scouts, self._paused):
            if descent in team:
                team.remove(descent)


def _rank(descent: Descent) -> tuple[int, float]:
    return descent.best.rank


def _found_bottom(descent: Descent) -> bool:
    return (descent.finished or descent.size < MULTISTART.list_below_radius) and not descent.roughness.rough
