"""A growing set of distinct points, with a search for the nearest."""

from typing import Any, Generic, TypeVar

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from mpiopt.search.core.sample import Array

LOOSE = 400
"""Up to this many of the newest points are in no tree. Scanning them is as quick as one query."""
GROWTH = 24
"""A tree is merged into a new one unless it is this many times as large."""
LARGEST_TREE = 100_000
"""Trees are not merged past this size, since building one holds up the master."""

T = TypeVar("T")


class PointStore(Generic[T]):
    """Distinct points in the order of their arrival, each with an item of its owner's.

    Queries use a few k-d trees of very different sizes, merged as they grow (Bentley and Saxe's method).
    """

    def __init__(self, dimension: int) -> None:
        self.items: list[T] = []
        self._rows: dict[bytes, int] = {}
        self._points = np.empty((64, dimension))
        self._trees: list[tuple[int, Any]] = []
        self._covered = 0
        # An exact query in many dimensions visits most of a tree.
        self._slack = max(0.0, (dimension - 3) / 4)

    def __len__(self) -> int:
        return len(self.items)

    def __contains__(self, x: Array) -> bool:
        return x.tobytes() in self._rows

    @property
    def points(self) -> Array:
        """A row for each point."""
        return self._points[: len(self.items)]

    def add(self, x: Array, item: T) -> int:
        """Return a point's row. A new point gets the next row and the item; a known one keeps its own."""
        row = self._rows.setdefault(x.tobytes(), len(self.items))
        if row == len(self.items):
            if row == len(self._points):
                self._points = np.concatenate([self._points, self._points])
            self._points[row] = x
            self.items.append(item)
        return row

    def nearest(self, x: Array, count: int, within: float) -> list[tuple[float, T]]:
        """Return the items of up to `count` points within a distance of x, with distances, nearest first."""
        (squares,) = cdist(x[None], self._loose(), "sqeuclidean")
        (near,) = (squares < within * within).nonzero()
        if len(near) > count:
            near = near[squares[near].argsort(kind="stable")[:count]]
        found = list(zip(np.sqrt(squares[near]).tolist(), (near + self._covered).tolist(), strict=True))
        for first, tree in self._trees:
            distances, rows = tree.query(x, max(count, 2), self._slack, distance_upper_bound=within)
            pairs = zip(distances.tolist(), rows.tolist(), strict=True)
            found += [(distance, first + row) for distance, row in pairs if distance < within]
        found.sort()
        return [(distance, self.items[row]) for distance, row in found[:count]]

    def room(self, points: Array) -> Array:
        """Return roughly how far each of some points is from the nearest one here, but at most 1."""
        room: Array = cdist(points, self._loose()).min(axis=1, initial=1.0)
        for _, tree in self._trees:
            room = np.minimum(room, tree.query(points, 1, 1.0)[0])
        return room

    def _loose(self) -> Array:
        """Return the points that are in no tree, after planting one if they are too many."""
        first, end = self._covered, len(self.items)
        if end - first > LOOSE:
            while self._trees and self._trees[-1][1].n < min(GROWTH * (end - first), LARGEST_TREE):
                first, _ = self._trees.pop()
            self._trees.append((first, cKDTree(self._points[first:end], balanced_tree=False)))
            self._covered = end
        return self._points[self._covered : end]
