"""Dates and times of day, as spreadsheets, loggers and simulators write them."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from mpiopt.tables.numerals import CellError, plain_text

ORDERS = ("dmy", "mdy")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_CLOCK = (
    r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)"
_DATES = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{date}(?:(?:t|_|,? ){_CLOCK}(?:{_ZONE})?)?")
    for date in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
        # Those who write points put the day first. Slashes and hyphens leave the order open.
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<first>\d\d?)(?P<mark>[-/])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"{_NAME}[-/ ](?P<year>\d{{4}})",
    )
]
_TIME = re.compile(_CLOCK)
_COMPACT = re.compile(r"(?:19|20)\d{6}(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?")
_EPOCH = datetime.date(1970, 1, 1).toordinal()

Parts = dict[str, str | None]


class Moments(NamedTuple):
    """Seconds since 1970, in UTC for those with a time zone. `offsets` has the zones, and None for none."""

    seconds: list[float]
    offsets: set[float | None]


def is_date(cell: str) -> bool:
    """Tell whether a cell is laid out as a date, with or without a time."""
    return _parts(cell) is not None


def is_time(cell: str) -> bool:
    """Tell whether a cell is a time with no date."""
    return _TIME.fullmatch(_tidy(cell)) is not None


def compact_dates(numbers: Sequence[float]) -> list[float] | None:
    """Return seconds since 1970 if every number is a date such as 20240331, perhaps with the time after it.

    >>> compact_dates([19700102, 19700201]), compact_dates([197001010030]), compact_dates([19700132])
    ([86400.0, 2678400.0], [1800.0], None)
    """
    seconds, width = [], len(f"{numbers[0]:.0f}") if len(numbers) else 0
    for number in numbers:
        digits = f"{number:.0f}"
        if number % 1 or len(digits) != width or not _COMPACT.fullmatch(digits):
            return None
        month, day, hours, minutes, rest = (int(digits[it : it + 2] or 0) for it in range(4, 14, 2))
        try:
            days = datetime.date(int(digits[:4]), month, day).toordinal() - _EPOCH
        except ValueError:
            return None
        seconds.append(86400.0 * days + 3600 * hours + 60 * minutes + rest)
    return seconds or None


def read_times(cells: Sequence[str]) -> list[float]:
    """Return times of day, or times since a start, in hours.

    >>> read_times(["12:30 AM", "1:30:00 pm", "36:45"])
    [0.5, 13.5, 36.75]
    """
    hours = []
    for row, cell in enumerate(cells):
        if not (match := _TIME.fullmatch(_tidy(cell))):
            raise CellError(row, f"{cell.strip()[:40]!r} is no time; write it as in 13:45 or 13:45:30.")
        hours.append(_seconds(match.groupdict()) / 3600)
    return hours


def read_dates(cells: Sequence[str], order: str | None = None) -> Moments:
    """Read a column of dates. Where none of them shows whether the day comes first, `order` must say.

    >>> [seconds / 86400 for seconds in read_dates(["02/01/1970", "13/01/1970 12:00"]).seconds]
    [1.0, 12.5]
    """
    found = []
    for row, cell in enumerate(cells):
        if (parts := _parts(cell)) is None:
            raise CellError(row, f"{cell.strip()[:40]!r} is no date; write it as in 2024-03-31 13:45.")
        found.append(parts)
    fields = ("day", "month") if _day_first(found, cells, order) else ("month", "day")
    moments = Moments([], set())
    for row, parts in enumerate(found):
        if parts.get("first"):
            parts |= dict(zip(fields, (parts["first"], parts["second"]), strict=True))
        if (day := _day(parts)) is None or int(parts["hours"] or 0) > (12 if parts["half"] else 24):
            raise CellError(row, f"{cells[row].strip()[:40]!r} is no day and time of the calendar.")
        moments.offsets.add(offset := _offset(parts["zone"]))
        if None in moments.offsets and any(moments.offsets):
            raise CellError(row, "some of the dates have a time zone and some have none; give all one.")
        moments.seconds.append(day * 86400 + _seconds(parts) - (offset or 0))
    return moments


def _tidy(cell: str) -> str:
    return " ".join(plain_text(cell).lower().split())


def _parts(cell: str) -> Parts | None:
    text = _tidy(cell)
    return next((match.groupdict() for pattern in _DATES if (match := pattern.fullmatch(text))), None)


def _day_first(found: list[Parts], cells: Sequence[str], order: str | None) -> bool:
    pairs = {
        row: (int(a), int(b))
        for row, it in enumerate(found)
        if (a := it.get("first")) and (b := it["second"])
    }
    day_first = [row for row, (first, _) in pairs.items() if first > 12]
    month_first = [row for row, (_, second) in pairs.items() if second > 12]
    if day_first and month_first and day_first[0] != month_first[0]:
        one, other = cells[day_first[0]].strip(), cells[month_first[0]].strip()
        fault = f"{one!r} has the day first and {other!r} the month; write all as in 2024-03-31."
        raise CellError(max(day_first[0], month_first[0]), fault)
    if day_first or month_first:
        return bool(day_first)
    if order is None and (doubtful := [row for row, (first, second) in pairs.items() if first != second]):
        raise CellError(
            doubtful[0],
            f"the date {cells[doubtful[0]].strip()!r} is ambiguous, as the day or the month may come first; "
            'write dates as in 2024-03-31, or add date_order = "dmy" or "mdy" to [observed].',
        )
    return order == "dmy"


def _day(parts: Parts) -> int | None:
    """Return the days since 1970, or None for a day that does not exist."""
    year, month = parts["year"] or "", parts["month"] or ""
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # the POSIX rule
    number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
    with suppress(ValueError):
        return datetime.date(century + int(year), number, int(parts.get("day") or 1)).toordinal() - _EPOCH
    return None


def _seconds(parts: Parts) -> float:
    hours = float(parts["hours"] or 0)
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"] == "p")
    return hours * 3600 + int(parts["minutes"] or 0) * 60 + float((parts["seconds"] or "0").replace(",", "."))


def _offset(zone: str | None) -> float | None:
    if zone is None:
        return None
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (int(digits[:2]) * 3600.0 + int(digits[2:]) * 60) * (-1 if "-" in zone else 1)
