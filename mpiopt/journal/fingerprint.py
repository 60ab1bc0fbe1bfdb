"""A fingerprint of an objective, to notice that a journal's values belong to another one.

`code` and `arguments` change only if the user changed something, so a difference stops a resume. `state`
holds the values that the code captures. A difference stops a resume for the `inputs` among them, which are
numbers that the code computes with. The rest may differ harmlessly (a log's name, a start time), and only
warn. Files that the objective reads are not seen.
"""

import argparse
import contextlib
import dataclasses
import datetime
import enum
import functools
import numbers
import os
import sys
import sysconfig
from collections import deque
from collections.abc import Mapping
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mpiopt.job.objective import Objective
from mpiopt.journal.bytecode import Source, Uses, assignments, digest, read_code

_LIBRARIES = tuple({sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")})
_SCALARS = (numbers.Number, str, bytes, type(None), os.PathLike, range, enum.Enum)
_TIMES = (datetime.date, datetime.timedelta)
_PLAIN_BASES = ("builtins", "abc", "typing")
MAX_HASHED = 2**24
"""Of an array with more elements, which may be a file larger than the memory, a sample is hashed."""

Digests = dict[int, tuple[Any, str]]
"""The data hashed so far, by its id: the problems of a series often share it."""


def fingerprint(objective: Objective, digests: Digests) -> dict[str, Any]:
    """Return the fingerprint as JSON data."""
    walk = _Walk(digests)
    checks = [(check.source, check.limits) for check in objective.checks]
    code = walk.text((objective.fun, checks, objective.returned), "self")
    equalities = objective.equalities
    if equalities.nonlinear or equalities.linear:
        rows = equalities.linear and (equalities.linear.matrix, equalities.linear.totals)
        functions = [(check.source, check.limits) for check in equalities.checks]
        code += walk.text((functions, equalities.returned, rows), "self")
    arguments = walk.text((walk.bound(objective.args, "args"), objective.constants))
    code += walk.finish()
    # A choice that is a function or an object is part of the objective, and its label says little of it.
    for axis in objective.space.axes:
        for label, choice in zip(axis.labels, axis.choices, strict=True):
            if not isinstance(choice, (*_SCALARS, np.generic)):
                inner = _Walk(digests, walk.uses)
                text = inner.text(choice, "self") + inner.finish()
                walk.state[f"{axis.name} = {label}"] = digest(f"{text}{inner.inputs()}")[:8]
    return {
        "name": getattr(objective.fun, "__qualname__", type(objective.fun).__qualname__),
        "code": digest(code),
        # Bytecode differs between versions, so digests of code compare only within one.
        "python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "arguments": digest(arguments),
        "state": walk.state,
        "inputs": list(walk.inputs()),
    }


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Return the differences that stop a resume, and those that only call for a warning."""
    serious: list[str] = []
    doubts: list[str] = []
    if old["python"] != new["python"]:
        renamed = f"the objective was {old['name']} and is now {new['name']}"
        doubt = f"Python changed from {old['python']}, so a change of the objective would go unseen"
        return ([renamed], []) if old["name"] != new["name"] else ([], [doubt])
    if old["code"] != new["code"]:
        renamed = f" (it was {old['name']} and is now {new['name']})" if old["name"] != new["name"] else ""
        serious.append(f"the objective or a constraint changed{renamed}")
    if old["arguments"] != new["arguments"]:
        serious.append("the objective's args or constants changed")
    for name, value in new["state"].items():
        if old["state"].get(name, value) != value:
            text = f"the objective uses {name!r}, whose value changed"
            (serious if name in new["inputs"] else doubts).append(text)
    return serious, doubts


class _Found(NamedTuple):
    """A captured value, and the dict that it is in, if any. A library's internals are not `steady`."""

    name: str
    value: Any
    steady: bool = True
    entry_of: str = ""


@dataclasses.dataclass
class _Holder:
    """A module, an object or a dict, of whose members only those that the code mentions count."""

    found: _Found
    members: dict[str, Any]
    consulted: bool

    def member(self, name: str, value: Any) -> _Found:
        owner = self.found
        entry_of = owner.name if isinstance(owner.value, dict) else owner.entry_of
        return _Found(name, value, owner.steady, entry_of)


class _Walk:
    """Writes a value as text, following functions into the user's own code but not into libraries."""

    def __init__(self, digests: Digests, outer: Uses | None = None) -> None:
        self.state: dict[str, str] = {}
        self._doubtful: set[str] = set()
        self._digests = digests
        self._visited: dict[int, object] = {}
        self.uses = Uses(mentioned={"__call__"})
        self.uses.include(outer or Uses())
        self._queue: deque[_Found] = deque()
        self._holders: list[_Holder] = []
        self._data: list[_Found] = []

    def text(self, value: Any, name: str = "args") -> str:
        """Return the text of a value. What its functions and objects capture waits for `finish`."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, (*_SCALARS, *_TIMES)):
            return repr(value)
        if _is_table(value):
            return self._data_text(value)
        if isinstance(value, tuple):
            return f"({','.join(self.text(item, name) for item in value)})"
        if not self._first_visit(value):
            return "again"
        if isinstance(value, list):
            return self.text(tuple(value), name)
        if isinstance(value, Mapping):
            return self.text(tuple(sorted(value.items(), key=lambda item: str(item[0]))), name)
        if isinstance(value, set | frozenset):
            return str(sorted(map(self.text, value)))
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            self.uses.mentioned.add(getattr(value, "__name__", ""))
            return self.text((value.__func__, value.__self__), name)
        if isinstance(value, functools.partial):
            given = self.bound(value.args, "partial.args"), self.bound(value.keywords, "partial.keywords")
            return self.text((value.func, *given), name)
        return self._object(_Found(name, value))

    def bound(self, arguments: tuple[Any, ...] | dict[str, Any] | None, name: str) -> Any:
        """Move the arguments that can change in place, as a log does, to `state`, and return the others."""
        if not arguments:
            return arguments
        rest = dict(arguments.items() if isinstance(arguments, dict) else enumerate(arguments))
        for key, value in rest.items():
            if isinstance(value, list | dict | set) or _is_table(value):
                self._keep(f"{name}[{key!r}]", self.text(value))
                rest[key] = "data"
        return rest

    def finish(self) -> str:
        """Follow what was captured: return the text of the code in it, and put the data into `state`."""
        parts = []
        while self._queue or self._consult() or self._take_unconsulted():
            parts.append(self._captured(self._queue.popleft()))
        uses = self.uses
        for name, value, steady, entry_of in self._data:
            container = name if isinstance(value, list) else entry_of
            if name not in uses.rebound and not (container and container in uses.filled):
                self._keep(name, self._data_text(value))
                if not (steady and name in uses.operands and _is_numeric(value)) or self._varies(name, value):
                    self._doubtful.add(name)
        return "".join(parts)

    def inputs(self) -> dict[str, str]:
        """Return the part of `state` that the objective's values surely depend on."""
        return {name: value for name, value in self.state.items() if name not in self._doubtful}

    def _keep(self, name: str, text: str) -> None:
        self.state[name] = digest(self.state.get(name, "") + text)[:8]

    def _varies(self, name: str, value: Any) -> bool:
        """Tell whether the objective may change a value by itself."""
        in_place = name in self.uses.touched and not isinstance(value, numbers.Number)
        return in_place or name in self.uses.assigned

    def _first_visit(self, value: object) -> bool:
        first = id(value) not in self._visited
        self._visited[id(value)] = value
        return first

    def _data_text(self, value: Any) -> str:
        if id(value) not in self._digests:
            walk = _Walk(self._digests)
            self._digests[id(value)] = value, walk._table(value) if _is_table(value) else walk.text(value)
        return self._digests[id(value)][1]

    def _table(self, value: Any) -> str:
        try:
            if isinstance(value, np.lib.npyio.NpzFile):
                return str([(entry.filename, entry.CRC) for entry in vars(value)["zip"].infolist()])
            array = value if isinstance(value, np.ndarray) else np.asarray(value.to_numpy())
        except Exception:  # a library's refusal to convert must not stop the run
            return type(value).__qualname__
        index = self._table(value.index) if hasattr(type(value), "index") else ""
        if array.dtype.hasobject:
            return index + digest(self.text(tuple(array.ravel())))
        sample = array.flat[:: array.size // MAX_HASHED + 1] if array.size > MAX_HASHED else array
        return f"{index}{array.dtype}{array.shape}{digest(sample.tobytes())}"

    def _function(self, function: FunctionType) -> str:
        if _is_library(function.__code__.co_filename):
            # A library's wrapper, such as a decorator, may hold the user's function.
            held = [*_closure(function).values(), vars(function).get("__wrapped__")]
            return function.__qualname__ + self.text(tuple(filter(_is_users, held)))
        code, read, uses = read_code(function.__code__)
        self.uses.include(uses)
        label = f"{function.__name__}.defaults"
        defaults = self.bound(function.__defaults__, label), self.bound(function.__kwdefaults__, label)
        parts = [code, self.text(defaults)]
        self._holders.append(_Holder(_Found("", function), dict(vars(function)), consulted=True))
        scope = {name: function.__globals__[name] for name in read if name in function.__globals__}
        sources = assignments(function.__code__.co_filename)
        for name, value in (scope | _closure(function)).items():
            if name not in uses.rebound:
                source = sources.get(name, Source()) if name in scope else Source()
                # A configuration may hold the budget too. The numbers that are used count by their values.
                parts.append(source.outline if _is_record(value) else source.exact)
                self._queue.append(_Found(name, value))
                if _is_record(value) and source.exact:
                    self._data.append(_Found(f"{name} = ...", source.exact))
        return "".join(parts)

    def _object(self, found: _Found) -> str:
        value, kind = found.value, type(found.value)
        if hasattr(kind, "_fingerprint"):
            return self.text(value._fingerprint())
        if isinstance(value, type) or _is_record(value):
            self._hold(found)
            return value.__qualname__ if isinstance(value, type) and not _is_users_class(value) else ""
        members = _attributes(value)
        if "__wrapped__" in members:  # a cache or a compiler
            return self.text(members["__wrapped__"])
        for member in members.values():
            if _is_numeric(member) or not isinstance(member, list | tuple):  # which may record its calls
                self._queue.append(_Found(found.name, member, False))
        return kind.__qualname__ + (str(getattr(value, "__name__", "")) if callable(value) else "")

    def _captured(self, found: _Found) -> str:
        name, value = found.name, found.value
        if isinstance(value, list | dict) and name in self.uses.filled:
            return ""
        if isinstance(value, (*_SCALARS, *_TIMES, np.generic)) or _is_table(value) or _is_numeric(value):
            self._data.append(found)
        elif callable(value):
            return self.text(value, name)
        elif not self._first_visit(value):
            pass
        elif _is_record(value) or _is_users_module(value):
            self._hold(found)
        elif isinstance(value, list | tuple | dict):
            items = value.values() if isinstance(value, dict) else value
            self._queue += [found._replace(value=item) for item in items]
        elif not isinstance(value, ModuleType):  # a library's object, such as a sparse matrix
            held = [it for it in _attributes(value).values() if not isinstance(it, numbers.Number)]
            self._data += [_Found(name, member, False) for member in held if _is_numeric(member)]
        return ""

    def _hold(self, found: _Found) -> None:
        value = found.value
        if isinstance(value, dict | ModuleType):
            members = dict(value if isinstance(value, dict) else vars(value))
            return self._holders.append(_Holder(found, members, consulted=isinstance(value, ModuleType)))
        kinds = (value if isinstance(value, type) else type(value)).__mro__
        # A library's base class may call any method.
        open_ended = any(not _is_users_class(it) and it.__module__ not in _PLAIN_BASES for it in kinds)
        members = {}
        for kind in filter(_is_users_class, kinds):
            for name, member in vars(kind).items():
                if isinstance(member, MemberDescriptorType):
                    members[name] = getattr(value, name, None)
                elif _is_users(method := _unwrapped(member)):
                    if open_ended or name.startswith("__") or name in members:
                        self._queue.append(_Found(name, method))
                    members.setdefault(name, method)
                elif not name.startswith(("__", "_abc_")):
                    members.setdefault(name, member)
        if not isinstance(value, type):
            for name, member in getattr(value, "__dict__", {}).items():
                if not isinstance(getattr(type(value), name, None), functools.cached_property):
                    members[name] = member
            members |= (
                zip(getattr(value, "_fields", ()), value, strict=False) if isinstance(value, tuple) else ()
            )
        self._holders.append(_Holder(found, members, consulted=False))

    def _consult(self) -> bool:
        uses = self.uses
        for holder in self._holders:
            by_text = "getattr" in uses.mentioned and not isinstance(holder.found.value, ModuleType)
            for name, member in list(holder.members.items()):
                if name in uses.mentioned or (by_text and _is_users(member)):
                    del holder.members[name]
                    holder.consulted = True
                    self._queue.append(holder.member(name, member))
        return bool(self._queue)

    def _take_unconsulted(self) -> bool:
        """Take the other members of what is used whole, as in `f(**parameters)`."""
        for holder in self._holders:
            name, value, steady, _ = holder.found
            if not holder.consulted or (isinstance(value, dict) and name in self.uses.whole):
                # Where some members are picked by name, the rest may be none of the objective's business.
                steady = steady and not holder.consulted and name not in self.uses.touched
                self._queue += [_Found(name, member, steady) for member in holder.members.values()]
                holder.members.clear()
        return bool(self._queue)


def _closure(function: FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a cell that is still empty
            values[name] = cell.cell_contents
    return values


def _attributes(value: Any) -> dict[str, Any]:
    slots = {
        name: getattr(value, name, None)
        for kind in type(value).__mro__
        for name, member in vars(kind).items()
        if isinstance(member, MemberDescriptorType) and not name.startswith("__")
    }
    return slots | dict(getattr(value, "__dict__", {}))


def _unwrapped(member: Any) -> Any:
    """Return the function in a property, a static method or a decorated one."""
    if isinstance(member, property | functools.cached_property):
        return member.fget if isinstance(member, property) else member.func
    if isinstance(member, staticmethod | classmethod):
        return member.__func__
    return member if _is_users(member) else getattr(member, "__dict__", {}).get("__wrapped__")


def _is_table(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.lib.npyio.NpzFile) or hasattr(type(value), "to_numpy")


def _is_numeric(value: Any, depth: int = 4) -> bool:
    if isinstance(value, list | tuple):
        return bool(value and depth) and all(type(it) is float or _is_numeric(it, depth - 1) for it in value)
    return _is_table(value) or (isinstance(value, numbers.Number) and not isinstance(value, bool))


def _is_record(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) for key in value)
    return isinstance(value, SimpleNamespace | argparse.Namespace) or _is_users_class(type(value))


def _is_users(value: Any) -> bool:
    return isinstance(value, FunctionType) and not _is_library(value.__code__.co_filename)


def _is_users_class(kind: type) -> bool:
    return _is_users_module(sys.modules.get(kind.__module__)) or any(map(_is_users, vars(kind).values()))


def _is_users_module(value: Any) -> bool:
    if not isinstance(value, ModuleType):
        return False
    place = vars(value).get("__file__") or next(iter(vars(value).get("__path__", ())), None)
    return value.__name__ == "__main__" or not _is_library(place)


def _is_library(filename: str | None) -> bool:
    return not filename or filename.startswith((*_LIBRARIES, "<frozen")) or "site-packages" in filename
