"""Starting the processes that evaluate, by a fork where that is safe and afresh where not, and their loop."""

import contextlib
import json
import mmap
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import IO, Any, NoReturn

from mpiopt.job.objective import Objective
from mpiopt.objectives.call import one_line
from mpiopt.objectives.streams.seeding import Seeder
from mpiopt.system.errors import WorkerWarning
from mpiopt.system.fork_safety import quiet_fork, threads_in_danger
from mpiopt.system.forking import forget, forget_multiprocessing, keep_private
from mpiopt.system.interrupts import SIGNALS, leave_signals_to_parent
from mpiopt.system.nesting import nested_environment, set_environment
from mpiopt.system.threads import ThreadShare

READY = "ready"
"""A fresh process's first message, unless it sends why it cannot load the objectives."""

_BOOTSTRAP = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from mpiopt.objectives.starter import serve_afresh; serve_afresh(*map(int, sys.argv[2:]))"
)

starting = threading.Lock()
"""Held while a child starts, so that it inherits no pipe of one that another thread is starting."""


class Starter:
    """Starts the children of one pool."""

    def __init__(
        self, objectives: Sequence[Objective], share: ThreadShare | None, warns: bool = True
    ) -> None:
        self.proven = False
        """Whether a fresh process has loaded the objectives."""
        self._objectives = objectives
        self._share = share
        self._warns = warns
        self._thread = ""
        self._parcel: IO[bytes] | None = None

    def start(self, pipe: "Connection[Any, Any]", mark: str) -> tuple[int, bool]:
        """Start a child in a process group of its own. Return its id, and whether it is a fresh process."""
        self._share = share = self._share or ThreadShare.among(1)
        environment = nested_environment() | share.environment | {mark: "1"}
        _flush()
        if not self._thread and not all(map(_runs_a_program, self._objectives)):
            self._thread = threads_in_danger()
            if self._thread:
                self._pack(share)
        if self._parcel:
            return _spawn(pipe.fileno(), self._parcel.fileno(), environment), True
        if not (pid := quiet_fork()):
            _serve_forked(pipe, self._objectives, environment, share)
        with contextlib.suppress(OSError):
            os.setpgid(pid, pid)
        return pid, False

    def fork_instead(self, reason: str) -> None:
        """Give up on fresh processes."""
        self.close()
        if self._warns:
            self._warns = False
            warnings.warn(
                f"this process has started threads, such as {self._thread!r}, but {self._objectives[0].who} "
                f"cannot be sent to a fresh process ({reason}). It runs in a forked one, and will hang if it "
                "needs those threads. Define it in a module that sets itself up as it is imported, or start "
                "the threads inside the function.",
                WorkerWarning,
                stacklevel=1,
            )

    def close(self) -> None:
        """Free the parcel."""
        if self._parcel:
            forget(self._parcel.fileno())
            self._parcel.close()
            self._parcel = None

    def _pack(self, share: ThreadShare) -> None:
        try:
            from mpiopt.objectives.fresh.parcel import pack

            contents = pickle.dumps((share, pack(self._objectives)))
            self._parcel = tempfile.TemporaryFile()  # noqa: SIM115
            keep_private(self._parcel.fileno())
            self._parcel.write(contents)
            self._parcel.flush()
        except Exception as error:
            self.fork_instead(one_line(error))


def _runs_a_program(objective: Objective) -> bool:
    """Tell whether an objective is mpiopt's own code alone, which needs no thread."""
    own = type(objective.fun).__module__.startswith("mpiopt.objectives.command")
    return own and not (objective.checks or objective.equalities.nonlinear or callable(objective.jac))


def _spawn(pipe: int, parcel: int, environment: dict[str, str]) -> int:
    free = max(pipe, parcel) + 1
    path = json.dumps([entry for entry in sys.path if isinstance(entry, str)])
    optimised = ["-O"] * sys.flags.optimize
    return os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", *optimised, "-c", _BOOTSTRAP, path, str(free), str(free + 1)],
        environment,
        file_actions=[
            (os.POSIX_SPAWN_DUP2, pipe, free),
            (os.POSIX_SPAWN_DUP2, parcel, free + 1),
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
        ],
        setpgroup=0,
        setsigmask=SIGNALS,  # until it has its handlers
    )


def serve_afresh(descriptor: int, parcel: int) -> NoReturn:
    """Load the objectives in a fresh process, and evaluate."""
    try:
        os.set_inheritable(descriptor, False)
        keep_private(descriptor)
        pipe: Connection[Any, Any] = Connection(descriptor)
        leave_signals_to_parent()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
        try:
            from mpiopt.objectives.fresh.parcel import unpack

            with mmap.mmap(parcel, 0, access=mmap.ACCESS_READ) as mapped:
                share, contents = pickle.loads(mapped)
            os.close(parcel)
            objectives = unpack(contents)
            del contents
            share.apply()
        except BaseException as error:
            pipe.send(one_line(error))
        else:
            pipe.send(READY)
            _serve(pipe, objectives)
    finally:
        os._exit(1)


def _serve_forked(
    pipe: "Connection[Any, Any]",
    objectives: Sequence[Objective],
    environment: dict[str, str],
    share: ThreadShare,
) -> NoReturn:
    try:
        starting.release()
        os.setpgid(0, 0)
        keep_private(pipe.fileno())
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        set_environment(environment)
        leave_signals_to_parent()
        forget_multiprocessing()
        if share.threads:
            share.apply()
        _serve(pipe, objectives)
    finally:
        os._exit(1)  # a normal exit would run MPI's finaliser, and hang


def _serve(pipe: "Connection[Any, Any]", objectives: Sequence[Objective]) -> NoReturn:
    seeder = Seeder()
    while True:
        assignment, seeds = pipe.recv()
        started = time.monotonic()
        outcome, usage = seeder.evaluate(objectives[assignment.problem], assignment, seeds)
        _flush()
        pipe.send((outcome, time.monotonic() - started, usage))


def _flush() -> None:
    """Write out what has been printed, which a fork would double and a kill would lose."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
