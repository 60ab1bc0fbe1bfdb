"""The forms in which constraints are given, reduced to checks that hold at zero and below."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.space import Coordinates, Space
from mpiopt.job.returned import invalid, numbers_in
from mpiopt.system.errors import InputError

_EQUALITY_ADVICE = (
    "is an equality, which no trial would ever meet exactly: solve it for one variable inside the "
    "objective, or allow a band, as in abs(h(x)) - tolerance <= 0."
)


@dataclass(frozen=True)
class Check:
    """One constraint, which may have several components. Its source is a function or a matrix."""

    who: str
    source: Callable[[Any], Any] | NDArray[np.float64]
    limits: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None

    def __call__(self, point: Any, x: Coordinates) -> tuple[float, ...]:
        raw = self.source @ np.array(x) if isinstance(self.source, np.ndarray) else self.source(point)
        if isinstance(raw, bool | np.bool_):
            raise invalid(f"{self.who} returned {raw}; return a number that is at most 0 where x is allowed.")
        values = numbers_in(raw, self.who)
        if self.limits is None:
            return values
        if len(self.limits[0]) not in (1, len(values)):
            raise invalid(f"{self.who} returned {len(values)} values for {len(self.limits[0])} limits.")
        excess = []
        for value, low, high in np.broadcast(values, *self.limits):
            if low > -math.inf:
                excess.append(float(low - value))
            if high < math.inf:
                excess.append(float(value - high))
        return tuple(excess)


def parse_constraints(constraints: Any, space: Space) -> tuple[list[Check], int]:
    """Return the separate checks, and how many constraint values the objective itself returns."""
    if constraints is None:
        return [], 0
    checks, returned = [], 0
    entries = constraints if isinstance(constraints, list | tuple) else [constraints]
    for number, given in enumerate(entries, start=1):
        who = f"constraint {number}"
        if isinstance(given, int) and not isinstance(given, bool) and given >= 0:
            returned += given
        elif hasattr(given, "lb") and (hasattr(given, "fun") or hasattr(given, "A")):
            checks.append(_from_scipy(who, given, space))
        elif callable(given):
            checks.append(Check(who, given))
        elif isinstance(given, Mapping) and given.get("type") == "eq":
            raise InputError(f"{who} {_EQUALITY_ADVICE}")
        else:
            raise InputError(
                f"{who} is {reprlib.repr(given)}; give a function with g(x) <= 0 where x is allowed, a "
                "NonlinearConstraint, a LinearConstraint, or the number of values that the objective adds."
            )
    return checks, returned


def _from_scipy(who: str, given: Any, space: Space) -> Check:
    low, high = (np.ravel(side).astype(float) for side in np.broadcast_arrays(given.lb, given.ub))
    if (low == high).any():
        raise InputError(f"{who} {_EQUALITY_ADVICE}")
    if not (low < high).all():
        raise InputError(f"{who} has a lower limit that is NaN or above its upper limit.")
    if hasattr(given, "fun"):
        return Check(who, given.fun, (low, high))
    matrix = np.atleast_2d(given.A.toarray() if hasattr(given.A, "toarray") else np.asarray(given.A, float))
    if matrix.shape[1] != len(space.axes):
        raise InputError(f"{who} has {matrix.shape[1]} columns for {len(space.axes)} variables.")
    return Check(who, matrix, (low, high))
