"""Numbers as spreadsheets write them in different countries."""

import math
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from unicodedata import normalize

from mpiopt.system.errors import InputError

_PLAIN = str.maketrans("\u2212\u2013dD\u2019", "--ee'", "\u200b\u200e\u200f\ufeff")
_NUMBER = re.compile(
    r"[-+]?(?:(?P<whole>[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*(?![eE]))|\d*)"
    r"(?:(?!(?P=group))(?P<mark>[.,])\d*)?(?:[eE][-+]?\d+)?"
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_NO_NUMBER = re.compile(r"\D*|#.*|Err:\d+|-?1\.#[A-Z]+\d*", re.DOTALL)


class Numerals:
    """Reads the numbers of one table. Only 1.234 and 1,234 are in doubt, which other cells may settle."""

    def __init__(self, delimiter: str, cells: Callable[[], Iterable[str]]) -> None:
        self._delimiter, self._cells = delimiter, cells

    def read(self, cell: str) -> float:
        """Return a cell's number, or NaN if it is blank, a word or a spreadsheet's error."""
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

    def _is_decimal(self, mark: str, text: str) -> bool:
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
        raise InputError(
            f"{text!r} may mean {text.replace(',', '.')} or {text.replace(mark, '')}; save the file with one "
            f"decimal mark and no thousands separators, or add a zero, as in {text}0."
        )

    @cached_property
    def _habits(self) -> tuple[set[str], set[str]]:
        """Return the decimal marks and the thousands separators of the cells that leave no doubt."""
        texts = (text for text in map(_plain, self._cells()) if not _EITHER.fullmatch(text))
        matches = [
            (it["mark"], it["group"]) for text in texts if len(text) > 1 and (it := _NUMBER.fullmatch(text))
        ]
        return {mark for mark, _ in matches if mark}, {group for _, group in matches if group}


def _plain(cell: str) -> str:
    # The narrow forms of wide digits, and plain spaces; but a superscript must not become a digit.
    narrow = (
        cell if cell.isascii() else re.sub(r"[\s\uff01-\uff5e]", lambda it: normalize("NFKC", it[0]), cell)
    )
    return narrow.translate(_PLAIN).strip().lstrip("'")
