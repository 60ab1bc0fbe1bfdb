"""Noticing early that an objective may be ignoring its inputs."""

import math
import warnings

from mpiopt.solver.solver import Solver

FEWEST, MOST = 5, 10
"""The distinct points that must give one value: two more than the variables, within these limits."""
FEWEST_AT_END = 3
"""So many are enough if the run has no more."""
TOO_CLOSE = ("difference", "noise probe")
"""The stages whose points are so near another that printed values may well agree."""


class FlatStart:
    """Warns, once, if a problem's first points all give one value."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._needed = min(max(len(solver.space.free) + 2, FEWEST), MOST)
        self._row = 0
        self._points: set[tuple[float, ...]] = set()
        self._results: set[tuple[float, ...]] = set()
        self._settled = False

    def look(self, ended: bool = False) -> None:
        """Take the evaluations that have come in since the last look."""
        if self._settled:
            return
        ledger, task = self._solver.ledger, self._solver.task
        while not self._settled and self._row < ledger.count:
            outcome = ledger.outcome(self._row)
            if outcome.objectives or not math.isnan(outcome.value):
                # A search for any feasible point has a constant value, but its constraints vary.
                count = task.objective.returned + len(task.limits.after)
                own = outcome.constraints[len(outcome.constraints) - count :]
                own += outcome.equalities if task.objective.equalities.returned else ()
                self._results.add((*(outcome.objectives or (outcome.value,)), *own))
                if ledger.stage(self._row) not in TOO_CLOSE:
                    self._points.add(tuple(ledger.point(self._row)))
            self._row += 1
            self._settled = len(self._results) > 1
            self._warn_from(self._needed)
        if ended:
            self._warn_from(FEWEST_AT_END)

    def _warn_from(self, count: int) -> None:
        if not self._settled and len(self._points) >= count:
            self._settled = True
            shown = ", ".join(f"{number:.10g}" for number in next(iter(self._results)))
            warnings.warn(
                f"{self._solver.task.subject}the first {len(self._points)} points all gave the same value, "
                f"{shown}. Unless the objective is flat there, it ignores its inputs: check that the "
                "variables reach the model, and that the result is this evaluation's.",
                stacklevel=1,
            )
