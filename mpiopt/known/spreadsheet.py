"""Known points from a CSV file: which rows are about which problem."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from mpiopt.box.variables import is_number
from mpiopt.job.problem import Task
from mpiopt.known.columns import Columns
from mpiopt.known.header import find_variables
from mpiopt.known.rows import Row, check_alike, only_problem
from mpiopt.system.errors import InputError
from mpiopt.system.heartbeat import Heartbeat
from mpiopt.tables.numerals import Numerals
from mpiopt.tables.sheet import Header, PackedLine, read_sheet, unpacked
from mpiopt.tables.spelling import folded, guarded


class SheetSource:
    """Columns are found by name. `problem`, and columns named after constants, say whose a row is."""

    def __init__(self, path: str, users: Sequence[Task], heartbeat: Heartbeat) -> None:
        self._heartbeat = heartbeat
        self._sheet, self._users = read_sheet(path, "the file of known points"), users
        self._names = {guarded(task.name) for task in users}
        self._spellings: dict[tuple[Header, int], dict[str, list[str]]] = {}
        self._numbers: dict[tuple[Header, int], dict[str, float]] = {}
        self._groups: dict[tuple[Header, int], dict[str, list[PackedLine]]] = {}

    def place(self, number: int) -> str:
        return f"{self._sheet.path}, line {number}"

    def rows(self, task: Task) -> Iterable[Row]:
        header, variables = find_variables(self._sheet, task.space)
        constants = {
            name: found[0]
            for name in task.objective.constants
            if (found := header.find(name, task.space.names)) and found[0] not in variables
        }
        others = header.besides([*variables, *constants.values()])
        if "problem" in others:
            lines = self._of_problem(task, header, others.pop("problem")[0], variables)
        else:
            check_alike(self._sheet.path, task, self._users, constants)
            lines = self._sheet.body(header, self._heartbeat)
        for name, column in constants.items():
            lines = self._with_constant(lines, header, column, task.objective.constants[name])
        return (
            Columns(self._sheet, header, lines, task, variables, others, self._heartbeat).rows()
            if lines
            else []
        )

    def _grouped(self, header: Header, column: int) -> dict[str, list[PackedLine]]:
        if (header, column) not in self._groups:
            groups = self._groups[header, column] = {}
            for line in self._sheet.body(header, self._heartbeat):
                groups.setdefault(unpacked(line)[column], []).append(line)
        return self._groups[header, column]

    def _of_problem(
        self, task: Task, header: Header, column: int, variables: list[int | None]
    ) -> list[PackedLine]:
        groups = self._grouped(header, column)
        if task.name:
            exact = guarded(task.name)
            # Names of problems may differ in letter case alone, and then only the exact one will do.
            alike = self._spelled(header, column, exact)
            cells = [cell for cell in alike if cell == exact or cell not in self._names]
            return sorted(line for cell in cells for line in groups[cell])
        fitting: dict[str, list[PackedLine]] = {}
        for cell, lines in groups.items():
            filled = all(any(unpacked(line)[i].strip() for line in lines) for i in variables if i is not None)
            if filled and cell != header.names[column]:
                fitting.setdefault(folded(cell), []).extend(lines)
        return fitting[only_problem(self._sheet.path, fitting)] if fitting else []

    def _with_constant(
        self, lines: list[PackedLine], header: Header, column: int, value: Any
    ) -> list[PackedLine]:
        groups = self._grouped(header, column)
        if is_number(value):
            same = {cell for cell, it in self._numbers_in(header, column).items() if math.isclose(it, value)}
        else:
            same = set(self._spelled(header, column, str(value)))
        if lines is self._sheet.body(header, self._heartbeat):
            return sorted(line for cell in same for line in groups[cell])
        return [line for line in lines if unpacked(line)[column] in same]

    def _spelled(self, header: Header, column: int, text: str) -> list[str]:
        """Return the cells of a column that loosely spell some text."""
        if (header, column) not in self._spellings:
            spellings = self._spellings[header, column] = {}
            for cell in self._grouped(header, column):
                spellings.setdefault(folded(cell), []).append(cell)
        return self._spellings[header, column].get(folded(text), [])

    def _numbers_in(self, header: Header, column: int) -> dict[str, float]:
        if (header, column) not in self._numbers:
            groups = self._grouped(header, column)
            numerals = Numerals(header.delimiter, groups.keys)
            numbers = self._numbers[header, column] = {}
            for cell, lines in groups.items():
                try:
                    numbers[cell] = math.nan if cell == header.names[column] else numerals.read(cell)
                except InputError as error:
                    raise InputError(f"{self.place(lines[0][0])}: {error}") from None
        return self._numbers[header, column]
