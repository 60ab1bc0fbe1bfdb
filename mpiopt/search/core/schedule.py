"""Searches that are made of stages, and how the stages share the trials."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.core.request import Request
from mpiopt.search.protocol import Point, Search


@dataclass(slots=True, eq=False)
class Stage:
    """A source of requests, which may have none at the moment. Its name goes to those that have no other."""

    name: str
    offer: Callable[[], Request | None]
    share: Callable[[], float]
    clock: float = 0.0


class Scheduler:
    """Stride scheduling: a request moves its stage's clock on by 1 / share, and the earliest clock goes next.

    The stage that sets the `pace` always has a request. An idle one falls at most `bank` behind its clock.
    """

    def __init__(self, stages: list[Stage], pace: Stage, bank: float) -> None:
        self.stages, self._pace, self._bank = stages, pace, bank

    def next(self) -> Request:
        """Return the request of the earliest stage that has one. Among equals, the first in the list goes."""
        for stage in sorted(self.stages, key=lambda stage: stage.clock):
            if request := stage.offer():
                stage.clock = max(stage.clock, self._pace.clock - self._bank) + 1 / stage.share()
                request.stage = request.stage or stage.name
                return request
        raise AssertionError("the stage that sets the pace had no request")


class RequestSearch(Search):
    """A search whose tickets are requests. A subclass says which comes next, and each has its listeners."""

    def next_request(self) -> Request | None:
        """Return the next request, or None if converged or waiting for a result."""
        raise NotImplementedError

    def ask(self) -> tuple[Point, Any] | None:
        request = self.next_request()
        return None if request is None else (request.x.tolist(), request)

    def tell(self, ticket: Any, outcome: Outcome) -> None:
        ticket.record(outcome)
        ticket.notify()

    def repeats(self, ticket: Any) -> bool:
        return bool(ticket.repeat)

    def stage(self, ticket: Any) -> str:
        return str(ticket.stage)


def relay(search: Search) -> Request | None:
    """Return the next point of an inner search as a request, whose outcome goes back to that search."""
    if (proposal := search.ask()) is None:
        return None
    point, ticket = proposal
    request = Request(np.array(point, dtype=float), search.stage(ticket), repeat=search.repeats(ticket))
    return request.then(lambda done: search.tell(ticket, done.outcome))
