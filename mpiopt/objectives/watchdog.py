"""Making sure that a child and all that it starts die with this process, even if this is killed outright."""

import contextlib
import os
import select
import signal
import subprocess
import sys

from mpiopt.objectives import descendants
from mpiopt.system.forking import forget, keep_private

# The wait ends when the pipe closes, which the kernel does however its owner dies. The first SIGTERM is
# reported, and may cut one read short. A shell, unlike another Python, starts in a millisecond and waits in
# almost no memory.
_WATCH = """
trap '' HUP INT PIPE USR1 USR2
trap 'trap "" TERM; echo; signalled=1' TERM
read group
read line
[ "$signalled" ] && read line
"$0" -I -S "$1" "${group:-0}" "$2"
"""


class Watchdog:
    """Kills a child's descendants on `close`, or when this process ends.

    Make one before the child, give the child `mark` as an environment variable and a process group of its
    own, and then call `adopt`.
    """

    def __init__(self) -> None:
        # The token is in the name, so that the marks of nested guardians add up.
        self.mark = f"MPIOPT_GUARD_{os.urandom(8).hex()}"
        self._group = 0
        watched, self._lifeline = os.pipe()
        keep_private(self._lifeline)
        try:
            self._watcher = subprocess.Popen(
                ["/bin/sh", "-c", _WATCH, sys.executable, descendants.__file__, self.mark],
                stdin=watched,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError:
            self._cut_lifeline()
            raise
        finally:
            os.close(watched)
        self._strangers = descendants.processes()

    def adopt(self, group: int) -> None:
        """Take charge of the child's process group."""
        self._group = group
        with contextlib.suppress(OSError):  # a signal to the whole job can end the watcher as it starts
            os.write(self._lifeline, b"%d\n" % group)

    def saw_sigterm(self) -> bool:
        """Tell whether SIGTERM went to all processes, as from a batch system, and not to this one alone."""
        assert self._watcher.stdout
        poll = select.poll()
        poll.register(self._watcher.stdout, select.POLLIN)
        reported = any(event & select.POLLIN for _, event in poll.poll(0))
        return reported or self._watcher.poll() == -signal.SIGTERM  # it came before the trap was set

    def close(self) -> None:
        """Kill whatever is left, and the watcher."""
        descendants.kill_all(self._group, self.mark, self._strangers)
        with self._watcher:
            self._watcher.kill()
        self._cut_lifeline()

    def _cut_lifeline(self) -> None:
        forget(self._lifeline)
        os.close(self._lifeline)
