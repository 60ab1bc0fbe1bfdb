"""Starting a program so that it outlives the warning that srun or LSF hands to every process of a job.

A shell ignores the signal and then becomes the program. `preexec_fn` could do the same, but it makes Python
call `fork` in place of `vfork`, and some MPI fabrics abort a rank that forks.
"""

import contextlib
import functools
import os
import re
import shutil
import signal
from collections.abc import Iterator, Sequence
from pathlib import Path

from mpiopt.system.interrupts import WARNINGS

_NAME = "mpiopt-start"
"""The shell's name, with which it begins a complaint."""


def shielded(words: Sequence[str]) -> list[str]:
    """Return the command that runs `words` with the warnings ignored."""
    names = " ".join(number.name.removeprefix("SIG") for number in WARNINGS)
    return [*_shell(), "-c", f'trap "" {names}; exec "$@"', _NAME, *words]


@functools.cache
def _shell() -> list[str]:
    # dash would drop the functions that bash exports, `module` among them. With -p, bash reads no BASH_ENV.
    return [bash, "-p"] if (bash := shutil.which("bash", path=os.defpath)) else ["/bin/sh"]


@contextlib.contextmanager
def warning_blocked(words: Sequence[str]) -> Iterator[None]:
    """Let a program that is started meanwhile inherit the warnings as blocked, if it may start a launcher.

    MPICH's mpiexec catches the signal even if it is ignored, so its ranks would die of it.
    """
    needed = "SLURM_JOB_ID" in os.environ or re.search(r"\bmpi(exec|run)\b", " ".join(words))
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, WARNINGS if needed else [])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def check_started(program: str, code: int | None, stderr: Path) -> None:
    """Raise OSError if it was the shell that failed, because it could not become the program."""
    if code in (126, 127):
        with open(stderr, errors="replace") as file:
            complaint = file.readline(1000).strip()
        if complaint.startswith(f"{_NAME}: "):
            raise OSError(None, complaint.rpartition(": ")[2], program)
