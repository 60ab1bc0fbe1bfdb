"""The search for the one minimum that lies next to x0."""

from collections import deque
from typing import Any

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.auto.search import AutoSearch
from mpiopt.search.auto.tuning import STARTS
from mpiopt.search.core.request import Request
from mpiopt.search.lipschitz.trials import FAILED
from mpiopt.search.protocol import Domain, Point


class LocalSearch(AutoSearch):
    """One descent from x0, and the moves around its end. The whole search follows only if that fails.

    Requests are made as the results come, so an `ask` that finds none changes nothing. Extra points for free
    workers are drawn on asking, and therefore only where they are all but sure to be new.
    """

    def __init__(self, domain: Domain, r: float | None = None) -> None:
        super().__init__(domain, r)
        self._ready: deque[Request] = deque()
        self._local, self._rng = True, np.random.default_rng(0)

    def next_request(self) -> Request | None:
        if self._ready:
            return self._ready.popleft()
        if self._local and self._known and not self._pending:
            self._local = False
        if not self._local:
            return super().next_request()
        leader = self._descents.leader
        if not (leader and leader.has_room and (request := self._ravine.speculate())):
            return None
        radius, request.stage = leader.radius, "leader"
        if self._is_new(request):
            return request
        # Answering the repeat has changed the descent, so this call must give a point.
        self._prepare()
        if self._ready:
            return self._ready.popleft()
        beside = self._best.x.copy()
        beside[self._grid.ordered] += radius * self._rng.uniform(-1, 1, len(self._grid.ordered))
        request = Request(self._grid.snap(beside), "leader")
        return request if self._is_new(request) else None

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        super().tell(ticket, outcome)
        self._prepare()

    def add(self, point: Point, outcome: Outcome) -> None:
        super().add(point, outcome)
        self._prepare()

    def is_confirmed(self, confirmations: int | None) -> bool:
        return not self._ready and super().is_confirmed(confirmations)

    def _prepare(self) -> None:
        descents = self._descents
        while self._local and self._best.index != FAILED:
            if not self._best.followed:
                descents.lead_from(self._best, STARTS.local_radius)
            if request := self._ravine.ask():
                request.stage = "leader"
            elif descents.leader and descents.leader.finished and (request := self._moves.offer(self._best)):
                request.stage = "coordinate move"
            else:
                return
            if self._is_new(request):
                self._ready.append(request)
