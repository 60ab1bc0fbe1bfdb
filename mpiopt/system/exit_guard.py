"""Keeping a rank that leaves the user's script with an error from hanging the job.

Such a rank waits in MPI_Finalize for the others, which wait for it in `minimize` or in a call of their own.
An alarm kills it if that wait lasts, and the launcher then ends the job. MPICH over libfabric lets a rank
finalize alone, and its launcher then leaves the others waiting, so there the rank aborts the job instead.

An exit handler can see an uncaught exception, in `sys.last_value`. It cannot see an exit's code, and a rank
that leaves with 0 must be left to wait, so `sys.exit` is wrapped until the rank's first run.
"""

import atexit
import os
import re
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

from mpiopt.system.launcher import end_job_before_mpi

FINALIZE_PATIENCE = 10


def may_patch() -> bool:
    """Tell whether the user lets mpiopt stand in for parts of `sys`, `mpi4py` and `multiprocessing`."""
    return os.environ.get("MPIOPT_NO_PATCHES", "") in ("", "0")


class ExitGuard:
    """Ends the job if this rank dies of an exception, or calls `sys.exit` with an error before a run."""

    def __init__(self) -> None:
        self._exit = sys.exit
        self._exit_failed: Callable[[], bool] = lambda: False
        self._status: Any = None
        self._pid = 0

    def watch(self) -> None:
        """Start, when mpiopt is imported under a launcher."""
        self._pid = os.getpid()
        # This list is run before threads are joined and before atexit's, either of which may wait for ever.
        getattr(threading, "_register_atexit", atexit.register)(self._end_job)
        if may_patch() and _exit_can_hang():
            self._exit, sys.exit = sys.exit, self._note

    def dismiss(self) -> None:
        """Put `sys.exit` back. From its first run on, a rank may leave with any code while others work."""
        self._exit_failed = lambda: False
        if sys.exit == self._note:
            sys.exit = self._exit

    def _note(self, status: Any = None, /) -> NoReturn:
        *_, (outermost, _) = traceback.walk_stack(sys._getframe())
        position, self._status = outermost.f_lasti, status
        # The program has moved on from there if it caught the exception.
        self._exit_failed = lambda: status not in (None, 0) and outermost.f_lasti == position
        self._exit(status)

    def _end_job(self) -> None:
        if os.getpid() != self._pid:
            return
        if "mpi4py.MPI" not in sys.modules:
            if _died_of_exception():
                end_job_before_mpi()
        elif _died_of_exception() or self._exit_failed():
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(FINALIZE_PATIENCE)
            if _would_finalize_alone():
                from mpi4py.run import set_abort_status

                set_abort_status(SystemExit(self._status if self._exit_failed() else 1))
                time.sleep(FINALIZE_PATIENCE / 2)  # for the others to say what they have to


exit_guard = ExitGuard()


def _exit_can_hang() -> bool:
    """Tell whether this is a script with nothing else to see to its exit."""
    embedded = not sys.orig_argv  # in a compiled program, which starts and ends MPI itself
    # `python -m mpi4py script.py` aborts the job on any error.
    runners = (frame.f_globals.get("__package__") for frame, _ in traceback.walk_stack(sys._getframe()))
    return not embedded and "mpi4py" not in runners


def _would_finalize_alone() -> bool:
    """Tell whether MPI_Finalize may return while others work. Open MPI's waits, and MPICH's over UCX."""
    mpi = sys.modules["mpi4py.MPI"]
    if not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
        return False
    version = mpi.Get_library_version()
    default = re.search(r"Device:\s*ch4:(\w+)", version)
    network = os.environ.get("MPIR_CVAR_CH4_NETMOD") or (default and default[1])
    return "Open MPI" not in version and network != "ucx"


def _died_of_exception() -> bool:
    trace = getattr(sys, "last_traceback", None)
    if trace is None or hasattr(sys, "ps1") or sys.flags.inspect:
        return False
    # pytest and debuggers also leave exceptions there, but theirs were caught before the outermost frame.
    return trace.tb_frame.f_back is None
