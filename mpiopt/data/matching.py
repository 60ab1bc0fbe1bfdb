"""Finding the model's outputs for the present measurements among those that were kept for earlier ones."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.measurements import Measurements
from mpiopt.system.errors import InputError


def positions_among(old: Measurements, new: Measurements, by_turn: bool = False) -> NDArray[np.intp] | None:
    """Return each new entry's position among the old, or None if the entries are the same.

    Raise InputError, with a clause that names it, for an entry that the old measurements lack. `by_turn`
    says that the model had several values at one place, as before and after a dose.
    """
    if (old.dates, bool(old.at_name)) != (new.dates, bool(new.at_name)):
        raise InputError("the rows are paired in another way")
    if by_turn:
        return _in_same_turns(old, new)
    same = (np.array_equal(getattr(old, name), getattr(new, name)) for name in ("column", "at", "label"))
    if old.names == new.names and all(same) and (new.at_name or old.left_out == new.left_out):
        return None
    known = {key: position for position, key in enumerate(_keys(old, old.at))}
    positions = []
    for entry, key in enumerate(_keys(new, new.at if new.at_name else _old_rows(old, new))):
        # A further replicate is compared with the same value of the model.
        if (position := known.get(key, known.get((*key[:-1], 1)))) is None:
            raise InputError(f"the model's value was not kept for {new.describe(entry)}")
        positions.append(position)
    return np.array(positions, dtype=np.intp)


def _in_same_turns(old: Measurements, new: Measurements) -> NDArray[np.intp]:
    """Match only entries that have the same turn among as many rows."""
    known = {key: position for position, key in enumerate(_turn_keys(old))}
    positions = [known.get(key, -1) for key in _turn_keys(new)]
    if -1 in positions:
        raise InputError(
            f"the model's value was not kept for {new.describe(positions.index(-1))}, as rows at one place "
            "pair in order"
        )
    return np.array(positions, dtype=np.intp)


def _turn_keys(measurements: Measurements) -> Iterator[tuple[object, ...]]:
    keys = list(_keys(measurements, measurements.at))
    counts, turn, turns = Counter(key[:-1] for key in keys), measurements.turn, measurements.turns
    for entry, key in enumerate(keys):
        if turn is not None and turns is not None and turns[entry]:
            yield *key[:-1], int(turn[entry]), int(turns[entry])
        else:
            yield *key, counts[key[:-1]]


def _keys(measurements: Measurements, at: NDArray[np.float64]) -> Iterator[tuple[object, ...]]:
    labels = [""] * len(at) if measurements.label is None else measurements.label.tolist()
    counts: Counter[tuple[object, ...]] = Counter()
    for column, label, place in zip(measurements.column.tolist(), labels, at.tolist(), strict=True):
        # A label alone pairs an entry where no column gives places.
        quantity = "" if measurements.grouped else measurements.names[column]
        key = quantity, label, 0.0 if label and not measurements.at_name else place
        counts[key] += 1
        yield *key, counts[key]


def _old_rows(old: Measurements, new: Measurements) -> NDArray[np.float64]:
    """Return the number that each entry's row had. Where rows have been deleted, the values tell which."""
    rows = new.at.copy()
    for column, name in enumerate(new.names):
        if name not in old.names:
            continue
        before, now = old.column == old.names.index(name), new.column == column
        if now.sum() + new.left_out[column] >= before.sum() + old.left_out[old.names.index(name)]:
            continue
        earlier = list(zip(old.at[before].tolist(), old.values[before].tolist(), strict=True))
        if set(zip(new.at[now].tolist(), new.values[now].tolist(), strict=True)) <= set(earlier):
            continue
        rest = iter(earlier)
        found = [next((row for row, was in rest if was == value), None) for value in new.values[now].tolist()]
        if None in found:
            raise InputError(
                f"rows of {name!r} were deleted and others altered, so they cannot be told apart"
            )
        rows[now] = found
    return rows
