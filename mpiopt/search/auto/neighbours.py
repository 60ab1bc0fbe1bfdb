"""Nearest neighbours among a growing set of samples."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from mpiopt.search.auto.sample import Array, Sample
from mpiopt.search.auto.tuning import GLOBAL

LOOSE = 400
"""Up to this many of the newest points are in no tree. Scanning them is as quick as one query."""
GROWTH = 24
"""A tree is merged into a new one unless it is this many times as large."""
LARGEST_TREE = 100_000
"""Trees are not merged past this size, since building one holds up the master."""


class Neighbours:
    """A few k-d trees of very different sizes, merged as they grow (Bentley and Saxe's method)."""

    def __init__(self, dimension: int) -> None:
        self._samples: list[Sample] = []
        self._points = np.empty((LOOSE, dimension))
        self._trees: list[tuple[int, Any]] = []
        self._covered = 0
        # An exact query in many dimensions visits most of a tree.
        self._slack = max(0.0, (dimension - 3) / 4)

    def add(self, sample: Sample) -> None:
        """Take one more sample."""
        count = len(self._samples)
        if count == len(self._points):
            self._points = np.concatenate([self._points, np.empty_like(self._points)])
        self._points[count] = sample.x
        self._samples.append(sample)

    def nearest(self, x: Array, count: int, within: float) -> list[tuple[float, Sample]]:
        """Return up to `count` samples within a distance of x, with their distances, nearest first."""
        (squares,) = cdist(x[None], self._loose(), "sqeuclidean")
        (near,) = (squares < within * within).nonzero()
        if len(near) > count:
            near = near[squares[near].argsort(kind="stable")[:count]]
        found = list(zip(np.sqrt(squares[near]).tolist(), (near + self._covered).tolist(), strict=True))
        for first, tree in self._trees:
            distances, numbers = tree.query(x, max(count, 2), self._slack, distance_upper_bound=within)
            pairs = zip(distances.tolist(), numbers.tolist(), strict=True)
            found += [(distance, first + number) for distance, number in pairs if distance < within]
        found.sort()
        return [(distance, self._samples[number]) for distance, number in found[:count]]

    def emptiest(self, points: Array) -> int:
        """Return the number of the point that is farthest from any sample, and not too near a wall."""
        room = cdist(points, self._loose()).min(axis=1, initial=1.0)
        for _, tree in self._trees:
            room = np.minimum(room, tree.query(points, 1, 1.0)[0])
        to_wall = 0.5 - np.abs(points - 0.5).max(axis=1)
        return int(np.minimum(room, GLOBAL.wall_distance_factor * to_wall).argmax())

    def _loose(self) -> Array:
        """Return the points that are in no tree, after planting one if they are too many."""
        first, end = self._covered, len(self._samples)
        if end - first > LOOSE:
            while self._trees and self._trees[-1][1].n < min(GROWTH * (end - first), LARGEST_TREE):
                first, _ = self._trees.pop()
            self._trees.append((first, cKDTree(self._points[first:end], balanced_tree=False)))
            self._covered = end
        return self._points[self._covered : end]
