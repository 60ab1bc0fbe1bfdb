"""What any run's answer may suffer from: it lies on a bound, or the search was still gaining."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpiopt.box.space import Coordinates
from mpiopt.box.variables import Axis
from mpiopt.results.history import History

NEAR_BOUND = 1e-3
"""A share of the range. The methods on a curve come no nearer to a bound than half of this."""
ON_BOUND = 1e-7
"""A share of the range, and of the variable's size, that is no distance at all."""
LATE = 0.2
"""The share of the evaluations in which a gain counts as late."""


class Bound(NamedTuple):
    """A bound that a variable has ended near. It is `reached` if the search cannot tell the two apart."""

    variable: int
    side: str
    value: float
    reached: bool


class Gain(NamedTuple):
    """The best value before and after the last `evaluations`. It `counts` unless it only polished digits."""

    before: float
    after: float
    evaluations: int
    counts: bool


def near_bounds(history: History, x: Coordinates) -> list[Bound]:
    """Return the bounds that the point is on or very near, by the range and by the variable's own size."""
    found = []
    for index, axis in enumerate(history._axes):
        # A choice has no order, and a switch has no value but its bounds.
        if axis.low == axis.high or axis.kind == "choice" or axis.levels == 2:
            continue
        if axis.rounding and not axis.rounding.exact:  # The bounds only stand in for what the program saw.
            continue
        for side, bound, end in (("lower", axis.low, 0), ("upper", axis.high, 1)):
            if x[index] == axis.rounded(bound):
                found.append(Bound(index, side, bound, True))
            elif not axis.levels and (gap := abs(axis.to_unit(x[index]) - end)) <= NEAR_BOUND:
                distance, size = abs(x[index] - bound), abs(x[index])
                if distance <= NEAR_BOUND * size or not _tells_apart(history, index, x[index], distance):
                    on = gap <= ON_BOUND and (distance <= ON_BOUND * size or not bound)
                    found.append(Bound(index, side, bound, on or gap <= _resolution(history, x)))
    return found


def _tells_apart(history: History, index: int, value: float, distance: float) -> bool:
    """Tell whether the search has moved a variable by less than a distance, and so works at that size."""
    moves = np.abs(history.x[:, index] - value)
    return bool(((1e-9 * distance < moves) & (moves < distance / 2)).any())


def _resolution(history: History, x: Coordinates) -> float:
    """Return how far the nearest other trial is from a point, as the largest share of any range."""
    points = np.vstack([history.x, x])
    units = np.column_stack([_unit(axis, points[:, i]) for i, axis in enumerate(history._axes)])
    distances = np.abs(units - units[-1]).max(axis=1)
    return float(distances[distances > 0].min(initial=math.inf))


def _unit(axis: Axis, x: np.ndarray) -> np.ndarray:
    ends: Sequence[float] = axis.low, axis.high
    if axis.kind == "log":
        x, ends = np.log(x), [math.log(end) for end in ends]
    return np.asarray((x / 2 - ends[0] / 2) / (ends[1] / 2 - ends[0] / 2 or 1.0))


def late_gain(history: History, best: float) -> Gain | None:
    """Say what the last evaluations gained, unless there are too few or the best is a known point."""
    sign = -1.0 if history._maximize else 1.0
    # Larger values are penalties, and their differences would overflow.
    values = np.where(history.feasible, np.clip(sign * history.fun, -1e100, 1e100), math.inf)
    # A better point that the analysis met has gone back to the search, and counts as the search's.
    counted = history.searched | (values < np.minimum.accumulate(np.append(math.inf, values[:-1])))
    values = values[counted]
    late = max(1, round(LATE * len(values)))
    before, now = float(values[:-late].min(initial=math.inf)), float(values.min(initial=math.inf))
    if before == math.inf or max(sign * best, -1e100) < now:
        return None
    # The last digits of a polished minimum always move. A gain counts if it is large beside the early
    # values' distance from the best, or beside the best itself unless that is all but zero.
    early = values[history.feasible[counted]][: max(10, len(values) // 20)]
    spread, gain = float(np.quantile(early, 0.25)) - now, before - now
    polish = gain <= 1e-3 * spread and gain <= max(1e-4 * abs(now), 1e-9 * min(spread, 1.0))
    return Gain(sign * before, sign * now, late, not polish)
