"""The part of the cost's curvature that Gauss-Newton leaves out, learned from one Jacobian to the next."""

import numpy as np

from mpiopt.results.vectors import blocks
from mpiopt.search.core.request import Request
from mpiopt.search.core.sample import Array
from mpiopt.search.gauss_newton.tuning import DESCENT


class SecondOrder:
    """The sum of each residual times its own Hessian, by the secant update of Dennis, Gay and Welsch (1981).

    It matters where the residuals stay large, so it is used only once the cost falls slowly (Fletcher and Xu,
    1987). Without it a descent zigzags into such a minimum, and along a curved constraint.

    Attributes
    ----------
    rows
        Rows to put under the Jacobian, which add the term's convex part to the model.
    multipliers
        Those of the constraints at the last step, which weigh their Hessians as a residual weighs its own.
    """

    def __init__(self, dimension: int, constraints: int) -> None:
        self.rows, self.multipliers = np.zeros((0, dimension)), np.zeros(constraints)
        self._term = np.zeros((dimension, dimension))
        self._last: tuple[Request, Array] | None = None

    def learn(self, centre: Request, jacobian: Array) -> None:
        """Take the Jacobian, as it has just been measured at a centre."""
        last, self._last = self._last, (centre, jacobian)
        if last is None or not (move := centre.x - last[0].x).any():
            return
        term = self._term
        if centre.cost <= (1 - DESCENT.second_order_below) * last[0].cost:
            self.rows, term[:] = self.rows[:0], 0.0
            return
        weights = np.r_[centre.values[: centre.count], self.multipliers / 2]
        change = np.sum(
            [weights[rows] @ (jacobian[rows] - last[1][rows]) for rows in blocks(*jacobian.shape)], 0
        )
        slopes = jacobian[: centre.count]
        if held := abs(move @ term @ move):
            term *= min(1.0, float(abs(move @ change) / held))
        miss, lean = change - term @ move, change + slopes @ move @ slopes
        if lean @ move <= 1e-8 * float(np.abs(lean) @ np.abs(move)):
            lean = move
        lean = lean / float(lean @ move)
        term += np.outer(miss, lean) + np.outer(lean, miss) - (miss @ move) * np.outer(lean, lean)
        values, vectors = np.linalg.eigh(term)
        convex = values > 1e-12 * np.abs(values).max()
        self.rows = (vectors[:, convex] * np.sqrt(values[convex])).T
