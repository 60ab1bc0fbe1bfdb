"""A fingerprint of an objective, to notice that a journal's values belong to another one.

`code` and `arguments` change only if the user changed something, so a difference stops a resume. `state`
holds the values that the code captures, which may differ harmlessly (a log's name, a start time), so a
difference only warns. Files that the objective reads are not seen.
"""

import ast
import dataclasses
import dis
import functools
import hashlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mpiopt.objectives.function import Objective

_LIBRARIES = tuple({sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")})
_SCALARS = (bool, int, float, complex, str, bytes, type(None))
_LAYOUT = {"NOP", "EXTENDED_ARG"}


def fingerprint(objective: Objective) -> dict[str, Any]:
    """Return the fingerprint as JSON data."""
    walk = _Walk()
    checks = [(check.source, check.limits) for check in objective.checks]
    code = walk.text((objective.fun, checks, objective.returned))
    return {
        "name": getattr(objective.fun, "__qualname__", type(objective.fun).__qualname__),
        "code": _digest(code),
        # Bytecode differs between versions, so digests of code compare only within one.
        "python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "arguments": _digest(walk.text((objective.args, objective.constants))),
        "state": walk.state,
    }


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Return the differences that stop a resume, and those that only call for a warning."""
    serious = []
    if old["python"] != new["python"]:
        renamed = f"the objective was {old['name']} and is now {new['name']}"
        doubt = f"Python changed from {old['python']}, so a change of the objective would go unseen"
        return ([renamed], []) if old["name"] != new["name"] else ([], [doubt])
    if old["code"] != new["code"]:
        renamed = f" (it was {old['name']} and is now {new['name']})" if old["name"] != new["name"] else ""
        serious.append(f"the objective or a constraint changed{renamed}")
    if old["arguments"] != new["arguments"]:
        serious.append("the objective's args or constants changed")
    changed = [name for name, digest in new["state"].items() if old["state"].get(name, digest) != digest]
    return serious, [f"the objective uses {name!r}, whose value changed" for name in changed]


class _Walk:
    """Writes a value as text, following functions into the user's own code but not into libraries."""

    def __init__(self) -> None:
        self.state: dict[str, str] = {}
        self._visited: dict[int, object] = {}

    def text(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, (*_SCALARS, os.PathLike)):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"{value.dtype}{value.shape}{_digest(value.tobytes())}"
        if isinstance(value, tuple):
            return f"({','.join(map(self.text, value))})"
        if id(value) in self._visited:
            return "again"
        self._visited[id(value)] = value
        if isinstance(value, list | np.ndarray):
            return self.text(tuple(np.ravel(value) if isinstance(value, np.ndarray) else value))
        if isinstance(value, Mapping):
            return self.text(tuple(sorted(value.items(), key=lambda item: str(item[0]))))
        if isinstance(value, set | frozenset):
            return str(sorted(map(self.text, value)))
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return self.text((value.__func__, value.__self__))
        if isinstance(value, functools.partial):
            return self.text((value.func, value.args, value.keywords))
        return self._object(value)

    def _object(self, value: Any) -> str:
        if isinstance(value, type):
            methods = [it for kind in value.__mro__ for it in vars(kind).values() if _is_users(it)]
            return self.text(tuple(methods)) if methods else value.__qualname__
        if hasattr(type(value), "_fingerprint"):
            return self.text(value._fingerprint())
        if hasattr(type(value), "to_numpy"):
            return self.text(value.to_numpy())
        parts = [self.text(type(value))]
        if callable(value):
            parts.append(str(getattr(value, "__name__", "")))
        if dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen:  # type: ignore[union-attr]
            parts += [self.text(getattr(value, it.name, None)) for it in dataclasses.fields(value)]
        else:
            parts += [self._captured(name, it) for name, it in getattr(value, "__dict__", {}).items()]
        return "".join(parts)

    def _function(self, function: FunctionType) -> str:
        if not _is_users(function):
            # A library's wrapper, such as a decorator, may hold the user's function.
            inner = [it for it in _closure(function).values() if _is_users(it)]
            return function.__qualname__ + self.text(tuple(inner))
        code, read, written = _inspect(function.__code__)
        parts = [code, self.text((function.__defaults__, function.__kwdefaults__))]
        scope = {name: function.__globals__[name] for name in read if name in function.__globals__}
        assignments = _assignments(function.__code__.co_filename, _modified(function.__code__.co_filename))
        parts += [assignments.get(name, "") for name in scope if name not in written]
        for name, value in (scope | _closure(function)).items():
            if isinstance(value, ModuleType):
                if not _is_library(getattr(value, "__file__", None)):
                    parts += [self._captured(it, vars(value)[it]) for it in read if it in vars(value)]
            elif name not in written:
                parts.append(self._captured(name, value))
        return "".join(parts)

    def _captured(self, name: str, value: Any) -> str:
        if callable(value):
            return self.text(value)
        if isinstance(value, (*_SCALARS, tuple, np.ndarray, np.generic)):
            self.state[name] = _digest(self.state.get(name, "") + _Walk().text(value))[:8]
        return ""


@functools.lru_cache(maxsize=256)
def _inspect(code: CodeType) -> tuple[str, tuple[str, ...], frozenset[str]]:
    """Return code as text, free of comments, docstrings and line numbers; and the names it reads and sets."""
    parts, read, written = [], list(code.co_names), set()
    for step in dis.get_instructions(code):
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            written.add(step.argval)
        if isinstance(step.argval, CodeType):
            inner = _inspect(step.argval)
            parts.append(inner[0])
            read += inner[1]
            written |= inner[2]
        elif step.opname not in _LAYOUT:
            jump = step.opcode in dis.hasjrel
            argument = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
            parts.append(f"{step.opname} {'' if jump else _Walk().text(argument)}")
    return _digest(";".join(parts)), tuple(dict.fromkeys(read)), frozenset(written)


@functools.lru_cache(maxsize=64)
def _assignments(filename: str, modified: float) -> dict[str, str]:
    """Return the source of a module's top-level assignments, by the name assigned."""
    try:
        with open(filename, "rb") as file:
            statements = ast.parse(file.read()).body
    except (OSError, SyntaxError, ValueError):
        return {}
    found: dict[str, str] = {}
    for statement in statements:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    found[node.id] = found.get(node.id, "") + _digest(ast.unparse(statement.value))
    return found


def _modified(filename: str) -> float:
    return os.stat(filename).st_mtime_ns if os.path.exists(filename) else 0.0


def _closure(function: FunctionType) -> dict[str, Any]:
    try:
        return dict(inspect.getclosurevars(function).nonlocals) if function.__closure__ else {}
    except ValueError:  # a cell that is still empty
        return {}


def _is_users(value: Any) -> bool:
    return isinstance(value, FunctionType) and not _is_library(value.__code__.co_filename)


def _is_library(filename: str | None) -> bool:
    return not filename or filename.startswith((*_LIBRARIES, "<frozen")) or "site-packages" in filename


def _digest(content: str | bytes) -> str:
    data = content if isinstance(content, bytes) else content.encode(errors="backslashreplace")
    return hashlib.sha256(data).hexdigest()[:16]
