"""The search for a plain objective: its stages, and how they share the trials."""

import math
from functools import partial
from typing import Any

import numpy as np

from mpiopt.results.descents import Descents
from mpiopt.results.outcome import Outcome
from mpiopt.search.auto.coordinate_moves import CoordinateMoves
from mpiopt.search.auto.descents import QuadraticDescents
from mpiopt.search.auto.feasibility import FeasibilityDescent
from mpiopt.search.auto.global_stage import GlobalStage
from mpiopt.search.auto.opening import Opening
from mpiopt.search.auto.ravine import Ravine
from mpiopt.search.auto.restarts import Restarts
from mpiopt.search.auto.starts import Starts
from mpiopt.search.auto.tuning import GLOBAL, SCHEDULE
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.neighbours import Neighbours
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Sample
from mpiopt.search.core.schedule import RequestSearch, Scheduler, Stage
from mpiopt.search.lipschitz.trials import FAILED, NO_NODE
from mpiopt.search.protocol import Domain, Point


def default_r(dimension: int) -> float:
    """Return a large r for few variables, which can be covered evenly, and a greedier one for many."""
    least, most = GLOBAL.r_range
    return min(max(GLOBAL.r_scale / math.pow(dimension, GLOBAL.r_exponent), least), most)


class AutoSearch(RequestSearch):
    """Strongin's search, with local descents and an evolution strategy beside it. It never converges."""

    def __init__(self, domain: Domain, r: float | None = None) -> None:
        n = self._dimension = domain.dimension
        self._growth = max(1.0, n / SCHEDULE.shares_grow_above)
        self._grid = grid = Grid(domain)
        rng, neighbours = np.random.default_rng(n), Neighbours(grid)
        self._global_stage = GlobalStage(n, r or default_r(n), neighbours)
        self._starts = Starts(grid, neighbours)
        self._descents = descents = QuadraticDescents(grid, neighbours, self._starts, rng)
        self._restarts = restarts = Restarts(grid, descents, rng)
        self._ravine = Ravine(grid, descents)
        self._feasibility = FeasibilityDescent(grid, rng)
        self._moves = CoordinateMoves(grid, descents, rng, domain.local)
        self._opening = Opening(grid)
        bank = SCHEDULE.banked_trials_per_variable * n
        # No scattered point meets an equality, so only a descent tells what a part of the box is worth.
        pace = Stage("global", self._explore, lambda: SCHEDULE.equality_share if domain.equalities else 1.0)
        stages = [
            Stage("leader", self._polish, self._polish_share, clock=-bank),
            Stage("scout", self._scout, lambda: self._growth),
            pace,
            Stage("lesser minimum", descents.finish_paused, lambda: SCHEDULE.lesser_minima_share),
            Stage("evolution", lambda: restarts.offer(self._best), restarts.share),
            # A better level makes the leader's last digits worthless, so levels have its head start too.
            Stage(
                "coordinate move",
                lambda: self._moves.offer(self._best),
                lambda: SCHEDULE.coordinate_share,
                clock=-bank if len(grid.coarse) else 0.0,
            ),
            Stage(
                "feasibility", lambda: self._feasibility.offer(self._best), lambda: SCHEDULE.feasibility_share
            ),
        ]
        if domain.equalities:
            stages = [stage for stage in stages if stage.name not in ("evolution", "feasibility")]
        self._scheduler = Scheduler(stages, pace, bank)
        self._seen: dict[bytes, Sample] = {}
        self._pending: dict[bytes, Request] = {}
        self._best = self._checked = Sample(np.empty(0))
        self._asked = self._known = 0
        self._alike = True

    def next_request(self) -> Request | None:
        for attempt in range(SCHEDULE.attempts):
            request = self._choose() if attempt < 0.75 * SCHEDULE.attempts else self._explore()
            if self._is_new(request):
                return request
        # A discrete space is running out, and the caller knows what is left of it.
        return Request(request.x, "global")

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        if ticket == self._pending.get(key := ticket.x.tobytes()):
            del self._pending[key]
            ticket.record(outcome)
            self._note(ticket.sample)
            ticket.notify()

    def add(self, point: Point, outcome: Outcome) -> None:
        sample = Sample(self._grid.snap(np.array(point, dtype=float)))
        if sample.x.tobytes() not in self._seen:
            self._known += 1
            sample.record(outcome)
            self._note(sample)
            self._enter(sample, NO_NODE)

    def priority(self) -> float:
        """Return the characteristic (15) in mean intervals, over the trials made for each variable.

        As it stands, (15) falls like the N-th root of the count, and would starve problems of few variables.
        """
        least, most = SCHEDULE.priority_range
        return min(max(self._global_stage.promise(), least), most) * self._dimension / (self._asked + 1)

    def minima(self) -> list[Point]:
        return [sample.x.tolist() for sample in self._descents.minima()]

    def descents(self) -> Descents:
        counts = self._descents.count(self._best)
        if counts.at_best and self._checked is not self._best:
            if not self._moves.is_done(self._best):
                return Descents(0, counts.ended)
            self._checked = self._best
        return counts

    def _is_new(self, request: Request) -> bool:
        """Tell whether a request must be evaluated. If not, it gets the sample of the same point."""
        self._asked += 1
        key = request.x.tobytes()
        if key in self._pending:
            self._pending[key].then(lambda first: _answer(request, first.sample))
        elif key in self._seen:
            _answer(request, self._seen[key])
        else:
            self._pending[key] = request
        return self._pending.get(key) is request

    def _note(self, sample: Sample) -> None:
        self._seen[sample.x.tobytes()] = sample
        self._alike = self._alike and sample.values == next(iter(self._seen.values())).values
        if sample.rank < self._best.rank:
            self._best = sample
        if not self._best.feasible:
            self._feasibility.note(sample)

    def _choose(self) -> Request:
        if request := self._open():
            return request
        if self._best.index == FAILED or len(self._seen) < self._opening.size:
            return self._explore()
        return self._scheduler.next()

    def _open(self) -> Request | None:
        """Return the opening's next point, unless known points stand in for it.

        It waits while the results have all failed or are all alike, since only far points can change that.
        """
        best = None if self._best.index == FAILED else self._best
        blank = bool(self._seen) if best is None else self._alike and len(self._seen) > 1
        if self._known >= self._opening.size or (self._asked and blank):
            return None
        x = self._opening.propose(best)
        return None if x is None else Request(x, "opening").then(partial(self._explored, NO_NODE))

    def _explore(self) -> Request:
        x, node = self._global_stage.propose()
        return Request(self._grid.scatter(x), "global").then(partial(self._explored, node))

    def _explored(self, node: int, request: Request) -> None:
        self._enter(request.sample, node)

    def _enter(self, sample: Sample, node: int) -> None:
        self._global_stage.enter(sample, node)
        self._starts.offer(sample)

    def _polish(self) -> Request | None:
        if not self._best.followed and not self._restarts.claims(self._best):
            self._descents.lead_from(self._best)
        return self._ravine.ask() or self._ravine.speculate()

    def _scout(self) -> Request | None:
        return self._descents.advance_scout() or self._descents.start_scout()

    def _polish_share(self) -> float:
        """Return the leader's share, which falls with each poor step in a row."""
        leader, n = self._descents.leader, self._dimension
        assert leader is not None
        return SCHEDULE.leader_share * self._growth / (1 + leader.streak / n)


def _answer(request: Request, sample: Sample) -> None:
    request.sample, request.done = sample, True
    request.notify()
