"""An analysis is a generator of requests. This runs many of them at once, and pays for no point twice."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from mpiopt.box.space import Coordinates
from mpiopt.results.outcome import Outcome


class Wanted(NamedTuple):
    """A point in the user's coordinates, and whether its predictions are needed too."""

    x: Coordinates
    predicts: bool = False


T = TypeVar("T")
Routine = Generator[list[Wanted], list[Outcome], T]
"""Yields the points that it needs next, and is sent their outcomes. It depends on nothing else, so after a
kill it asks for the same points again."""


@dataclass(eq=False)
class _Running:
    routine: Routine[None]
    wanted: list[Wanted] = field(default_factory=list)
    missing: int = 0


class Routines:
    """Takes up another routine only when those under way have nothing to hand out.

    So one worker finishes them one by one, and no more of them hold memory than there are workers.
    `evaluated` returns the outcome of a point that has one.
    """

    def __init__(
        self, evaluated: Callable[[Wanted], Outcome | None], routines: Iterable[Routine[None]]
    ) -> None:
        self._evaluated, self._unstarted = evaluated, deque(routines)
        self._unsent: deque[Wanted] = deque()
        self._waiting: dict[tuple[float, ...], list[tuple[_Running, Wanted]]] = {}
        self._under_way = 0
        self._fill()

    @property
    def done(self) -> bool:
        """Whether all the routines have ended."""
        return not (self._unstarted or self._under_way)

    def ask(self) -> Wanted | None:
        """Return a point that has no outcome yet, or None while waiting and once all is done."""
        wanted = self._unsent.popleft() if self._unsent else None
        self._fill()
        return wanted

    def tell(self, x: Coordinates) -> None:
        """Note that a point has been evaluated, for whoever it was."""
        for running, wanted in self._waiting.pop(tuple(x), ()):
            running.missing -= 1
            self._need(running, wanted)
            if not running.missing:
                self._resume(running)
        self._fill()

    def _fill(self) -> None:
        while self._unstarted and not self._unsent:
            self._under_way += 1
            self._resume(_Running(self._unstarted.popleft()), first=True)

    def _resume(self, running: _Running, first: bool = False) -> None:
        try:
            while not running.missing:
                outcomes = [outcome for wanted in running.wanted if (outcome := self._evaluated(wanted))]
                running.wanted = next(running.routine) if first else running.routine.send(outcomes)
                first = False
                for wanted in running.wanted:
                    self._need(running, wanted)
        except StopIteration:
            self._under_way -= 1

    def _need(self, running: _Running, wanted: Wanted) -> None:
        if self._evaluated(wanted) is None:
            if (key := tuple(wanted.x)) not in self._waiting:
                self._unsent.append(wanted)
            self._waiting.setdefault(key, []).append((running, wanted))
            running.missing += 1
