"""A child process that evaluates, so that a crash or a hang costs one evaluation and no more."""

import contextlib
import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Sequence
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from mpiopt.job.current_trial import evaluate
from mpiopt.job.objective import Objective
from mpiopt.objectives.watchdog import Watchdog
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import Assignment
from mpiopt.system.forking import forget, keep_private
from mpiopt.system.interrupts import SIGNALS
from mpiopt.system.launcher import launcher_variables

PATROL = 0.2
"""Seconds between checks that the child lives: its own children may keep its pipe open after it dies."""

_starting = threading.Lock()


class Child:
    """Forked on first use and again after each crash, so it has the objective without pickling."""

    def __init__(self, objectives: Sequence[Objective], timeout: float | None) -> None:
        self._objectives = objectives
        self._timeout = timeout or math.inf
        self._limit = self._timeout
        self._pid = 0
        self._status: int | None = None
        self.started = 0.0
        self.pipe: Connection[Any, Any]

    def begin(self, assignment: Assignment) -> None:
        """Start an evaluation."""
        if self._pid and self._has_exited():
            self.close()
        if not self._pid:
            with _starting:
                self._fork()
        self.started = time.monotonic()
        self._limit = self._timeout + self._objectives[assignment.problem].grace
        with contextlib.suppress(OSError):  # `poll` finds out that the child is dead
            self.pipe.send(assignment)

    def patience(self) -> float:
        """Return how long to wait on `pipe` before the next `poll`."""
        return max(0.0, min(PATROL, self.started + self._limit - time.monotonic()))

    def poll(self) -> tuple[Outcome, float] | None:
        """Return the outcome and the seconds that it took, if the evaluation is over."""
        dead = self._has_exited()
        try:
            if self.pipe.poll():
                return self.pipe.recv()  # type: ignore[no-any-return]
        except (EOFError, OSError):
            dead = True
        seconds = time.monotonic() - self.started
        if dead:
            self.close()
            return Outcome(
                cause=Cause.CRASH, message=f"the objective's process {fate(self._status)}"
            ), seconds
        if seconds >= self._limit:
            self.close()
            return Outcome(cause=Cause.TIMEOUT, message=f"timed out after {self._timeout:g} s"), seconds
        return None

    def evaluate(self, assignment: Assignment) -> Outcome:
        """Run one evaluation to its end."""
        self.begin(assignment)
        while True:
            self.pipe.poll(self.patience())
            if over := self.poll():
                return over[0]

    def close(self) -> None:
        """Kill the child and all that it started."""
        if self._pid:
            self._watchdog.close()
            self._has_exited(wait=True)
            forget(self.pipe.fileno())
            self.pipe.close()
            self._pid = 0

    def _has_exited(self, wait: bool = False) -> bool:
        if self._status is None:
            try:
                pid, status = os.waitpid(self._pid, 0 if wait else os.WNOHANG)
                self._status = os.waitstatus_to_exitcode(status) if pid else None
            except ChildProcessError:  # the host program reaps children itself
                self._status = 0
        return self._status is not None

    def _fork(self) -> None:
        self._watchdog = Watchdog()
        self.pipe, far_end = Pipe()
        keep_private(self.pipe.fileno())
        _flush()
        with warnings.catch_warnings():
            # Python warns of any fork beside threads. Ours only wait, and hold no lock that the child takes.
            warnings.simplefilter("ignore", DeprecationWarning)
            try:
                pid = os.fork()
            except OSError:
                forget(self.pipe.fileno())
                self._watchdog.close()
                raise
        if not pid:
            self._serve(far_end)
        far_end.close()
        with contextlib.suppress(OSError):
            os.setpgid(pid, pid)
        self._pid, self._status = pid, None
        self._watchdog.adopt(pid)

    def _serve(self, pipe: "Connection[Any, Any]") -> NoReturn:
        try:
            _starting.release()
            os.setpgid(0, 0)
            keep_private(pipe.fileno())
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            for name in launcher_variables():
                del os.environ[name]
            os.environ[self._watchdog.mark] = "1"
            for number in SIGNALS:
                # The parent decides when to stop. Unlike SIG_IGN, a handler does not pass on to programs.
                signal.signal(number, lambda *_: None)
            while True:
                assignment = pipe.recv()
                started = time.monotonic()
                outcome = evaluate(self._objectives[assignment.problem], assignment)
                _flush()
                pipe.send((outcome, time.monotonic() - started))
        finally:
            os._exit(1)  # a normal exit would run MPI's finaliser, and hang


def fate(code: int | None) -> str:
    """Say how a process ended, given its exit code or the negated number of the signal that killed it."""
    if code is None or code >= 0:
        return f"exited with code {code}"
    name = signal.Signals(-code).name if -code in set(signal.Signals) else f"signal {-code}"
    return f"was killed by {name} ({signal.strsignal(-code)})"


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
