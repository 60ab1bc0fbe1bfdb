"""Earlier evaluations, given as `known`: pairs, a journal or a CSV file."""

import os
import warnings
from collections.abc import Sequence
from itertools import islice
from typing import Any

from mpiopt.job.problem import Task
from mpiopt.journal.reader import is_journal
from mpiopt.known.equalities import on_linear_equalities
from mpiopt.known.journal import JournalSource
from mpiopt.known.pairs import PairSource
from mpiopt.known.rows import Source
from mpiopt.known.selection import MOST_POINTS, Selection
from mpiopt.known.spreadsheet import SheetSource
from mpiopt.known.verdicts import judge
from mpiopt.results.result import Evaluated
from mpiopt.system.errors import InputError
from mpiopt.system.heartbeat import Heartbeat


def read_known(
    tasks: Sequence[Task], journal: str | os.PathLike[str] | None = None, heartbeat: Heartbeat | None = None
) -> list[list[Evaluated]]:
    """Return each task's known points that lie in its box. `journal` is the one that the run will write."""
    users: dict[object, list[int]] = {}
    for index, task in enumerate(tasks):
        if task.known is not None:
            key = os.path.abspath(task.known) if isinstance(task.known, str) else id(task.known)
            users.setdefault(key, []).append(index)
    known: list[list[Evaluated]] = [[] for _ in tasks]
    heartbeat, outside, example, thinned = heartbeat or Heartbeat(), 0, "", ""
    for indices in users.values():
        task, missed = tasks[indices[0]], []
        try:
            source = _open(task.known, [tasks[index] for index in indices], journal, heartbeat)
            for index in indices:
                task = tasks[index]
                rows = (on_linear_equalities(task, row) for row in source.rows(task))
                selection, count = Selection(task, heartbeat), 0
                while batch := list(islice(rows, MOST_POINTS)):
                    inside = [row for row in batch if row.x is not None]
                    count, outside = count + len(batch), outside + len(batch) - len(inside)
                    if outside and not example:
                        row = next(row for row in batch if row.x is None)
                        example = f"{task.subject}{source.place(row.number)}, where {row.why_outside}"
                    selection.add(judge(task, source, inside))
                missed += [] if count else [task]
                known[index] = selection.points()
                if selection.offered > MOST_POINTS and not thinned:
                    thinned = f"{task.subject}of {selection.offered:,} known points"
        except InputError as error:
            raise InputError(f"{task.subject}{error}") from None
        if missed and isinstance(task.known, str):
            whom = f" for problem {missed[0].name!r}" if missed[0].name else ""
            whom += f" and {len(missed) - 1} more" if len(missed) > 1 else ""
            warnings.warn(f"known: {task.known} has no evaluations{whom}.", stacklevel=1)
    if outside:
        some = "1 known point lies" if outside == 1 else f"{outside} known points lie"
        warnings.warn(f"{some} outside the box and will not be used. The first: {example}.", stacklevel=1)
    if thinned:
        part = f"the search gets {MOST_POINTS:,}: the best, and an even sample of the rest"
        warnings.warn(f"{thinned} {part}. It may evaluate one of the others again.", stacklevel=1)
    return known


def _open(
    given: Any, users: list[Task], journal: str | os.PathLike[str] | None, heartbeat: Heartbeat
) -> Source:
    if not isinstance(given, str):
        return PairSource(given, heartbeat)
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
    return JournalSource(given, users) if journaled else SheetSource(given, users, heartbeat)
