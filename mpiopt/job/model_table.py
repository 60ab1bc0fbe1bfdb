"""The table that a model gave, whether a program wrote it or a function returned it."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mpiopt.job.comparison import is_table
from mpiopt.job.returned import array_in, invalid
from mpiopt.results.measurements import Vector
from mpiopt.system.errors import InputError
from mpiopt.tables.data_table import Positions, numeric_positions, positions_in
from mpiopt.tables.numerals import CellError, Numerals
from mpiopt.tables.sheet import Header


class ModelTable(Protocol):
    """Columns by their positions. A cell that cannot be read raises `InputError`."""

    def __len__(self) -> int: ...

    def numbers(self, column: int) -> Vector: ...

    def positions(self, columns: Sequence[int], date_order: str | None) -> Positions: ...


class ReturnedTable:
    """Columns that a function returned. Only those that are used need be numbers."""

    def __init__(self, columns: Sequence[Any], used: Sequence[int], who: str) -> None:
        self._columns, self._who = columns, who
        lengths = {np.size(columns[it]) for it in used}
        if len(lengths) > 1:
            raise InputError(f"{who} returned columns of {min(lengths)} and of {max(lengths)} rows.")
        self._length = lengths.pop()

    def __len__(self) -> int:
        return self._length

    def numbers(self, column: int) -> Vector:
        given = self._columns[column]
        if hasattr(given, "isna") and given.dtype.kind in "fiu":
            given = given.to_numpy(dtype=float, na_value=math.nan)
        values = array_in(given, self._who)
        if values.size != max(values.shape, default=1):
            raise invalid(f"{self._who} returned a column of shape {values.shape}; a column has one axis.")
        return values.ravel()

    def positions(self, columns: Sequence[int], date_order: str | None) -> Positions:
        parts = [np.asarray(self._columns[it]).ravel() for it in columns]
        if len(parts) == 1 and (kind := parts[0].dtype.kind) in "fiuMm":
            if kind == "M":
                seconds = (parts[0] - np.datetime64(0, "s")) / np.timedelta64(1, "s")
                found = Positions(seconds, "dates", frozenset([None]))
            elif kind == "m":
                found = Positions(parts[0] / np.timedelta64(1, "h"), "times")
            else:
                found = numeric_positions(parts[0].astype(float))
            if not np.isfinite(found.values).all():
                raise InputError(f"{self._who} returned NaN in the column that pairs the rows.")
            return found
        cells = [" ".join(map(str, row)) for row in zip(*parts, strict=True)]
        try:
            return positions_in(cells, Numerals(",", list), date_order)
        except CellError as error:
            raise InputError(f"in row {error.row + 1} of what {self._who} returned, {error}") from None


def named_columns(returned: Any, at: str) -> tuple[Header, list[Any]] | None:
    """Return the names and columns of a dict, a structured array, or a data frame with its index."""
    index = getattr(returned, "index", None)
    if is_table(returned):
        columns = {str(name): returned[name] for name in list(returned.keys())}
    elif names := getattr(getattr(returned, "dtype", None), "names", None):
        columns = {name: returned[name] for name in names}
    elif getattr(returned, "name", None) and hasattr(index, "name"):
        columns = {str(returned.name): returned}
    else:
        return None
    if index is not None and hasattr(index, "name") and (index.name or (at and index.dtype.kind in "fMm")):
        columns.setdefault(str(index.name or at), index)
    return Header(",", 0, list(columns)), list(columns.values())
