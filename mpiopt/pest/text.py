"""What PEST's three kinds of file share: lines that errors can name, Fortran's numbers, and delimiters."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from mpiopt.system.errors import InputError
from mpiopt.system.text import printable

MEGABYTES = 256
"""The limit for a control file, an external table, a template or an instruction file."""

# Fortran writes D or Q for the exponent, or leaves the letter out, as in 1.0+1 and 2.5-101.
_FORTRAN = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{1,3}))?", re.I | re.ASCII)
_LONGEST_NUMBER = 400
_SHOWN = 60


class Line(NamedTuple):
    """A line of one of the case's files, numbered from 1."""

    path: Path
    number: int
    text: str = ""

    def error(self, message: str) -> InputError:
        """Make the error for a fault in this line."""
        return InputError(printable(f"{self.path}, line {self.number}: {message}"))

    def real(self, what: str, word: str) -> float:
        """Read a finite number."""
        value = fortran_number(word)
        if value is None or not math.isfinite(value):
            hint = " Write decimals with a point." if "," in word else ""
            raise self.error(f"{what} must be a finite number, not {shown(word)}.{hint}")
        return value

    def integer(self, what: str, word: str) -> int:
        """Read a whole number."""
        if not (value := self.real(what, word)).is_integer():
            raise self.error(f"{what} must be a whole number, not {shown(word)}.")
        return int(value)


def fortran_number(word: str) -> float | None:
    """Return the number that a word stands for, if any.

    >>> [fortran_number(word) for word in ("1.5D+02", "1.0+1", "2.5-101", "-7.", "2020-01", "1_000")]
    [150.0, 10.0, 2.5e-101, -7.0, None, None]
    """
    match = _FORTRAN.fullmatch(word) if len(word) <= _LONGEST_NUMBER else None
    if not match or (match[3] and "." not in match[1]):
        return None
    return float(f"{match[1]}e{match[2] or match[3] or 0}")


def delimiter(first: Line, tags: tuple[str, str], forbidden: str = "") -> str:
    """Return the character that follows `ptf` or `pif` on a file's first line."""
    words = first.text.split()
    if len(words) != 2 or words[0].lower() not in tags or len(words[1]) != 1:
        raise first.error(
            f"it must be {tags[0]} and one character, as in '{tags[0]} ~', not {shown(first.text)}."
        )
    if words[1].isalnum() or words[1] in forbidden:
        raise first.error(f"{words[1]!r} cannot be the delimiter; choose another, such as ~.")
    return words[1]


def shown(text: str) -> str:
    """Quote a user's text in a message, shortened if it is long."""
    text = text.strip()
    return repr(text if len(text) <= _SHOWN else f"{text[:_SHOWN]}...")
