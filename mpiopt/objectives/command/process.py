"""Running a program once, so that nothing of it is left afterwards."""

import contextlib
import os
import select
import shutil
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from mpiopt.objectives.command.shield import check_started, shielded, warning_blocked
from mpiopt.objectives.watchdog import Watchdog
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.full_disk import lack_of_room
from mpiopt.system.interrupts import SIGNALS
from mpiopt.system.nesting import nested_environment

STDOUT, STDERR = "mpiopt.stdout", "mpiopt.stderr"

TERM_PATIENCE = 1.0
"""Seconds between SIGTERM and SIGKILL, in which a nested launcher can end its ranks on other hosts."""

# A batch system signals a job's processes one by one, so a simulator may die before its worker hears of the
# stop. A failure waits so many seconds before it is reported, which lets the worker excuse it.
AFTER_STOP_SIGNAL = 2.0
AFTER_FAILURE = 0.05
_STOP_CODES = {code for number in SIGNALS for code in (-number, 128 + number)}


def run(
    words: Sequence[str], folder: Path, stdin: str | None, deadline: float, env: Mapping[str, str]
) -> int | None:
    """Return the exit code, the negated number of a fatal signal, or None if the deadline came first."""
    with contextlib.closing(Watchdog()) as watchdog:
        process = _start(words, folder, stdin, {**env, watchdog.mark: "1"})
        try:
            watchdog.adopt(process.pid)
            code = _wait(process, deadline)
            if watchdog.saw_sigterm():
                # Many simulators wind up on this signal and exit with 0, with the result of half a run.
                raise EvaluationFailure(Cause.CANCELLED, "SIGTERM")
        finally:
            if process.poll() is None:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGTERM)
                _wait(process, time.monotonic() + TERM_PATIENCE)
    process.poll()
    if cause := lack_of_room(folder):
        # The output may end inside a number. That is no verdict on the point, which a resume makes again.
        shutil.rmtree(folder, ignore_errors=True)
        raise EvaluationFailure(Cause.CANCELLED, cause)
    check_started(words[0], code, folder / STDERR)
    if code:
        time.sleep(AFTER_STOP_SIGNAL if code in _STOP_CODES else AFTER_FAILURE)
    return code


def _start(
    words: Sequence[str], folder: Path, stdin: str | None, env: dict[str, str]
) -> "subprocess.Popen[bytes]":
    environment = nested_environment(" ".join(words))
    with (
        open(folder / stdin if stdin else os.devnull, "rb") as source,
        open(folder / STDOUT, "wb") as out,
        open(folder / STDERR, "wb") as err,
        warning_blocked(words),
    ):
        return subprocess.Popen(
            shielded(words),
            cwd=folder,
            env=environment | {"PWD": str(folder)} | env,
            stdin=source,
            stdout=out,
            stderr=err,
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )


def _wait(process: "subprocess.Popen[bytes]", deadline: float) -> int | None:
    with contextlib.ExitStack() as stack:
        ended, pause = select.poll(), 0.01
        # With this descriptor the wait ends with the process. Without, it ends at the next look.
        with contextlib.suppress(AttributeError, OSError):
            descriptor = os.pidfd_open(process.pid)
            stack.callback(os.close, descriptor)
            ended.register(descriptor)
            pause = 0.5
        while process.poll() is None and (left := deadline - time.monotonic()) > 0:
            ended.poll(1000 * min(left, pause))
    return process.returncode
