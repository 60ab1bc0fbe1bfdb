"""Spreading a study's runs over MPI ranks. Importing this starts MPI."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

from mpiopt.bench.experiment import Run, solve
from mpiopt.bench.study import Job
from mpiopt.objectives.call import describe_error
from mpiopt.pools.mpi.session import abort, check_communicator
from mpiopt.pools.mpi.waiting import wait_until
from mpiopt.pools.mpi.wire import Tag, receive_bytes, send_bytes
from mpiopt.system.errors import RunError

INTERRUPTED = 130


class Ranks:
    """Rank 0 hands whole runs to the others as they become free. Each run has its own simulated workers."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        check_communicator(comm)
        self._comm = comm
        self._busy: dict[int, int] = {}

    def run(self, lead: Callable[[], None]) -> None:
        """Call `lead` on rank 0, and serve it on the others until it returns or raises."""
        try:
            if self._comm.Get_rank():
                self._serve()
            else:
                self._lead(lead)
        except KeyboardInterrupt:
            abort(INTERRUPTED)

    def solve(self, jobs: Sequence[Job], on_done: Callable[[], object]) -> list[list[Run]]:
        """Return each job's runs, in the order of the jobs."""
        results: dict[int, list[Run]] = {}
        idle, waiting = list(range(1, self._comm.Get_size())), list(enumerate(jobs))[::-1]
        while waiting or self._busy:
            while waiting and idle:
                rank, (index, job) = idle.pop(), waiting.pop()
                self._send([rank], job)
                self._busy[rank] = index
            rank, index, reply = self._collect()
            if isinstance(reply, str):
                raise RunError(f"rank {rank}: {reply}")
            results[index] = reply
            idle.append(rank)
            on_done()
        return [results[index] for index in range(len(jobs))]

    def _lead(self, lead: Callable[[], None]) -> None:
        try:
            lead()
        except Exception:
            self._dismiss()
            raise
        self._dismiss()

    def _dismiss(self) -> None:
        while self._busy:
            self._collect()
        self._send(range(1, self._comm.Get_size()), None)

    def _serve(self) -> None:
        while job := self._receive(0):
            try:
                reply: list[Run] | str = solve(*job)
            except Exception as error:
                reply = describe_error(error)
            self._send([0], reply)

    def _collect(self) -> tuple[int, int, list[Run] | str]:
        status = MPI.Status()
        wait_until(lambda: self._comm.Iprobe(MPI.ANY_SOURCE, Tag.OBJECT, status))
        rank = status.Get_source()
        return rank, self._busy.pop(rank), self._receive(rank)

    def _send(self, ranks: Sequence[int], message: object) -> None:
        send_bytes(self._comm, ranks, Tag.OBJECT, pickle.dumps(message))

    def _receive(self, rank: int) -> Any:
        return pickle.loads(receive_bytes(self._comm, rank, Tag.OBJECT))
