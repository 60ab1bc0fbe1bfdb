"""A point that some part of a search wants evaluated."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpiopt.results.outcome import Outcome
from mpiopt.search.core.sample import Array, Sample

LARGEST_COST = 1e200
"""Beyond this a product of two slopes could overflow, so the residuals are not used."""
_NOTHING, _UNKNOWN = np.empty(0), Outcome()


@dataclass(eq=False)
class Request:
    """A point, and once it is `done`, what was found there.

    Attributes
    ----------
    stage
        The name of the stage that proposed it.
    repeat
        Whether it is to be evaluated even if it has been before.
    values
        The residuals and then the inequalities and equalities. Empty if the evaluation gave no residuals.
    cost
        The sum of squares, or infinity without residuals.
    sample
        The same result without the residuals, which is small enough to keep.
    """

    x: Array
    stage: str = ""
    repeat: bool = False
    sent: bool = False
    done: bool = False
    cost: float = math.inf

    def __post_init__(self) -> None:
        self.values = self.constraints = _NOTHING
        self.sample = Sample(self.x)
        self.outcome = _UNKNOWN
        self._listeners: list[Callable[[Request], object]] = []

    def then(self, listener: "Callable[[Request], object]") -> "Request":
        """Return this request, which `notify` will hand to a listener after those that it has already."""
        self._listeners.append(listener)
        return self

    def notify(self) -> None:
        """Hand this request, which is done, to its listeners."""
        listeners, self._listeners = self._listeners, []
        for listener in listeners:
            listener(self)

    def record(self, outcome: Outcome) -> None:
        """Fill in what an evaluation gave."""
        self.done, self.outcome = True, outcome
        self.sample.record(outcome)
        self.constraints = np.array(outcome.constraints + outcome.equalities)
        if outcome.cause is None and outcome.residuals is not None and outcome.value < LARGEST_COST:
            self.cost, self.values = outcome.value, outcome.residuals
            if len(self.constraints):
                self.values = np.concatenate([self.values, self.constraints])

    @property
    def usable(self) -> bool:
        """Whether there are residuals."""
        return self.cost < math.inf

    @property
    def count(self) -> int:
        """The number of residuals."""
        return len(self.values) - len(self.constraints)
