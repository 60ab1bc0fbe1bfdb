"""The forms in which equalities are given: functions, a count, SciPy's constraints, and formulas."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpiopt.box.linear import LinearEqualities
from mpiopt.box.space import Coordinates, Space
from mpiopt.box.variables import is_number
from mpiopt.job.constraints.equations import from_text
from mpiopt.job.constraints.inequalities import Check, from_scipy, is_count, is_scipy, listed
from mpiopt.system.errors import InputError, expect

DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Equalities:
    """A problem's equalities. An outcome has the values of `checks` and then the `returned` ones.

    Linear equalities have no values there, for every trial meets them.
    """

    checks: tuple[Check, ...] = ()
    returned: int = 0
    linear: LinearEqualities | None = None
    tolerance: float = DEFAULT_TOLERANCE

    @property
    def nonlinear(self) -> bool:
        """Whether outcomes bring the values of equalities."""
        return bool(self.checks or self.returned)

    def describe(self, space: Space) -> dict[str, Any] | None:
        """Return, as JSON data, what must stay the same for a journal's points to be judged rightly."""
        if not (self.nonlinear or self.linear):
            return None
        rows = (
            zip(self.linear.matrix.tolist(), self.linear.totals.tolist(), strict=True) if self.linear else ()
        )
        linear = [
            {
                "terms": {name: factor for name, factor in zip(space.names, row, strict=True) if factor},
                "total": total,
            }
            for row, total in rows
        ]
        return {"functions": len(self.checks), "returned": self.returned, "linear": linear}

    def unmet(self, x: Coordinates, space: Space) -> str:
        """Say which linear equality a point from elsewhere misses, if any."""
        return self.linear.unmet(x, self.tolerance, space.resolution(x)) if self.linear else ""


def parse_equalities(
    equalities: Any, tolerance: Any, constraints: Any, space: Space, constants: Mapping[str, Any]
) -> Equalities:
    """Check the equalities, and gather those that stand among the constraints with equal ends."""
    tolerance = checked_tolerance(tolerance)
    found = [
        from_scipy(f"constraint {number}", given, space, equal=True)
        for number, given in enumerate(listed(constraints), start=1)
        if is_scipy(given)
    ]
    returned = 0
    for number, given in enumerate(listed(equalities), start=1):
        if is_count(given):
            returned += int(given)
        else:
            found.append(_check(f"equality {number}", given, space, constants))
    checks = [check for check in found if check]
    linear = [check for check in checks if isinstance(check.source, np.ndarray)]
    functions = tuple(check for check in checks if callable(check.source))
    return Equalities(functions, returned, _stacked(linear, space) if linear else None, tolerance)


def checked_tolerance(given: Any) -> float:
    """Check how far from zero an equality may be."""
    expect(
        "equality_tolerance", given, is_number(given) and 0 < given < math.inf, "a finite number above zero"
    )
    return float(given)


def _check(who: str, given: Any, space: Space, constants: Mapping[str, Any]) -> Check | None:
    if isinstance(given, str):
        return from_text(given, space, constants)
    if is_scipy(given):
        if from_scipy(who, given, space, equal=False):
            raise InputError(f"{who} has limits that differ, so it is an inequality: put it in constraints.")
        return from_scipy(who, given, space, equal=True)
    if callable(given):
        return Check(who, given, equal=True)
    raise InputError(
        f"{who} is {reprlib.repr(given)}; give a function with h(x) = 0 where x is allowed, a formula such "
        "as 'a + b = 1', a SciPy constraint with equal ends, or the number of values that the objective adds."
    )


def _stacked(checks: list[Check], space: Space) -> LinearEqualities:
    rows, totals, names = [], [], []
    for check in checks:
        assert isinstance(check.source, np.ndarray) and check.limits
        low, high = (np.broadcast_to(side, len(check.source)) for side in check.limits)
        for row in np.flatnonzero(low == high):
            name = f"row {row + 1} of {check.who}" if len(low) > 1 else check.who
            if not np.isfinite(check.source[row]).all():
                raise InputError(f"{name} has a coefficient that is not finite.")
            for axis, coefficient in zip(space.axes, check.source[row], strict=True):
                if coefficient and axis.kind == "choice":
                    raise InputError(
                        f"{name} is linear in the choice {axis.name!r}, so it cannot hold at every trial: "
                        "give the variable a step, or write the equality as a function."
                    )
            rows.append(check.source[row])
            totals.append(low[row])
            names.append(name)
    return LinearEqualities(np.array(rows, dtype=float), np.array(totals), tuple(names))
