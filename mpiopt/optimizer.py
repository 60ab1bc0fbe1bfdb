"""The search as an object, for callers who run the evaluations themselves."""

import math
import threading
import time
import uuid
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpiopt.job.constraints.inequalities import listed
from mpiopt.job.problem import Problem, make_task
from mpiopt.job.settings import Settings, filled
from mpiopt.master.unused import warn_of_unused_arguments
from mpiopt.objectives.call import Call
from mpiopt.results.outcome import Cause
from mpiopt.results.result import Ending, Status, make_result
from mpiopt.solver.flat_start import FlatStart
from mpiopt.solver.picklable import NO_FUNCTION, PicklableSolver, Point
from mpiopt.system.errors import InputError


@dataclass(frozen=True, eq=False)
class Suggestion:
    """A point to evaluate: `x` is as `minimize` would pass it, and `number` counts from 1."""

    x: Any
    number: int
    # Plain data, so that a trial can travel to a worker and back, and outlive the process that asked.
    _owner: str = field(repr=False)
    _point: Point = field(repr=False)
    _start: float = field(repr=False)


class Optimizer:
    """Ask for points and tell their values, in any order and with any number pending.

    Threads may share an optimizer. It can be pickled, as can its trials, and the copy goes on from there.

    Parameters
    ----------
    bounds, method, options, max_evals, confirmations, noisy, residuals, observed, sigma
        As in `minimize`.
    intervals, confidence
        Likewise, but for variables only.
    estimate_sigma, loss, censored
        Likewise.
    equalities, equality_tolerance
        Likewise. `tell` calls the equalities that are functions.
    constraints : int
        The number of inequalities whose values follow the objective's in `tell`.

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
        *,
        confirmations: int | None = None,
        intervals: bool | Iterable[str | int] = False,
        confidence: float = 0.95,
        constraints: Any = (),
        equalities: Any = (),
        equality_tolerance: float = 1e-6,
        noisy: bool = False,
        residuals: bool = False,
        observed: Any = None,
        sigma: Any = None,
        estimate_sigma: bool = False,
        loss: str | None = None,
        censored: Any = None,
    ) -> None:
        arguments = locals()
        settings = filled(Settings, arguments)
        for number, given in enumerate(listed(constraints), start=1):
            if isinstance(given, str):
                raise InputError(
                    f"constraint {number} is a formula, which needs minimize; here, tell its value with the "
                    "others."
                )
        problem = filled(Problem, arguments | {"fun": NO_FUNCTION, "noisy": bool(noisy)})
        self._search = PicklableSolver(make_task(problem), settings, settings.max_evals)
        warn_of_unused_arguments([self._search.solver], settings)
        measurements = self._search.solver.task.measurements
        if measurements and not estimate_sigma and (text := measurements.imbalance()):
            warnings.warn(text, stacklevel=2)
        if checks := self._search.shape.checks:
            raise InputError(
                f"{checks[0].who} cannot keep you from evaluating a point. Give the number of inequalities, "
                "and tell their values after the objective's."
            )
        self._next: Point | None = None
        """A point that `done` took from the search, and that waits for the caller's `ask`."""
        self._identity = uuid.uuid4().hex
        self._began = time.time()
        self._lock = threading.RLock()
        self._start = FlatStart(self._search.solver)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_start")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock(), _start=FlatStart(state["_search"].solver))

    @property
    def done(self) -> bool:
        """Whether nothing more will be asked, and nothing is pending."""
        with self._lock:
            if not self._search.pending:  # only asking shows that a method has converged
                self._next = self._search.ask()
            return not self._search.pending

    def ask(self) -> Suggestion | None:
        """Return a point, or None if none can go out: the search is done, or must wait for a result."""
        with self._lock:
            search, waiting, self._next = self._search, self._next, None
            if (x := waiting if waiting in search.pending else search.ask()) is None:
                return None
            trial, start = search.pending[x], time.time() - self._began
            return Suggestion(search.space.present(trial.x), trial.number, self._identity, x, start)

    def tell(self, trial: Suggestion, value: Any) -> None:
        """Give what `minimize`'s objective would return at a point from `ask`. NaN is a failed evaluation."""
        if not isinstance(trial, Suggestion):
            raise InputError(f"tell takes the trial that ask returned, not {type(trial).__name__}.")
        if trial._owner != self._identity:
            raise InputError(f"trial {trial.number} is another optimizer's; tell it to the one that gave it.")
        outcome = Call(self._search.shape, trial._point[: len(self._search.space.axes)]).outcome_of(value)
        if outcome.cause is Cause.INVALID:
            raise InputError(f"{outcome.message} To report a failed evaluation, tell NaN.")
        seconds = max(0.0, time.time() - self._began - trial._start)
        with self._lock:
            self._search.solver.evaluations.check_width(outcome)
            if not self._search.tell(trial._point, outcome, trial._start, seconds):
                raise InputError(f"trial {trial.number} has been told already.")
            self._start.look()

    def result(self) -> Any:
        """Return the result so far, as `minimize` does. `utilization` is NaN, for the workers are yours."""
        with self._lock:
            solver = self._search.solver
            if self.done and solver.ending is None:
                solver.ending = Ending(Status.MAX_EVALS, f"Used the whole budget, max_evals={solver.budget}.")
            running = Ending(Status.RUNNING, "The search has not finished.")
            return make_result(solver.summary(running, math.nan), self._search.space)
