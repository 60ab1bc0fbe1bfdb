"""A point on its way from the search to a worker and back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mpiopt.box.space import Coordinates
from mpiopt.results.outcome import Outcome

ISOLATE = 1
"""Flag: evaluate in a child process, because the objective is suspected of killing its rank."""

GRADIENT = 2
"""Flag: the method needs the derivatives too."""

LISTED = "listed"
"""The stage of a point that the user has listed."""

FOREIGN: Any = object()
"""The ticket of a point that the search did not propose."""


class Part(NamedTuple):
    """One experiment of a fit.

    `variables` are the positions of those that it depends on, and `objective` is its place in
    `Job.objectives`. One that `predicts` has no measurements.
    """

    name: str
    variables: tuple[int, ...]
    predicts: bool = False
    objective: int = 0

    def point(self, x: Coordinates) -> Coordinates:
        """Return what the experiment sees of a whole point."""
        return [x[position] for position in self.variables]


WHOLE = Part("", ())
"""The part of a problem that has no experiments."""


class Run(NamedTuple):
    """A finished evaluation. `x` is the whole point that it was made for."""

    part: Part
    x: Coordinates
    outcome: Outcome
    worker: int
    start: float
    seconds: float
    stage: str


class Assignment(NamedTuple):
    """What a worker is told of a trial. `problem` is a position in `Job.objectives`."""

    problem: int
    x: Coordinates
    flags: int
    number: int
    worker: int
    slot: int
    comm: Any = None
    """The communicator, which each rank of a group adds for itself."""


@dataclass(slots=True, eq=False, repr=False)
class Trial:
    """One evaluation of one problem, or of one `part` of it.

    The solver sets what to evaluate, the master `start`, and the pool `worker`, `outcome` and `seconds`.
    """

    problem: int
    number: int
    x: Coordinates
    key: bytes
    ticket: Any
    flags: int
    stage: str = ""
    part: Part | None = None
    start: float = field(init=False)
    worker: int = field(init=False)
    outcome: Outcome = field(init=False)
    seconds: float = field(init=False)

    def repeat(self) -> "Trial":
        """Return the same evaluation again, with its number and therefore its seed."""
        return Trial(self.problem, self.number, self.x, self.key, FOREIGN, self.flags, self.stage, self.part)

    def assignment(self, slot: int) -> Assignment:
        """Return what this trial's worker needs, given the worker's place among those of its node."""
        problem, x = (self.part.objective, self.part.point(self.x)) if self.part else (self.problem, self.x)
        return Assignment(problem, x, self.flags, self.number, self.worker, slot)
