"""All the descents of one search: when each starts, pauses and ends, and the minima that they find."""

import math
from bisect import insort
from functools import partial

import numpy as np

from mpiopt.results.descents import Descents
from mpiopt.search.auto.starts import Starts
from mpiopt.search.auto.tally import Basin, Tally
from mpiopt.search.auto.tuning import MULTISTART, STARTS
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.minima import distinct
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Axes, Sample
from mpiopt.search.quadratic.descent import Descent, Move


class Member(Descent):
    """A descent, with what the multistart notes about it."""

    basin: Basin
    first_radius: float
    marked: Sample
    """The last centre on its trail."""
    pinned = False
    """Whether it was told to leave some ordered axes alone."""
    ended = False


class Multistart:
    """The leader, which holds the best sample of all and polishes it, and the scouts, which try other basins.

    A scout ends when it comes near a better sample. It pauses when it is too slow to overtake the leader, and
    the best paused ones are finished at leisure, so that the lesser minima are accurate too.
    """

    def __init__(self, grid: Grid, starts: Starts, rng: np.random.Generator) -> None:
        self.leader: Member | None = None
        self._grid, self._starts, self._rng = grid, starts, rng
        self._scouts: list[Member] = []
        self._paused: list[Member] = []
        self._bottoms: list[Sample] = []
        self._inside: list[Request] = []
        """Points just inside the walls on which scouts ended. A descent cannot tell a short slope there."""
        self._trails: dict[Sample, Basin] = {}
        self._tally = Tally()

    def lead_from(self, sample: Sample, radius: float | None = None) -> None:
        """Have the leader go on from a new best sample that no descent found."""
        leader = self.leader
        if leader is None or not leader.adopt(sample):
            self._promote(self.begin(sample, radius))

    def scout_from(self, sample: Sample, radius: float | None = None, axes: Axes | None = None) -> Member:
        """Start a scout at a sample."""
        self._scouts.append(self.begin(sample, radius, axes))
        return self._scouts[-1]

    def ask(self, descent: Member) -> Request | None:
        """Return a descent's next point, if a single worker would need it too."""
        move = descent.ask()
        if descent.finished and not descent.ended:
            self._end(descent)
        return self._sent(descent, move)

    def speculate(self, descent: Member) -> Request | None:
        """Return a point that helps a descent while it waits."""
        return self._sent(descent, descent.speculate())

    def advance_scout(self, among: list[Member] | None = None) -> Request | None:
        """Return a point for the first scout that is not waiting, of some or else of all, best first."""
        scouts = sorted(self._scouts, key=_rank) if among is None else [*filter(self.is_scouting, among)]
        return next(filter(None, map(self.ask, scouts)), None)

    def start_scout(self) -> Request | None:
        """Return a point towards a new scout."""
        if (picked := self._starts.pick()) is None:
            return None
        start, better = picked
        if better is not None:
            return Request(self._grid.snap((start.x + better.x) / 2)).then(
                partial(self._tested, start, better)
            )
        return self.ask(self.scout_from(start))

    def finish_paused(self) -> Request | None:
        """Return a point for a paused scout: first for those whose minimum is not listed yet, best first."""
        if self._inside:
            return self._inside.pop()
        return self.ask(min(self._paused, key=_found_bottom)) if self._paused else None

    def is_scouting(self, scout: Member) -> bool:
        """Tell whether a scout may still overtake the leader."""
        return scout in self._scouts

    def count(self, best: Sample) -> Descents:
        """Count the descents that have ended or paused, and those of them that reached the best value."""
        return self._tally.count(best)

    def minima(self) -> list[Sample]:
        """Return the distinct ends of descents that came to rest, best first."""
        resting = [scout.best for scout in self._paused if _found_bottom(scout)]
        leading = [self.leader.best] if self.leader else []
        return distinct(leading + self._bottoms + resting, self._grid)

    @property
    def _merging(self) -> float:
        return min(MULTISTART.merge_reaches * self._starts.reach, MULTISTART.longest_merge)

    def begin(self, sample: Sample, radius: float | None, axes: Axes | None = None) -> Member:
        """Start a descent.

        One that is given a radius starts near the best sample. So it confirms nothing, and can begin with the
        leader's Hessian.
        """
        sample.followed, basin = True, Basin(sample, int(radius is None or self.leader is None))
        hessian = self.leader.hessian if self.leader and radius is not None else None
        if radius is None:
            radius = min(
                MULTISTART.first_radius_reaches * self._starts.reach, MULTISTART.longest_first_radius
            )
        farthest = MULTISTART.reuse_radii * radius
        known = [other for other in self._starts.around(sample) if math.dist(other.x, sample.x) < farthest]
        descent = Member(self._grid, sample, radius, known, self._rng, axes, hessian)
        descent.basin, descent.marked = basin, sample
        descent.pinned = axes is not None and len(axes) < len(self._grid.ordered)
        descent.first_radius, self._trails[sample] = radius, basin
        return descent

    def _sent(self, descent: Member, move: Move | None) -> Request | None:
        return move and move.then(lambda _: self._tell(descent, move))

    def _tell(self, descent: Member, move: Move) -> None:
        """Pass a sample to its descent, and then promote, merge, pause or end the descent if it is time."""
        before, sample = descent.centre, move.sample
        descent.tell(move, sample)
        moved = descent.centre is not before
        sample.followed |= moved or descent.best is sample
        if not descent.pending or moved:
            gap = sample.x - descent.marked.x
            if gap @ gap > (MULTISTART.trail_reaches * self._starts.reach) ** 2:
                self._starts.mark(sample)
                if moved:
                    descent.marked, self._trails[sample] = sample, descent.basin
        if descent is self.leader:
            if descent.ended:
                self._note_bottom(descent)
            elif descent.size < MULTISTART.end_below_radius and descent.streak > self._grid.dimension:
                self._tally.end(descent.basin, descent.best)  # It goes on only to add digits.
            else:
                self._tally.reopen(descent.basin)
        elif self.leader is None or descent.best.rank < self.leader.best.rank:
            self._promote(descent)
            if descent.pinned:
                # The next level may be better again, and a descent that is free to go there is quicker.
                self._promote(self.begin(descent.best, descent.first_radius))
        elif moved and (better := self._starts.shadow(sample, self._merging, descent.pinned, descent.best)):
            self._merge(descent, better[1])
        elif descent in self._scouts:
            if self._cannot_overtake(descent, self.leader.best):
                self._pause(descent)
        elif descent in self._paused and (
            descent.size < MULTISTART.end_below_radius
            or self._is_past(descent, MULTISTART.end_after_trials_per_variable)
        ):
            self._end(descent)

    def _tested(self, start: Sample, better: Sample, halfway: Request) -> None:
        """Start a scout unless the sample halfway to the better one is clearly downhill."""
        limit, between = start.rank, halfway.sample
        if start.index == better.index:
            limit = -start.index, start.value - (start.value - better.value) * STARTS.downhill_fraction
        if between.rank > limit and not start.followed:
            self._starts.mark(between)
            self.scout_from(start if start.rank < between.rank else between)
        elif between.rank < better.rank:
            self._starts.offer(between)

    def _promote(self, descent: Member) -> None:
        old, self.leader = self.leader, descent
        self._leave(descent)
        self._tally.reopen(descent.basin)
        if descent.basin.joined:
            descent.basin = Basin(descent.best, 0)
        if descent.ended:
            self._note_bottom(descent)
        if old and not old.ended:
            if math.dist(old.centre.x, descent.centre.x) > self._merging:
                self._scouts.append(old)
            else:
                self._tally.join(old.basin, descent.basin)

    def _merge(self, scout: Member, better: Sample) -> None:
        """Drop a scout. It shares a better sample's end if that is on a trail, and within its next steps."""
        if self._leave(scout) and better in self._trails and scout.reaches(better):
            self._tally.join(scout.basin, self._trails[better])

    def _is_past(self, descent: Descent, trials: int) -> bool:
        return descent.trials > trials * (self._grid.dimension + 1)

    def _cannot_overtake(self, scout: Descent, record: Sample) -> bool:
        centre = scout.centre
        if self._is_past(scout, MULTISTART.pause_after_trials_per_variable):
            return True
        if centre.equalities:
            gap = centre.values[-1] - record.value if record.feasible else 0.0
        elif centre.index == record.index:
            gap = centre.value - record.value
        else:
            gap = math.inf if centre.feasible else centre.value
        return (
            scout.size < MULTISTART.pause_below_radius
            and scout.gain <= MULTISTART.pause_below_gap_closed * gap
        )

    def _pause(self, scout: Member) -> None:
        self._scouts.remove(scout)
        self._note_bottom(scout)
        insort(self._paused, scout, key=_rank)
        if len(self._paused) > MULTISTART.most_paused:
            self._end(self._paused[-1])

    def _end(self, descent: Member) -> None:
        self._leave(descent)
        self._note_bottom(descent)
        descent.ended = True
        if _found_bottom(descent):
            self._bottoms.append(bottom := descent.best)
            if descent is not self.leader:
                check = partial(self._check_bottom, bottom)
                self._inside += [Request(x).then(check) for x in self._grid.inside(bottom.x)]

    def _check_bottom(self, bottom: Sample, inside: Request) -> None:
        if inside.sample.rank < bottom.rank and bottom in self._bottoms:
            self._bottoms.remove(bottom)

    def _note_bottom(self, descent: Member) -> None:
        self._tally.end(descent.basin, descent.best)
        if descent.marked is not descent.best:
            descent.marked, self._trails[descent.best] = descent.best, descent.basin
            self._starts.mark(descent.best)

    def _leave(self, descent: Member) -> bool:
        """Take a descent off the scouts or the paused ones, and tell whether it was there."""
        for team in (self._scouts, self._paused):
            if descent in team:
                team.remove(descent)
                return True
        return False


def _rank(descent: Descent) -> tuple[int, float]:
    return descent.best.rank


def _found_bottom(descent: Descent) -> bool:
    return (descent.finished or descent.size < MULTISTART.bottom_radius) and not descent.roughness.rough
