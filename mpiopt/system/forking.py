"""What a forked child must not keep: file descriptors, and the books of `multiprocessing`.

A lock or a pipe stays open while any process holds it. A child that inherited the journal's lock would
block the next run, and one that inherited a pipe would hide its parent's death from the other end.
"""

import contextlib
import os
import sys

_private: dict[int, os.stat_result] = {}


def keep_private(descriptor: int) -> None:
    """Withhold a descriptor from every child forked from now on."""
    _private[descriptor] = os.fstat(descriptor)


def forget(descriptor: int) -> None:
    """Undo `keep_private`, just before the descriptor is closed."""
    _private.pop(descriptor, None)


def forget_multiprocessing() -> None:
    """In a forked child, drop the parent's fork server and processes, which only the parent can wait for.

    From Python 3.14 a fork server is the default. `multiprocessing` has no public way to do this.
    """
    if process := sys.modules.get("multiprocessing.process"):
        process._children.clear()
    if module := sys.modules.get("multiprocessing.forkserver"):
        server = module._forkserver
        if server._forkserver_alive_fd is not None:
            os.close(server._forkserver_alive_fd)  # the server ends when no process holds this
        preloaded = server._preload_modules
        server.__init__()
        server._preload_modules = preloaded


def _withhold() -> None:
    if _private:
        # Replacing rather than closing keeps the number taken, for the objects that still own it.
        nothing = os.open(os.devnull, os.O_RDWR)
        for descriptor, file in _private.items():
            # If the garbage collector has closed it, the number may be free or another file's by now.
            with contextlib.suppress(OSError):
                if os.path.samestat(file, os.fstat(descriptor)):
                    os.dup2(nothing, descriptor, inheritable=False)
        os.close(nothing)
        _private.clear()


os.register_at_fork(after_in_child=_withhold)
