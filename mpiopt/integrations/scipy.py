"""mpiopt as a method of `scipy.optimize.minimize`."""

import inspect
import reprlib
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from mpiopt.api import minimize
from mpiopt.box.space import Coordinates, Space
from mpiopt.box.variables import Axis, declared
from mpiopt.job.constraints.equalities import DEFAULT_TOLERANCE, parse_equalities
from mpiopt.job.constraints.inequalities import listed, with_arguments
from mpiopt.results.result import Status
from mpiopt.search.methods import option_names
from mpiopt.system.errors import InputError, unknown

_SYNONYMS = {"maxfev": "max_evals", "maxfun": "max_evals", "maxiter": "max_evals", "disp": "progress"}
_SETTINGS = (
    *("max_evals", "max_time", "target", "known", "comm", "workers", "ranks_per_eval"),
    *("reproducible", "journal", "eval_timeout", "isolate", "progress", "equality_tolerance"),
    *("fresh", "keep_values", "outage_wait"),
)


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    tol: float | None = None,
    method: str = "auto",
    **options: Any,
) -> Any:
    """Search globally from ``scipy.optimize.minimize(..., method=mpiopt.scipy_method)``.

    Parameters
    ----------
    fun, x0, args, jac, bounds, constraints, callback
        As SciPy defines them. Finite bounds are required, and `x0` is moved into them, and onto any
        linear equalities, and evaluated first.
        A constraint of type "ineq" holds at zero and above, and one of type "eq" at zero.
    hess, hessp
        Not used, and warned of.
    tol : float
        The option ``eps``, for a method that has it.
    method, **options
        SciPy's `options`, which may hold the keyword arguments of `mpiopt.minimize` and the method's own
        options side by side. ``maxfev``, ``maxfun`` and ``maxiter`` mean ``max_evals``, and ``disp``
        means ``progress``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `mpiopt.minimize`, but ``success`` is false, as in SciPy, if the callback raised
        StopIteration or ``maxiter`` ran out. Unlike in SciPy, using up ``maxfev`` or ``maxfun`` is a success.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> result = minimize(rosen, [0, 0], method=scipy_method, bounds=[(-2, 2)] * 2, options={"target": 1e-6})
    >>> result.x.round(2)
    array([1., 1.])
    """
    axes = _axes(bounds, np.size(x0))
    if hess is not None or hessp is not None:
        warnings.warn(f"method {method!r} has no use for hess or hessp.", RuntimeWarning, stacklevel=3)
    # SciPy's wrapper for jac=True remembers the last point, which threads would overwrite for each other.
    if type(fun).__name__ == "MemoizeJac":
        fun, jac = vars(fun)["fun"], True
    rules = [_constraint(number, given) for number, given in enumerate(listed(constraints), start=1)]
    variables = [declared(axis.describe()) for axis in axes]
    start = [_inside(axis, x) for axis, x in zip(axes, np.ravel(x0), strict=True)]
    result = minimize(
        fun,
        variables,
        args=args,
        method=method,
        jac=jac,
        x0=_on_equalities(start, rules, Space(variables)),
        constraints=rules,
        callback=_callback(callback) if callable(callback) else callback,
        **_keywords(method, options, tol),
    )
    # A global search has no other end than its budget, and released programs give that as maxfev or maxfun.
    out_of_iterations = result.status is Status.MAX_EVALS and result.nfev >= (
        options.get("maxiter") or np.inf
    )
    if out_of_iterations or result.status is Status.CALLBACK:
        result.success = False
    return result


def _axes(bounds: Any, size: int) -> tuple[Axis, ...]:
    if bounds is None or isinstance(bounds, Mapping):
        raise InputError("a global search needs bounds: pass bounds=[(low, high), ...] to minimize.")
    axes = Space(bounds).axes
    if len(axes) not in (1, size):
        raise InputError(f"there are {len(axes)} bounds for the {size} values of x0.")
    return axes * (size // len(axes))


def _inside(axis: Axis, x: float) -> float:
    x = float(np.clip(x, axis.low, axis.high))
    return axis.at_level(axis.level(x)) if axis.levels and not np.isnan(x) else x


def _on_equalities(x: list[float], constraints: list[Any], space: Space) -> Coordinates:
    linear = parse_equalities((), DEFAULT_TOLERANCE, constraints, space, {}).linear
    if linear is None or np.isnan(x).any():
        return x
    from mpiopt.solver.linear.chart import Chart

    return Chart(linear, space).settled(x)


def _constraint(number: int, given: Any) -> Any:
    from scipy.optimize import NonlinearConstraint

    if hasattr(given, "lb"):
        return given
    kind = str(given.get("type")).lower() if isinstance(given, Mapping) else ""
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise InputError(
            f"constraint {number} is {reprlib.repr(given)}; give {{'type': 'ineq', 'fun': g}} with g(x) >= 0 "
            "where x is allowed, a NonlinearConstraint or a LinearConstraint."
        )
    function = partial(with_arguments, given["fun"], given.get("args", ()))
    return NonlinearConstraint(function, 0, np.inf if kind == "ineq" else 0)


def _callback(callback: Callable[..., object]) -> Callable[[Any], object]:
    """Choose between SciPy's two conventions as it does, by the name of the parameter."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        wants_result = False
    return lambda result: callback(intermediate_result=result) if wants_result else callback(result.x)


def _keywords(method: str, options: dict[str, Any], tol: float | None) -> dict[str, Any]:
    """Sort SciPy's flat options into the arguments of `minimize` and the method's own."""
    names = option_names(method)
    own = dict(options.pop("options", None) or {})
    keywords: dict[str, Any] = {}
    for name, value in options.items():
        setting = _SYNONYMS.get(name, name)
        if name in names:
            own[name] = value
        elif setting not in _SETTINGS:
            raise unknown("option", name, ["method", *names, *_SETTINGS, *_SYNONYMS])
        elif value is not None:
            value = bool(value) if name == "disp" else value
            # Several limits on the budget must all hold.
            keywords[setting] = min(value, keywords[setting]) if setting in keywords else value
    if tol is not None and "eps" in names:
        own.setdefault("eps", tol)
    elif tol is not None:
        warnings.warn(
            f"method {method!r} has no use for tol: it runs until the option max_evals, max_time or target.",
            RuntimeWarning,
            stacklevel=4,
        )
    return keywords | {"options": own}
