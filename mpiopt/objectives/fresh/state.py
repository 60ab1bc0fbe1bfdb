"""What a script has changed in its modules since importing them, which a fresh import would not have.

After `model.K = 7` or `model.load(path)`, a worker that merely imported `model` would minimise another
function. So each variable is pickled, and set in the fresh process wherever it differs there.
"""

import enum
import io
import os
import pickle
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import FunctionType, MemberDescriptorType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from mpiopt.system.user_code import is_users_module
from mpiopt.system.user_objects import CONTAINERS, parts_of

MAX_DEPTH = 4

_WITH_CONTENTS = (enum.Enum, *CONTAINERS, int, float, str)
"""An instance of a subclass of these is more than its attributes."""


class Unpicklable(NamedTuple):
    """A value that the fresh import has to make for itself, and the state of its parts."""

    kind: str
    parts: "State"


State = dict[Any, bytes | Unpicklable]


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also takes a thread pool, which becomes a new one of the same size."""

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) is ThreadPoolExecutor and getattr(thing, "_initializer", None) is None:
            return ThreadPoolExecutor, (thing._max_workers,)
        return super().reducer_override(thing)


def pickled(thing: Any, pickler: Callable[[io.BytesIO], pickle.Pickler] = Pickler) -> bytes:
    """Pickle an object. What a script or a notebook defines goes by value, and the rest by name."""
    pickler(file := io.BytesIO()).dump(thing)
    return file.getvalue()


def capture(owner: Any, depth: int = 0) -> State:
    """Return the variables of a module, or the parts of one of them."""
    found: State = {}
    for name, value in parts_of(owner).items():
        if not isinstance(name, str | int) or str(name).startswith("__") or _is_code(value, owner):
            continue
        # A pickle has only the name of a class or a function, and nothing of its attributes.
        is_defined = _is_definition(name, value, owner)
        data = None if is_defined or _is_address(value) else _try_pickle(value)
        if data is None:
            has_parts = is_defined or type(value) in CONTAINERS or _is_users_instance(value)
            parts = capture(value, depth + 1) if has_parts and depth < MAX_DEPTH else {}
        found[name] = Unpicklable(_kind(value), parts) if data is None else data
    return found


def reinstate(owner: Any, state: State, place: str) -> None:
    """Give a freshly imported module, or a part of one, its state. Raise ImportError where it cannot be."""
    variables = parts_of(owner)
    for name, saved in state.items():
        value = variables.get(name)
        if isinstance(saved, Unpicklable):
            if _kind(value) != saved.kind:
                raise ImportError(f"{place}.{name} was set after the import, and cannot be pickled")
            reinstate(value, saved.parts, f"{place}.{name}")
        elif name not in variables or _try_pickle(value) != saved:
            new = pickle.loads(saved)
            if type(new) is not type(value) or not _overwrite(value, new):
                _set(owner, name, new)


def _overwrite(old: Any, new: Any) -> bool:
    """Change an object in place if it can be, for a default argument or a thread may refer to it too."""
    if type(old) is list:
        old[:] = new
    elif type(old) is dict:
        old.clear()
        old.update(new)
    elif _is_users_instance(old) and hasattr(old, "__dict__") and not isinstance(old, _WITH_CONTENTS):
        parts = parts_of(new)
        vars(old).clear()
        for name, value in parts.items():
            _set(old, name, value)
    else:
        return False
    return True


def _set(owner: Any, name: Any, value: Any) -> None:
    if type(owner) in CONTAINERS:
        owner[name] = value
    elif isinstance(owner, type):
        setattr(owner, name, value)
    elif isinstance(slot := getattr(type(owner), name, None), MemberDescriptorType):
        slot.__set__(owner, value)
    else:
        vars(owner)[name] = value


def _kind(value: Any) -> str:
    """Name what the import must make again. A function's code tells it from a wrapper that took its name."""
    return value.__code__.co_qualname if isinstance(value, FunctionType) else type(value).__qualname__


def _try_pickle(value: Any) -> bytes | None:
    try:
        return pickled(value)
    except Exception:
        return None


def _is_address(value: Any) -> bool:
    """Tell whether a number is a pointer, as `ctypes` returns one, which no other process can follow."""
    if type(value) is not int or not 2**40 < value < 2**48 or not os.path.exists("/proc/self/maps"):
        return False
    with open("/proc/self/maps", "rb") as maps:
        spans = [line.split()[0].split(b"-") for line in maps]
    return any(int(start, 16) <= value < int(end, 16) for start, end in spans)


def _is_definition(name: object, value: Any, owner: Any) -> bool:
    """Tell whether a module's variable is the class or function that the module defines by that name."""
    if not (isinstance(owner, ModuleType) and isinstance(value, type | FunctionType)):
        return False
    return (value.__module__, value.__qualname__) == (owner.__name__, name) and not isinstance(
        value, enum.EnumType
    )


def _is_users_instance(value: Any) -> bool:
    return not isinstance(value, type) and is_users_module(type(value).__module__)


def _is_code(value: Any, owner: Any) -> bool:
    """Tell whether the import makes a value, which as a copy would lose its ties to the module."""
    if isinstance(value, ModuleType):
        return sys.modules.get(value.__name__) is value
    if isinstance(owner, type):
        if isinstance(value, FunctionType):
            return value.__module__ == owner.__module__
        return hasattr(type(value), "__get__") or type(value).__module__ == "_abc"
    return False
