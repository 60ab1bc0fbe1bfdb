"""Linear equalities among the variables, as the user states them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.space import Coordinates

_KEPT_BY_SPREADSHEETS = 1e-8


@dataclass(frozen=True, eq=False)
class LinearEqualities:
    """`matrix @ x = totals`, with a column for each variable and a name for each row."""

    matrix: NDArray[np.float64]
    totals: NDArray[np.float64]
    names: tuple[str, ...]

    def unmet(self, x: Coordinates, tolerance: float, resolution: Coordinates) -> str:
        """Say which equality a point from elsewhere misses, if any does by more than its digits explain."""
        misses = np.abs(self.matrix @ x - self.totals)
        allowed = tolerance + np.abs(self.matrix) @ (
            _KEPT_BY_SPREADSHEETS * np.abs(x) + np.divide(resolution, 2)
        )
        rows = np.flatnonzero(misses > allowed)
        return f"{self.names[rows[0]]} is off by {misses[rows[0]]:.3g}" if len(rows) else ""
