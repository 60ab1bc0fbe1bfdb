"""A child process that evaluates, so that a crash or a hang costs one evaluation and no more."""

import contextlib
import math
import os
import signal
import time
from collections.abc import Sequence
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

from mpiopt.job.objective import Objective
from mpiopt.objectives.starter import READY, Starter, starting
from mpiopt.objectives.streams.seeding import Usage
from mpiopt.objectives.watchdog import Watchdog
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import Assignment
from mpiopt.system.forking import forget, keep_private

PATROL = 0.2
"""Seconds between checks that the child lives: its own children may keep its pipe open after it dies."""

LOADING_LIMIT = 1800.0
"""Seconds that a fresh process gets for its imports, which do not count against the evaluation's limit."""


class Child:
    """Started on first use, and again after each crash."""

    def __init__(self, objectives: Sequence[Objective], timeout: float | None, starter: Starter) -> None:
        self._objectives = objectives
        self._starter = starter
        self._timeout = timeout or math.inf
        self._limit = self._timeout
        self._pid = 0
        self._status: int | None = None
        self._loading = False
        self.started = 0.0
        self.usage = Usage()
        """What the last evaluation did with random generators."""
        self.pipe: Connection[Any, Any]

    def begin(self, assignment: Assignment, seeds: list[int]) -> None:
        """Start an evaluation."""
        if self._pid and self._has_exited():
            self.close()
        if not self._pid:
            with starting:
                self._start()
        self._order, self.usage = (assignment, seeds), Usage()
        self._start_clock()
        with contextlib.suppress(OSError):  # `poll` finds out that the child is dead
            self.pipe.send(self._order)

    def patience(self) -> float:
        """Return how long to wait on `pipe` before the next `poll`."""
        return max(0.0, min(PATROL, self.started + self._limit - time.monotonic()))

    def poll(self) -> tuple[Outcome, float] | None:
        """Return the outcome and the seconds that it took, if the evaluation is over."""
        dead, message = self._has_exited(), None
        try:
            if self.pipe.poll():
                message = self.pipe.recv()
        except (EOFError, OSError):
            dead = True
        if isinstance(message, tuple):
            outcome, seconds, self.usage = message
            return outcome, seconds
        if message == READY:
            self._loading, self._starter.proven = False, True
            self._start_clock()
            return None
        seconds = time.monotonic() - self.started
        if not (message or dead or seconds >= self._limit):
            return None
        self.close()
        if self._loading:
            reason = message or (f"it {fate(self._status)}" if dead else "its imports did not end")
            if self._starter.proven:
                return Outcome(cause=Cause.CRASH, message=f"a new worker could not start: {reason}"), seconds
            self._starter.fork_instead(reason)
            self.begin(*self._order)
            return None
        if dead:
            message = f"the objective's process {fate(self._status)}"
            return Outcome(cause=Cause.CRASH, message=message), seconds
        return Outcome(cause=Cause.TIMEOUT, message=f"timed out after {self._timeout:g} s"), seconds

    def evaluate(self, assignment: Assignment, seeds: list[int]) -> Outcome:
        """Run one evaluation to its end."""
        self.begin(assignment, seeds)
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

    def _start_clock(self) -> None:
        self.started = time.monotonic()
        grace = self._objectives[self._order[0].problem].grace
        self._limit = LOADING_LIMIT if self._loading else self._timeout + grace

    def _start(self) -> None:
        self._watchdog = Watchdog()
        self.pipe, far_end = Pipe()
        keep_private(self.pipe.fileno())
        try:
            self._pid, self._loading = self._starter.start(far_end, self._watchdog.mark)
        except BaseException:
            forget(self.pipe.fileno())
            self._watchdog.close()
            raise
        finally:
            far_end.close()
        self._status = None
        self._watchdog.adopt(self._pid)


def fate(code: int | None) -> str:
    """Say how a process ended, given its exit code or the negated number of the signal that killed it."""
    if code is None or code >= 0:
        return f"exited with code {code}"
    name = signal.Signals(-code).name if -code in set(signal.Signals) else f"signal {-code}"
    return f"was killed by {name} ({signal.strsignal(-code)})"
