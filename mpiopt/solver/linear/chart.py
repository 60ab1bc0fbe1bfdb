"""The maps between a search's unit cube and the points of the box that meet linear equalities."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpiopt.box.linear import LinearEqualities
from mpiopt.box.space import Coordinates, Space
from mpiopt.search.core.subproblem import shortest_step
from mpiopt.solver.linear.elimination import PROGRAM_ERROR, Array, Elimination
from mpiopt.system.errors import InputError

MOST_COUNTED = 10_000
"""The points of a discrete space are counted if its independent variables have no more combinations."""
_LAST_DIGITS = 16 * math.ulp(1.0)


class Chart:
    """Stands in for a `Space` whose free axes are only the independent variables.

    The bounds of the dependent variables cut a polytope out of the cube. A point outside it stands for the
    nearest one inside. A search that knows the polytope proposes no such points: see `search.protocol`.
    """

    def __init__(self, equalities: LinearEqualities, space: Space) -> None:
        self._space, self._solved = space, (solved := Elimination(equalities, space))
        self._columns = np.setdiff1d(np.flatnonzero(solved.low < solved.high), solved.dependent)
        self._slopes = solved.slopes[:, self._columns]
        self._widths = (solved.high - solved.low)[self._columns]
        self._ends = np.array([solved.low, solved.high])[:, solved.dependent]
        self.free = tuple(
            replace(space.axes[i], low=float(solved.low[i]), high=float(solved.high[i]))
            for i in self._columns
        )
        self._nearest = lru_cache(maxsize=4096)(self._find_nearest)
        if (anchor := self._completed(solved.corners[0], PROGRAM_ERROR)) is None:
            raise InputError(f"no point could be found that meets {equalities.names[0]} to rounding.")
        self._anchor, self._centre = anchor, self._analytic_centre()
        self.size = math.prod(axis.count for axis in self.free) or math.inf
        if self.size <= MOST_COUNTED:
            self.size = len({tuple(x) for x in self.sweep()})
        # How far along its range each variable's share of the centre lies, once those before it are set.
        self._medians = np.full(len(self.free), 0.5)
        for k, axis in enumerate(self.free):
            low, high = self._range(self._centre, k)
            if axis.kind == "real" and low < high:
                self._medians[k] = np.clip((self._centre[self._columns[k]] - low) / (high - low), 0.01, 0.99)

    def from_unit(self, point: Sequence[float]) -> Coordinates:
        """Map a point of the unit cube to one of the box that meets the equalities."""
        return self.settled(self._independent(point).tolist())

    def to_unit(self, x: Coordinates) -> list[float]:
        """Map a point that meets the equalities into the unit cube."""
        pairs = zip(self.free, self._columns.tolist(), strict=True)
        return [axis.to_unit(min(max(x[i], axis.low), axis.high)) for axis, i in pairs]

    def settled(self, x: Coordinates) -> Coordinates:
        """Return the nearest point that meets the equalities, as far as a program's input can hold it."""
        exact = self._completed(np.array(x, dtype=float))
        exact = self._nearest(tuple(x)) if exact is None else exact
        # Dependent variables that are computed from rounded ones often need no rounding themselves.
        finest = min(filter(None, self._space.resolution(exact.tolist())), default=0.0)
        share = 0.0
        while finest and share < 1:
            inner = self._solved.on_steps(exact + share * (self._centre - exact))
            rounded = self._completed(np.array(self._space.rounded(inner.tolist())))
            if rounded is not None:
                return self._space.rounded(rounded.tolist())
            share = 2 * share or finest / max(float(np.abs(self._centre - exact).max()), finest) / 4
        return self._space.rounded(exact.tolist())

    def inside(self, point: Array) -> Array:
        """Return a point of the cube itself if it is in the polytope, or else the one that it stands for."""
        x = self._independent(point.tolist())
        return point if self._completed(x) is not None else np.array(self.to_unit(self.settled(x.tolist())))

    def walls(self, point: Array) -> tuple[Array, Array]:
        """Return rows and limits, such that a step from a point stays inside if rows @ step <= limits."""
        x = self._independent(point.tolist())
        rows, dependent = self._slopes * self._stretches(x), self._solved.offsets + self._solved.slopes @ x
        limits = np.concatenate([dependent - self._ends[0], self._ends[1] - dependent])
        return np.vstack([-rows, rows]), np.maximum(limits, 0.0)

    def tangents(self, x: Coordinates) -> Array:
        """Return the derivatives of all the variables by the cube's coordinates."""
        ways = np.eye(len(x))[:, self._columns]
        ways[self._solved.dependent] = self._slopes
        tangents: Array = ways * self._stretches(x)
        return tangents

    def _stretches(self, x: Coordinates | Array) -> list[float]:
        pairs = zip(self.free, self._columns.tolist(), strict=True)
        return [axis.levels * axis.step or axis.stretch(x[i]) for axis, i in pairs]

    def spread(self, point: Array) -> Array:
        """Map the cube smoothly onto the polytope: each variable takes a share of what is left to it."""
        x, spread = self._solved.low.copy(), point.copy()
        for k, (axis, u, median) in enumerate(zip(self.free, point.tolist(), self._medians, strict=True)):
            low, high = self._unit_range(x, k)
            spread[k] = low + (high - low) * _bent(u, median)
            x[self._columns[k]] = axis.from_unit(float(spread[k]))
        return spread

    def sweep(self) -> Iterator[Coordinates]:
        """Yield every point of a discrete space; otherwise, seeded random points."""
        if self.size < math.inf:
            yield from self._enumerate(self._solved.low.copy(), 0)
            return
        uniform = random.Random(0).random
        while True:
            yield self.settled(
                self._independent(self.spread(np.array([uniform() for _ in self.free]))).tolist()
            )

    def _independent(self, point: Sequence[float] | Array) -> Array:
        x = self._solved.low.copy()
        x[self._columns] = [axis.from_unit(float(u)) for axis, u in zip(self.free, point, strict=False)]
        return x

    def _completed(self, x: Array, error: float = 0.0) -> Array | None:
        """Compute the dependent variables. Return None if one misses its bounds or its steps."""
        solved, x = self._solved, self._solved.on_steps(x)
        x[solved.dependent] = exact = solved.offsets + solved.slopes @ x
        slack = _LAST_DIGITS * (np.abs(solved.offsets) + np.abs(solved.slopes) @ np.abs(x))
        for end in self._ends:
            x[solved.dependent] = np.where(np.abs(exact - end) <= slack, end, x[solved.dependent])
        x = solved.on_steps(x) + 0.0  # adding zero turns -0.0 into 0.0
        slack += error * (self._ends[1] - self._ends[0]) * (solved.steps[solved.dependent] == 0)
        return x if (np.abs(x[solved.dependent] - exact) <= slack).all() else None

    def _find_nearest(self, point: tuple[float, ...]) -> Array:
        """Move only the continuous variables if that will do, and otherwise the discrete ones too."""
        solved = self._solved
        x = solved.on_steps(np.array(point))
        x[solved.dependent] = dependent = solved.offsets + solved.slopes @ x
        moving = solved.steps[self._columns] == 0
        if moving.any():
            columns, units = self._columns[moving], self._widths[moving] * 2 * math.sqrt(moving.sum())
            rows = np.vstack([self._slopes[:, moving], np.eye(len(columns))]) * units
            values = np.concatenate([dependent, x[columns]])
            low, high = np.hstack([self._ends, [solved.low[columns], solved.high[columns]]])
            step = shortest_step(np.vstack([-rows, rows]), np.concatenate([values - low, high - values]))
            if step is not None:
                moved = x.copy()
                moved[columns] += step * units
                for end in (solved.low, solved.high):
                    moved = np.where(
                        np.abs(moved - end) < _LAST_DIGITS * (solved.high - solved.low), end, moved
                    )
                if (found := self._completed(moved, 100 * _LAST_DIGITS)) is not None:
                    return found
        nearest = solved.nearest_on_steps(x)
        found = (
            None if nearest is None else self._completed(np.where(solved.involved, nearest, x), PROGRAM_ERROR)
        )
        return np.where(solved.involved, self._anchor, x) if found is None else found

    def _range(self, x: Array, k: int) -> tuple[float, float]:
        """Return the values left to the k-th independent variable once those before it are as in x.

        Each equality is considered on its own, so with several the range may be too wide.
        """
        solved, axis = self._solved, self.free[k]
        start = solved.low.copy()
        start[self._columns[:k]] = x[self._columns[:k]]
        later = self._slopes[:, k + 1 :] * self._widths[k + 1 :]
        reach = np.array([np.maximum(later, 0).sum(axis=1), np.minimum(later, 0).sum(axis=1)])
        rows = self._slopes[:, k] != 0
        ends = (self._ends - reach - solved.offsets - solved.slopes @ start)[:, rows] / self._slopes[rows, k]
        low = min(axis.low + float(ends.min(axis=0).max(initial=0.0)), axis.high)
        high = min(axis.low + float(ends.max(axis=0).min(initial=math.inf)), axis.high)
        return low, max(low, high)

    def _unit_range(self, x: Array, k: int) -> tuple[float, float]:
        axis, (low, high) = self.free[k], self._range(x, k)
        if not axis.levels:
            return axis.to_unit(low), axis.to_unit(high)
        first = math.ceil((low - axis.low) / axis.step - PROGRAM_ERROR)
        last = max(first, math.floor((high - axis.low) / axis.step + PROGRAM_ERROR))
        return first / axis.levels, (last + 1 - PROGRAM_ERROR) / axis.levels

    def _enumerate(self, x: Array, k: int) -> Iterator[Coordinates]:
        if k == len(self.free):
            if (point := self._completed(x)) is not None:
                yield self._space.rounded(point.tolist())
            return
        axis, (low, high) = self.free[k], self._range(x, k)
        if rounding := axis.rounding:
            slack = PROGRAM_ERROR * self._widths[k]
            every = map(rounding.value, range(axis.count))
            values = (value for value in every if low - slack <= value <= high + slack)
        else:
            values = (axis.at_level(level) for level in range(axis.level(low), axis.level(high) + 1))
        for value in values:
            x[self._columns[k]] = value
            yield from self._enumerate(x, k + 1)

    def _analytic_centre(self) -> Array:
        """Maximise the product of the distances to all bounds, by damped Newton steps."""
        solved = self._solved
        x = np.where(solved.involved, solved.corners.mean(axis=0), solved.low / 2 + solved.high / 2)
        ways = np.eye(len(x))[:, self._columns] * self._widths
        ways[solved.dependent] = self._slopes * self._widths
        inner = (solved.low < x) & (x < solved.high)
        for _ in range(50 if len(self.free) else 0):
            scaled = np.vstack([ways[inner] / (x - end)[inner, None] for end in (solved.low, solved.high)])
            step = np.linalg.lstsq(scaled, np.ones(len(scaled)), rcond=None)[0]
            decrement = float(np.linalg.norm(scaled @ step))
            if decrement < 1e-6:
                break
            x = x + ways @ step / (1 + decrement)
        centre: Array = np.clip(x, solved.low, solved.high)
        return centre


class SpreadChart(Chart):
    """The chart for a search that knows only the cube, all of which is spread over the polytope."""

    def from_unit(self, point: Sequence[float]) -> Coordinates:
        return super().from_unit(self.spread(np.array(point, dtype=float)).tolist())

    def to_unit(self, x: Coordinates) -> list[float]:
        """Invert `from_unit`."""
        point = super().to_unit(x)
        for k, median in enumerate(self._medians.tolist()):
            low, high = self._unit_range(np.array(x), k)
            share = min(max((point[k] - low) / (high - low), 0.0), 1.0) if low < high else 0.5
            point[k] = _bent(share, 1 - median)
        return point


def _bent(u: float, median: float) -> float:
    """Map [0, 1] onto itself, and its middle to `median`. With 1 - median, this is the inverse."""
    return median * u / (median * u + (1 - median) * (1 - u))
