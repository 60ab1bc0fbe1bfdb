"""The cells of a CSV file, and the row that is its header."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from mpiopt.system.errors import InputError
from mpiopt.system.heartbeat import Heartbeat
from mpiopt.system.text import read_text
from mpiopt.tables.spelling import folded, guarded

MEGABYTES = 200
MAX_ROWS = 1_000_000
MAX_LINE = 1_000_000
MAX_COLUMNS = 16_384
TITLE_ROWS = 100
"""The header of known points is among this many first rows that are not blank."""
VALUE_NAMES = ("value", "f", "f(x)", "fx", "fval", "y", "objective", "loss", "cost", "misfit", "result")
"""What the column of values may be called where none is called "fun"."""

COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/[AD]|NV|##+$)")
"""A hash that does not begin one of a spreadsheet's errors."""

_UNIT = re.compile(r"(?:\s[(\[]|[(\[](?!\d+[)\]])).{0,20}[)\]]\s*\Z")  # but x[0] has an index
_NUMBERS = re.compile(r"[-+.,;|\s\d]*")
_OPEN_BRACKET = re.compile(r"\([^)]*$|\[[^]]*$")
_OPEN_QUOTE = re.compile(r'(?<![^\s,;|])"')

Line = tuple[int, list[str]]
"""A row's line number and cells."""

PackedLine = tuple[int, str]
"""A row with its cells in one string, which takes a fraction of the memory. `unpacked` gives them back."""

_BETWEEN = "\r"  # `read_text` leaves none in a file


@dataclass(eq=False)
class Header:
    """A row that may be the header, under one delimiter."""

    delimiter: str
    line: int
    names: list[str]
    _by_spelling: list[dict[str, list[int]]] = field(default_factory=lambda: [{}, {}])

    def __post_init__(self) -> None:
        exact, loose = self._by_spelling
        for column, name in enumerate(self.names):
            exact.setdefault(name, []).append(column)
            # numpy.savetxt puts a hash before the header.
            loose.setdefault(folded(name.lstrip("# ")), []).append(column)
        plain = set(loose)
        for column, name in enumerate(self.names):
            if (unit := _UNIT.search(name)) and (
                bare := folded(name[: unit.start()].lstrip("# "))
            ) not in plain:
                loose.setdefault(bare, []).append(column)

    @classmethod
    def of_row(cls, delimiter: str, line: int, cells: list[str]) -> "Header":
        """Make a header of a row."""
        return cls(delimiter, line, spaced_names(cells) if delimiter == " " else cells)

    def label(self, column: int) -> str:
        """Return a column's name as a message shows it."""
        return " ".join(self.names[column].lstrip("# ").split())

    def besides(self, taken: Collection[int | None]) -> dict[str, list[int]]:
        """Return the other columns by their loose names, one name for each."""
        names = {column: name for name, columns in self._by_spelling[1].items() for column in columns}
        others: dict[str, list[int]] = {}
        for column in sorted(names.keys() - set(taken)):
            # The export adds underscores where a variable has taken the name.
            others.setdefault(names[column].rstrip("_"), []).append(column)
        return others

    @property
    def has_values(self) -> bool:
        """Whether a column is named as the objective's values usually are."""
        return any(name in self._by_spelling[1] for name in ("fun", "fun_1", "f1", *VALUE_NAMES))

    def find(self, name: str, rivals: Sequence[str] = ()) -> list[int]:
        """Return the columns of a name: spelled exactly, or else loosely unless a rival name fits as well."""
        exact, loose = self._by_spelling
        if columns := exact.get(guarded(name).replace("\r", "\n")) or exact.get(name):
            return columns
        columns = loose.get(folded(name.lstrip("# ")), [])
        if columns and (alike := [it for it in rivals if it != name and folded(it) == folded(name)]):
            return [it for it in columns if self.names[it].strip() == name and name not in alike]
        return columns


class Sheet:
    """A text that may hold tables. `path` is its name, and `legacy` says that its code page is a guess."""

    is_workbook = False
    merged: Mapping[tuple[int, int], tuple[int, str]] = {}
    """For the line and column of each cell that a merged one covers, the column and text of that one."""
    notes: Sequence[str] = ()
    """Warnings about how the text was made."""

    def __init__(self, path: str, text: str, legacy: bool = False) -> None:
        self.path, self._text, self.legacy = path, text, legacy
        if text.count("\n") > MAX_ROWS + TITLE_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
        if max(map(len, _lines(text)), default=0) > MAX_LINE:
            raise InputError(f"{path} has a line longer than the limit of {MAX_LINE:,} characters.")
        self._bodies: dict[Header, list[PackedLine]] = {}

    def delimiters(self, always: str) -> list[str]:
        """Return the delimiters to try, the likeliest first: those given, and any that are in the text."""
        # One that is declared is not alone, since a spreadsheet that saves the file again may keep the line.
        declared = re.match(r'\s*"?sep=([^\n"])', self._text, re.IGNORECASE)
        every = dict.fromkeys((declared[1] if declared else "") + ",;\t| ")
        return [delimiter for delimiter in every if delimiter in always or delimiter in self._text]

    @cached_property
    def headers(self) -> list[Header]:
        """The first rows that are not numbers alone, under each delimiter."""
        headers = []
        for delimiter in self.delimiters(","):
            with suppress(InputError):  # the wrong delimiter makes nonsense of quotes
                for line, cells in islice(self.rows(delimiter), TITLE_ROWS):
                    if len(cells) <= MAX_COLUMNS and not all(map(_NUMBERS.fullmatch, cells)):
                        headers.append(Header.of_row(delimiter, line, cells))
        return headers

    def sample(self, count: int) -> "Sheet":
        """Return about so many whole lines, from all over the text."""
        text, step = self._text, len(self._text) // count + 1
        starts = dict.fromkeys(text.rfind("\n", 0, offset) + 1 for offset in range(0, len(text), step))
        return Sheet(
            self.path, "\n".join(text[start : start + 10_000].partition("\n")[0] for start in starts)
        )

    def body(self, header: Header, heartbeat: Heartbeat) -> list[PackedLine]:
        """Return the rows under a header, each with as many cells."""
        if header not in self._bodies:
            width, rows = len(header.names), []
            lengths: set[int] = set()
            first_long = None
            every = self.rows(header.delimiter, header.line)
            for line, cells in heartbeat.over(every, f"reading {self.path}", self._text.count("\n")):
                # A choice may begin with a hash, so a row of the right width is left for its reader to judge.
                if len(cells) > width and COMMENT.match(cells[0]):
                    continue
                lengths.add(len(cells))
                first_long = first_long or ((line, cells) if len(cells) > width else None)
                ragged = header.delimiter == "," and len(lengths) > 1
                if first_long and (ragged or "".join(cells[width:]).strip()):
                    line, cells = first_long if ragged else (line, cells)
                    raise InputError(
                        f"{self.path}, line {line}: it has {len(cells)} cells under a header of {width}; "
                        f"put quotes around numbers and text that hold {header.delimiter!r}."
                    )
                rows.append((line, _BETWEEN.join(cells) + _BETWEEN * (width - len(cells))))
            self._bodies[header] = rows
        return self._bodies[header]

    def rows(self, delimiter: str, after: int = 0, line_by_line: bool = False) -> Iterator[Line]:
        """Yield the rows that are not blank and begin after a line. `line_by_line` keeps a cell to one."""
        start, exhausted = 1, False

        def prepared() -> Iterator[str]:
            nonlocal exhausted
            for number, line in enumerate(_lines(self._text), start=1):
                # The quote of a comment or a message need not be closed.
                free = line_by_line or number <= after or line.startswith("# ")
                if free and number == start and line.count('"') % 2 and _OPEN_QUOTE.search(line):
                    line = line.replace('"', "")
                yield line.replace("\t", " ").strip() if delimiter == " " else line
            exhausted = True
            # The line after the last shows a quote that is never closed, which would swallow rows silently.
            yield "\0"

        reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if cells == ["\0"]:
                    return
                if cells and cells[-1].endswith("\0") and exhausted:
                    break
                if start > after and "".join(cells).strip():
                    yield start, cells
                start = reader.line_num + 1
        except csv.Error:
            pass
        raise InputError(f"{self.path}, line {start}: a quote is not closed, or a cell is far too long.")

    def single(self, header: Header, name: str, columns: list[int]) -> int | None:
        """Return the one of the columns found for a name, or None if there is none."""
        if len(columns) > 1:
            raise InputError(
                f"{self.path}, line {header.line}: columns {columns[0] + 1} and {columns[1] + 1} are both "
                f"named {name!r}; rename or delete one."
            )
        return columns[0] if columns else None


def spaced_names(cells: list[str]) -> list[str]:
    """Return the names in a line that spaces separate. A hash is no name, and a unit is part of one."""
    names: list[str] = []
    for cell in cells[cells[0] in ("#", "%", "!") :]:
        if names and (cell.startswith(("(", "[")) or _OPEN_BRACKET.search(names[-1])):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def unpacked(line: PackedLine) -> list[str]:
    """Return a row's cells."""
    return line[1].split(_BETWEEN)


def _lines(text: str) -> Iterator[str]:
    """Yield the lines with their ends. A `StringIO` would copy the text, at four bytes a character."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def read_sheet(path: str, what: str) -> Sheet:
    """Read a file of text, which errors call `what`."""
    return Sheet(path, *read_text(path, what, MEGABYTES))


def without_unit(name: str) -> str:
    """Return a column's name without a unit in brackets at its end."""
    return name[: unit.start()].strip() if (unit := _UNIT.search(name)) else name
