"""Local processes as workers."""

from collections import deque
from collections.abc import Sequence
from multiprocessing.connection import wait

from mpiopt.job.objective import Objective
from mpiopt.objectives.child import Child
from mpiopt.objectives.starter import Starter
from mpiopt.objectives.streams.seeding import Streams
from mpiopt.pools.protocol import Pool
from mpiopt.results.trial import Trial
from mpiopt.system.interrupts import Interrupts
from mpiopt.system.threads import ThreadShare


class ProcessPool(Pool):
    """Child processes. Unlike a `ProcessPoolExecutor`, it takes lambdas and outlives a crash."""

    def __init__(
        self, objectives: Sequence[Objective], size: int, timeout: float | None, interrupts: Interrupts
    ) -> None:
        self.size = size
        self._interrupts = interrupts
        self._streams = Streams(objectives)
        self._starter = Starter(objectives, ThreadShare.among(size))
        self._children = [Child(objectives, timeout, self._starter) for _ in range(size)]
        self._idle = list(reversed(range(size)))
        self._running: dict[Child, Trial] = {}
        self._finished: deque[Trial] = deque()

    def submit(self, trial: Trial) -> None:
        trial.worker = self._idle.pop()
        child = self._children[trial.worker]
        assignment = trial.assignment(slot=trial.worker)
        child.begin(assignment, self._streams.seeds(assignment))
        self._running[child] = trial

    def collect(self, patience: float) -> Trial | None:
        if not self._finished:
            patience = min(patience, *(child.patience() for child in self._running))
            wait([child.pipe for child in self._running], patience)
            for child in list(self._running):
                if over := child.poll():
                    trial = self._running.pop(child)
                    trial.outcome, trial.seconds = over[0].excused(self._interrupts.reason), over[1]
                    self._streams.note(trial.assignment(slot=0).problem, child.usage)
                    self._finished.append(trial)
                    self._idle.append(trial.worker)
        return self._finished.popleft() if self._finished else None

    def close(self) -> None:
        for child in self._children:
            child.close()
        self._starter.close()
        self._streams.close()
