"""Measuring the sizes of variables whose ranges may be far too wide, by trials around the best point.

A variable's size is its distance from zero or, if that is larger, the distance over which it changes the
objective by about the objective's own size. Where it has no effect, its size is that at which it gains one.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mpiopt.box.scale import reach
from mpiopt.box.space import Coordinates, Space
from mpiopt.results.outcome import Outcome
from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine
from mpiopt.search.core.sample import Array

DECADES = 12
"""Sizes are sought down to so many decades below the bounds. What is smaller counts as zero."""
SLIGHT, LARGE = 0.03, 0.5
"""Changes of the objective, as shares of its size."""
ABOVE_NOISE = 10.0
"""A change counts if it is this many times that between two trials at almost one point."""
BRACKET = 6.0
"""A size is measured to within this factor."""
RUNG = 30.0
"""Larger sizes are tried in steps of this factor."""

Rank = tuple[int, float]
FAILED: Rank = 2, 0.0


def level(outcome: Outcome, feasible: bool) -> float:
    """Return the number that a search lowers: the objective, or the violation while no point is feasible."""
    if outcome.cause:
        return math.nan
    if not feasible:
        return 0.0 if outcome.feasible else outcome.violation
    return outcome.value


def rank_of(outcome: Outcome) -> Rank:
    """Order outcomes: feasible ones by value, then the others by violation, then failures."""
    feasible = outcome.feasible
    value = level(outcome, feasible)
    return FAILED if math.isnan(value) else (not feasible, value)


def gains(new: Rank, old: Rank, share: float = 1e-6) -> bool:
    """Tell whether a rank is better than another, by more than a share of its value."""
    return new < (old[0], old[1] - share * abs(old[1]))


class Survey:
    """Trials that differ from one point in the sizes of some variables. They have the user's units."""

    def __init__(self, space: Space, settle: Callable[[Coordinates], Coordinates], base: Request) -> None:
        self._low, self._high = np.array([(axis.low, axis.high) for axis in space.axes]).T
        self._reach = np.array([reach(axis) for axis in space.axes])
        self._settle, self.base = settle, base

    def sizes_near_zero(self, limits: Mapping[int, float], most: bool) -> Routine[dict[int, float]]:
        """Return the sizes of those variables near zero that are smaller than their limits.

        One trial clears them all in a box that fits. If `most` of the variables are near zero, a trial
        without a value counts as a large change; otherwise it has more likely met a constraint.
        """
        unknown = math.inf if most else 0.0
        (probe,) = yield from self.evaluate([self._moved(limits)])
        if self._size and self._change(probe, unknown) <= min(SLIGHT * len(limits), LARGE) * self._size:
            return {}
        at_zero = self._shrunk(list(limits), 0.0)
        floors = {i: self._reach[i] * 10.0**-DECADES for i in limits}
        (zero,) = yield from self.evaluate([at_zero])
        if zero.outcome.feasible and self._level(zero) < self._level(self.base):
            self.base = zero
        if not self._size:
            yield from self._scan_both_sides(limits)
        twin, *probes = yield from self.evaluate(
            [self._moved({i: floor / 100 for i, floor in floors.items()})]
            + [self._moved({i: limit}) for i, limit in limits.items()]
        )
        least = max(SLIGHT * self._size, ABOVE_NOISE * self._change(twin, 0.0))
        changes = {i: self._change(probe, unknown) for i, probe in zip(limits, probes, strict=True)}
        # A bounded objective changes less than its size, however far a variable goes.
        wanted = {i: max(LARGE * min(self._size, change), least) for i, change in changes.items()}
        brackets = {i: [max(abs(self.base.x[i]), floors[i]), limits[i]] for i in limits if changes[i] > least}
        while middles := {
            i: math.sqrt(a) * math.sqrt(b) for i, (a, b) in brackets.items() if b > BRACKET * a
        }:
            probes = yield from self.evaluate([self._moved({i: step}) for i, step in middles.items()])
            for (i, step), probe in zip(middles.items(), probes, strict=True):
                brackets[i][1 if self._change(probe, unknown) > wanted[i] else 0] = step
        return {
            i: far
            for i, (near, far) in brackets.items()
            if near > floors[i] and (far < limits[i] or changes[i] > self._size)
        }

    def larger_sizes(self, sizes: Mapping[int, float], most: float) -> Routine[dict[int, float]]:
        """Move each variable ever farther, up to about `most`, and return the steps that have an effect."""
        found, steps = dict[int, float](), dict(sizes)
        while steps := {i: RUNG * step for i, step in steps.items() if step < min(self._reach[i], most)}:
            moves = [(i, sign * step) for i, step in steps.items() for sign in (1, -1)]
            probes = yield from self.evaluate([self._moved({i: step}) for i, step in moves])
            for (i, step), probe in zip(moves, probes, strict=True):
                if self.has_effect(probe):
                    steps.pop(i, None)
                    found |= {i: abs(step)} if rank_of(probe.outcome) < FAILED else {}
        return found

    def edge(self, group: Sequence[int]) -> Routine[Request | None]:
        """Shrink variables together, and return the first trial at which that has an effect.

        There is none if they have an effect at once, or never.
        """
        none, some, edge = 0.0, math.inf, None
        while some - none > 1 and none < DECADES:
            decades = 1 if not none else DECADES if some == math.inf else (none + some) // 2
            (probe,) = yield from self.evaluate([self._shrunk(group, 10.0**-decades)])
            if self.has_effect(probe):
                some, edge = decades, probe
            else:
                none = decades
        return edge if none else None

    def best_decade(self, group: Sequence[int]) -> Routine[Request | None]:
        """Shrink variables together for as long as that does no harm, and return the best trial, if any."""
        best, best_decades = self.base, 0
        for decades in range(2, DECADES, 2):
            (probe,) = yield from self.evaluate([self._shrunk(group, 10.0**-decades)])
            if self.has_effect(probe):
                if rank_of(probe.outcome) >= rank_of(best.outcome):
                    break
                best, best_decades = probe, decades
        if not best_decades:
            return None
        between = [self._shrunk(group, 10.0 ** -(best_decades + side)) for side in (-1, 1)]
        return min([best, *(yield from self.evaluate(between))], key=lambda trial: rank_of(trial.outcome))

    def at_one(self, group: Sequence[int]) -> Array:
        """Return the point with some variables at 1, the first guess of people who know nothing."""
        x = self.base.x.copy()
        x[list(group)] = 0.0
        return self._moved(dict.fromkeys(group, 1.0), x)

    def has_effect(self, probe: Request) -> bool:
        """Tell whether a trial differs noticeably from the point."""
        if math.isnan(self._level(self.base)):
            return not math.isnan(self._level(probe))
        return self._change(probe, math.inf) > SLIGHT * self._size

    def _scan_both_sides(self, limits: Mapping[int, float]) -> Routine[None]:
        """Look for a better point at each size, since an objective of 0 has no size to go by."""
        # Uneven steps keep the variables' effects from cancelling.
        uneven = {i: limit * (1 - 0.5 * (0.618 * i % 1)) for i, limit in limits.items()}
        factors = [sign * 10.0**-decades for decades in range(0, DECADES - 2, 2) for sign in (1, -1)]
        points = [self._moved({i: factor * step for i, step in uneven.items()}) for factor in factors]
        feasible = [probe for probe in (yield from self.evaluate(points)) if probe.outcome.feasible]
        self.base = min([self.base, *feasible], key=self._level)

    @property
    def _size(self) -> float:
        return abs(self._level(self.base))

    def _level(self, request: Request) -> float:
        return level(request.outcome, self.base.outcome.feasible)

    def _change(self, probe: Request, unknown: float) -> float:
        change = abs(self._level(probe) - self._level(self.base))
        return unknown if math.isnan(change) else change

    def _moved(self, steps: Mapping[int, float], start: Array | None = None) -> Array:
        """Move variables towards their farther bounds."""
        x = self.base.x.copy() if start is None else start
        for i, step in steps.items():
            x[i] += step if self._high[i] >= -self._low[i] else -step
        return x

    def _shrunk(self, group: Sequence[int], factor: float) -> Array:
        x = self.base.x.copy()
        x[list(group)] *= factor
        return x

    def evaluate(self, points: list[Array]) -> Routine[list[Request]]:
        """Return the trials at the nearest points that may be evaluated."""
        inside = (np.clip(x, self._low, self._high) + 0.0 for x in points)
        requests = [Request(np.array(self._settle(x.tolist())), "scale probe") for x in inside]
        yield requests
        return requests
