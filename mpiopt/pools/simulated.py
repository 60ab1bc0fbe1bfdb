"""Any number of workers on a simulated clock, for tests and benchmarks."""

import heapq
import time
from collections.abc import Callable

from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.protocol import Pool
from mpiopt.results.trial import Trial


class SimulatedPool(Pool):
    """Evaluates at once, and delivers each result after `duration(trial)` simulated seconds.

    With `charge_master`, the processor time that passes outside the pool passes on the simulated clock too,
    so a slow master leaves workers idle as it would on a cluster.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        size: int,
        duration: Callable[[Trial], float] = lambda trial: 1.0,
        charge_master: bool = False,
    ) -> None:
        self.size = size
        self.now = self._tick
        self._evaluator = evaluator
        self._duration = duration
        self._processor_time: Callable[[], float] = time.process_time if charge_master else float
        self._mark = self._processor_time()
        self._clock = 0.0
        self._submitted = 0
        self._idle = list(reversed(range(size)))
        self._running: list[tuple[float, int, Trial]] = []

    def submit(self, trial: Trial) -> None:
        start = self._tick()
        trial.worker = self._idle.pop()
        trial.outcome = self._evaluator.evaluate(trial.assignment(slot=trial.worker))
        trial.seconds = self._duration(trial)
        self._submitted += 1
        heapq.heappush(self._running, (start + trial.seconds, self._submitted, trial))
        self._mark = self._processor_time()

    def collect(self, patience: float) -> Trial:
        end, _, trial = heapq.heappop(self._running)
        self._clock = max(self._tick(), end)
        self._idle.append(trial.worker)
        return trial

    def sleep(self, seconds: float) -> None:
        self._clock += seconds

    def close(self) -> None:
        self._evaluator.close()

    def _tick(self) -> float:
        mark, self._mark = self._mark, self._processor_time()
        self._clock += self._mark - mark
        return self._clock
