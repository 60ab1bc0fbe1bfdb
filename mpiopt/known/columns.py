"""One problem's rows of a CSV file: which column is which, and what the cells say."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress

from mpiopt.box.variables import Axis, is_number
from mpiopt.job.problem import Task
from mpiopt.known.point_table import VALUE_NAMES, PackedLine, PointTable, unpacked
from mpiopt.known.rows import Row
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.solver.rounded import KEPT, rounded_bounds
from mpiopt.system.errors import InputError
from mpiopt.tables.numerals import NUMERIC, Numerals
from mpiopt.tables.spelling import choice_cells, folded

_NEVER_VALUES = re.compile(
    r"|#|n|nr?o?\.?|id|index|row|run|trial|number|iter(ation)?|step|eval(uation)?|seed|unnamed.*|.*_id"
    r"|date|time|seconds|worker|start|end|feasible|status|state|success|ok|failed|(constraint|g|equality)_?\d*"
)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/[AD]|NV|#+$)")
"""A hash that does not begin one of a spreadsheet's errors."""
_NO_NUMBER = re.compile(r"(?i)[-+]?(nan|inf)|n/?a|#\S+[!?]|#N/A")
_FAILURE = re.compile(r"(fail|error|crash|time[d _-]*out|diverge|abort|kill|cancel|not finite).*")
_FAILURES = {
    **dict.fromkeys(("cause", "status", "state"), _FAILURE),
    **dict.fromkeys(("success", "ok"), re.compile("false|no|0")),
    "failed": re.compile("true|yes|1"),
}
"""The columns that can say that a row failed, each with the words that do."""
_CAUSES = (Cause.NOT_FINITE, Cause.ERROR, Cause.CRASH, Cause.TIMEOUT)


class Columns:
    """`variables` has each axis's column, and `others` the remaining columns by their folded names."""

    def __init__(
        self,
        table: PointTable,
        lines: list[PackedLine],
        task: Task,
        variables: list[int | None],
        others: dict[str, list[int]],
    ) -> None:
        self._table, self._lines, self._task, self._others = table, lines, task, others
        self._path = table.sheet.path
        self._numeric: set[int] = set()
        self._unseen = self._cells("looking for numbers in")
        self._variables = list(zip(task.space.axes, variables, strict=True))
        self._choices = {axis.name: _Choices(axis) for axis in task.space.axes if axis.kind == "choice"}
        self._beyond = {axis.name: rounded_bounds(axis) for axis in task.space.axes}
        # Even with no constraints, the export's columns tell an infeasible point from a failure.
        stems = ("constraint", "g") if task.objective.checks or task.objective.returned else ("constraint",)
        self._constraints = self._one_or_numbered(*stems)
        stems = ("equality", "h") if task.objective.equalities.returned else ("equality",)
        self._equalities = self._one_or_numbered(*stems)
        needed = task.limits.outputs
        self._outputs = {name: self._one(folded(name)) for name in needed if folded(name) in others}
        for name in self._outputs:
            del others[folded(name)]
        self._values: list[int] = []
        if task.points is None:
            self._values = self._objectives() if task.objective.pareto else [self._value()]
        self._verdicts = [
            (column, words) for name, words in _FAILURES.items() for column in others.get(name, ())
        ]
        self._numerals = Numerals(table.delimiter, self._numeric_cells)

    def rows(self) -> Iterator[Row]:
        """Read the lines. Those with nothing of a point or a value, such as notes and units, are left out."""
        count = 0
        for line, cells in self._cells("checking the points of"):
            try:
                row = self._row(line, cells)
            except InputError as error:
                if not self._is_remark(cells):
                    raise self._table.error(str(error), line) from None
                if self._is_other_header(cells):
                    text = "a second table begins, with its columns in other places"
                    raise self._table.error(f"{text}; give all rows the same columns.", line) from None
            else:
                count += 1
                yield row
        needs_values = count > 1 and self._values and not self._verdicts
        if needs_values and not any(map(self._has_numbers, self._values)):
            name = self._table.names[self._values[0]]
            warnings.warn(f"{self._path}: column {name!r} has no number in any row.", stacklevel=1)

    def _cells(self, doing: str) -> Iterator[tuple[int, list[str]]]:
        """Yield the lines but for repeats of the header."""
        for line in self._table.heartbeat.over(self._lines, f"{doing} {self._path}", len(self._lines)):
            if (cells := unpacked(line)) != self._table.names:
                yield line[0], cells

    def _row(self, line: int, cells: list[str]) -> Row:
        x, outside = [], ""
        for axis, column in self._variables:
            if column is None:
                x.append(axis.low)
            elif (coordinate := self._coordinate(axis, cells, column)) is not None:
                x.append(coordinate)
            else:
                outside = outside or f"{axis.name} = {cells[column].strip()[:40]!r} is outside {axis}"
        values = tuple([self._number(cells, column) for column in self._values])
        constraints = tuple([self._number(cells, column) for column in self._constraints])
        equalities = tuple([self._number(cells, column) for column in self._equalities])
        if failure := self._failure(cells):
            # Whatever stands in for the value, such as 0 or -999, must not become the answer.
            values = constraints = ()
        numbers = {name: self._number(cells, column) for name, column in self._outputs.items()}
        recorded = {name: number for name, number in numbers.items() if math.isfinite(number)}
        return Row(
            line, None if outside else x, outside, values, constraints, failure, None, equalities, recorded
        )

    def _failure(self, cells: list[str]) -> Outcome | None:
        for column, words in self._verdicts:
            if words.fullmatch(word := cells[column].strip().lower()):
                return Outcome(cause=Cause(word if word in _CAUSES else "error"), message="known to fail")
        return None

    def _coordinate(self, axis: Axis, cells: list[str], column: int) -> float | None:
        cell = cells[column]
        if axis.kind == "choice":
            position = self._choices[axis.name].position(cell, self._numerals)
            if position is None and self._table.sheet.legacy and not cell.isascii():
                raise InputError(f"{cell!r} is no choice, but the file is not UTF-8; save it as CSV UTF-8.")
            if position is not None or cell.strip():
                return position
        elif not math.isnan(number := self._number(cells, column)):
            return axis.coordinate(self._beyond[axis.name].get(number, number))
        what = f"is {cell.strip()[:40]!r}" if cell.strip() else "is blank"
        raise InputError(f"{axis.name} {what}; fill in its value, or delete the row.")

    def _number(self, cells: list[str], column: int) -> float:
        try:
            return self._numerals.read(cells[column])
        except InputError as error:
            raise InputError(f"in column {self._table.names[column].strip()!r}, {error}") from None

    def _is_remark(self, cells: list[str]) -> bool:
        used = [column for _, column in self._variables if column is not None] + self._values
        if not self._values and any(_NO_NUMBER.fullmatch(cells[column].strip()) for column in used):
            return False  # to leave it out of a list of points would shift the others
        return bool(_COMMENT.match(cells[0])) or not any(NUMERIC.match(cells[column]) for column in used)

    def _is_other_header(self, cells: list[str]) -> bool:
        """Tell whether a row names the variables, but has one of them or the value in another column."""
        theirs, ours = ([folded(cell) for cell in row] for row in (cells, self._table.names))
        variables = [column for _, column in self._variables if column is not None]
        moved = (ours[i] in theirs and theirs[i] != ours[i] for i in variables + self._values)
        return all(ours[i] in theirs for i in variables) and any(moved)

    def _numeric_cells(self) -> Iterator[str]:
        columns = [column for axis, column in self._variables if column is not None and axis.kind != "choice"]
        columns += self._values + self._constraints + self._equalities + [*self._outputs.values()]
        return (cells[i] for _, cells in self._cells("finding the decimal mark of") for i in columns)

    def _has_numbers(self, column: int) -> bool:
        """One pass over the lines serves all columns, and goes only as far as it must."""
        while column not in self._numeric and (line := next(self._unseen, None)):
            self._numeric.update(
                [i for i, cell in enumerate(line[1]) if i not in self._numeric and NUMERIC.match(cell)]
            )
        return column in self._numeric

    def _one(self, name: str) -> int:
        """Return the column of a name. In the export of a series, other problems' columns are blank."""
        columns = list(filter(self._has_numbers, self._others[name])) or self._others[name][:1]
        return self._table.single(name, columns)

    def _one_or_numbered(self, *stems: str) -> list[int]:
        return self._numbered(*stems) or [self._one(stem) for stem in stems if stem in self._others][:1]

    def _numbered(self, *stems: str) -> list[int]:
        """Return the columns stem_1, stem_2, ... of the first stem that has numbers in any."""
        for stem in stems:
            matches = filter(
                None, (re.fullmatch(rf"{stem}_?\[?(\d{{1,6}})\]?", name) for name in self._others)
            )
            found = sorted((int(match[1]), self._one(match[0])) for match in matches)
            while found and not self._has_numbers(found[-1][1]):
                found.pop()
            if found:
                if found[0][0] > 1 or [n - found[0][0] for n, _ in found] != list(range(len(found))):
                    raise self._table.error(
                        f"number the columns {stem}_1, {stem}_2, ... with no gap or repeat."
                    )
                return [column for _, column in found]
        return []

    def _objectives(self) -> list[int]:
        if columns := self._numbered("fun", "f", "objective", "obj", "value", "y"):
            return columns
        if failed := [name for name in ("fun", "fun_1") if name in self._others]:
            return [self._one(failed[0])]
        raise self._table.error(
            "name the objectives' columns fun_1, fun_2, ... in the order of the objective's values."
        )

    def _value(self) -> int:
        if "fun" in self._others:
            return self._one("fun")
        own = folded(getattr(self._task.objective.fun, "__name__", "fun"))
        numeric = [name for name, columns in self._others.items() if any(map(self._has_numbers, columns))]
        named = [name for name in numeric if name in (*VALUE_NAMES, own)]
        candidates = named or [name for name in numeric if not _NEVER_VALUES.fullmatch(name)]
        if not candidates and (blank := [name for name in self._others if name in VALUE_NAMES]):
            return self._one(blank[0])
        if len(candidates) != 1:
            which = f"{' or '.join(map(repr, candidates[:5]))} may hold" if candidates else "no column holds"
            raise self._table.error(f"{which} the objective's values; name their column 'fun'.")
        if not named:
            taken = f"column {candidates[0]!r} is taken for the objective's values; name it 'fun' if it is."
            warnings.warn(f"{self._path}: {taken}", stacklevel=1)
        return self._one(candidates[0])


class _Choices:
    """Finds a choice as the export writes it, or else as people and spreadsheets respell it."""

    def __init__(self, axis: Axis) -> None:
        exported = [str(cell).replace("\r\n", "\n").replace("\r", "\n") for cell in choice_cells(axis.labels)]
        texts = [str(label) for label in axis.labels]
        self._exact = {text: float(i) for texts_ in (texts, exported) for i, text in enumerate(texts_)}
        exact = {label: float(i) for i, label in enumerate(axis.labels) if is_number(label)}
        self._numbers = {float(f"{x:.{KEPT}g}"): i for x, i in exact.items() if type(x) is float} | exact
        self._loose: dict[str, list[int]] = {}
        for position, label in enumerate(axis.labels):
            for text in [] if is_number(label) else ["none", ""] if label is None else [folded(str(label))]:
                self._loose.setdefault(text, []).append(position)

    def position(self, cell: str, numerals: Numerals) -> float | None:
        for text in (cell, cell.strip()):
            if text in self._exact:
                return self._exact[text]
        if alike := self._loose.get(folded(cell)):
            if len(alike) > 1:
                raise InputError(f"{cell!r} fits {len(alike)} choices; spell it exactly.")
            return float(alike[0])
        with suppress(InputError):
            return self._numbers.get(numerals.read(cell))
        return None
