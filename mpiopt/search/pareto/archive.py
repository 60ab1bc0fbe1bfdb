"""Every evaluation of a problem with several objectives, its front, and the scale that the front gives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.outcome import Outcome
from mpiopt.search.pareto.front import Front
from mpiopt.search.protocol import Domain

Array = NDArray[np.float64]

LARGEST = 1e300
"""Values are cut off here, so that the difference of two never overflows."""
FARTHEST = 1e50
"""Scaled values are cut off here, so that their squares never overflow."""
FIRST = 15
"""A front that reaches as far as the quartiles of so many first points is not cut shorter for its scale."""
CROWD = 0.01
"""The points of a front along equalities that share a cell of this size count once for its scale."""


@dataclass(frozen=True)
class Scale:
    """The map under which the front reaches from 0 to about 1 in each objective."""

    ideal: Array
    span: Array

    def __call__(self, values: Array) -> Array:
        """Scale values whose last axis is the objectives."""
        with np.errstate(over="ignore"):
            return np.minimum(np.maximum((values - self.ideal) / self.span, -FARTHEST), FARTHEST)

    def resembles(self, other: "Scale") -> bool:
        """Tell whether both corners of another's front lie within a quarter of a span of this one's."""
        corners = self(np.array([other.ideal, other.ideal + other.span]))
        return bool(np.abs(corners - [[0.0], [1.0]]).max() < 0.25)


class Archive:
    """Points in the order of their arrival, each once. The front holds their row numbers."""

    def __init__(self, domain: Domain) -> None:
        self.outcomes: list[Outcome] = []
        self.objectives: list[Array] = []
        self.front: Front[int] = Front()
        self.levels = np.array(domain.levels or [0] * domain.dimension, dtype=float)
        self.discrete = np.flatnonzero(self.levels)
        self._rows: dict[bytes, int] = {}
        self._points = np.empty((domain.dimension, 64))

    def __len__(self) -> int:
        return len(self.outcomes)

    def __contains__(self, x: Array) -> bool:
        return x.tobytes() in self._rows

    @property
    def points(self) -> Array:
        """A row for each point."""
        return self._points[:, : len(self)].T

    def snap(self, x: Array) -> Array:
        """Move a point, or rows of them, into the cube and to the middle of their levels."""
        x = np.minimum(np.maximum(x, 0.0), 1.0)
        if len(self.discrete):
            levels = self.levels[self.discrete]
            x[..., self.discrete] = (
                np.minimum(x[..., self.discrete] * levels // 1, levels - 1) + 0.5
            ) / levels
        return x

    def enter(self, x: Array, outcome: Outcome) -> tuple[int, bool]:
        """Take the outcome at a snapped point. Return its row, and whether the point is new."""
        row = self._rows.setdefault(x.tobytes(), len(self))
        if row < len(self):
            return row, False
        if row == self._points.shape[1]:
            self._points = np.hstack([self._points, self._points])
        self._points[:, row] = x
        values = [max(-LARGEST, min(value, LARGEST)) for value in outcome.objectives]
        self.outcomes.append(outcome)
        self.objectives.append(np.array(values))
        if outcome.feasible:
            self.front.offer(values, row)
        return row, True

    def scale(self) -> Scale:
        """Measure the front, which must not be empty."""
        values = self.front.values
        ideal = values.min(axis=1)
        if self.outcomes[self.front.items[0]].equalities:
            # Within an equality's tolerance, a descent leaves a crowd of points that do not beat each other.
            cells = np.round(self.points[self.front.items] / CROWD)
            values = values[:, np.unique(cells, axis=0, return_index=True)[1]]
        rises = np.sort(values - ideal[:, None], axis=1)
        # A point that is a hair better in one objective and far worse in another must not set the scale.
        usual = rises[:, int(0.8 * (rises.shape[1] - 1))]
        # Nor may a crowd at one end, which a small scale would only add to. The first points have none.
        first = [values for values in self.objectives[:FIRST] if len(values)] or [ideal]
        usual = np.maximum(usual, np.subtract(*np.quantile(first, [0.75, 0.25], axis=0)) / 4)
        span = np.where(usual > 0, np.minimum(rises[:, -1], 4 * usual), rises[:, -1])
        if not span.all():
            others = [values for values in self.objectives[-100:] if len(values)] or [ideal]
            spread = np.median(np.abs(np.array(others) - ideal), axis=0)
            span = np.where(span > 0, span, np.where(spread > 0, spread, np.where(ideal, np.abs(ideal), 1.0)))
        return Scale(ideal, span)
