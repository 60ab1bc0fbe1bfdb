"""Inequalities that are written as text, such as "stress <= 250". The master works them out.

A judged outcome has its constraints in the order in which they are checked: the limits on variables alone,
the functions, the values that the objective returns, and the limits on recorded outputs.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

from mpiopt.box.space import Coordinates, Space
from mpiopt.box.variables import is_number
from mpiopt.job.constraints.equations import TYPOGRAPHY
from mpiopt.job.constraints.formula import NAME, Formula, refusal
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.system.errors import InputError, unknown

ROUNDING = 1e-14
"""Sums of steps that differ from their limit by this share are on it, as 0.1 + 0.2 is on 0.3."""
_SIGNS = {"\u2264": "<=", "\u2265": ">=", "=<": "<=", "=>": ">="}
_REVERSED = str.maketrans("<>", "><")


class Limit:
    """One comparison. What varies is on the left, unless both sides do."""

    def __init__(self, name: str, parts: Sequence[str], space: Space, constants: Collection[str]) -> None:
        left, self.relation, right = parts
        words = [word for word in NAME.findall(f"{left} {right}") if word != "pi"]
        known = {*space.names, *constants, *words}
        self.name, self._left, self._right = name, Formula(left, known), Formula(right, known)
        if not self._left.names - set(constants):
            self._left, self._right = self._right, self._left
            self.relation = self.relation.translate(_REVERSED)
        self.names = self._left.names | self._right.names
        self.outputs = self.names - {*space.names, *constants}
        axes = [axis for axis in space.axes if axis.name in self.names]
        if not (axes or self.outputs):
            raise InputError("it has neither a variable nor a recorded output.")
        if wrong := [axis.name for axis in axes if not all(map(is_number, axis.choices))]:
            raise InputError(f"{wrong[0]} is not a number.")
        self._discrete = not self.outputs and all(axis.levels for axis in axes)

    def sides(self, values: Mapping[str, Any]) -> tuple[float, float]:
        """Return the value and its limit, which are NaN where they cannot be worked out."""
        return _value(self._left, values), _value(self._right, values)

    def excess(self, values: Mapping[str, Any]) -> float:
        """Return a number that is at most zero where the limit holds, or NaN."""
        value, limit = self.sides(values)
        excess = value - limit if "<" in self.relation else limit - value
        if excess == 0 or (self._discrete and math.isclose(value, limit, rel_tol=ROUNDING)):
            return 0.0 if "=" in self.relation else math.ulp(limit or 1.0)
        return excess if math.isfinite(excess) else math.nan


class Limits:
    """All of a problem's inequalities, as the master judges them.

    Attributes
    ----------
    before, after
        The limits on variables alone, and those on recorded outputs.
    outputs
        The recorded outputs that those use.
    functions, returned
        The names of the constraints that are functions, and the number that each run of the objective adds.
    runs
        How many runs make up a point, each of which has those.
    """

    def __init__(
        self,
        space: Space,
        formulas: Sequence[str] = (),
        constants: Mapping[str, Any] | None = None,
        functions: Sequence[str] = (),
        returned: int = 0,
        runs: int = 1,
    ) -> None:
        self._space, self._formulas, constants = space, list(formulas), constants or {}
        self.functions, self.returned, self.runs = list(functions), returned, runs
        limits = [limit for text in formulas for limit in _parse(text, space, constants)]
        self.before = [limit for limit in limits if not limit.outputs]
        self.after = [limit for limit in limits if limit.outputs]
        self.outputs = {name for limit in self.after for name in limit.outputs}
        used = {name for limit in limits for name in limit.names}
        self._constants = {name: float(constants[name]) for name in sorted(used & constants.keys())}
        self._variables = [(i, axis) for i, axis in enumerate(space.axes) if axis.name in used]

    def __bool__(self) -> bool:
        return bool(self._formulas or self.functions or self.returned)

    @property
    def meaning(self) -> tuple[list[str], dict[str, float]]:
        """The formulas, and the constants that they use."""
        return self._formulas, self._constants

    def describe(self) -> dict[str, Any]:
        """Return, as JSON data, the arguments that follow the space."""
        counts = {"functions": self.functions, "returned": self.returned, "runs": self.runs}
        return {"formulas": self._formulas, "constants": self._constants, **counts}

    def values(self, x: Coordinates, recorded: Mapping[str, Any]) -> dict[str, Any]:
        """Return what the formulas' names stand for at a point."""
        return {**recorded, **self._constants, **{axis.name: axis.value(x[i]) for i, axis in self._variables}}

    def rules_out(self, x: Coordinates) -> bool:
        """Tell whether a limit on variables alone keeps the objective from being called."""
        return bool(self.before) and not all(limit.excess(self.values(x, {})) <= 0 for limit in self.before)

    def check_outputs(self, recorded: Collection[str]) -> None:
        """Refuse a formula with a name that is none of these outputs."""
        for limit in self.after:
            for name in sorted(limit.outputs - set(recorded)):
                known = [*self._space.names, *self._constants, *recorded]
                error = unknown("variable, constant or recorded output", name, known)
                raise InputError(f"the constraint {limit.name!r}: {error}")

    def judge(self, x: Coordinates, outcome: Outcome) -> Outcome:
        """Add the formulas to a raw outcome's constraints, in which NaN stands for one that is not known."""
        if outcome.cause:
            return outcome
        values = self.values(x, outcome.recorded)
        before = tuple(limit.excess(values) for limit in self.before)
        met, returned = split(outcome, self.returned * self.runs)
        after = tuple(limit.excess(values) for limit in self.after)
        if not outcome.has_value:
            every = before if self.rules_out(x) else before + met
        else:  # the functions that follow a violated one have not been called
            every = before + met + ((math.nan,) if any(excess > 0 for excess in met) else returned + after)
        known = tuple(takewhile(math.isfinite, every))
        violated = any(excess > 0 for excess in known)
        if len(known) < len(every) and not violated:
            # A formula with no value fails the point, unless it only lacks an output that was not recorded.
            formula = [*self.before, *[None] * len(outcome.constraints), *self.after][len(known)]
            if formula and formula.outputs <= values.keys():
                given = ", ".join(f"{name} = {values[name]!r}" for name in sorted(formula.names))
                return failed(outcome, f"the constraint {formula.name!r} has no value at {given}")
        partial = len(known) < len(every) if outcome.has_value else not violated
        return replace(outcome, constraints=known, partial=partial)


NO_LIMITS = Limits(Space([(0, 1)]))


def split(raw: Outcome, returned: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the values of the constraints that are functions, and of those that the objective returned."""
    count = max(0, len(raw.constraints) - returned * raw.has_value)
    return raw.constraints[:count], raw.constraints[count:]


def failed(outcome: Outcome, message: str) -> Outcome:
    """Return the failure that takes the place of an outcome which cannot be judged."""
    return Outcome(cause=Cause.NOT_FINITE, message=message, recorded=outcome.recorded, folder=outcome.folder)


def _parse(text: str, space: Space, constants: Mapping[str, Any]) -> list[Limit]:
    """Return a limit for each sign, of which "1 <= a <= 2" has two."""
    plain = re.sub("|".join(_SIGNS), lambda sign: _SIGNS[sign[0]], text.translate(TYPOGRAPHY))
    parts = re.split("([<>]=?)", plain)
    try:
        if any("=" in side for side in parts[::2]):
            raise InputError("it needs <= or >=; an equation goes in equalities.")
        if len(parts) not in (3, 5):
            raise InputError("it needs one <= or >=, as in 'stress <= 250', or two, as in '1 <= a / b <= 2'.")
        limits = [Limit(text, parts[i : i + 3], space, constants) for i in range(0, len(parts) - 1, 2)]
        for name in (name for limit in limits for name in limit.names if name in constants):
            if not (is_number(constants[name]) and math.isfinite(constants[name])):
                raise InputError(f"{name} is not a finite number.")
    except InputError as error:
        raise refusal("constraint", text, error) from None
    return limits


def _value(formula: Formula, values: Mapping[str, Any]) -> float:
    try:
        return float(formula.value(values))
    except (KeyError, ArithmeticError, ValueError):
        return math.nan
