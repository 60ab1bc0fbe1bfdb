"""Evenly spaced values, computed exactly, so that three steps of 0.1 make 0.3."""

import math
from fractions import Fraction
from functools import lru_cache

ON_A_STEP = 1e-6
"""A value within this share of a step is taken to be on it, since people and spreadsheets round."""


def stepped(low: float, step: float, count: int) -> float:
    """Return the value that lies so many steps above `low`.

    >>> stepped(0.0, 0.1, 3), stepped(0.0, 1 / 3, 3), stepped(-0.3, 0.1, 3)
    (0.3, 1.0, 0.0)
    """
    first, stride, denominator = _whole_numbers(low, step)
    return (first + count * stride) / denominator


def whole_steps(low: float, high: float, step: float) -> int:
    """Return how many steps from `low` stay within `high`."""
    return math.floor((_as_meant(high) - _as_meant(low)) / _as_meant(step) + ON_A_STEP)


@lru_cache(maxsize=1024)
def _whole_numbers(low: float, step: float) -> tuple[int, int, int]:
    first, stride = _as_meant(low), _as_meant(step)
    denominator = math.lcm(first.denominator, stride.denominator)
    return int(first * denominator), int(stride * denominator), denominator


def _as_meant(number: float) -> Fraction:
    """Return the simple fraction or short decimal that a float is within rounding of, or else its digits."""
    for meant in (Fraction(number).limit_denominator(1000), Fraction(f"{number:.12g}")):
        if abs(float(meant) - number) <= math.ulp(number):
            return meant
    return Fraction(repr(number))
