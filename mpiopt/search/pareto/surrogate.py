"""Models of the objectives and constraints around one point."""

import numpy as np

from mpiopt.search.core.sample import Array
from mpiopt.search.pareto.archive import Archive, Scale

MOST_POINTS = 50
CELL = 0.15
"""Points that share a cell of this size, in radii, tell a model no more than one of them does."""
SMOOTHNESS = 4.0
"""The kernel's length, in distances to the farthest point used."""
NUGGET = 1e-10
NEWTON_STEPS = 3


class Surrogate:
    """Interpolates the nearest evaluations with a Matérn kernel, one function at a time.

    Each objective is smooth where their Chebyshev maximum is not, which is why the models are of the former.
    """

    def __init__(self, archive: Archive, scale: Scale, row: int, radius: float, choices: list[int]) -> None:
        self._archive, self._centre, self._radius = archive, archive.points[row], radius
        rows = _nearest(archive, row, radius, choices)
        self._steps = archive.points[rows] - self._centre
        self._squares = (self._steps * self._steps).sum(axis=1)
        self._length = SMOOTHNESS * max(float(np.sqrt(self._squares.max())), radius)
        outcomes = [archive.outcomes[near] for near in rows]
        self._failed = np.array([outcome.cause is not None for outcome in outcomes])
        self._count = count = len(scale.span)
        self._first_equality = first = count + max(len(outcome.constraints) for outcome in outcomes)
        table = np.full((len(rows), first + len(archive.outcomes[row].equalities)), np.nan)
        for line, near, outcome in zip(table, rows, outcomes, strict=True):
            line[: len(outcome.objectives)] = archive.objectives[near]
            if outcome.constraints:
                line[count : count + len(outcome.constraints)] = outcome.constraints
            if outcome.equalities:
                line[first:] = outcome.equalities
        table[:, :count] = scale(table[:, :count])
        table[:, count:] /= np.fmax.reduce(np.abs(table[:, count:]), initial=1e-300)
        self._base = np.nan_to_num(table[0])
        self._weights = self._fit(table - self._base)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the scaled objectives at rows of points, and by how much each is likely to be infeasible."""
        distances = self._distances(points - self._centre)
        values = self._base + _matern(distances) @ self._weights
        excess = values[:, self._count : self._first_equality].max(axis=1, initial=0.0)
        return values[:, : self._count], excess + self._failed[distances.argmin(axis=1)]

    def onto_equalities(self, points: Array) -> Array:
        """Move rows of points to where the equalities' models are zero, by Gauss-Newton steps."""
        if self._first_equality == len(self._base):
            return points
        shifts = np.diag(0.01 * self._radius * (self._archive.grid.levels == 0))
        slopes = (self._misses(self._centre + shifts) - self._misses(self._centre - shifts)) / 2
        for _ in range(NEWTON_STEPS):
            # A variable on a wall stays there.
            inner = ((points > 0) & (points < 1))[:, :, None] * slopes
            moves = self._misses(points)[:, None] @ np.linalg.pinv(inner, 1e-6) @ shifts
            points = self._archive.grid.snap(points - moves[:, 0])
        return points

    def _misses(self, points: Array) -> Array:
        equalities = slice(self._first_equality, None)
        kernel = _matern(self._distances(points - self._centre))
        misses: Array = self._base[equalities] + kernel @ self._weights[:, equalities]
        return misses

    def _fit(self, table: Array) -> Array:
        kernel = _matern(self._distances(self._steps)) + NUGGET * np.eye(len(table))
        weights, known = np.zeros_like(table), ~np.isnan(table)
        # Ordered constraints leave the later columns with fewer rows, so the count tells the set of rows.
        counts = known.sum(axis=0)
        for count in set(counts.tolist()) - {0}:
            columns = np.flatnonzero(counts == count)
            rows = np.flatnonzero(known[:, columns].all(axis=1))[:, None]
            weights[rows, columns] = np.linalg.solve(kernel[rows, rows.T], table[rows, columns])
        return weights

    def _distances(self, steps: Array) -> Array:
        squares = (steps * steps).sum(axis=1)[:, None] + self._squares - 2 * steps @ self._steps.T
        distances: Array = np.sqrt(np.maximum(squares, 0.0)) / self._length
        return distances


def _matern(distances: Array) -> Array:
    return (1 + distances * (1 + distances / 3)) * np.exp(-distances)


def _nearest(archive: Archive, row: int, radius: float, choices: list[int]) -> list[int]:
    """Return a row and its neighbours that share its choices, thinned out where they crowd."""
    dimension = archive.points.shape[1]
    wanted = max(min((dimension + 1) * (dimension + 2) + 4, MOST_POINTS), 2 * dimension + 2)
    offsets = archive.points - archive.points[row]
    squares = np.einsum("ij,ij->i", offsets, offsets)
    squares[offsets[:, choices].any(axis=1)] = np.inf
    squares[row] = -1.0
    count = min(8 * wanted, len(squares))
    near = np.flatnonzero(squares <= min(np.partition(squares, count - 1)[count - 1], dimension))
    near = near[squares[near].argsort(kind="stable")]
    cells = (np.round(offsets[near] / (CELL * radius)) * np.sqrt(np.arange(dimension) + np.pi)).sum(axis=1)
    return near[np.sort(np.unique(cells, return_index=True)[1])[:wanted]].tolist()  # type: ignore[no-any-return]
