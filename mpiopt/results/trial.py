"""A point on its way from the search to a worker and back."""

from typing import Any, NamedTuple

from mpiopt.box.space import Coordinates
from mpiopt.results.outcome import Outcome

ISOLATE = 1
"""Flag: evaluate in a child process, because the objective is suspected of killing its rank."""

GRADIENT = 2
"""Flag: the method needs the derivatives too."""

FOREIGN: Any = object()
"""The ticket of a point that the search did not propose."""


class Assignment(NamedTuple):
    """What a worker is told of a trial."""

    problem: int
    x: Coordinates
    flags: int
    number: int
    worker: int
    slot: int


class Trial:
    """One evaluation of one problem.

    The solver sets what to evaluate, the master `start`, and the pool `worker`, `outcome` and `seconds`.
    """

    __slots__ = (
        "flags",
        "key",
        "number",
        "outcome",
        "problem",
        "seconds",
        "stage",
        "start",
        "ticket",
        "worker",
        "x",
    )

    outcome: Outcome
    seconds: float
    start: float
    worker: int

    def __init__(
        self, problem: int, number: int, x: Coordinates, key: bytes, ticket: Any, flags: int, stage: str = ""
    ) -> None:
        self.problem = problem
        self.number = number
        self.x = x
        self.key = key
        self.ticket = ticket
        self.flags = flags
        self.stage = stage

    def repeat(self) -> "Trial":
        """Return the same evaluation again, with its number and therefore its seed."""
        return Trial(self.problem, self.number, self.x, self.key, FOREIGN, self.flags, self.stage)

    def assignment(self, slot: int) -> Assignment:
        """Return what this trial's worker needs, given the worker's place among those of its node."""
        return Assignment(self.problem, self.x, self.flags, self.number, self.worker, slot)
