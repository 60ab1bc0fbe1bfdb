"""Cores, slots and nested launches on two nodes, through the shipped job scripts."""

import json
import os
import pty
import re
import select
import subprocess

import pytest
from launch import LIMIT, environment

pytestmark = pytest.mark.cluster
both_launchers = pytest.mark.parametrize("launcher", ["mpiexec", "srun"])

FOUR_TASKS = ("--nodes=2", "--ntasks=4", "--cpus-per-task=1")

# Each rank notes where it is and waits until the test lets it go. The value is the size of its MPI world.
SIMULATOR = """#!/usr/bin/env python
import json, os, pathlib, socket, sys, time
folder, slot, worker, number = pathlib.Path(sys.argv[1]), *map(int, sys.argv[2:5])
note = {"host": socket.gethostname(), "cores": sorted(os.sched_getaffinity(0)), "slot": slot,
        "worker": worker, "threads": os.environ["OMP_NUM_THREADS"],
        "gpu": os.environ.get("CUDA_VISIBLE_DEVICES")}
(folder / f"{number}-{os.getpid()}.tmp").write_text(json.dumps(note))
(folder / f"{number}-{os.getpid()}.tmp").rename(folder / f"{number}-{os.getpid()}.note")
while (folder / "held").exists():
    time.sleep(0.05)
from mpi4py.MPI import COMM_WORLD as world  # only now, since MPICH would catch SIGUSR1
world.rank or print(world.size)
"""


class Simulated:
    """A problem whose command is SIMULATOR behind a launcher of its own."""

    def __init__(self, folder, inner, budget):
        self.folder, self.file = folder, folder / "p.toml"
        (folder / "held").touch()
        (folder / "sim").write_text(SIMULATOR)
        (folder / "sim").chmod(0o755)
        fields = "{{mpiopt.slot}} {{mpiopt.worker}} {{mpiopt.number}} {{x}}"
        self.file.write_text(
            f'[variables]\nx = [0, 1]\n[objective]\ncommand = "{inner} {folder}/sim {folder} {fields}"\n'
            f"[search]\nmax_evals = {budget}\n"
        )

    def notes(self, count, job):
        """Wait until so many of the simulations' ranks have started."""
        job.wait_for(lambda: len(list(self.folder.glob("*.note"))) >= count)
        return [json.loads(path.read_text()) for path in self.folder.glob("*.note")]

    def release(self):
        (self.folder / "held").unlink()

    def events(self, kind):
        lines = map(json.loads, (self.folder / "p.journal.jsonl").read_text().splitlines())
        return [line for line in lines if line["event"] == kind]


@both_launchers
def test_a_threaded_simulator_sees_the_cores_of_its_task(cluster, tmp_path, launcher):
    problem = Simulated(tmp_path, "", 1)
    problem.release()
    job = cluster.submit("single.sbatch", problem, "--ntasks=2", "--cpus-per-task=2", LAUNCHER=launcher)
    assert job.wait() == ("COMPLETED", 0), job
    (note,) = problem.notes(1, job)
    assert (note["host"], note["threads"]) == ("node2", "2")
    assert len(note["cores"]) >= 2
    assert "warning" not in job.output()


@both_launchers
@pytest.mark.parametrize("inner", ["mpiexec -n 2", "srun -n 2"])
def test_nested_simulations_keep_to_their_nodes_and_outlive_the_warning(cluster, tmp_path, launcher, inner):
    problem = Simulated(tmp_path, inner, 4)
    job = cluster.submit("requeue.sbatch", problem, *FOUR_TASKS, LAUNCHER=launcher)
    notes = problem.notes(6, job)
    assert {(it["worker"], it["host"], it["slot"]) for it in notes} == {
        (1, "node1", 0),
        (2, "node2", 0),
        (3, "node2", 1),
    }
    # Neighbours either have cores of their own, or the system may move them.
    second, third = ({core for it in notes if it["worker"] == n for core in it["cores"]} for n in (2, 3))
    assert not second & third or all(len(it["cores"]) >= 2 for it in notes), notes

    job.warn()
    job.wait_for(lambda: "Stopped by SIGUSR1. Waiting for 3" in job.output())
    problem.release()
    job.wait_for(lambda: "resuming from" in job.output())
    assert job.wait() == ("COMPLETED", 0), job
    assert "3 evaluations made, 0 cut short" in job.output(), job
    assert [it.get("value") for it in problem.events("result")] == [2] * 4, job


@pytest.mark.parametrize(("inner", "finished"), [("mpiexec -n 2", 1), ("srun -n 2", 0)])
def test_a_warning_that_srun_hands_to_every_process_is_no_failure(cluster, tmp_path, inner, finished):
    problem = Simulated(tmp_path, inner, 4)
    wrap = "--wrap=exec srun python -m mpiopt p.toml"
    job = cluster.sbatch(tmp_path, "--ntasks=2", "--output=mpiopt-%j.log", wrap)
    problem.notes(2, job)
    job.warn()
    job.wait_for(lambda: "Stopped by SIGUSR1" in job.output())
    if finished:  # a nested srun cannot be shielded, so its evaluation ends by itself, and is made again
        problem.release()
    assert job.wait() == ("FAILED", 75), job
    assert [it.get("value") for it in problem.events("result")] == [2] * finished, job


def test_the_script_for_a_parallel_simulator(cluster, tmp_path):
    problem = Simulated(tmp_path, "mpiexec -n 2", 2)
    problem.release()
    job = cluster.submit("parallel.sbatch", problem, "--ntasks=2", "--cpus-per-task=2")
    assert job.wait() == ("COMPLETED", 0), job
    notes = problem.notes(4, job)
    assert all(len(it["cores"]) >= 2 and it["threads"] == "1" for it in notes), notes
    assert "warning" not in job.output()


@both_launchers
def test_the_script_for_gpus_starts_a_worker_for_each(cluster, tmp_path, launcher):
    problem = Simulated(tmp_path, "", 2)
    options = ("--gpus-per-node=1", "--ntasks-per-node=2", "--cpus-per-task=1")
    job = cluster.submit("gpu.sbatch", problem, *options, LAUNCHER=launcher)
    notes = problem.notes(2, job)
    problem.release()
    assert job.wait() == ("COMPLETED", 0), job
    assert sorted((it["host"], it["slot"], it["gpu"]) for it in notes) == [
        ("node1", 0, "0"),
        ("node2", 0, "0"),
    ]
    assert problem.events("run")[0]["workers"] == 2


@both_launchers
def test_the_doctor_on_two_nodes(cluster, tmp_path, launcher):
    # /dev/shm is each node's own.
    wrap = f"--wrap={'srun' if launcher == 'srun' else 'mpiexec -n 4'} python -m mpiopt doctor /dev/shm"
    job = cluster.sbatch(tmp_path, *FOUR_TASKS, "--output=mpiopt-%j.log", wrap)
    assert job.wait() == ("COMPLETED", 0), job
    assert "Hosts: node1 (2), node2 (2)" in job.output(), job
    rows = re.findall(r"^(node\d) .* (yes|NO)$", job.output(), re.MULTILINE)
    assert set(rows) == {("node1", "yes"), ("node2", "NO")}, job
    assert "Warning: on node2, the problem's folder is missing" in job.output()


@pytest.mark.parametrize("plugin", [True, False])
def test_a_shell_under_srun_is_no_launch_but_can_start_one(cluster, tmp_path, plugin):
    typed = (
        "python -m mpiopt --max-evals 5 --json >alone; python -m mpiopt doctor >doctor; "
        "srun --overlap --mpi=$PLUGIN -n 2 python -m mpiopt doctor >launched; exit\n"
    )
    extra = {"PLUGIN": cluster.env["SLURM_MPI_TYPE"]} | ({} if plugin else {"SLURM_MPI_TYPE": "none"})
    keyboard, terminal = pty.openpty()
    command = [*cluster.inside, f"--wd={tmp_path}", "srun", "--ntasks=2", "--pty", "bash", "--norc"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen(command, env=environment(cluster.env | extra), **streams) as srun:
        try:
            assert select.select([keyboard], [], [], LIMIT)[0], "no prompt"
            os.write(keyboard, typed.encode())
            srun.wait(LIMIT)
        finally:
            srun.kill()
            os.close(keyboard)
            os.close(terminal)
    assert json.loads((tmp_path / "alone").read_text())["nfev"] == 5
    assert "Ranks: 1\n" in (tmp_path / "doctor").read_text()
    assert "Ranks: 2 " in (tmp_path / "launched").read_text()
