"""Dates and times of day, as spreadsheets, loggers and simulators write them."""

import datetime
import math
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
_ZONES = {"wet": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10}
_ZONES |= {"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_ZONE = rf" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?|{'|'.join(_ZONES)})"
_DATES = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{date}(?:(?:t|_|,? ){_CLOCK}(?:{_ZONE})?)?")
    for date in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
        r"(?P<year>\d{4})[\u5e74\ub144] ?(?P<month>\d\d?)[\u6708\uc6d4](?: ?(?P<day>\d\d?)[\u65e5\uc77c])?",
        # Those who write points put the day first. Slashes and hyphens leave the order open.
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<first>\d\d?)(?P<mark>[-/])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"{_NAME}[-/ ](?P<year>\d{{4}})",
    )
]
_DATES.append(
    re.compile(
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[t:_ ](?P<hours>\d\d):?(?P<minutes>[0-5]\d)"
        rf"(?::?(?P<seconds>[0-5]\d))?(?P<half>)(?:{_ZONE})?"
    )
)
_TIME = re.compile(rf"{_CLOCK}(?:{_ZONE})?")
_ZONE_IN_NAME = re.compile(
    r"(?<![a-z])(?:(?:utc|gmt|(?<=[(\[])(?=[-+]\d\d:))(?: ?(?P<shift>[-+]) ?(?P<hours>\d\d?)"
    rf"(?::?(?P<minutes>\d\d))?)?|(?P<name>{'|'.join(_ZONES)}))(?![a-z])"
)
_OTHER_ZONE = re.compile(
    r"(?<![A-Za-z])(?:[A-Z]{1,2}[SD]T|(?i:local)|(?:Europe|America|Asia|Africa|Australia)/\w+)(?![A-Za-z])"
)
_OPEN_ORDER = re.compile(r"^\D*(\d\d?)([-/])(\d\d?)\2\d\d")
_COMPACT = re.compile(r"(?:19|20)\d{6}(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?")
_UNTIL = re.compile(r"/| [-\u2013] |--| to ")
_EPOCH = datetime.date(1970, 1, 1).toordinal()

Parts = dict[str, str | None]


class Moments(NamedTuple):
    """Seconds since 1970 or since midnight, in UTC for those with a time zone, and each one's zone."""

    seconds: list[float]
    offsets: list[float | None]


def is_date(cell: str) -> bool:
    """Tell whether a cell is laid out as a date, with or without a time, or as an interval of two."""
    return _parts(cell) is not None or interval_in(cell) is not None


def interval_in(cell: str) -> tuple[str, str] | None:
    """Return the start and the end, if a cell has two dates.

    >>> interval_in("2020-01-01T00:00/2020-01-01T01:00"), interval_in("2020/01/01")
    (('2020-01-01T00:00', '2020-01-01T01:00'), None)
    """
    marks = _UNTIL.finditer(cell) if 15 <= len(cell) <= 100 else ()
    halves = ((cell[: mark.start()], cell[mark.end() :]) for mark in marks)
    return next((pair for pair in halves if all(map(_parts, pair))), None)


def is_time(cell: str) -> bool:
    """Tell whether a cell is a time with no date."""
    return _TIME.fullmatch(_tidy(cell)) is not None


def period_of(cell: str) -> str:
    """Return "day" or "month" for a date that says no more than that, and otherwise nothing."""
    if (parts := _parts(cell)) is None or parts["hours"]:
        return ""
    return "day" if parts.get("day") or parts.get("first") else "month"


def zone_in(name: str) -> float | None:
    """Return the seconds by which the time zone in a column's name is ahead of UTC.

    That is None if it has none, and NaN for one such as IST, which several places use.

    >>> [zone_in(name) for name in ("Date Time, GMT-04:00", "time_utc", "Time (CET)", "test")]
    [-14400.0, 0.0, 3600.0, None]
    """
    if not (zone := _ZONE_IN_NAME.search(_tidy(name))):
        return math.nan if _OTHER_ZONE.search(name) else None
    hours = _ZONES[zone["name"]] if zone["name"] else int(zone["hours"] or 0) + int(zone["minutes"] or 0) / 60
    return 3600.0 * (-hours if zone["shift"] == "-" else hours)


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
        month, day, hours, minutes, rest = (int(digits[i : i + 2] or 0) for i in range(4, 14, 2))
        try:
            days = datetime.date(int(digits[:4]), month, day).toordinal() - _EPOCH
        except ValueError:
            return None
        seconds.append(86400.0 * days + 3600 * hours + 60 * minutes + rest)
    return seconds or None


def read_times(cells: Sequence[str]) -> Moments:
    """Read times of day, or times since a start.

    >>> [seconds / 3600 for seconds in read_times(["12:30 AM", "1:30:00 pm", "36:45"]).seconds]
    [0.5, 13.5, 36.75]
    """
    moments = Moments([], [])
    for row, cell in enumerate(cells):
        if not (match := _TIME.fullmatch(_tidy(cell))):
            raise CellError(row, f"{cell.strip()[:40]!r} is no time; write it as in 13:45 or 13:45:30.")
        moments.offsets.append(offset := _offset(match["zone"]))
        moments.seconds.append(_seconds(match.groupdict()) - (offset or 0))
    return moments


def read_dates(cells: Sequence[str], order: str | None = None) -> Moments:
    """Read a column of dates. Where none of them shows whether the day comes first, `order` must say.

    >>> [seconds / 86400 for seconds in read_dates(["02/01/1970", "13/01/1970 12:00"]).seconds]
    [1.0, 12.5]
    """
    fields = ("day", "month") if _day_first(cells, order) else ("month", "day")
    moments, zones = Moments([], []), set[float | None]()
    for row, cell in enumerate(cells):
        if (parts := _parts(cell)) is None:
            raise CellError(row, f"{cell.strip()[:40]!r} is no date; write it as in 2024-03-31 13:45.")
        if parts.get("first"):
            parts |= dict(zip(fields, (parts["first"], parts["second"]), strict=True))
        if (day := _day(parts)) is None or int(parts["hours"] or 0) > (12 if parts["half"] else 24):
            raise CellError(row, f"{cells[row].strip()[:40]!r} is no day and time of the calendar.")
        moments.offsets.append(offset := _offset(parts["zone"]))
        zones.add(offset)
        if None in zones and any(zones):
            raise CellError(row, "some of the dates have a time zone and some have none; give all one.")
        moments.seconds.append(day * 86400 + _seconds(parts) - (offset or 0))
    return moments


def _tidy(cell: str) -> str:
    return " ".join(plain_text(cell).lower().split())


def _parts(cell: str) -> Parts | None:
    text = _tidy(cell)
    return next((match.groupdict() for pattern in _DATES if (match := pattern.fullmatch(text))), None)


def _day_first(cells: Sequence[str], order: str | None) -> bool:
    pairs = {
        row: (int(match[1]), int(match[3]))
        for row, cell in enumerate(cells)
        if (match := _OPEN_ORDER.search(cell if cell.isascii() else plain_text(cell)))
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
    if zone in _ZONES:
        return 3600.0 * _ZONES[zone]
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (int(digits[:2]) * 3600.0 + int(digits[2:]) * 60) * (-1 if "-" in zone else 1)
