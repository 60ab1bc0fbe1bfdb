"""Telling from a history that an objective is noisy, although nobody said so."""

from collections.abc import Callable

import numpy as np

from mpiopt.box.space import Coordinates
from mpiopt.results.history import History

MOST_POINTS = 400
PAIRS = 9
CLOSE = 1e-2
"""The closest pairs must be this close, in the search's cube, which is spread by the variables' sizes."""
FARTHER = 15.0
"""They are compared with pairs that are this many times as far apart."""
ROUNDING = 1e-4
"""Differences below this share of the values' spread, or of their size, may be rounding."""
RELEVANT = 100.0
"""The pairs' values must be within so many of their differences of the best, or they tell nothing of it."""

ToUnit = Callable[[Coordinates], list[float]]


def noise_remarks(history: History, to_unit: ToUnit, best: int) -> list[str]:
    """Return a sentence for the summary if the values near the best row look noisy."""
    if not (noise := _apparent_noise(history, to_unit, best)):
        return []
    return [
        f"The objective looks noisy: values at almost the same point scatter by about {noise:.2g}. If it is "
        "random, the best value is a lucky draw; set noisy=True (noisy = true in [objective])."
    ]


def _apparent_noise(history: History, to_unit: ToUnit, best: int) -> float:
    """Return the standard deviation that the values near the best row seem to have, or 0 if they have none.

    The values of a continuous function come together as the points do. Those of a noisy one stay apart.
    """
    feasible = np.flatnonzero(history.feasible & (history.searched | (np.arange(len(history)) == best)))
    if len(feasible) < 3 * PAIRS or best not in feasible:
        return 0.0
    x, values = history.x, history.fun
    offsets = np.abs(x[feasible] / 2 - x[best] / 2)
    usual = np.maximum(np.quantile(offsets, 0.75, axis=0), 1e-100 * offsets.max(axis=0) + 1e-300)
    rows = feasible[(offsets / usual).max(axis=1).argsort()[:MOST_POINTS]]
    points = np.array([to_unit(point) for point in x[rows].tolist()])
    distances = np.array([np.linalg.norm(points - point, axis=1) for point in points])
    # One jump makes many pairs differ, so each point counts once, with its nearest earlier neighbour.
    distances[np.triu_indices(len(rows))] = np.inf
    closest = distances.min(axis=1).argsort()[:PAIRS]
    near = distances[closest].min(axis=1)
    farther = np.where(distances >= FARTHER * near[-1], distances, np.inf)
    wider = farther.min(axis=1).argsort()[: 2 * PAIRS]
    if near[-1] > CLOSE or np.isinf(farther[wider[-1]].min()):
        return 0.0
    local = values[rows]
    with np.errstate(over="ignore", invalid="ignore"):
        small = np.abs(local[closest] - local[distances[closest].argmin(axis=1)])
        large = np.abs(local[wider] - local[farther[wider].argmin(axis=1)])
        spread = np.median(np.abs(values[feasible] - values[best]))
        typical = float(np.median(small))
        smallest = ROUNDING * max(min(abs(values[best]), np.ptp(values[feasible])), spread)
        smallest = max(smallest, np.median(np.abs(local[closest] - values[best])) / RELEVANT)
    # The median distance between two normal draws is 0.95 standard deviations.
    return typical / 0.95 if small.all() and typical > max(np.median(large) / 4, smallest) else 0.0
