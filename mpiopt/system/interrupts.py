"""Signals and the end of the batch job, turned into a request to stop and a time to stop waiting."""

import math
import mmap
import os
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, ClassVar, Self

from mpiopt.system import batch

WARNINGS = (signal.SIGUSR1, signal.SIGUSR2) if "LSB_JOBID" in os.environ else (signal.SIGUSR1,)
"""The signals that let running evaluations finish. LSF sends the second, ten minutes before it kills."""
SIGNALS = (signal.SIGINT, signal.SIGTERM, *WARNINGS)

TERM_GRACE = 8.0
"""Seconds that running evaluations get after SIGTERM. A kill follows it, on some systems after 10."""

# Seconds before the job's end, as (most, share of the time that was left at the start).
STOP_MARGIN = (60.0, 0.2)
DROP_MARGIN = (20.0, 0.1)

LOOK_INTERVAL = 0.25
"""Seconds between looks for the job script's warning."""
ASK_INTERVAL = 600.0
"""Seconds between the master's questions to the batch system, whose limit may also be shortened."""

ECHO_PATIENCE = 0.5
"""Seconds that a forked child waits to see whether its signal has reached the run too."""


class Cancelled(BaseException):
    """Raised inside an evaluation that cannot be waited for. The user's `except Exception` lets it by."""


class Terminated(SystemExit):
    """Ends a script that starts a run after SIGTERM, with the exit code of an interrupted one."""


class Interrupts:
    """Catches signals while it is entered, and then puts the host's handlers back.

    Every rank has one. The master reads `reason` and `expired`. A process that evaluates sets `evaluating`,
    which lets a handler break off the evaluation once the time is up.
    """

    terminated: ClassVar[bool] = False
    """Whether any run of this process has caught SIGTERM, which was meant to end the whole process."""

    def __init__(self) -> None:
        self._reason = ""
        self.expired = False
        self.evaluating = False
        self._timers: list[threading.Timer] = []
        self._watcher: threading.Thread | None = None
        self._over = threading.Event()
        self._seen: set[int] = set()
        self._handlers = _Handlers(self._handle)

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers.install()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        if self._watcher:
            self._watcher.join()
        for timer in self._timers:
            timer.cancel()
            timer.join()
        self._handlers.remove()

    def end_before(self, job_end: float, is_master: bool = True) -> None:
        """Stop in good time before the job's end, in seconds since the epoch, or on its script's warning."""
        if is_master and batch.was_warned():
            self.request("SIGUSR1")
        if math.isfinite(job_end) or (is_master and batch.CONTROL in os.environ):
            self._watcher = threading.Thread(target=self._watch_job, args=(job_end, is_master), daemon=True)
            self._watcher.start()

    @property
    def reason(self) -> str:
        """Why the run must stop, if so. A run whose objective makes a run of its own shares its SIGTERM."""
        return self._reason or ("SIGTERM" if Interrupts.terminated else "")

    def request(self, reason: str) -> None:
        """Ask the run to stop. The first reason stays."""
        self._reason = self.reason or reason

    def _watch_job(self, end: float, is_master: bool) -> None:
        """Act at each margin, unless the batch system then says that the limit was extended."""
        began = asked = time.time()
        # A worker leaves the stop to the master, so that it asks the batch system as seldom as possible.
        steps = [(STOP_MARGIN, self._near_end)] if is_master else []
        steps.append((DROP_MARGIN, self._expire))

        def left() -> float:
            most, share = steps[0][0]
            return end - min(most, share * (end - began)) - time.time()

        while steps and not self._over.wait(max(0.0, min(left(), LOOK_INTERVAL))):
            if is_master and batch.was_warned():
                self.request("SIGUSR1")
            if left() <= 0 or (is_master and time.time() > asked + ASK_INTERVAL):
                end, asked = batch.ask_job_end() or end, time.time()
                if left() <= 1:  # an end that is given as time left differs a little with each answer
                    steps.pop(0)[1]()

    def _near_end(self) -> None:
        self.request("the approach of the job's time limit")

    def _handle(self, number: int) -> None:
        self.request(signal.Signals(number).name)
        repeated = number in self._seen
        self._seen.add(number)
        # SLURM sends SIGTERM up to three times, so only a second Ctrl-C means "now".
        if number == signal.SIGINT and repeated:
            self.expired = True
        elif number == signal.SIGINT and self.evaluating and os.isatty(2):
            # A master that evaluates cannot speak until it is done, and `print` is not safe in a handler.
            os.write(2, b"\nmpiopt: Stopping after this evaluation. Press Ctrl-C again to drop it.\n")
        elif number == signal.SIGTERM and not repeated:
            Interrupts.terminated = True
            self._after(TERM_GRACE, self._expire)
        if self.expired and self.evaluating:
            self.evaluating = False
            raise Cancelled

    def _expire(self) -> None:
        self._near_end()
        self.expired = True
        main = threading.main_thread().ident
        if self.evaluating and signal.SIGUSR1 in self._handlers.previous and main is not None:
            signal.pthread_kill(main, signal.SIGUSR1)

    def _after(self, seconds: float, action: Any) -> None:
        timer = threading.Timer(min(max(seconds, 0.0), threading.TIMEOUT_MAX), action)
        timer.daemon = True
        timer.start()
        self._timers.append(timer)


def leave_signals_to_parent() -> None:
    """Have a worker go on until its parent stops it. Unlike SIG_IGN, this does not pass to programs."""
    _Handlers(lambda _: None).install()


class _Handlers:
    """The handler of SIGNALS, which a child that the objective forks must not keep.

    Such a child dies of SIGTERM, as `multiprocessing` expects. It obeys the other two if they are meant for
    it alone, and outlives a Ctrl-C or SLURM's warning to all processes, so that the evaluation can finish.
    """

    def __init__(self, action: Callable[[int], None]) -> None:
        self.previous: dict[int, Any] = {}
        self._action = action

    def install(self) -> None:
        self._pid = os.getpid()
        self._received = mmap.mmap(-1, signal.NSIG)  # forked children share this memory
        for number in SIGNALS:
            # None stands for a handler set outside Python, which could not be put back.
            if signal.getsignal(number) is not None:
                self.previous[number] = signal.signal(number, self)

    def remove(self) -> None:
        for number, handler in self.previous.items():
            signal.signal(number, handler)

    def __call__(self, number: int, _: FrameType | None) -> None:
        if os.getpid() == self._pid:
            self._received[number] = 1
            self._action(number)
            return
        deadline = time.monotonic() + ECHO_PATIENCE
        while not self._received[number] and time.monotonic() < deadline:
            time.sleep(0.01)
        if number == signal.SIGINT or not self._received[number]:  # a second Ctrl-C is always obeyed
            _restore_host_handler(number)
        if not self._received[number]:
            signal.raise_signal(number)


def _restore_host_handler(number: int) -> None:
    while isinstance(handler := signal.getsignal(number), _Handlers):
        signal.signal(number, handler.previous[number])


# SIGTERM is held back during a fork. Python would drop one that came before the child has its own handler.
_forking = threading.local()


def _before_fork() -> None:
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_forked_child() -> None:
    _restore_host_handler(signal.SIGTERM)
    _after_fork()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_forked_child)
