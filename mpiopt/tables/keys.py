"""The keys of a table's rows: labels, which pair by name, and a position to interpolate at."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from mpiopt.system.errors import InputError
from mpiopt.tables.cells import is_gap, is_value
from mpiopt.tables.dates import zone_in
from mpiopt.tables.heading import Heading
from mpiopt.tables.names import without_unit
from mpiopt.tables.numerals import Numerals, plain_text
from mpiopt.tables.positions import Positions, Vector, joined, positions_in
from mpiopt.tables.spelling import folded

_CLOCK_NAME = re.compile(r".*(time|hour|hhmm|hrmn|zeit).*|hm")
_PLACE_NAME = re.compile(r".*(depth|height|altitude|level|layer|distance).*|[xyz]")
LABEL_NAME = re.compile(
    r"(?i)(?:.*[ _])?(?:id|no|name)|site|station|well|sample|node|probe|borehole|piezometer|location"
)
"""Such a column names its rows, even where the names are numbers."""
_ZONE_NAMES = ("tz", "tz_cd", "timezone", "time zone")


class Keys(NamedTuple):
    """Each row's label and position, if they have them. `label_count` columns gave the labels."""

    labels: NDArray[Any] | None = None
    positions: Positions | None = None
    label_count: int = 0

    def take(self, rows: NDArray[Any]) -> "Keys":
        """Return those of some rows."""
        labels = None if self.labels is None else self.labels[rows]
        return Keys(labels, self.positions and self.positions.take(rows), self.label_count)


class Columns(Protocol):
    """A table's columns by their positions. A cell that cannot be read raises `InputError`."""

    heading: Heading
    path: str

    @property
    def notes(self) -> Sequence[str]: ...

    def __len__(self) -> int: ...

    def cells(self, column: int) -> list[str]: ...

    def numbers(self, column: int) -> Vector: ...

    def positions(self, column: int) -> Positions: ...

    def splits_day(self, column: int) -> bool: ...


def read_keys(table: Columns, columns: Sequence[int], label_count: int) -> Keys:
    """Read so many of the columns as labels, and join the others into one position."""
    labels = positions = None
    if label_count:
        parts = [
            [normalize("NFC", plain_text(cell)) for cell in table.cells(column)]
            for column in columns[:label_count]
        ]
        texts: dict[str, str] = {}  # so that a million rows share a few strings
        labels = np.array(
            [texts.setdefault(text, text) for text in map(", ".join, zip(*parts, strict=True))], object
        )
    if rest := columns[label_count:]:
        if (positions := _joined(table, rest)) is None:
            listed = ", ".join(repr(table.heading.label(column)) for column in rest)
            raise InputError(
                f"the columns {listed} do not make a "
                "date. Give a date and its time, or a year, a month, a day and an hour, in that order."
            )
        if positions.kind == "numbers":
            positions = positions._replace(unit=table.heading.units[rest[0]])
        elif positions.offsets is None:
            positions = positions._replace(zone=_zone(table, rest))
        if positions.kind == "times":
            hours = _past_midnight(positions.values, labels)
            positions = positions._replace(values=hours, wrapped=bool((hours != positions.values).any()))
    return Keys(labels, positions, label_count)


def count_labels(table: Columns, columns: Sequence[int]) -> int:
    """Count the key columns that are labels: all before the last, or before those that make a date."""
    texts = [has_names(table, column) for column in columns]
    if texts[-1]:
        return len(columns)
    for start in range(len(columns) - 1) if not _PLACE_NAME.fullmatch(_name(table, columns[-1])) else ():
        date = not any(texts[start:]) and _joined(table, columns[start:])
        # Two numbers, as a well's and a month's, are rather a label and a position.
        if date and date.period != "month":
            return start
    return len(columns) - 1


def _name(table: Columns, column: int) -> str:
    return folded(without_unit(table.heading.label(column)))


def _joined(table: Columns, columns: Sequence[int]) -> Positions | None:
    parts, names = (
        [table.positions(column) for column in columns],
        [_name(table, column) for column in columns],
    )
    hours, minutes = np.divmod(parts[-1].values, 100)
    if len(parts) > 1 and parts[-1].kind == "numbers" and hours.max() <= 24 and minutes.max() < 60:
        padded = {len(cell.strip()) for cell in table.cells(columns[-1]) if cell.strip().isdecimal()} == {4}
        named = _CLOCK_NAME.fullmatch(names[-1]) or zone_in(names[-1]) is not None
        if padded or (named and parts[-1].values.max() > 24):
            clock = Positions(hours + minutes / 60, "times")  # 1630 is half past four
            return joined([*parts[:-1], clock], names) or joined(parts, names)
    return joined(parts, names)


def _zone(table: Columns, columns: Sequence[int]) -> float | None:
    """Return the time zone that the keys' header states, or a column of its own."""
    heading = table.heading
    zone = zone_in(
        " ".join(" ".join([*heading.spellings(column), heading.units[column]]) for column in columns)
    )
    for column in [column for name in _ZONE_NAMES for column in heading.find(name)][: zone is None]:
        zones = set(map(zone_in, set(table.cells(column))))
        zone = zones.pop() if len(zones) == 1 else math.nan
    return zone


def has_names(table: Columns, column: int) -> bool:
    """Tell whether a key column is text.

    Among the numbers of wells or sites, one word is enough, or two spellings such as 1.1 and 1.10.
    """
    cells = table.cells(column)
    if LABEL_NAME.fullmatch(table.heading.label(column)):
        names = {cell.strip() for cell in cells if not is_gap(cell)}
        return not all(map(is_value, names)) or len(set(map(loose_label, names))) < len(names)
    return is_text(cells)


def is_text(cells: Sequence[str]) -> bool:
    """Tell whether a column holds words rather than numbers, dates or times."""
    sample = [cell for cell in cells[:: len(cells) // 100 + 1] if not is_gap(cell)]
    words = [cell for cell in sample if not is_value(cell)]
    # One odd cell among numbers is rather a slip.
    return 2 * len(words) > len(sample) or (len(set(words)) > 1 and 4 * len(words) >= len(sample))


def _past_midnight(hours: Vector, labels: NDArray[Any] | None) -> Vector:
    """Count on past 24 where the clock falls back by more than half a day."""
    if hours.max(initial=0) > 24:
        return hours
    hours = hours.copy()
    for rows in rows_by_label(labels, len(hours)).values():
        steps = np.diff(hours[rows])
        newest_first = (steps < 0).sum() > max(1, int((steps > 0).sum()))
        days = np.concatenate([[0], np.cumsum(-1 * (steps > 12) if newest_first else steps < -12)])
        hours[rows] += 24 * (days - days.min())
    return hours


def rows_by_label(labels: NDArray[Any] | None, count: int) -> dict[str, NDArray[np.intp]]:
    """Return the rows of each label, in their order. With no labels, all have the empty one."""
    if labels is None:
        return {"": np.arange(count)}
    codes: dict[str, int] = {}
    each = np.array([codes.setdefault(label, len(codes)) for label in labels.tolist()], dtype=np.intp)
    groups = np.split(np.argsort(each, kind="stable"), np.cumsum(np.bincount(each))[:-1])
    return dict(zip(codes, groups, strict=False))


def loose_label(label: str) -> tuple[str | float, ...]:
    """Return what is left of a label whatever its letter case, and however a number or a date is written."""
    parts: list[str | float] = []
    for part in label.split(", "):
        parts.append(folded(part))
        with suppress(InputError):
            if is_value(part):
                parts[-1] = float(positions_in([part], Numerals(), None).values[0])
    return tuple(parts)
