"""Numbers, dates or times to interpolate along, from one column or from several."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.tables.dates import (
    compact_dates,
    interval_in,
    is_date,
    is_time,
    period_of,
    read_dates,
    read_times,
)
from mpiopt.tables.numerals import CellError, Numerals

Vector = NDArray[np.float64]

DAY = 86400.0
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?")
_PARTS = {
    "year": "y|yy|yyyy|yr|year|jahr",
    "month": "m|mm|mo|mon|month|monat",
    "day": "d|dd|dy|day|tag",
    "day of year": "doy|jday|julian(_day)?|day_of_(the_)?year",
}


class Positions(NamedTuple):
    """Where each row lies. `kind` is "numbers", "dates" (seconds since 1970) or "times" (hours).

    Attributes
    ----------
    offsets
        The seconds by which each cell's time zone is ahead of UTC, if they have zones. `values` are then UTC.
    zone
        The zone that the header states for cells that have none, or NaN for one that is not known.
    period
        "day" or "month", for dates that say no more than that.
    wrapped
        Whether the times were counted on past midnight.
    lengths
        The seconds to each one's end, if the cells are intervals. `values` are then their starts.
    """

    values: Vector
    kind: str = "numbers"
    offsets: Vector | None = None
    zone: float | None = None
    period: str = ""
    unit: str = ""
    wrapped: bool = False
    lengths: Vector | None = None

    def take(self, rows: NDArray[Any]) -> "Positions":
        """Return those of some rows."""
        offsets, lengths = (None if given is None else given[rows] for given in (self.offsets, self.lengths))
        return self._replace(values=self.values[rows], offsets=offsets, lengths=lengths)

    @property
    def as_written(self) -> Vector:
        """The values on the local clock."""
        if self.offsets is None:
            return self.values
        return self.values + self.offsets / (3600 if self.kind == "times" else 1)


def positions_in(cells: Sequence[str], numerals: Numerals, date_order: str | None) -> Positions:
    """Read a column as dates, times or numbers, whichever its first cell is."""
    if cells and all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):  # as 24:00, which the slow way knows
            return Positions(np.array(cells, "datetime64[s]").astype(np.int64).astype(float), "dates")
    if cells and interval_in(cells[0]):
        return _intervals(cells, numerals, date_order)
    if cells and (is_date(cells[0]) or is_time(cells[0])):
        dates = is_date(cells[0])
        seconds, zones = read_dates(cells, date_order) if dates else read_times(cells)
        offsets = None if zones[0] is None else np.array([zone or 0.0 for zone in zones])
        values = np.array(seconds)
        if not dates:
            return Positions(values / 3600, "times", offsets)
        return Positions(values, "dates", offsets, period="" if (values % DAY).any() else period_of(cells[0]))
    values = numerals.read_column(cells)
    for row in np.flatnonzero(~np.isfinite(values))[:1].tolist():
        cell = cells[row].strip()[:40]
        raise CellError(row, f"{repr(cell) if cell else 'a blank'} is no number, date or time.")
    return numeric_positions(values)


def rough_positions(cells: list[str], delimiter: str) -> list[float]:
    """Read a few cells alone, to see which way they run. A date that may be either has its day first."""
    return list(positions_in(cells, Numerals(delimiter, cells.copy), "dmy").values.tolist())


def _intervals(cells: Sequence[str], numerals: Numerals, date_order: str | None) -> Positions:
    halves = [half for cell in cells for half in interval_in(cell) or (cell, cell)]
    try:
        both = positions_in(halves, numerals, date_order)
    except CellError as error:
        raise CellError(error.row // 2, str(error)) from None
    lengths = both.values[1::2] - both.values[::2]
    for row in np.flatnonzero(lengths < 0 if both.period else lengths <= 0)[:1].tolist():
        raise CellError(row, f"{cells[row].strip()[:60]!r} is no interval from one date to a later one.")
    return both.take(np.arange(0, len(halves), 2))._replace(lengths=lengths)


def numeric_positions(values: Vector) -> Positions:
    """Take numbers as they are, unless all are dates. As numbers, 20240131 and 20240201 lie 70 days apart."""
    if seconds := compact_dates(values.tolist()):
        return Positions(np.array(seconds), "dates", period="day" if values[0] < 1e8 else "")
    return Positions(values)


def joined(parts: Sequence[Positions], names: Sequence[str]) -> Positions | None:
    """Join a date, or a year, month and day, with a time, or with hours, minutes and seconds.

    Return None if they make no date. `names` are the columns' own, in lower case.
    """
    date: Positions | None = parts[0]
    count = 1
    if len(parts) > 1 and parts[0].kind == "numbers":
        date, count = _date_of([part.values for part in parts[:3] if part.kind == "numbers"], names)
    if date is None or not (clock := parts[count:]):
        return date
    if date.kind != "dates" or (date.as_written % DAY).any() or date.period == "month":
        return None
    if clock[0].kind == "times" and len(clock) == 1:
        offsets = date.offsets if clock[0].offsets is None else clock[0].offsets
        return Positions(date.values + np.round(clock[0].values * 3600, 6), "dates", offsets)
    if len(clock) > 3 or any(part.kind != "numbers" for part in clock):
        return None
    fields = [part.values for part in clock]
    if not all(_within(field, 0, most) for field, most in zip(fields, (24, 59, 60), strict=False)):
        return None
    seconds = sum(field * size for field, size in zip(fields, (3600, 60, 1), strict=False))
    return Positions(date.values + seconds, "dates", date.offsets)


def _date_of(numbers: Sequence[Vector], names: Sequence[str]) -> tuple[Positions | None, int]:
    """Return the date that the first columns make, and their count. Names can show another order."""
    meanings = [next((part for part in _PARTS if re.fullmatch(_PARTS[part], name)), "") for name in names]
    fields = dict(zip(meanings, numbers, strict=False))
    if meanings[1] == "day of year":
        fields = dict(zip(("year", "day of year"), numbers, strict=False))
    elif set(fields) != {"year", "month", "day"}:
        fields = dict(zip(("year", "month", "day"), numbers, strict=False))
    year, ones = fields["year"], np.ones(len(numbers[0]))
    if "year" in meanings and _within(year, 0, 99):
        year = year + np.where(year >= 69, 1900, 2000)  # the POSIX rule
    month, day, ordinal = (fields.get(part, ones) for part in ("month", "day", "day of year"))
    ranges = (year, 1000, 2999), (month, 1, 12), (day, 1, 31), (ordinal, 1, 366)
    if len(fields) < 2 or not all(_within(part, *ends) and not (part % 1).any() for part, *ends in ranges):
        return None, 0
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype(np.int64)
    if (dates.astype("datetime64[M]") != months).any():
        return None, 0
    period = "month" if set(fields) == {"year", "month"} else "day"
    return Positions((dates.astype(np.int64) + ordinal - 1) * DAY, "dates", period=period), len(fields)


def _within(values: Vector, low: float, high: float) -> bool:
    return bool(low <= values.min() <= values.max() <= high)
