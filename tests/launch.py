"""Real launches for tests: MPICH's or Open MPI's mpiexec, with a time limit and nothing left behind."""

import functools
import os
import select
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import keeper
import pytest

from mpiopt.system.nesting import nested_environment

LIMIT = 120
"""Seconds. Only a hang should reach this, however busy the machine is."""

PYTHON = (sys.executable,)
MPIOPT = (*PYTHON, "-m", "mpiopt")
ROOT = Path(__file__).resolve().parent.parent
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])

# Open MPI wants consent to run as root and on too few cores. MPICH ignores all of these.
CONSENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": "slot:oversubscribe",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}


def require(tool):
    """Return a program's path, or skip the test. In CI, conftest.py makes a failure of the skip."""
    return shutil.which(tool, path=PATH) or pytest.skip(f"{tool} is not installed")


def require_namespaces():
    """Skip the test unless it may make namespaces."""
    require("ip")
    require("nsenter")
    if subprocess.run(
        [require("unshare"), "--net", "--uts", "--mount", "true"], capture_output=True
    ).returncode:
        pytest.skip("making namespaces needs root")


@functools.cache
def is_open_mpi():
    """Tell which library's mpiexec the tests use."""
    version = subprocess.run([require("mpiexec"), "--version"], capture_output=True, env=environment())
    return b"open-mpi" in version.stdout.lower().replace(b" ", b"-")


def environment(extra=None):
    """Return the environment of a launch: this Python's programs first, and no trace of an outer launch."""
    kept = {name: os.environ[name] for name in nested_environment().keys() & os.environ.keys()}
    kept.pop("PYTHONDONTWRITEBYTECODE", None)  # or each rank would compile the package
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    added = {name: str(value) for name, value in (extra or {}).items()}
    return kept | CONSENT | threads | {"PATH": PATH} | added


def wait_for(condition, what, limit=LIMIT, pause=0.05):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + limit
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited {limit} s for {what}")
        time.sleep(pause)
    return value


class Launch:
    """A command in the background. Leaving the `with` block kills whatever is left of it."""

    def __init__(self, *command, cwd=None, env=None, limit=LIMIT):
        self.command = [str(word) for word in command]
        self.returncode = None
        self._deadline = time.monotonic() + limit
        self._folder = tempfile.TemporaryDirectory(prefix="launch")
        self._out, self._err = (Path(self._folder.name, name) for name in ("out", "err"))
        self._kept = {}
        reader, writer = os.pipe()
        with open(self._out, "ab") as out, open(self._err, "ab") as err:
            self._keeper = subprocess.Popen(
                [sys.executable, "-IS", keeper.__file__, *self.command],
                cwd=cwd,
                env=environment(env) | {"KEEPER_REPORT": str(writer)},
                stdin=subprocess.PIPE,
                stdout=out,
                stderr=err,
                pass_fds=[writer],
                start_new_session=True,
            )
        os.close(writer)
        self._report = os.fdopen(reader, "rb", buffering=0)
        self.pid = int(self._report.readline() or pytest.fail(f"cannot start {self}"))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._keeper.stdin.close()
        self._keeper.wait()
        self._report.close()
        self._kept = {path: self._read(path) for path in (self._out, self._err)}
        self._folder.cleanup()

    def __repr__(self):
        return f"{' '.join(self.command)}\nexit code {self.returncode}\n{self.stdout}\n{self.stderr}"

    @property
    def stdout(self):
        return self._read(self._out)

    @property
    def stderr(self):
        return self._read(self._err)

    def signal(self, number):
        """Signal the command itself, as a user or a batch system would."""
        os.kill(self.pid, number)

    def ended(self):
        if self.returncode is None and select.select([self._report], [], [], 0)[0]:
            self.returncode = int(self._report.readline())
        return self.returncode is not None

    def wait_for(self, condition, what="a condition"):
        """Poll until `condition()` is true. Fail if the command ends or its time runs out first."""
        while True:
            ended = self.ended()
            if value := condition():
                return value
            if ended or time.monotonic() > self._deadline:
                pytest.fail(f"waited in vain for {what}: {self}")
            time.sleep(0.02)

    def wait(self):
        """Wait for the command's end, and return self."""
        self.wait_for(self.ended, "the end")
        return self

    def processes(self):
        """Return the ids of the command's living processes, orphans included."""
        return keeper.descendants(self._keeper.pid)

    def assert_no_orphans(self):
        wait_for(lambda: not self.processes(), "the last process to end", limit=20)

    def _read(self, path):
        return self._kept[path] if self._kept else path.read_text(errors="replace")


def start(ranks, *command, **options):
    """Start `mpiexec -n RANKS COMMAND...`, for a `with` block. More programs may follow a ":"."""
    return Launch(require("mpiexec"), "-n", ranks, *command, **options)


def mpiexec(ranks, *command, **options):
    """Run `start` to its end, check that no process is left, and return the `Launch`."""
    with start(ranks, *command, **options) as launch:
        launch.wait().assert_no_orphans()
    return launch
