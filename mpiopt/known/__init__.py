"""Earlier evaluations, given as `known`: pairs, a journal or a CSV file."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from mpiopt.job.problem import Task
from mpiopt.journal.reader import is_journal
from mpiopt.known.equalities import on_linear_equalities
from mpiopt.known.journal import JournalSource
from mpiopt.known.pairs import PairSource
from mpiopt.known.rows import Row, Source
from mpiopt.known.spreadsheet import SheetSource
from mpiopt.known.verdicts import judge
from mpiopt.results.result import Evaluated
from mpiopt.system.errors import InputError


def read_known(tasks: Sequence[Task], journal: str | os.PathLike[str] | None = None) -> list[list[Evaluated]]:
    """Return each task's known points that lie in its box. `journal` is the one that the run will write."""
    users: dict[object, list[int]] = {}
    for index, task in enumerate(tasks):
        if task.known is not None:
            key = os.path.abspath(task.known) if isinstance(task.known, str) else id(task.known)
            users.setdefault(key, []).append(index)
    known: list[list[Evaluated]] = [[] for _ in tasks]
    outside: list[tuple[Task, Source, Row]] = []
    for indices in users.values():
        task, missed = tasks[indices[0]], []
        try:
            source = _open(task.known, [tasks[index] for index in indices], journal)
            for index in indices:
                task = tasks[index]
                rows = [on_linear_equalities(task, row) for row in source.rows(task)]
                missed += [] if rows else [task]
                outside += [(task, source, row) for row in rows if row.x is None]
                known[index] = judge(task, source, [row for row in rows if row.x is not None])
        except InputError as error:
            raise InputError(f"{task.subject}{error}") from None
        if missed and isinstance(task.known, str):
            whom = f" for problem {missed[0].name!r}" if missed[0].name else ""
            whom += f" and {len(missed) - 1} more" if len(missed) > 1 else ""
            warnings.warn(f"known: {task.known} has no evaluations{whom}.", stacklevel=1)
    if outside:
        task, source, row = outside[0]
        count = "1 known point lies" if len(outside) == 1 else f"{len(outside)} known points lie"
        example = f"{task.subject}{source.place(row.number)}, where {row.why_outside}"
        warnings.warn(f"{count} outside the box and will not be used. The first: {example}.", stacklevel=1)
    return known


def _open(given: Any, users: list[Task], journal: str | os.PathLike[str] | None) -> Source:
    if not isinstance(given, str):
        return PairSource(given)
    if journal is not None and os.path.realpath(given) == os.path.realpath(journal):
        raise InputError(
            f"known is {given}, the journal of this very run, which resumes by itself: "
            "leave known out, or name a new journal."
        )
    try:
        # A pipe can be read only once, so it cannot be a journal.
        journaled = os.path.isfile(given) and is_journal(given)
    except OSError as error:
        raise InputError(f"cannot read the known points {given}: {error.strerror}.") from None
    return JournalSource(given, users) if journaled else SheetSource(given, users)
