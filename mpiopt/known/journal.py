"""Known points from the journal of another run."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace

from mpiopt.job.problem import Task
from mpiopt.journal.experiments import experiments_of, joined, regroup
from mpiopt.journal.fit import Carrier, check_pairing, fit_of
from mpiopt.journal.reader import read_journal
from mpiopt.journal.records import Record
from mpiopt.known.rows import Row, check_alike, locate, only_problem
from mpiopt.system.errors import InputError, prefixed

MEGABYTES = 1000


class JournalSource:
    """The objective's fingerprint is not compared: to pass a journal as `known` is to vouch for it."""

    def __init__(self, path: str, users: Sequence[Task]) -> None:
        if os.path.getsize(path) > MEGABYTES * 2**20:
            raise InputError(f"the known points {path} are larger than the limit of {MEGABYTES} MB.")
        self._path, self._users = path, users
        self._records = {
            name: record for name, record in read_journal(path).records.items() if record.results
        }

    def place(self, number: int) -> str:
        return f"{self._path}, trial {number}"

    def rows(self, task: Task) -> list[Row]:
        record = self._record(task)
        # Nothing but errors speaks of a broken set-up, and not of the points.
        if not (record and record.has_values):
            return []
        record.drop_outputs()
        try:
            record = _carried_over(record, task)
        except InputError as error:
            raise InputError(
                f"the journal {self._path} is of a fit to other measurements, and its evaluations "
                f"cannot be judged anew: {error}. Leave known out; its best point makes a good x0."
            ) from None
        rows = []
        for result in record.counted():
            outcome = result.outcome
            if outcome.partial:  # a limit kept it from being run
                continue
            point = result.x if record.space.named else dict(zip(record.space.names, result.x, strict=True))
            with prefixed(f"{self.place(result.trial)}: "):
                place = locate(task, point)
            if place[0] is not None:
                outcome = replace(task.judge.with_rows(place[0], outcome), residuals=None)
            values = outcome.objectives or (() if math.isnan(outcome.value) else (outcome.value,))
            failure, fit = outcome if outcome.cause else None, outcome if task.likelihood else None
            row = Row(result.trial, *place, values, outcome.constraints, failure, fit)
            rows.append(row._replace(equalities=outcome.equalities, recorded=outcome.recorded))
        return rows

    def _record(self, task: Task) -> Record | None:
        records, variables = self._records, set(task.space.names)
        if task.name in records or "" in records:
            candidates = [task.name if task.name in records else ""]
        else:
            candidates = [] if task.name else list(records)
        if not candidates:
            return None
        if not (fitting := [name for name in candidates if set(records[name].space.names) == variables]):
            theirs = records[candidates[0]].space.names
            raise InputError(
                f"the journal {self._path} has the variables {', '.join(theirs)}, "
                f"and this problem {', '.join(task.space.names)}: write it out with `mpiopt export`, adapt "
                "the columns, and give that file as known."
            )
        if fitting == [""]:
            check_alike(self._path, task, self._users)
        return records[only_problem(self._path, fitting)]


def _carried_over(record: Record, task: Task) -> Record:
    """Return a copy of a record, with a result for each whole point and the outputs that a task needs."""
    results = [result._replace(outcome=replace(result.outcome)) for result in record.results]
    carrier = Carrier(dict(record.carrier.forms), set(record.carrier.aside))
    record = replace(record, results=results, carrier=carrier, dormant={})
    if record.experiments and task.experiments:
        regroup(record, experiments := experiments_of(task), task.space)
        for part, own in task.experiments.items():
            _refit(record.of_experiment(part.name), own)
        return joined(replace(record, experiments=dict(experiments)))[0]
    record = replace(joined(record)[0], carrier=Carrier()) if record.experiments else record
    _refit(record, task)
    return record


def _refit(record: Record, task: Task) -> None:
    if not (record.fit and (fit := fit_of(task))):
        return
    check_pairing(record.fit, task)
    record.carry_over(fit)
    comparison = task.objective.comparison
    if record.fit.pairs_as_format_2 and comparison and comparison.measurements:
        if comparison.zone and not math.isnan(comparison.zone):
            raise InputError("the release that wrote it read no time zone in a header")
        # No point is checked, as on resuming. The solver sees from its own evaluations if the order matters.
        for result in record.results if comparison.measurements.shares_places() else ():
            result.outcome.by_turn = None
