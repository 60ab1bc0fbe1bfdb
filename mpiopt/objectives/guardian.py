"""Making sure that a process group dies with this process, even if this one is killed outright."""

import contextlib
import os
import signal
import subprocess

from mpiopt.forking import forget, keep_private

# The read ends only when the pipe closes, which the kernel does however its owner dies. A shell, unlike
# another Python, starts in a millisecond and takes almost no memory.
_WATCH = "trap '' HUP INT TERM USR1; read line; kill -s KILL -- -$0"


class Guardian:
    """Owns a process group: kills it on `close`, or when this process ends."""

    def __init__(self, group: int) -> None:
        self._group = group
        watched, self._lifeline = os.pipe()
        keep_private(self._lifeline)
        self._watcher = subprocess.Popen(
            ["/bin/sh", "-c", _WATCH, str(group)],
            stdin=watched,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.close(watched)

    def close(self) -> None:
        """Kill whatever is left of the group, and the watcher."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._group, signal.SIGKILL)
        self._watcher.kill()
        self._watcher.wait()
        forget(self._lifeline)
        os.close(self._lifeline)
