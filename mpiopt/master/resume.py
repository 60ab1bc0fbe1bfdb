"""Bringing a problem's solver back to where its journal left it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpiopt.job.problem import Task
from mpiopt.journal.changes import compare
from mpiopt.journal.fit import other_data
from mpiopt.journal.records import CONVERGED, NEW_RUN, Asked, Finished, Journal, Record, Told
from mpiopt.journal.vectors import vectors_path
from mpiopt.results.outcome import Cause
from mpiopt.results.result import Ending, Status
from mpiopt.results.trial import Trial
from mpiopt.solver.solver import HOPELESS, Solver
from mpiopt.system.errors import InputError


@dataclass
class Resumed:
    """A solver, how it began ("empty", "replayed" or "rebuilt"), and the trials that must go out again."""

    solver: Solver
    begins: str
    record: Record | None = None
    in_flight: list[Trial] = field(default_factory=list)

    @property
    def ending(self) -> Ending | None:
        """How the problem stood when the last run ended, unless that run was killed."""
        return self.record.stop.ending if self.record and self.record.stop else None


def check_changes(
    journal: Journal,
    tasks: Sequence[Task],
    descriptions: list[dict[str, Any]],
    changed: list[list[str]],
    keep: bool,
) -> list[str]:
    """Refuse a journal whose values belong to another problem. Drop records with no value, and say which."""
    path, notes = journal.path, []
    if not any(task.name in journal.records for task in tasks):
        if names := [name or "a single problem" for name, it in journal.records.items() if it.results]:
            now = [task.name or "a single problem" for task in tasks]
            raise InputError(
                f"the journal {path} is of other problems: it has {_some(names)}, and this run {_some(now)}. "
                f"Name another journal, or set this one aside with --fresh. To keep its values, {_EXPORT}"
            )
        return []
    barren = not any(map(_has_values, journal.records.values()))
    for task, description, names in zip(tasks, descriptions, changed, strict=True):
        if not (record := journal.records.get(task.name)):
            continue
        changes = compare(record, description, task.space)
        refitted = other_data(record.description["fit"], description["fit"])
        edited = (names or not record.files) and (record.results or record.deaths)
        differs = bool(changes.fatal or changes.serious or refitted or edited)
        if _worthless(record, differs, barren):
            del journal.records[task.name]
            if count := len(record.results):
                notes.append(f"{task.subject}starting again, as all {count} evaluations in {path} failed")
        elif refitted:
            raise InputError(
                f"{task.subject}since the journal {path} was written, the measurements, their sigma or the "
                "way of comparing with them changed, so none of its values holds. Name another journal, or "
                "set this one aside with --fresh. Its best point makes a good x0."
            )
        elif changes.fatal:
            raise InputError(
                f"{task.subject}the journal {path} does not fit: {'; '.join(changes.fatal)}. Name another "
                f"journal, or set this one aside with --fresh. To keep its values, {_EXPORT}"
            )
        elif changes.serious and not keep:
            raise InputError(
                f"{task.subject}since the journal {path} was written, {'; '.join(changes.serious)}. If its "
                "values still hold, add --keep-values (in Python, keep_values=True). "
                "Otherwise --fresh (fresh=True) sets it aside."
            )
        elif changes.harmless:
            text = f"{task.subject}resuming from {path}, although {'; '.join(changes.harmless)}."
            warnings.warn(text, stacklevel=1)
    return notes


_EXPORT = "write them out with `mpiopt export`, adapt the columns, and give that file as `known`."


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _has_values(record: Record) -> bool:
    return any(result.outcome.cause in (None, Cause.NOT_FINITE) for result in record.results)


def _worthless(record: Record, changed: bool, barren: bool) -> bool:
    """Tell whether a record has nothing but the errors of a broken set-up, which the user may have mended.

    A few errors prove nothing if the search can go on past them, or if other problems of the series work.
    """
    if _has_values(record):
        return False
    spent = record.stop is not None and record.stop.ending.status in (Status.MAX_EVALS, Status.EXHAUSTED)
    return changed or (spent and barren) or len(record.results) >= HOPELESS


def read_residuals(journal: Journal, tasks: Sequence[Task]) -> None:
    """Read the long residuals of the problems that are to be resumed, and warn of any that are lost."""
    records = [journal.records[task.name] for task in tasks if task.name in journal.records]
    if lost := sum(record.read_residuals(journal.path) for record in records):
        warnings.warn(
            f"the residuals of {lost} evaluations are not in {vectors_path(journal.path)}, which is missing, "
            "cut short or damaged. Their values are kept, and the search goes on from those.",
            stacklevel=1,
        )


def resume(record: Record | None, make_solver: Callable[[], Solver]) -> Resumed:
    """Replay a record. If the search now asks for other points, build it anew from the results instead."""
    if record is None:
        return Resumed(make_solver(), "empty")
    begins, solver, covariance = "replayed", make_solver(), record.covariance
    if (pending := _replay(record, solver)) is None:
        record.rebase()
        begins, solver = "rebuilt", make_solver()
        pending = _replay(record, solver) or {}
    solver.asked = record.last_trial
    if covariance and _same_limits(record, solver.task):
        solver.recalled = covariance
    for trial in solver.queue:
        trial.number = solver.asked = solver.asked + 1
    return Resumed(solver, begins, record, list(pending.values()) if solver.wants_results else [])


def _same_limits(record: Record, task: Task) -> bool:
    """Tell whether the bounds and equalities are as they were, for a fit's errors depend on them."""
    same = record.description.get("equalities") == task.objective.equalities.describe(task.space)
    return same and record.space.describe() == task.space.describe()


def _replay(record: Record, solver: Solver) -> dict[int, Trial] | None:
    """Return the trials left in flight, or None if the solver strays from the record."""
    space = solver.space
    pending: dict[int, Trial] = {}
    held: dict[int, Trial] = {}
    for result in record.results[: record.base]:
        if (x := space.coordinates(result.x)) is not None:
            solver.restore(x, result.outcome, result.worker, result.start, result.seconds, result.stage)
    for number, point in record.base_flight.items():
        if (x := space.coordinates(point)) is not None and (adopted := solver.adopt(x)):
            adopted.number, pending[number] = number, adopted
    # The budget may have been lowered since, which must not look like straying.
    budget, solver.budget = solver.budget, float("inf")
    for event in [*record.events, NEW_RUN]:
        if type(event) is Asked:
            if event.trial not in pending:
                trial = solver.ask()
                if trial is None or space.labelled(trial.x) != event.x:
                    return None
                trial.number, pending[event.trial] = event.trial, trial
        elif type(event) is Finished:
            if (trial := pending.pop(event.trial, None)) is None or space.labelled(trial.x) != event.x:
                return None
            _, _, trial.outcome, trial.worker, trial.start, trial.seconds, is_held, _ = event
            if is_held:
                held[event.trial] = trial
            else:
                solver.tell(trial)
        elif type(event) is Told:
            if event.trial not in held:
                return None
            solver.tell(held.pop(event.trial))
        elif event == CONVERGED:
            if trial := solver.ask():  # the stop rule has been tightened
                solver.queue.append(trial)
        else:
            for number in sorted(held):
                solver.tell(held.pop(number))
    solver.budget = budget
    return pending
