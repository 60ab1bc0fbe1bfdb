"""A user's function with its constraints and derivatives, called so that it always gives an outcome."""

import reprlib
import traceback
from collections.abc import Callable, Mapping
from math import isfinite
from typing import Any

import numpy as np

from mpiopt.box.space import Coordinates, Space
from mpiopt.job.comparison import Compared, Comparison
from mpiopt.job.constraints import Computed, parse_constraints
from mpiopt.job.equalities import DEFAULT_TOLERANCE, Equalities, parse_equalities
from mpiopt.job.missing_file import misplaced_file
from mpiopt.job.returned import Annotated, array_in, invalid, numbers_in
from mpiopt.results.outcome import Cause, EvaluationFailure, Outcome
from mpiopt.results.trial import GRADIENT
from mpiopt.system.errors import InputError

MAX_MESSAGE = 4000


class Objective:
    """Everything that one evaluation of one problem calls."""

    problem_name = ""
    """The name in a series, from which the seeds of the trials are derived."""

    folder: str | None = None
    """Where the problem file is, if there is one."""
    traced_run = ""
    """Set, and different for each run, if the master wants to know which files the evaluations open."""
    comparison: Comparison | None = None
    """How a fit gets its residuals. None if the problem is no fit."""
    equalities = Equalities()

    def __init__(
        self,
        fun: Callable[..., Any],
        space: Space,
        *,
        who: str = "the objective",
        args: Any = (),
        constraints: Any = (),
        equalities: Any = (),
        equality_tolerance: Any = DEFAULT_TOLERANCE,
        jac: Any = None,
        constants: Mapping[str, Any] | None = None,
        pareto: bool = False,
        comparison: Comparison | None = None,
    ) -> None:
        if not callable(fun):
            raise InputError(f"{who} must be a function, not {reprlib.repr(fun)}.")
        if not (jac is None or isinstance(jac, bool) or callable(jac)):
            raise InputError(
                f"jac must be a function, or True if fun returns it too; not {reprlib.repr(jac)}."
            )
        self.fun = fun
        self.space = space
        self.who = who
        self.args = args if isinstance(args, tuple) else (args,)
        self.checks, self.returned = parse_constraints(constraints, space)
        self.jac = None if jac is False else jac
        self.constants = dict(constants or {})
        self.equalities = parse_equalities(equalities, equality_tolerance, constraints, space, self.constants)
        self.pareto = pareto
        self.comparison = comparison
        self.keywords: dict[str, Any] = {}
        """Passed to `fun` and `jac`: the communicator, when a group of ranks evaluates."""
        self.follows = False
        """Whether this is a rank of a group other than its first, whose return values do not count."""
        self.grace = 0.0
        """Seconds that a child process gets beyond `eval_timeout`, if `fun` keeps to the limit itself."""
        if jac is True and (self.added or pareto):
            raise InputError(
                "jac=True cannot go with other values from the same call; pass jac as a function."
            )
        if comparison and self.jac is not None:
            raise InputError("jac is the gradient of one value; leave it out of a fit, which needs none.")
        self._scalar = not (comparison or self.constrained or pareto or jac is True)

    @property
    def added(self) -> int:
        """How many values follow the objective's own in what it returns: inequalities, then equalities."""
        return self.returned + self.equalities.returned

    @property
    def constrained(self) -> bool:
        """Whether outcomes bring the values of inequalities or equalities."""
        return bool(self.checks or self.returned or self.equalities.nonlinear)

    def __call__(self, x: Coordinates, flags: int) -> Outcome:
        try:
            met: tuple[float, ...] = ()
            computed: Computed = {}
            for check in self.checks:
                values = _finite(check(self._point(x), x, computed), check.who)
                met += values
                if values and max(values) > 0:
                    return Outcome(constraints=met)
            misses = self.call_equalities(x, computed) if self.equalities.checks else ()
            point = self._point(x) if self.constants else self.space.present(x)
            if self.args or self.keywords:
                returned = self.fun(point, *self.args, **self.keywords)
            else:
                returned = self.fun(point)
            if self._scalar and isinstance(returned, float) and isfinite(returned) and not flags & GRADIENT:
                return Outcome(float(returned))
            return self._interpret(returned, met, misses, x, flags)
        except EvaluationFailure as failure:
            return Outcome(cause=failure.cause, message=_shortened(failure.message))
        except (Exception, SystemExit) as error:
            return Outcome(cause=Cause.ERROR, message=describe_error(error, self.folder))

    def call_equalities(self, x: Coordinates, computed: Computed | None = None) -> tuple[float, ...]:
        """Return the values of the equalities that are functions of their own."""
        checks = self.equalities.checks
        return tuple(h for it in checks for h in _finite(it(self._point(x), x, computed), it.who))

    def judge(self, returned: Any, x: Coordinates = ()) -> Outcome:
        """Check numbers that were computed elsewhere, as if `fun` had returned them at x."""
        try:
            return self._interpret(returned, (), self.call_equalities(x), x, 0)
        except EvaluationFailure as failure:
            return Outcome(cause=failure.cause, message=failure.message)

    def _point(self, x: Coordinates) -> Any:
        point = self.space.present(x)
        return point | self.constants if self.constants else point

    def _interpret(
        self, returned: Any, met: tuple[float, ...], misses: tuple[float, ...], x: Coordinates, flags: int
    ) -> Outcome:
        if self.follows:
            if flags & GRADIENT and callable(self.jac):
                self.jac(self._point(x), *self.args, **self.keywords)
            return Outcome()
        gradient, message = None, ""
        if isinstance(returned, Annotated):
            returned, message = returned
        compared = None
        if self.comparison:
            compared, returned = self.fit(self.comparison, returned)
        if self.jac is True and isinstance(returned, list | tuple) and len(returned) == 2:
            returned, gradient = returned
        numbers = numbers_in(returned, self.who)
        # A lone NaN is the usual way to fail, however many values a success has.
        _finite(numbers[:1], self.who)
        count = len(numbers) - self.added
        if count < 2 if self.pareto else count != 1:
            wanted = "two or more objectives" if self.pareto else "one value"
            wanted += f" and {self.returned} for constraints" if self.returned else ""
            wanted += f" and {self.equalities.returned} for equalities" if self.equalities.returned else ""
            raise invalid(f"{self.who} must return {wanted}, but returned {len(numbers)}.")
        _finite(numbers, self.who)
        outcome = Outcome(constraints=met + numbers[count : count + self.returned], message=message)
        if self.equalities.nonlinear:
            outcome.equalities = misses + numbers[count + self.returned :]
            outcome.tolerance = self.equalities.tolerance
        if compared:
            outcome.residuals, outcome.columns = compared
        if self.pareto:
            outcome.objectives = numbers[:count]
        else:
            outcome.value = numbers[0]
        if flags & GRADIENT:
            outcome.gradient = self._gradient(gradient, x)
        return outcome

    def fit(self, comparison: Comparison, returned: Any) -> tuple[Compared, tuple[Any, ...]]:
        """Return the residuals, and their sum of squares followed by the call's constraint values."""
        others: Any = ()
        if count := self.added:
            if isinstance(returned, list | tuple) and returned and not _is_scalar(returned[0]):
                returned, others = returned[0], numbers_in(returned[1:], self.who)
            else:
                numbers = array_in(returned, self.who).ravel()
                _finite(tuple(numbers[:1]) if len(numbers) == 1 else (), self.who)
                returned, others = numbers[:-count], tuple(numbers[-count:])
            if len(others) != count:
                found = f"but returned {len(others)}"
                raise invalid(
                    f"after the fit's values, {self.who} must return {count} for constraints, {found}."
                )
        with np.errstate(all="ignore"):
            # A command compares in its folder, so that the folder is kept if the comparison fails.
            compared = returned if isinstance(returned, Compared) else comparison.compare(returned, self.who)
        if not isfinite(value := compared.value):
            raise EvaluationFailure(Cause.NOT_FINITE, "the sum of the squared residuals overflows")
        return compared, (value, *others)

    def _gradient(self, given: Any, x: Coordinates) -> tuple[float, ...]:
        if callable(self.jac):
            given = self.jac(self._point(x), *self.args, **self.keywords)
        elif given is None:
            raise invalid(f"with jac=True, {self.who} must return (value, gradient).")
        if isinstance(given, Mapping) and all(name in given for name in self.space.names):
            given = [given[name] for name in self.space.names]
        gradient = numbers_in(given, "jac")
        if len(gradient) != len(x):
            raise invalid(f"jac returned {len(gradient)} derivatives for {len(x)} variables.")
        # The value is good even where the slope is not, as for sqrt at 0. The search then estimates it.
        return gradient if all(map(isfinite, gradient)) else ()


def describe_error(error: BaseException, folder: str | None = None) -> str:
    """Return a one-line summary of an exception, then its traceback without our own first frame."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    trace = "".join(traceback.format_exception(type(error), error, frames))
    return _shortened(f"{one_line(error)}{misplaced_file(error, folder)}\n{trace.rstrip()}")


def one_line(error: BaseException) -> str:
    """Return an exception's type and the first line of its text."""
    text = str(error).strip().partition("\n")[0][:300]
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def _is_scalar(value: Any) -> bool:
    return np.isscalar(value) or getattr(value, "ndim", None) == 0


def _finite(values: tuple[float, ...], who: str) -> tuple[float, ...]:
    for value in values:
        if not isfinite(value):
            raise EvaluationFailure(Cause.NOT_FINITE, f"{who} returned {value}")
    return values


def _shortened(message: str) -> str:
    message = message.encode(errors="backslashreplace").decode()  # file names can hold lone surrogates
    half = MAX_MESSAGE // 2
    return message if len(message) <= MAX_MESSAGE else f"{message[:half]}\n[...]\n{message[-half:]}"
