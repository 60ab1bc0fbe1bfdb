"""The columns of a table of measurements that are keys, although `at` does not name them."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mpiopt.system.errors import InputError
from mpiopt.tables.cells import is_value
from mpiopt.tables.data_table import DataTable
from mpiopt.tables.dates import is_date, is_time
from mpiopt.tables.keys import LABEL_NAME, Keys, has_names, read_keys
from mpiopt.tables.names import without_unit
from mpiopt.tables.positions import Vector

_COUNTER = re.compile(r"[Nn]o|(?i:step|record|row|index|id)")
_KEY = re.compile(
    r"t|[Nn]o|(?i:time(_\w{1,7})?|date|step|year|month|day|hour|index|id|site|station|well|sample)"
)
"""Letter case matters where a name may also be a quantity's symbol, as T and NO are."""


def is_key_name(name: str) -> bool:
    """Tell whether a column of numbers has a name that is never a measurement's."""
    return _KEY.fullmatch(without_unit(name)) is not None


def is_counter(name: str, values: Vector) -> bool:
    """Tell whether a column only numbers the rows."""
    steps = np.unique(np.diff(values))
    return bool(_COUNTER.fullmatch(name) and len(steps) <= 1 and (steps > 0).all())


def is_monotone(values: Vector) -> bool:
    """Tell whether numbers only rise or only fall, as a coordinate does."""
    steps = np.diff(values)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def counters(table: DataTable, columns: Sequence[int]) -> list[int]:
    """Return the columns that only number the rows, unless there are no others."""
    found = []
    for column in columns:
        name, cells = table.heading.label(column), table.cells(column)
        if all(cell.strip().isdecimal() for cell in cells) and is_counter(name, np.array(cells, float)):
            found.append(column)
    return found if len(found) < len(columns) else []


def evident_keys(table: DataTable, columns: Sequence[int], listed: Sequence[int]) -> dict[int, Keys]:
    """Return the columns that tell the rows apart: text, dates, times, and numbers with a key's name.

    A coordinate such as x or depth may have been measured, so it is a key only if it is not `listed`.
    """
    keys: dict[int, Keys] = {}
    numeric: list[int] = []
    for column in columns if len(table) else ():
        if column in listed:
            continue
        cells = table.cells(column)
        dated, name = is_date(cells[0]) or is_time(cells[0]), without_unit(table.heading.label(column))
        if has_names(table, column) and (LABEL_NAME.fullmatch(name) or not any(map(is_value, cells))):
            keys[column] = read_keys(table, [column], 1)
            continue
        if not (dated or table.heading.spellings(column)):
            continue
        if dated or is_key_name(name):
            with suppress(InputError):
                key = read_keys(table, [column], 0)
                if dated or not numeric or (key.positions and (np.diff(key.positions.values) > 0).all()):
                    keys[column] = key
                    continue
        numeric.append(column)
    if not (numeric or listed):  # the times are what was measured
        return {column: key for column, key in keys.items() if not key.positions}
    if numeric and listed and not keys:
        with suppress(InputError):
            key = read_keys(table, numeric[:1], 0)
            if key.positions and is_monotone(key.positions.values):
                keys[numeric[0]] = key
    return keys
