"""What the master needs of a pool of workers."""

import socket
import time
from collections.abc import Callable

from mpiopt.results.trial import Trial


class Pool:
    """A fixed number of workers, each with at most one trial."""

    size: int = 1

    can_isolate: bool = True
    """Whether workers obey the ISOLATE flag."""

    unanswered: bool = False
    """Whether workers were abandoned that should have answered, and so may have died of their trials."""

    now: Callable[[], float] = staticmethod(time.monotonic)
    """The clock, in seconds."""

    _idle: list[int]
    """The workers with no trial. The last gets the next one."""

    @property
    def capacity(self) -> int:
        """How many trials may be submitted and not yet collected."""
        return self.size

    def idle_workers(self) -> list[int]:
        """List the workers with no trial. The last would get the next one."""
        return list(self._idle)

    def prefer(self, worker: int) -> None:
        """Let this idle worker have the next trial."""
        if self._idle[-1] != worker:
            self._idle.remove(worker)
            self._idle.append(worker)

    def sleep(self, seconds: float) -> None:
        """Let time pass while nothing runs."""
        time.sleep(seconds)

    def submit(self, trial: Trial) -> None:
        """Give a trial to an idle worker, and set its `worker`."""
        raise NotImplementedError

    def collect(self, patience: float) -> Trial | None:
        """Return a finished trial with its `outcome` and `seconds`, or None after `patience` seconds."""
        raise NotImplementedError

    def abandon(self) -> bool:
        """Give up on the running trials, or return False if they must still be waited for."""
        return True

    def place(self, worker: int) -> str:
        """Say where a worker runs."""
        return f"worker {worker} on {socket.gethostname()}"

    def close(self) -> None:
        """Release what the pool started."""


class PoolWrapper(Pool):
    """A pool that passes everything on to another. That one stays its owner's to close."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.size, self.can_isolate, self.now = pool.size, pool.can_isolate, pool.now

    def idle_workers(self) -> list[int]:
        return self._pool.idle_workers()

    def prefer(self, worker: int) -> None:
        self._pool.prefer(worker)

    def sleep(self, seconds: float) -> None:
        self._pool.sleep(seconds)

    def submit(self, trial: Trial) -> None:
        self._pool.submit(trial)

    def abandon(self) -> bool:
        return self._pool.abandon()

    def place(self, worker: int) -> str:
        return self._pool.place(worker)
