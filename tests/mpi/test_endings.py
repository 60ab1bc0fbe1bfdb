"""Jobs that must end well: a loop of runs, LSF's warning, a full disk, and a model with a fork server."""

import contextlib
import json
import os
import signal

import pytest
from launch import MPIOPT, PYTHON, Launch, mpiexec, require_namespaces, start

import mpiopt

LOOP = """
import os, signal, sys, mpiopt
comm = __import__("mpi4py.MPI").MPI.COMM_WORLD if "mpi" in sys.argv else None

def loss(x):
    if mpiopt.current_trial().number == 3:
        os.kill(os.getpid(), signal.SIGTERM)
    return x[0] ** 2

for turn in range(3):
    result = mpiopt.minimize(loss, [(-1, 2)], max_evals=5000, comm=comm)
    if not (comm and comm.rank):
        print(result.status.name, flush=True)
"""


@pytest.mark.parametrize("ranks", [0, 3])
def test_a_loop_of_runs_ends_after_sigterm_even_if_only_one_worker_got_it(tmp_path, ranks):
    (script := tmp_path / "loop.py").write_text(LOOP)
    with start(ranks, *PYTHON, script, "mpi") if ranks else Launch(*PYTHON, script) as job:
        assert (job.wait().returncode, job.stdout) == (75, "INTERRUPTED\n"), job


def problem(folder, script):
    (folder / "run.sh").write_text(script)
    (folder / "mpiopt.toml").write_text(
        '[variables]\na = [1, 2]\n[objective]\ncommand = "sh run.sh {{a}}"\ninputs = ["run.sh"]\n'
        'folder = "disk/runs"\n[search]\nmax_evals = 4\n'
    )
    (folder / "disk").mkdir()


def results(folder):
    entries = map(json.loads, (folder / "mpiopt.journal.jsonl").read_text().splitlines())
    return [entry.get("value") for entry in entries if entry["event"] == "result"]


def test_lsfs_warning_to_every_process_lets_the_evaluation_finish(tmp_path):
    problem(tmp_path, f"touch {tmp_path}/began; while [ ! -f {tmp_path}/go ]; do sleep 0.02; done; echo 7")
    with Launch(*MPIOPT, cwd=tmp_path, env={"LSB_JOBID": "7"}) as job:
        job.wait_for((tmp_path / "began").exists)
        for pid in job.processes():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGUSR2)
        (tmp_path / "go").touch()
        assert job.wait().returncode == 75 and "SIGUSR2" in job.stdout, job
    assert results(tmp_path) == [7]


@pytest.mark.parametrize("then", ["", "rm filler"], ids=["stays full", "is freed at once"])
@pytest.mark.slow
def test_a_number_that_a_full_disk_has_cut_is_never_taken(tmp_path, then):
    require_namespaces()
    # The first page of the output has room, and it ends after the first digit of 2000.
    fill = f"[ -f {tmp_path}/mended ] || cat /dev/zero >filler 2>/dev/null"
    problem(
        tmp_path, f"printf '%4095s' ''\n{fill}\nprintf '2'\nprintf '000\\n' 2>/dev/null\n{then}\nexit 0\n"
    )
    on_small_disk = (
        "unshare",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs -o size=256k none disk && exec "$@"',
        "sh",
    )
    with Launch(*on_small_disk, *MPIOPT, cwd=tmp_path) as job:
        assert job.wait().returncode == 75 and f"full disk or quota of {tmp_path}/disk" in job.stdout, job
    assert results(tmp_path) == []
    (tmp_path / "mended").touch()
    with Launch(*on_small_disk, *MPIOPT, cwd=tmp_path) as job:
        assert job.wait().returncode == 0, job
    assert results(tmp_path) == [2000] * 4


FORK_SERVER = """
import multiprocessing, os, sys
from mpi4py import MPI
import mpiopt

def loss(x):
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(abs, (x[0],)) + 0 * int(os.environ.get("PMI_RANK") or os.environ["PMIX_RANK"])

if __name__ == "__main__":
    result = mpiopt.minimize(loss, [(1, 2)], max_evals=2, comm=MPI.COMM_WORLD)
    sys.exit(result.nfail)
"""


def test_a_models_fork_server_does_not_join_the_launch(tmp_path):
    (script := tmp_path / "fit.py").write_text(FORK_SERVER)
    done = mpiexec(2, *PYTHON, script)
    assert done.returncode == 0, done


@pytest.mark.parametrize("given", [{"noisy": True}, {"jac": abs}, {"target": 0}])
def test_a_front_says_what_it_cannot_take(given):
    with pytest.raises(ValueError, match=f"{next(iter(given))} cannot go with several objectives"):
        mpiopt.minimize_pareto(lambda x: (x[0], -x[0]), [(0, 1)], **given)
