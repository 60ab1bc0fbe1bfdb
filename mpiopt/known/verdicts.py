"""Whether a known point failed, is infeasible or counts, by the problem's present constraints."""

import math
import warnings

from mpiopt.job.problem import Task
from mpiopt.known.equalities import with_equalities
from mpiopt.known.rows import Row, Source, call_functions
from mpiopt.results.notices import counted
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.result import Evaluated
from mpiopt.system.errors import InputError

_FAILED = Outcome(cause=Cause.NOT_FINITE, message="known to fail")


def judge(task: Task, source: Source, rows: list[Row]) -> list[Evaluated]:
    """Return the outcomes of rows in the box. Of rows at one point, the first that did not fail counts.

    No row is taken for feasible on trust. The separate constraints are called where it lacks their values,
    and one that lacks the values from the objective's own call is refused.
    """
    rows = [_without_gaps(row) for row in with_equalities(task, source, rows)]
    _check_widths(task, source, rows)
    trusted = _still_hold(task, source, rows)
    found: dict[tuple[float, ...], Outcome] = {}
    for row in rows:
        assert row.x is not None
        if (point := tuple(row.x)) not in found or found[point].cause:
            ruled_out = not row.values and task.limits.rules_out(row.x)
            outcome = Outcome(partial=True) if ruled_out else row.failure or _outcome(task, row, trusted)
            if outcome:
                found[point] = outcome
    return list(found.items())


def _without_gaps(row: Row) -> Row:
    """Drop the numbers that were never computed. A row with no value failed, unless a constraint says why."""
    constraints = row.constraints
    constraints = constraints[: next((i for i, g in enumerate(constraints) if not math.isfinite(g)), None)]
    if row.values and all(map(math.isfinite, row.values)):
        return row._replace(constraints=constraints, failure=None)
    violated = max(constraints, default=0) > 0
    return row._replace(
        values=(), constraints=constraints, failure=None if violated else row.failure or _FAILED
    )


def _check_widths(task: Task, source: Source, rows: list[Row]) -> None:
    objective, valued = task.objective, [row for row in rows if row.values]
    for row in valued:
        count, first, returned = len(row.values), len(valued[0].values), objective.returned
        if len(row.constraints) < returned or (len(row.constraints) > returned > 0 and not objective.checks):
            fault = (
                f"it has {len(row.constraints)} constraint values where the objective returns {returned}, so "
                "it may be infeasible: give them after the value, or in columns constraint_1 and so on."
            )
        elif (count > 1) != objective.pareto:
            wanted = "two or more objectives" if objective.pareto else "one objective"
            fault = f"it has {counted(count, 'value')}, and the problem has {wanted}."
        elif count != first:
            fault = f"it has {count} objectives, and the first row {first}."
        else:
            continue
        raise InputError(f"{source.place(row.number)}: {fault}")


def _separate(task: Task, row: Row) -> tuple[float, ...]:
    """Return the values that a row gives for the separate constraints."""
    return row.constraints[: len(row.constraints) - task.objective.returned * bool(row.values)]


def _still_hold(task: Task, source: Source, rows: list[Row]) -> bool:
    """Call the separate constraints at one row, for they may have changed since, or be others."""
    given = [row for row in rows if not row.failure and _separate(task, row)]
    if not task.objective.checks or not given:
        return True
    sign = -1 if task.maximize else 1
    row = min(
        given, key=lambda row: (max(row.constraints) > 0, -len(row.constraints), sign * sum(row.values[:1]))
    )
    old, new = _separate(task, row), call_functions(task, row.x or ()).constraints
    if len(old) == len(new) and all(math.isclose(*pair, rel_tol=1e-6) for pair in zip(old, new, strict=True)):
        return True
    warnings.warn(
        f"{task.subject}{source.place(row.number)}: the constraints give {list(new)}, not {list(old)}, "
        "so they are called again at every known point.",
        stacklevel=1,
    )
    return False


def _outcome(task: Task, row: Row, trusted: bool) -> Outcome | None:
    """Return None for a point that was infeasible, is so no longer, and has no value."""
    objective, given = task.objective, _separate(task, row)
    met = given if objective.checks else ()
    # Separate constraints stop at the first violated one, so fewer values than checks prove nothing else.
    if objective.checks and not (trusted and (len(met) >= len(objective.checks) or max(met, default=0) > 0)):
        called = call_functions(task, row.x or ())
        if called.cause:
            return called
        met = called.constraints
    if max(met, default=0) > 0:
        return Outcome(constraints=met)
    if not row.values:
        return None
    constraints = met + row.constraints[len(given) :]
    outcome = Outcome(constraints=constraints, recorded=dict(row.recorded))
    if objective.pareto:
        outcome.objectives = row.values
    else:
        outcome.value = row.values[0]
    if missing := sorted(task.limits.outputs - row.recorded.keys()):
        text = f"known points that lack {missing[0]!r} are left out, as a constraint needs that output."
        warnings.warn(f"{task.subject}{text}", stacklevel=1)
    if row.fit:
        outcome.outputs, outcome.columns = row.fit.outputs, row.fit.columns
        outcome.by_turn, outcome.parts = row.fit.by_turn, row.fit.parts
    if row.equalities:
        outcome.equalities, outcome.tolerance = row.equalities, objective.equalities.tolerance
    return outcome
