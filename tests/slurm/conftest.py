"""A real SLURM of two nodes with two cores each, on a network of their own."""

import re
import subprocess
import tempfile
from pathlib import Path

import pytest
from launch import LIMIT, ROOT, Launch, environment, is_open_mpi, require, require_namespaces, wait_for

ACTIVE = ("PENDING", "RUNNING", "COMPLETING", "REQUEUED")


class Cluster:
    def __init__(self, folder):
        first_node = Path(folder, "node1.pid").read_text().strip()
        self.inside = ["nsenter", f"--target={first_node}", "--net", "--uts", "--ipc", "--mount"]
        self.env = {
            "SLURM_CONF": f"{folder}/slurm.conf",
            "SLURM_MPI_TYPE": "pmix" if is_open_mpi() else "pmi2",
        }

    def call(self, *command, cwd=None, env=None, check=True):
        """Run one of SLURM's commands, and return what it printed."""
        done = subprocess.run(
            [*self.inside, f"--wd={cwd or '.'}", *map(str, command)],
            env=environment(self.env | (env or {})),
            capture_output=True,
            text=True,
            timeout=LIMIT,
        )
        assert done.returncode == 0 or not check, done
        return done.stdout.strip()

    def submit(self, script, problem, *options, flags=(), **env):
        """Submit a shipped script as it is; `options` override its #SBATCH lines."""
        return self.sbatch(
            problem.folder, *options, ROOT / "slurm" / script, problem.file.name, *flags, **env
        )

    def sbatch(self, folder, *words, **env):
        return Job(self, self.call("sbatch", "--parsable", *words, cwd=folder, env=env), folder)


class Job:
    def __init__(self, cluster, number, folder):
        self._cluster, self.number, self._folder = cluster, number, folder

    def __getitem__(self, field):
        return re.search(rf"\b{field}=(\S*)", self._cluster.call("scontrol", "show", "job", self.number))[1]

    def __repr__(self):
        return f"job {self.number}, {self['JobState']} {self['ExitCode']}:\n{self.output()}"

    def output(self, suffix="log"):
        path = self._folder / f"mpiopt-{self.number}.{suffix}"
        return path.read_text() if path.exists() else ""

    def cancel(self, *options):
        self._cluster.call("scancel", *options, self.number)

    def warn(self):
        """Do what `--signal=B:USR1@N` does when its time has come."""
        self.cancel("--batch", "--signal=USR1")

    def wait_for(self, condition):
        """Poll until `condition()` is true. Fail if the job ends first."""
        wait_for(lambda: condition() or self["JobState"] not in ACTIVE, self, pause=0.3)
        assert condition(), self

    def wait(self):
        """Wait for the job's last run to end, and return its state and exit code."""
        wait_for(lambda: self["JobState"] not in ACTIVE, self, pause=0.5)
        return self["JobState"], int(self["ExitCode"].partition(":")[0])


@pytest.fixture(scope="session")
def cluster():
    for tool in ("sbatch", "slurmctld", "slurmd", "munged"):
        require(tool)
    require_namespaces()
    scripts = ("bash", ROOT / "tests/mpi/hosts.sh", "bash", ROOT / "tests/slurm/cluster.sh")
    # A short path, because sockets live there.
    with (
        tempfile.TemporaryDirectory(prefix="slurm") as folder,
        Launch("unshare", "--net", "--mount", *scripts, cwd=folder) as daemons,
    ):
        daemons.wait_for(Path(folder, "slurmctld.pid").exists, "slurmctld")
        cluster = Cluster(folder)
        daemons.wait_for(lambda: cluster.call("sinfo", "-ho", "%D %t", check=False) == "2 idle", "idle nodes")
        yield cluster
