"""The noise level that suits some residuals best, and what they cost at that level.

An unknown level is no variable of the search. It is solved for at each point, so that the search sees the
profile likelihood, and points from any basin or run can be compared.
"""

import math
from typing import NamedTuple

import numpy as np

from mpiopt.data.losses import Loss, Sides
from mpiopt.results.vectors import Vector


class Level(NamedTuple):
    """A noise level for so many measured `values`.

    Attributes
    ----------
    sigma
        The standard deviation: the most likely one, or under a robust loss an M-estimate.
    log_cost
        The logarithm of the measurements' mean cost, which for plain least squares is their mean square.
    """

    sigma: float
    log_cost: float
    values: int
    floor: float


def solve_level(misfits: Vector, sides: Sides, loss: Loss, floor: float) -> Level:
    """Minimise the cost over sigma, which `floor` keeps from zero.

    Sigma either multiplies the cost, as in Huber's joint estimate, or adds its logarithm, as in a likelihood.
    The constants are such that normal noise gives its own standard deviation.
    """
    # A residual that is exactly zero, such as that of an initial value, says nothing of the noise.
    count = max(int(np.count_nonzero(misfits if sides is None else misfits[sides == 0])), 1)
    largest = float(np.abs(misfits).max())
    floor = max(floor, 1e-100 * largest, 1e-150)
    if not math.isfinite(largest) or not (loss.is_robust or sides is not None):
        sigma = math.hypot(float(np.linalg.norm(misfits)) / math.sqrt(count), floor)
        return Level(sigma, 2 * math.log(sigma), count, floor)
    from scipy.optimize import brentq  # A worker imports this module, and must not load SciPy.

    mean_cost, mean_pull = loss.under_normal_noise
    huber = loss.has_joint_scale

    def excesses(log_sigma: float, farthest: float = math.inf) -> tuple[float, float]:
        """Return how far the means of the cost and of z psi lie above those of normal noise."""
        z = np.clip(misfits * math.exp(-log_sigma), -farthest, farthest)
        of_floor = (floor * math.exp(-log_sigma)) ** 2
        costs, psi = loss.terms(z, sides)
        excess = (costs.sum() / count - mean_cost) / mean_pull + of_floor
        return float(excess), float(z @ psi / count / mean_pull - 1 + of_floor)

    def too_small(log_sigma: float) -> float:
        # In Huber's equation a far residual adds a constant, which rounding would lose in the difference.
        cost, pull = excesses(log_sigma, 1e4 if huber else math.inf)
        return 2 * pull - huber * cost

    start = math.log(max(float(np.median(np.abs(misfits[misfits != 0]))) if largest else 0.0, floor))
    step = math.copysign(1.0, too_small(start))
    while too_small(start + step) * step > 0:
        start, step = start + step, 1.5 * step
    log_sigma = brentq(too_small, start, start + step, xtol=1e-15)
    excess = excesses(log_sigma)[0]
    log_cost = 2 * log_sigma + (2 * math.log1p(excess / 2) if huber else excess)
    return Level(math.exp(log_sigma), log_cost, count, floor)
