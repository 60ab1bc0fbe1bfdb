"""Bringing a problem's solver back to where its journal left it."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpiopt.job.problem import Task
from mpiopt.journal.changes import compare
from mpiopt.journal.experiments import experiments_of, forget, regroup
from mpiopt.journal.fit import check_pairing, fit_of, judges_alike, rescaled
from mpiopt.journal.records import (
    CONVERGED,
    NEW_RUN,
    TO_ANALYSIS,
    TO_SEARCH,
    Asked,
    Finished,
    Journal,
    Record,
    Told,
)
from mpiopt.journal.snapshot import concerning_experiment
from mpiopt.journal.vectors import vectors_path
from mpiopt.master.constraints_anew import update_constraints
from mpiopt.results.intervals import PROFILE
from mpiopt.results.notices import counted, listed
from mpiopt.results.result import Ending, Status
from mpiopt.results.trial import LISTED, Trial
from mpiopt.solver.solver import HOPELESS, Solver
from mpiopt.system.errors import InputError


@dataclass
class Resumed:
    """A solver, how it began ("empty", "replayed" or "rebuilt"), and the trials that must go out again."""

    solver: Solver
    begins: str
    record: Record | None = None
    in_flight: list[Trial] = field(default_factory=list)

    @property
    def ending(self) -> Ending | None:
        """How the problem stood when the last run ended, unless that run was killed."""
        return self.record.stop.ending if self.record and self.record.stop else None


def check_changes(
    journal: Journal,
    tasks: Sequence[Task],
    descriptions: list[dict[str, Any]],
    changed: list[list[str]],
    keep: bool,
) -> list[str]:
    """Refuse a journal whose values belong to another problem, and bring a fit's into the present form.

    Records with no value are dropped. What only a check can vouch for is added to `changed`.
    """
    path, notes = journal.path, []
    if not any(task.name in journal.records for task in tasks):
        if names := [name or "a single problem" for name, it in journal.records.items() if it.results]:
            now = [task.name or "a single problem" for task in tasks]
            raise InputError(
                f"the journal {path} is of other problems: it has {listed(names)}, and this run "
                f"{listed(now)}. {_OTHER_JOURNAL}"
            )
        return []
    none_works = not any(record.has_values for record in journal.records.values())
    for task, description, names in zip(tasks, descriptions, changed, strict=True):
        if not (record := journal.records.get(task.name)):
            continue
        regrouped = regroup(record, experiments_of(task), task.space)
        changes = compare(record, description, task.space, bool(task.experiments))
        refitted = not judges_alike(record.fit, fit_of(task))
        edited = (names or not record.files) and (record.results or record.deaths)
        differs = bool(changes.fatal or changes.serious or refitted or edited)
        if _worthless(record, differs, none_works):
            del journal.records[task.name]
            if count := len(record.results):
                notes.append(f"{task.subject}starting again, as all {count} evaluations in {path} failed")
        elif changes.fatal:
            raise InputError(
                f"{task.subject}the journal {path} does not fit: {'; '.join(changes.fatal)}. {_OTHER_JOURNAL}"
            )
        elif changes.serious and not keep:
            raise InputError(
                f"{task.subject}since the journal {path} was written, {'; '.join(changes.serious)}. If its "
                "values still hold, add --keep-values (in Python, keep_values=True). "
                "Otherwise --fresh (fresh=True) sets it aside."
            )
        else:
            if task.experiments:
                record.outdated = regrouped or refitted
                names += _carry_over_experiments(record, task, description, names, path)
            else:
                names += _carry_over(record, task, path)
            if (names or keep) and (count := _drop_listed_failures(record, task, description)):
                notes.append(f"{task.subject}trying {counted(count, 'failed evaluation')} of the list again")
            if refitted:
                record.covariance = rescaled(record.covariance, record.fit, fit_of(task))
            if update_constraints(record, task, description, names, keep):
                notes.append(f"{task.subject}the constraints have changed, so {path} is judged anew")
            if regrouped:
                notes.append(f"{task.subject}the experiments have changed; those that stay keep their runs")
            elif refitted:
                notes.append(
                    f"{task.subject}the data or the way to weigh them has changed, so {path} is ranked anew"
                )
            if _has_new_start(record, task):
                notes.append(
                    f"{task.subject}the start has changed, but the search goes on from the best point in "
                    f"{path}; to descend from the new start, use --fresh"
                )
            if changes.harmless:
                text = f"{task.subject}resuming from {path}, although {'; '.join(changes.harmless)}."
                warnings.warn(text, stacklevel=1)
    return notes


_OTHER_JOURNAL = (
    "Name another journal, or set this one aside with --fresh. To keep its values, write them out with "
    "`mpiopt export`, adapt the columns, and give that file as `known`."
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


def _points_of_list(task: Task) -> set[tuple[float, ...]]:
    return {tuple(task.space.rounded(x)) for x in task.points or ()}


def _drop_listed_failures(record: Record, task: Task, description: dict[str, Any]) -> int:
    """Forget the failures at the points of a list, so that they are run again, and return their number."""
    points = _points_of_list(task)
    failures = (result for result in record.results if points and result.outcome.cause)
    if trials := {
        result.trial for result in failures if tuple(task.space.coordinates(result.x) or ()) in points
    }:
        record.drop_results(trials)
        description["retried"], record.outdated = sorted(trials), True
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
    if not judges_alike(old, new):
        record.outdated = True
    return [] if sure else ["the measured columns"]


def _carry_over_experiments(
    record: Record, task: Task, description: dict[str, Any], changed: list[str], path: Path
) -> list[str]:
    """Carry over each experiment by itself. Only if none can be is the journal refused."""
    unsure, reasons, refusals = [], {}, []
    for part, own in task.experiments.items():
        runs = record.of_experiment(part.name)
        if runs.results and _worthless(runs, bool(concerning_experiment(part.name, changed)), False):
            reasons[part.name] = "all its runs have failed"
        elif runs.results:
            try:
                unsure += [f"experiment {part.name!r}: {text}" for text in _carry_over(runs, own, path)]
            except InputError as error:
                reasons[part.name] = "its stored outputs do not cover the new measurements"
                refusals.append(error)
            record.outdated |= runs.outdated
    if refusals and all(record.experiment_of[result.trial] in reasons for result in record.results):
        raise refusals[0]
    void(record, task, description, reasons)
    return unsure


def void(record: Record, task: Task, description: dict[str, Any], reasons: dict[str, str]) -> None:
    """Start some experiments anew, each for its reason, and keep the runs of the others."""
    for name, reason in reasons.items():
        count = len(record.of_experiment(name).results)
        warnings.warn(
            f"{task.subject}experiment {name!r} starts anew, as {reason}. Its {count} runs no longer count, "
            "and those of the other experiments are kept.",
            stacklevel=1,
        )
        description["void"], record.outdated = [*description.get("void", ()), name], True
        forget(record, [name])


def resume(record: Record | None, make_solver: Callable[[], Solver]) -> Resumed:
    """Replay a record. If the search now asks for other points, build it anew from the results instead."""
    if record is None:
        return Resumed(make_solver(), "empty")
    begins, solver, covariance = "replayed", make_solver(), record.covariance
    was_analysing = record.findings.running
    if record.outdated or (pending := _replay(record, solver)) is None:
        record.rebase()
        begins, solver = "rebuilt", make_solver()
        pending = _replay(record, solver) or {}
    solver.asked = record.last_trial
    # A long list of points would leave nothing of the default budget, which is the search's own.
    solver.budget += sum(result.stage == LISTED for result in record.results)
    if not _same_limits(record, solver.task):
        record.findings.forget()
    elif covariance:
        solver.recalled = covariance
    solver.phases.recall(record.findings, was_analysing, record.stop and record.stop.ending)
    for trial in solver.queue:
        trial.number = solver.asked = solver.asked + 1
    points = _points_of_list(solver.task)
    owed = [trial for trial in pending.values() if not points or tuple(trial.x) in points]
    return Resumed(solver, begins, record, owed if solver.wants_results else [])


def _same_limits(record: Record, task: Task) -> bool:
    """Tell whether the bounds and equalities are as they were, for a fit's errors depend on them."""
    same = record.description.get("equalities") == task.objective.equalities.describe(task.space)
    return same and record.space.describe() == task.space.describe()


def _replay(record: Record, solver: Solver) -> dict[int, Trial] | None:
    """Return the trials left in flight, or None if the solver strays from the record."""
    space = solver.space
    pending: dict[int, Trial] = {}
    held: dict[int, Trial] = {}
    solver.evaluations.reweigh(record.base_factor)
    experiments = defaultdict(str, record.experiment_of)
    solver.restore(record.runs(space, solver.task.experiments, record.base))
    for number, point in record.base_flight.items():
        x = space.coordinates(point)
        if x is not None and (adopted := solver.reopen(x, experiments[number], "")):
            adopted.number, pending[number] = number, adopted
    # The budget or the confirmations may have been lowered since, which must not look like straying.
    budget, solver.budget = solver.budget, float("inf")
    stops, solver.stops_when_confirmed = solver.stops_when_confirmed, False
    solver.phases.replaying, analysing = True, False
    for event in [*record.events, NEW_RUN]:
        if type(event) is Asked:
            if event.trial not in pending:
                if (trial := _ask_again(solver, event, experiments[event.trial], analysing)) is None:
                    return None
                trial.number, pending[event.trial] = event.trial, trial
        elif type(event) is Finished:
            if (trial := pending.pop(event.trial, None)) is None or space.labelled(trial.x) != event.x:
                return None
            _, _, trial.outcome, trial.worker, trial.start, trial.seconds, is_held, _ = event
            if is_held:
                held[event.trial] = trial
            else:
                solver.tell(trial)
        elif type(event) is Told:
            if event.trial not in held:
                return None
            solver.tell(held.pop(event.trial))
        elif event in (TO_ANALYSIS, TO_SEARCH):
            analysing = event == TO_ANALYSIS
        elif event == CONVERGED:
            if trial := solver.ask():  # the stop rule has been tightened
                solver.queue.append(trial)
        else:
            for number in sorted(held):
                solver.tell(held.pop(number))
    solver.budget, solver.stops_when_confirmed, solver.phases.replaying = budget, stops, False
    return pending


def _ask_again(solver: Solver, asked: Asked, experiment: str, analysing: bool) -> Trial | None:
    """Return the trial that went out then, or None if the solver now wants another."""
    if analysing or asked.listed:
        x = solver.space.coordinates(asked.x)
        return None if x is None else solver.reopen(x, experiment, LISTED if asked.listed else PROFILE)
    trial = solver.ask()
    if trial is None or solver.space.labelled(trial.x) != asked.x:
        return None
    return None if trial.part and trial.part.name != experiment else trial
