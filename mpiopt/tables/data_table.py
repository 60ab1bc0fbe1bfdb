"""The rows of one table, without the comments, units and notes among them, read column by column."""

import copy
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mpiopt.system.errors import InputError
from mpiopt.tables.block import STATISTIC
from mpiopt.tables.cells import (
    LIMIT,
    MISSING,
    NOT_COMPUTED,
    is_comment,
    is_datum,
    is_rule,
    is_value,
    is_warning,
    tidy_row,
)
from mpiopt.tables.dates import is_time, period_of
from mpiopt.tables.layout import Found, Layout, Run
from mpiopt.tables.numerals import CellError, Numerals, plain_text
from mpiopt.tables.positions import Positions, Vector, positions_in
from mpiopt.tables.spelling import folded

_SUMMARY = re.compile(r"\s*(?:(?:grand |sub)?totals?|sum|mean|average)\s*:?\s*", re.IGNORECASE)
_COUNT = re.compile(r"[\d.]+ (?:[a-z]{3,}s|warning)(?: [a-z]+)*")
_NOT_COMPUTED = "the formula has never been computed; open the workbook in a spreadsheet and save it."


class DataTable:
    """The cells of a table. `keys` pair its rows, and `values` are the other columns that are read.

    A program's messages are never rows. In a table that people have written, a line that has a number in a
    used column is a row with a fault, unless it comes after the last.
    """

    def __init__(
        self, found: Found, keys: Sequence[int], values: Sequence[int], layout: Layout, by_program: bool
    ) -> None:
        self._keys, used = keys, [*keys, *values]
        self.heading, self.path = found.heading, found.block.sheet.path
        self.notes = [*found.block.sheet.notes, *found.notes[:3]]
        """Warnings about how it was read."""
        self._merged, self._delimiter = found.block.sheet.merged, found.block.delimiter
        self._layout, self._used, self._by_program = layout, used, by_program
        self.lines: list[int] = []
        self._first_cell = next((row[0] for row in found.runs[0].rows), "")
        self._rows: list[list[str]] = []
        for run in found.runs:
            self._read(run)
        self.notes += [f"{self.path}: {text}" for run in found.runs[:3] for text in run.block.doubts[:1]]
        rows = self._rows
        self._numerals = Numerals(
            self._delimiter,
            lambda: (row[column].lstrip("<>= ") for row in rows for column in used),
            layout.decimal,
        )

    def __len__(self) -> int:
        return len(self._rows)

    def take(self, rows: NDArray[np.intp]) -> "DataTable":
        """Return a table of some of the rows."""
        if len(rows) == len(self):
            return self
        part, chosen = copy.copy(self), rows.tolist()
        part.lines, part._rows = [self.lines[row] for row in chosen], [self._rows[row] for row in chosen]
        return part

    def place(self, row: int) -> str:
        """Say where a row is."""
        return f"{self.path}, line {self.lines[row]}"

    def cells(self, column: int) -> list[str]:
        """Return a column's text. A merged cell stands in each row that it covers."""
        cells = [row[column] for row in self._rows]
        for row, line in enumerate(self.lines if self._merged else ()):
            cells[row] = self._merged.get((line, column), (column, cells[row]))[1]
        return cells

    def is_missing(self, cell: str) -> bool:
        """Tell whether a cell says that there is no value."""
        return bool(MISSING.fullmatch(plain_text(cell))) or folded(cell) in self._missing_words

    def numbers(self, column: int) -> Vector:
        """Return a program's column, with NaN for a blank, a word or a code for a missing value."""
        return self._numbers(column, self.cells(column))

    def measurements(self, column: int, shared: bool = False) -> tuple[Vector, NDArray[np.int64]]:
        """Return a column with NaN for what is missing, and for each cell -1 if it has <, 1 if >, and else 0.

        Any other word is refused. A merged cell counts once, unless it is `shared` by its rows.
        """
        cells = self.cells(column) if shared else [row[column] for row in self._rows]
        censored = np.zeros(len(cells), np.int64)
        if not shared and re.search("[<>\u2264\u2265]", "".join(cells)):
            for row, cell in enumerate(cells):
                if (limit := LIMIT.match(cell)) and not self.is_missing(cell):
                    cells[row], censored[row] = cell[limit.end() :], -1 if limit["below"] else 1
        return self._numbers(column, cells, strict=True), censored

    def positions(self, column: int) -> Positions:
        """Return a column of numbers, dates or times."""
        try:
            return positions_in(self.cells(column), self._numerals, self._layout.date_order)
        except CellError as error:
            raise self.error(error.row, column, str(error)) from None

    def splits_day(self, column: int) -> bool:
        """Tell whether a column has bare dates that repeat, and the next one their times."""
        if column + 1 >= len(self.heading.names) or not self._rows:
            return False
        day, clock = self._rows[0][column : column + 2]
        if not (is_time(clock) and period_of(day)):
            return False
        return len(set(self.cells(column))) < len({(row[column], row[column + 1]) for row in self._rows})

    def error(self, row: int, column: int, fault: str) -> InputError:
        """Make the error about a cell, with its file, line and column."""
        fault = _NOT_COMPUTED if self._rows[row][column] == NOT_COMPUTED else fault
        return InputError(f"{self.place(row)}: in column {self.heading.label(column)!r}, {fault}")

    @property
    def _missing_words(self) -> set[str]:
        return {folded(code) for code in self._layout.missing or () if isinstance(code, str)}

    def _numbers(self, column: int, cells: list[str], strict: bool = False) -> Vector:
        if words := self._missing_words:
            cells = ["nan" if folded(cell) in words else cell for cell in cells]
        try:
            values = self._numerals.read_column(cells)
        except CellError as error:
            raise self.error(error.row, column, str(error)) from None
        for row in np.flatnonzero(~np.isfinite(values)).tolist() if strict else ():
            if not MISSING.fullmatch(cell := plain_text(cells[row])):
                remedy = f'if it stands for a missing one, set missing = ["{cell[:40]}"]'
                raise self.error(row, column, f"{cell[:40]!r} is no number; {remedy}.")
        return self._layout.without_codes(values)

    def _read(self, run: Run) -> None:
        block, width = run.block, len(self.heading.names)
        last = next((i for i in reversed(range(len(block.rows))) if i not in block.asides), 0)
        for position in range(run.start, run.stop):
            line, cells = block.lines[position], block.rows[position]
            if position in block.asides:
                cells = tidy_row(cells, self._delimiter, width)
                if self._by_program or not self._is_faulty_row(line, cells, position > last, block.values):
                    continue
            elif (block.values[0] and _SUMMARY.fullmatch(cells[0]) and self._is_total(cells)) or (
                self._by_program and cells[-1][-1:].isalpha() and self._is_count(cells, block.values)
            ):
                continue
            if len(cells) != width:
                cells = self._fitted(line, tidy_row(cells, self._delimiter, width))
            self.lines.append(line)
            self._rows.append(cells)

    def _is_total(self, cells: list[str]) -> bool:
        """Tell whether a row that is called "mean" or the like sums up the others."""
        if not all("".join(cells[column : column + 1]).strip() for column in self._keys):
            return True
        return not (0 in self._keys or self._by_program)

    def _is_count(self, cells: list[str], numeric: list[int]) -> bool:
        """Tell whether a line is a message such as "3 warnings", with words where numbers belong."""
        return self._delimiter == " " and numeric[-1] > 0 and bool(_COUNT.fullmatch(" ".join(cells)))

    def _is_numbered(self, cells: list[str]) -> bool:
        """Tell whether a line is the row of a sample such as #2, in a first column that holds text."""
        fits = len(cells) == len(self.heading.names) and re.fullmatch(r"#\d+", cells[0].strip())
        return bool(fits) and not is_value(self._first_cell)

    def _is_faulty_row(self, line: int, cells: list[str], trailing: bool, numeric: list[int]) -> bool:
        if cells and self._is_numbered(cells):
            return True
        if not cells or is_comment(cells) or is_warning(cells) or _SUMMARY.fullmatch(cells[0]):
            return False
        if line == self.heading.line + 1 and any((line, key) in self._merged for key in self._keys):
            return False
        used = [cells[column] for column in self._used if column < len(cells)]
        if all(MISSING.fullmatch(cell.strip()) for cell in cells):
            return not is_rule(cells)
        values = {cell.strip() for cell in used if is_value(cell)}
        if not values or (values == {"1"} and not (self._rows or is_value(cells[0]))):  # 1 is a unit too
            return False
        if is_value(used[0]) and not is_value(cells[0]) and not self._rows:
            return len(cells) == len(self.heading.names)
        if is_value(used[0]):  # but a setting after the table has words where its numbers belong
            return (
                not trailing
                or is_value(cells[0])
                or all(is_value(cells[i]) for i in numeric if i < len(cells))
            )
        like_a_row = len(cells) == len(self.heading.names) and not STATISTIC.fullmatch(used[0])
        if (
            trailing
            and self.lines
            and line == self.lines[-1] + 1
            and (like_a_row or re.search(r"\d", used[0]))
        ):
            self.notes.append(
                f"{self.path}, line {line} is not taken for a row: {used[0][:40]!r} is no number."
            )
        return not trailing and (self._delimiter != " " or len(cells) == len(self.heading.names))

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width, delimiter = len(self.heading.names), self._delimiter
        found = f"{self.path}, line {line}: it has {len(cells)} cells under a header of {width}"
        if "".join(cells[width:]).strip():
            # A remark beside the table is harmless, unless a stray delimiter has pushed it there.
            usual = self._rows[0][-1] if self._rows else cells[width - 1]
            pushed = is_datum(cells[width - 1]) and not is_datum(usual)
            if pushed or is_value(cells[width]):
                raise InputError(
                    f"{found}; put quotes around numbers and text that hold {delimiter!r}, or set header = "
                    "false and give the columns by their numbers."
                )
        # A program's later row may be cut short, which leaves gaps. Anywhere else the columns would shift.
        if delimiter == " " and len(cells) < width and not (self._by_program and self._rows):
            raise InputError(
                f"{found}, and spaces do not show which is missing. Write NA for a missing value, and put "
                "quotes around a name that holds a space; or set header = false and give the columns by "
                "their numbers."
            )
        return (cells + [""] * width)[:width]
