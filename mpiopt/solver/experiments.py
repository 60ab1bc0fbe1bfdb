"""A solver whose points fan out into one run for each experiment. Its search sees only whole points."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

from mpiopt.box.space import Coordinates
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.results.intervals import PREDICTION
from mpiopt.results.outcome import Outcome
from mpiopt.results.result import Ending, Status, Summary
from mpiopt.results.trial import Part, Run, Trial
from mpiopt.solver.evaluations import Evaluations
from mpiopt.solver.runs import Key, Runs
from mpiopt.solver.solver import Solver


@dataclass(eq=False)
class _Point:
    """A trial of the whole fit, and the runs that it waits for."""

    trial: Trial
    draw: int
    missing: set[Key]
    predicts: bool = False
    """Whether it waits for the predictions alone, which the search knows nothing of."""


class ExperimentSolver(Solver):
    """Hands out and takes runs. One that has been made, or is out, is never paid for again."""

    runs: Runs

    def __init__(self, task: Task, settings: Settings, index: int = 0) -> None:
        super().__init__(task, settings, index)
        experiments = task.experiments
        self.runs = Runs(self.space, {part: own.likelihood for part, own in experiments.items()}, task.noisy)
        self._own = {part: Evaluations(own) for part, own in experiments.items()}
        self._waiting: dict[Key, list[_Point]] = {}
        """The points that need each run that is out or queued."""
        self._unsent: deque[tuple[Part, Key]] = deque()
        self._out = 0
        self._predicting: set[bytes] = set()
        limited = [name for limit in task.limits.after for name in limit.outputs]
        self._limited = [
            part
            for part in experiments
            if part.predicts and any(name.startswith(f"{part.name}.") for name in limited)
        ]
        """The predictions that a constraint names, which every point needs."""

    @property
    def count(self) -> int:
        return len(self.runs.made)

    @property
    def failures(self) -> int:
        return self.runs.failures

    @property
    def spent(self) -> int:
        return self.count + self._out

    def evaluations_of(self, trial: Trial) -> Evaluations:
        return self._own[trial.part] if trial.part else self.evaluations

    def priority(self) -> float:
        return math.inf if self._unsent and self.wants_results else super().priority()

    def ask(self) -> Trial | None:
        if self.queue and self.wants_results:
            return self.queue.popleft()
        while self.spent < self.budget and self.wants_results:
            if run := self._next_run():
                return run
            asked, point = self.asked, super().ask()
            self.asked = asked  # it is the runs that are numbered
            if point is None:
                return self._next_run()  # the analysis may have asked for a prediction
            self._fan_out(point)
        return None

    def reopen(self, x: Coordinates, experiment: str, stage: str) -> Trial | None:
        if (part := self.runs.parts.get(experiment)) is None:
            return None
        if part.predicts and part not in self._limited:
            self.predict(x)
        elif self.space.key(*x) not in self.evaluations.seen and (point := super().reopen(x, "", stage)):
            self._fan_out(point)
        for position, (queued, key) in enumerate(self._unsent):
            if queued == part and key in (self.runs.key(part, x, key[-1]), ("", tuple(x), key[-1])):
                del self._unsent[position]
                return self._run(part, key, self._waiting[key][0].trial, x)
        return None

    def predict(self, x: Coordinates) -> bool:
        parts = [part for part in self.runs.parts.values() if part.predicts]
        if all(self.runs.has(self.runs.key(part, x, 0)) for part in parts):
            if isinstance(row := self.evaluations.seen.get(self.space.key(*x)), int):
                ledger, row = (self.ledger, row) if row >= 0 else (self.known, ~row)
                ledger.record(row, self.runs.predicted(x))
            return True
        if (key := self.space.key(*x)) not in self._predicting:
            self._predicting.add(key)
            self.pending += 1
            self._wait(
                _Point(Trial(self.index, 0, x, key, None, self.flags, PREDICTION), 0, set(), True), parts
            )
        return False

    def tell(self, trial: Trial) -> None:
        part, key = trial.part, trial.ticket
        assert part is not None
        run = self._judged(
            Run(part, trial.x, trial.outcome, trial.worker, trial.start, trial.seconds, trial.stage)
        )
        self.runs.add(run, draw=key[-1])
        trial.outcome = run.outcome
        self._out -= 1
        for point in self._waiting.pop(key):
            if run.outcome.partial:
                point.trial.outcome, point.trial.worker, point.trial.start, point.trial.seconds = run[2:6]
                super().tell(point.trial)
            elif key in point.missing:
                point.missing.remove(key)
                self._settle(point, trial.worker, trial.start, trial.seconds)

    def restore(self, results: Iterable[Run]) -> None:
        super().restore(self.runs.restore(map(self._judged, results)))
        # After an experiment has been added no point is complete, and the best so far needs just one run.
        if self.ledger.best < 0 and (x := self.runs.nearly_best()):
            self._x0 = x

    def summary(self, otherwise: Ending, utilization: float) -> Summary:
        if self.count >= self.budget and otherwise.status is Status.MAX_EVALS:
            otherwise = Ending(Status.MAX_EVALS, f"Used the default budget, max_evals={self.budget}.")
        if self.count and not self.ledger.count and otherwise.status is Status.MAX_EVALS:
            advice = "No point has had a run of every experiment; each run counts, so raise max_evals."
            otherwise = Ending(Status.MAX_EVALS, f"{otherwise.message} {advice}")
        return self.runs.sum_up(super().summary(otherwise, utilization), self.ledger)

    def _judged(self, run: Run) -> Run:
        """Give a run the value that its experiment has by itself."""
        own, x = self._own[run.part], run.part.point(run.x)
        outcome = own.add(own.space.key(*x), x, run.outcome, run.worker, run.start, run.seconds)
        return run._replace(outcome=replace(outcome, residuals=None))

    def _fan_out(self, trial: Trial) -> None:
        point = _Point(trial, self.runs.next_draw(trial.x), set())
        if not self.task.limits.rules_out(trial.x):
            # The fitted runs call the constraints that are functions, which may forbid a prediction here.
            return self._wait(point, self.runs.fitted + ([] if self.task.limits.functions else self._limited))
        # One trial stands for it, which the master answers itself and which serves no other point.
        point.missing.add(key := ("", tuple(trial.x), point.draw))
        self._waiting[key] = [point]
        self._unsent.append((self.runs.fitted[0], key))

    def _wait(self, point: _Point, parts: Iterable[Part]) -> None:
        """Queue the runs that a point needs, unless they have been made or are on their way."""
        for part in parts:
            if not self.runs.has(key := self.runs.key(part, point.trial.x, point.draw)):
                point.missing.add(key)
                if key not in self._waiting:
                    self._unsent.append((part, key))
                self._waiting.setdefault(key, []).append(point)
        self._settle(point, 0, 0.0, 0.0)

    def _next_run(self) -> Trial | None:
        """Return the first queued run that some point still needs."""
        while self._unsent:
            part, key = self._unsent.popleft()
            if trial := next((point.trial for point in self._waiting[key] if point.missing), None):
                return self._run(part, key, trial, trial.x)
            del self._waiting[key]
        return None

    def _run(self, part: Part, key: Key, point: Trial, x: Coordinates) -> Trial:
        self.asked += 1
        self._out += 1
        return Trial(self.index, self.asked, x, point.key, key, point.flags | self.flags, point.stage, part)

    def _settle(self, point: _Point, worker: int, start: float, seconds: float) -> None:
        """Pass on a point whose runs are all back, or one of whose runs has given no value."""
        trial = point.trial
        trial.worker, trial.start, trial.seconds = worker, start, seconds
        if point.predicts:
            if not point.missing:
                self.pending -= 1
                self.predict(trial.x)
                trial.outcome = Outcome(recorded=self.runs.predicted(trial.x))
                self.phases.tell(trial, False)
            return
        if (outcome := self.runs.joined(trial.x, point.draw)) is None:
            return
        if outcome.has_value:
            if point.missing:
                return
            if not all(self.runs.has(self.runs.key(part, trial.x, point.draw)) for part in self._limited):
                return self._wait(point, self._limited)
            outcome = self._failed_prediction(trial.x) or outcome
        point.missing.clear()
        trial.outcome = outcome
        super().tell(trial)

    def _failed_prediction(self, x: Coordinates) -> Outcome | None:
        """Return the failure of a prediction that a constraint needs, which is the whole point's."""
        for part in self._limited:
            own = self._own[part]
            row = own.seen[own.space.key(*part.point(x))]
            if isinstance(row, int) and (outcome := own.at(row)[1]).cause:
                return Outcome(cause=outcome.cause, message=f"experiment {part.name!r}: {outcome.message}")
        return None


def make_solver(task: Task, settings: Settings, index: int = 0) -> Solver:
    """Return the solver that suits a task."""
    return (ExperimentSolver if task.experiments else Solver)(task, settings, index)
