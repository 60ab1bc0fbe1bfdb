"""The master's side of a run from start to end: known points, the journal, the loop and the summaries."""

import sys
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpiopt.job.settings import Job
from mpiopt.journal.file import JournalFile
from mpiopt.journal.reader import read_journal
from mpiopt.journal.records import Journal
from mpiopt.journal.snapshot import Snapshot
from mpiopt.journal.writer import JournalWriter, describe
from mpiopt.known import read_known
from mpiopt.master.best_folders import BestFolders
from mpiopt.master.check_points import latest_good
from mpiopt.master.crash_recovery import take_precautions
from mpiopt.master.loop import Master
from mpiopt.master.progress import Progress
from mpiopt.master.recheck import recheck
from mpiopt.master.resume import Resumed, check_changes, resume, void
from mpiopt.master.unused import warn_of_unused_arguments
from mpiopt.master.watch import FileWatch
from mpiopt.pools.protocol import Pool
from mpiopt.results.result import Ending, Evaluated, Status, Summary, answer, optimize_result
from mpiopt.results.trial import Trial
from mpiopt.solver.experiments import make_solver
from mpiopt.solver.flat_start import FlatStart
from mpiopt.solver.solver import Solver
from mpiopt.system.batch import link_journal
from mpiopt.system.errors import RunError
from mpiopt.system.heartbeat import Heartbeat
from mpiopt.system.interrupts import Interrupts


def run_master(job: Job, pool: Pool, interrupts: Interrupts) -> list[Summary]:
    """Run a job on a pool."""
    heartbeat = Heartbeat(interrupts, job.settings.progress)
    known = read_known(job.tasks, job.settings.journal, heartbeat)
    makers: list[Callable[[], Solver]] = [
        partial(_make_solver, job, heartbeat, *pair) for pair in enumerate(known)
    ]
    if job.settings.journal is None:
        master = Master([make() for make in makers], pool, job.settings, interrupts)
        return _conclude(master, _run(master, job.advice))
    # A bad method or option is reported before the journal is touched.
    make_solver(job.tasks[0], job.settings)
    with closing(JournalFile(Path(job.settings.journal))) as file:
        return _run_with_journal(job, pool, interrupts, file, makers)


def _make_solver(job: Job, heartbeat: Heartbeat, index: int, known: list[Evaluated]) -> Solver:
    solver = make_solver(job.tasks[index], job.settings, index)
    for x, outcome in heartbeat.over(known, "giving the known points to the search", len(known)):
        solver.add_known(x, outcome)
    return solver


def _run_with_journal(
    job: Job, pool: Pool, interrupts: Interrupts, file: JournalFile, makers: list[Callable[[], Solver]]
) -> list[Summary]:
    settings, notes = job.settings, job.advice
    if settings.fresh and (aside := file.set_aside()):
        notes.append(f"the old journal is now {aside}")
    old = read_journal(file.path) if file.regular else Journal(file.path)
    snapshot = Snapshot(job.tasks, old)
    descriptions = [describe(*pair) for pair in zip(job.tasks, snapshot.objectives, strict=True)]
    changed = [snapshot.changes(index, old.records.get(task.name)) for index, task in enumerate(job.tasks)]
    notes += check_changes(old, job.tasks, descriptions, changed, settings.keep_values)
    records = [old.records.get(task.name) for task in job.tasks]
    problems = list(map(resume, records, makers))
    solvers = [problem.solver for problem in problems]

    begins = not all(record and record.files and record.results for record in records)
    snapshot.complete(begins, any(changed))
    files, watch = snapshot.run_entry(), FileWatch(pool, snapshot, begins)
    if (checks := recheck(problems, changed, settings, watch, interrupts)) is None:
        snapshot.note_own_state()
        return _unchecked(solvers, interrupts.reason)
    for index, check in checks.items():
        if (reasons := check.pop("void", None)) and (record := problems[index].record):
            void(record, job.tasks[index], descriptions[index], reasons)
            problems[index] = resume(record, makers[index])
            solvers[index] = problems[index].solver
    checks = {index: check for index, check in checks.items() if check}
    for description, problem in zip(descriptions, problems, strict=True):
        description["begins"] = problem.begins
    for index, check in checks.items():
        descriptions[index]["checked"] = check

    file.repair(old.length)
    writer = JournalWriter(file, job, descriptions, pool.size, files)
    link_journal(file.path)
    if checks or any(map(_has_news, problems, descriptions)):
        writer.begin()
    for solver in solvers:
        solver.on_converged, solver.phases.note = writer.converged, writer.note
    plan = take_precautions(problems, pool.can_isolate, old.elapsed, writer)
    notes += plan.notes
    master = Master(solvers, watch, settings, interrupts, writer)
    master.carry_over(old.elapsed, old.busy, old.capacity)
    master.send_again(plan.again, plan.alone)
    _carry_over_events(master, problems, checks)
    watch.start(master.log)
    if master.nfev or plan.again:
        made = f"{master.nfev} evaluations made, {len(plan.again)} cut short"
        notes.append(f"resuming from {file.path}: {made}")
    endings = [problem.ending for problem in problems]
    del old, records, problems  # the journal's contents take more memory than the search

    summaries = _run(master, notes, watch.finish)
    try:
        news = settings.keep_values or [summary.ending for summary in summaries] != endings
        writer.stopped(summaries, master.elapsed, pool.unanswered, always=news)
    except RunError as error:
        master.fail(error)
        if lost := writer.unsaved_results():
            print("mpiopt: these results are not in the journal:", *lost, sep="\n", file=sys.stderr)
    snapshot.note_own_state()
    return _conclude(master, summaries)


def _unchecked(solvers: list[Solver], reason: str) -> list[Summary]:
    """Sum up a run that was stopped during its checks. It has no answer, for the old one may be stale."""
    ending = Ending(Status.INTERRUPTED, f"Stopped by {reason} before the journal's values had been checked.")
    summaries = (solver.summary(ending, 0.0) for solver in solvers)
    return [replace(summary, ending=ending, best=[], minima=[], lower_bound=None) for summary in summaries]


def _carry_over_events(master: Master, problems: list[Resumed], checks: dict[int, dict[str, Any]]) -> None:
    """Give the master what earlier runs have learnt of changes and outages."""
    for index, problem in enumerate(problems):
        if record := problem.record:
            master.notices[index] = record.notices
            if index in checks:
                record.notices.add("checked", checks[index])
            if master.guard:
                outcomes = (result.outcome for result in record.results)
                master.guard.remember(latest_good(record, problem.solver), outcomes, record.in_outage)


def _run(master: Master, notes: list[str], finish: Callable[[], None] = lambda: None) -> list[Summary]:
    warn_of_unused_arguments(master.solvers, master.settings)
    folders = BestFolders(master.solvers, journaled=master.settings.journal is not None)
    if folders.in_use:
        master.observers.append(folders.take)
    if any(solver.task.measurements for solver in master.solvers):
        master.observers.append(partial(_warn_of_data, master, set()))
    if unchecked := {solver.index for solver in master.solvers if solver.task.limits.after}:
        master.observers.append(partial(_check_outputs, master, unchecked))
    starts = [FlatStart(solver) for solver in master.solvers]
    master.observers.append(lambda trial: starts[trial.problem].look())
    if callback := master.settings.callback:
        master.observers.append(partial(_call_back, master, callback))
    with closing(folders), closing(Progress(master)) as progress:
        for note in notes:
            progress.note(note)
        master.run()
        finish()
    for start in starts if not master.error else ():
        start.look(ended=True)
    summaries = master.summaries()
    folders.mention(summaries)
    return summaries


def _has_news(problem: Resumed, description: dict[str, Any]) -> bool:
    """Tell whether a run changes what its journal shows, even if it evaluates nothing."""
    if not (record := problem.record):
        return False
    old, new = record.fit and record.fit.likelihood, problem.solver.task.likelihood
    return (
        "void" in description
        or bool(old and new and old.forecasts != new.forecasts)
        or record.outdated
        or any(record.description[key] != description[key] for key in ("variables", "title"))
    )


def _warn_of_data(master: Master, seen: set[object], trial: Trial) -> None:
    # Which columns are compared may be known only once the model has given a table.
    whole, outcome = master.solvers[trial.problem].task, trial.outcome
    task, is_weighed = whole.of(trial.part), whole.likelihood and whole.likelihood.estimate_sigma
    if task.measurements and outcome.outputs is not None and (trial.problem, trial.part) not in seen:
        seen.add((trial.problem, trial.part))
        measurements = task.measurements.only(outcome.columns).with_notes(outcome.notes)
        for text in filter(None, [*measurements.warnings(), "" if is_weighed else measurements.imbalance()]):
            warnings.warn(f"{task.subject}{text}", stacklevel=1)


def _check_outputs(master: Master, unchecked: set[int], trial: Trial) -> None:
    """Refuse a limit on an output that the run's first success does not record, nor any earlier one."""
    solver = master.solvers[trial.problem]
    if trial.problem not in unchecked or not trial.outcome.has_value:
        return
    last = solver.ledger.outcome(solver.ledger.count - 1) if solver.ledger.count else None
    if last and last.has_value and tuple(trial.x) == solver.ledger.point(solver.ledger.count - 1):
        unchecked.remove(trial.problem)
        solver.task.limits.check_outputs(solver.ledger.history().recorded)


def _call_back(master: Master, callback: Callable[..., object], trial: Trial) -> None:
    # Results that are collected after the callback has stopped the run, or broken, do not bother it again.
    if master.error or (master.stop and master.stop.status is Status.CALLBACK):
        return
    solver = master.solvers[trial.problem]
    x, fun = answer(solver.best(), solver.space, solver.task.objective.pareto)
    count, failures = solver.count, solver.failures
    callback(optimize_result(x=x, fun=fun, nfev=count, nit=count, nfail=failures, name=solver.task.name))


def _conclude(master: Master, summaries: list[Summary]) -> list[Summary]:
    if master.error:
        raise master.error
    if all(summary.ending.status is Status.FAILED for summary in summaries):
        message = summaries[0].ending.message
        raise RunError(f"{master.solvers[0].task.subject}{message[0].lower()}{message[1:]}")
    for solver in master.solvers:
        for remark in solver.search.remarks():
            warnings.warn(f"{solver.task.subject}{remark}", stacklevel=1)
    return summaries
