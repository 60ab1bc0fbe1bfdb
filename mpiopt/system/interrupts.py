"""Signals and the end of the batch job, turned into a request to stop and a time to stop waiting."""

import math
import os
import signal
import threading
import time
from types import FrameType
from typing import Any, Self

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)

TERM_GRACE = 8.0
"""Seconds that running evaluations get after SIGTERM. A kill follows it, on some systems after 10."""

# Seconds before the job's end, as (most, share of the time that was left at the start).
STOP_MARGIN = (60.0, 0.2)
DROP_MARGIN = (20.0, 0.1)


class Cancelled(BaseException):
    """Raised inside an evaluation that cannot be waited for. The user's `except Exception` lets it by."""


class Interrupts:
    """Catches signals while it is entered, and then puts the host's handlers back.

    Every rank has one. The master reads `reason` and `expired`. A process that evaluates sets `evaluating`,
    which lets a handler break off the evaluation once the time is up.
    """

    def __init__(self) -> None:
        self.reason = ""
        self.expired = False
        self.evaluating = False
        self._previous: dict[int, Any] = {}
        self._timers: list[threading.Timer] = []
        self._seen: set[int] = set()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                # None stands for a handler set outside Python, which could not be put back.
                if signal.getsignal(number) is not None:
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for timer in self._timers:
            timer.cancel()
            timer.join()
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def end_before(self, job_end: float) -> None:
        """Stop in good time before a moment given in seconds since the epoch."""
        if math.isfinite(job_end):
            left = job_end - time.time()
            self._after(left - min(STOP_MARGIN[0], STOP_MARGIN[1] * left), self._near_end)
            self._after(left - min(DROP_MARGIN[0], DROP_MARGIN[1] * left), self._expire)

    def request(self, reason: str) -> None:
        """Ask the run to stop. The first reason stays."""
        self.reason = self.reason or reason

    def _near_end(self) -> None:
        self.request("the approach of the job's time limit")

    def _handle(self, number: int, _: FrameType | None) -> None:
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
            self._after(TERM_GRACE, self._expire)
        if self.expired and self.evaluating:
            self.evaluating = False
            raise Cancelled

    def _expire(self) -> None:
        self._near_end()
        self.expired = True
        main = threading.main_thread().ident
        if self.evaluating and signal.SIGUSR1 in self._previous and main is not None:
            signal.pthread_kill(main, signal.SIGUSR1)

    def _after(self, seconds: float, action: Any) -> None:
        timer = threading.Timer(min(max(seconds, 0.0), threading.TIMEOUT_MAX), action)
        timer.daemon = True
        timer.start()
        self._timers.append(timer)
