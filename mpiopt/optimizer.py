"""The search as an object, for callers who run the evaluations themselves."""

import math
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mpiopt.errors import InputError
from mpiopt.objectives.function import Objective
from mpiopt.outcome import Cause, Outcome
from mpiopt.problem import Task
from mpiopt.result import Ending, Status, make_result
from mpiopt.settings import Settings
from mpiopt.solver import Solver
from mpiopt.space import Coordinates, Space
from mpiopt.trial import Trial


@dataclass(frozen=True, eq=False)
class Suggestion:
    """A point to evaluate: `x` is as `minimize` would pass it, and `number` counts from 1."""

    x: Any
    number: int
    _owner: str = field(repr=False)


class Optimizer:
    """Ask for points and tell their values, in any order and with any number pending.

    Parameters
    ----------
    bounds, method, options, max_evals
        As in `minimize`.

    Examples
    --------
    >>> optimizer = Optimizer({"a": (-5, 5)}, max_evals=50)
    >>> while not optimizer.done:
    ...     trial = optimizer.ask()
    ...     optimizer.tell(trial, (trial.x["a"] - 2) ** 2)
    >>> round(optimizer.result().x["a"], 1)
    2.0
    """

    def __init__(
        self,
        bounds: Any,
        method: str = "auto",
        options: Mapping[str, object] | None = None,
        max_evals: int | None = None,
    ) -> None:
        settings = Settings(method=method, options=options, max_evals=max_evals)
        self._space = Space(bounds)
        self._told: Any = None
        self._objective = Objective(lambda _: self._told, self._space)
        self._solver = Solver(Task("", self._objective), settings)
        self._solver.budget = settings.max_evals or self._solver.budget
        self._pending: dict[int, Trial] = {}
        self._identity = uuid.uuid4().hex  # text, so that a trial can travel to a worker and back
        self._began = time.monotonic()

    @property
    def done(self) -> bool:
        """Whether nothing more will be asked, and nothing is pending."""
        solver = self._solver
        # Only asking shows that a method has converged; the trial then waits for the caller's `ask`.
        if not self._pending and not solver.queue and (trial := solver.ask()):
            solver.queue.append(trial)
        return not self._pending and not solver.queue

    def ask(self) -> Suggestion | None:
        """Return a point, or None if none can go out: the search is done, or must wait for a result."""
        if (trial := self._solver.ask()) is None:
            return None
        trial.worker, trial.start = 0, time.monotonic() - self._began
        self._pending[trial.number] = trial
        return Suggestion(self._space.present(trial.x), trial.number, self._identity)

    def tell(self, trial: Suggestion, value: Any) -> None:
        """Give the value at a point that `ask` returned. NaN is a failed evaluation."""
        if not isinstance(trial, Suggestion):
            raise InputError(f"tell takes the trial that ask returned, not {type(trial).__name__}.")
        if trial._owner != self._identity:
            raise InputError(f"trial {trial.number} is another optimizer's; tell it to the one that gave it.")
        if (pending := self._pending.get(trial.number)) is None:
            raise InputError(f"trial {trial.number} has been told already.")
        pending.outcome = self._outcome(pending.x, value)
        pending.seconds = time.monotonic() - self._began - pending.start
        del self._pending[trial.number]
        self._solver.tell(pending)

    def result(self) -> Any:
        """Return the result so far, as `minimize` does. `utilization` is NaN, for the workers are yours."""
        ending = Ending(Status.RUNNING, "The search has not finished.")
        if self.done and self._solver.ending is None:
            self._solver.ending = Ending(
                Status.MAX_EVALS, f"Used the whole budget, max_evals={self._solver.budget}."
            )
        return make_result(self._solver.summary(ending, math.nan), self._space)

    def _outcome(self, x: Coordinates, value: Any) -> Outcome:
        self._told = value
        outcome = self._objective(x, 0)
        if outcome.cause is Cause.INVALID:
            raise InputError(outcome.message)
        return outcome
