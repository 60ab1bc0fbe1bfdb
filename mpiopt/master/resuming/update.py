"""Bringing a journal's records into the form of the present problems, or refusing them."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from mpiopt.job.problem import Task
from mpiopt.journal.experiments import experiments_of, forget, regroup
from mpiopt.journal.fit import check_pairing, fit_of, judges_alike, rescaled
from mpiopt.journal.records import Journal, Record
from mpiopt.journal.snapshot import concerning_experiment
from mpiopt.journal.vectors import vectors_path
from mpiopt.master.resuming.changes import Changes, compare
from mpiopt.master.resuming.constraints import update_constraints
from mpiopt.master.resuming.resumed import Resumed
from mpiopt.results.notices import counted, listed
from mpiopt.results.result import Status
from mpiopt.solver.solver import HOPELESS
from mpiopt.system.errors import InputError

_OTHER_JOURNAL = (
    "Name another journal, or set this one aside with --fresh. To keep its values, write them out with "
    "`mpiopt export`, adapt the columns, and give that file as `known`."
)


def update_records(problems: Sequence[Resumed], journal: Journal, keep: bool) -> list[str]:
    """Update each problem's record, and return notes on what was done. `keep` is `keep_values`."""
    names = [name or "a single problem" for name, record in journal.records.items() if record.results]
    if names and not any(problem.record for problem in problems):
        now = [problem.task.name or "a single problem" for problem in problems]
        raise InputError(
            f"the journal {journal.path} is of other problems: it has {listed(names)}, and this run "
            f"{listed(now)}. {_OTHER_JOURNAL}"
        )
    none_works = not any(record.has_values for record in journal.records.values())
    return [
        f"{problem.task.subject}{note}"
        for problem in problems
        for note in _update(problem, journal.path, keep, none_works)
    ]


def _update(problem: Resumed, path: Path, keep: bool, none_works: bool) -> Iterator[str]:
    """Drop a record, refuse it, or bring it up to date. Yield the notes."""
    task = problem.task
    if (record := problem.record) is None:
        return
    regrouped = regroup(record, experiments_of(task), task.space)
    changes = compare(record, problem.description, task.space, bool(task.experiments))
    refitted = not judges_alike(record.fit, fit_of(task))
    edited = (problem.changes or not record.files) and (record.results or record.deaths)
    if _worthless(record, bool(changes.fatal or changes.serious or refitted or edited), none_works):
        problem.record = None
        if record.results:
            yield f"starting again, as all {len(record.results)} evaluations in {path} failed"
        return
    _refuse_changes(changes, task, path, keep)

    problem.outdated = regrouped or refitted
    if task.experiments:
        problem.changes += _carry_over_experiments(problem, record, path)
    else:
        problem.changes += _carry_over(record, task, path)
    if (problem.changes or keep) and (count := _drop_listed_failures(problem, record)):
        yield f"trying {counted(count, 'failed evaluation')} of the list again"
    if refitted:
        record.covariance = rescaled(record.covariance, record.fit, fit_of(task))
    if update_constraints(problem, record, keep):
        yield f"the constraints have changed, so {path} is judged anew"
    if regrouped:
        yield "the experiments have changed; those that stay keep their runs"
    elif refitted:
        yield f"the data or the way to weigh them has changed, so {path} is ranked anew"
    if _has_new_start(record, task):
        yield (
            f"the start has changed, but the search goes on from the best point in {path}; to descend from "
            "the new start, use --fresh"
        )
    if changes.harmless:
        text = f"{task.subject}resuming from {path}, although {'; '.join(changes.harmless)}."
        warnings.warn(text, stacklevel=1)


def _refuse_changes(changes: Changes, task: Task, path: Path, keep: bool) -> None:
    if changes.fatal:
        raise InputError(
            f"{task.subject}the journal {path} does not fit: {'; '.join(changes.fatal)}. {_OTHER_JOURNAL}"
        )
    if changes.serious and not keep:
        raise InputError(
            f"{task.subject}since the journal {path} was written, {'; '.join(changes.serious)}. If its "
            "values still hold, add --keep-values (in Python, keep_values=True). "
            "Otherwise --fresh (fresh=True) sets it aside."
        )


def _has_new_start(record: Record, task: Task) -> bool:
    """Tell whether a local search has been given a start that its journal has no evaluation of."""
    if task.confirmations != 1 or not task.x0 or len(record.results) < 2 or task.known:
        return False
    start = task.space.labelled(task.space.rounded(task.x0))
    is_moved = record.description.get("equalities")  # onto the equalities, before it is evaluated
    return not is_moved and all(result.x != start for result in record.results)


def _worthless(record: Record, changed: bool, none_works: bool) -> bool:
    """Tell whether a record has nothing but the errors of a broken set-up, which the user may have mended.

    A few errors prove nothing if the search can go on past them, or if other problems of the series work.
    """
    if record.has_values:
        return False
    spent = record.stop is not None and record.stop.ending.status in (Status.MAX_EVALS, Status.EXHAUSTED)
    return changed or (spent and none_works) or len(record.results) >= HOPELESS


def _drop_listed_failures(problem: Resumed, record: Record) -> int:
    """Forget the failures at the points of a list, so that they are run again, and return their number."""
    points, space = problem.listed_points(), problem.task.space
    failures = [result for result in record.results if points and result.outcome.cause]
    trials = {result.trial for result in failures if tuple(space.coordinates(result.x) or ()) in points}
    if trials:
        record.drop_results(trials)
        problem.description["retried"], problem.outdated = sorted(trials), True
    return len(trials)


def _carry_over(record: Record, task: Task, path: Path) -> list[str]:
    """Give a fit's record the outputs that the task needs. Return the changes that call for a check."""
    old, new = record.fit, fit_of(task)
    if lost := record.drop_outputs(all_of_them=not new):
        warnings.warn(
            f"the outputs of {lost} evaluations are not in {vectors_path(path)}, which is missing, "
            "cut short or damaged. Their values are kept, and the search goes on from those.",
            stacklevel=1,
        )
    if not (old and new):
        return []
    try:
        sure = check_pairing(old, task)
        reasons = record.carry_over(new)
    except InputError as error:
        raise InputError(
            f"{task.subject}the comparison with the measurements has changed since the journal {path} was "
            f"written, and its evaluations cannot be judged anew: {error}. Name another journal, or set this "
            "one aside with --fresh. Its best point makes a good x0."
        ) from None
    if reasons:
        warnings.warn(
            f"{task.subject}the search goes on without {len(reasons)} of the evaluations in {path}: "
            f"{reasons[0]}. They stay in the journal, and count again if the change is undone.",
            stacklevel=1,
        )
    return [] if sure else ["the measured columns"]


def _carry_over_experiments(problem: Resumed, record: Record, path: Path) -> list[str]:
    """Carry over each experiment by itself. Only if none can be is the journal refused."""
    unsure, reasons, refusals = [], {}, []
    for part, own in problem.task.experiments.items():
        if not (runs := record.of_experiment(part.name)).results:
            continue
        if _worthless(runs, bool(concerning_experiment(part.name, problem.changes)), False):
            reasons[part.name] = "all its runs have failed"
            continue
        problem.outdated |= not judges_alike(runs.fit, fit_of(own))
        try:
            unsure += [f"experiment {part.name!r}: {text}" for text in _carry_over(runs, own, path)]
        except InputError as error:
            reasons[part.name] = "its stored outputs do not cover the new measurements"
            refusals.append(error)
    if refusals and all(record.experiment_of[result.trial] in reasons for result in record.results):
        raise refusals[0]
    restart_experiments(problem, reasons)
    return unsure


def restart_experiments(problem: Resumed, reasons: dict[str, str]) -> None:
    """Start some experiments anew, each for its reason, and keep the runs of the others."""
    assert problem.record
    for name, reason in reasons.items():
        count = len(problem.record.of_experiment(name).results)
        warnings.warn(
            f"{problem.task.subject}experiment {name!r} starts anew, as {reason}. Its {count} runs no longer "
            "count, and those of the other experiments are kept.",
            stacklevel=1,
        )
        problem.description.setdefault("void", []).append(name)
        problem.outdated = True
        forget(problem.record, [name])
