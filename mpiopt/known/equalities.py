"""The equalities at known points. No point is taken to meet them on trust."""

import math

from mpiopt.job.problem import Task
from mpiopt.known.rows import Row, Source, call_functions
from mpiopt.results.outcome import Outcome
from mpiopt.system.errors import InputError


def on_linear_equalities(task: Task, row: Row) -> Row:
    """Return a row as lying outside the box if it misses a linear equality."""
    unmet = "" if row.x is None else task.objective.equalities.unmet(row.x, task.space)
    return row._replace(x=None, why_outside=unmet) if unmet else row


def with_equalities(task: Task, source: Source, rows: list[Row]) -> list[Row]:
    """Give every row that has a value all its equalities' values, or else a failure.

    Those from the objective's own call must be in the row. Functions are called where it lacks theirs, and
    everywhere if they now give other values at the first row.
    """
    if not task.objective.equalities.nonlinear:
        return [row._replace(equalities=()) if row.equalities else row for row in rows]
    returned, found = task.objective.equalities.returned, []
    width, trusted = -1, False
    for row in rows:
        if not (row.values and all(map(math.isfinite, row.values))):
            found.append(row._replace(equalities=()))
            continue
        called = _call(task, row) if width < 0 else None
        if isinstance(called, tuple):
            width = len(called)
        row = _split(task, row, max(width, 0))
        given = row.equalities[: len(row.equalities) - returned]
        own = row.equalities[len(given) :]
        if len(own) < returned or not all(map(math.isfinite, own)) or (given and not width):
            count = sum(map(math.isfinite, row.equalities))
            raise InputError(
                f"{source.place(row.number)}: it has {count} values of equalities where the objective "
                f"returns {returned}, so it may be infeasible: give them last, or in columns equality_1 and "
                "so on."
            )
        if isinstance(called, tuple):
            pairs = zip(given, called, strict=False)
            trusted = len(given) == width and all(math.isclose(*pair, rel_tol=1e-6) for pair in pairs)
        elif called is None:
            usable = trusted and len(given) == width and all(map(math.isfinite, given))
            called = given if usable else _call(task, row)
        if isinstance(called, Outcome):
            found.append(row._replace(values=(), constraints=(), equalities=(), failure=called))
        else:
            found.append(row._replace(equalities=called + own))
    return found


def _split(task: Task, row: Row, width: int) -> Row:
    """Take the equalities from the end of the constraints. `width` of them may be those of functions."""
    objective = task.objective
    spare = len(row.constraints) - objective.returned
    count = objective.equalities.returned
    if spare >= len(objective.checks) + width + count:
        count += width
    if row.equalities or not count or spare < count:
        return row
    return row._replace(constraints=row.constraints[:-count], equalities=row.constraints[-count:])


def _call(task: Task, row: Row) -> tuple[float, ...] | Outcome:
    """Return the values of the equalities that are functions, or how one failed."""
    called = call_functions(task, row.x or (), equalities=True)
    return called if called.cause else called.equalities
