"""What the steps of resuming know of one problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mpiopt.job.problem import Task
from mpiopt.journal.records import Record
from mpiopt.results.result import Ending
from mpiopt.results.trial import Trial
from mpiopt.solver.solver import Solver


@dataclass
class Resumed:
    """One problem of a run that has a journal.

    Attributes
    ----------
    record
        What the journal has of it, or None if it begins with nothing.
    description
        Its entry in this run's first line. Each step adds what a later reader needs to do the same.
    changes
        The names of what has changed since the last run, which only a check can show to be harmless.
    outdated
        Whether this run judges the results otherwise, so that the search must be built anew.
    solver, in_flight
        Once it has been replayed, its solver and the trials that must go out again.
    """

    task: Task
    make_solver: Callable[[], Solver]
    record: Record | None
    description: dict[str, Any]
    changes: list[str]
    outdated: bool = False
    solver: Solver = field(init=False)
    in_flight: list[Trial] = field(default_factory=list)

    @property
    def ending(self) -> Ending | None:
        """How the problem stood when the last run ended, unless that run was killed."""
        return self.record.stop.ending if self.record and self.record.stop else None

    @property
    def has_news(self) -> bool:
        """Whether this run changes what the journal shows, even if it evaluates nothing."""
        if not (record := self.record):
            return False
        old, new = record.fit and record.fit.likelihood, self.task.likelihood
        return (
            self.outdated
            or "checked" in self.description
            or bool(old and new and old.forecasts != new.forecasts)
            or any(record.description[key] != self.description[key] for key in ("variables", "title"))
        )

    def listed_points(self) -> set[tuple[float, ...]]:
        """Return the points of the run's list, if it has one, as they are evaluated."""
        return {tuple(self.task.space.rounded(x)) for x in self.task.points or ()}
