"""How the stages of a least-squares search share the trials."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.results.uncertainty import Covariance
from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.search import AutoSearch, default_r
from mpiopt.search.fit.descent import Descent
from mpiopt.search.fit.jacobian import probes_around
from mpiopt.search.fit.multistart import Multistart
from mpiopt.search.fit.request import Request
from mpiopt.search.fit.starts import Starts
from mpiopt.search.fit.tuning import DIFFERENCE, SCHEDULE
from mpiopt.search.protocol import Domain, Point, Search


class Ticket(NamedTuple):
    """A pending point, and whom to hand it and its outcome when it is done."""

    request: Request
    listener: Callable[[Request, Outcome], None]


@dataclass(slots=True)
class Stage:
    """A source of points. A point moves its clock on by 1 / share, and the earliest clock goes next."""

    offer: Callable[[], Ticket | None]
    share: Callable[[], float]
    clock: float = 0.0


class Opening:
    """The middle of the box, and for free workers the differences around it, which save the first round."""

    def __init__(self, grid: Grid) -> None:
        self.middle = Request(grid.scatter(np.full(grid.dimension, 0.5)), "middle")
        steps = np.maximum(DIFFERENCE.first_step * DIFFERENCE.bend_length, grid.spacing_at(self.middle.x))
        self.probes = probes_around(grid, self.middle.x, steps, grid.ordered)
        self.descent: Descent | None = None

    def ask(self) -> Request | None:
        """Return the next of these points, until the middle's result is in."""
        for request in () if self.middle.done else (self.middle, *self.probes.values()):
            if not request.sent:
                request.sent = True
                return request
        return None


class FitSearch(Search):
    """Gauss-Newton descents from one start after another. It never converges, and always has a next point.

    The search for plain values runs beside them with a small share. That grows where they fall short: on a
    kink, at the edge of a region that fails, with no feasible point, or with no residuals at all.
    """

    def __init__(self, domain: Domain, r: float | None = None) -> None:
        n, rng = domain.dimension, np.random.default_rng(domain.dimension)
        self._grid = grid = Grid(domain)
        self._starts = Starts(grid, r or default_r(n), rng)
        self._opening = Opening(grid)
        self._descents = descents = Multistart(grid, rng, domain.sigma_known)
        self._scalar = AutoSearch(replace(domain, residuals=False), r)
        self._lead = Stage(lambda: self._ask(descents.leader), lambda: descents.leader_share)
        self._scouting = Stage(self._scout, lambda: 1.0)
        self._stages = [
            self._lead,
            self._scouting,
            Stage(self._finish_rival, lambda: SCHEDULE.rival_share, 1.0),
            Stage(self._ask_scalar, self._scalar_share, 1.0),
        ]
        self._record: Request | None = None
        self._shared: Request | None = None
        self._asked = self._told = 0

    def ask(self) -> tuple[Point, Any]:
        self._asked += 1
        if given := self._starts.pick_given() or self._take_record():
            self._descents.begin(given, urgent=True)
        stages = sorted(self._stages, key=attrgetter("clock"))
        if self._descents.leader_share == math.inf:
            stages.insert(0, self._lead)
        stage, ticket = next((stage, ticket) for stage in stages if (ticket := stage.offer()))
        # An idle stage banks few trials.
        stage.clock = max(stage.clock, self._scouting.clock - self._grid.dimension) + 1 / stage.share()
        return ticket.request.x.tolist(), ticket

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        self._told += 1
        self._enter(request := ticket.request, outcome)
        if request.usable and (self._record is None or request.sample.rank < self._record.sample.rank):
            self._record = request
        ticket.listener(request, outcome)

    def add(self, point: Point, outcome: Outcome) -> None:
        request = Request(self._grid.snap(np.array(point, dtype=float)), "")
        self._enter(request, outcome)
        self._starts.add(request)
        self._scalar.add(point, outcome)

    def stage(self, ticket: Any) -> str:
        return str(ticket.request.stage)

    def priority(self) -> float:
        """Advance in step with the problems' dimensions, but favour a fit that has not converged yet."""
        urgency = 1.0 if self._descents.covariance else SCHEDULE.unfinished_priority
        return urgency * self._grid.dimension / (self._asked + 1)

    def minima(self) -> list[Point]:
        return [sample.x.tolist() for sample in self._descents.minima()]

    def covariance(self) -> Covariance | None:
        return self._descents.covariance

    def _enter(self, request: Request, outcome: Outcome) -> None:
        request.record(outcome)
        self._descents.best = min(self._descents.best, request.sample, key=attrgetter("rank"))

    def _ask(self, descent: Descent | None) -> Ticket | None:
        if descent and (request := descent.ask() or descent.speculate()):
            return Ticket(request, partial(self._descended, descent))
        return None

    def _descended(self, descent: Descent, request: Request, outcome: Outcome) -> None:
        descent.tell(request)
        self._descents.review(descent)

    def _scout(self) -> Ticket:
        """Return a point for the oldest scout that has one, or else one towards a new scout."""
        descents = self._descents
        if ticket := next(filter(None, map(self._ask, descents.scouts)), None):
            return ticket
        if request := self._starts.beside_known():
            return Ticket(request, self._drawn)
        if request := self._opening.ask():
            return Ticket(request, self._opened)
        if descents.neighbours:
            return Ticket(Request(descents.neighbours.pop(), "next level"), self._stepped)
        if (start := self._starts.pick(descents.leader)) and (ticket := self._ask(descents.begin(start))):
            return ticket
        return Ticket(self._starts.draw(descents.leader), self._drawn)

    def _opened(self, request: Request, outcome: Outcome) -> None:
        opening = self._opening
        if request is opening.middle:
            self._scalar.add(request.x.tolist(), outcome)
            opening.descent = self._descents.begin(request, probes=opening.probes) if request.usable else None
        elif opening.descent:
            opening.descent.trials += 1
            self._descended(opening.descent, request, outcome)

    def _drawn(self, request: Request, outcome: Outcome) -> None:
        self._starts.tell(request)
        self._scalar.add(request.x.tolist(), outcome)

    def _stepped(self, request: Request, outcome: Outcome) -> None:
        if request.usable:
            self._descents.begin(request, self._grid.fine)

    def _finish_rival(self) -> Ticket | None:
        return next(filter(None, map(self._ask, self._descents.rivals)), None)

    def _ask_scalar(self) -> Ticket | None:
        leader = self._descents.leader
        if leader is None and self._told < 4 * self._grid.dimension + 8:
            return None
        if leader and not leader.resting and self._descents.covariance is None:
            return None
        if leader and leader.resting and leader.centre is not self._shared:
            self._shared = centre = leader.centre
            self._scalar.add(centre.x.tolist(), Outcome(centre.cost, tuple(centre.constraints.tolist())))
        point, inner = self._scalar.ask()
        request = Request(np.array(point), f"scalar {self._scalar.stage(inner)}")
        return Ticket(request, partial(self._told_scalar, inner))

    def _told_scalar(self, inner: Any, request: Request, outcome: Outcome) -> None:
        self._scalar.tell(inner, outcome)

    def _take_record(self) -> Request | None:
        """Return the best trial, if it beats the leader although no descent has taken the lead with it."""
        record, descents = self._record, self._descents
        if not (record and descents.leader and descents.is_news(record.sample)):
            return None
        if descents.leader_share == math.inf:
            return None
        self._record = None
        return record

    def _scalar_share(self) -> float:
        usual, discrete, needed = SCHEDULE.scalar_shares
        leader = self._descents.leader
        if leader is None or (leader.resting and not self._descents.has_errors):
            return needed
        return discrete if len(self._grid.coarse) else usual
