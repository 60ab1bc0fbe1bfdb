"""How the stages of a least-squares search share the trials."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpiopt.box.space import MAX_VARIABLES
from mpiopt.results.descents import Descents
from mpiopt.results.outcome import Outcome
from mpiopt.results.uncertainty import Covariance
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.neighbours import Neighbours
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Sample
from mpiopt.search.core.schedule import RequestSearch, Scheduler, Stage, relay
from mpiopt.search.gauss_newton.descent import GaussNewtonDescent
from mpiopt.search.gauss_newton.descents import GaussNewtonDescents
from mpiopt.search.gauss_newton.differences import Noise
from mpiopt.search.gauss_newton.jacobian import probes_around
from mpiopt.search.gauss_newton.starts import GivenPoints, Starts
from mpiopt.search.gauss_newton.tuning import SCHEDULE
from mpiopt.search.protocol import Domain, Point, Search


class FitSearch(RequestSearch):
    """Gauss-Newton descents from one start after another.

    A search for plain values runs beside them with a small share. That grows where they fall short: on a
    kink, at the edge of a region that fails, with no feasible point, or with no residuals at all.
    """

    def __init__(self, domain: Domain, search_for_values: Callable[[Domain], Search]) -> None:
        rng = np.random.default_rng(domain.dimension)
        self._grid = grid = Grid(domain)
        self._local = domain.local
        noise = Noise(grid, domain)
        self._given, self._starts = GivenPoints(grid, noise), Starts(grid, rng)
        self._neighbours = Neighbours(grid)
        self._descents = descents = GaussNewtonDescents(grid, self._neighbours, noise, domain, rng)
        self._scalar = None
        if domain.dimension <= MAX_VARIABLES:
            self._scalar = search_for_values(replace(domain, residuals=False, local=False))
        # Workers that are free at the start get the differences around the middle, which saves a round.
        self._middle = Request(grid.scatter(np.full(grid.dimension, 0.5)), "middle")
        self._middle_probes = probes_around(
            grid, self._middle.x, noise.first_steps(self._middle.x), grid.ordered
        )
        self._middle_descent: GaussNewtonDescent | None = None
        scouting = Stage("", self._scout, lambda: 1.0)
        stages = [
            Stage("", descents.ask_leader, lambda: descents.answer.share),
            scouting,
            Stage("", self._ask_scalar, self._scalar_share, 1.0),
        ]
        self._scheduler = Scheduler(stages, scouting, grid.dimension)
        self._shared: Request | None = None
        self._asked = self._told = 0

    @property
    def best(self) -> Sample:
        """The best trial so far."""
        return self._descents.best.sample

    def next_request(self) -> Request | None:
        descents = self._descents
        descents.workers = max(descents.workers, self._asked - self._told + 1)
        if (given := self._given.pick()) and not descents.is_on_leaders_way(given[0]):
            descents.begin(given[0], like=given[1])
        descents.follow_best()
        request = descents.ask_leader() if self._local or descents.answer.share == math.inf else None
        request = request or self._given.beside_known()
        if not request and self._local:
            request = descents.ask_scout()
            # Where x0 has led to no answer, a far point is better than none.
            if not request and (self._asked > self._told or not self._given.count):
                return None
        self._asked += 1
        return request or self._scheduler.next()

    def tell(self, ticket: Request, outcome: Outcome) -> None:
        self._told += 1
        ticket.record(outcome)
        self._descents.offer(ticket)
        ticket.notify()

    def add(self, point: Point, outcome: Outcome) -> None:
        request = Request(self._grid.snap(np.array(point, dtype=float)))
        request.record(outcome)
        self._descents.offer(request)
        self._given.add(request)
        self._share(request)

    def priority(self) -> float:
        """Advance in step with the problems' dimensions, but twice as fast until a fit has errors."""
        return (1 if self._descents.answer.covariance else 2) * self._grid.dimension / (self._asked + 1)

    def minima(self) -> list[Point]:
        return [sample.x.tolist() for sample in self._descents.minima()]

    def descents(self) -> Descents:
        return self._descents.count()

    def is_confirmed(self, confirmations: int | None) -> bool:
        return self._descents.is_confirmed(confirmations)

    def misfits(self) -> bool:
        return self._descents.answer.misfits

    def covariance(self) -> Covariance | None:
        return self._descents.answer.covariance

    def _scout(self) -> Request:
        """Return a point for the best scout that has one, or else one towards a new scout."""
        descents = self._descents
        if request := descents.ask_scout() or self._open():
            return request
        if start := self._starts.pick(descents.leader):
            descents.begin(start)
        return descents.ask_scout() or self._starts.draw(descents.leader).then(self._share)

    def _open(self) -> Request | None:
        """Return the middle of the box, and then its differences until its result is in."""
        for request in () if self._middle.done else (self._middle, *self._middle_probes.values()):
            if not request.sent:
                request.sent = True
                return request.then(self._opened)
        return None

    def _opened(self, request: Request) -> None:
        if request is self._middle:
            self._share(request)
            if request.usable:
                self._middle_descent = self._descents.begin(request, probes=self._middle_probes)
        elif self._middle_descent:
            self._middle_descent.trials += 1
            self._descents.tell(self._middle_descent, request)

    def _share(self, request: Request) -> None:
        self._neighbours.scatter(request.sample)
        if self._scalar:
            self._scalar.add(request.x.tolist(), request.outcome)

    def _ask_scalar(self) -> Request | None:
        leader = self._descents.leader
        if self._scalar is None or (leader is None and self._told < 4 * self._grid.dimension + 8):
            return None
        if leader and not leader.resting and self._descents.answer.covariance is None:
            return None
        if leader and leader.resting and leader.centre is not self._shared:
            self._shared = leader.centre
            self._share(leader.centre)
        if request := relay(self._scalar):
            request.stage = f"scalar {request.stage}"
        return request

    def _scalar_share(self) -> float:
        usual, discrete, needed = SCHEDULE.scalar_shares
        leader = self._descents.leader
        if leader is None or (leader.resting and not self._descents.answer.has_errors):
            return needed
        return discrete if len(self._grid.coarse) else usual
