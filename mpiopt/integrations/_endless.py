"""A search for hosts that decide when to stop, and that must get a point whenever they ask."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

from mpiopt.errors import unknown
from mpiopt.objectives.function import Objective
from mpiopt.outcome import Cause, Outcome
from mpiopt.problem import Task
from mpiopt.search.methods import option_names
from mpiopt.settings import Settings
from mpiopt.solver import Solver
from mpiopt.space import Coordinates, Space
from mpiopt.trial import Trial
from mpiopt.unseen import sweep

FAILED = Outcome(cause=Cause.NOT_FINITE, message="the host reported no value")
"""Unlike errors, failures of this cause never end a search."""


def outcome_of(objectives: Sequence[float], constraints: Sequence[float]) -> Outcome:
    """Make an outcome of values to minimise and of constraint values that hold at zero and below."""
    if not all(map(math.isfinite, [*objectives, *constraints])):
        return FAILED
    if len(objectives) > 1:
        return Outcome(objectives=tuple(objectives), constraints=tuple(constraints))
    return Outcome(objectives[0], tuple(constraints))


def endless_settings(method: str, options: Mapping[str, object] | None) -> Settings:
    """Check the names of a method and its options, and turn its stop rule off unless the options set one."""
    Settings(method=method, options=options)
    names = option_names(method)
    for name in options or ():
        if name not in names:
            raise unknown("option", name, names)
    never = {"eps": 0} if "eps" in names else {}
    return Settings(method=method, options={**never, **(options or {})})


class EndlessSearch:
    """Hands out points and takes outcomes, both by their coordinates."""

    def __init__(self, bounds: Any, settings: Settings, objectives: int, constraints: int) -> None:
        self.space = Space(bounds)
        # The host evaluates, so this objective only describes the problem.
        shape = Objective(float, self.space, constraints=constraints, pareto=objectives > 1)
        self._solver = Solver(Task("", shape), settings)
        self._solver.budget = math.inf
        self._spare = sweep(self.space)
        self.pending: dict[tuple[float, ...], Trial] = {}

    def ask(self) -> tuple[float, ...]:
        """Return a point. It is a repeat only if a discrete space has no other left."""
        solver = self._solver
        # A method that has converged, or must wait for a result, is helped out with scattered points.
        spare = self._spare if self.space.size < math.inf else islice(self._spare, 1000)
        if trial := solver.ask() or next(filter(None, map(solver.adopt, spare)), None):
            trial.worker, trial.start, trial.seconds = 0, 0.0, 0.0
            self.pending[tuple(trial.x)] = trial
            return tuple(trial.x)
        if best := solver.best():
            return tuple(best[0][0])
        return tuple(next(sweep(self.space)))

    def tell(self, x: Coordinates, outcome: Outcome) -> None:
        """Take the outcome at any point of the box. A point's first outcome is the one that counts."""
        if trial := self.pending.pop(tuple(x), None):
            trial.outcome = outcome
            self._solver.tell(trial)
        else:
            self._solver.add_known(x, outcome)
