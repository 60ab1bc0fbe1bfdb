"""One rank's side of a group that evaluates together."""

import inspect
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from mpi4py import MPI

from mpiopt.job.objective import Objective
from mpiopt.job.settings import Job
from mpiopt.objectives.call import describe_error
from mpiopt.objectives.streams.seeding import Seeder, Streams
from mpiopt.pools.mpi.guarded import Dropped, Guard, guarded_waits
from mpiopt.pools.mpi.waiting import duplicate, wait_until
from mpiopt.pools.mpi.wire import DROPPED, Tag
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import Assignment
from mpiopt.system.errors import InputError
from mpiopt.system.interrupts import Interrupts

PATROL = 0.2
"""Seconds between looks at whether an evaluation that is busy computing should be broken off."""


def check_groups(job: Job) -> None:
    """Refuse what cannot run on a group of Python ranks."""
    size = job.settings.ranks_per_eval
    if job.settings.isolate:
        raise InputError(f"isolate cannot go with ranks_per_eval={size}: a child process cannot use MPI.")
    for task in (own for whole in job.tasks for own in whole.evaluated):
        for function in filter(callable, (task.objective.fun, task.objective.jac)):
            try:
                inspect.signature(function).bind_partial(comm=None)
            except ValueError:  # compiled code may have no signature
                continue
            except TypeError:
                raise InputError(
                    f"{task.subject}with ranks_per_eval={size}, {getattr(function, '__name__', 'fun')} must "
                    "take the group's communicator as an argument named comm."
                ) from None


class Group:
    """Evaluates on a guarded communicator, and leaves it clean for the next evaluation."""

    def __init__(
        self,
        link: MPI.Intracomm,
        comm: MPI.Intracomm,
        objectives: Sequence[Objective],
        interrupts: Interrupts,
    ) -> None:
        self._objectives = objectives
        self._interrupts = interrupts
        self._streams, self._seeder = Streams(objectives, warns=link.Get_rank() == 1), Seeder()
        # The only order that can come during an evaluation is the one to drop it.
        self._guard = Guard(lambda: interrupts.expired or link.Iprobe(0, Tag.ORDER))
        self._comm = self._guard.protect(comm)
        self._main = self._guard.gates[0]
        self._origin = duplicate(comm)
        self._unfinished: list[MPI.Request] = []

    def evaluate(self, assignment: Assignment) -> Outcome:
        """Return this rank's outcome, which is DROPPED if the evaluation has failed elsewhere."""
        objective, interrupts = self._objectives[assignment.problem], self._interrupts
        if interrupts.reason:
            return Outcome(cause=Cause.CANCELLED, message=interrupts.reason)
        assignment = assignment._replace(comm=self._comm)
        try:
            seeds = self._streams.seeds(assignment)
            try:
                self._guard.interruptible = True
                outcome, usage = self._seeder.evaluate(objective, assignment, seeds)
            finally:
                self._guard.interruptible = False
            self._streams.note(assignment.problem, usage)
        except Dropped:
            return (
                Outcome(cause=Cause.CANCELLED, message=interrupts.reason) if interrupts.expired else DROPPED
            )
        except BaseException as error:
            outcome = Outcome(cause=Cause.ERROR, message=describe_error(error))
        return outcome.excused(interrupts.reason)

    def regroup(self, cut_short: bool) -> None:
        """Release the peers that wait for this rank, and clear up if any rank was cut short."""
        guard = self._guard
        for gate in guard.gates:
            guard.close_gate(gate)
        wait_until(lambda: MPI.Request.Testall(guard.closing))
        self._main.unwanted |= cut_short
        votes = [gate.vote(gate.unwanted) for gate in guard.gates]
        wait_until(lambda: MPI.Request.Testall(votes))
        if self._main.verdict():
            self._drain()
            # What a library sent for a collective that never ended is out of reach; a new context escapes it.
            self._comm = guard.protect(duplicate(self._origin))
            self._main = guard.gates[-1]
        for gate in guard.gates:
            gate.closed = False
            if gate.verdict():
                gate.free()
        guard.gates = [gate for gate in guard.gates if gate.comm]
        guard.closing, guard.receives, guard.others = [], [], []

    @contextmanager
    def active(self) -> Iterator[None]:
        """Set up the ways to break off an evaluation, and release everything afterwards."""
        with guarded_waits(), self._watched():
            yield
        self._streams.close(reseeded_here=True)
        for comm in (self._origin, *(gate.private for gate in self._guard.gates)):
            comm.Free()
        for gate in self._guard.gates:
            gate.comm._guard = None  # type: ignore[attr-defined]
        self._comm.Free()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        """Raise `Dropped` in a rank that would compute for long before its next call of MPI."""
        guard, over, main = self._guard, threading.Event(), threading.get_ident()
        usable = MPI.Query_thread() == MPI.THREAD_MULTIPLE and signal.getsignal(signal.SIGURG) is not None
        if not usable or threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: object) -> None:
            if guard.interruptible and guard.must_drop():
                guard.interruptible = False
                raise Dropped

        def watch() -> None:
            while not over.wait(PATROL):
                if guard.interruptible and (guard.must_drop() or guard.must_drop()):
                    signal.pthread_kill(main, signal.SIGURG)

        previous = signal.signal(signal.SIGURG, interrupt)
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()
            signal.signal(signal.SIGURG, previous)

    def _drain(self) -> None:
        """Discard the messages of a failed evaluation, which the next one would take for its own."""
        guard = self._guard
        for request in filter(None, guard.receives):
            request.Cancel()
        wait_until(self._origin.Ibarrier().Test)  # or a receive that is still posted could take a marker
        comms = [MPI.Intracomm(gate.comm) for gate in guard.gates]
        last_tag = MPI.COMM_WORLD.Get_attr(MPI.TAG_UB) or 32767
        # Messages from one rank keep their order, so nothing is left of it once its marker has come.
        markers = [comm.Isend(b"", rank, last_tag) for comm in comms for rank in range(comm.Get_size())]
        for comm in comms:
            for rank in range(comm.Get_size()):
                while _discard(comm, rank) != last_tag:
                    pass
        wait_until(lambda: MPI.Request.Testall(markers))
        wait_until(self._origin.Ibarrier().Test)
        requests, self._unfinished = self._unfinished + guard.receives + guard.others, []
        for request in requests:
            with suppress(MPI.Exception):  # such as a message that was too long for its buffer
                if not request.Test():
                    self._unfinished.append(request)


def _discard(comm: MPI.Intracomm, rank: int) -> int:
    status = MPI.Status()
    wait_until(lambda: comm.Iprobe(rank, MPI.ANY_TAG, status))
    wait_until(comm.Irecv([bytearray(status.Get_count(MPI.BYTE)), MPI.BYTE], rank, status.Get_tag()).Test)
    return status.Get_tag()
