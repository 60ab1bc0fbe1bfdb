"""A table of a problem file, with its keys checked."""

import reprlib
from collections.abc import Iterable
from typing import Any

from mpiopt.errors import InputError, unknown

_KINDS = {
    str: "text in quotes",
    bool: "true or false",
    dict: "a table",
    list: "a list in [ ]",
    int: "a whole number",
}


class Table:
    """Our own keys match in any letter case. The names of the user's variables never pass through here."""

    def __init__(self, data: object, where: str, keys: Iterable[str]) -> None:
        if not isinstance(data, dict):
            raise InputError(f"{where} must be a table of keys, not {reprlib.repr(data)}.")
        self.where = where
        self.data: dict[str, Any] = {}
        valid = list(keys)
        for given, value in data.items():
            key = given.strip().lower().replace("-", "_")
            if key not in valid:
                raise InputError(f"{where}: {unknown('key', given, valid)}")
            if key in self.data:
                raise InputError(f"{where}: the key {key!r} is given twice.")
            self.data[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def get(self, key: str, kind: type | None = None, default: Any = None) -> Any:
        """Return a key's value, which must be of the given kind."""
        value = self.data.get(key, default)
        if key in self.data and kind and type(value) is not kind:
            raise InputError(f"{self.where}: {key} must be {_KINDS[kind]}, not {reprlib.repr(value)}.")
        return value
