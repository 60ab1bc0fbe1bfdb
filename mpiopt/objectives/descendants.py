"""Finding and killing all that a process started, wherever it went.

A nested mpiexec puts its ranks in sessions of their own, and their parent may be dead. What they cannot shed
is the environment that they inherit, so they are found by a mark in it. That needs Linux's /proc; elsewhere
only the process group is reached.

A watchdog runs this file as a script, so it imports the standard library alone.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Set

ROUNDS = 100
"""A process that outlasts so many kills is stuck in the kernel, and dies when it comes out."""

Process = tuple[int, int]
"""A process id, with the inode that tells its holder from an earlier one."""


def processes() -> set[Process]:
    """Return all the processes that there are."""
    try:
        with os.scandir("/proc") as entries:
            return {(int(entry.name), entry.inode()) for entry in entries if entry.name.isdecimal()}
    except OSError:
        return set()


def kill_all(group: int, mark: str, strangers: Set[Process] = frozenset()) -> None:
    """Kill a process group, whatever has `mark` in its environment, and the descendants of both.

    `strangers` are older than the group. Leaving them unread saves most of the work on a busy node.
    """
    for _ in range(ROUNDS):
        found = _family(group, mark.encode(), strangers)
        for target in (-group, *found) if group else found:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.kill(target, signal.SIGKILL)
        if not found:
            return
        time.sleep(0.002)


def _family(group: int, mark: bytes, strangers: Set[Process]) -> set[int]:
    parents, found = {}, set()
    for pid, _ in processes() - strangers:
        with contextlib.suppress(OSError, ValueError, IndexError):
            state, parent, its_group = _status(pid)[:3]
            if state != b"Z":
                parents[pid] = int(parent)
                if (group and int(its_group) == group) or mark in _environment(pid):
                    found.add(pid)
    while children := {pid for pid, parent in parents.items() if parent in found} - found:
        found |= children
    return found


def _environment(pid: int) -> bytes:
    """Read an environment. It seems empty while its process starts another program, so wait for that."""
    for _ in range(ROUNDS):
        if text := _read(pid, "environ"):
            return text
        fields = _status(pid)
        memory, code, start, end = (int(fields[i]) for i in (20, 23, 47, 48))
        if not memory or (code and start == end):  # the kernel's own or ending, or it truly has none
            break
        time.sleep(0.002)
    return b""


def _status(pid: int) -> list[bytes]:
    """Return the fields of proc_pid_stat(5) from the third on."""
    return _read(pid, "stat").rpartition(b")")[2].split()


def _read(pid: int, name: str) -> bytes:
    with open(f"/proc/{pid}/{name}", "rb", buffering=0) as file:
        return file.read(2**22)  # in one call, or a new program could cut it off


if __name__ == "__main__":
    kill_all(int(sys.argv[1]), sys.argv[2])
