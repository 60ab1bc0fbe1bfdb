"""The forms in which constraints are given, reduced to checks that hold at zero and below."""

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.space import Coordinates, Space
from mpiopt.data.returned import invalid, numbers_in
from mpiopt.system.errors import InputError

Computed = dict[str, tuple[float, ...]]
"""What the sources have returned at one point."""


@dataclass(frozen=True)
class Check:
    """One constraint, which may have several components. Its source is a function or a matrix.

    It gives the components whose limits are `equal`, which hold at zero, or else all the others.
    """

    who: str
    source: Callable[[Any], Any] | NDArray[np.float64]
    limits: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None
    equal: bool = False

    def __call__(self, point: Any, x: Coordinates, computed: Computed | None = None) -> tuple[float, ...]:
        # A source with components of both kinds is in two checks, and is called for the first only.
        computed = {} if computed is None else computed
        if (values := computed.get(self.who)) is None:
            values = computed[self.who] = self._values(point, x)
        if self.limits is None:
            return values
        if len(self.limits[0]) not in (1, len(values)):
            raise invalid(f"{self.who} returned {len(values)} values for {len(self.limits[0])} limits.")
        excess = []
        for value, low, high in np.broadcast(values, *self.limits):
            if (low == high) == self.equal:
                if -math.inf < low < high:
                    excess.append(float(low - value))
                if high < math.inf:
                    excess.append(float(value - high))
        return tuple(excess)

    @property
    def name(self) -> str:
        """The name of its function, if that has one."""
        return name if (name := str(getattr(self.source, "__name__", ""))).isidentifier() else ""

    def _values(self, point: Any, x: Coordinates) -> tuple[float, ...]:
        raw = self.source @ np.array(x) if isinstance(self.source, np.ndarray) else self.source(point)
        if isinstance(raw, bool | np.bool_):
            limit = "0" if self.equal else "at most 0"
            raise invalid(f"{self.who} returned {raw}; return a number that is {limit} where x is allowed.")
        return numbers_in(raw, self.who)


def parse_constraints(constraints: Any, space: Space) -> tuple[list[Check], int]:
    """Return the separate inequalities, and how many such values the objective itself returns."""
    checks: list[Check] = []
    returned = 0
    for number, given in enumerate(listed(constraints), start=1):
        who = f"constraint {number}"
        if is_count(given):
            returned += int(given)
        elif is_scipy(given):
            checks += filter(None, [from_scipy(who, given, space, equal=False)])
        elif callable(given):
            checks.append(Check(who, given))
        elif not isinstance(given, str):  # `Limits` takes the formulas
            raise InputError(
                f"{who} is {reprlib.repr(given)}; give a formula such as 'stress <= 250', a function with "
                "g(x) <= 0 where x is allowed, one of SciPy's constraints, or the number of values that the "
                "objective adds."
            )
    return checks, returned


def listed(given: Any) -> Sequence[Any]:
    """Return one entry, several or None as a sequence."""
    return () if given is None else given if isinstance(given, list | tuple) else [given]


def is_count(given: Any) -> bool:
    """Tell whether an entry is the number of values that the objective adds."""
    return isinstance(given, int | np.integer) and not isinstance(given, bool) and bool(given >= 0)


def is_scipy(given: Any) -> bool:
    """Tell whether an entry is one of SciPy's constraint objects, or its dict for an equality."""
    if isinstance(given, Mapping):
        return given.get("type") == "eq" and callable(given.get("fun"))
    return hasattr(given, "lb") and (hasattr(given, "fun") or hasattr(given, "A"))


def from_scipy(who: str, given: Any, space: Space, equal: bool) -> Check | None:
    """Return a constraint's equalities or else its inequalities, if it has any."""
    if isinstance(given, Mapping):
        function = partial(with_arguments, given["fun"], given.get("args", ()))
        return Check(who, function, equal=True) if equal else None
    low, high = (np.ravel(side).astype(float) for side in np.broadcast_arrays(given.lb, given.ub))
    if not (low <= high).all():
        raise InputError(f"{who} has a lower limit that is NaN or above its upper limit.")
    if np.isinf(low[low == high]).any():
        raise InputError(f"{who} has limits that are equal and infinite.")
    if not ((low == high) == equal).any():
        return None
    if hasattr(given, "fun"):
        return Check(who, given.fun, (low, high), equal)
    matrix = np.atleast_2d(given.A.toarray() if hasattr(given.A, "toarray") else np.asarray(given.A, float))
    if matrix.shape[1] != len(space.axes):
        raise InputError(f"{who} has {matrix.shape[1]} columns for {len(space.axes)} variables.")
    return Check(who, matrix, (low, high), equal)


def with_arguments(function: Callable[..., Any], args: Any, x: Any) -> Any:
    """Call the function of one of SciPy's dicts."""
    return function(x, *args) if np.iterable(args) else function(x, args)
