"""Bringing the constraints of a journal's evaluations up to date, without running the objective."""

import math

import numpy as np

from mpiopt.job.constraints.limits import split
from mpiopt.job.problem import Task
from mpiopt.journal.records import Finished, Record
from mpiopt.known.rows import call_functions
from mpiopt.master.resuming.resumed import Resumed

SAMPLE = 5
"""After a change elsewhere the functions are called at so many points, and at all if one has changed."""

Values = tuple[float, ...]


def update_constraints(problem: Resumed, record: Record, keep: bool) -> bool:
    """Give each result the values of the present constraints, with NaN for those that cannot be known.

    The description tells a later reader the same. `keep` says that no check is going to follow. Return
    whether anything has changed.
    """
    task, changed = problem.task, problem.changes
    old, new = record.description.get("constraints"), task.limits.describe()
    predictions = {part.name for part in task.experiments if part.predicts}
    results = [
        result
        for result in record.results
        if not result.outcome.cause and record.experiment_of.get(result.trial) not in predictions
    ]
    # Earlier formats do not say how many of the values the objective returned.
    count = old["returned"] if old else new["returned"]
    stale = "the constraints" in changed or bool(old and old["functions"] != new["functions"])
    if not stale and (changed or not record.files) and new["functions"]:
        sample = results[:: max(1, math.ceil(len(results) / SAMPLE))]
        stale = not all(_same(_met(record, task, own), split(own.outcome, count)[0]) for own in sample)
    record.new_functions, updates = stale, {}
    for result in results:
        outcome = result.outcome
        met, returned = before = split(outcome, count)
        if stale or (new["functions"] and not (met and all(map(math.isfinite, met)))):
            met = _met(record, task, result)
        doubtful = keep and not old and len(met) != len(before[0])
        if outcome.has_value and (len(returned) != new["returned"] or doubtful):
            returned = (math.nan,) * new["returned"]
        if not _same(met + returned, outcome.constraints):
            updates[result.trial] = met + returned
    record.set_constraints(updates)
    if not updates and record.limits.meaning == task.limits.meaning:
        return False
    problem.outdated, record.covariance = True, None
    record.findings.forget()
    problem.description["updated"] = {
        trial: [None if math.isnan(g) else g for g in values] for trial, values in updates.items()
    }
    return True


def _met(record: Record, task: Task, result: Finished) -> Values:
    """Call the constraints that are functions, unless a worker would not have."""
    if not task.limits.functions:
        return ()
    if (x := task.space.coordinates(result.x)) is None or task.limits.rules_out(x):
        return (math.nan,) if result.outcome.has_value else ()
    part = task.part_named(record.experiment_of.get(result.trial))
    called = call_functions(task.of(part), part.point(x) if part else x)
    return (math.nan,) if called.cause else called.constraints


def _same(new: Values, old: Values) -> bool:
    return len(new) == len(old) and (new == old or np.allclose(new, old, rtol=1e-9, atol=0, equal_nan=True))
