"""What the user's objects refer to: the one account of the steps from an objective to all that it can reach.

The journal's digests, the search for random generators and the copy for a fresh process all take these steps.
"""

import contextlib
import functools
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

from mpiopt.system.user_code import is_users_file

CONTAINERS = (dict, list, tuple)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def names_in(function: FunctionType) -> list[str]:
    """Return the globals, attributes and modules that a function's text names."""
    return sorted({name for code in nested_code(function.__code__) for name in code.co_names})


def closure(function: FunctionType) -> dict[str, Any]:
    """Return the variables of the enclosing functions that a function uses."""
    held = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a cell that is still empty
            held[name] = cell.cell_contents
    return held


def held_by(function: FunctionType) -> dict[str, Any]:
    """Return a function's closure, default arguments and attributes."""
    parameters = reversed(function.__code__.co_varnames[: function.__code__.co_argcount])
    defaults = dict(zip(parameters, reversed(function.__defaults__ or ()), strict=False))
    own = {f"{function.__name__}.{name}": value for name, value in vars(function).items()}
    return closure(function) | defaults | (function.__kwdefaults__ or {}) | own


def through_modules(reached: list[tuple[str, Any]], names: list[str]) -> list[tuple[str, Any]]:
    """Add to labelled values those variables of the user's modules among them that have one of the names."""
    reached, modules = reached.copy(), set()
    for label, value in reached:  # the list grows
        # `isinstance` would run the code of a proxy.
        if issubclass(type(value), ModuleType) and is_users(value) and id(value) not in modules:
            modules.add(id(value))
            reached += [(f"{label}.{name}", vars(value)[name]) for name in names if name in vars(value)]
    return reached


def attributes(value: Any) -> dict[str, Any]:
    """Return an instance's attributes, those in slots included."""
    slots = {
        name: getattr(value, name, None)
        for kind in type(value).__mro__
        for name, member in vars(kind).items()
        if isinstance(member, MemberDescriptorType) and not name.startswith("__")
    }
    return slots | dict(getattr(value, "__dict__", {}))


def parts_of(value: Any) -> dict[Any, Any]:
    """Return a plain container's items by key or position, or else the attributes."""
    if type(value) in CONTAINERS:
        return dict(value if type(value) is dict else enumerate(value))
    # The members of a compiled class, such as a ctypes pointer, belong to that class and to this process.
    return attributes(value) if hasattr(type(value), "__slots__") else dict(getattr(value, "__dict__", {}))


def is_standard(module: str) -> bool:
    """Tell whether a module belongs to Python itself."""
    return module.partition(".")[0] in sys.stdlib_module_names


def is_users(module: ModuleType) -> bool:
    """Tell whether a module is the user's. One with no file, such as a notebook, is unless Python has it."""
    place = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)
    return is_users_file(place) if place else not is_standard(module.__name__)


@functools.lru_cache(1000)
def is_users_class(kind: Any) -> bool:
    """Tell whether a class, or any of its own methods, was written by the user."""
    files = (
        member.__code__.co_filename for member in vars(kind).values() if isinstance(member, FunctionType)
    )
    module = sys.modules.get(kind.__module__)
    # Methods that dataclasses generate have no file.
    return (
        module is None
        or is_users(module)
        or any(file != "<string>" and is_users_file(file) for file in files)
    )
