"""A list of points to evaluate: an array, a data frame or a CSV file."""

import os
import re
import reprlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

from mpiopt.box.space import Coordinates, Space
from mpiopt.job.problem import Task
from mpiopt.known.columns import Columns
from mpiopt.known.header import constant_columns, find_variables
from mpiopt.known.point_table import PointTable, possible_tables
from mpiopt.known.rows import locate
from mpiopt.results.notices import listed
from mpiopt.system.errors import InputError, prefixed
from mpiopt.system.heartbeat import Heartbeat
from mpiopt.tables.sheet import MAX_ROWS, Sheet, read_sheet

_NUMBER = re.compile(r"\s*[-+]?\d*[.,]?\d+\.?([eE][-+]?\d+)?\s*")
_Located = tuple[str, Coordinates | None, str]
"""Where a point was given, its coordinates, and why it has none."""


def read_points(given: Any, task: Task) -> tuple[Coordinates, ...]:
    """Return every point in its order. None is left out, so one that cannot be evaluated is refused."""
    is_file = isinstance(given, str | os.PathLike)
    points = []
    for place, x, why_outside in _in_file(os.fspath(given), task) if is_file else _in_memory(given, task):
        if x is None:
            raise InputError(f"{place}: {why_outside}. Mend the point, or widen the bounds.")
        if unmet := task.objective.equalities.unmet(x, task.space):
            raise InputError(f"{place}: {unmet} there, and a linear equality must hold at every trial.")
        points.append(x)
    if not points:
        raise InputError(f"{os.fspath(given) if is_file else 'the list'} has no points.")
    return tuple(points)


def _in_memory(given: Any, task: Task) -> Iterator[_Located]:
    if hasattr(given, "columns") and hasattr(given, "to_dict"):
        given = given.to_dict("records") if task.space.named else given.to_numpy()
    if isinstance(given, Mapping | bytes) or not isinstance(given, Iterable):
        raise InputError(
            f"points must be a list of points, or have a row for each; not {reprlib.repr(given)}."
        )
    if len(entries := list(islice(given, MAX_ROWS + 1))) > MAX_ROWS:
        raise InputError(f"points has more than the limit of {MAX_ROWS:,}.")
    for number, point in enumerate(entries, start=1):
        with prefixed(f"point {number}: "):
            yield f"point {number}", *locate(task, point)


def _in_file(path: str, task: Task) -> Iterator[_Located]:
    table, variables = _find_columns(read_sheet(os.path.expanduser(path), "the file of points"), task.space)
    if constants := list(constant_columns(table, task, variables)):
        raise InputError(
            f"{path}, line {table.line}: {constants[0]!r} is a constant, so its column would have no effect. "
            "Make it a variable, or delete the column."
        )
    others = [table.label(column) for column in range(len(table.names)) if column not in variables]
    if unused := listed([repr(name) for name in others if name]):
        warnings.warn(f"{path}: only the variables' columns are used, and not {unused}.", stacklevel=1)
    for row in Columns(table, table.body, replace(task, points=()), variables, {}).rows():
        yield f"{path}, line {row.number}", row.x, row.why_outside


def _find_columns(sheet: Sheet, space: Space) -> tuple[PointTable, list[int | None]]:
    """Find each variable's column by its name. A file of numbers alone has them in their order."""
    heartbeat = Heartbeat()
    try:
        return find_variables(sheet, possible_tables(sheet, heartbeat), space, with_values=False)
    except InputError:
        for delimiter in sheet.delimiters(","):
            line, cells = next(sheet.rows(delimiter), (1, []))
            if len(cells) == len(space.axes) and all(_NUMBER.fullmatch(cell) for cell in cells):
                unnamed = PointTable(sheet, delimiter, line - 1, [""] * len(cells), heartbeat)
                return unnamed, list(range(len(cells)))
        raise
