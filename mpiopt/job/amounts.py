"""Checking the counts and the durations that a user gives."""

import math
import re
from typing import Any

from mpiopt.box.variables import is_number
from mpiopt.system.errors import expect

_UNITS = {"": 1.0, "ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def count(name: str, value: Any) -> int:
    """Check a whole number of at least 1; 1e4 will do."""
    whole = is_number(value) and 1 <= value < math.inf and value == int(value)
    expect(name, value, whole, "a whole number of at least 1")
    return int(value)


def seconds(name: str, value: Any, or_zero: bool = False) -> float:
    """Check a duration: a number of seconds, or text such as 90s, 10m or 2h."""
    amount = value
    match = isinstance(value, str) and re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([a-z]*)", value.strip().lower())
    if match and match[2] in _UNITS:
        amount = float(match[1]) * _UNITS[match[2]]
    wanted = f"a time {'of zero or more' if or_zero else 'above zero'}: seconds, or 90s, 10m, 2h"
    expect(name, value, is_number(amount) and (amount >= 0 if or_zero else amount > 0), wanted)
    return float(amount)
