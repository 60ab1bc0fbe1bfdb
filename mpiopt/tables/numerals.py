"""Numbers as spreadsheets write them in different countries."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from mpiopt.system.errors import InputError

NUMERIC = re.compile(r"[-+\u2212\u2013\s'.,($\u20ac]*\d")
"""How a cell begins that is meant as a number."""

_FORTRAN = re.compile(r"(?<=[\d.])[dDqQ](?=[-+]?\d+\Z)|(?<=\.\d)(\d*)(?=[-+]\d{3}\Z)")
"""Fortran writes D or Q for the exponent, and no letter at all before one of three digits."""
_PLAIN = str.maketrans("\u2212\u2013\u2019", "--'", "\u200b\u200e\u200f\ufeff")
_NUMBER = re.compile(
    r"[-+]?(?:(?P<whole>[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*(?![eE]))|\d*)"
    r"(?:(?!(?P=group))(?P<mark>[.,])\d*)?(?:[eE][-+]?\d+)?"
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_BEYOND_DOUBT = re.compile(r"-?[0-9]++(?:\.(?![0-9]{3}\Z)[0-9]++)?(?:[eE][-+]?[0-9]++)?")
"""A number as programs write it, which is read the quick way."""
_NO_NUMBER = re.compile(r"\D*|#.*|Err:\d+|-?1\.#[A-Z]+\d*", re.DOTALL)


class CellError(InputError):
    """A cell of a column cannot be read. `row` is its position among the cells that were given."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


class Numerals:
    """Reads the numbers of one table. Only 1.234 and 1,234 are in doubt, which other cells may settle.

    `cells` gives those, when they are needed. `decimal` is the mark that the user has stated. It is empty if
    there is a key for it that is not set.
    """

    def __init__(
        self, delimiter: str = ",", cells: Callable[[], Iterable[str]] = list, decimal: str | None = None
    ) -> None:
        self._delimiter, self._cells, self._decimal = delimiter, cells, decimal

    def read(self, cell: str) -> float:
        """Return a cell's number, or NaN if it is blank, a word or a spreadsheet's error."""
        if _BEYOND_DOUBT.fullmatch(cell):
            return float(cell)
        text = _plain(cell)
        if either := _EITHER.fullmatch(text):
            return float(text.replace(either[1], "." if self._is_decimal(either[1], text) else ""))
        if _NO_NUMBER.fullmatch(text):
            return math.nan
        if match := _NUMBER.fullmatch(text):
            digits = text.replace(match["group"], "") if match["group"] else text
            try:
                return float(digits.replace(",", "."))
            except ValueError:
                pass
        raise InputError(f"{cell.strip()[:40]!r} is not a plain number; write it as in -1234.5 or 1.2e-3.")

    def read_column(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """Read many cells, or raise `CellError`."""
        if self._points_are_decimal:
            with suppress(ValueError):
                return np.array([float(cell) for cell in cells])
        numbers = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                numbers[row] = self.read(cell)
            except InputError as error:
                raise CellError(row, str(error)) from None
        return numbers

    @cached_property
    def _points_are_decimal(self) -> bool:
        """Tell at little cost that `float` reads a cell rightly, if it reads it at all."""
        text = "\n".join(self._cells())
        points = self._decimal == "." if self._decimal else self._delimiter != ";"
        return points and text.isascii() and not re.search(r"[,_]|\.\d{3}\.", text)

    def _is_decimal(self, mark: str, text: str) -> bool:
        if self._decimal:
            return mark == self._decimal
        decimals, groups = self._habits
        other = "," if mark == "." else "."
        if mark in groups and mark not in decimals:
            return False
        if mark not in groups and other not in decimals:
            # Semicolons separate the cells where the comma is the decimal mark.
            if mark in decimals or (mark == ",") == (self._delimiter == ";"):
                return True
        elif decimals == {"."} and mark == "," == self._delimiter:
            return False
        remedy = (
            f"save the file with one decimal mark and no thousands separators, or add a zero, as in {text}0"
        )
        if self._decimal is not None:
            remedy = f'set decimal = "{mark}" for the first, or decimal = "{other}" for the second'
        raise InputError(f"{text!r} may mean {text.replace(',', '.')} or {text.replace(mark, '')}; {remedy}.")

    @cached_property
    def _habits(self) -> tuple[set[str], set[str]]:
        """Return the decimal marks and the thousands separators of the cells that leave no doubt."""
        texts = (text for text in map(_plain, self._cells()) if not _EITHER.fullmatch(text))
        numbers = filter(None, (_NUMBER.fullmatch(text) for text in texts if len(text) > 1))
        matches = {(number["mark"], number["group"]) for number in numbers}
        return {mark for mark, _ in matches if mark}, {group for _, group in matches if group}


def _plain(cell: str) -> str:
    return _FORTRAN.sub(r"\1e", plain_text(cell))


def plain_text(cell: str) -> str:
    """Return a cell without its padding, its guard and the typographer's forms of digits and signs."""
    if not cell.isascii():
        # The narrow forms of wide digits, and plain spaces; but a superscript must not become a digit.
        cell = re.sub(r"[\s\uff01-\uff5e]", lambda wide: normalize("NFKC", wide[0]), cell).translate(_PLAIN)
    return cell.strip().lstrip("'")
