"""A run over a communicator: all ranks agree to start, and all get the same result or the same error."""

import atexit
import pickle
import reprlib
import socket
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import closing
from typing import Any, NoReturn

from mpi4py import MPI

from mpiopt.errors import InputError, RunError
from mpiopt.interrupts import Interrupts
from mpiopt.launcher import job_end, launched_size
from mpiopt.objectives.function import one_line
from mpiopt.pools.mpi.pool import MpiPool
from mpiopt.pools.mpi.waiting import duplicate
from mpiopt.pools.mpi.wire import (
    PROTOCOL,
    Order,
    Tag,
    receive_bytes,
    receive_numbers,
    send_bytes,
    send_numbers,
)
from mpiopt.pools.mpi.worker import work
from mpiopt.pools.protocol import Pool
from mpiopt.result import Summary
from mpiopt.settings import Job

Lead = Callable[[Job, Pool, Interrupts], list[Summary]]
Verdict = list[Summary] | BaseException

ERROR_PATIENCE = 60.0
"""Seconds that a rank with a start-up error waits for the others, which may be stuck waiting for it."""


def check_communicator(comm: Any) -> None:
    """Refuse what is no intracommunicator, and a world that the launcher failed to join up."""
    if not isinstance(comm, MPI.Comm) or comm == MPI.COMM_NULL or comm.Is_inter():
        given = "MPI.COMM_NULL" if comm == MPI.COMM_NULL else reprlib.repr(comm)
        raise InputError(f"comm must be an mpi4py intracommunicator such as MPI.COMM_WORLD, not {given}.")
    variable, size = launched_size()
    if size > 1 and MPI.COMM_WORLD.Get_size() == 1:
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
    comm: MPI.Comm, prepare: Callable[[], Job], lead: Lead, owns_job: bool
) -> tuple[Job, list[Summary]]:
    """Lead on rank 0, and work on the others."""
    job: Job | BaseException
    try:
        job = prepare()
        if job.settings.workers is not None:
            raise InputError("workers= and MPI ranks are two ways to run in parallel; use one of them.")
    except BaseException as error:
        job = error
    patience = ERROR_PATIENCE if owns_job and not isinstance(job, Job) else float("inf")
    if (link := duplicate(MPI.Intracomm(comm), patience)) is None:
        print(f"mpiopt: error on rank {comm.Get_rank()}: {job}", file=sys.stderr)
        abort(2)
    with Interrupts() as interrupts:
        verdict = (
            _follow(link, job, interrupts)
            if link.Get_rank()
            else _head(link, job, interrupts, lead, owns_job)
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


def _head(
    link: MPI.Intracomm, job: Job | BaseException, interrupts: Interrupts, lead: Lead, owns_job: bool
) -> Verdict:
    workers = range(1, link.Get_size())
    hosts, error = _greet(link, job)
    verdict: Verdict
    if error or not isinstance(job, Job):
        verdict = error or RunError()
    else:
        end = job_end()
        interrupts.end_before(end)
        for rank in workers:
            send_numbers(link, rank, Tag.ORDER, [Order.START, end])
        with closing(MpiPool(link, hosts, owns_job)) as pool:
            try:
                verdict = lead(job, pool, interrupts)
            except BaseException as raised:
                verdict = raised
        if pool.unanswered:
            # MPI_Finalize would wait for the workers that are stuck.
            atexit.register(abort, 1 if isinstance(verdict, BaseException) else 75)
            return verdict
    for rank in workers:
        send_numbers(link, rank, Tag.ORDER, [Order.STOP])
    send_bytes(link, workers, Tag.OBJECT, _pickled(verdict))
    link.Free()
    return verdict


def _greet(link: MPI.Intracomm, job: Job | BaseException) -> tuple[dict[int, str], BaseException | None]:
    """Receive every worker's hello. Return their hosts, and the first error that any rank has."""
    hosts, first = {}, None if isinstance(job, Job) else job
    signature = _signature(job)
    for rank in range(1, link.Get_size()):
        protocol, failed, theirs = receive_numbers(link, rank, Tag.HELLO)[1]
        hosts[rank] = receive_bytes(link, rank, Tag.TEXT).decode(errors="replace")
        place = f"rank {rank} on {hosts[rank]}"
        if failed:
            error = pickle.loads(receive_bytes(link, rank, Tag.OBJECT))
            kind, text = (InputError, error) if isinstance(error, InputError) else (RunError, one_line(error))
            first = first or kind(f"{place}: {text}")
        elif protocol != PROTOCOL:
            first = first or InputError(f"{place} speaks worker protocol {protocol:g}, not {PROTOCOL}.")
        elif theirs != signature:
            first = first or InputError(
                f"{place} has other problems or variables than rank 0; all must agree."
            )
    return hosts, first


def _follow(link: MPI.Intracomm, job: Job | BaseException, interrupts: Interrupts) -> Verdict:
    send_numbers(link, 0, Tag.HELLO, [PROTOCOL, not isinstance(job, Job), _signature(job)])
    send_bytes(link, [0], Tag.TEXT, socket.gethostname().encode())
    if not isinstance(job, Job):
        send_bytes(link, [0], Tag.OBJECT, _pickled(job))
    order = receive_numbers(link, 0, Tag.ORDER)[1]
    if order[0] == Order.START and isinstance(job, Job):
        interrupts.end_before(order[1])
        work(link, job, interrupts)
    data = receive_bytes(link, 0, Tag.OBJECT)
    link.Free()
    return pickle.loads(data)  # type: ignore[no-any-return]


def _signature(job: Job | BaseException) -> int:
    if not isinstance(job, Job):
        return 0
    shapes = [(task.name, [(it.name, it.kind, it.levels) for it in task.space.axes]) for task in job.tasks]
    return zlib.crc32(repr(shapes).encode())


def _pickled(verdict: Verdict) -> bytes:
    if not isinstance(verdict, BaseException):
        return pickle.dumps(verdict)
    try:
        pickle.loads(data := pickle.dumps(verdict))
    except Exception:
        return pickle.dumps(RunError(one_line(verdict)))
    return data
