"""The integer, choice and rounded axes of a domain."""

import math

import numpy as np

from mpiopt.search.core.sample import Array, Axes
from mpiopt.search.protocol import Domain

WALL_DEPTHS = 1e-7, 1e-4
"""How far from a wall to look for a minimum that lies just inside it."""
MOST_CHOICES = 16
"""The most other values of one choice that count as neighbours."""


class Grid:
    """Rounds points to the middle of their levels, and knows which levels are next to each other."""

    def __init__(self, domain: Domain) -> None:
        self.dimension = domain.dimension
        self.levels = np.array(domain.levels or [0] * self.dimension, dtype=float)
        self.discrete = np.flatnonzero(self.levels)
        self.continuous = np.flatnonzero(self.levels == 0)
        self.unordered = np.array(sorted(domain.unordered), dtype=np.intp)
        self.ordered = np.setdiff1d(np.arange(self.dimension), self.unordered)
        self.spacing = np.divide(1.0, self.levels, out=np.zeros(self.dimension), where=self.levels > 0)
        self.rounded = np.array([axis for axis, _ in domain.rounded], dtype=np.intp)
        self._rounded_axes = dict(domain.rounded)
        self.low = np.array(domain.snap((self.spacing / 2).tolist()))
        self.high = np.array(domain.snap((1 - self.spacing / 2).tolist()))
        self._domain, self.polytope = domain, domain.polytope
        self.gaps = self.spacing_at(np.full(self.dimension, 0.5))
        """The distance between neighbouring values in the middle of each axis."""
        coarse = (self.levels > 0) | (self.gaps > WALL_DEPTHS[1])
        self.coarse, self.fine = np.flatnonzero(coarse), np.flatnonzero(~coarse)
        """The axes whose neighbouring values are worth trying one by one, and the others."""

    def snap(self, x: Array) -> Array:
        """Return the point that is evaluated in place of x. Rows of points are snapped one by one."""
        if x.ndim > 1 and (len(self.rounded) or self.polytope):
            return np.array([self.snap(row) for row in x]).reshape(x.shape)
        x = np.minimum(np.maximum(x, 0.0), 1.0)
        if len(self.discrete):
            levels = self.levels[self.discrete]
            numbers = np.minimum(np.floor(x[..., self.discrete] * levels), levels - 1)
            x[..., self.discrete] = (numbers + 0.5) / levels
        if len(self.rounded):
            x = np.array(self._domain.snap(x.tolist()))
        return self.polytope.inside(x) if self.polytope else x

    def moved(self, x: Array, axis: int, step: float) -> Array:
        """Step along one axis from a snapped point. This is quicker than snapping all its axes again."""
        x = x.copy()
        x[axis] = min(max(x[axis] + step, 0.0), 1.0)
        if self.polytope or self.levels[axis]:
            return self.snap(x)
        if variable := self._rounded_axes.get(axis):
            x[axis] = variable.to_unit(variable.from_unit(float(x[axis])))
        return x

    def scatter(self, x: Array) -> Array:
        """Snap a point of an even spread over the cube, so that the spread over the polytope is even too."""
        return self.snap(self.polytope.spread(x) if self.polytope else x)

    def spacing_at(self, x: Array) -> Array:
        """Return the shortest step from x along each axis that leads to another point, or 0 if any does."""
        spacing: Array = self.spacing
        if len(self.rounded):
            spacing = np.maximum(spacing, self._domain.resolution(x.tolist()))
        return spacing

    def movable(self, x: Array, radius: float) -> Axes:
        """Return the axes along which a step of this length from x means something."""
        axes: Axes = self.ordered[self.spacing_at(x)[self.ordered] <= radius]
        return axes

    def neighbours(self, x: Array, rng: np.random.Generator) -> list[Array]:
        """Return the points that differ from x by one step of a coarse axis or in one choice."""
        found = []
        for axis in self.discrete:
            count = int(self.levels[axis])
            level = int(x[axis] * count)
            others = [level - 1, level + 1]
            if axis in self.unordered:
                others = rng.choice(count, min(count, MOST_CHOICES), replace=False).tolist()
            for other in others:
                if 0 <= other < count and other != level:
                    found.append(x.copy())
                    found[-1][axis] = (other + 0.5) / count
        for axis in np.setdiff1d(self.coarse, self.discrete) if len(self.rounded) else ():
            for sign in (-1, 1):
                moved = x.copy()
                moved[axis] += sign * self.spacing_at(x)[axis]
                found.append(self.snap(moved))
        return found

    def walls(self, x: Array) -> Axes:
        """Return the axes on which x is at a wall, but for those whose levels can be tried one by one."""
        room = np.minimum(x - self.low, self.high - x)
        shallow, deep = WALL_DEPTHS
        return np.flatnonzero((room < shallow / 100) & (self.spacing_at(x) < deep))

    def inside(self, x: Array) -> list[Array]:
        """Return the points just inside each wall that x is at."""
        found = []
        for depth in WALL_DEPTHS:
            for axis in self.walls(x):
                moved = x.copy()
                moved[axis] += math.copysign(max(depth, self.spacing_at(x)[axis]), 0.5 - x[axis])
                found.append(self.snap(moved))
        return found
