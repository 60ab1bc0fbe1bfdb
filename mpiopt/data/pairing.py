"""The model's value for each measurement: from the same row, or interpolated between its rows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.data.measured_rows import Rows
from mpiopt.data.returned import TooFewValues, invalid
from mpiopt.results.measurements import Measurements, Vector
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.tables.keys import Keys, loose_label
from mpiopt.tables.positions import DAY, Positions
from mpiopt.tables.units import size_ratio

ROUNDING = 1e-6
"""A model whose steps add up to its end with this error, as a share of its span, has reached that end."""


class Curve(NamedTuple):
    """The model's own rows of one quantity and label. `at` rises, and is on the measurements' clock."""

    at: Vector
    values: Vector


def in_order(rows: Rows, row: NDArray[np.intp], count: int, where: str) -> NDArray[np.intp]:
    """Return which of a model's `count` rows belongs to each of these measured ones."""
    lines, numbers = rows.every_line, rows.numbers[row]
    if count == len(lines):
        return numbers
    if count == lines[-1] - lines[0] + 1:  # the file's blank lines were missing measurements
        return np.asarray(lines[numbers] - lines[0])
    if count == len(rows.numbers):  # only those in the window
        return row
    if count < len(lines):
        found = f"It has {count} rows, and {rows.path} {len(lines)}."
        raise EvaluationFailure(Cause.ERROR, f"{where} stops early\n{found}")
    raise invalid(
        f"{where} has {count} rows, and {rows.path} {len(lines)}. To pair them by a column that both have, "
        'name it in [observed], as in at = "time".'
    )


def first_difference(ours: Keys, theirs: Keys) -> int | None:
    """Return the first row in which two columns of keys disagree by more than their rounding."""
    if ours.labels is not None and theirs.labels is not None:
        pairs = enumerate(zip(ours.labels.tolist(), theirs.labels.tolist(), strict=True))
        return next((row for row, (a, b) in pairs if a != b and loose_label(a) != loose_label(b)), None)
    assert ours.positions and theirs.positions
    if ours.positions.kind != theirs.positions.kind:  # only their order can be compared
        steps = [np.diff(side.values) for side in (ours.positions, theirs.positions)]
        opposed = (steps[0] * steps[1] < 0) & ("times" not in (ours.positions.kind, theirs.positions.kind))
        return int(opposed.argmax()) + 1 if opposed.any() else None
    if size_ratio(ours.positions.unit, theirs.positions.unit) not in (None, 1):
        return 0
    zoned = ours.positions.offsets is not None and theirs.positions.offsets is not None
    mine, other = (side.values if zoned else side.as_written for side in (ours.positions, theirs.positions))
    if period := ours.positions.period or theirs.positions.period:  # any moment of that day or month agrees
        unit = "datetime64[D]" if period == "day" else "datetime64[M]"
        mine, other = (side.astype("datetime64[s]").astype(unit).astype(float) for side in (mine, other))
    gaps = np.diff(np.unique(mine))
    wrong = np.abs(mine - other) > (0.05 * np.median(gaps) if gaps.size else ROUNDING * abs(mine[0]))
    return int(wrong.argmax()) if wrong.any() else None


def on_same_clock(name: str, wanted: Positions, given: Positions, where: str, notes: list[str]) -> Vector:
    """Return the model's positions as the measurements count them."""
    if wanted.kind != given.kind:
        found = f"{where} has {given.kind} for {name!r}, but the measurements have {wanted.kind}."
        if {wanted.kind, given.kind} == {"dates", "numbers"}:
            found += " If those numbers are a spreadsheet's serial dates, format the column as dates there."
        raise invalid(found)
    sides = wanted, given
    stated = [side.offsets is not None or side.zone is not None for side in sides]
    known = [says and not math.isnan(side.zone or 0) for says, side in zip(stated, sides, strict=True)]
    if all(known):
        shift = (wanted.zone or 0) - (given.zone or 0)
        return given.values + shift / (3600 if given.kind == "times" else 1)
    # A date with no zone can be taken for UTC, but beside another zone it could be either.
    if any(side.offsets is not None and side.offsets.any() for side in sides):
        raise invalid(
            f"of {where} and the measurements, only one gives time zones; give both or neither. A header can "
            'state one, as in "time (UTC+01:00)".'
        )
    if any(known) and (all(stated) or any(side.zone for side in sides)):
        notes.append(
            f"of {where} and the measurements, only one states a known time zone, so both are taken to be in "
            'it. A header can state one, as in "time (UTC+01:00)".'
        )
    return given.values


def check_same_intervals(wanted: Positions, starts: Vector, lengths: Vector, where: str) -> None:
    """Refuse a model whose rows are intervals, unless each measurement is for one of them."""
    theirs = set(zip(starts.tolist(), lengths.tolist(), strict=True))
    ours = (
        None if wanted.lengths is None else zip(wanted.values.tolist(), wanted.lengths.tolist(), strict=True)
    )
    if ours is None or not theirs.issuperset(ours):
        raise TooFewValues(f"{where} has intervals, but not those of the measurements; give it instants.")


def curve_of(at: Vector, values: Vector, wanted: Vector, name: str, where: str) -> Curve:
    """Sort the rows. A few may share a position, as at an event, but they must not mix several series."""
    steps = np.diff(at)
    falls = bool((steps <= 0).all() and steps.any())
    order = np.arange(len(at))[::-1] if falls else np.argsort(at, kind="stable")
    curve = Curve(at[order], values[order])
    repeats = np.diff(curve.at) == 0
    clashes = int((repeats & (np.diff(curve.values) != 0)).sum())
    if falls or (steps >= 0).all():
        # Series that take turns repeat at every position, or in a long table at nearly every one.
        distinct, doubled = len(at) - repeats.sum(), len(np.unique(curve.at[1:][repeats]))
        mixed = clashes > 1 and doubled >= (0.75 * distinct if distinct > 8 else distinct)
        sound = not mixed or np.array_equal(np.sort(wanted), curve.at)
    else:
        sound = not clashes and bool(np.isin(wanted, at).all())
    if not sound:
        raise EvaluationFailure(
            Cause.ERROR,
            f"in {where}, {name!r} repeats or turns back, as in a table of several series. If a column names "
            f'them, list it first, as in at = ["site", "{name}"]',
        )
    return curve


class Sampler:
    """Takes the values of one curve at the measurements, which must lie within its rows."""

    def __init__(self, curve: Curve, measured: Measurements, name: str, where: str) -> None:
        self._curve, self._place, self._name, self._where = curve, measured.place, name, where
        self.by_turn = False
        """Whether a measurement was at a jump."""

    def at(self, every: Vector, row: NDArray[np.intp], notes: list[str]) -> Vector:
        """Interpolate at some of the rows of a series, whose positions are `every`."""
        every = _snapped(every, self._curve.at)
        at, values = self._covering(every[row].min(), every[row].max())
        modelled = np.interp(every[row], at, values)
        # Where the model jumps, the rows at that position pair in order.
        jumps = at[1:][(np.diff(at) == 0) & (np.diff(values) != 0)]
        for position in np.intersect1d(jumps, every[row]).tolist():
            self.by_turn = True
            ours, theirs = np.flatnonzero(every == position), values[at == position]
            if len(ours) != len(theirs):
                notes.append(
                    f"{self._where} has {len(theirs)} rows at {self._place(position)}, and the measurements "
                    f"{len(ours)}, which take the last. To pair them in order, give as many, with NA for "
                    "any that was not measured."
                )
                continue
            here = every[row] == position
            modelled[here] = theirs[np.searchsorted(ours, row[here])]
        return modelled

    def means(self, starts: Vector, ends: Vector, dates: bool) -> Vector:
        """Return the mean over each period. The model's last row may stand for its last step."""
        starts, ends = np.minimum(starts, ends), np.maximum(starts, ends)
        at, values = self._curve
        if dates and len(at) > 1 and at[0] % DAY == 0 and (np.diff(at) == DAY).all():  # daily values
            self._curve = Curve(np.column_stack([at, at + DAY]).ravel(), np.repeat(values, 2))
        elif len(at) > 1 and (step := at[-1] - at[-2]) <= (ends - starts).min() / 4:
            self._curve = Curve(np.append(at, at[-1] + step), np.append(values, values[-1]))
        at, values = self._covering(starts.min(), ends.max())
        areas = np.concatenate([[0], np.cumsum(np.diff(at) * (values[1:] + values[:-1]) / 2)])

        def area_to(limits: Vector) -> Vector:
            left = np.maximum(np.searchsorted(at, limits, side="right") - 1, 0)
            heights: Vector = (values[left] + np.interp(limits, at, values)) / 2
            return np.asarray(areas[left] + (limits - at[left]) * heights)

        return (area_to(ends) - area_to(starts)) / (ends - starts)

    def _covering(self, first: float, last: float) -> Curve:
        """Return the rows from the first measurement on, or fail if they do not reach or are not finite."""
        at, values = self._curve
        steps = np.diff(np.unique(at))
        slack = np.minimum(ROUNDING * (at[-1] - at[0]), 0.01 * steps[[0, -1]]) if steps.size else np.zeros(2)
        if (late := first < at[0] - slack[0]) or last > at[-1] + slack[1]:
            spans = [
                f"{self._place(low)} to {self._place(high)}" for low, high in (at[[0, -1]], (first, last))
            ]
            fault = (
                "starts after the first measurement" if late else "stops early, before the last measurement"
            )
            raise EvaluationFailure(
                Cause.ERROR,
                f"{self._where} {fault}\nIt goes from {spans[0]}, the measurements of {self._name} from "
                f"{spans[1]}, and it is never extrapolated. To compare only some, set window in [observed].",
            )
        # A quantity may be undefined at the start. A NaN any later means that the model has broken down.
        start = max(0, int(np.searchsorted(at, first, side="right")) - 1)
        while start and at[start - 1] == first and np.isfinite(values[start - 1]):
            start -= 1
        if (wrong := np.flatnonzero(~np.isfinite(values[start:]))).size:
            raise not_finite(self._where, self._name, self._place(at[start + wrong[0]]))
        return Curve(at[start:], values[start:])


def _snapped(wanted: Vector, at: Vector) -> Vector:
    """Move positions onto a jump of the model that they miss only by rounding, as after `scale`."""
    if not (jumps := at[1:][np.diff(at) == 0]).size:
        return wanted
    tolerance = 1e-12 * (at[-1] - at[0])
    nearest = jumps[np.minimum(np.searchsorted(jumps, wanted - tolerance), len(jumps) - 1)]
    return np.where(np.abs(nearest - wanted) <= tolerance, nearest, wanted)


def not_finite(where: str, name: str, place: str) -> EvaluationFailure:
    """Make the failure of a model that has broken down."""
    # The first line is the same for all points that fail alike, so that failures can be grouped.
    return EvaluationFailure(
        Cause.NOT_FINITE, f"{where} holds NaN, an infinity or a gap in {name}\nIt is at {place}."
    )
