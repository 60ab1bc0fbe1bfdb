"""The values of a variable that a program can be given, when its input is written with few digits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal

MOST_COUNTED = 10**6
"""A variable with more values is treated as if they could never run out."""
_LEAST_DECADE = -300


def decade(x: float) -> int:
    """Return the power of ten of a number's first digit. That of zero is 0."""
    return Decimal(repr(float(x))).adjusted() if x else 0


@dataclass(frozen=True)
class Precision:
    """The digits that a format keeps.

    It has `count` decimals, or significant digits, or characters of Python's `repr`, or characters of a
    field that is filled as tightly as Fortran can read it.
    """

    kind: Literal["decimals", "digits", "repr", "field"]
    count: int

    def last_place(self, negative: bool, first: int) -> int:
        """Return the power of ten of the last digit that is kept, given that of the first."""
        if self.kind == "decimals":
            return -self.count
        if self.kind == "digits":
            return first + 1 - self.count
        room = self.count - negative - 1  # the sign and the point take a character each
        if self.kind == "repr":
            if -4 <= first < 16:
                return max(first, 0) + 1 - room
            return first + 1 - (room - len(f"e{first:+03d}"))
        positional, digits = max(first + 1, 0) - room, room - len(f"e{first}")
        if digits < 1:
            return positional
        return first + 1 - digits if positional > 0 else min(positional, first + 1 - digits)

    def round(self, x: float) -> float:
        """Return the nearest number that is written exactly."""
        return _round(x, self.last_place(x < 0, decade(x)))


class Rounding:
    """The numbers from `low` to `high` that all of some formats write exactly.

    If there is none, the bounds stand in for what is written, so that no text is paid for twice.

    >>> tenths = Rounding([Precision("decimals", 1)], 0.14, 0.5)
    >>> tenths.round(0.14), tenths.round(0.26), tenths.count
    (0.2, 0.3, 4)
    """

    def __init__(self, precisions: Iterable[Precision], low: float, high: float) -> None:
        self._precisions = frozenset(precisions)
        self._low, self._high = low, high
        first = math.ceil(Fraction(repr(low)) / self._unit(low)) * self._unit(low)
        last = math.floor(Fraction(repr(high)) / self._unit(high)) * self._unit(high)
        self.exact = first <= last
        """Whether any number within the bounds is written exactly."""
        if self.exact:
            self._low, self._high = float(first), float(last)
        elif self._nearest(low) == self._nearest(high):
            self._high = low
        self._runs = self._count() if self.exact else []
        self.count = sum(len(run) for run, _ in self._runs) if self.exact else len({self._low, self._high})
        """The number of values, or 0 if they are too many to count."""

    def round(self, x: float) -> float:
        """Return the value that is nearest to a number."""
        nearest = self._nearest(x)
        if not self.exact:
            return self._low if nearest <= self._low else self._high
        return min(max(nearest, self._low), self._high)

    def joined(self, other: "Rounding", low: float, high: float) -> "Rounding":
        """Return the numbers within these bounds that the formats of both write exactly."""
        return Rounding(self._precisions | other._precisions, low, high)

    def resolution(self, x: float) -> float:
        """Return the distance from a value to the next one away from zero."""
        # Significant digits resolve anything near zero, but a step must still be of some use.
        return float(self._unit(x or 1e-16 * min(max(-self._low, self._high), 1.0)))

    def value(self, position: int) -> float:
        """Return one of the `count` values."""
        for run, place in self._runs:
            if position < len(run):
                return float(f"{run[position]}e{place}")
            position -= len(run)
        return (self._low, self._high)[position]

    def _last_place(self, negative: bool, first: int) -> int:
        return max(precision.last_place(negative, first) for precision in self._precisions)

    def _unit(self, x: float) -> Fraction:
        return Fraction(10) ** self._last_place(x < 0, decade(x))

    def _nearest(self, x: float) -> float:
        return _round(x, self._last_place(x < 0, decade(x)))

    def _count(self) -> list[tuple[range, int]]:
        """List the values of each decade as multiples of a power of ten, or nothing if they are too many."""
        runs = [(range(1), 0)] if self._low <= 0 <= self._high else []
        total = 0
        for sign, near, far in ((1, self._low, self._high), (-1, -self._high, -self._low)):
            first = decade(far)
            while far > 0 and (near <= 0 or first >= decade(near)):
                if (place := self._last_place(sign < 0, first)) > first:
                    break
                unit = Fraction(10) ** place
                start = max(10 ** (first - place), math.ceil(Fraction(repr(near)) / unit))
                stop = min(10 ** (first + 1 - place), math.floor(Fraction(repr(far)) / unit) + 1)
                total += stop - start
                if total > MOST_COUNTED or first < _LEAST_DECADE:
                    return []
                runs.append((range(sign * start, sign * stop, sign), place))
                first -= 1
        return runs


def _round(x: float, place: int) -> float:
    try:
        return round(float(x), -place) + 0.0  # adding zero turns -0.0 into 0.0
    except OverflowError:
        return x
