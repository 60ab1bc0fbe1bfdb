"""The non-dominated set of a problem with several objectives."""

import numpy as np
from numpy.typing import NDArray


def non_dominated(values: NDArray[np.float64]) -> list[int]:
    """Return the rows that no other row beats or repeats, in rising order of the first column."""
    order = np.lexsort(values.T[::-1])
    rows = []
    # In this order nothing can beat the first row that is left, so it strikes out all that it beats.
    while len(order):
        rows.append(int(order[0]))
        order = order[(values[order] < values[order[0]]).any(axis=1)]
    return rows
