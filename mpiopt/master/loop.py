"""The one loop that keeps a pool's workers busy with the trials of one problem or many."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mpiopt.job.settings import Settings
from mpiopt.journal.writer import JournalWriter
from mpiopt.master.best_folders import discard_folder
from mpiopt.master.listed import PointList
from mpiopt.master.outages import OutageGuard
from mpiopt.pools.ordered import OrderedPool
from mpiopt.pools.protocol import Pool
from mpiopt.results.notices import Notices
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.result import Ending, Status, Summary
from mpiopt.results.trial import Trial
from mpiopt.search.series import Series
from mpiopt.solver.solver import Solver
from mpiopt.system.errors import InputError, RunError
from mpiopt.system.interrupts import Interrupts

PATIENCE = 0.1
"""The longest wait for a result, in seconds, before the stop rules are looked at again."""

_NO_VERDICT = (Cause.INVALID, Cause.CANCELLED)


class Master:
    """Refills a worker the moment it reports. Whatever ends the run, running trials are collected first."""

    def __init__(
        self,
        solvers: Sequence[Solver],
        pool: Pool,
        settings: Settings,
        interrupts: Interrupts | None = None,
        journal: JournalWriter | None = None,
    ) -> None:
        self.solvers = solvers
        self._interrupts = interrupts or Interrupts()
        self.guard: OutageGuard | None = None
        if settings.outage_seconds:
            overlap = pool.size > 1 and not settings.reproducible
            pool = self.guard = OutageGuard(pool, self, settings.outage_seconds, overlap, self._interrupts)
        self.pool = OrderedPool(pool, self.hold) if settings.reproducible else pool
        self.lists = [PointList(solver, solver.task.points) for solver in solvers if solver.task.points]
        """One for each problem, if the run evaluates given points."""
        self.notices = [Notices() for _ in solvers]
        self.say: Callable[[str], None] = lambda text: None
        self.settings = settings
        self.observers: list[Callable[[Trial], None]] = []
        """Called with each trial once its solver has it. StopIteration ends the run."""
        self.on_failure: Callable[[Trial], None] = lambda trial: None
        self.on_tick: Callable[[], float] = lambda: math.inf
        """Called now and then, and once the run is stopping; returns the seconds until the next call."""
        self.synchronous = False
        """Refill only when every worker has reported, as the papers do. For comparisons."""
        self.running: set[Trial] = set()
        self.nfev = sum(solver.count for solver in solvers)
        self.budget = settings.max_evals or math.inf
        for solver in solvers if settings.max_evals else ():
            solver.phases.budget = self._share_of_budget
        self.stop: Ending | None = None
        self.error: BaseException | None = None
        self.elapsed = self.busy = self._capacity = self._began = 0.0
        self._journal = journal
        self._held: set[Trial] = set()
        self._again: deque[Trial] = deque()
        self._alone = 0
        self._ask: Callable[[], Trial | None] = solvers[0].ask
        self._series: Series[Trial] | None = None
        if len(solvers) > 1:
            self._series = Series(solvers, [solver.asked for solver in solvers])
            self._ask = self._series.ask

    def carry_over(self, elapsed: float, busy: float, capacity: float) -> None:
        """Continue the clock of earlier runs, and their worker-seconds used and available."""
        self.elapsed = self._began = elapsed
        self.busy, self._capacity = busy, capacity

    def send_again(self, trials: Iterable[Trial], alone: int = 0) -> None:
        """Hand out these trials before any other, the first `alone` of them with nothing else running."""
        self._again.extend(trials)
        self._alone = alone

    def run(self) -> None:
        """Run until a stop rule holds and nothing is running. An error is kept in `error`."""
        pool, interrupts, running = self.pool, self._interrupts, self.running
        origin = pool.now() - self._began
        time_limit = self._began + (self.settings.max_time or math.inf)
        next_tick = 0.0
        while True:
            collecting = False
            try:
                self.elapsed = pool.now() - origin
                if not self.stop:
                    if interrupts.reason:
                        self.stop = Ending(Status.INTERRUPTED, f"Stopped by {interrupts.reason}.")
                        next_tick = 0
                    elif self.elapsed >= time_limit:
                        self.stop = Ending(Status.MAX_TIME, f"Reached max_time={self.settings.max_time:g} s.")
                    elif self._refill(origin):
                        continue
                # After an error, results are worth waiting for only if a journal will keep them.
                hurry = interrupts.expired or (self.error and not self._journal)
                if not running or (hurry and pool.abandon()):
                    return
                if self.elapsed >= next_tick:
                    next_tick = math.inf  # stays so if the display breaks
                    next_tick = self.elapsed + self.on_tick()
                collecting = True
                trial = pool.collect(PATIENCE)
                collecting = False
                if trial:
                    self._take(trial)
            except KeyboardInterrupt:
                interrupts.request("KeyboardInterrupt")
            except BaseException as error:
                self.fail(error)
                if collecting:  # the pool itself is broken, so there is nothing to wait for
                    return
                next_tick = 0 if next_tick < math.inf else next_tick

    def fail(self, error: BaseException) -> None:
        """Hand out nothing more because of an error. The first error is the one reported."""
        self.error = self.error or error
        self.stop = Ending(Status.FAILED, f"Stopped by an error: {self.error}")

    @property
    def utilization(self) -> float:
        """The share of the workers' time spent evaluating, running trials included."""
        busy = self.busy + sum(max(0.0, self.elapsed - trial.start) for trial in self.running)
        capacity = self._capacity + self.pool.size * (self.elapsed - self._began)
        return min(1.0, busy / capacity) if capacity > 0 else 0.0

    def summaries(self) -> list[Summary]:
        """Sum up every problem, once the run is over."""
        ending = self.stop
        if not ending or (self.nfev >= self.budget and ending.status not in (Status.CALLBACK, Status.FAILED)):
            ending = Ending(Status.MAX_EVALS, f"Used the whole budget, max_evals={self.budget}.")
        utilization = self.utilization
        summaries = [solver.summary(ending, utilization) for solver in self.solvers]
        for summary, notices in zip(summaries, self.notices, strict=True):
            summary.notices = notices.sentences()
        for summary, points in zip(summaries, self.lists, strict=False):
            points.sum_up(summary, ending)
        return summaries

    @property
    def stopping(self) -> bool:
        """Whether nothing more is to go out."""
        return bool(self.stop or self._interrupts.reason)

    def hold(self, trial: Trial) -> None:
        """Save a result that the search is not to have yet."""
        self._fail_if_cut_short(trial)
        if self._journal and trial.outcome.cause not in _NO_VERDICT and trial not in self._held:
            self._held.add(trial)
            self._record(self._journal, trial, held=True)

    def log(self, event: str, entry: dict[str, Any]) -> None:
        """Record something besides a trial, for the summary and the journal."""
        if "problem" in entry:
            self.notices[entry["problem"]].add(event, entry)
        if self._journal:
            self._journal.note(event, entry)

    def note(self, event: str, trial: Trial, **facts: Any) -> None:
        """Record something that befell a trial."""
        if event == "lost":
            self._held.discard(trial)
        x = self.solvers[trial.problem].space.labelled(trial.x)
        self.log(event, {"problem": trial.problem, "trial": trial.number, "x": x, **facts})

    def discard(self, trial: Trial) -> None:
        """Clean up after an evaluation that the search does not get."""
        discard_folder(self.solvers, trial)

    def _share_of_budget(self) -> tuple[float, float]:
        """Return the evaluations that are left for each problem, and those that each had at first."""
        left = self.budget - self.nfev - len(self.running)
        return left / len(self.solvers), self.budget / len(self.solvers)

    def _refill(self, origin: float) -> bool:
        """Give the idle workers trials. Return true at once after one that needed no worker."""
        running, pool = self.running, self.pool
        if self.synchronous and running:
            return False
        while len(running) < (1 if self._alone else pool.capacity) and self.nfev + len(running) < self.budget:
            trial = self._again.popleft() if self._again else self._ask()
            if trial is None:
                return False
            if self._journal:
                self._journal.asked(trial)
            trial.start = pool.now() - origin
            if self.solvers[trial.problem].task.limits.rules_out(trial.x):
                trial.outcome, trial.worker, trial.seconds = Outcome(partial=True), 0, 0.0
                running.add(trial)
                self._take(trial)
                return True
            pool.submit(trial)
            running.add(trial)
        return False

    def _record(self, journal: JournalWriter, trial: Trial, held: bool = False) -> None:
        try:
            if trial in self._held and not held:
                self._held.remove(trial)
                journal.told(trial)
            else:
                journal.finished(trial, self.solvers[trial.problem].evaluations_of(trial).judge, held)
        except RunError as error:  # the file keeps the line, and the other results must still be collected
            self.fail(error)

    def _fail_if_cut_short(self, trial: Trial) -> None:
        """A model that has given more values before has stopped early here, which is one failure."""
        ledger, outcome = self.solvers[trial.problem].evaluations_of(trial).ledger, trial.outcome
        if outcome.too_few and ledger.output_count:
            outcome.cause = Cause.ERROR
        elif (
            outcome.outputs is not None
            and len(outcome.outputs) < ledger.output_count
            and outcome.columns == ledger.columns  # other columns are a fault of the set-up
            and trial not in self._held  # the journal has that as a success already
        ):
            found = f"It gave {len(outcome.outputs)}, and {ledger.output_count} at earlier points."
            message, recorded = f"the model gave too few residuals\n{found}", dict(outcome.recorded)
            self.discard(trial)
            trial.outcome = Outcome(cause=Cause.ERROR, message=message, recorded=recorded)

    def _take(self, trial: Trial) -> None:
        self.running.remove(trial)
        if self._alone:
            self._alone -= 1
        self._fail_if_cut_short(trial)
        solver, cause = self.solvers[trial.problem], trial.outcome.cause
        if cause and cause in _NO_VERDICT:
            if cause is Cause.CANCELLED:
                return self._interrupts.request(trial.outcome.message)
            point = solver.space.labelled(trial.x)
            advice = " To report a failed evaluation, return NaN." if trial.outcome.too_few else ""
            subject = solver.task.of(trial.part).subject
            raise InputError(f"{subject}{trial.outcome.message}{advice} The point was {point}.")
        if trial.outcome.objectives or trial.outcome.equalities or trial.outcome.outputs is not None:
            solver.evaluations_of(trial).check_width(trial.outcome)
        if self._journal:
            self._record(self._journal, trial)
        self.nfev += 1
        self.busy += trial.seconds
        solver.tell(trial)
        if self._journal:
            solver.note_news()
        if self._series:
            self._series.refresh(trial.problem)
        if cause:
            self.on_failure(trial)
        for observe in self.observers:
            try:
                observe(trial)
            except StopIteration:
                self.stop = self.stop or Ending(Status.CALLBACK, "The callback raised StopIteration.")
