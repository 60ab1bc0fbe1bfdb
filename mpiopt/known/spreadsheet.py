"""Known points from a CSV file: which rows are about which problem."""

import math
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import Any

from mpiopt.box.variables import is_number
from mpiopt.job.problem import Task
from mpiopt.known.columns import Columns
from mpiopt.known.header import constant_columns, find_variables
from mpiopt.known.point_table import PackedLine, PointTable, possible_tables, unpacked
from mpiopt.known.rows import Row, check_alike, only_problem
from mpiopt.system.errors import InputError
from mpiopt.system.heartbeat import Heartbeat
from mpiopt.tables.numerals import Numerals
from mpiopt.tables.sheet import read_sheet
from mpiopt.tables.spelling import folded, guarded


class SheetSource:
    """Columns are found by name. `problem`, and columns named after constants, say whose a row is."""

    def __init__(self, path: str, users: Sequence[Task], heartbeat: Heartbeat) -> None:
        self._sheet, self._users = read_sheet(path, "the file of known points"), users
        self._tables = possible_tables(self._sheet, heartbeat)
        self._names = {guarded(task.name) for task in users}
        self._groups = cache(_Groups)  # each column is sorted once, for all the problems

    def place(self, number: int) -> str:
        return f"{self._sheet.path}, line {number}"

    def rows(self, task: Task) -> Iterable[Row]:
        table, variables = find_variables(self._sheet, self._tables, task.space)
        constants = constant_columns(table, task, variables)
        others = table.besides([*variables, *constants.values()])
        if "problem" in others:
            lines = self._of_problem(task, self._groups(table, others.pop("problem")[0]), variables)
        else:
            check_alike(self._sheet.path, task, self._users, constants)
            lines = table.body
        for name, column in constants.items():
            lines = self._groups(table, column).having(task.objective.constants[name], lines)
        return Columns(table, lines, task, variables, others).rows() if lines else []

    def _of_problem(self, task: Task, groups: "_Groups", variables: list[int | None]) -> list[PackedLine]:
        if task.name:
            exact = guarded(task.name)
            # Names of problems may differ in letter case alone, and then only the exact one will do.
            alike = groups.spellings.get(folded(exact), [])
            return groups.lines_of(cell for cell in alike if cell == exact or cell not in self._names)
        fitting: dict[str, list[PackedLine]] = {}
        for cell, lines in groups.lines.items():
            filled = all(any(unpacked(line)[i].strip() for line in lines) for i in variables if i is not None)
            if filled and cell != groups.name:
                fitting.setdefault(folded(cell), []).extend(lines)
        return fitting[only_problem(self._sheet.path, fitting)] if fitting else []


class _Groups:
    """A table's `lines` by their cell in one column, and the `spellings` of each folded cell."""

    def __init__(self, table: PointTable, column: int) -> None:
        self._table, self._column, self.name = table, column, table.names[column]
        self.lines: dict[str, list[PackedLine]] = {}
        for line in table.body:
            self.lines.setdefault(unpacked(line)[column], []).append(line)
        self.spellings: dict[str, list[str]] = {}
        for cell in self.lines:
            self.spellings.setdefault(folded(cell), []).append(cell)

    def lines_of(self, cells: Iterable[str]) -> list[PackedLine]:
        return sorted(line for cell in cells for line in self.lines[cell])

    def having(self, value: Any, among: list[PackedLine]) -> list[PackedLine]:
        """Return those of some lines whose cell is a constant's value."""
        if is_number(value):
            same = {cell for cell, number in self._numbers.items() if math.isclose(number, value)}
        else:
            same = set(self.spellings.get(folded(str(value)), []))
        if among is self._table.body:
            return self.lines_of(same)
        return [line for line in among if unpacked(line)[self._column] in same]

    @cached_property
    def _numbers(self) -> dict[str, float]:
        numerals, numbers = Numerals(self._table.delimiter, self.lines.keys), {}
        for cell, lines in self.lines.items():
            try:
                numbers[cell] = math.nan if cell == self.name else numerals.read(cell)
            except InputError as error:
                raise self._table.error(str(error), lines[0][0]) from None
        return numbers
