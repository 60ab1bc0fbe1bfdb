"""A run of rows under one header, with the text between them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from mpiopt.system.errors import InputError
from mpiopt.tables.cells import is_gap, is_value
from mpiopt.tables.heading import Heading
from mpiopt.tables.keys import LABEL_NAME
from mpiopt.tables.numerals import Numerals
from mpiopt.tables.positions import rough_positions
from mpiopt.tables.sheet import Line, Sheet

LONGEST_STEP = 3
"""Rows go on in step if the next step is at most so many times as long as the last."""
STATISTIC = re.compile(
    r"(?i)\s*((grand |sub)?totals?|sum|mean|average|avg|median|min|max|count|n|s[de]|std|std?\.? ?dev)\W*"
)


@dataclass(eq=False)
class Block:
    """The lines from under a header to the next one. `asides` are the positions of those that are no rows.

    `values` are the columns in which the first row has a value, and if any of them is wanted only those that
    are. `width` is that row's. The header `fits` if it has a name for each of its cells. `jumps` are the
    positions of rows that follow text and are out of step. `doubts` say where the table's end is unsure.
    """

    sheet: Sheet
    delimiter: str
    heading: Heading
    fits: bool
    values: list[int]
    width: int
    commented: bool = False
    """Whether the header is a comment."""
    preamble: list[Line] = field(default_factory=list)
    """The last few lines of text above the header."""
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    asides: set[int] = field(default_factory=set)
    jumps: set[int] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows) - len(self.asides)

    @property
    def line(self) -> int:
        """The line of the header, or else of the first row."""
        return self.heading.line or self.lines[0]

    def add(self, lines: Iterable[Line], aside: bool = False) -> None:
        """Append rows, or lines that are none."""
        for line, cells in lines:
            if aside:
                self.asides.add(len(self.rows))
            self.lines.append(line)
            self.rows.append(cells)

    def takes(self, row: list[str], after_text: bool) -> bool:
        """Tell whether a line is one more row. After text it must be just like the first."""
        data = [
            column < len(row) and (is_value(row[column]) or is_gap(row[column])) for column in self.values
        ]
        if not data[0] or not (any(map(is_value, row)) or all(map(is_gap, row))):
            return False
        if self.delimiter != " " and after_text:
            return all(data) and not any(map(is_value, row[max(self.width, len(self.heading.names)) :]))
        if self.delimiter != " ":  # a short line with words is a setting, and not a row that was cut
            present = [fine for fine, column in zip(data, self.values, strict=True) if column < len(row)]
            return len(row) >= self.width or all(present)
        if after_text:
            return len(row) == self.width and all(data)
        return len(row) == self.width or all(map(is_value, row)) or (all(data) and len(data) > 1)

    def takes_named(self, row: list[str]) -> bool:
        """Tell whether a line is the row of a well or site that has a name, below some that have numbers."""
        if len(row) != self.width or self.width > len(self.heading.names):
            return False
        last = self._last_rows(1)[0][: self.width]
        words = [i for i, cell in enumerate(row) if not (is_value(cell) or is_gap(cell))]
        new = [i for i in words if i in self.values or any(map(is_value, last[i : i + 1]))]
        return bool(new) and all(
            LABEL_NAME.fullmatch(self.heading.label(i))
            and row[i] != self.heading.names[i]
            and not STATISTIC.fullmatch(row[i])
            for i in new
        )

    def goes_on_with(self, row: list[str], longest: float = LONGEST_STEP) -> bool:
        """Tell whether the first column that changes goes on the same way, by at most `longest` steps."""
        last = self._last_rows(2)
        with suppress(InputError, IndexError):
            for column in self.values:
                *before, now = rough_positions([cells[column] for cells in (*last, row)], self.delimiter)
                if len(before) == 1 and now != before[0]:
                    return now > before[0]
                if step := before[-1] - before[0]:
                    return 0 < (now - before[-1]) / step <= longest
        return False

    def is_in_range(self, row: list[str]) -> bool:
        """Tell whether most of a row's numbers lie within `LONGEST_STEP` spans of the last rows' range."""
        rows, inside = [*self._last_rows(20), row], []
        for column in set(range(len(row))) - {self.values[0]}:
            with suppress(InputError, IndexError):
                cells = [cells[column] for cells in rows]
                values = Numerals(self.delimiter, cells.copy).read_column(cells)
                if len(values) > 3 and np.isfinite(values).all():
                    low, high = values[:-1].min(), values[:-1].max()
                    reach = LONGEST_STEP * max(high - low, abs(values[-2]) / len(values))
                    inside.append(bool(low - reach <= values[-1] <= high + reach))
        return 2 * sum(inside) >= len(inside)

    def _last_rows(self, count: int) -> list[list[str]]:
        positions = (position for position in reversed(range(len(self.rows))) if position not in self.asides)
        return [self.rows[position] for position in islice(positions, count)][::-1]
