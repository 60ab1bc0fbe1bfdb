"""What one evaluation gave."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.curves import Curves
from mpiopt.results.vectors import Outputs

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
        being called, if there are several objectives, or until a fit's outputs have been judged.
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
    outputs
        What the model of a fit gave, unweighted: its value for each measurement, or its own residuals. None
        if the problem is no fit, if the model gave none, or if only the value is known.
    residuals
        The finite rows that the master's judge makes of the outputs. It sets `value` to their sum of
        squares. Nobody may change them.
    columns
        The measured quantities that the outputs are of, if the model's table had only some of them.
    parts
        How many of the outputs each experiment gave, where they return their residuals.
    curves
        The rows of the model's own table that are kept for drawing.
    notes
        Warnings about how the model's table was read.
    by_turn
        Whether the model had several values at a measured place, so that the order of the rows mattered.
        None for a known point whose rows were paired without regard to their order.
    equalities, tolerance
        The finite values of the nonlinear equalities, wherever the objective was computed, and how far from
        zero each may be.
    opened
        The files that the worker has not told of before. The master takes them off.
    folder
        The name of a command's folder, which the master keeps or deletes.
    partial
        Whether some constraint is not known here, as after a change of the limits. It is then not feasible.
    too_few
        Whether the failure is that the model gave fewer values than there are measurements.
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
    outputs: Outputs | None = field(default=None, compare=False, repr=False)
    folder: str = field(default="", compare=False, repr=False)
    too_few: bool = field(default=False, repr=False)
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    curves: Curves | None = field(default=None, compare=False, repr=False)
    partial: bool = field(default=False, repr=False)
    by_turn: bool | None = field(default=False, compare=False, repr=False)
    parts: tuple[tuple[str, int], ...] = field(default=(), compare=False, repr=False)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # A pickle of an earlier release lacks the newer fields, which then get their defaults.
        Outcome.__init__(self, **state[1])

    @property
    def feasible(self) -> bool:
        """Whether the evaluation succeeded and violates no constraint."""
        if self.partial or (self.equalities and max(map(abs, self.equalities)) > self.tolerance):
            return False
        return self.cause is None and (not self.constraints or max(self.constraints) <= 0)

    @property
    def undecided(self) -> bool:
        """Whether it violates no inequality that is known, but some are not."""
        return self.partial and not any(excess > 0 for excess in self.constraints)

    @property
    def violation(self) -> float:
        """How far the worst of an infeasible point's constraints is from holding."""
        return max([*self.constraints, *(abs(h) for h in self.equalities if abs(h) > self.tolerance)])

    @property
    def has_value(self) -> bool:
        """Whether the objective itself was called and succeeded, which a constraint may have prevented."""
        return self.cause is None and (
            bool(self.objectives) or self.outputs is not None or not math.isnan(self.value)
        )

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
