"""The part of the cost's curvature that Gauss-Newton leaves out, learned from one Jacobian to the next."""

import numpy as np

from mpiopt.search.auto.sample import Array
from mpiopt.search.fit.request import Request
from mpiopt.search.fit.tuning import DESCENT


class SecondOrder:
    """The sum of each residual times its own Hessian, by the secant update of Dennis, Gay and Welsch (1981).

    It matters where the residuals stay large, so it is used only once the cost falls slowly (Fletcher and Xu,
    1987). Without it a descent zigzags into such a minimum.

    Attributes
    ----------
    rows
        Rows to put under the Jacobian, which add the term's convex part to the model.
    """

    def __init__(self, dimension: int) -> None:
        self.rows = np.zeros((0, dimension))
        self._term = np.zeros((dimension, dimension))
        self._last: tuple[Request, Array] | None = None

    def learn(self, centre: Request, jacobian: Array) -> None:
        """Take the residuals' Jacobian, as it has just been measured at a centre."""
        last, self._last = self._last, (centre, jacobian.copy())
        if last is None or not (move := centre.x - last[0].x).any():
            return
        term = self._term
        if centre.cost <= (1 - DESCENT.second_order_below) * last[0].cost:
            self.rows, term[:] = self.rows[:0], 0.0
            return
        change = centre.values[: centre.count] @ (jacobian - last[1])
        if held := abs(move @ term @ move):
            term *= min(1.0, float(abs(move @ change) / held))
        miss, lean = change - term @ move, change + jacobian @ move @ jacobian
        if lean @ move <= 1e-8 * float(np.abs(lean) @ np.abs(move)):
            lean = move
        lean = lean / float(lean @ move)
        term += np.outer(miss, lean) + np.outer(lean, miss) - (miss @ move) * np.outer(lean, lean)
        values, vectors = np.linalg.eigh(term)
        self.rows = (vectors[:, values > 0] * np.sqrt(values[values > 0])).T
