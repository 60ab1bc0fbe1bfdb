"""Long jumps along a narrow, curved valley, as in the ravine method of Gelfand and Tsetlin."""

import math
from collections import deque

import numpy as np

from mpiopt.search.auto.descents import QuadraticDescents
from mpiopt.search.auto.tuning import RAVINE
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array
from mpiopt.search.quadratic.descent import QuadraticDescent


class Ravine:
    """Starts a descent far ahead of a leader that keeps going the same way.

    A step cannot follow a bend, so in such a valley a descent crawls. A point far ahead lies up the valley's
    side, but the way down from there is short. The new descent gets the leader's trials until it has taken
    the lead or had its chance.
    """

    def __init__(self, grid: Grid, descents: QuadraticDescents) -> None:
        self._grid, self._descents = grid, descents
        self._period = RAVINE.trials_per_coefficient * (grid.dimension + 1) * (grid.dimension + 2) / 2
        self._track: deque[Array] = deque(maxlen=3)
        """Where the leader was at the end of each recent period. Only a jump passes it to a new leader."""
        self._trials = 0
        self._ahead: QuadraticDescent | None = None
        self._leader: QuadraticDescent | None = None
        self._factor = RAVINE.first_jump

    def ask(self) -> Request | None:
        """Return the next point of the leader or of the descent ahead, if a single worker would need it."""
        descents, ahead = self._descents, self._ahead
        has_failed = ahead and (ahead.finished or ahead.trials > RAVINE.patience * self._period)
        if ahead and ahead is descents.leader:
            self._ahead, self._factor = None, RAVINE.next_jump
            self._trials = int((1 - RAVINE.settling) * self._period)
        elif has_failed or descents.leader is not self._leader:
            self._ahead, self._trials = None, 0
            self._track.clear()
        self._leader = descents.leader
        descent = self._ahead or descents.leader
        if descent is None:
            return None
        if not self._ahead and self._trials >= self._period and (jump := self._jump(descent)):
            return jump
        return self._counted(descents.ask(descent))

    def speculate(self) -> Request | None:
        """Return a point that helps that descent while it waits."""
        descent = self._ahead or self._descents.leader
        return self._counted(self._descents.speculate(descent)) if descent else None

    def _counted(self, request: Request | None) -> Request | None:
        self._trials += request is not None
        return request

    def _jump(self, leader: QuadraticDescent) -> Request | None:
        """End a period. If the leader has kept its direction and its pace, return a point ahead of it."""
        factor, self._factor, self._trials = self._factor, RAVINE.first_jump, 0
        self._track.append(leader.centre.x)
        if len(self._track) < 3:
            return None
        before, last = np.diff(self._track, axis=0)
        earlier, length = math.hypot(*before), math.hypot(*last)
        has_turned = before @ last <= RAVINE.least_cosine * earlier * length
        if has_turned or length < max(RAVINE.least_pace * earlier, leader.radius):
            return None
        jump = min(factor * length, RAVINE.longest_jump)

        def land(request: Request) -> None:
            if request.sample.feasible and not request.sample.followed:
                self._ahead = self._descents.begin(request.sample, RAVINE.first_radius * jump)

        return Request(self._grid.snap(leader.centre.x + last * (jump / length))).then(land)
