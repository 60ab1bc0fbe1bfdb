"""An evaluated point, and the order of merit among such points."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.outcome import Outcome
from mpiopt.search.lipschitz.trials import FAILED

Array = NDArray[np.float64]
Axes = NDArray[np.intp]

LARGEST = 1e300
"""Values are cut off here, so that the difference of two never overflows."""
LARGEST_WITH_EQUALITIES = 1e100
"""Their step rule squares them."""


@dataclass(slots=True, eq=False)
class Sample:
    """A point with what is known there.

    Attributes
    ----------
    values
        The inequalities that were computed, and then the equalities and the objective, if they were.
    index
        As in the index method: the number of constraints before the first violated one, where all the
        equalities count as one. `FAILED` if there is neither a violation nor an objective.
    value
        That violation, or else the objective.
    rank
        Lower is better: a higher index first, and then a lower value at that index.
    complete
        Whether the objective was computed.
    followed
        Whether a descent has been at this sample.
    equalities, tolerance
        How many of the values are equalities, and how far from zero each may be.
    """

    x: Array
    values: tuple[float, ...] = ()
    index: int = FAILED
    value: float = 0.0
    rank: tuple[int, float] = (-FAILED, 0.0)
    feasible: bool = False
    complete: bool = False
    followed: bool = False
    equalities: int = 0
    tolerance: float = 0.0

    def record(self, outcome: Outcome) -> None:
        """Fill in what an evaluation gave."""
        if outcome.cause is not None:
            return
        values, largest = outcome.constraints, LARGEST
        ranked = values
        if math.isfinite(outcome.value):
            values, self.complete = (*values, *outcome.equalities, outcome.value), True
            if outcome.equalities:
                self.equalities, self.tolerance = len(outcome.equalities), outcome.tolerance
                ranked = (*ranked, max(map(abs, outcome.equalities)) - outcome.tolerance)
                largest = LARGEST_WITH_EQUALITIES
        index = next((j for j, value in enumerate(ranked) if value > 0), len(ranked)) if ranked else 0
        self.feasible = self.complete and index == len(ranked)
        if self.feasible or index < len(ranked):
            self.values = tuple([max(-largest, min(value, largest)) for value in values])
            self.index, self.value = index, self.values[-1] if self.feasible else min(ranked[index], largest)
            self.rank = (-index, self.value)
