"""What one evaluation gave."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Recorded = float | int | str | None
"""An output that is kept beside the value. A number is finite; None stands for one that was not."""


class Cause(StrEnum):
    """Why an evaluation failed. Journals hold these words, so they never change."""

    NOT_FINITE = "not finite"
    ERROR = "error"
    CRASH = "crash"
    TIMEOUT = "timeout"
    # The last two are no verdict on the point, so they reach neither a search nor a journal.
    INVALID = "invalid"  # the objective broke its contract, which ends the run
    CANCELLED = "cancelled"  # the run is stopping and cannot wait


class Opened(NamedTuple):
    """What an objective did to a file, and the file's timestamp then, or None if it was missing."""

    use: str
    path: str
    relative: bool = False
    mtime_ns: int | None = None


@dataclass(slots=True)
class Outcome:
    """The numbers that one evaluation gave, or the reason why it gave none.

    Attributes
    ----------
    value
        The objective: finite, or NaN if the evaluation failed, if a constraint kept the objective from
        being called, or if there are several objectives.
    constraints
        The finite constraint values computed, in order; each holds at zero and below. Separate
        constraints stop after the first violated one. Those from the objective's own call are all there,
        and `value` is then finite even where one is violated.
    gradient
        The objective's derivatives, if the method asked for them.
    objectives
        The values of a problem with several objectives.
    cause, message
        Set if the evaluation failed. The message's first line sums it up.
    recorded
        Other outputs by name, which the search does not use. A failed evaluation may have some too.
    residuals
        The finite weighted residuals of a fit, whose sum of squares is `value`. Nobody may change them.
        None if the problem is no fit, if there is no value, or if only the value is known.
    columns
        The measured quantities that the residuals are of, if the model's table had only some of them.
    equalities, tolerance
        The finite values of the nonlinear equalities, wherever the objective was computed, and how far from
        zero each may be.
    opened
        The files that the worker has not told of before. The master takes them off.
    """

    value: float = math.nan
    constraints: tuple[float, ...] = ()
    gradient: tuple[float, ...] = ()
    objectives: tuple[float, ...] = ()
    cause: Cause | None = None
    message: str = ""
    recorded: dict[str, Recorded] = field(default_factory=dict)
    residuals: NDArray[np.float64] | None = field(default=None, compare=False)
    columns: tuple[str, ...] = ()
    equalities: tuple[float, ...] = ()
    tolerance: float = 0.0
    opened: tuple[Opened, ...] = field(default=(), compare=False, repr=False)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # A pickle of an earlier release lacks the newer fields, which then get their defaults.
        Outcome.__init__(self, **state[1])

    @property
    def feasible(self) -> bool:
        """Whether the evaluation succeeded and violates no constraint."""
        if self.equalities and max(map(abs, self.equalities)) > self.tolerance:
            return False
        return self.cause is None and (not self.constraints or max(self.constraints) <= 0)

    @property
    def violation(self) -> float:
        """How far the worst of an infeasible point's constraints is from holding."""
        return max([*self.constraints, *(abs(h) for h in self.equalities if abs(h) > self.tolerance)])

    @property
    def has_value(self) -> bool:
        """Whether the objective itself was called and succeeded, which a constraint may have prevented."""
        return self.cause is None and (bool(self.objectives) or not math.isnan(self.value))

    def excused(self, stop_reason: str) -> "Outcome":
        """Cancel an error or crash if the run is stopping, since a stop signal also kills simulators."""
        if stop_reason and self.cause in (Cause.ERROR, Cause.CRASH):
            return Outcome(cause=Cause.CANCELLED, message=stop_reason)
        return self


class EvaluationFailure(Exception):
    """Raised by an objective of ours to fail with a cause and a message, but no traceback."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(cause, message)
        self.cause = cause
        self.message = message

    def __str__(self) -> str:
        return self.message
