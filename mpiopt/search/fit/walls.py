"""The walls of the region that may be evaluated: the cube's, and those that linear equalities add."""

import numpy as np

from mpiopt.search.auto.grid import Grid
from mpiopt.search.auto.sample import Array


def walls(grid: Grid, x: Array) -> tuple[Array, Array]:
    """Return rows and room, such that a move from x stays inside if rows @ move <= room."""
    sides = np.eye(grid.dimension)
    parts = [
        (sides, grid.high - x),
        (-sides, x - grid.low),
        *([grid.polytope.walls(x)] if grid.polytope else []),
    ]
    return np.vstack([rows for rows, _ in parts]), np.maximum(np.concatenate([it for _, it in parts]), 0.0)


def reach(grid: Grid, x: Array, moves: Array) -> Array:
    """Return for each column of `moves` the multiple of it that leads from x to a wall."""
    rows, room = walls(grid, x)
    multiples: Array = ((room[:, None] + 1e-15) / np.maximum(rows @ moves, 1e-200)).min(axis=0)
    return multiples
