"""Choosing where a job runs: inline, on local processes, on an executor or over MPI."""

import functools
import warnings
from collections.abc import Callable
from contextlib import closing
from typing import Any

from mpiopt.job.settings import Job
from mpiopt.master.run import run_master
from mpiopt.objectives.compiled import NO_WORKERS, Compiled
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.inline import InlinePool
from mpiopt.pools.protocol import Pool
from mpiopt.results.result import Summary
from mpiopt.system.batch import job_end
from mpiopt.system.errors import InputError
from mpiopt.system.exit_guard import exit_guard
from mpiopt.system.interrupts import Interrupts, Terminated
from mpiopt.system.launcher import launched_size
from mpiopt.system.nesting import multiprocessing_outside_launch


def solve(prepare: Callable[[], Job], comm: Any, owns_job: bool = False) -> tuple[Job, list[Summary]]:
    """Run the job that `prepare` makes; under MPI, an error in it on any rank reaches them all.

    With `owns_job`, this is the whole program, so workers that never answer may be ended by MPI_Abort.
    """
    exit_guard.dismiss()
    with multiprocessing_outside_launch():
        return _solve(functools.partial(_unless_terminated, prepare), comm, owns_job)


def _unless_terminated(prepare: Callable[[], Job]) -> Job:
    if Interrupts.terminated:
        raise Terminated(75)
    return prepare()


def _solve(prepare: Callable[[], Job], comm: Any, owns_job: bool) -> tuple[Job, list[Summary]]:
    if comm is not None:
        from mpiopt.pools.mpi.session import check_communicator, cooperate

        check_communicator(comm)
        if comm.Get_size() > 1:
            return cooperate(comm, prepare, run_master, owns_job)
    job = prepare()
    if comm is None and launched_size()[1] > 1:
        _warn_alone()
    with Interrupts() as interrupts, closing(_local_pool(job, interrupts)) as pool:
        interrupts.end_before(job_end())
        return job, run_master(job, pool, interrupts)


def _local_pool(job: Job, interrupts: Interrupts) -> Pool:
    settings, objectives = job.settings, job.objectives
    if any(isinstance(objective.fun, Compiled) for objective in objectives):
        raise InputError(NO_WORKERS)
    if settings.ranks_per_eval > 1:
        raise InputError(
            f"ranks_per_eval={settings.ranks_per_eval} needs at least {settings.ranks_per_eval + 1} MPI "
            "ranks: start the run with mpiexec, and in Python pass comm=."
        )
    if settings.workers is None:
        return InlinePool(Evaluator(objectives, settings.eval_timeout, settings.isolate, interrupts))
    if isinstance(settings.workers, int):
        from mpiopt.pools.processes import ProcessPool

        return ProcessPool(objectives, settings.workers, settings.eval_timeout, interrupts)
    from mpiopt.pools.executor import ExecutorPool

    return ExecutorPool(settings.workers, objectives, settings.eval_timeout, settings.isolate, interrupts)


@functools.cache
def _warn_alone() -> None:
    warnings.warn(
        f"{launched_size()[1]} ranks were launched but comm=None, so each rank is solving alone. Pass "
        "comm=MPI.COMM_WORLD to share the work, or comm=MPI.COMM_SELF if this is meant.",
        stacklevel=6,
    )
