"""The columns of a table of measurements that are keys, although `at` does not name them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from mpiopt.system.errors import InputError
from mpiopt.tables.cells import is_value
from mpiopt.tables.data_table import DataTable
from mpiopt.tables.dates import is_date, is_time
from mpiopt.tables.keys import LABEL_NAME, Keys, has_names, read_keys
from mpiopt.tables.sheet import without_unit

_COUNTER = re.compile(r"(?i)step|record|row|index|id|no")
_KEY = re.compile(
    r"t|[Nn]o|(?i:time(_\w{1,7})?|date|step|year|month|day|hour|index|id|site|station|well|sample)"
)
"""Letter case matters where a name may also be a quantity's symbol, as T and NO are."""
_COORDINATE = re.compile(
    r"T|(?i:([xzr]|depth|distance|position|radius|freq(uency)?|wavelength|angle|dose)(_\w{1,3})?)"
)


def is_coordinate(name: str) -> bool:
    """Tell whether a name may be that of a key as well as of a measurement."""
    return _COORDINATE.fullmatch(without_unit(name)) is not None


def counters(table: DataTable, columns: Sequence[int]) -> list[int]:
    """Return the columns that only number the rows, unless there are no others."""
    found = []
    for column in columns:
        if _COUNTER.fullmatch(table.heading.label(column)):
            cells = [cell.strip() for cell in table.cells(column)]
            if all(map(str.isdecimal, cells)) and all(float(a) < float(b) for a, b in pairwise(cells)):
                found.append(column)
    return found if len(found) < len(columns) else []


def evident_keys(table: DataTable, columns: Sequence[int], listed: Sequence[int]) -> dict[int, Keys]:
    """Return the columns that tell the rows apart: text, dates, times, and numbers with a key's name."""
    keys: dict[int, Keys] = {}
    numeric: list[int] = []
    for column in columns if len(table) else ():
        cells = table.cells(column)
        dated, name = is_date(cells[0]) or is_time(cells[0]), _name(table, column)
        if column in listed:
            continue
        if has_names(table, column) and (LABEL_NAME.fullmatch(name) or not any(map(is_value, cells))):
            keys[column] = read_keys(table, [column], 1)
            continue
        if not (dated or table.heading.spellings(column)):
            continue
        if dated or _KEY.fullmatch(name):
            with suppress(InputError):
                key = read_keys(table, [column], 0)
                if dated or not numeric or (key.positions and (np.diff(key.positions.values) > 0).all()):
                    keys[column] = key
                    continue
        numeric.append(column)
    if not (numeric or listed):  # the times are what was measured
        return {column: key for column, key in keys.items() if not key.positions}
    leading = numeric and len(numeric) + len(listed) > 1 and numeric[0] < min(listed, default=math.inf)
    if leading and not keys and is_coordinate(table.heading.label(numeric[0])):
        with suppress(InputError):
            key = read_keys(table, numeric[:1], 0)
            steps = np.diff(key.positions.values) if key.positions else np.empty(0)
            if steps.any() and ((steps >= 0).all() or (steps <= 0).all()):
                keys[numeric[0]] = key
    return keys


def _name(table: DataTable, column: int) -> str:
    return without_unit(table.heading.label(column))
