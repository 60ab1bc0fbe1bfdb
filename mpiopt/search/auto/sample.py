"""An evaluated point, and the order of merit among such points."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.outcome import Outcome
from mpiopt.search.trials import FAILED

Array = NDArray[np.float64]
Axes = NDArray[np.intp]

LARGEST = 1e300
"""Values are cut off here, so that the difference of two never overflows."""


@dataclass(slots=True, eq=False)
class Sample:
    """A point with what is known there.

    Attributes
    ----------
    values
        The constraints that were computed and then the objective, if it was.
    index
        As in the index method: the position in `values` of the first violated constraint, or else of the
        objective. `FAILED` if there is neither.
    rank
        Lower is better: a higher index first, and then a lower value at that index.
    complete
        Whether the objective was computed.
    followed
        Whether a descent has been at this sample.
    stage
        The name of the stage that proposed it.
    """

    x: Array
    values: tuple[float, ...] = ()
    index: int = FAILED
    value: float = 0.0
    rank: tuple[int, float] = (-FAILED, 0.0)
    feasible: bool = False
    complete: bool = False
    followed: bool = False
    stage: str = ""

    def record(self, outcome: Outcome) -> None:
        """Fill in what an evaluation gave."""
        if outcome.cause is not None:
            return
        values = outcome.constraints
        index = next((j for j, value in enumerate(values) if value > 0), len(values)) if values else 0
        if math.isfinite(outcome.value):
            values, self.complete = (*values, outcome.value), True
        if index < len(values):
            self.values = tuple([max(-LARGEST, min(value, LARGEST)) for value in values])
            self.index, self.value = index, self.values[index]
            self.rank = (-index, self.value)
            self.feasible = index == len(outcome.constraints)


Listener = Callable[[Sample], None]
Offer = tuple[Array, Listener]
"""A point that a stage wants evaluated, and whom to hand the sample."""
