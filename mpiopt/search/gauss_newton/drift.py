"""Which columns of a large Jacobian are worth measuring again."""

import numpy as np

from mpiopt.results.vectors import blocks
from mpiopt.search.core.sample import Array, Axes
from mpiopt.search.gauss_newton.tuning import DESCENT


class Drift:
    """How fast each column has changed along a descent's path, and how far it has come since it was measured.

    Of many variables, such as the cells of a field, a few mostly hold the model's nonlinearity. The others'
    columns stay good for several iterations.

    Attributes
    ----------
    measured
        Each column as it was last measured, without the updates since.
    """

    def __init__(self, x: Array, matrix: Array) -> None:
        self.measured, self._x = matrix, x
        self._rates, self._distances = np.zeros(len(x)), np.zeros(len(x))

    def note(self, x: Array, matrix: Array, axes: Axes) -> None:
        """Take a matrix in which some columns have just been measured at x."""
        self._distances += np.linalg.norm(x - self._x)
        moved = axes[self._distances[axes] > 0]
        squares = np.zeros(len(x))
        for rows in blocks(*matrix.shape):
            squares += ((matrix[rows] - self.measured[rows]) ** 2).sum(axis=0)
        self._rates[moved] = np.sqrt(squares[moved]) / self._distances[moved]
        self.measured, self._x, self._distances[axes] = matrix, x, 0.0

    def stalest(self, x: Array, axes: Axes) -> Axes:
        """Return the axes that hold nearly all of the error expected at x, or all if that saves little."""
        errors = (self._rates * (self._distances + np.linalg.norm(x - self._x)))[axes] ** 2
        order = np.argsort(-errors)
        count = int(np.searchsorted(np.cumsum(errors[order]), DESCENT.renewed_error * errors.sum())) + 1
        count = max(count, DESCENT.fewest_renewed, int(DESCENT.least_renewed * len(axes)))
        return axes[order[:count]] if errors.any() and 2 * count <= len(axes) else axes
