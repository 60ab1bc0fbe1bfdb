"""Run a command on a private loopback network, and leave none of its processes behind.

`python keeper.py COMMAND...` prints the command's process id on the descriptor in KEEPER_REPORT, and later
its exit code. It adopts the command's orphans, so that a test can count them. When its standard input
closes, as it does even if the test is killed, it kills whatever is left.
"""

import contextlib
import ctypes
import fcntl
import os
import signal
import socket
import struct
import subprocess
import sys
import threading
import time

CLONE_NEWUTS, CLONE_NEWNET = 0x04000000, 0x40000000
PR_SET_CHILD_SUBREAPER = 36
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def descendants(ancestor):
    """Return the ids of the living processes below one."""
    table = subprocess.run(["ps", "-A", "-o", "pid=,ppid=,stat="], capture_output=True, text=True).stdout
    rows = [line.split() for line in table.splitlines()]
    family = [str(ancestor)]
    for parent in family:
        family += [pid for pid, ppid, state in rows if ppid == parent and not state.startswith("Z")]
    return [int(pid) for pid in family[1:]]


def leave_the_network(libc):
    """Launchers listen on every interface, so give them none but loopback, where the machine allows it."""
    if len(socket.if_nameindex()) > 1 and libc.unshare(CLONE_NEWNET | CLONE_NEWUTS) == 0:
        socket.sethostname("localhost")  # the real name may stand for an address that is now out of reach
        with socket.socket() as handle:
            fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))


def keep(command):
    report = int(os.environ.pop("KEEPER_REPORT"))
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        leave_the_network(libc)
    for number in (signal.SIGINT, signal.SIGQUIT):  # a shell's background jobs inherit these as ignored
        signal.signal(number, signal.SIG_DFL)
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    os.write(report, b"%d\n" % child.pid)

    def reap():
        with contextlib.suppress(ChildProcessError, BrokenPipeError):
            while True:
                pid, status = os.wait()
                if pid == child.pid:
                    os.write(report, b"%d\n" % os.waitstatus_to_exitcode(status))

    reaper = threading.Thread(target=reap)
    reaper.start()
    sys.stdin.read()
    while reaper.is_alive():
        for pid in descendants(os.getpid()):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.01)


if __name__ == "__main__":
    keep(sys.argv[1:])
