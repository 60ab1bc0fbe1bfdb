"""A text that may hold tables, and its cells under each delimiter."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence

from mpiopt.system.errors import InputError
from mpiopt.system.text import read_text

MEGABYTES = 200
MAX_ROWS = 1_000_000
MAX_LINE = 1_000_000
MAX_COLUMNS = 16_384
TITLE_ROWS = 100
"""So many more are allowed, for the header and the text above it."""

COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/[AD]|NV|##+$)")
"""A hash that does not begin one of a spreadsheet's errors."""

_OPEN_QUOTE = re.compile(r'(?<![^\s,;|])"')

Line = tuple[int, list[str]]
"""A row's line number and cells."""


class Sheet:
    """A text that may hold tables. `path` is its name, and `legacy` says that its code page is a guess."""

    is_workbook = False
    merged: Mapping[tuple[int, int], tuple[int, str]] = {}
    """For the line and column of each cell that a merged one covers, the column and text of that one."""
    notes: Sequence[str] = ()
    """Warnings about how the text was made."""

    def __init__(self, path: str, text: str, legacy: bool = False) -> None:
        self.path, self._text, self.legacy = path, text, legacy
        self.line_count = text.count("\n")
        if self.line_count > MAX_ROWS + TITLE_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
        if max(map(len, _lines(text)), default=0) > MAX_LINE:
            raise InputError(f"{path} has a line longer than the limit of {MAX_LINE:,} characters.")

    def delimiters(self, always: str) -> list[str]:
        """Return the delimiters to try, the likeliest first: those given, and any that are in the text."""
        # One that is declared is not alone, since a spreadsheet that saves the file again may keep the line.
        declared = re.match(r'\s*"?sep=([^\n"])', self._text, re.IGNORECASE)
        every = dict.fromkeys((declared[1] if declared else "") + ",;\t| ")
        return [delimiter for delimiter in every if delimiter in always or delimiter in self._text]

    def sample(self, count: int) -> "Sheet":
        """Return about so many whole lines, from all over the text."""
        text, step = self._text, len(self._text) // count + 1
        starts = dict.fromkeys(text.rfind("\n", 0, offset) + 1 for offset in range(0, len(text), step))
        return Sheet(
            self.path, "\n".join(text[start : start + 10_000].partition("\n")[0] for start in starts)
        )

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


def _lines(text: str) -> Iterator[str]:
    """Yield the lines with their ends. A `StringIO` would copy the text, at four bytes a character."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def read_sheet(path: str, what: str) -> Sheet:
    """Read a file of text, which errors call `what`."""
    return Sheet(path, *read_text(path, what, MEGABYTES))
