"""Several problems at once, and several objectives of one problem."""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from mpiopt.api.single import check_is_argument, run_tasks
from mpiopt.job.problem import Problem, make_series, make_task
from mpiopt.job.settings import filled
from mpiopt.system.errors import InputError

_DEFAULTS = ("target", "confirmations", "intervals", "confidence", "estimate_sigma", "loss")
"""The arguments of a series that stand in for fields of its problems."""

_INSTEAD = {
    "noisy": "one draw does not tell which point dominates. Average each evaluation yourself",
    "jac": "it is the gradient of one value. Leave it out",
}


def minimize_series(
    problems: Iterable[Problem],
    *,
    target: float | None = None,
    confirmations: int | None = None,
    intervals: bool | Iterable[str | int] = False,
    confidence: float = 0.95,
    estimate_sigma: bool = False,
    loss: str | None = None,
    comm: Any = None,
    method: str = "auto",
    options: Mapping[str, object] | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Any], object] | None = None,
    workers: int | Executor | None = None,
    ranks_per_eval: int = 1,
    reproducible: bool = False,
    journal: str | os.PathLike[str] | None = None,
    fresh: bool = False,
    keep_values: bool = False,
    outage_wait: float | None = None,
    eval_timeout: float | None = None,
    isolate: bool = False,
    progress: bool | None = None,
) -> list[Any]:
    """Solve several problems together, so that all converge at once and no worker idles.

    Each gets an answer of its own. To fit one answer to several data sets, give `minimize` its `experiments`.
    The other arguments are those of `minimize`.

    Parameters
    ----------
    problems : iterable of Problem
        They may differ in dimension, bounds and scale. Each leaves the pool at its own stop rule.
    target, confirmations, intervals, confidence, estimate_sigma, loss
        For the problems that have none of their own.
    max_evals : int
        The total. Without it, each problem gets 1000 evaluations for each of its variables.
    callback : callable
        Its argument is about the problem just evaluated, and has its ``name``.

    Returns
    -------
    list of scipy.optimize.OptimizeResult
        In the order of the problems, each with its ``name``.

    References
    ----------
    This is scheme S2 of Barkalov and Strongin. See docs/references.md.

    Examples
    --------
    >>> def shifted(x, centre):
    ...     return (x[0] - centre) ** 2
    >>> problems = [Problem(shifted, [(-5, 5)], args=(centre,)) for centre in (1, 2)]
    >>> [round(float(result.x[0])) for result in minimize_series(problems, max_evals=100)]
    [1, 2]
    """
    arguments = locals()
    defaults = {name: arguments[name] for name in _DEFAULTS}
    return run_tasks(lambda: make_series(problems, **defaults), comm, arguments)


def minimize_pareto(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
    constraints: Any = (),
    equalities: Any = (),
    equality_tolerance: float = 1e-6,
    x0: Any = None,
    known: Any = None,
    comm: Any = None,
    method: str = "auto",
    options: Mapping[str, object] | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Any], object] | None = None,
    workers: int | Executor | None = None,
    ranks_per_eval: int = 1,
    reproducible: bool = False,
    journal: str | os.PathLike[str] | None = None,
    fresh: bool = False,
    keep_values: bool = False,
    outage_wait: float | None = None,
    eval_timeout: float | None = None,
    isolate: bool = False,
    progress: bool | None = None,
    **refused: Any,
) -> Any:
    """Find the best trade-offs between several objectives, all of which are minimised.

    The other arguments are those of `minimize`. Those that need one objective, such as `noisy`, are refused.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns two or more numbers, in any units.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` and ``fun`` are arrays with a row for each non-dominated point, in rising order of the first
        objective. With named variables, each entry of ``x`` is a dict.
    """
    arguments = locals()
    for name, value in refused.items():
        check_is_argument(name, "minimize_pareto")
        if value is not None and value is not False:
            advice = _INSTEAD.get(name, "leave it out, or use minimize on one objective")
            raise InputError(f"{name} cannot go with several objectives: {advice}.")
    return run_tasks(lambda: [make_task(filled(Problem, arguments), pareto=True)], comm, arguments)[0]
