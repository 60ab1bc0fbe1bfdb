"""Any `concurrent.futures.Executor` as the pool."""

import os
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from mpiopt.job.objective import Objective
from mpiopt.objectives.call import one_line
from mpiopt.objectives.current_trial import evaluate
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.objectives.streams.seeding import Seeder, Streams, Usage
from mpiopt.pools.protocol import Pool
from mpiopt.pools.slots import claim_slot, release_slots
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import ISOLATE, Assignment, Trial
from mpiopt.system.errors import RunError
from mpiopt.system.interrupts import Interrupts
from mpiopt.system.threads import ThreadShare

# An executor keeps no state for us, so each of its threads finds its child process here, with the run and
# problem that the child was forked for.
_isolated: dict[int, tuple[tuple[str, int], Evaluator]] = {}

_local = threading.local()
"""Has the `run` that this thread of an executor last served, and its `seeder`."""


@dataclass(frozen=True)
class _Call:
    run: str
    problem: int
    objective: Objective
    timeout: float | None
    isolate: bool
    share: ThreadShare | None
    origin: tuple[int, int]
    """Where the script has the objective. A worker with that very object shares the script's random state."""

    def __call__(self, assignment: Assignment, seeds: list[int]) -> tuple[Outcome, float, Usage]:
        assignment = assignment._replace(problem=0, slot=claim_slot(self.run, otherwise=assignment.slot))
        started = time.monotonic()
        if self.isolate or self.timeout is not None or assignment.flags & ISOLATE:
            outcome, usage = self._evaluator().evaluate_seeded(assignment, seeds)
        elif _address(self.objective) == self.origin:
            outcome, usage = evaluate(self.objective, assignment), Usage()
        else:
            if getattr(_local, "run", None) != self.run:
                _local.run, _local.seeder = self.run, Seeder()
                if self.share and self.share.threads:
                    self.share.apply()
            outcome, usage = _local.seeder.evaluate(self.objective, assignment, seeds)
        return outcome, time.monotonic() - started, usage

    def _evaluator(self) -> Evaluator:
        thread, owner = threading.get_ident(), (self.run, self.problem)
        if thread in _isolated and _isolated[thread][0] != owner:
            _isolated.pop(thread)[1].close()
        if thread not in _isolated:
            evaluator = Evaluator([self.objective], self.timeout, isolate=True, share=self.share)
            _isolated[thread] = owner, evaluator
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
        self._streams = Streams(objectives)
        local = isinstance(executor, ProcessPoolExecutor | ThreadPoolExecutor)
        share = ThreadShare.among(self.size) if local else None
        self._calls = [
            _Call(self._run, i, it, timeout, isolate, share, _address(it)) for i, it in enumerate(objectives)
        ]
        self._idle = list(reversed(range(self.size)))
        self._running: dict[Future[Any], Trial] = {}
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def submit(self, trial: Trial) -> None:
        trial.worker = self._idle[-1]
        assignment = trial.assignment(slot=trial.worker)
        try:
            future = self._executor.submit(
                self._calls[assignment.problem], assignment, self._streams.seeds(assignment)
            )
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
            trial.outcome, trial.seconds, usage = future.result()
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, BrokenExecutor) and not self._interrupts.reason:
                # One crash takes all the running trials with it, so none is blamed; they stay in flight.
                self.unanswered = True
                return None
            trial.outcome, trial.seconds, usage = _lost(error), 0.0, Usage()
        self._streams.note(trial.assignment(slot=0).problem, usage)
        trial.outcome = trial.outcome.excused(self._interrupts.reason)
        return trial

    def place(self, worker: int) -> str:
        return f"a worker of the {type(self._executor).__name__}"

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        release_slots(self._run)
        self._streams.close()
        for thread, ((run, _), evaluator) in list(_isolated.items()):
            if run == self._run:
                del _isolated[thread]
                evaluator.close()

    def _broken(self) -> RunError:
        return RunError(
            f"a worker of the {type(self._executor).__name__} died, and the executor takes no more work. "
            "With isolate=True, or a number as `workers`, a crash costs one evaluation."
        )


def _address(objective: Objective) -> tuple[int, int]:
    return os.getpid(), id(objective)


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
