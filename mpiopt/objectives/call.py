"""Calling a user's function with its constraints and derivatives, so that it always gives a raw outcome."""

import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np

from mpiopt.box.space import Coordinates
from mpiopt.data.comparison import Compared, Comparison
from mpiopt.data.returned import InFolder, TooFewValues, array_in, invalid, numbers_in
from mpiopt.job.constraints.inequalities import Computed
from mpiopt.job.objective import Objective
from mpiopt.objectives.missing_file import misplaced_file
from mpiopt.results.outcome import Cause, EvaluationFailure, Outcome
from mpiopt.results.trial import GRADIENT

MAX_MESSAGE = 4000


@dataclass(slots=True)
class Call:
    """One evaluation. `comm` is the communicator, where a group of ranks makes it together."""

    objective: Objective
    x: Coordinates
    flags: int = 0
    comm: Any = None

    def __call__(self) -> Outcome:
        objective, x = self.objective, self.x
        try:
            computed: Computed = {}
            met = self.inequalities(computed) if objective.checks else ()
            if met and max(met) > 0:
                return Outcome(constraints=met)
            misses = self.equalities(computed) if objective.equalities.checks else ()
            if self.comm is None:
                returned = objective.fun(objective.point(x), *objective.args)
            else:
                returned = objective.fun(objective.point(x), *objective.args, comm=self.comm)
                if self.comm.Get_rank() > 0:  # only the first rank's return values count
                    if self.flags & GRADIENT and callable(objective.jac):
                        self._call_jac()
                    return Outcome()
            if isinstance(returned, float) and isfinite(returned) and self._wants_one_number:
                return Outcome(float(returned))
            return self._interpret(returned, met, misses)
        except EvaluationFailure as failure:
            return _outcome_of(failure)
        except (Exception, SystemExit) as error:
            return Outcome(cause=Cause.ERROR, message=describe_error(error, objective.folder))

    def inequalities(self, computed: Computed | None = None) -> tuple[float, ...]:
        """Return the values of the inequalities that are functions, up to the first that is violated."""
        met: tuple[float, ...] = ()
        for check in self.objective.checks:
            met += _finite(check(self.objective.point(self.x), self.x, computed), check.who)
            if met and max(met) > 0:
                break
        return met

    def equalities(self, computed: Computed | None = None) -> tuple[float, ...]:
        """Return the values of the equalities that are functions of their own."""
        objective, x = self.objective, self.x
        checks = objective.equalities.checks
        return tuple(
            h for check in checks for h in _finite(check(objective.point(x), x, computed), check.who)
        )

    def outcome_of(self, returned: Any) -> Outcome:
        """Check numbers that were computed elsewhere, as if `fun` had returned them."""
        try:
            return self._interpret(returned, (), self.equalities())
        except EvaluationFailure as failure:
            return _outcome_of(failure)

    @property
    def _wants_one_number(self) -> bool:
        objective = self.objective
        more = objective.comparison or objective.constrained or objective.pareto or objective.jac is True
        return not (more or self.flags & GRADIENT)

    def _interpret(self, returned: Any, met: tuple[float, ...], misses: tuple[float, ...]) -> Outcome:
        objective, outcome, gradient = self.objective, Outcome(), None
        if isinstance(returned, InFolder):
            returned, outcome.folder = returned
        if objective.predicts:
            _finite((returned,) if isinstance(returned, float) else (), objective.who)
            return Outcome(0.0, folder=outcome.folder)
        if objective.comparison:
            compared, added = read_fit(objective, objective.comparison, returned)
            outcome.outputs, outcome.columns, outcome.notes, outcome.curves, outcome.by_turn = compared
        else:
            if objective.jac is True and isinstance(returned, list | tuple) and len(returned) == 2:
                returned, gradient = returned
            values, added = self._values(returned)
            if objective.pareto:
                outcome.objectives = values
            else:
                outcome.value = values[0]
        outcome.constraints = met + _finite(added, objective.who)[: objective.returned]
        if objective.equalities.nonlinear:
            outcome.equalities = misses + added[objective.returned :]
            outcome.tolerance = objective.equalities.tolerance
        if self.flags & GRADIENT:
            outcome.gradient = self._gradient(gradient)
        return outcome

    def _values(self, returned: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the objective's own values, and those of the constraints that follow them."""
        objective, who = self.objective, self.objective.who
        numbers = numbers_in(returned, who)
        # A lone NaN is the usual way to fail, however many values a success has.
        _finite(numbers[:1], who)
        count = len(numbers) - objective.added
        if count < 2 if objective.pareto else count != 1:
            wanted = "two or more objectives" if objective.pareto else "one value"
            if objective.returned:
                wanted += f" and {objective.returned} for constraints"
            if objective.equalities.returned:
                wanted += f" and {objective.equalities.returned} for equalities"
            raise invalid(f"{who} must return {wanted}, but returned {len(numbers)}.")
        return _finite(numbers[:count], who), numbers[count:]

    def _call_jac(self) -> Any:
        keywords = {} if self.comm is None else {"comm": self.comm}
        return self.objective.jac(self.objective.point(self.x), *self.objective.args, **keywords)

    def _gradient(self, given: Any) -> tuple[float, ...]:
        names = self.objective.space.names
        if callable(self.objective.jac):
            given = self._call_jac()
        elif given is None:
            raise invalid(f"with jac=True, {self.objective.who} must return (value, gradient).")
        if isinstance(given, Mapping) and all(name in given for name in names):
            given = [given[name] for name in names]
        gradient = numbers_in(given, "jac")
        if len(gradient) != len(names):
            raise invalid(f"jac returned {len(gradient)} derivatives for {len(names)} variables.")
        # The value is good even where the slope is not, as for sqrt at 0. The search then estimates it.
        return gradient if all(map(isfinite, gradient)) else ()


def read_fit(
    objective: Objective, comparison: Comparison, returned: Any
) -> tuple[Compared, tuple[float, ...]]:
    """Return the model's outputs, and the values of the constraints that follow them."""
    others: tuple[float, ...] = ()
    who = objective.who
    if count := objective.added:
        if isinstance(returned, list | tuple) and returned and not _is_scalar(returned[0]):
            returned, others = returned[0], numbers_in(returned[1:], who)
        else:
            numbers = array_in(returned, who).ravel()
            _finite(tuple(numbers[:1]) if len(numbers) == 1 else (), who)
            returned, others = numbers[:-count], tuple(numbers[-count:].tolist())
        if len(others) != count:
            found = f"but returned {len(others)}"
            raise invalid(f"after the fit's values, {who} must return {count} for constraints, {found}.")
    with np.errstate(all="ignore"):
        # A command compares in its folder, so that the folder is kept if the comparison fails.
        return returned if isinstance(returned, Compared) else comparison.compare(returned, who), others


def _outcome_of(failure: EvaluationFailure) -> Outcome:
    too_few = isinstance(failure, TooFewValues)
    return Outcome(cause=failure.cause, message=_shortened(failure.message), too_few=too_few)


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
