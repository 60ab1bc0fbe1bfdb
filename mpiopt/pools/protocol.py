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
