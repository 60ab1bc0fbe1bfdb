"""`minimize`, whose arguments the other calls share."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from mpiopt.job.problem import Problem, Task, make_task
from mpiopt.job.settings import Settings, filled
from mpiopt.master.choose_pool import solve
from mpiopt.objectives.binding import make_job
from mpiopt.results.result import make_result


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
    method: str = "auto",
    options: Mapping[str, object] | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    confirmations: int | None = None,
    intervals: bool | Iterable[str | int] = False,
    confidence: float = 0.95,
    callback: Callable[[Any], object] | None = None,
    constraints: Any = (),
    equalities: Any = (),
    equality_tolerance: float = 1e-6,
    jac: Any = None,
    x0: Any = None,
    known: Any = None,
    noisy: bool = False,
    residuals: bool = False,
    observed: Any = None,
    sigma: Any = None,
    estimate_sigma: bool = False,
    loss: str | None = None,
    censored: Any = None,
    experiments: Any = None,
    comm: Any = None,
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
) -> Any:
    """Find the global minimum of an expensive function in a box.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number. NaN, an infinity or an exception is one failed evaluation.
    bounds : pairs, (N, 2) array, scipy.optimize.Bounds or dict
        Equal ends fix a variable. Up to 100 may be free, and in a fit 1000. A dict maps names to pairs,
        `Real`, `Integer` or `Choice`, and `x` is then a dict too.
    args : tuple
        Further arguments of `fun` and `jac`.
    method : str
        "auto" needs no tuning. For the others, see docs/methods.md.
    options : dict
        The method's own options, such as ``r`` and ``eps``.
    max_evals : int
        Never exceeded, over all workers and resumed runs. The default is 1000 for each variable, but a
        fit with no `target` then stops by itself, once it has errors and new minima no longer appear.
    max_time : float
        Seconds after which this call starts no new evaluation.
    target : float
        Stop once a value is at most this.
    confirmations : int
        Stop once so many descents from different starts have ended at the best minimum, and a fit has its
        errors. With 1 and `x0`, the search is local.
    intervals : bool or list
        For a fit: profile intervals of all the continuous variables, or of these variables and recorded
        outputs. They follow the search, which gets at most half of `max_evals`.
    confidence : float
        The intervals' level.
    callback : callable
        Called on the master after each result with the best so far (``x``, ``fun``, ``nfev``, ``nfail``).
        It may raise StopIteration to end the run.
    constraints : sequence
        Formulas of variables and recorded outputs, such as ``"stress <= 250"``. Functions with ``g(x) <= 0``
        where x is allowed, `NonlinearConstraint` or `LinearConstraint`: these are checked in order, and `fun`
        is not called where one fails. A number m says that `fun` returns ``(value, g1, ..., gm)``.
    equalities : sequence
        Functions with ``h(x) = 0`` where x is allowed, formulas such as ``"a + b = 1"``, or the number of
        values that `fun` returns after those of `constraints`. SciPy's constraints with equal ends are
        equalities too. A linear one holds at every trial; an unmet one of the others does not keep `fun`
        from being called.
    equality_tolerance : float
        How far from zero an equality's value may be at a feasible point.
    jac : callable or True
        The gradient, for methods that use it; True if `fun` returns ``(value, gradient)``.
    x0 : point
        Evaluated first.
    known : pairs or path
        Earlier evaluations, as ``(x, value)`` pairs, a CSV file or a journal. They cost no budget.
    noisy : bool
        The value differs from one evaluation to the next. Points are then repeated, ``x`` is the point
        believed best, ``fun`` estimates its mean, and ``fun_stderr`` is the error of that.
    residuals : bool
        `fun` returns an array, whose sum of squares is minimised. That needs far fewer evaluations than
        returning the sum, and the result then has ``residuals``.
    observed : array, dict of columns or data frame
        Measurements, with NaN for a missing one. `fun` returns the model's values in the same form, and the
        residuals are ``(model - observed) / sigma``.
    sigma : number, array or dict of columns
        The standard deviations of the measurements, if they are known.
    estimate_sigma : bool
        Each column has an unknown noise level, which is estimated with the fit. `sigma` is then relative.
    loss : str
        "huber", "soft_l1" or "cauchy" limit the pull of outliers, in units of sigma or of a robust scale.
    censored : like observed
        -1 where the truth is only known to lie below the value in `observed`, 1 where above, otherwise 0.
    experiments : list of Experiment
        Fit the variables to several experiments at once. One experiment at one point is one evaluation.
    comm : mpi4py intracommunicator
        Every rank of it calls. Rank 0 is the master, and all get the result or the same exception.
    workers : int or concurrent.futures.Executor
        Local processes (-1 for one on each core), or an executor, instead of MPI.
    ranks_per_eval : int
        With k above 1, workers form groups of k ranks, and ``fun(x, comm=group)`` runs on all of a group.
    reproducible : bool
        Use results in the order asked, so that one number of workers gives one sequence of points.
        Workers then wait for slower ones.
    journal : path
        A file that records every evaluation. The same call resumes from it. If anything that `fun` may depend
        on has changed, a few recorded points are evaluated again first, and must agree.
    fresh : bool
        Set the old journal aside under another name, and start anew.
    keep_values : bool
        Resume with no check, although the objective has changed or the box has shrunk.
    outage_wait : float
        Seconds to wait when points that worked begin to fail, after which the run stops as interrupted.
        The default is 300 with a journal, and otherwise 0, which counts every error as its point's fault.
    eval_timeout : float
        Seconds after which an evaluation is killed and counts as failed. Implies `isolate`.
    isolate : bool
        Evaluate in a child process, so that a crash is one failed evaluation.
    progress : bool
        Show progress on stderr. By default, only if that is a terminal.

    Returns
    -------
    scipy.optimize.OptimizeResult
        Every run has ``x``, ``fun``, ``success``, ``status`` (a `Status`), ``message``, ``nfev``, ``nit``,
        ``nfail``, ``history``, ``minima`` (``(x, fun)`` pairs, best first), ``descents``, ``at_bounds``,
        ``active``, ``recorded``, ``notices``, ``lower_bound``, ``utilization`` and ``name``. A noisy one has
        ``fun_stderr``, and a fit ``residuals``, ``stderr``, ``stderr_message``, ``correlation``,
        ``undetermined``, ``no_effect``, ``estimated_sigma``, ``log_likelihood``, ``outliers``,
        ``reduced_chi_square``, ``rivals``, ``intervals``, ``intervals_message``,
        ``recorded_stderr``, ``jacobian`` and ``sensitivity``. See docs/python.md for each.

    Raises
    ------
    ValueError
        For bad input, an objective that returns no number included.
    RuntimeError
        If the first 20 evaluations all raise, crash or time out, or the journal cannot be written.

    References
    ----------
    The global stage of "auto" is Strongin's search on a Hilbert curve, as Barkalov and Strongin give it. The
    other methods are theirs and those of Lera and Sergeyev (2010); Grishagin, Israfilov and Sergeyev (2018);
    Strongin, Gergel and Barkalov (2019); and Gergel and Goryachih (2019). See docs/references.md.

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + abs(x[1]), [(-5, 5), (-2, 3)], target=1e-3)
    >>> result.status.name, round(float(result.x[0]))
    ('TARGET', 1)
    """
    arguments = locals()
    return run_tasks(lambda: [make_task(filled(Problem, arguments))], comm, arguments)[0]


def check_is_argument(name: str, call: str) -> None:
    """Refuse, as Python would, a keyword of another call that `minimize` does not have either."""
    if name not in inspect.signature(minimize).parameters:
        raise TypeError(f"{call}() got an unexpected keyword argument {name!r}")


def run_tasks(make_tasks: Callable[[], list[Task]], comm: Any, arguments: Mapping[str, Any]) -> list[Any]:
    """Solve the problems with the settings among a call's arguments, and return a result for each."""
    # The arguments are checked inside `solve`, so that under MPI one rank's error reaches all the ranks.
    job, summaries = solve(lambda: make_job(make_tasks(), filled(Settings, arguments)), comm)
    return [make_result(summary, task.space) for summary, task in zip(summaries, job.tasks, strict=True)]
