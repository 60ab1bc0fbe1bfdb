"""Any `concurrent.futures.Executor` as the pool."""

import os
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import dataclass
from typing import Any

from mpiopt.job.current_trial import evaluate
from mpiopt.job.objective import Objective, one_line
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.protocol import Pool
from mpiopt.pools.slots import claim_slot, release_slots
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import ISOLATE, Assignment, Trial
from mpiopt.system.errors import RunError
from mpiopt.system.interrupts import Interrupts

# An executor keeps no state for us, so each of its threads finds its child process here, with the run and
# problem that the child was forked for.
_isolated: dict[int, tuple[tuple[str, int], Evaluator]] = {}


@dataclass(frozen=True)
class _Call:
    run: str
    problem: int
    objective: Objective
    timeout: float | None
    isolate: bool

    def __call__(self, assignment: Assignment) -> tuple[Outcome, float]:
        assignment = assignment._replace(problem=0, slot=claim_slot(self.run, otherwise=assignment.slot))
        started = time.monotonic()
        if self.isolate or self.timeout is not None or assignment.flags & ISOLATE:
            outcome = self._evaluator().evaluate(assignment)
        else:
            outcome = evaluate(self.objective, assignment)
        return outcome, time.monotonic() - started

    def _evaluator(self) -> Evaluator:
        thread, owner = threading.get_ident(), (self.run, self.problem)
        if thread in _isolated and _isolated[thread][0] != owner:
            _isolated.pop(thread)[1].close()
        if thread not in _isolated:
            _isolated[thread] = owner, Evaluator([self.objective], self.timeout, isolate=True)
        return _isolated[thread][1]


class ExecutorPool(Pool):
    """Keeps as many trials submitted as the executor has workers. The executor stays the caller's."""

    def __init__(
        self,
        executor: Executor,
        objectives: Sequence[Objective],
        timeout: float | None,
        isolate: bool,
        interrupts: Interrupts | None = None,
    ) -> None:
        self._interrupts = interrupts or Interrupts()
        self.size = _worker_count(executor)
        self._executor = executor
        self._run = uuid.uuid4().hex
        self._calls = [_Call(self._run, i, it, timeout, isolate) for i, it in enumerate(objectives)]
        self._idle = list(reversed(range(self.size)))
        self._running: dict[Future[Any], Trial] = {}
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def submit(self, trial: Trial) -> None:
        trial.worker = self._idle[-1]
        try:
            future = self._executor.submit(self._calls[trial.problem], trial.assignment(slot=trial.worker))
        except BrokenExecutor:
            raise self._broken() from None
        self._idle.pop()
        self._running[future] = trial
        future.add_done_callback(self._finished.put)

    def collect(self, patience: float) -> Trial | None:
        if self.unanswered and not self._running:
            raise self._broken()
        try:
            future = self._finished.get(timeout=patience)
        except queue.Empty:
            return None
        trial = self._running.pop(future)
        self._idle.append(trial.worker)
        try:
            trial.outcome, trial.seconds = future.result()
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, BrokenExecutor) and not self._interrupts.reason:
                # One crash takes all the running trials with it, so none is blamed; they stay in flight.
                self.unanswered = True
                return None
            trial.outcome, trial.seconds = _lost(error), 0.0
        trial.outcome = trial.outcome.excused(self._interrupts.reason)
        return trial

    def place(self, worker: int) -> str:
        return f"a worker of the {type(self._executor).__name__}"

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        release_slots(self._run)
        for thread, ((run, _), evaluator) in list(_isolated.items()):
            if run == self._run:
                del _isolated[thread]
                evaluator.close()

    def _broken(self) -> RunError:
        return RunError(
            f"a worker of the {type(self._executor).__name__} died, and the executor takes no more work. "
            "With isolate=True, or a number as `workers`, a crash costs one evaluation."
        )


def _lost(error: BaseException) -> Outcome:
    """Explain an exception of the executor's own; those of the objective never get this far."""
    if isinstance(error, KeyboardInterrupt):
        return Outcome(cause=Cause.CANCELLED, message="KeyboardInterrupt")
    if isinstance(error, pickle.PickleError | AttributeError | TypeError):
        advice = "Define it at the top of a module, or pass a number as `workers`."
        message = f"the executor cannot send the objective to its workers ({one_line(error)}). {advice}"
        return Outcome(cause=Cause.INVALID, message=message)
    return Outcome(cause=Cause.CRASH, message=f"the executor lost the evaluation: {one_line(error)}")


def _worker_count(executor: Any) -> int:
    """Find the size, which `Executor` has no standard way to tell."""
    if count := getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None):
        return int(count)
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return max(1, sum(client.nthreads().values()))  # type: ignore[union-attr]
    return os.cpu_count() or 1
