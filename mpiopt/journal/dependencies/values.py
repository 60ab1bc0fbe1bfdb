"""Digests of the values that an objective can reach: arguments, globals, closures and attributes."""

import argparse
import array
import contextlib
import datetime
import enum
import functools
import glob
import hashlib
import io
import numbers
import os
import random
import re
import sys
from collections import deque
from collections.abc import Mapping
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from mpiopt.system.user_code import is_users_file
from mpiopt.system.user_objects import (
    attributes,
    closure,
    held_by,
    is_standard,
    is_users,
    is_users_class,
    names_in,
    nested_code,
    through_modules,
)

MOST_ELEMENTS = 2**24
"""Of a larger array that is mapped from a file, a sample is hashed."""
MOST_OBJECTS = 500_000
"""Where more can be reached, the digest differs each time, so that every resume is checked."""
MOST_LABELS, LABEL_DEPTH = 50, 3
"""The members of a dict or an object get labels of their own if they are so few, down to this depth."""
LIBRARY_DEPTH, DEPTH = 5, 50
MOST_TEXTS = 10_000

NUMBER = -1

_PLAIN = (float, int, bool, complex, bytes, type(None))
_PRINTABLE = (numbers.Number, range, slice, datetime.date, datetime.time, datetime.timedelta, np.dtype)
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)
_RECORDS = (SimpleNamespace, argparse.Namespace)
_STRING_TEMPLATE = ("string", "Template")

Cache = dict[int, tuple[Any, bytes]]
"""The digests of large data by its id, for the problems of a series often share it."""


class Values:
    """Follows a value into the user's own code, and into the data of libraries' objects.

    Attributes
    ----------
    sizes
        For each label, the length of its collection, or NUMBER.
    sources, texts
        The source files that were reached, and the strings that could be the names of files.
    commands
        The `Command` objects that were reached.
    blind
        Whether a library's object was reached that cannot be looked into, such as an open HDF5 file.
    """

    def __init__(self, label: str, value: Any, folder: str, cache: Cache) -> None:
        self.sizes: dict[str, int] = {}
        self.sources: set[str] = set()
        self.texts: set[str] = set()
        self.commands: list[Any] = []
        self.blind = False
        self._folder, self._cache = folder, cache
        self._hashes: dict[str, Any] = {}
        self._visited: dict[int, object] = {}
        self._owners: dict[str, dict[int, object]] = {}
        self._queue = deque([(label, value)])
        while self._queue:
            self._add(*self._queue.popleft(), 0, 0)
        self.digests = {name: hashed.hexdigest() for name, hashed in self._hashes.items()}

    def _label(self, name: str, owner: object) -> str:
        """Tell apart like names of different owners, for one may be a counter and the other an input."""
        owners = self._owners.setdefault(name, {})
        if len(owners) >= MOST_LABELS and id(owner) not in owners:
            self.sizes.pop(name, None)
            return name
        owners[id(owner)] = owner
        return f"{name}#{position + 1}" if (position := list(owners).index(id(owner))) else name

    def _feed(self, label: str, data: object) -> None:
        if label not in self._hashes:
            self._hashes[label] = hashlib.blake2b(digest_size=8)
        self._hashes[label].update(data if isinstance(data, bytes) else ascii(data).encode() + b"\0")

    def _add(self, label: str, value: Any, depth: int, in_library: int) -> None:
        try:
            if label not in self._hashes and isinstance(value, numbers.Real | list | set | deque | dict):
                self.sizes[label] = NUMBER if isinstance(value, numbers.Real) else len(value)
            if not self._leaf(label, value) and depth < DEPTH and in_library <= LIBRARY_DEPTH:
                self._branch(label, value, depth + 1, in_library)
        except Exception:  # an object's refusal to be looked at must not stop the run
            self._feed(label, type(value).__qualname__)
            self.blind = True

    def _leaf(self, label: str, value: Any) -> bool:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, str | os.PathLike):
            self._feed(label, self._text(os.fsdecode(value)))
        elif isinstance(value, enum.Enum):
            self._feed(label, (value.name, value.value if type(value.value) in _PLAIN else None))
        elif isinstance(value, (*_PLAIN, *_PRINTABLE, bytearray, array.array)):
            self._feed(label, value)
        elif isinstance(value, re.Pattern):
            self._feed(label, value.pattern)
        elif isinstance(value, io.BytesIO | io.StringIO):
            self._feed(label, value.getvalue())
        elif isinstance(value, _GENERATORS) or value is os.environ:  # these differ in every process
            self._feed(label, type(value).__name__)
        elif isinstance(value, ModuleType):
            self._module(value)
        elif data := self._data(value):
            self._feed(label, data)
        else:
            return False
        return True

    def _text(self, text: str) -> str:
        if len(text) < 1000 and len(self.texts) < MOST_TEXTS and ("." in text or os.sep in text):
            self.texts.add(text)
        # The project may move.
        return "." if text == self._folder else text.replace(os.path.join(self._folder, ""), "")

    def _data(self, value: Any) -> bytes | None:
        """Return the digest of an array or a long list of numbers."""
        if id(value) not in self._cache:
            if type(value) is np.ndarray or isinstance(value, np.memmap):
                if value.dtype.hasobject:
                    return None
                if isinstance(value, np.memmap) and value.filename:
                    self.texts.add(os.fspath(value.filename))
                step = value.size // MOST_ELEMENTS + 1 if isinstance(value, np.memmap) else 1
                sample = value.flat[::step] if step > 1 else value
                content = hashlib.sha256(np.ascontiguousarray(sample).ravel().view(np.uint8).data)
                data = f"{value.dtype}{value.shape}".encode() + content.digest()
            elif type(value) in (list, tuple) and len(value) > MOST_LABELS and _is_plain(value, 3):
                data = repr(value).encode()
            else:
                return None
            self._cache[id(value)] = value, hashlib.blake2b(data).digest()
        return self._cache[id(value)][1]

    def _branch(self, label: str, value: Any, depth: int, in_library: int) -> None:
        if isinstance(value, FunctionType):
            return self._function(label, value)
        if isinstance(value, type):
            return self._class(label, value)
        if not isinstance(value, tuple) and not self._first_visit(value):
            return self._feed(label, os.urandom(8) if len(self._visited) >= MOST_OBJECTS else "again")
        if isinstance(value, set | frozenset):
            value = sorted(value, key=repr)
        elif type(value) is np.ndarray:  # of objects
            value = list(value.flat)
        if isinstance(value, list | tuple | deque):
            self._feed(label, len(value))
            for item in list(value):
                self._add(label, item, depth, in_library)
        elif isinstance(value, Mapping):
            self._members(label, "{}[{!r}]", dict(value), depth, in_library)
        elif isinstance(value, MethodType):
            self._add(label, value.__func__, depth, in_library)
            self._add(self._label("self", value.__self__), value.__self__, 0, in_library)
        elif isinstance(value, functools.partial):
            self._add(label, value.func, depth, in_library)
            given = dict(enumerate(value.args)) | value.keywords
            self._members(self._label("partial", value), "{}[{!r}]", given, 0, in_library)
        elif hasattr(type(value), "_fingerprint"):
            self.commands.append(value)
            for name, part in value._fingerprint().items():
                self._add(name, part, LABEL_DEPTH, 0)
        else:
            return self._object(label, value, depth, in_library)
        if is_users_class(value.__class__):  # which extends a list or a dict
            self._object(label, value, depth, in_library)

    def _first_visit(self, value: object) -> bool:
        if id(value) in self._visited or len(self._visited) >= MOST_OBJECTS:
            return False
        self._visited[id(value)] = value
        return True

    def _members(self, label: str, form: str, members: dict[Any, Any], depth: int, in_library: int) -> None:
        simple = all(type(key) is str for key in members) or not depth
        apart = simple and len(members) <= MOST_LABELS and depth <= LABEL_DEPTH and not in_library
        self._feed(label, "members")
        for key in sorted(members, key=str) if simple else members:
            if not apart:
                self._add(label, key, depth, in_library)
            self._add(form.format(label, key) if apart else label, members[key], depth, in_library)

    def _object(self, label: str, value: Any, depth: int, in_library: int) -> None:
        kind: Any = type(value)
        members = attributes(value)
        self._class(label, kind)
        if is_users_class(kind) or isinstance(value, _RECORDS):
            owner = self._label("self", value) if " " in label else label
            self._members(owner, "{}.{}", members, depth, in_library)
        elif "__wrapped__" in members:  # a cache or a compiler
            self._add(label, members["__wrapped__"], depth, in_library)
        elif hasattr(kind, "__array__") and getattr(value, "nbytes", 0) < 64 * MOST_ELEMENTS:
            self._table(label, value)
            if isinstance(value, np.ndarray):  # a mask or a unit
                self._members(label, "", members, depth, in_library + 1)
        elif not is_standard(kind.__module__) or (kind.__module__, kind.__name__) == _STRING_TEMPLATE:
            self.blind |= not kind.__module__.startswith(("mpiopt", "numpy", "scipy"))
            if callable(value):  # A compiled function may have nothing but its name.
                self._feed(label, getattr(value, "__name__", ""))
            self._members(label, "", members, depth, in_library + 1)
        elif callable(value):  # a built-in function, or a method of a built-in object such as a dict
            self._add(label, (getattr(value, "__name__", ""), getattr(value, "__self__", None)), depth, 0)

    def _table(self, label: str, value: Any) -> None:
        """Take a data frame, a tensor or another kind of array."""
        if id(value) not in self._cache:
            data = np.asarray(value.detach().cpu() if hasattr(type(value), "detach") else value)
            whole = repr(data.tolist()).encode() if data.dtype.hasobject else self._data(data)
            names = [getattr(value, name) for name in ("index", "columns") if hasattr(type(value), name)]
            labels = repr([np.asarray(axis).tolist() for axis in names if not callable(axis)]).encode()
            self._cache.pop(id(data), None)
            self._cache[id(value)] = value, hashlib.blake2b(labels + (whole or b"")).digest()
        self._feed(label, self._cache[id(value)][1])

    def _class(self, label: str, kind: type) -> None:
        self._feed(label, kind.__qualname__)
        for base in kind.__mro__:
            if not is_users_class(base):
                self._module(sys.modules.get(base.__module__))
            elif self._first_visit(base):
                for name, member in vars(base).items():
                    member = _function_in(member)
                    if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_")):
                        self._queue.append((f"{base.__name__}.{name}", member))

    def _function(self, label: str, function: FunctionType) -> None:
        code, users = function.__code__, is_users_file(function.__code__.co_filename)
        # A notebook has no source file, and a file may have been edited since it was imported.
        self._feed(label, _code_digest(code) if users else function.__qualname__)
        if not self._first_visit(function):
            return
        self._module(sys.modules.get(function.__module__))
        if not users:  # a library's decorator may hold the user's function, and a factory's result its data
            return self._members(label, "", closure(function) | vars(function), 0, 1)
        self.sources.add(code.co_filename)
        for constant in (constant for inner in nested_code(code) for constant in inner.co_consts):
            if isinstance(constant, str):
                self._text(constant)
        names, scope = names_in(function), function.__globals__
        reached = [(self._label(name, scope), scope[name]) for name in names if name in scope]
        reached += [(self._label(name, function), value) for name, value in held_by(function).items()]
        self._queue += through_modules(reached, names)

    def _module(self, module: ModuleType | None) -> None:
        if module is not None and not is_users(module):
            package = module.__name__.partition(".")[0]
            label = f"the library {package}"
            if not is_standard(package) and package != "mpiopt" and label not in self._hashes:
                self._feed(label, _release(package))


def _is_plain(items: Any, depth: int) -> bool:
    kinds = set(map(type, items))
    if kinds <= {list, tuple} and depth:
        return all(_is_plain(item, depth - 1) for item in items)
    return kinds <= set(_PLAIN)


def _code_digest(code: CodeType) -> bytes:
    digest = hashlib.blake2b()
    for inner in nested_code(code):
        constants = (item for item in inner.co_consts if not isinstance(item, CodeType))
        texts = [sorted(map(ascii, item)) if isinstance(item, frozenset) else item for item in constants]
        digest.update(inner.co_code + ascii((inner.co_names, texts)).encode())
    return digest.digest()


def _function_in(member: Any) -> Any:
    if isinstance(member, property | functools.cached_property):
        return member.fget if isinstance(member, property) else member.func
    return member.__func__ if isinstance(member, staticmethod | classmethod) else member


@functools.cache
def _release(package: str) -> bytes:
    """Return what tells one installation of a package from another: its version and its list of files."""
    members = vars(sys.modules[package]) if package in sys.modules else {}
    digest = hashlib.blake2b(str(members.get("__version__")).encode())
    place = str(members.get("__file__") or "").removesuffix(f"{os.sep}__init__.py")
    for record in glob.glob(os.path.join(glob.escape(os.path.dirname(place)), f"{package}-*", "RECORD")):
        with contextlib.suppress(OSError), open(record, "rb") as file:
            digest.update(b"".join(line for line in file if line.startswith(package.encode())))
    return digest.digest()
