"""A table of numbers within a file: its rows, without the comments, units and notes among them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.system.errors import InputError
from mpiopt.tables.dates import compact_dates, is_date, is_time, read_dates, read_times
from mpiopt.tables.numerals import NUMERIC, CellError, Numerals, plain_text
from mpiopt.tables.sheet import COMMENT, Header, Line, Sheet
from mpiopt.tables.spelling import folded

MISSING = re.compile(
    r"|n\.?/?[ad]\.?|[-+]?nan|<na>|nat|null|none|nil|missing|no data|\\n|[-\u2013\u2014.?]+|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
"""What stands for a measurement that was not made."""

_NUMBER = re.compile(r"[-+]?[.,]?\d(?:[\d.,']| \d{3}\b)*+(?:[deq][-+]?\d+|[-+]\d{3})?", re.IGNORECASE)
_NOT_FINITE = re.compile(r"\s*(?:[-+]?(?:nan|inf|infinity)(?:q|\(\w*\))?|\*{3,}|na)\s*", re.IGNORECASE)
_RULE = re.compile(r"[-=_+|:\s]*[-=_]{3}[-=_+|:\s]*")
_SUMMARY = re.compile(r"\s*(?:(?:grand |sub)?totals?|sum|mean|average)\s*:?\s*", re.IGNORECASE)


class Positions(NamedTuple):
    """The column that pairs rows. `kind` is "numbers", "dates" (seconds since 1970) or "times" (hours).

    `offsets` has the time zones of the dates, and None for a date with none.
    """

    values: NDArray[np.float64]
    kind: str = "numbers"
    offsets: frozenset[float | None] = frozenset()


def is_datum(cell: str) -> bool:
    """Tell whether a cell begins like a number, or is a date."""
    return bool(NUMERIC.match(cell)) or is_date(cell)


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a date or a time, and nothing more."""
    return bool(_NUMBER.fullmatch(plain_text(cell))) or is_date(cell) or is_time(cell)


def positions_in(cells: Sequence[str], numerals: Numerals, date_order: str | None) -> Positions:
    """Read a column as dates, times or numbers, whichever its first cell is."""
    if cells and is_date(cells[0]):
        seconds, offsets = read_dates(cells, date_order)
        return Positions(np.array(seconds), "dates", frozenset(offsets))
    if cells and is_time(cells[0]):
        return Positions(np.array(read_times(cells)), "times")
    values = numerals.read_column(cells)
    for row in np.flatnonzero(~np.isfinite(values))[:1].tolist():
        cell = cells[row].strip()[:40]
        raise CellError(row, f"{repr(cell) if cell else 'a blank'} is no number, date or time.")
    return numeric_positions(values)


def numeric_positions(values: NDArray[np.float64]) -> Positions:
    """Take numbers as they are, unless all are dates. As numbers, 20240131 and 20240201 lie 70 days apart."""
    if seconds := compact_dates(values.tolist()):
        return Positions(np.array(seconds), "dates", frozenset([None]))
    return Positions(values)


class DataTable:
    """The rows under a header. The columns `used` decide what is a row of the table.

    People put notes between their rows, and those are passed over. A program's table ends at the first text,
    and goes on only under the same header, as on a new page.
    """

    def __init__(self, sheet: Sheet, header: Header, used: Sequence[int], by_program: bool) -> None:
        self.sheet, self.header = sheet, header
        self.lines: list[int] = []
        self._rows: list[list[str]] = []
        self._used = used
        self._read(by_program)
        self._numerals = Numerals(header.delimiter, lambda: (row[it] for row in self._rows for it in used))

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int) -> str:
        """Say where a row is."""
        return f"{self.sheet.path}, line {self.lines[row]}"

    def cells(self, column: int) -> list[str]:
        """Return a column's text."""
        return [row[column] for row in self._rows]

    def numbers(self, column: int) -> NDArray[np.float64]:
        """Return a column, with NaN for a blank or a word."""
        with self.blame(column):
            return self._numerals.read_column(self.cells(column))

    def measurements(self, column: int) -> NDArray[np.float64]:
        """Return a column, with NaN for a missing measurement. Any other word is refused."""
        values = self.numbers(column)
        with self.blame(column):
            for row in np.flatnonzero(~np.isfinite(values)).tolist():
                if not MISSING.fullmatch(cell := plain_text(self._rows[row][column])):
                    raise CellError(
                        row, f"{cell[:40]!r} is no number; leave a missing one blank, or write NA."
                    )
        return values

    def positions(
        self, columns: Sequence[int], date_order: str | None, rows: Sequence[int] = ()
    ) -> Positions:
        """Return the numbers, dates or times of some rows, or of all. Two columns are a date and its time."""
        rows = rows or range(len(self))
        cells = [" ".join([self._rows[row][it] for it in columns]) for row in rows]
        with self.blame(columns[0], rows):
            return positions_in(cells, self._numerals, date_order)

    def splits_day(self, column: int) -> bool:
        """Tell whether a column has bare dates that repeat, and the next one their times."""
        if column + 1 >= len(self.header.names) or not self._rows:
            return False
        day, clock = self._rows[0][column : column + 2]
        if not (is_time(clock) and is_date(f"{day.strip()} {clock.strip()}")):
            return False
        return len(set(self.cells(column))) < len({(row[column], row[column + 1]) for row in self._rows})

    @contextmanager
    def blame(self, column: int, rows: Sequence[int] = ()) -> Iterator[None]:
        """Make the error about a cell name its file, line and column."""
        try:
            yield
        except CellError as error:
            place = self.place(rows[error.row] if rows else error.row)
            raise InputError(f"{place}: in column {self.header.label(column)!r}, {error}") from None

    def _read(self, by_program: bool) -> None:
        ended = under_header = False
        try:
            for line, cells in self._candidates():
                if not cells:
                    ended, under_header = False, True
                elif ended:
                    continue
                elif self._is_row(cells, by_program, first=not self._rows or (by_program and under_header)):
                    self.lines.append(line)
                    self._rows.append(self._fitted(line, cells, by_program))
                    under_header = False
                else:
                    ended = by_program and bool(self._rows) and not under_header
        except InputError:
            if not ended:  # a message after the table may leave a quote open
                raise

    def _candidates(self) -> Iterator[Line]:
        """Yield the lines that may be rows, and one with no cells where the header is repeated."""
        header = self.header
        names = [folded(name) for name in header.names]
        for line, cells in self.sheet.rows(header.delimiter, after=header.line):
            first = cells[0] or "".join(cells)
            if NUMERIC.match(first) or not (COMMENT.match(first) or _RULE.fullmatch("".join(cells))):
                cells = tidy_row(cells, header.delimiter, len(names))
                again = cells[:1] == header.names[:1] and [folded(cell) for cell in cells] == names
                yield line, [] if again else cells

    def _is_row(self, cells: list[str], by_program: bool, first: bool) -> bool:
        used = [cells[it] for it in self._used if it < len(cells)] or cells
        if by_program and not first:
            return is_datum(used[0]) or _NOT_FINITE.fullmatch(used[0]) is not None or not used[0].strip()
        if by_program:
            return all(map(_NOT_FINITE.fullmatch, used)) or self._is_first_row(used)
        if not is_datum(cells[0]) and _SUMMARY.fullmatch(cells[0]):
            return False
        if not (given := [cell for cell in used if not MISSING.fullmatch(cell.strip())]):
            return any(map(is_datum, cells)) or all(MISSING.fullmatch(cell.strip()) for cell in cells)
        return self._is_first_row(given) if first else any(map(is_datum, given))

    @staticmethod
    def _is_first_row(cells: list[str]) -> bool:
        # Units may begin with a digit too: 1, 1/s, 1000 t.
        values = [cell.strip() for cell in cells if is_value(cell)]
        words = [cell for cell in cells if not (is_value(cell) or _NOT_FINITE.fullmatch(cell))]
        return bool(values) and (not words or is_value(cells[0]) or set(values) != {"1"})

    def _fitted(self, line: int, cells: list[str], by_program: bool) -> list[str]:
        width, delimiter = len(self.header.names), self.header.delimiter
        if len(cells) == width:
            return cells
        found = f"{self.sheet.path}, line {line}: it has {len(cells)} cells under a header of {width}"
        if "".join(cells[width:]).strip():
            raise InputError(f"{found}; put quotes around numbers and text that hold {delimiter!r}.")
        # A program's later row may be cut short, which leaves gaps. Anywhere else the columns would shift.
        if delimiter == " " and len(cells) < width and not (by_program and self._rows):
            raise InputError(
                f"{found}, and spaces do not show which is missing; write NA for a missing value, and put "
                "quotes around a name that holds a space."
            )
        return (cells + [""] * width)[:width]


def tidy_row(cells: list[str], delimiter: str, width: int) -> list[str]:
    """Drop a comment at a row's end, and rejoin a date and its time that spaces have split."""
    if "#" in "".join(cells):
        for column in range(1 if delimiter == " " else width - 1, len(cells)):
            if COMMENT.match(cells[column]) and (delimiter == " " or column >= width):
                cells = cells[:column]
                break
            if remark := re.search(r"(?<=\S)\s+#", cells[column]):
                cells = [*cells[:column], cells[column][: remark.start()]]
                break
    if delimiter == " " and width < len(cells) <= width + 5:
        for count in range(len(cells) - width + 1, 1, -1):
            for start in range(len(cells) - count + 1):
                if is_date(joined := " ".join(cells[start : start + count])):
                    return [*cells[:start], joined, *cells[start + count :]]
    return cells
