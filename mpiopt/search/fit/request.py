"""A point that a descent wants evaluated, and the routines that wait for such points."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.auto.sample import Array, Sample

LARGEST_COST = 1e200
"""Beyond this a product of two slopes could overflow, so the residuals are not used."""


@dataclass(eq=False)
class Request:
    """A point, and once it is `done`, what was found there.

    Attributes
    ----------
    values
        The residuals and then the constraints. Empty if the evaluation gave no residuals.
    cost
        The sum of squares, or infinity without residuals.
    sample
        The same result without the residuals, which is small enough to keep.
    """

    x: Array
    stage: str
    sent: bool = False
    done: bool = False
    cost: float = math.inf

    def __post_init__(self) -> None:
        self.values = self.constraints = np.empty(0)
        self.sample = Sample(self.x)

    def record(self, outcome: Outcome) -> None:
        """Fill in what an evaluation gave."""
        self.done = True
        self.sample.record(outcome)
        self.constraints = np.array(outcome.constraints)
        if outcome.cause is None and outcome.residuals is not None and outcome.value < LARGEST_COST:
            self.cost, self.values = outcome.value, outcome.residuals
            if outcome.constraints:
                self.values = np.concatenate([self.values, self.constraints])

    @property
    def usable(self) -> bool:
        """Whether there are residuals."""
        return self.cost < math.inf

    @property
    def count(self) -> int:
        """The number of residuals."""
        return len(self.values) - len(self.constraints)


T = TypeVar("T")
Routine = Generator[list[Request], None, T]
"""Yields the requests that it needs next, and is resumed when they are all done."""
