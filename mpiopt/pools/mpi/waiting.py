"""Waiting without spinning: a rank in a blocking MPI call burns a whole core."""

import math
import time
from collections.abc import Callable

from mpi4py import MPI

FIRST_PAUSE = 20e-6
LONGEST_PAUSE = 1e-3


def wait_until(ready: Callable[[], object], patience: float = math.inf) -> bool:
    """Poll with a growing pause. Return False if `patience` seconds pass first."""
    pause, began = FIRST_PAUSE, time.monotonic()
    # The first poll after a sleep only makes the library look for messages; the second sees them.
    while not (ready() or ready()):
        waited = time.monotonic() - began
        if waited >= patience:
            return False
        time.sleep(pause)
        # After a long wait, a thousandth of it is no loss.
        pause = min(2 * pause, max(LONGEST_PAUSE, min(waited / 1000, 0.02)))
    return True


def duplicate(comm: MPI.Intracomm) -> MPI.Intracomm:
    """Return a plain duplicate of a communicator of any subclass."""
    copy, request = MPI.Intracomm(comm).Idup()
    wait_until(request.Test)
    return copy
