"""A table of a problem file, with its keys checked and their lines known."""

import math
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from mpiopt.system.errors import InputError, unknown
from mpiopt.tables.numerals import Numerals

_KINDS = {str: "text in quotes", bool: "true or false", dict: "a table", list: "a list in [ ]"}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


class Located(dict[str, Any]):
    """Keys and values, with the table's own line in the file and that of each key. Zero means unknown."""

    line = 0
    lines: Mapping[str, int] = {}

    def over(self, other: "Located") -> "Located":
        """Return another's keys together with these, which win."""
        merged = Located(other | self)
        merged.line, merged.lines = self.line or other.line, {**other.lines, **self.lines}
        return merged


@contextmanager
def on_line(line: int) -> Iterator[None]:
    """Begin the message of an `InputError` with a line, unless it has one."""
    try:
        yield
    except InputError as error:
        if not line or str(error).startswith("line "):
            raise
        raise InputError(f"line {line}: {error}") from error.__cause__


def our_key(given: str) -> str:
    """Return one of our own keys as we spell it."""
    return "_".join(given.lower().replace("-", " ").split())


def unquoted(value: Any) -> Any:
    """Return the number that some text spells, and anything else as it is."""
    if not isinstance(value, str) or not re.fullmatch(r"[-+\u2212\d\s.,eE]+", value):
        return value
    number = Numerals().read(value)
    whole = number.is_integer() and not re.search(r"[.,eE]", value)
    return value if math.isnan(number) else int(number) if whole else number


class Table:
    """Our own keys match in any letter case. The names of the user's variables never pass through here.

    `homes` names the table in which each key that is out of place here belongs.
    """

    def __init__(
        self, data: object, where: str, keys: Iterable[str], homes: Mapping[str, str] | None = None
    ) -> None:
        if not isinstance(data, dict):
            raise InputError(f"{where} must be a table of keys, not {reprlib.repr(data)}.")
        source = data if isinstance(data, Located) else Located(data)
        self.where = where
        self.data = Located()
        lines: dict[str, int] = {}
        self.data.line, self.data.lines = source.line, lines
        valid = list(keys)
        for given, value in data.items():
            key, line = our_key(given), source.lines.get(given, 0)
            with on_line(line):
                if key not in valid and homes and key in homes:
                    raise InputError(f"{where}: the key {key!r} belongs under {homes[key]}; move it there.")
                if key not in valid:
                    raise InputError(f"{where}: {unknown('key', given, valid)}")
                if key in self.data:
                    raise InputError(f"{where}: the key {key!r} is given twice; delete or merge one.")
            self.data[key], lines[key] = value, line

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def at(self, key: str = "") -> AbstractContextManager[None]:
        """Begin the message of an `InputError` with a key's line, or else the table's."""
        return on_line(self.data.lines.get(key) or self.data.line)

    def get(self, key: str, kind: type | None = None, default: Any = None) -> Any:
        """Return a key's value, which must be of the given kind, though it may be in quotes."""
        value = self.data.get(key, default)
        if key not in self.data or kind is None:
            return value
        with self.at(key):
            if kind is bool and isinstance(value, str):
                value = _TRUTHS.get(value.strip().lower(), value)
            if type(value) is not kind and not (kind is dict and isinstance(value, dict)):
                raise InputError(f"{self.where}: {key} must be {_KINDS[kind]}, not {reprlib.repr(value)}.")
        return value

    def table(
        self, key: str, where: str, keys: Iterable[str], homes: Mapping[str, str] | None = None
    ) -> "Table":
        """Return a table within this one, which is empty if it is not there."""
        with self.at(key):
            return Table(self.get(key, default={}), where, keys, homes)
