"""Methods that are written as generators of requests, and the runner that makes them ask/tell."""

from collections.abc import Generator, Iterable
from typing import TypeVar

from mpiopt.search.core.request import Request

T = TypeVar("T")
Routine = Generator[list[Request], None, T]
"""Yields the requests that it needs next, and is resumed when they are all done."""


class Runner:
    """Hands out the requests of one routine at a time, and resumes it when they are done.

    Attributes
    ----------
    resting
        Whether the routine has ended.
    trials
        The number of requests handed out.
    spare
        Requests that the routine does not wait for, but can use. It may set them at any time.
    """

    def __init__(self) -> None:
        self.resting, self.trials = True, 0
        self.spare: Iterable[Request] = ()
        self._needed: list[Request] = []
        self._routine: Routine[None] | None = None

    def follow(self, routine: Routine[None]) -> None:
        """Take up a routine."""
        self._routine, self._needed, self.resting = routine, [], False
        self.advance()

    def ask(self) -> Request | None:
        """Return a point that a single worker would need too, or None while waiting or resting."""
        return self._send(self._needed)

    def speculate(self) -> Request | None:
        """Return a point that is of use only because a worker is free."""
        return self._send(self.spare)

    def advance(self) -> None:
        """Resume the routine if it has all that it waits for. Call this after each result."""
        while self._routine and not self.resting and all(request.done for request in self._needed):
            needed = next(self._routine, None)
            self._needed, self.resting = needed or [], needed is None

    def stop(self) -> None:
        """End the routine where it stands."""
        if self._routine:
            self._routine.close()
        self._needed, self.spare, self.resting = [], (), True

    def _send(self, requests: Iterable[Request]) -> Request | None:
        request = next((request for request in requests if not request.sent), None)
        if request:
            request.sent = True
            self.trials += 1
        return request
