"""Warnings about measurements that can be read, but may not mean what they are taken for."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from mpiopt.data.pairing import first_difference
from mpiopt.system.errors import InputError
from mpiopt.tables.data_table import DataTable
from mpiopt.tables.keys import Columns, Keys, is_text, read_keys
from mpiopt.tables.names import without_unit
from mpiopt.tables.positions import Vector
from mpiopt.tables.spelling import folded

_ALWAYS_CODES = (-999, -999.9, -9999, -9999.9, -99999)
_NINES = [(10**digits - 1) / 10**decimals for digits in range(3, 11) for decimals in range(digits - 1)]
_EITHER_SIGN = (*_NINES, 6999, 7999, 32767)
_OTHERS = (-99, -888, -999.25, -7777, -8888, -9998, -32768, 65535, -9.99)
_CODES = (*_EITHER_SIGN, *(-code for code in _EITHER_SIGN), *_OTHERS)
_HUGE = 1e9
_GROUPS = re.compile(
    r"(site|station|well|gauge|location|sensor|experiment|exp|run|treatment|condition|subject|patient|batch"
    r"|plot|borehole|piezometer|probe|logger|animal|trial|scenario|group|reactor|specimen)"
    r"([_.]?(id|no|nr|name|code|number))?"
)


def fill_value(table: DataTable, values: Vector) -> str:
    """Warn of a number that loggers write for a missing one, if it lies beyond all the others."""
    coded = np.isin(values, _CODES) | (np.abs(values) >= _HUGE)
    rest = values[~coded & ~np.isnan(values)]
    suspect = np.isin(values, _ALWAYS_CODES)
    if rest.size:
        low, high = rest.min(), rest.max()
        # 99.9 and 999.9 are also ordinary percentages and pressures, so they must stand well apart.
        margin = np.where((values > 0) & (values < 1000), high - low, 0)
        margin = np.where((np.abs(values) >= _HUGE) & ~np.isin(values, _CODES), 1e6 * max(-low, high), margin)
        suspect |= coded & ((values < low - margin) | (values > high + margin))
    if not suspect.any():
        return ""
    row = int(suspect.argmax())
    code = f"{values[row]:.10g}"
    return (
        f"{table.place(row)}: {code} counts as a measurement. If it marks a missing one, set "
        f"missing = [{code}]; if not, missing = []."
    )


def about_keys(table: DataTable, at: Sequence[int], keys: Keys, others: Sequence[int]) -> Iterator[str]:
    """Warn of `others` that should perhaps pair the rows too, and of a clock that goes back."""
    label = table.heading.label
    names = ", ".join(f'"{label(column)}"' for column in at)
    if keys.positions and table.splits_day(at[-1]):
        yield (
            f"{table.path}: {label(at[-1])!r} repeats, and the times in {label(at[-1] + 1)!r} are not used. "
            f'To pair by both, write at = [{names}, "{label(at[-1] + 1)}"].'
        )
        return
    if keys.positions and keys.positions.kind == "times" and keys.labels is None:
        steps = np.diff(keys.positions.values)
        if (steps < 0).any() and (steps > 0).any():
            yield (
                f"{table.place(int((steps < 0).argmax()) + 1)}: the clock goes back, and is taken to stay on "
                "the same day. If a new day begins, add a column of dates, or count the hours on past 24."
            )
    places = list(zip(*map(table.cells, at), strict=True))
    distinct = len(set(places))
    steps = np.diff(keys.positions.values) if keys.positions and keys.labels is None else np.empty(0)
    restarts = np.flatnonzero(steps * np.sign(np.sign(steps).sum()) < 0) + 1
    for column in others:
        if groups := _groups_in(table, column, places, distinct, restarts.tolist()):
            yield (
                f"{table.path}: the rows of {groups[0]!r} and {groups[1]!r} in the column {label(column)!r} "
                f'are pooled as replicates. To keep them apart, write at = ["{label(column)}", {names}], or '
                f'with [[experiment]] entries experiment = "{label(column)}".'
            )


def about_model_sites(table: Columns, at: Sequence[int]) -> Iterator[str]:
    """Warn of a model's table whose rows of several sites are taken for one series."""
    label = table.heading.label
    for column in range(len(table.heading.names)):
        if column not in at and _GROUPS.fullmatch(folded(label(column))):
            cells = table.cells(column)
            if len(groups := list(dict.fromkeys(cells))) > 1 and (
                is_text(cells) or len(groups) <= len(cells) / 2
            ):
                yield (
                    f"{table.path}: the rows of {groups[0][:40]!r} and {groups[1][:40]!r} in the column "
                    f"{label(column)!r} are taken for one series. To keep them apart, name it in at."
                )


def about_spellings(theirs: Collection[str], ours: Collection[str], where: str) -> Iterator[str]:
    """Warn of a model's rows that are passed over, as their label is another spelling of one that is used."""
    if not (spare := [label for label in theirs if label not in ours]):
        return
    spellings = {_stem(label): label for label in theirs if label in ours}
    for label in spare:
        if (usual := spellings.get(_stem(label))) is not None:
            yield f"{where} has both {usual!r} and {label!r}, and the rows of the second are not used."
            return


def _stem(label: str) -> tuple[str, ...]:
    return tuple(folded(part).strip("_.,;:!?*") for part in label.split(", "))


def about_other_names(name: str, ours: Keys, table: Columns, rows: NDArray[np.intp]) -> Iterator[str]:
    """Warn of a model's column that has another name than a key, and its labels or dates in other rows."""
    if ours.positions and ours.positions.kind == "numbers":
        return
    for column in range(len(table.heading.names)):
        with suppress(InputError, IndexError, ValueError):  # the column is no key
            theirs = read_keys(table, [column], ours.label_count).take(rows)
            if ours.labels is not None and theirs.labels is not None:
                alike = set(ours.labels) == set(theirs.labels) and set(ours.labels) != {""}
            else:
                alike = bool(theirs.positions and theirs.positions.kind != "numbers")
            if alike and (row := first_difference(ours, theirs)) is not None:
                other = table.heading.label(column)
                yield (
                    f"the rows are paired in order, but {name!r} differs from {other!r} in row "
                    f'{rows[row] + 1} of {table.path}. To pair by them, set at = {{ "{name}" = "{other}" }}.'
                )


def _groups_in(
    table: DataTable, column: int, places: list[tuple[str, ...]], distinct: int, restarts: list[int]
) -> list[str]:
    """Return a column's distinct cells, if it sorts the rows into series. Keys turn back at `restarts`."""
    name = folded(without_unit(table.heading.label(column)))
    named, ends_so = _GROUPS.fullmatch(name), re.fullmatch(rf".*_{_GROUPS.pattern}|(.*_)?id", name)
    if distinct == len(places) and not (named or ends_so or restarts):
        return []
    cells = [cell.strip() for cell in table.cells(column)]
    groups = [cell[:40] for cell in dict.fromkeys(cells) if not table.is_missing(cell)]
    if len(groups) < 2:
        return []
    if named or (ends_so and len(groups) <= len(cells) / 2):
        return groups
    changes = {row for row in range(1, len(cells)) if cells[row] != cells[row - 1]}
    if (
        restarts
        and changes.issuperset(restarts)
        and len(changes) < min(2 * len(restarts) + 1, len(cells) / 2)
    ):
        return groups
    if distinct == len(places):
        return []
    # Each series has several rows, and together with its name a place repeats much less.
    pairs = len(set(zip(cells, places, strict=True)))
    apart = pairs > distinct if is_text(cells) else pairs - distinct >= (len(places) - distinct) / 2
    few = len(groups) <= len(places) / 2 and (is_text(cells) or pairs >= 0.8 * len(groups) * distinct)
    return groups if apart and few else []
