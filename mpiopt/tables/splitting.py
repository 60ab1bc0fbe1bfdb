"""Splitting a file into blocks: which lines are rows, and which line is the header of each run of them."""

import math
import re
from collections import deque
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, pairwise, takewhile

from mpiopt.tables.block import Block
from mpiopt.tables.cells import is_comment, is_gap, is_rule, is_value, is_warning, parted, tidy_row, trimmed
from mpiopt.tables.heading import Column, Heading, grace_heading, is_units, names_among, names_in, second_line
from mpiopt.tables.keys import LABEL_NAME
from mpiopt.tables.names import Names, without_unit
from mpiopt.tables.numerals import NUMERIC
from mpiopt.tables.sheet import MAX_COLUMNS, Line, Sheet
from mpiopt.tables.spelling import folded
from mpiopt.tables.units import looks_like_unit

CANDIDATES = 12
"""A header that has none of the wanted names is among so many lines of words above its rows."""


class _Words:
    """A line that may be a header. `found` counts the wanted names in it."""

    def __init__(
        self, position: int, line: Line, delimiter: str, wanted: Sequence[str], valued: bool
    ) -> None:
        self.position, (self.line, self.cells), self.valued = position, line, valued
        self._delimiter, self._wanted = delimiter, wanted

    @cached_property
    def names(self) -> list[str]:
        return names_in(self.cells, self._delimiter, [])

    @cached_property
    def found(self) -> int:
        if not self._wanted:
            return 0
        header = Names(self.names)
        return sum(bool(header.find(name)) for name in self._wanted)


class _Splitter:
    """Reads a sheet line by line. Text is held back until the next row shows whether it has a header."""

    def __init__(
        self, sheet: Sheet, delimiter: str, columns: Sequence[Column], header_line: int, by_program: bool
    ) -> None:
        self._by_program = by_program
        self._sheet, self._delimiter, self._header_line = sheet, delimiter, header_line
        self._columns, self._wanted = columns, (wanted := names_among(columns))
        stems = [re.escape(re.split(r"[\s_(\[]", name.strip("# "))[0]) for name in wanted]
        self._mentions = re.compile("|".join(stems) or r"\Z.", re.IGNORECASE)
        self.blocks: list[Block] = []
        self._block: Block | None = None
        self._longest: Block | None = None
        self._wanted_block: Block | None = None
        self._text: list[Line] = []
        self._next = [""]
        self._recent: deque[_Words] = deque(maxlen=CANDIDATES)
        self._named: deque[_Words] = deque(maxlen=CANDIDATES)

    def read(self, lines: Iterable[Line]) -> None:
        for (line, cells), (_, self._next) in pairwise(chain(lines, [(0, [""])])):
            block = self._block
            if (
                block is not None
                and not self._text
                and len(cells) == block.width
                and NUMERIC.match(cells[block.values[0]])
                and (not block.values[0] or cells[0] != block.heading.names[0])
                and "#" not in cells[0] + cells[-1]
                and not cells[-1].endswith(")")
            ):  # nearly every line goes this way
                block.lines.append(line)
                block.rows.append(cells)
            elif len(cells) <= MAX_COLUMNS and not self._place(line, row := self._parted(cells)):
                self._hold((line, row))
        self._finish()

    def _parted(self, cells: list[str]) -> list[str]:
        """Part a program's numbers that touch, if only then the line is as wide as its table."""
        if not (self._by_program and self._delimiter == " "):
            return cells
        widths = [len(words.names) for words in self._named] + ([self._block.width] if self._block else [])
        return row if len(cells) not in widths and len(row := parted(cells)) in widths else cells

    def _place(self, line: int, cells: list[str]) -> bool:
        """Put a line into a block, unless it is no row."""
        if line == self._header_line or is_comment(cells) or is_rule(cells) or is_warning(cells):
            return False
        if not (
            any(map(is_value, cells)) or (all(map(is_gap, cells)) and re.search(r"[\w*]", "".join(cells)))
        ):
            return False
        if self._text and self._is_merged_with(self._text[-1], line):
            return False
        block = self._block
        row = tidy_row(cells, self._delimiter, block.width) if block is not None else cells
        if block is not None and block.heading.line and row[0] == block.heading.names[0] != "":
            return False
        if block is not None and not self._text and line == block.lines[-1] + 1 and block.takes_named(row):
            return self._resume(block, line, row)
        taken = block is not None and block.takes(row, bool(self._text))
        words = self._header_of(cells)
        main = self._wanted_block or self._longest
        interrupted = main is not block and (not words or words.valued) and _all_values(cells)
        if main and interrupted and main.takes(cells, True) and main.goes_on_with(cells):
            return self._resume(main, line, cells)  # a message had numbers of its own
        if block is not None and taken and not (words and self._ends(block, words, row)):
            if words and self._may_be_header(block, words, row):
                block.doubts.append(
                    f"line {words.line} is taken for a remark, and not for the header of another table. If "
                    "it is one, put a blank line before it, and no hash."
                )
            return self._resume(block, line, row)
        if words or _all_values(tidy_row(cells, self._delimiter, len(cells))):
            if block is not None and not self._header_line and self._may_go_on(block, words, row):
                block.doubts.append(
                    f"the rows from line {line} on are taken for another table. If they are not, delete "
                    "the text above them; if they are, set header to the line of the one to read."
                )
            return self._begin(words, line, cells)
        # Rows with labels and no header show only by being alike. Under a header, they are rows with a fault.
        if block is not None and block.heading.line and len(cells) == block.width:
            return False
        if self._text and _shape(self._text[-1][1]) == _shape(cells) and _is_tabular(cells):
            self._begin(None, *self._text.pop())
            return self._resume(self.blocks[-1], line, cells)
        return False

    def _is_merged_with(self, text: Line, line: int) -> bool:
        """Tell whether a name reaches down into a line, which may then number the replicates beside it."""
        number, names = text
        return number + 1 == line and any(
            name
            and self._sheet.merged.get((line, column)) == (column, name)
            and not any(map(is_value, names))
            for column, name in enumerate(names)
        )

    def _may_be_header(self, block: Block, words: _Words, row: list[str]) -> bool:
        """Tell whether what is taken for a remark between two rows could as well be a header."""
        if words.valued or _is_remark(block, words) or not self._fits(words, row):
            return False
        if not is_comment(words.cells):
            return True
        if block.commented:
            return not block.is_in_range(row)
        return self._delimiter == " " and self._text[0][0] > block.lines[-1] + 1 and not self._by_program

    def _may_go_on(self, block: Block, words: _Words | None, row: list[str]) -> bool:
        """Tell whether the first row of a new block could as well be one more of the last."""
        if words and (words.found or _shares_a_name(block, words)):
            return False
        alike = len(row) == block.width if words or self._delimiter == " " else len(row) >= block.width
        adjacent = words and self._text[0][0] == block.lines[-1] + 1
        if words and (not self._by_program or (adjacent and is_comment(words.cells))):
            return alike and block.takes(row, False)
        return alike and block.takes(row, False) and block.goes_on_with(row)

    def _hold(self, line: Line) -> None:
        number, cells = line
        self._text.append(line)
        if number != self._header_line and (is_rule(cells) or is_warning(cells) or cells[0].startswith("@")):
            return
        mentions = self._mentions.search(" ".join(cells))
        valued = any(map(is_value, cells))
        words = _Words(len(self._text) - 1, line, self._delimiter, self._wanted if mentions else (), valued)
        if mentions or number == self._header_line:
            self._named.append(words)
        elif not valued or (self._delimiter == " " and self._block is not None and not is_comment(cells)):
            self._recent.append(words)

    def _header_of(self, cells: list[str]) -> _Words | None:
        """Return the line of the text above that best heads a row."""
        if not self._text or self._is_row_of_units(cells):
            return None
        if self._text[0][0] == self._header_line:
            words = _Words(0, self._text[0], self._delimiter, self._wanted, False)
            return words if self._fits(words, cells) or _is_tabular(cells) else None
        scored, tabular = [], _is_tabular(cells)
        for words in (*self._named, *self._recent):
            if not tabular and (words.valued or (self._delimiter == " " and not words.found)):
                continue
            fits = self._fits(words, cells)
            if words.valued and not (fits and _shape(words.cells) != _shape(cells)):
                continue
            if words.valued and not words.found and (self._delimiter != " " or self._block is None):
                continue
            if fits or (_all_values(cells) and words.found):
                like_units = is_units(words.cells) or all(map(NUMERIC.match, words.cells))
                named = min(len(trimmed(cells)), sum(map(bool, words.names)))
                named = 0 if words.found and self._delimiter == " " else named
                plain = not words.valued, named, not like_units, not is_comment(words.cells)
                scored.append(((fits, words.found, *plain, words.line), words))
        return max(scored, key=lambda pair: pair[0])[1] if scored else None

    def _is_row_of_units(self, cells: list[str]) -> bool:
        """Tell whether a line's only value is the 1 of no dimension, and it has units above numbers."""
        if {cell.strip() for cell in cells if is_value(cell)} != {"1"} or is_value(cells[0]):
            return False
        header = Names(self._named[-1].names if self._named else [])
        wanted = {column for name in self._wanted for column in header.find(name)} or range(len(cells))
        if header.names and LABEL_NAME.fullmatch(header.label(0)):  # whose "W1" or "1A" is no unit
            wanted = set(wanted) - {0}
        return any(
            column in wanted and not is_value(cell) and is_value(below) and looks_like_unit(cell)
            for column, (cell, below) in enumerate(zip(cells, self._next, strict=False))
        )

    def _fits(self, words: _Words, cells: list[str]) -> bool:
        if self._delimiter == " ":
            names = names_in(words.cells, " ", cells) if cells[-1].endswith(")") else words.names
            return len(names) <= len(cells) and len(tidy_row(cells, " ", len(names))) == len(names)
        names, values = trimmed(words.names), _shape(cells) or [0]
        if words.found and len(names) > 1:
            return len(cells) > 1
        named = sum(column < len(names) and bool(names[column].strip()) for column in values)
        return values[-1] < len(names) and 2 * named >= len(values) and (len(cells) > 1 or len(names) == 1)

    def _ends(self, block: Block, words: _Words, row: list[str]) -> bool:
        """Tell whether words between two rows of one shape are a header, and not a remark."""
        if not self._fits(words, row):
            return False
        if _shares_a_name(block, words):
            return True
        has_names = block.fits and any(map(block.heading.find, self._wanted))
        if words.found and (self._delimiter != " " or not has_names):
            return True
        set_apart = self._text[0][0] > block.lines[-1] + 1
        # Only where spaces separate can a remark's words be mistaken for names.
        like_names = self._delimiter != " " and all(_is_name(name.lstrip("# ")) for name in words.names)
        if is_comment(words.cells) and not (self._by_program or block.commented) and block.heading.line:
            return set_apart and like_names and len(trimmed(words.names)) > 1
        if is_comment(words.cells) or len(trimmed(words.names)) == 1:
            titles = block.commented and is_comment(words.cells)
            return (set_apart or titles) and not (_is_remark(block, words) or block.goes_on_with(row))
        if set_apart or not block.goes_on_with(row, longest=math.inf):
            return True
        if words.valued:
            return False
        return like_names or not block.is_in_range(row)

    def _resume(self, block: Block, line: int, row: list[str]) -> bool:
        block.add(self._text, aside=True)
        message = any(not (is_comment(cells) or is_rule(cells)) for _, cells in self._text)
        if message and not block.goes_on_with(row):
            block.jumps.add(len(block.rows))
        block.add([(line, row)])
        self._enter(block)
        return True

    def _begin(self, words: _Words | None, line: int, cells: list[str]) -> bool:
        delimiter, text = self._delimiter, self._text
        fits = bool(words and self._fits(words, cells))
        row = tidy_row(cells, delimiter, len(names_in(words.cells, delimiter, cells) if words else cells))
        if delimiter == " " and (heading := grace_heading(text, len(row))):
            words, fits = None, True
        elif words and not fits and is_comment(words.cells):  # as "# Time" above OpenFOAM's probes
            heading, fits = Heading(words.line, [words.names[0], *[""] * (len(row) - 1)]), True
        elif words:
            heading = self._heading(words, names_in(words.cells, delimiter, cells))
        else:
            heading = Heading(0, [""] * len(trimmed(row)))
        start = words.position if words else len(text)
        if self._block is not None:
            self._block.add(text[:start], aside=True)
        shape = _shape(row) or [0]
        wanted = [column for name in self._columns for column in heading.find(name)[:1] if column in shape]
        commented = bool(words and is_comment(words.cells))
        block = Block(self._sheet, delimiter, heading, fits, wanted or shape, len(row), commented)
        block.preamble = text[max(0, start - CANDIDATES) : start]
        block.add(text[start + 1 :], aside=True)
        block.add([(line, row)])
        self.blocks.append(block)
        if words and words.found and not words.valued:
            self._wanted_block = block
        self._enter(block)
        return True

    def _heading(self, words: _Words, names: list[str]) -> Heading:
        before = self._text[words.position - 1] if words.position else None
        later = [line for line in self._text[words.position + 1 :] if not is_rule(line[1])][:3]
        if before and (before[0] != words.line - 1 or any(map(is_value, before[1]))):
            before = None
        lines = before, *later, None
        above, below, *further = (second_line(line, self._delimiter, len(names)) for line in lines)
        covering = (
            self._sheet.merged.get((words.line, column), (column, "")) for column in range(len(names))
        )
        merged = [column for column, (first, _) in enumerate(covering) if first < column]
        heading = Heading(words.line, names, above, below, merged)
        for cells in () if is_units(below) else (*further, above):
            heading.add_units(cells)
        return heading

    def _enter(self, block: Block) -> None:
        if self._block is not None and (self._longest is None or len(self._block) > len(self._longest)):
            self._longest = self._block
        self._block, self._text = block, []
        self._recent.clear()
        self._named.clear()

    def _finish(self) -> None:
        if self._block is not None:
            self._block.add(self._text, aside=True)
        # A header with no rows makes a better message than no table at all.
        named = [words for words in self._named if not words.valued and words.found]
        if named and not any(block.heading.find(name) for block in self.blocks for name in self._wanted):
            words = max(named, key=lambda words: words.found)
            self.blocks.append(
                Block(self._sheet, self._delimiter, Heading(words.line, words.names), False, [0], 0)
            )


def split_blocks(
    sheet: Sheet, delimiter: str, wanted: Sequence[Column], header_line: int, by_program: bool
) -> list[Block]:
    """Return a sheet's blocks. The names in `wanted` show a header, and `header_line` is one."""
    splitter = _Splitter(sheet, delimiter, wanted, header_line, by_program)
    splitter.read(sheet.rows(delimiter, after=header_line - 1, line_by_line=by_program))
    for block in splitter.blocks[: header_line > 1]:
        above = takewhile(lambda line: line[0] < header_line, sheet.rows(delimiter, line_by_line=True))
        block.preamble = list(deque(above, maxlen=CANDIDATES))
    return splitter.blocks


def _is_remark(block: Block, words: _Words) -> bool:
    """Tell whether a line has one cell, in a table of several columns."""
    return len(trimmed(words.names)) == 1 < len(trimmed(block.heading.names))


def _shares_a_name(block: Block, words: _Words) -> bool:
    pairs = zip(words.names, block.heading.names, strict=False)
    return any(name.strip() and folded(name) == folded(ours) for name, ours in pairs)


def _is_name(cell: str) -> bool:
    """Tell whether a cell is at most one word, perhaps with a unit."""
    return len(without_unit(cell).split()) < 2


def _shape(cells: list[str]) -> list[int]:
    """Return the columns that hold values."""
    return [column for column, cell in enumerate(cells) if is_value(cell)]


def _all_values(cells: list[str]) -> bool:
    return all(is_value(cell.strip("()")) or is_gap(cell) for cell in cells)


def _is_tabular(cells: list[str]) -> bool:
    """Tell a row from a message that has numbers in it: at least half of its cells are no words."""
    return 2 * sum(not _all_values([cell]) for cell in cells) <= len(cells)
