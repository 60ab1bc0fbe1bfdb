"""Telling whether a fork is safe. A forked child has none of its parent's threads, and may wait for them."""

import contextlib
import os
import sys
import threading
import time
import warnings
from pathlib import Path

# The threads of a notebook, a debugger, a test runner or a progress bar, which no objective waits for.
_HARMLESS = (
    *("mpiopt", "tqdm", "ipykernel", "IPython", "zmq", "spyder_kernels"),
    *("debugpy", "pydev", "_pydev", "pytest_timeout", "execnet"),
)
_THREADED = ("jax", "polars", "tensorflow", "torch")
"""Where the system lists no threads, these libraries are taken to have started some."""


def threads_in_danger() -> str:
    """Name a thread that an objective might miss in a forked child, or return "" if there is none."""
    for thread in threading.enumerate():
        if not _is_harmless(thread):
            return thread.name
    if not os.path.isdir("/proc/self/task"):
        return next((name for name in _THREADED if name in sys.modules), "")
    if _native_pool():
        # A library that is prepared for a fork, as OpenBLAS is, stops its threads before one.
        with contextlib.suppress(ChildProcessError):
            os.waitpid(quiet_fork() or os._exit(0), 0)
        time.sleep(0.01)  # the system lists a thread for a moment after it has been joined
    return _native_pool()


def quiet_fork() -> int:
    """Fork without the warnings of Python and JAX about threads, for the caller has looked into those."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return os.fork()


def _is_harmless(thread: threading.Thread) -> bool:
    me = threading.current_thread()
    if thread in (me, threading.main_thread()) or isinstance(thread, threading._DummyThread):
        return True
    work = getattr(thread, "_target", None) or getattr(thread, "function", None) or type(thread)
    module = getattr(work, "__module__", None) or ""
    if module == "concurrent.futures.thread":  # neither our executor nor the one that is making this call
        return thread.name.rpartition("_")[0] in ("mpiopt", me.name.rpartition("_")[0])
    return module.startswith(_HARMLESS)


def _native_pool() -> str:
    """Name a thread of compiled code that computes or waits for work.

    Those of MPI and ZeroMQ wait on sockets, and a forked child has no use for them. jemalloc renews its own.
    """
    pythons = {it.native_id for it in threading.enumerate() if not isinstance(it, threading._DummyThread)}
    for task in Path("/proc/self/task").iterdir():
        if int(task.name) not in pythons | {os.getpid(), threading.get_native_id()}:
            with contextlib.suppress(OSError):
                name = (task / "comm").read_text(errors="replace").strip()
                if not (name.startswith(("jemalloc", "ZMQbg")) or _waits_on_socket(task)):
                    return name
    return ""


def _waits_on_socket(task: Path) -> bool:
    for _ in range(3):
        with contextlib.suppress(FileNotFoundError):
            if (call := (task / "wchan").read_text()) != "0":  # which means that it is running
                return any(word in call for word in ("poll", "select", "accept"))
        time.sleep(0.002)
    return False
