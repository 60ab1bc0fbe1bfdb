"""Finding the header of a table of numbers, among titles, comments and a program's messages."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from mpiopt.system.errors import InputError
from mpiopt.tables.data_table import MISSING, is_datum, is_value, tidy_row
from mpiopt.tables.sheet import COMMENT, MAX_COLUMNS, TITLE_ROWS, Header, Line, Sheet

LOOK_AHEAD = 20
"""A header is judged by so many rows below it."""
MOST_STARTS = 20
"""The most lines of a long log that are tried as a header."""

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%^\u00b0\u00b2\u00b3].*|-+|1|units?:?|[kcm\u00b5\u03bcnM]?(?:[mgslLVAWNJK]|Pa|Hz|mol|bar)[23]?"
    r"|h|hr?s?|d|min|sec|yr|ft|cfs|ppm|deg ?[CF]?|(?:second|minute|hour|day|year|met[re]+)s?|"
)


def find_header(sheet: Sheet, names: Sequence[str]) -> Header | None:
    """Return the row that best heads a table with these names, although it may lack some or all of them.

    None means that no row has a name for each column of numbers.
    """
    scored = [it for delimiter in sheet.delimiters(",;") for it in _scored(sheet, delimiter, names)]
    return max(scored, key=lambda it: it[0])[1] if scored else None


def find_in_log(sheet: Sheet, names: Sequence[str]) -> tuple[Sheet, Header | None]:
    """Find a table that a program may have written after any number of messages."""
    best, header = sheet, find_header(sheet, names)
    if header and header.find(names[0]) and not any(map(is_value, header.names)):
        return best, header
    for rest in islice(sheet.from_lines_with(names[0]), MOST_STARTS):
        if (found := find_header(rest, names)) and found.find(names[0]):
            return rest, found
    return best, header


def numbered_header(sheet: Sheet) -> Header | None:
    """Return a header of blank names for the first row of numbers, in a table that has no header."""
    widest: Header | None = None
    for delimiter in sheet.delimiters(",;"):
        for line, cells in _first_rows(sheet, delimiter):
            if all(is_datum(cell) or MISSING.fullmatch(cell) for cell in cells):
                # Cells that still hold another separator were split at decimal commas.
                whole = not any(re.search(r"\d[;\t|]|\d +[-+.]?\d+[,.]", cell) for cell in cells)
                if whole and (not widest or len(_trimmed(cells)) > len(widest.names)):
                    widest = Header(delimiter, line - 1, [""] * len(_trimmed(cells)))
                break
    return widest


def _first_rows(sheet: Sheet, delimiter: str) -> list[Line]:
    rows: list[Line] = []
    with suppress(InputError):  # the wrong delimiter makes nonsense of quotes
        rows.extend(islice(sheet.rows(delimiter), TITLE_ROWS + LOOK_AHEAD))
    return [row for row in rows if len(row[1]) <= MAX_COLUMNS]


def _scored(sheet: Sheet, delimiter: str, names: Sequence[str]) -> Iterator[tuple[tuple[int, ...], Header]]:
    """Yield the rows that could be the header. Of equal scores, the first counts."""
    rows = _first_rows(sheet, delimiter)
    has_data = [not COMMENT.match(cells[0]) and any(map(is_value, cells)) for _, cells in rows]
    for position, (line, cells) in enumerate(rows[:TITLE_ROWS]):
        if all(is_value(cell) or MISSING.fullmatch(cell.strip()) for cell in cells):
            continue
        header = Header.of_row(delimiter, line, cells)
        found = sum(bool(header.find(name)) for name in names)
        if has_data[position] and not found:
            continue
        width = len(_trimmed(header.names))
        below = [it for it in range(position + 1, min(len(rows), position + LOOK_AHEAD)) if has_data[it]]
        widths = [len(_trimmed(tidy_row(rows[it][1], delimiter, width))) for it in below]
        fits = width in widths or (delimiter != " " and width > max(widths, default=width) > 1)
        if found or fits:
            units = all(_UNIT.fullmatch(name.strip()) for name in header.names)
            between = rows[position + 1 : below[0]] if below else []
            gap = sum(not _is_aside(it) for _, it in between)
            # A title may hold the names too, but it is not as wide as the table.
            plain = not has_data[position], not units, not COMMENT.match(cells[0])
            yield (
                (
                    fits and found > 0,
                    found,
                    fits,
                    min(width, 2),
                    width >= max(widths, default=0),
                    *plain,
                    -gap,
                    width,
                ),
                header,
            )


def _is_aside(cells: list[str]) -> bool:
    return bool(COMMENT.match(cells[0])) or all(_UNIT.fullmatch(cell.strip()) for cell in cells)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((it + 1 for it, cell in enumerate(cells) if cell.strip()), default=0)]
