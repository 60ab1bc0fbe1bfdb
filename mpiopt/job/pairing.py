"""The model's value for each measurement: from the same row, or interpolated between its rows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mpiopt.job.observed_file import ObservedFile
from mpiopt.job.returned import invalid
from mpiopt.results.measurements import Measurements, Vector
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.tables.data_table import Positions

ROUNDING = 1e-6
"""A model whose steps add up to its end with this error, as a share of its span, has reached that end."""


def in_order(
    measured: Measurements, file: ObservedFile, rows: NDArray[np.intp], columns: Sequence[Vector], where: str
) -> Vector:
    """Pair the rows one to one. `rows` has each measurement's."""
    count = len(columns[0])
    if count != file.row_count and count == file.lines[-1] - file.lines[0] + 1:
        rows = file.lines[rows] - file.lines[0]  # its blank lines were missing measurements
    elif count < file.row_count:
        found = f"It has {count} rows, and {file.path} {file.row_count}."
        raise EvaluationFailure(Cause.ERROR, f"{where} stops early\n{found}")
    elif count > file.row_count:
        raise invalid(
            f"{where} has {count} rows, and {file.path} {file.row_count}. To pair them by a column that both "
            'have, name it in [observed], as in at = "time".'
        )
    for position, values in enumerate(columns):
        first = int(rows[measured.column == position].min(initial=count))
        if (wrong := np.flatnonzero(~np.isfinite(values[first:]))).size:
            raise _not_finite(where, measured.names[position], f"row {first + wrong[0] + 1}")
    return np.column_stack(columns)[rows, measured.column]


def interpolated(
    measured: Measurements, wanted: Positions, given: Positions, columns: Sequence[Vector], where: str
) -> Vector:
    """Interpolate each column linearly at its measurements, which must lie within the model's rows."""
    _check_alike(measured.at_name, wanted, given, where)
    order = _rising(given.values, measured, columns, where)
    at = given.values[order]
    steps = np.diff(np.unique(at))
    slack = np.minimum(ROUNDING * (at[-1] - at[0]), 0.01 * steps[[0, -1]]) if steps.size else np.zeros(2)
    first, last = measured.at.min(), measured.at.max()
    if (late := first < at[0] - slack[0]) or last > at[-1] + slack[1]:
        spans = [
            f"{measured.place(low)} to {measured.place(high)}" for low, high in (at[[0, -1]], (first, last))
        ]
        fault = "starts after the first measurement" if late else "stops early, before the last measurement"
        found = f"It goes from {spans[0]}, the measurements from {spans[1]}, and it is never extrapolated."
        raise EvaluationFailure(Cause.ERROR, f"{where} {fault}\n{found}")
    modelled = np.empty(len(measured))
    for position, column in enumerate(columns):
        if not (mine := measured.column == position).any():
            continue
        # A quantity may be undefined at the start. A NaN any later means that the model has broken down.
        start = max(0, int(np.searchsorted(at, measured.at[mine].min(), side="right")) - 1)
        values = column[order][start:]
        if (wrong := np.flatnonzero(~np.isfinite(values))).size:
            raise _not_finite(where, measured.names[position], measured.place(at[start + wrong[0]]))
        modelled[mine] = np.interp(measured.at[mine], at[start:], values)
    return modelled


def _check_alike(name: str, wanted: Positions, given: Positions, where: str) -> None:
    if wanted.kind != given.kind:
        raise invalid(f"{where} has {given.kind} for {name!r}, but the measurements have {wanted.kind}.")
    # A date with no zone can be taken for UTC, but beside another zone it could be either.
    offsets = wanted.offsets | given.offsets
    if None in offsets and any(offsets):
        raise invalid(f"of {where} and the measurements, only one gives time zones; give both or neither.")


def _rising(at: Vector, measured: Measurements, columns: Sequence[Vector], where: str) -> NDArray[np.intp]:
    """Return the rows' order. A few may repeat, as at an event, but they must not mix several series."""
    order, steps = np.argsort(at, kind="stable"), np.diff(at)
    repeats = np.diff(at[order]) == 0
    differs = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    clashes = int((repeats & differs).sum())
    if (steps >= 0).all() or (steps <= 0).all():
        sound = clashes <= 1 or clashes < 0.75 * (len(at) - repeats.sum())
    else:
        sound = not clashes and bool(np.isin(measured.at, at).all())
    if not sound:
        raise EvaluationFailure(
            Cause.ERROR,
            f"in {where}, {measured.at_name!r} repeats or turns back, as in a table of several series",
        )
    return order


def _not_finite(where: str, name: str, place: str) -> EvaluationFailure:
    # The first line is the same for all points that fail alike, so that failures can be grouped.
    return EvaluationFailure(
        Cause.NOT_FINITE, f"{where} holds NaN, an infinity or a gap in {name!r}\nIt is at {place}."
    )
