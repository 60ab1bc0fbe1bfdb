"""What the text of a cell or a row is: a value, a gap, or words."""

import re
from functools import lru_cache
from itertools import chain

from mpiopt.tables.dates import is_date, is_time
from mpiopt.tables.numerals import NUMERIC, plain_text
from mpiopt.tables.sheet import COMMENT

MISSING = re.compile(
    r"|n\.?/?[ad]\.?|[-+]?nan|<na>|nat|null|none|nil|missing|no data|\\n|[-\u2013\u2014.?]+|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
"""What stands for a measurement that was not made."""
LIMIT = re.compile(r"\s*(?:(?P<below><=?|\u2264)|>=?|\u2265)\s*(?=[-+\u2212.,]*\d)")
"""The sign before a detection limit, as in <0.2."""
NOT_COMPUTED = "a formula with no saved value"
"""Stands for such a cell. A program that writes formulas leaves them so until a spreadsheet saves them."""

_DIGIT = re.compile(r"\d")
_NUMBER = re.compile(
    r"(?:[<>\u2264\u2265]=?\s*)?[-+]?[.,]?\d(?:[\d.,']| \d{3}\b)*+(?:[deq][-+]?\d+|[-+]\d{3})?", re.IGNORECASE
)
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity)(?:q|\(\w*\))?|\*{3,}|-?1\.#[a-z]+\d*", re.IGNORECASE)
_FIELD = re.compile(r"[-+]?(?<!\d)\d*+\.\d++(?:[de][-+]\d+)?(?=[-*]|\Z)|\*{3,}", re.IGNORECASE)
_RULE = re.compile(r"[-=_+|:*\s]*[-=_]{3}[-=_+|:*\s]*")
_WARNING = re.compile(
    r"\W*(?:warning\b|(?:warn|error|note|notice|info|caution|debug)\s*[:!\]*])", re.IGNORECASE
)


def is_datum(cell: str) -> bool:
    """Tell whether a cell begins like a number, or is a value."""
    return bool(NUMERIC.match(cell)) or is_value(cell)


@lru_cache(maxsize=1024)
def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a date or a time, and nothing more."""
    if not _DIGIT.search(cell):
        return cell == NOT_COMPUTED
    return bool(_NUMBER.fullmatch(plain_text(cell))) or is_date(cell) or is_time(cell)


@lru_cache(maxsize=1024)
def is_gap(cell: str) -> bool:
    """Tell whether a cell stands in the place of a number: a blank, NA, an infinity, an overflow."""
    return bool(MISSING.fullmatch(text := cell.strip()) or _NOT_FINITE.fullmatch(text))


def is_comment(cells: list[str]) -> bool:
    """Tell whether a line begins with a hash, or with the @ of an .xvg file."""
    first = cells[0] or "".join(cells)
    return bool(COMMENT.match(first)) or first.startswith("@")


def is_rule(cells: list[str]) -> bool:
    """Tell whether a line is only drawn, with dashes or the like."""
    return _RULE.fullmatch("".join(cells)) is not None


def is_warning(cells: list[str]) -> bool:
    """Tell whether a line calls itself a warning, an error or a note."""
    return _WARNING.match(" ".join(cells[:2])) is not None


def trimmed(cells: list[str]) -> list[str]:
    """Drop the blank cells at a row's end."""
    return cells[: max((column + 1 for column, cell in enumerate(cells) if cell.strip()), default=0)]


def parted(cells: list[str]) -> list[str]:
    """Part the numbers that touch where a sign or an overflow fills one of Fortran's fields.

    >>> parted(["1.0E+00-2.5E-01", "7.5****", "2024-03-01"])
    ['1.0E+00', '-2.5E-01', '7.5', '****', '2024-03-01']
    """
    fields = map(_FIELD.findall, cells)
    return list(
        chain(
            *(own if "".join(own) == cell != "" else [cell] for cell, own in zip(cells, fields, strict=True))
        )
    )


def tidy_row(cells: list[str], delimiter: str, width: int) -> list[str]:
    """Drop a comment at a row's end. Where spaces separate, open a vector's brackets and rejoin a date.

    >>> tidy_row(["1", "(2", "3)", "#", "wet"], " ", 3), tidy_row(["2024-03-01", "06:00", "7"], " ", 2)
    (['1', '2', '3'], ['2024-03-01 06:00', '7'])
    """
    text = "".join(cells)
    if "#" in text:
        for column in range(1 if delimiter == " " else max(0, width - 1), len(cells)):
            if COMMENT.match(cells[column]) and (delimiter == " " or column >= width):
                cells = cells[:column]
                break
            if delimiter != " " and (remark := re.search(r"(?<=\S)\s+#", cells[column])):
                cells = [*cells[:column], cells[column][: remark.start()]]
                break
    if delimiter != " ":
        return cells
    if "<" in cells or ">" in cells:
        cells = re.sub(r"([<>])\0", r"\1", "\0".join(cells)).split("\0")
    if "(" in text and NUMERIC.match(text):
        cells = [bare for cell in cells if (bare := cell.strip("()"))]
    if width < len(cells) <= width + 5:
        for count in range(len(cells) - width + 1, 1, -1):
            for start in range(len(cells) - count + 1):
                if is_value(joined := " ".join(cells[start : start + count])) and is_date(joined):
                    return [*cells[:start], joined, *cells[start + count :]]
    return cells
