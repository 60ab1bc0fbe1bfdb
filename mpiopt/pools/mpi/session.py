"""A run over a communicator: all ranks agree to start, and all get the same result or the same error."""

import atexit
import functools
import pickle
import reprlib
import socket
import sys
import time
import warnings
import zlib
from collections.abc import Callable
from contextlib import closing
from typing import Any, NoReturn

from mpi4py import MPI

from mpiopt.job.settings import Job
from mpiopt.objectives.call import one_line
from mpiopt.objectives.command.bound import BoundCommand
from mpiopt.objectives.compiled import NO_WORKERS, Compiled
from mpiopt.pools.mpi.group import check_groups
from mpiopt.pools.mpi.group_pool import STUCK, GroupPool
from mpiopt.pools.mpi.pool import MpiPool
from mpiopt.pools.mpi.waiting import wait_until
from mpiopt.pools.mpi.wire import (
    PROTOCOL,
    Order,
    Tag,
    receive_bytes,
    receive_numbers,
    send_bytes,
    send_numbers,
)
from mpiopt.pools.mpi.worker import work, work_in_group
from mpiopt.pools.protocol import Pool
from mpiopt.results.result import Summary
from mpiopt.system.batch import job_end
from mpiopt.system.diagnosis import Diagnosis
from mpiopt.system.errors import InputError, RunError
from mpiopt.system.interrupts import Interrupts, Terminated
from mpiopt.system.launcher import is_first_rank, launched_size
from mpiopt.system.nesting import nested_ranks
from mpiopt.system.placement import Placement, placement

RunMaster = Callable[[Job, Pool, Interrupts], list[Summary]]
Verdict = list[Summary] | BaseException

START_PATIENCE = 60.0
"""Seconds until a rank says that it waits for others. One with a start-up error then ends the job."""

LAST_WORD_PATIENCE = 15.0
"""Seconds that the first task gets to explain an error, since srun kills it as soon as another exits."""


def check_communicator(comm: Any) -> None:
    """Refuse what is no intracommunicator, and a world that the launcher failed to join up."""
    if not isinstance(comm, MPI.Comm) or comm == MPI.COMM_NULL or comm.Is_inter():
        given = "MPI.COMM_NULL" if comm == MPI.COMM_NULL else reprlib.repr(comm)
        raise InputError(f"comm must be an mpi4py intracommunicator such as MPI.COMM_WORLD, not {given}.")
    variable, size = launched_size()
    if size > 1 and MPI.COMM_WORLD.Get_size() == 1:
        if variable.startswith("SLURM") and not is_first_rank():
            time.sleep(LAST_WORD_PATIENCE)
        raise InputError(
            f"the launcher started {size} processes ({variable}={size}), but each is an MPI world of one "
            f"rank: the launcher does not match the MPI library that mpi4py loaded ({library_name()}). Use "
            "that library's own mpiexec, or srun with --mpi=pmi2 for MPICH and --mpi=pmix for Open MPI."
        )


def library_name() -> str:
    """Return the MPI library's name and version."""
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def cooperate(
    comm: MPI.Comm, prepare: Callable[[], Job], run_master: RunMaster, owns_job: bool
) -> tuple[Job, list[Summary]]:
    """Run the master on rank 0, and a worker on each of the others."""
    job: Job | BaseException
    try:
        job = prepare()
        _check(job, comm.Get_rank(), comm.Get_size())
    except BaseException as error:
        job = error
    link = _link_up(MPI.Intracomm(comm), job, owns_job)
    with Interrupts() as interrupts:
        verdict = (
            _follow(link, job, interrupts)
            if link.Get_rank()
            else _head(link, job, interrupts, run_master, owns_job)
        )
    if isinstance(verdict, BaseException):
        raise verdict
    assert isinstance(job, Job)  # an error on any rank becomes the verdict
    return job, verdict


def abort(code: int) -> NoReturn:
    """End the whole job, after giving the launcher a moment to pass on what has been printed."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.3)
    MPI.COMM_WORLD.Abort(code)


def _link_up(comm: MPI.Intracomm, job: Job | BaseException, owns_job: bool) -> MPI.Intracomm:
    """Duplicate a communicator, so that our messages and the caller's cannot meet."""
    link, request = comm.Idup()
    if not wait_until(request.Test, START_PATIENCE):
        if owns_job and not isinstance(job, Job):
            print(f"mpiopt: error on rank {comm.Get_rank()}: {job}", file=sys.stderr)
            abort(2)
        if comm.Get_rank() < 2:  # two ranks, as rank 0 may be the missing one
            call = "call mpiopt_open" if _is_compiled(job) else "make the same call"
            text = f"mpiopt: rank {comm.Get_rank()} is still waiting for all ranks to {call}."
            print(text, file=sys.stderr, flush=True)
        wait_until(request.Test)
    return link


def _head(
    link: MPI.Intracomm,
    job: Job | BaseException,
    interrupts: Interrupts,
    run_master: RunMaster,
    owns_job: bool,
) -> Verdict:
    hosts, pythons, error = _greet(link, job)
    verdict: Verdict
    if error or not isinstance(job, Job):
        verdict = error or RunError()
    else:
        with closing(_start(link, job, hosts, interrupts, owns_job)) as pool:
            try:
                _warn_of_placement(job, pythons)
                verdict = run_master(job, pool, interrupts)
            except BaseException as raised:
                verdict = raised
        if pool.stuck:
            # The caller could catch an exception and then wait for these ranks, so the job ends now.
            print(*_last_words(job, verdict), f"mpiopt: error: {pool.stuck}", sep="\n", file=sys.stderr)
            abort(1 if interrupts.reason == STUCK else 75)
        if pool.unanswered:
            # MPI_Finalize would wait for the workers that are stuck.
            atexit.register(abort, 1 if isinstance(verdict, BaseException) else 75)
            return verdict
    for rank in hosts:
        send_numbers(link, rank, Tag.ORDER, [Order.STOP])
    send_bytes(link, list(pythons), Tag.OBJECT, _pickled(verdict))
    link.Free()
    return verdict


_placement = functools.cache(placement)
_warned: set[str] = set()


def _warn_of_placement(job: Job, workers: dict[int, Placement]) -> None:
    """Give the worst of the doctor's warnings, unless this process has given it before."""
    funs = [objective.fun for objective in job.objectives]
    commands = [" ".join(fun._command._words) for fun in funs if isinstance(fun, BoundCommand)]
    for text in Diagnosis(workers, max(map(nested_ranks, commands), default=1)).warnings()[:1]:
        if text not in _warned:
            _warned.add(text)
            warnings.warn(f"{text} `mpiopt doctor`, started the same way, tells more.", stacklevel=1)


def _last_words(job: Job, verdict: Verdict) -> list[str]:
    """Say what the caller would have been given."""
    if isinstance(verdict, BaseException):
        return [f"mpiopt: error: {verdict}"]
    return [
        f"mpiopt: {task.subject}best: {outcome.objectives or outcome.value} at {task.space.labelled(x)}"
        for task, summary in zip(job.tasks, verdict, strict=True)
        for x, outcome in summary.best
        if outcome.feasible
    ]


def _greet(
    link: MPI.Intracomm, job: Job | BaseException
) -> tuple[dict[int, str], dict[int, Placement], BaseException | None]:
    """Receive every worker's hello. Return the hosts, the Python ranks, and the first error of any rank."""
    hosts, pythons, first = {}, {}, None if isinstance(job, Job) else job
    signature, compiled = _signature(job), _is_compiled(job)
    for rank in range(1, link.Get_size()):
        protocol, is_python, failed, theirs, *_ = receive_numbers(link, rank, Tag.HELLO)[1] + [0.0] * 3
        hosts[rank] = receive_bytes(link, rank, Tag.TEXT).decode(errors="replace")
        place = f"rank {rank} on {hosts[rank]}"
        if is_python:
            pythons[rank] = pickle.loads(receive_bytes(link, rank, Tag.OBJECT))
        if is_python and failed:
            error = pickle.loads(receive_bytes(link, rank, Tag.OBJECT))
            kind, text = (InputError, error) if isinstance(error, InputError) else (RunError, one_line(error))
            first = first or (error if isinstance(error, Terminated) else kind(f"{place}: {text}"))
        elif protocol != PROTOCOL:
            first = first or InputError(
                f"{place} speaks worker protocol {protocol:g}, and this mpiopt {PROTOCOL}; build the worker "
                "with the header in the folder that `mpiopt include` prints."
            )
        elif is_python and compiled:
            first = first or InputError(NO_WORKERS)
        elif not is_python and not compiled:
            first = first or InputError(
                f"{place} is a compiled worker, but the problem has an objective of its own; remove python "
                "or command from [objective]."
            )
        elif is_python and theirs != signature:
            first = first or InputError(
                f"{place} has other problems, variables or ranks_per_eval than rank 0; all must agree."
            )
    return hosts, pythons, first


def _start(
    link: MPI.Intracomm, job: Job, hosts: dict[int, str], interrupts: Interrupts, owns_job: bool
) -> MpiPool:
    """Tell each worker its group. Neighbouring ranks go together, for they tend to share a host."""
    size, end = job.settings.ranks_per_eval, job_end()
    groups = [range(first, first + size) for first in range(1, len(hosts) - size + 2, size)]
    interrupts.end_before(end)
    for rank in hosts:
        group = (rank - 1) // size
        send_numbers(link, rank, Tag.ORDER, [Order.START, end, size, group if group < len(groups) else -1])
    if size > 1:
        link.Split(MPI.UNDEFINED)
    elif not _is_compiled(job):
        return MpiPool(link, hosts, owns_job)
    return GroupPool(link, hosts, owns_job, groups, job, interrupts)


def _follow(link: MPI.Intracomm, job: Job | BaseException, interrupts: Interrupts) -> Verdict:
    send_numbers(link, 0, Tag.HELLO, [PROTOCOL, True, not isinstance(job, Job), _signature(job)])
    send_bytes(link, [0], Tag.TEXT, socket.gethostname().encode())
    send_bytes(link, [0], Tag.OBJECT, pickle.dumps(_placement()))
    if not isinstance(job, Job):
        send_bytes(link, [0], Tag.OBJECT, _pickled(job))
    order = receive_numbers(link, 0, Tag.ORDER)[1]
    if order[0] == Order.START and isinstance(job, Job):
        _, end, size, group = order[:4]
        interrupts.end_before(end, is_master=False)
        if size > 1 and (comm := link.Split(int(group) if group >= 0 else MPI.UNDEFINED)):
            work_in_group(link, MPI.Intracomm(comm), job, interrupts)
        else:
            work(link, job, interrupts)
    data = receive_bytes(link, 0, Tag.OBJECT)
    link.Free()
    return pickle.loads(data)  # type: ignore[no-any-return]


def _check(job: Job, rank: int, ranks: int) -> None:
    """Refuse a job that these ranks cannot run, and point out ranks that it leaves idle."""
    size = job.settings.ranks_per_eval
    if job.settings.workers is not None:
        raise InputError("workers= and MPI ranks are two ways to run in parallel; use one of them.")
    if len({isinstance(objective.fun, Compiled) for objective in job.objectives}) > 1:
        raise InputError("some problems or experiments have neither python nor command; give each one.")
    if ranks <= size:
        raise InputError(
            f"ranks_per_eval={size} needs at least {size + 1} MPI ranks, one of them the master, but there "
            f"are {ranks}."
        )
    if size > 1 and not _is_compiled(job):
        check_groups(job)
    if rank == 0 and (idle := (ranks - 1) % size):
        warnings.warn(
            f"with ranks_per_eval={size}, {idle} of the {ranks} ranks will be idle: one is the master and "
            f"the rest form groups. {ranks - idle} or {ranks - idle + size} ranks would leave none over.",
            stacklevel=1,
        )


def _is_compiled(job: Job | BaseException) -> bool:
    return isinstance(job, Job) and isinstance(job.tasks[0].objective.fun, Compiled)


def _signature(job: Job | BaseException) -> int:
    if not isinstance(job, Job):
        return 0
    shapes = [(task.name, [(it.name, it.kind, it.levels) for it in task.space.axes]) for task in job.tasks]
    data = [comparison.digest() for task in job.tasks if (comparison := task.objective.comparison)]
    return zlib.crc32(repr((shapes, data, job.settings.ranks_per_eval)).encode())


def _pickled(verdict: Verdict) -> bytes:
    if not isinstance(verdict, BaseException):
        return pickle.dumps(verdict)
    try:
        pickle.loads(data := pickle.dumps(verdict))
    except Exception:
        return pickle.dumps(RunError(one_line(verdict)))
    return data
