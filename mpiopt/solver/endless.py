"""A search for hosts that decide when to stop, and that must get a point whenever they ask."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

from mpiopt.job.problem import Problem, make_task
from mpiopt.job.settings import Settings
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.search.methods import option_names
from mpiopt.solver.picklable import NO_FUNCTION, PicklableSolver, Point
from mpiopt.system.errors import unknown

FAILED = Outcome(cause=Cause.NOT_FINITE, message="the host reported no value")
"""Unlike errors, failures of this cause never end a search."""


def outcome_of(
    objectives: Sequence[float], constraints: Sequence[float], equalities: Sequence[float] = ()
) -> Outcome:
    """Make an outcome of values to minimise, of inequalities, and of equalities over their tolerance."""
    if not all(map(math.isfinite, [*objectives, *constraints, *equalities])):
        return FAILED
    outcome = Outcome(constraints=tuple(constraints), equalities=tuple(equalities))
    if len(objectives) > 1:
        outcome.objectives = tuple(objectives)
    else:
        outcome.value = objectives[0]
    return outcome


def endless_settings(method: str, options: Mapping[str, object] | None) -> Settings:
    """Check the names of a method and its options, and turn its stop rule off unless the options set one."""
    Settings(method=method, options=options)
    names = option_names(method)
    for name in options or ():
        if name not in names:
            raise unknown("option", name, names)
    never = {"eps": 0} if "eps" in names else {}
    return Settings(method=method, options={**never, **(options or {})})


class EndlessSolver(PicklableSolver):
    """A search with no budget, which can always name a point."""

    def __init__(
        self, bounds: Any, settings: Settings, objectives: int, constraints: int, equalities: Any = ()
    ) -> None:
        problem = Problem(
            NO_FUNCTION, bounds, constraints=constraints, equalities=equalities, equality_tolerance=1.0
        )
        super().__init__(make_task(problem, pareto=objectives > 1), settings, math.inf)

    def point(self) -> Point:
        """Return a point. It is a repeat only if a discrete space has no other left."""
        # A method that has converged, or must wait for a result, is helped out with scattered points. In a
        # continuous space they never end, and only a box a few floats wide can run out of new ones.
        tries = None if self.solver.chart.size < math.inf else self.solver.asked + 1000
        if x := self.ask() or next(filter(None, map(self.adopt, islice(self._spare, tries))), None):
            return x
        if best := self.solver.best():
            return tuple(best[0][0])
        return tuple(next(self.solver.scattered()))

    def _start(self) -> None:
        super()._start()
        self._spare = self.solver.scattered()
