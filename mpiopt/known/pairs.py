"""Known points as `(x, value)` pairs."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from mpiopt.box.space import Coordinates
from mpiopt.box.variables import brief
from mpiopt.data.arrays import is_complex
from mpiopt.data.comparison import Comparison, is_table
from mpiopt.data.returned import numbers_in
from mpiopt.job.problem import Task
from mpiopt.known.rows import Row, locate
from mpiopt.objectives.call import read_fit
from mpiopt.results.outcome import Cause, EvaluationFailure, Outcome
from mpiopt.system.errors import InputError, prefixed
from mpiopt.system.heartbeat import Heartbeat
from mpiopt.tables.sheet import MAX_ROWS


class PairSource:
    """A value is what the objective would return. A third entry holds the constraints' values."""

    def __init__(self, given: Any, heartbeat: Heartbeat) -> None:
        self._heartbeat = heartbeat
        if not isinstance(given, Iterable) or isinstance(given, Mapping | bytes) or hasattr(given, "columns"):
            raise InputError(
                "known must be (x, value) pairs, or the path of a CSV file or a journal, "
                f"not {type(given).__name__}."
            )
        self._entries = list(islice(given, MAX_ROWS + 1))
        if len(self._entries) > MAX_ROWS:
            raise InputError(f"known has more than the limit of {MAX_ROWS:,} points.")

    def place(self, number: int) -> str:
        return f"known, pair {number}"

    def rows(self, task: Task) -> Iterator[Row]:
        entries = self._heartbeat.over(self._entries, "checking the known points", len(self._entries))
        for number, entry in enumerate(entries, start=1):
            with prefixed(f"{self.place(number)}: "):
                yield _row(number, entry, task)


def _row(number: int, entry: Any, task: Task) -> Row:
    objective = task.objective
    parts = list(entry) if isinstance(entry, Iterable) and not isinstance(entry, str | Mapping) else []
    # Three plain numbers are more likely two coordinates and a value than a point with a constraint.
    if len(parts) != 2 and not (len(parts) == 3 and objective.constrained):
        raise InputError(f"{brief(entry)} is not (x, value); for two arrays, give zip(points, values).")
    fit, (x, why_outside) = None, locate(task, parts[0])
    if objective.comparison and not _is_sum(parts[1], objective.added):
        fit, parts[1] = _compared(parts[1], task, objective.comparison, x)
    values, constraints = _numbers(parts[1]), _numbers(parts[2]) if len(parts) == 3 else ()
    if objective.jac is True and len(values) == 1 + len(task.space.axes):
        values = values[:1]
    count = len(values) - objective.added
    if len(parts) == 2 and count >= 1 + objective.pareto:
        values, constraints = values[:count], values[count:]
    return Row(number, x, why_outside, values, constraints, fit=fit)


def _is_sum(given: Any, added: int) -> bool:
    """Tell a fit's sum of squares, with any constraints, from what its objective returns."""
    first = given[0] if isinstance(given, list | tuple) and given else given
    if is_table(first) or is_complex(first):
        return False
    return len(_numbers(given)) <= 1 + added


def _compared(
    given: Any, task: Task, comparison: Comparison, x: Coordinates | None
) -> tuple[Outcome | None, Any]:
    try:
        compared, others = read_fit(task.objective, comparison, given)
    except EvaluationFailure as failure:
        if failure.cause is Cause.INVALID:
            raise InputError(failure.message) from None
        return None, math.nan
    outcome = Outcome(outputs=compared.outputs, columns=compared.columns, by_turn=compared.by_turn)
    return outcome, (math.nan if x is None else task.judge.with_rows(x, outcome).value, *others)


def _numbers(given: Any) -> tuple[float, ...]:
    try:
        return (math.nan,) if given is None else numbers_in(given, "")
    except (EvaluationFailure, OverflowError):
        raise InputError(f"its value must be a number, or NaN for a failure, not {brief(given)}.") from None
