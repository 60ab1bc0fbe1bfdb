"""A search whose evaluations are made by someone else, who may pickle it between any two calls."""

from typing import Any

from mpiopt.box.space import Coordinates
from mpiopt.data.likelihood import Likelihood, plain_likelihood
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.results.outcome import Outcome
from mpiopt.results.trial import Trial
from mpiopt.solver.solver import Solver
from mpiopt.system.errors import InputError, unknown

Point = tuple[float, ...]
"""Coordinates. Where the objective is noisy, and points repeat, the trial's number follows them."""

NO_FUNCTION = float
"""Stands in for the objective, since the host evaluates and a task only describes the problem."""

_PICKLED = ("space", "shape", "noisy", "_settings", "_budget", "_confirmations", "_likelihood", "_intervals")


class PicklableSolver:
    """Hands out points and takes outcomes, both by their coordinates.

    A search holds generators, which cannot be pickled. So a copy gets the list of calls, and repeats them.
    """

    # Older pickles lack these.
    noisy = False
    _confirmations: int | None = None
    _likelihood: Likelihood | None = None
    _intervals: tuple[tuple[str, ...], Any] = (), None

    def __init__(self, task: Task, settings: Settings, budget: float | None) -> None:
        self.space, self.shape, self.noisy = task.space, task.objective, task.noisy
        self._settings, self._budget = settings, budget
        self._confirmations, self._likelihood = task.confirmations, task.likelihood
        self._intervals = task.intervals, task.confidence
        if others := [name for name in task.intervals if name not in self.space.names]:
            raise InputError(f"intervals: {unknown('variable', others[0], self.space.names)}")
        self._start()

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in _PICKLED}
        return state | {"_calls": self._calls.copy()}  # another thread may go on while this is written

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        calls = self._calls
        if self.shape.comparison and not self._likelihood:  # an older pickle, which has weighted residuals
            self._likelihood = likelihood = plain_likelihood(self.shape.comparison)
            for outcome in (call[2] for call in calls if call[0] == "tell" and call[2].residuals is not None):
                outcome.outputs, outcome.residuals = likelihood.outputs(outcome.residuals), None
        if not self._repeat(calls):
            # Another machine or release may ask for other points. It then starts from the recorded ones.
            self._repeat([("adopt", call[1]) if call[0] == "ask" else call for call in calls if call[1]])

    def ask(self) -> Point | None:
        """Return a new point, or None if the search has finished or must wait for a result."""
        x = self._hold(self.solver.ask())
        # Polling must not fill the memory.
        if x or self._calls[-1:] != [("ask", None)]:
            self._calls.append(("ask", x))
        return x

    def adopt(self, x: Coordinates) -> Point | None:
        """Make a point pending although the search did not propose it. One that has been seen gives None."""
        if self.noisy and tuple(x) in self._handed_out:
            return None
        trial = self.solver.adopt(x[: len(self.space.axes)], again=self.noisy)
        if trial and self.noisy:
            trial.number = int(x[-1])
            self.solver.asked = max(self.solver.asked, trial.number)
        if point := self._hold(trial):
            self._calls.append(("adopt", point))
        return point

    def tell(self, x: Coordinates, outcome: Outcome, start: float = 0.0, seconds: float = 0.0) -> bool:
        """Take the outcome at any point of the box. Return false, and ignore it, if the point has one."""
        point = tuple(x)
        if point not in self.pending and not self.adopt(point):
            return False
        trial = self.pending.pop(point)
        trial.outcome, trial.worker, trial.start, trial.seconds = outcome, 0, start, seconds
        self.solver.tell(trial)
        self._calls.append(("tell", point, outcome, start, seconds))
        return True

    def _start(self) -> None:
        task = Task(
            "", self.shape, noisy=self.noisy, confirmations=self._confirmations, likelihood=self._likelihood
        )
        self.solver = Solver(task.with_intervals(*self._intervals), self._settings)
        self.solver.budget = self._budget or self.solver.budget
        self.pending: dict[Point, Trial] = {}
        self._handed_out: set[Point] = set()
        self._calls: list[tuple[Any, ...]] = []

    def _hold(self, trial: Trial | None) -> Point | None:
        if trial is None:
            return None
        self.pending[point := (*trial.x, trial.number) if self.noisy else tuple(trial.x)] = trial
        if self.noisy:
            self._handed_out.add(point)
        return point

    def _repeat(self, calls: list[tuple[Any, ...]]) -> bool:
        """Start anew and make the calls. Return false if the search asks for other points than it did."""
        self._start()
        for name, x, *rest in calls:
            if name == "tell":
                self.tell(x, *rest)
            elif name == "adopt":
                self.adopt(x)
            elif self.ask() != x:
                return False
        return True
