"""Known points that have lost their last digits, as they do in a spreadsheet."""

from mpiopt.space import Coordinates, Space

DIGITS = 8
"""Spreadsheets keep 15 digits, and save as few as 9."""


def roundings(number: float) -> set[float]:
    """Return what a spreadsheet may make of a number.

    >>> 3.141592654 in roundings(3.141592653589793)
    True
    """
    return {float(f"{number:.{digits}g}") for digits in range(DIGITS, 16)}


class RoundedPoints:
    """Recognises a rounded point when a search proposes its original again."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._keys: dict[tuple[object, ...], bytes] = {}

    def add(self, x: Coordinates) -> bool:
        """Note a known point, and tell whether it may have been rounded."""
        short = all(float(f"{value:.15g}") == value for value in x)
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
            else (f"{value:.{DIGITS}g}", round(axis.to_unit(value), DIGITS))
            for axis, value in zip(self._space.axes, x, strict=True)
        )
