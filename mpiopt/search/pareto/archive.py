"""Every evaluation of a problem with several objectives, its front, and the scale that the front gives."""

from dataclasses import dataclass

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.core.grid import Grid
from mpiopt.search.core.points import PointStore
from mpiopt.search.core.sample import LARGEST, Array
from mpiopt.search.pareto.front import Front
from mpiopt.search.protocol import Domain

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


class Archive(PointStore[Outcome]):
    """Points in the order of their arrival, each once. The front holds their row numbers."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain.dimension)
        self.grid, self.outcomes = Grid(domain), self.items
        self.objectives: list[Array] = []
        self.front: Front[int] = Front()

    def enter(self, x: Array, outcome: Outcome) -> int:
        """Take the outcome at a snapped point, unless the point is known, and return its row."""
        if (row := self.add(x, outcome)) == len(self.objectives):
            values = [max(-LARGEST, min(value, LARGEST)) for value in outcome.objectives]
            self.objectives.append(np.array(values))
            if outcome.feasible:
                self.front.offer(values, row)
        return row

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
