"""A CSV file of points, under one choice of its delimiter and its header."""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from itertools import islice

from mpiopt.system.errors import InputError
from mpiopt.system.heartbeat import Heartbeat
from mpiopt.tables.names import Names, spaced_names
from mpiopt.tables.sheet import COMMENT, MAX_COLUMNS, TITLE_ROWS, Sheet

VALUE_NAMES = ("value", "f", "f(x)", "fx", "fval", "y", "objective", "loss", "cost", "misfit", "result")
"""What the column of values may be called where none is called "fun"."""

PackedLine = tuple[int, str]
"""A row with its cells in one string, which takes a fraction of the memory. `unpacked` gives them back."""

_BETWEEN = "\r"  # `read_text` leaves none in a file
_NUMBERS = re.compile(r"[-+.,;|\s\d]*")


class PointTable(Names):
    """The names on one line of a sheet, and the rows below them."""

    def __init__(
        self, sheet: Sheet, delimiter: str, line: int, names: list[str], heartbeat: Heartbeat
    ) -> None:
        super().__init__(names)
        self.sheet, self.delimiter, self.line, self.heartbeat = sheet, delimiter, line, heartbeat

    @property
    def has_values(self) -> bool:
        """Whether a column is named as the objective's values usually are."""
        return any(name in self.loose for name in ("fun", "fun_1", "f1", *VALUE_NAMES))

    @cached_property
    def body(self) -> list[PackedLine]:
        """The rows under the header, each with as many cells."""
        width, rows = len(self.names), []
        lengths: set[int] = set()
        first_long = None
        every = self.sheet.rows(self.delimiter, self.line)
        for line, cells in self.heartbeat.over(every, f"reading {self.sheet.path}", self.sheet.line_count):
            # A choice may begin with a hash, so a row of the right width is left for its reader to judge.
            if len(cells) > width and COMMENT.match(cells[0]):
                continue
            lengths.add(len(cells))
            first_long = first_long or ((line, cells) if len(cells) > width else None)
            ragged = self.delimiter == "," and len(lengths) > 1
            if first_long and (ragged or "".join(cells[width:]).strip()):
                line, cells = first_long if ragged else (line, cells)
                raise self.error(
                    f"it has {len(cells)} cells under a header of {width}; "
                    f"put quotes around numbers and text that hold {self.delimiter!r}.",
                    line,
                )
            rows.append((line, _BETWEEN.join(cells) + _BETWEEN * (width - len(cells))))
        return rows

    def besides(self, taken: Collection[int | None]) -> dict[str, list[int]]:
        """Return the other columns by their loose names, one name for each."""
        names = {column: name for name, columns in self.loose.items() for column in columns}
        others: dict[str, list[int]] = {}
        for column in sorted(names.keys() - set(taken)):
            # The export adds underscores where a variable has taken the name.
            others.setdefault(names[column].rstrip("_"), []).append(column)
        return others

    def single(self, name: str, columns: list[int]) -> int:
        """Return the one of the columns found for a name."""
        if len(columns) > 1:
            places = f"columns {columns[0] + 1} and {columns[1] + 1}"
            raise self.error(f"{places} are both named {name!r}; rename or delete one.")
        return columns[0]

    def error(self, text: str, line: int = 0) -> InputError:
        """Make the error for a fault in a line, by default the header."""
        return InputError(f"{self.sheet.path}, line {line or self.line}: {text}")


def possible_tables(sheet: Sheet, heartbeat: Heartbeat) -> list[PointTable]:
    """Return a table for each of the first rows that are not numbers alone, under each delimiter."""
    tables = []
    for delimiter in sheet.delimiters(","):
        with suppress(InputError):  # the wrong delimiter makes nonsense of quotes
            for line, cells in islice(sheet.rows(delimiter), TITLE_ROWS):
                if len(cells) <= MAX_COLUMNS and not all(map(_NUMBERS.fullmatch, cells)):
                    names = spaced_names(cells) if delimiter == " " else cells
                    tables.append(PointTable(sheet, delimiter, line, names, heartbeat))
    return tables


def unpacked(line: PackedLine) -> list[str]:
    """Return a row's cells."""
    return line[1].split(_BETWEEN)
