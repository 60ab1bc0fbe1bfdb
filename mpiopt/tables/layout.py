"""Finding the tables that have the wanted columns, among the blocks of one or more sheets."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from itertools import chain
from typing import NamedTuple

import numpy as np

from mpiopt.system.errors import InputError
from mpiopt.tables.block import Block
from mpiopt.tables.cells import is_comment, is_gap, is_rule, is_value, is_warning, tidy_row, trimmed
from mpiopt.tables.heading import Column, Heading, is_units, names_among
from mpiopt.tables.numerals import NUMERIC
from mpiopt.tables.positions import Vector, rough_positions
from mpiopt.tables.sheet import Sheet
from mpiopt.tables.splitting import split_blocks

SAMPLE = 40
"""The delimiters are tried in the order of how well they split so many lines."""

_VECTOR = re.compile(r"\s*\(+[-+.\deE]+ [-+.\deE]+ [-+.\deE]+[ )]")
_PAGE = re.compile(r"\b(?:page|seite|continued|cont'd)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """What the user has said about a file.

    `header` is the header's line, or 0 for none. `table` counts from 1 or from the end, among those that have
    a column. `missing` are further codes for a missing value, and None if nothing was said.
    """

    header: int | None = None
    table: int | None = None
    decimal: str = ""
    missing: tuple[str | float, ...] | None = None
    date_order: str | None = None

    def without_codes(self, values: Vector) -> Vector:
        """Put NaN in place of the numbers that stand for a missing one."""
        for code in self.missing or ():
            with suppress(ValueError):  # a code such as 1e30 may have been kept in single precision
                values[
                    np.isclose(values, float(code), rtol=1e-6 if abs(float(code)) > 1e15 else 0, atol=0)
                ] = np.nan
        return values


class Run(NamedTuple):
    """Some lines of a block."""

    block: Block
    start: int
    stop: int

    @property
    def rows(self) -> list[list[str]]:
        """The cells of those that are rows."""
        block = self.block
        return [block.rows[i] for i in range(self.start, self.stop) if i not in block.asides]

    @property
    def top(self) -> int:
        """The position at which the text just above it begins."""
        top = self.start
        while top - 1 in self.block.asides:
            top -= 1
        return top

    @property
    def is_titled(self) -> bool:
        """Whether only text sets it apart from the rows before, and no header of its own."""
        return self.start > 0 or not self.block.heading.line

    @property
    def text_above(self) -> list[str]:
        """The lines between the rows before and its own, other than headers, rules, warnings and pages."""
        block, stop = self.block, self.start
        while stop in block.asides:
            stop += 1
        lines = [cells for _, cells in block.preamble if not self.start] + block.rows[self.top : stop]
        texts = (
            " ".join(cells) for cells in lines if not (is_rule(cells) or is_warning(cells) or is_units(cells))
        )
        return [
            " ".join(words)
            for text in texts
            if not _PAGE.search(text) and (words := re.findall(r"\w+", text))
        ]


@dataclass(eq=False)
class Found:
    """One table: runs of rows that continue one another under the same names."""

    runs: list[Run]
    notes: list[str]

    @property
    def block(self) -> Block:
        return self.runs[0].block

    @property
    def heading(self) -> Heading:
        return self.block.heading

    @property
    def line(self) -> int:
        """The line of its header, or of its first row if it has none of its own."""
        start = self.runs[0].start
        return self.block.lines[start] if start else self.block.line

    @property
    def place(self) -> str:
        return f"{self.block.sheet.path}, line {self.line}"

    @property
    def rows(self) -> list[list[str]]:
        return [row for run in self.runs for row in run.rows]

    @property
    def size(self) -> int:
        """About how many rows it has."""
        return sum(len(block) for block in {run.block for run in self.runs})


def find_blocks(
    sheets: Sequence[Sheet], wanted: Sequence[Column], layout: Layout, by_program: bool
) -> list[Block]:
    """Return the blocks of some sheets, each under the delimiter that shows the wanted columns."""
    wanted = [column for column in wanted if layout.header != 0 or not names_among([column])]
    blocks = [block for sheet in sheets for block in _blocks_of(sheet, wanted, layout, by_program)]
    if layout.header == 0:
        for block in blocks:
            block.heading, block.fits = Heading(0, [""] * block.width), False
    return blocks


def _blocks_of(sheet: Sheet, wanted: Sequence[Column], layout: Layout, by_program: bool) -> list[Block]:
    names = names_among(wanted)
    tried: list[tuple[tuple[int, ...], list[Block]]] = []
    errors = []
    for delimiter in _delimiters(sheet):
        try:
            blocks = split_blocks(sheet, delimiter, wanted, layout.header or 0, by_program)
        except InputError as error:  # the wrong delimiter makes nonsense of quotes
            errors.append(error)
            continue
        if not blocks:
            continue
        longest = max(blocks, key=len)
        if delimiter == "\t" and not names and any(map(_VECTOR.match, chain(*longest.rows[-1:]))):
            continue  # OpenFOAM has tabs around its vectors, and spaces within
        named = [block for block in blocks if any(map(block.heading.find, names))]
        # Measurements have all the wanted names, so a preamble that mentions one of them is not enough.
        found = sum(any(block.fits and block.heading.find(name) for block in named) for name in names)
        sound = found >= (1 if by_program else len(names)) if names else longest.fits or layout.header == 0
        if sound:
            return blocks
        tried.append(((bool(named), found, longest.fits), blocks))
        if len(longest) > 1000 and len(longest.values) > 1 and not (named or longest.heading.line):
            break  # a long table with no header, which no other delimiter would split better
    if errors and not any(score[0] for score, _ in tried):
        raise errors[0]
    return max(tried, key=lambda pair: pair[0])[1] if tried else []


def _delimiters(sheet: Sheet) -> list[str]:
    """Return the delimiters to try, and first the one that best splits the rows into values."""
    if sheet.is_workbook:
        return ["\t"]
    sample, scores, cut_badly = sheet.sample(SAMPLE), {}, set()
    # A semicolon that is not there reads one column of decimal commas.
    for delimiter in sorted(sheet.delimiters(",;"), key="\t;|, ".find):
        scores[delimiter] = 0.0
        with suppress(InputError):
            for _, row in sample.rows(delimiter, line_by_line=True):
                cells = [cell for cell in tidy_row(row, delimiter, len(row)) if not is_gap(cell)]
                values = sum(is_value(cell) and not cell.endswith(",") for cell in cells)
                broken = max(0, sum(bool(NUMERIC.match(cell)) for cell in cells) - values)
                if len(row) > 1 and values and not (is_comment(cells) or is_warning(cells)):
                    scores[delimiter] += values / (values + broken) / (1 if 2 * values >= len(cells) else 4)
                    if any(
                        (cell.startswith("(") and NUMERIC.match(cell)) or _are_numbers(cell) for cell in cells
                    ):
                        cut_badly.add(delimiter)
    # Spaces split a table of tabs too, and its titles and dates besides.
    if scores.get("\t") and " " in scores and "\t" not in cut_badly:
        scores[" "] = min(scores[" "], scores["\t"])
    return sorted(scores, key=lambda delimiter: -round(scores[delimiter], 6))


def _are_numbers(cell: str) -> bool:
    """Tell whether a cell holds several values with spaces between them."""
    return all(map(is_value, cell.split())) and not is_value(cell)


def join_blocks(
    blocks: Sequence[Block], keys: Sequence[Column], layout: Layout, by_program: bool
) -> list[Found]:
    """Return the tables that have the keys. Blocks of the same names are one, unless the keys start anew."""
    blocks = [block for block in blocks if all(map(block.heading.find, keys))]
    tables: list[Found] = []
    open_tables: dict[tuple[object, ...], _Growing] = {}
    for block in blocks:
        columns = [block.heading.find(key)[0] for key in keys]
        kind = block.sheet, *block.heading.identity
        if kind in open_tables and block.heading.differs_in_units(open_tables[kind].found.heading):
            del open_tables[kind]
        for run in _runs(block):
            fate = open_tables[kind].fate_of(run, layout, by_program) if kind in open_tables else _Fate.BEGINS
            if fate is _Fate.BEGINS:
                tables.append(Found([run], []))
                open_tables[kind] = _Growing(tables[-1], columns)
            elif fate is _Fate.JOINS:
                open_tables[kind].found.runs.append(run)
    if layout.header:
        tables = [table for table in tables if table.line == layout.header]
    return tables


def _runs(block: Block) -> Iterator[Run]:
    """Split a block where text, other than a warning, stands between its rows."""
    start = head = 0
    while head in block.asides:
        head += 1
    titled = False
    for position in sorted(block.asides):
        titled = titled or not is_warning(block.rows[position])
        if position + 1 not in block.asides:
            if titled and head < position < len(block.rows) - 1:
                yield Run(block, start, start := position + 1)
            titled = False
    yield Run(block, start, len(block.rows))


class _Fate(Enum):
    """What becomes of a run that has the names of a table above it."""

    JOINS = "it is more of that table"
    BEGINS = "it is the start of another"
    LEFT_OUT = "it is part of neither"


class _Growing:
    """A table while its runs are joined. Its keys are looked at only once there is a second run."""

    def __init__(self, found: Found, columns: list[int]) -> None:
        self.found, self._columns = found, columns
        self._seen: set[tuple[str, ...]] = set()
        self._counted = 0

    def fate_of(self, run: Run, layout: Layout, by_program: bool) -> _Fate:
        """Judge a further run. In a file that people wrote, a doubt leaves a note."""
        return self._fate_in_output(run, layout) if by_program else self._fate_in_measurements(run, layout)

    def _fate_in_output(self, run: Run, layout: Layout) -> _Fate:
        stray = run.start in run.block.jumps and run.stop == len(run.block.rows) and len(run.rows) == 1
        if stray and len(self._columns) == 1:
            return _Fate.LEFT_OUT  # a message of numbers alone
        if not self._starts_anew(run, layout):
            return _Fate.JOINS
        if (
            layout.table is None
            and run.is_titled
            and self._keys(run)[:1] != self._keys(self.found.runs[0])[:1]
        ):
            return _Fate.LEFT_OUT  # other numbers that a program printed after its table
        return _Fate.BEGINS

    def _fate_in_measurements(self, run: Run, layout: Layout) -> _Fate:
        path, line, notes = run.block.sheet.path, run.block.lines[run.start], self.found.notes
        if self._is_appendix(run):
            notes.append(
                f"{path}: the rows from line {line} on are left out, as a blank line and a title set them "
                "apart. If they count, delete either."
            )
            return _Fate.LEFT_OUT
        if self._starts_anew(run, layout):
            if layout.table is not None or (layout.header and not run.is_titled):
                return _Fate.BEGINS
            notes.append(
                f"{path}, line {line}: the rows start anew after some text, and count as replicates of those "
                "above. To take one part alone, set table = 1 or 2."
            )
        elif title := self._other_title(run):
            if layout.table is not None:
                return _Fate.BEGINS
            apart = layout.header and not run.start
            fate = "are left out" if apart else "are pooled with those above"
            notes.append(
                f"{path}, line {line}: the rows under {title[:40]!r} {fate}. To take one part alone, set "
                "table = 1 or 2; if they are one series, delete the titles."
            )
            if apart:
                return _Fate.BEGINS
        return _Fate.JOINS

    def _is_appendix(self, run: Run) -> bool:
        """Tell whether rows whose only keys are names, as settings have too, stand apart under a title."""
        block, keys = run.block, set(self._columns)
        if not (run.start and keys and keys.isdisjoint(block.values)):
            return False
        return block.lines[run.top] > block.lines[run.top - 1] + 1

    def _other_title(self, run: Run) -> str:
        """Return the line that sets a run apart from the first, as "Site B" does from "Site A".

        Any new text above a repeated header does. Between rows it must match a title of the first ones.
        """
        first = self.found.runs[0]
        known = first.text_above
        beginnings = {text.split()[0] for text in known}
        titled = 0 in first.block.asides and len(trimmed(top := first.block.rows[0])) == 1 and top[0] in known
        new = [text for text in run.text_above if text not in known]
        alike = [text for text in new if text.split()[0] in beginnings]
        return next(iter(alike or (new if titled or not run.start else ())), "")

    def _starts_anew(self, run: Run, layout: Layout) -> bool:
        """Tell whether a run goes back to a key that the table has had, or into the range of its last run."""
        if not self._columns:
            return layout.table is not None
        for earlier in self.found.runs[self._counted :]:
            self._seen.update(self._keys(earlier))
        self._counted = len(self.found.runs)
        before, now = self._keys(self.found.runs[-1]), self._keys(run)
        if not (before and now):
            return False
        if now[0] == before[-1]:  # as where LAMMPS begins a run with the last step of the one before
            return now == before
        if now[0] in self._seen or len(self._columns) > 1:
            return now[0] in self._seen
        cells = [key[0] for key in (*before[:: len(before) // 100 + 1], before[-1], now[0], now[-1])]
        with suppress(InputError):
            *old, first, last = rough_positions(cells, run.block.delimiter)
            if old in (sorted(old), sorted(old, reverse=True)):
                return min(first, last) < max(old) and max(first, last) > min(old)
        return False

    def _keys(self, run: Run) -> list[tuple[str, ...]]:
        return [
            tuple("".join(row[column : column + 1]).strip() for column in self._columns) for row in run.rows
        ]


def choose_table(tables: Sequence[Found], column: Column, layout: Layout, section: str) -> Found:
    """Return the one of the tables that have a column. `section` is where the problem file says which."""
    if all(
        table.heading.units == tables[0].heading.units and table.rows == tables[0].rows
        for table in tables[1:]
    ):  # ngspice may print a run twice
        return tables[0]
    if layout.table is not None and abs(layout.table) <= len(tables):
        return tables[layout.table - (layout.table > 0)]
    places = "; ".join(table.place for table in tables[:4]) + "; ..." * (len(tables) > 4)
    keys = "table = 1 for the first or table = -1 for the last"
    if tables[0].block.sheet.is_workbook and tables[0].block.sheet is not tables[-1].block.sheet:
        keys = 'sheet = "..."'
    elif section == "[observed]" and tables[-1].heading.line == tables[-1].line:
        keys = f"header = {tables[-1].line}, the line of its header, or with {keys},"
    raise InputError(
        f"{len(tables)} tables have the column {column!r} ({places}); choose one with {keys} in {section}."
    )


def tables_by_column(
    tables: Sequence[Found], columns: Sequence[Column], together: bool
) -> dict[Column, list[Found]]:
    """Return the tables that have each column. With `together`, those that have them all come first."""
    having = {}
    for column in columns:
        found = [table for table in tables if table.heading.find(column)]
        if isinstance(column, int) or column.isdecimal():  # any stray line of numbers has a second column
            having[column] = [table for table in found if table.size > 1] or found
        else:
            having[column] = [table for table in found if table.block.fits] or found
    present = [found for found in having.values() if found]
    if together and (whole := [table for table in tables if all(table in found for found in present)]):
        having = {column: found and whole for column, found in having.items()}
    return having


def check_table_number(having: dict[Column, list[Found]], layout: Layout) -> None:
    """Refuse a `table` beyond those that have any of the columns."""
    tables = max(having.values(), key=len, default=list[Found]())
    if layout.table is not None and 0 < (most := len(tables)) < abs(layout.table):
        raise InputError(
            f"{tables[0].block.sheet.path} has only {most} table{'s' * (most > 1)} with these columns, so "
            f"there is none for table = {layout.table}. Rows that go on under the same header are one table."
        )
