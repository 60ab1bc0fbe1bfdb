"""The table that a function returned, with the same access to its columns as one that a program wrote."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpiopt.data.comparison import is_table
from mpiopt.data.returned import array_in, invalid
from mpiopt.results.measurements import Vector
from mpiopt.system.errors import InputError
from mpiopt.tables.heading import Column, Heading
from mpiopt.tables.layout import Layout
from mpiopt.tables.numerals import CellError, Numerals
from mpiopt.tables.positions import Positions, numeric_positions, positions_in


class ReturnedTable:
    """Only the columns that are `used` need be numbers of one length. One word may fill a column."""

    notes: Sequence[str] = ()

    def __init__(
        self, heading: Heading, columns: Sequence[Any], used: Sequence[int], layout: Layout, who: str
    ) -> None:
        self.heading, self.path = heading, f"the table that {who} returned"
        self._columns, self._layout, self._who = columns, layout, who
        lengths = {np.size(columns[column]) for column in used if not isinstance(columns[column], str)} or {1}
        if len(lengths) > 1:
            raise InputError(f"{who} returned columns of {min(lengths)} and of {max(lengths)} rows.")
        self._length = lengths.pop()

    def __len__(self) -> int:
        return self._length

    def cells(self, column: int) -> list[str]:
        given = self._columns[column]
        return [given] * len(self) if isinstance(given, str) else list(map(str, np.asarray(given).ravel()))

    def numbers(self, column: int) -> Vector:
        given = self._columns[column]
        if hasattr(given, "isna") and given.dtype.kind in "fiu":
            given = given.to_numpy(dtype=float, na_value=math.nan)
        values = array_in(given, self._who)
        if values.size != max(values.shape, default=1):
            raise invalid(f"{self._who} returned a column of shape {values.shape}; a column has one axis.")
        return self._layout.without_codes(values.ravel())

    def positions(self, column: int) -> Positions:
        given = np.asarray(self._columns[column]).ravel()
        if given.dtype.kind == "M":
            found = Positions((given - np.datetime64(0, "s")) / np.timedelta64(1, "s"), "dates")
        elif given.dtype.kind == "m":
            found = Positions(given / np.timedelta64(1, "h"), "times")
        elif given.dtype.kind in "fiu":
            found = numeric_positions(given.astype(float))
        else:
            try:
                return positions_in(self.cells(column), Numerals(), self._layout.date_order)
            except CellError as error:
                raise InputError(f"in row {error.row + 1} of what {self._who} returned, {error}") from None
        if not np.isfinite(found.values).all():
            raise InputError(f"{self._who} returned NaN in the column that pairs the rows.")
        return found

    def splits_day(self, column: int) -> bool:
        return False


def named_columns(returned: Any, at: Sequence[Column], only: Column | None) -> dict[str, Any] | None:
    """Return the columns of a dict, a structured array, or a series or data frame with its index.

    An index with no name stands for the last of `at`, and a series with none for the `only` compared column.
    """
    if isinstance(returned, Mapping) and returned and all(map(_levels, returned.values())):
        import pandas  # it made these series

        if not all(str(name) in map(str, returned) for name in at):
            returned = pandas.DataFrame(returned)
    levels = _levels(returned)
    if is_table(returned):
        columns = {str(name): returned[name] for name in list(returned.keys())}
    elif names := getattr(getattr(returned, "dtype", None), "names", None):
        columns = {name: returned[name] for name in names}
    elif levels and (returned.name is not None or (only and at and _has_labels(returned.index))):
        columns = {str(only if only and _has_labels(returned.index) else returned.name): returned}
    else:
        return None
    for number, level in enumerate(levels, start=len(at) - len(levels)):
        if level.name is not None:
            columns.setdefault(str(level.name), level)
        elif number >= 0 and _has_labels(level):
            columns.setdefault(str(at[number]), level)
    return columns


def _levels(given: Any) -> list[Any]:
    """Return the levels of a pandas object's index, and none for anything else."""
    index: Any = getattr(given, "index", None)
    return [index.get_level_values(level) for level in range(getattr(index, "nlevels", 0))]


def _has_labels(index: Any) -> bool:
    """Tell an index that was set from the whole numbers that pandas gives by itself."""
    return bool(index.name is not None or index.dtype.kind not in "iu")
