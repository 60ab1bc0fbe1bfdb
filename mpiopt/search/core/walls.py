"""The walls of the region that may be evaluated: the cube's, and those that linear equalities add."""

import numpy as np

from mpiopt.search.core.grid import Grid
from mpiopt.search.core.sample import Array


def walls(grid: Grid, x: Array) -> tuple[Array, Array]:
    """Return rows and room, such that a move from x stays inside if rows @ move <= room."""
    sides = np.eye(grid.dimension)
    parts = [
        (sides, grid.high - x),
        (-sides, x - grid.low),
        *([grid.polytope.walls(x)] if grid.polytope else []),
    ]
    rows, rooms = zip(*parts, strict=True)
    return np.vstack(rows), np.maximum(np.concatenate(rooms), 0.0)


def reach(grid: Grid, x: Array, moves: Array) -> Array:
    """Return for each column of `moves` the multiple of it that leads from x to a wall."""
    rows, room = walls(grid, x)
    multiples: Array = ((room[:, None] + 1e-15) / np.maximum(rows @ moves, 1e-200)).min(axis=0)
    return multiples


def room_along_axes(grid: Grid, x: Array) -> tuple[Array, Array]:
    """Return the distance from x to a wall up each axis, and down each."""
    rows, room = walls(grid, x)
    up, down = (((room[:, None] + 1e-15) / np.maximum(sign * rows, 1e-200)).min(axis=0) for sign in (1, -1))
    return up, down
