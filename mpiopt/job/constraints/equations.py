"""An equality that is written as text, such as "sand + silt + clay = 1". It is parsed, and never run."""

import ast
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.space import Space
from mpiopt.box.variables import is_number
from mpiopt.job.constraints.formula import Formula, quoted, refusal
from mpiopt.job.constraints.inequalities import Check
from mpiopt.system.errors import InputError

TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7\u00a0", "--** ")
"""The minus, times and space that come with text pasted from a document."""


class Difference:
    """The left side of an equation less its right side, as a function of a point."""

    def __init__(self, sides: list[str], names: tuple[str, ...], constants: Mapping[str, Any]) -> None:
        self._sides, self._names, self._constants = sides, names, dict(constants)
        self.left, self.right = (Formula(side, [*names, *constants]) for side in sides)

    @property
    def names(self) -> set[str]:
        """The variables and constants that it uses."""
        return self.left.names | self.right.names

    def __reduce__(self) -> tuple[Any, ...]:
        return Difference, (self._sides, self._names, self._constants)

    def __call__(self, point: Any) -> float:
        named = point if isinstance(point, Mapping) else dict(zip(self._names, point, strict=True))
        values = {**self._constants, **named}
        try:
            return float(self.left.value(values) - self.right.value(values))
        except (ArithmeticError, ValueError):
            return math.nan

    def _fingerprint(self) -> dict[str, Any]:
        return {"the constraints": "".join("=".join(self._sides).split())}


def from_text(text: str, space: Space, constants: Mapping[str, Any]) -> Check:
    """Return an equation as a row of a matrix if it is linear, or else as a function."""
    who = f"the equality {quoted(text)}"
    sides = re.split("==?", text.translate(TYPOGRAPHY))
    if re.search("[<>!\u2264\u2265]", text):
        raise InputError(f"{who} is an inequality; give it in constraints.")
    if len(sides) != 2:
        raise InputError(f"{who} needs one = sign, as in 'a + b = 1'.")
    try:
        difference = Difference(sides, space.names, constants)
        for name in sorted(difference.names):
            values = space.axes[space.names.index(name)].choices if name in space.names else [constants[name]]
            if not all(map(is_number, values)):
                raise InputError(f"{name} is not a number.")
        if not difference.names & set(space.names):
            raise InputError("it has no variable.")
        left = _linear(difference.left.tree, space.names, constants)
        right = _linear(difference.right.tree, space.names, constants)
    except (ArithmeticError, ValueError) as error:
        reason = error if isinstance(error, InputError) else "a part of it has no finite value."
        raise refusal("equality", text, reason) from None
    if left is None or right is None:
        return Check(who, difference, equal=True)
    total = right[-1:] - left[-1:]
    return Check(who, (left - right)[None, :-1], (total, total), equal=True)


def _linear(
    node: ast.expr, names: tuple[str, ...], constants: Mapping[str, Any]
) -> NDArray[np.float64] | None:
    """Return each variable's coefficient and then the constant term, or None if there are none such."""
    terms = np.zeros(len(names) + 1)
    if not any(isinstance(part, ast.Name) and part.id in names for part in ast.walk(node)):
        terms[-1] = Formula(ast.unparse(node), constants).value(constants)
        return terms
    if isinstance(node, ast.Name):
        terms[names.index(node.id)] = 1.0
        return terms
    if isinstance(node, ast.UnaryOp):
        inner = _linear(node.operand, names, constants)
        return -inner if inner is not None and isinstance(node.op, ast.USub) else inner
    if not isinstance(node, ast.BinOp):
        return None
    left, right = _linear(node.left, names, constants), _linear(node.right, names, constants)
    if left is None or right is None:
        return None
    with np.errstate(all="raise", under="ignore"):
        if isinstance(node.op, ast.Add | ast.Sub):
            return left + right if isinstance(node.op, ast.Add) else left - right
        if isinstance(node.op, ast.Mult) and not left[:-1].any():
            return right * float(left[-1])
        if isinstance(node.op, ast.Mult | ast.Div) and not right[:-1].any():
            return left * float(right[-1]) if isinstance(node.op, ast.Mult) else left / float(right[-1])
    return None
