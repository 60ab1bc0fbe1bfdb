"""The text of a value in a placeholder's format, and the digits that the format keeps."""

import math
import re
from decimal import Decimal
from typing import Any

import numpy as np

from mpiopt.box.rounding import Precision, decade

DEFAULT = Precision("repr", 20)
"""What a variable keeps with no format. CalculiX, for one, reads only 20 characters of a number."""
WIDEST = 10_000

_FIELD = re.compile(r"\s*[wW]([0-9]+)\s*")
_PYTHON = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?([0-9]*)[_,]?(?:\.([0-9]+))?([a-zA-Z%]?)", re.DOTALL)


def precision_of(layout: str) -> Precision | None:
    """Return what a format keeps of a real number, or None if it keeps every digit."""
    if not layout:
        return DEFAULT
    if field := _FIELD.fullmatch(layout):
        return Precision("field", int(field[1]))
    match = _PYTHON.fullmatch(layout)
    if not match or not (match[2] or match[3]):
        return None
    count, kind = int(match[2] or 6), match[3].lower()
    if kind in ("f", "%"):
        return Precision("decimals", count + 2 * (kind == "%"))
    return Precision("digits", count + 1 if kind == "e" else max(count, 1)) if kind in "egn" else None


def width_of(layout: str) -> int:
    """Return the characters of a format's field, or 0 if it has none."""
    match = _FIELD.fullmatch(layout) or _PYTHON.fullmatch(layout)
    return int(match[1] or 0) if match else 0


def text_of(value: Any, layout: str) -> str:
    """Write a value in a format, or raise what `format` does.

    >>> [text_of(number, "w8") for number in (1 / 3, -2.5, 7.85e-9, 2.1e11, 12)]
    ['.3333333', '-2.50000', '7.850e-9', '2.100e11', '      12']
    """
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return " ".join(text_of(item, layout) for item in value)
    if layout and max(width_of(layout), (precision_of(layout) or DEFAULT).count) > WIDEST:
        raise ValueError(f"it asks for more than {WIDEST} characters")
    field = _FIELD.fullmatch(layout)
    if isinstance(value, bool) and (field or not layout):
        value = str(value).lower()
    if not field:
        return format(value, layout)
    width = int(field[1])
    text = _filled(value, width) if isinstance(value, float) and math.isfinite(value) else str(value)
    if len(text) > width:
        raise ValueError(f"it needs {len(text)} characters")
    return text.ljust(width) if isinstance(value, str) else text.rjust(width)


def fitted(value: Any) -> Any:
    """Round a real number whose default text would be too long."""
    return DEFAULT.round(float(value)) if isinstance(value, float) and math.isfinite(value) else value


def _filled(x: float, width: int) -> str:
    """Fill a field with digits. There is always a point, since Fortran's F10.4 reads 12345 as 1.2345."""
    x = Precision("field", width).round(x)
    number, first = Decimal(repr(x)).normalize(), decade(x)
    positional, scientific = f"{number:f}", f"{number.scaleb(-first):f}"
    spellings = [(positional, ""), (re.sub(r"^(-?)0\.", r"\1.", positional), ""), (scientific, f"e{first}")]
    spellings = [(digits if "." in digits else f"{digits}.", end) for digits, end in spellings]
    digits, end = min(spellings, key=lambda parts: max(len("".join(parts)), width))
    return digits.ljust(width - len(end), "0") + end
