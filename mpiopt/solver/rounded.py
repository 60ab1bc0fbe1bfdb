"""Known points that have lost their last digits, as they do in a spreadsheet."""

import math

from mpiopt.box.space import Coordinates, Space
from mpiopt.box.variables import Axis

KEPT = 15
"""The digits that a spreadsheet keeps."""
DIGITS = 8
"""The digits that must agree, for a spreadsheet may save only those that it shows."""


def rounded_bounds(axis: Axis) -> dict[float, float]:
    """Return a variable's bounds, by those of their roundings that fall just outside.

    >>> rounded_bounds(Axis("angle", "real", 0.0, 3.141592653589793))[3.141592654]
    3.141592653589793
    """
    reach, found = 10.0 ** (1 - DIGITS) * (axis.high - axis.low or math.inf), {}
    for end in (axis.low, axis.high):
        # A bound such as 0.999999999 is there to keep 1 out.
        for number in {_rounded(end, digits) for digits in range(DIGITS, KEPT + 1)} - {_rounded(end, 4)}:
            if abs(number - end) <= reach and not axis.low <= number <= axis.high:
                found[number] = end
    return found


class RoundedPoints:
    """Recognises a rounded point when a search proposes its original again."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._keys: dict[tuple[object, ...], bytes] = {}

    def add(self, x: Coordinates) -> bool:
        """Note a known point, and tell whether it may have been rounded."""
        short = all(_rounded(value, KEPT) == value for value in x)
        if short:
            self._keys.setdefault(self._cell(x), self._space.key(*x))
        return short

    def key(self, *x: float) -> bytes:
        """Return the key of the rounded point that this one matches, or else its own."""
        return self._keys.get(self._cell(x)) or self._space.key(*x)

    def _cell(self, x: Coordinates) -> tuple[object, ...]:
        # Digits alone are too coarse in a narrow box far from zero, and the box alone near zero.
        return tuple(
            value
            if axis.levels or axis.low == axis.high
            else (_rounded(value, DIGITS), round(axis.to_unit(value), DIGITS))
            for axis, value in zip(self._space.axes, x, strict=True)
        )


def _rounded(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")
