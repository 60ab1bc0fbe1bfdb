"""Arithmetic that a user writes as text. It is parsed into numbers, names and operations, and never run."""

import ast
import math
import operator
import re
import reprlib
from collections.abc import Callable, Collection, Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from mpiopt.system.errors import InputError, unknown

LONGEST = 1000
DEEPEST = 50
"""The most characters of a formula, and the most brackets or signs within each other."""
_EXACT = 2**63
"""A larger whole number becomes a real one, which overflows where it would otherwise fill the memory."""

_MATH = (
    "sqrt cbrt exp expm1 log log10 log2 log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh "
    "erf erfc degrees radians floor ceil trunc"
)
FUNCTIONS: dict[str, Callable[[Any], Any]] = {name: getattr(math, name) for name in _MATH.split()}
FUNCTIONS |= {"ln": math.log, "abs": abs, "round": round, "int": int, "float": float}
_CONSTANTS = {"pi": math.pi}  # but not e, which may be a slip for E


def _power(base: float, exponent: float) -> float:
    real = math.pow(base, exponent)
    return base**exponent if abs(real) < _EXACT and exponent >= 0 else real


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
# Our names may be Python's keywords, as lambda is, or hold a dot or an index.
NAME = re.compile(r"(?<![\w.])[^\W\d][\w.]*(?:\[[0-9]+\])?")
_Step = str | float | tuple[Callable[..., Any], int]


class Formula:
    """A formula over the `known` names. `names` has those that it uses, and `tree` its checked syntax.

    >>> Formula("2 * sqrt(lambda) + n^2", ["lambda", "n"]).value({"lambda": 9.0, "n": 4})
    22.0
    """

    def __init__(self, text: str, known: Collection[str]) -> None:
        if len(text) > LONGEST:
            raise InputError(f"it has {len(text)} characters, and a formula may have {LONGEST}.")
        if max(accumulate((letter == "(") - (letter == ")") for letter in text), default=0) > DEEPEST:
            raise _too_deep()
        self.tree = _parse(text)
        self._steps = _flatten(self.tree, known)
        self.names = {step for step in self._steps if isinstance(step, str)}

    def value(self, values: Mapping[str, Any]) -> float:
        """Work the formula out. Raise ArithmeticError or ValueError where it has no finite value."""
        stack: list[Any] = []
        for step in self._steps:
            if isinstance(step, tuple):
                function, count = step
                stack[-count:] = [function(*stack[-count:])]
            else:
                stack.append(_number(step, values[step]) if isinstance(step, str) else step)
            if not math.isfinite(stack[-1]):
                raise OverflowError("it overflows")
            if abs(stack[-1]) >= _EXACT:
                stack[-1] = float(stack[-1])
        return stack[0] + 0  # type: ignore[no-any-return]  # adding zero turns -0.0 into 0.0


def quoted(text: str) -> str:
    """Return a formula as messages show it."""
    return reprlib.repr(text) if len(text) > 80 else repr(text)


def refusal(kind: str, text: str, reason: object) -> InputError:
    """Make the error for a constraint or an equality that cannot be read."""
    comma = " Write decimals with a point." if re.search(r"\d,\d", text) else ""
    return InputError(f"the {kind} {quoted(text)}: {reason}{comma}")


def _parse(text: str) -> ast.expr:
    words = {word: f"_{number}" for number, word in enumerate(NAME.findall(text))}
    source = NAME.sub(lambda match: words[match[0]], text).replace("^", "**").strip()
    if re.search(r"""[#'"]""", source):
        raise _no_formula()
    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _no_formula() from None
    originals = {stand_in: word for word, stand_in in words.items()}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = originals.get(node.id, node.id)
    return tree


def _flatten(tree: ast.expr, known: Collection[str]) -> list[_Step]:
    """Check a tree, and return it as steps on a stack."""
    steps: list[_Step] = []
    nodes = [(tree, 0)]
    while nodes:
        node, depth = nodes.pop()
        if depth > DEEPEST:
            raise _too_deep()
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            steps.append((_OPERATORS[type(node.op)], 2))
            nodes += [(node.left, depth), (node.right, depth + 1)]  # a long sum is not deep
        elif isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            steps.append((_OPERATORS[type(node.op)], 1))
            nodes.append((node.operand, depth + 1))
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            if node.func.id not in FUNCTIONS:
                raise unknown("function", node.func.id, FUNCTIONS)
            if len(node.args) != 1 or node.keywords:
                raise InputError(f"{node.func.id} takes one argument.")
            steps.append((FUNCTIONS[node.func.id], 1))
            nodes.append((node.args[0], depth + 1))
        elif isinstance(node, ast.Name):
            if node.id not in known and node.id not in _CONSTANTS:
                raise unknown("name", node.id, known)
            steps.append(node.id if node.id in known else _CONSTANTS[node.id])
        elif isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            steps.append(node.value)
        else:
            raise _no_formula()
    return steps[::-1]


def _no_formula() -> InputError:
    return InputError(
        "it is no formula. One has names, numbers, + - * / // % ** and round brackets, and functions of one "
        "argument such as sqrt."
    )


def _too_deep() -> InputError:
    return InputError(f"it is nested too deeply; a formula may have {DEEPEST} levels.")


def _number(name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, int | float):
        raise InputError(f"{name} is {value!r}, and a formula needs a number.")
    return value
