"""All the descents of one search: which of them leads, and when the others merge, pause and end."""

import math
from bisect import insort
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from mpiopt.search.core.descent import Descent
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.neighbours import Neighbours
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Sample
from mpiopt.search.core.tally import Basin, Tally

D = TypeVar("D", bound=Descent)


@dataclass(frozen=True)
class MultistartTuning:
    """When descents merge and end. A radius is in the unit cube, and a reach is that of `Neighbours`."""

    merge_within: float = 0.1
    """A scout merges only with a sample this near."""
    trail_reaches: float = 0.1
    """A descent leaves samples this far apart along its path, for later descents to merge with."""
    end_below_radius: float = 1e-6
    """A smaller region only adds digits. A paused scout then ends, and a leader counts as if it had."""
    end_after_trials_per_variable: int = 100
    """A paused scout ends after so many in any case."""


MULTISTART = MultistartTuning()


class Multistart(Generic[D]):
    """The leader, which holds the best sample of all and polishes it, and the scouts, which try other basins.

    A scout that comes onto another descent's trail is dropped, and counts as ending where that one does. One
    that is too slow to overtake the leader pauses. The best `most_paused` of those can be finished at
    leisure, so that the lesser minima are accurate too. A subclass makes the descents, and lists their ends.
    """

    def __init__(self, grid: Grid, neighbours: Neighbours, most_paused: int) -> None:
        self.leader: D | None = None
        self._grid, self._neighbours, self._most_paused = grid, neighbours, most_paused
        self._scouts: list[D] = []
        self._paused: list[D] = []
        self._trails: dict[Sample, Basin] = {}
        self._tally = Tally()

    def ask(self, descent: D) -> Request | None:
        """Return a descent's next point, if a single worker would need it too."""
        request = descent.ask()
        return request and request.then(partial(self.tell, descent))

    def speculate(self, descent: D) -> Request | None:
        """Return a point that helps a descent while it waits."""
        request = descent.speculate()
        return request and request.then(partial(self.tell, descent))

    def advance_scout(self, among: list[D] | None = None) -> Request | None:
        """Return a point for the first scout that is not waiting, of some or else of all, best first."""
        scouts = sorted(self._scouts, key=_rank) if among is None else [*filter(self.is_scouting, among)]
        return next(filter(None, map(self.ask, scouts)), None)

    def is_scouting(self, scout: D) -> bool:
        """Tell whether a scout may still overtake the leader."""
        return scout in self._scouts

    def tell(self, descent: D, request: Request) -> None:
        """Pass a result to its descent, and then promote, merge, pause or end the descent if it is time."""
        before = descent.position
        descent.tell(request)
        position = descent.position
        position.followed = descent.best.followed = True
        if position is not before and self._is_off_trail(descent, position):
            self._mark(descent, position)
        self._review(descent, moved=position is not before)

    def _enter(self, descent: D, confirms: bool) -> D:
        """Take a new descent. One whose start comes from another's end cannot confirm that end."""
        descent.position.followed, descent.confirms = True, confirms
        descent.basin = self._trails[descent.position] = Basin(int(confirms))
        return descent

    def _review(self, descent: D, moved: bool = False) -> None:
        if descent is self.leader:
            self._review_leader(descent)
        elif self.leader is None or self._overtakes(descent, self.leader):
            self._promote(descent)
        elif descent.dropped:
            return
        elif moved and descent in self._scouts + self._paused and (better := self._trail_ahead(descent)):
            self._merge(descent, self._trails[better])
        elif descent.finished or (descent in self._paused and self._has_had_enough(descent)):
            self._end(descent)
        elif descent in self._scouts and descent.is_too_slow(self.leader):
            self._pause(descent)

    def _review_leader(self, leader: D) -> None:
        if leader.finished:
            self._note_bottom(leader)
        elif leader.is_settled:
            self._tally.end(leader.basin, leader.best)
        else:
            self._tally.reopen(leader.basin)

    def _overtakes(self, descent: D, leader: D) -> bool:
        return descent.best.rank < leader.best.rank

    def _promote(self, descent: D) -> None:
        old, self.leader, descent.dropped = self.leader, descent, False
        self._leave(descent)
        if descent.basin.joined:
            descent.basin = Basin(0)
        if old and old.finished:
            self._end(old)
        elif old and self._replaces(descent, old):
            self._merge(old, descent.basin)
        elif old:
            self._scouts.append(old)
        self._review_leader(descent)

    def _replaces(self, leader: D, old: D) -> bool:
        """Tell whether a new leader nearby started from the old one's path, or is where the old one heads."""
        is_near = math.dist(old.position.x, leader.position.x) <= MULTISTART.merge_within
        return is_near and (not leader.basin.descents or old.reaches(leader.position))

    def _trail_ahead(self, scout: D) -> Sample | None:
        """Return the nearest better sample, if that is on a trail and the scout would go on to it."""
        found = self._neighbours.better(scout.position, MULTISTART.merge_within, scout.pinned, scout.best)
        return found[1] if found and found[1] in self._trails and scout.reaches(found[1]) else None

    def _merge(self, scout: D, basin: Basin) -> None:
        self._tally.join(scout.basin, basin)
        self._drop(scout)

    def _has_had_enough(self, paused: D) -> bool:
        most = MULTISTART.end_after_trials_per_variable * (self._grid.dimension + 1)
        return paused.radius < MULTISTART.end_below_radius or paused.trials > most

    def _pause(self, scout: D) -> None:
        """Set a slow scout aside. With no room for it, the worst of those ends."""
        self._scouts.remove(scout)
        self._note_bottom(scout)
        insort(self._paused, scout, key=_rank)
        if len(self._paused) > self._most_paused:
            self._end(self._paused[-1])

    def _end(self, descent: D) -> None:
        self._note_bottom(descent)
        self._drop(descent)

    def _drop(self, descent: D) -> None:
        self._leave(descent)
        descent.dropped = True
        descent.stop()

    def _note_bottom(self, descent: D) -> None:
        self._tally.end(descent.basin, descent.best)
        if descent.marked is not descent.best:
            self._mark(descent, descent.best)

    def _is_off_trail(self, descent: D, sample: Sample) -> bool:
        return math.dist(sample.x, descent.marked.x) > MULTISTART.trail_reaches * self._neighbours.reach

    def _mark(self, descent: D, sample: Sample) -> None:
        descent.marked, self._trails[sample] = sample, descent.basin
        self._neighbours.mark(sample)

    def _leave(self, descent: D) -> None:
        for team in (self._scouts, self._paused):
            if descent in team:
                team.remove(descent)


def _rank(descent: Descent) -> tuple[int, float]:
    return descent.best.rank
