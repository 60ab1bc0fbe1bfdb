"""Which rows of a table of measurements count, and where each of them lies."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mpiopt.data.observed import Limit, Observed
from mpiopt.system.errors import InputError
from mpiopt.tables.cells import is_value
from mpiopt.tables.data_table import DataTable
from mpiopt.tables.keys import Keys, count_labels, loose_label, read_keys, rows_by_label
from mpiopt.tables.names import first_few
from mpiopt.tables.numerals import NUMERIC
from mpiopt.tables.positions import DAY, Positions, Vector
from mpiopt.tables.units import seconds_in

_EPOCH = datetime.datetime(1970, 1, 1)


@dataclass(eq=False)
class Rows:
    """The rows that count. `numbers` are their positions among the table's, which stand on `every_line`.

    Attributes
    ----------
    ends
        Where each row's period ends, if it is compared with the model's mean.
    shared
        Without `at`, the columns that look like keys, by name. The model's must agree with them.
    """

    path: str
    every_line: NDArray[np.int64]
    numbers: NDArray[np.intp]
    keys: Keys = field(default_factory=Keys)
    ends: Vector | None = None
    shared: dict[str, Keys] = field(default_factory=dict)

    def turns(self) -> NDArray[np.int64]:
        """Return each row's turn among those with the same keys, from 1, and in a second row their count."""
        labels, positions, _ = self.keys
        places = positions.values if positions else np.zeros(len(self.numbers))
        turns = np.zeros((2, len(places)), np.int64)
        for rows in rows_by_label(labels, len(places)).values():
            rows = rows[np.argsort(places[rows], kind="stable")]
            first, stop = (np.searchsorted(places[rows], places[rows], side) for side in ("left", "right"))
            turns[:, rows] = np.arange(1, len(rows) + 1) - first, stop - first
        return turns


def of_experiment(table: DataTable, column: int, name: str) -> DataTable:
    """Return the rows that have an experiment's name in a column."""
    cells, wanted = [cell.strip() for cell in table.cells(column)], loose_label(name)
    names = dict.fromkeys(cells)
    if "" in names:
        raise table.error(cells.index(""), column, "the name of the experiment is missing.")
    ours = {name} if name in names else {cell for cell in names if loose_label(cell) == wanted}
    if not ours:
        raise InputError(
            f"{table.path} has no rows of the experiment {name!r}: its column "
            f"{table.heading.label(column)!r} has {first_few(list(names)) or 'none'}. "
            "A prediction needs observed = false."
        )
    return table.take(np.flatnonzero([cell in ours for cell in cells]))


def place_rows(
    table: DataTable, at: Sequence[int], measured: Sequence[int], observed: Observed, scale: float
) -> tuple[Rows, DataTable]:
    """Read the keys, and return the rows inside the window. `scale` multiplies their positions."""
    rows = Rows(table.path, np.array(table.lines), np.arange(len(table)))
    if not at or not len(table):
        return rows, table
    labels_only = count_labels(table, at[-1:]) == 1
    # A row with no measurement needs no place. One that has a place keeps its turn among those at that time.
    cells = [table.cells(column) for column in measured]
    for row, key in enumerate(table.cells(at[-1])):
        placed = bool(key.strip()) if labels_only else NUMERIC.match(key) or is_value(key)
        if not placed and all(table.is_missing(column[row]) for column in cells):
            rows.numbers[row] = -1
    rows.numbers = rows.numbers[rows.numbers >= 0]
    if not len(table := table.take(rows.numbers)):
        return rows, table
    # Columns that stand for one column of the model's make a date.
    label_count = min(count_labels(table, at), len(observed.model_at) - (not labels_only))
    for column in at[:label_count]:
        for row, cell in enumerate(table.cells(column)):
            if not cell.strip():
                raise table.error(
                    row, column, "a blank names no row; repeat the name in each row that it is for."
                )
    rows.keys = read_keys(table, at, label_count)
    if (positions := rows.keys.positions) is None:
        if observed.window or observed.mean_over:
            raise InputError(f"window and mean_over need numbers or dates last in at; {table.path} has text.")
        return rows, table
    if observed.window:
        inside = _inside(positions, *observed.window)
        rows.numbers, rows.keys, table = rows.numbers[inside], rows.keys.take(inside), table.take(inside)
        positions = positions.take(inside)
    if scale != 1 and positions.kind != "numbers":
        raise InputError(f"scale cannot multiply the {positions.kind} of {table.heading.label(at[-1])!r}.")
    if observed.mean_over:
        rows.ends = scale * _ends(positions, observed.mean_over)
    elif observed.mean_over is None and positions.lengths is not None:
        rows.ends = positions.values + positions.lengths
    rows.keys = rows.keys._replace(positions=positions._replace(values=scale * positions.values))
    return rows, table


def _inside(positions: Positions, first: Limit, last: Limit) -> NDArray[np.intp]:
    """Return the rows from one limit to the other. A day with no time is inside to its end."""
    after = _beyond(positions, last)
    inside = (_beyond(positions, first) >= 0) & (after < DAY if type(last) is datetime.date else after <= 0)
    if not inside.any():
        raise InputError(f"no measurement lies in the window from {first} to {last}.")
    return np.flatnonzero(inside)


def _beyond(positions: Positions, limit: Limit) -> Vector:
    """Return how far past a limit each row lies. A limit with no zone is on the measurements' own clock."""
    values, kind = positions.as_written, positions.kind
    if isinstance(limit, datetime.date) and kind == "dates":
        moment = datetime.datetime.fromisoformat(limit.isoformat())
        if (offset := moment.utcoffset()) is not None:
            values = positions.values - np.nan_to_num(positions.zone or 0) + offset.total_seconds()
        return values - (moment.replace(tzinfo=None) - _EPOCH).total_seconds()
    if isinstance(limit, datetime.time) and kind == "times":
        return values - (3600 * limit.hour + 60 * limit.minute + limit.second) / 3600
    if isinstance(limit, float) and (kind != "dates" or np.isinf(limit)):
        return values - limit
    example = "[2021-03-01, 2021-09-30]" if kind == "dates" else "[0, 10]"
    raise InputError(f"the measurements are paired by {kind}, so write the window as in {example}.")


def _ends(positions: Positions, period: float | str) -> Vector:
    """Return the end of the period that starts at each position."""
    if positions.kind == "dates" and period in ("month", "year"):
        days = (positions.as_written // DAY).astype(np.int64).astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        later = months + (1 if period == "month" else 12)
        ends: Vector = positions.values + DAY * (later.astype(days.dtype) - months).astype(float)
        return ends
    if not isinstance(period, str):
        if positions.kind == "dates":
            raise InputError(f'with dates, mean_over needs a unit, as in "{period:g} h" or "{period:g} d".')
        return positions.values + period
    unit = {"dates": 1.0, "times": 3600.0}.get(positions.kind) or seconds_in(positions.unit)
    if not (unit and (length := seconds_in(period))):
        raise InputError(
            f'mean_over = "{period}" needs dates. Give the length of the period in the units of at, as in '
            "mean_over = 24."
        )
    return positions.values + length / unit
