"""`evaluate`, which runs given points and makes no search."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpiopt.api.single import check_is_argument
from mpiopt.job.problem import Problem, make_task
from mpiopt.job.settings import Job, Settings, filled
from mpiopt.known.points import read_points
from mpiopt.master.choose_pool import solve
from mpiopt.objectives.binding import make_job
from mpiopt.results.history import History
from mpiopt.results.result import Status
from mpiopt.system.errors import InputError

_OF_A_SEARCH = ("max_evals", "target", "confirmations", "intervals", "confidence", "callback")


def evaluate(
    fun: Callable[..., Any],
    bounds: Any,
    points: Any,
    *,
    comm: Any = None,
    pareto: bool = False,
    **arguments: Any,
) -> History:
    """Evaluate given points, on the same workers and with the same journal as a search.

    Parameters
    ----------
    points : (n, N) array, list of points, data frame or path of a CSV file
        Each must lie within the bounds. One that the journal has is not run again, and neither is one that
        is listed twice, unless the problem is `noisy`. A failure is run again if the objective has changed,
        or with `keep_values`.
    pareto : bool
        `fun` returns several values, as for `minimize_pareto`.
    **arguments
        The arguments of `minimize` that describe the problem, the workers and the journal, and `max_time`.

    Returns
    -------
    History
        A row for each point, in their order. A fit's `outputs` are the model's values. If the run was
        stopped, there is a warning, and the points that it did not reach have the cause "cancelled".

    Examples
    --------
    >>> evaluate(lambda x: x[0] * x[1], [(0, 5), (0, 5)], [[2, 3], [1, 1]]).fun.tolist()
    [6.0, 1.0]
    """
    for name in arguments:
        check_is_argument(name, "evaluate")
        if name in _OF_A_SEARCH:
            raise InputError(f"{name} steers a search, and evaluate makes none; leave it out.")
        if name in ("method", "options", "x0", "known") and arguments[name] is not None:
            warnings.warn(f"{name} has no effect here: evaluate makes no search.", stacklevel=2)

    def prepare() -> Job:
        task = make_task(filled(Problem, {"fun": fun, "bounds": bounds, **arguments}), pareto=pareto)
        return make_job([replace(task, points=read_points(points, task))], filled(Settings, arguments))

    (summary,) = solve(prepare, comm)[1]
    if summary.ending.status is not Status.EXHAUSTED:
        warnings.warn(summary.ending.message, stacklevel=2)
    assert summary.listed is not None
    return summary.listed
