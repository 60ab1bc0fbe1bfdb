"""The master's side of a run from start to end: known points, the journal, the loop and the summaries."""

import sys
import warnings
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from mpiopt.job.settings import Job
from mpiopt.journal.file import JournalFile
from mpiopt.journal.own_state import note_own_state, restore_own_state
from mpiopt.journal.reader import Journal, read_journal
from mpiopt.journal.writer import JournalWriter, describe
from mpiopt.known import read_known
from mpiopt.master.best_folders import BestFolders
from mpiopt.master.crash_recovery import take_precautions
from mpiopt.master.loop import Master
from mpiopt.master.progress import Progress
from mpiopt.master.resume import check_changes, read_residuals, resume
from mpiopt.pools.protocol import Pool
from mpiopt.results.result import Evaluated, Status, Summary, answer, optimize_result
from mpiopt.results.trial import Trial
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
        partial(_make_solver, job, heartbeat, *it) for it in enumerate(known)
    ]
    if job.settings.journal is None:
        master = Master([make() for make in makers], pool, job.settings, interrupts)
        return _conclude(master, _run(master, []))
    # A bad method or option is reported before the journal is touched.
    Solver(job.tasks[0], job.settings)
    with closing(JournalFile(Path(job.settings.journal))) as file:
        return _run_with_journal(job, pool, interrupts, file, makers)


def _make_solver(job: Job, heartbeat: Heartbeat, index: int, known: list[Evaluated]) -> Solver:
    solver = Solver(job.tasks[index], job.settings, index)
    for x, outcome in heartbeat.over(known, "giving the known points to the search", len(known)):
        solver.add_known(x, outcome)
    return solver


def _run_with_journal(
    job: Job, pool: Pool, interrupts: Interrupts, file: JournalFile, makers: list[Callable[[], Solver]]
) -> list[Summary]:
    settings, notes = job.settings, []
    if settings.old_journal == "set aside" and (aside := file.set_aside()):
        notes.append(f"the old journal is now {aside}")
    old = read_journal(file.path) if file.regular else Journal(file.path)
    descriptions = describe(job.tasks)
    restore_own_state(old, descriptions)
    keep = settings.old_journal == "keep values"
    notes += check_changes(old, job.tasks, descriptions, keep)
    read_residuals(old, job.tasks)
    problems = [resume(old.records.get(it.name), make) for it, make in zip(job.tasks, makers, strict=True)]
    solvers = [problem.solver for problem in problems]
    for description, problem in zip(descriptions, problems, strict=True):
        description["begins"] = problem.begins

    file.repair(old.length)
    writer = JournalWriter(file, job, descriptions, pool.size)
    link_journal(file.path)
    for solver in solvers:
        solver.on_converged = writer.converged
    plan = take_precautions(problems, pool.can_isolate, old.elapsed, writer)
    notes += plan.notes
    master = Master(solvers, pool, settings, interrupts, writer)
    master.carry_over(old.elapsed, old.busy, old.capacity)
    master.send_again(plan.again, plan.alone)
    if master.nfev or plan.again:
        made = f"{master.nfev} evaluations made, {len(plan.again)} cut short"
        notes.append(f"resuming from {file.path}: {made}")
    endings = [problem.ending for problem in problems]
    del old, problems  # the journal's contents take more memory than the search

    summaries = _run(master, notes)
    try:
        news = keep or [summary.ending for summary in summaries] != endings
        writer.stopped(summaries, master.elapsed, pool.unanswered, always=news)
    except RunError as error:
        master.fail(error)
        if lost := writer.unsaved_results():
            print("mpiopt: these results are not in the journal:", *lost, sep="\n", file=sys.stderr)
    note_own_state(file.path, descriptions, job.tasks)
    return _conclude(master, summaries)


def _run(master: Master, notes: list[str]) -> list[Summary]:
    folders = BestFolders(master.solvers, journaled=master.settings.journal is not None)
    if folders.in_use:
        master.observers.append(folders.take)
    if any(solver.task.measurements for solver in master.solvers):
        master.observers.append(partial(_warn_of_imbalance, master, set()))
    if callback := master.settings.callback:
        master.observers.append(partial(_call_back, master, callback))
    with closing(folders), closing(Progress(master)) as progress:
        for note in notes:
            progress.note(note)
        master.run()
    summaries = master.summaries()
    folders.mention(summaries)
    return summaries


def _warn_of_imbalance(master: Master, seen: set[int], trial: Trial) -> None:
    # Which columns are compared may be known only once the model has given a table.
    task = master.solvers[trial.problem].task
    if task.measurements and trial.outcome.residuals is not None and trial.problem not in seen:
        seen.add(trial.problem)
        if text := task.measurements.only(trial.outcome.columns).imbalance():
            warnings.warn(f"{task.subject}{text}", stacklevel=1)


def _call_back(master: Master, callback: Callable[..., object], trial: Trial) -> None:
    # Results that are collected after the callback has stopped the run, or broken, do not bother it again.
    if master.error or (master.stop and master.stop.status is Status.CALLBACK):
        return
    solver = master.solvers[trial.problem]
    x, fun = answer(solver.best(), solver.space, solver.task.objective.pareto)
    count, failures = solver.ledger.count, solver.ledger.failures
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
