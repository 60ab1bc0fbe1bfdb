"""The master's side of a run from start to end: known points, the journal, the loop and the summaries."""

import sys
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpiopt.job.settings import Job
from mpiopt.journal.file import JournalFile
from mpiopt.journal.reader import read_journal
from mpiopt.journal.records import Journal
from mpiopt.journal.snapshot import Snapshot
from mpiopt.journal.writer import JournalWriter, describe
from mpiopt.known import read_known
from mpiopt.master.best_folders import BestFolders
from mpiopt.master.loop import Master
from mpiopt.master.progress import Progress
from mpiopt.master.resuming.check_points import latest_good
from mpiopt.master.resuming.crash_recovery import take_precautions
from mpiopt.master.resuming.recheck import recheck
from mpiopt.master.resuming.replay import replay
from mpiopt.master.resuming.resumed import Resumed
from mpiopt.master.resuming.update import update_records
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
    problems, updates = _resume(job, makers, old, snapshot)

    begins = not all(own.record and own.record.files and own.record.results for own in problems)
    snapshot.complete(begins, any(problem.changes for problem in problems))
    files, watch = snapshot.run_entry(), FileWatch(pool, snapshot, begins)
    if not recheck(problems, settings, watch, interrupts):
        snapshot.note_own_state()
        return _unchecked(problems, interrupts.reason)

    file.repair(old.length)
    writer = JournalWriter(file, job, [problem.description for problem in problems], pool.size, files)
    link_journal(file.path)
    if any(problem.has_news for problem in problems):
        writer.begin()
    solvers = [problem.solver for problem in problems]
    for solver in solvers:
        solver.log = writer.note
    plan = take_precautions(problems, pool.can_isolate, old.elapsed, writer)
    notes += updates + plan.notes
    master = Master(solvers, watch, settings, interrupts, writer)
    master.carry_over(old.elapsed, old.busy, old.capacity)
    master.send_again(plan.again, plan.alone)
    _carry_over_events(master, problems)
    watch.start(master.log)
    if master.nfev or plan.again:
        made = f"{master.nfev} evaluations made, {len(plan.again)} cut short"
        notes.append(f"resuming from {file.path}: {made}")
    endings = [problem.ending for problem in problems]
    del old, problems  # the journal's contents take more memory than the search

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


def _resume(
    job: Job, makers: list[Callable[[], Solver]], old: Journal, snapshot: Snapshot
) -> tuple[list[Resumed], list[str]]:
    """Return the problems with their solvers as the journal left them, and notes on what has changed."""
    problems = []
    for index, task in enumerate(job.tasks):
        record, description = old.records.get(task.name), describe(task, snapshot.objectives[index])
        problems.append(Resumed(task, makers[index], record, description, snapshot.changes(index, record)))
    notes = update_records(problems, old, job.settings.keep_values)
    for problem in problems:
        replay(problem)
    return problems, notes


def _unchecked(problems: list[Resumed], reason: str) -> list[Summary]:
    """Sum up a run that was stopped during its checks. It has no answer, for the old one may be stale."""
    ending = Ending(Status.INTERRUPTED, f"Stopped by {reason} before the journal's values had been checked.")
    summaries = (problem.solver.summary(ending, 0.0) for problem in problems)
    return [replace(summary, ending=ending, best=[], minima=[], lower_bound=None) for summary in summaries]


def _carry_over_events(master: Master, problems: list[Resumed]) -> None:
    """Give the master what earlier runs have learnt of changes and outages."""
    for index, problem in enumerate(problems):
        if record := problem.record:
            master.notices[index] = record.notices
            if check := problem.description.get("checked"):
                record.notices.add("checked", check)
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
