"""Earlier evaluations, given as `known`."""

import math
import warnings

from mpiopt.errors import InputError
from mpiopt.outcome import Cause, Outcome
from mpiopt.problem import Task
from mpiopt.result import Evaluated


def read_known(task: Task) -> list[Evaluated]:
    """Return a task's known points that lie in its box."""
    if task.known is None:
        return []
    try:
        rows = [(task.space.coordinates(x), float(value)) for x, value in task.known]
    except (TypeError, ValueError) as error:
        raise InputError(f"{task.subject}known must be (x, value) pairs: {error}") from None
    if outside := sum(x is None for x, _ in rows):
        warnings.warn(f"{task.subject}{outside} known points lie outside the box.", stacklevel=1)
    failed = Outcome(cause=Cause.NOT_FINITE, message="known to fail")
    return [(x, Outcome(value) if math.isfinite(value) else failed) for x, value in rows if x is not None]
