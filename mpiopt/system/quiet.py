"""Keeping a compiled library's stray prints out of the user's terminal."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Discard what is written to the process's standard output within the block, by any thread."""
    with open(os.devnull, "wb") as nowhere, stdout_to(nowhere.fileno()):
        yield


@contextmanager
def stdout_to(descriptor: int) -> Iterator[None]:
    """Send that output elsewhere, the prints of compiled code included."""
    _flush_c_streams()
    try:
        saved = os.dup(1)
    except OSError:  # it is closed
        yield
        return
    try:
        os.dup2(descriptor, 1)
        yield
    finally:
        _flush_c_streams()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_c_streams() -> None:
    with suppress(OSError, TypeError):  # Windows has no handle for the whole process
        ctypes.CDLL(None).fflush(None)
