"""Outages, broken workers and changed files on real processes and ranks."""

import json
import os
import runpy

import pytest
from launch import PYTHON, ROOT, Launch, mpiexec, require

measure = runpy.run_path(str(ROOT / "scripts" / "outages.py"))["measure"]
POOLS = [pytest.param(False, id="processes"), pytest.param(True, id="ranks", marks=pytest.mark.slow)]


def launched(command, cwd, **_):
    with Launch(require(command[0]), *command[1:], cwd=cwd) as launch:
        launch.wait().assert_no_orphans()
    launched.last = launch
    return launch


@pytest.mark.slow
@pytest.mark.parametrize("mpi", POOLS)
def test_an_outage_of_ten_seconds_loses_at_most_five_evaluations(mpi, tmp_path):
    result, worked, _ = measure(tmp_path, 3, mpi, seconds=10, pause=0.02, run=launched)
    assert result["success"] and result["nfev"] == 150 and result["nfail"] <= 5 and worked <= 155
    assert "1 outage (ConnectionError" in result["message"] and result["fun"] < 1e-6
    assert "the outage is over" in launched.last.stderr


@pytest.mark.parametrize("mpi", POOLS)
def test_one_broken_worker_of_four_loses_at_most_five_evaluations(mpi, tmp_path):
    result, worked, _ = measure(tmp_path, 4, mpi, broken=1, pause=0.02, run=launched)
    assert result["success"] and result["nfev"] == 150 and result["nfail"] <= 5 and worked <= 155
    host = launched(["uname", "-n"], tmp_path).stdout.strip()  # a launch may have a host name of its own
    assert f"{'rank 2' if mpi else 'worker 1'} on {host}" in result["message"]


@pytest.mark.slow
@pytest.mark.parametrize("mpi", POOLS)
def test_a_lasting_outage_exits_75_and_the_same_command_resumes(mpi, tmp_path):
    settings = {"seconds": 1000, "pause": 0, "flags": ["--outage-wait=0.5s"], "run": launched}
    result, *_ = measure(tmp_path, 2, mpi, **settings)
    assert (launched.last.returncode, result["status"]) == (75, "interrupted") and result["nfail"] <= 2
    os.utime(tmp_path / "began", (1, 1))
    result, *_ = measure(tmp_path, 2, mpi, **settings)
    assert (launched.last.returncode, result["nfev"]) == (0, 150) and "Resumed after" not in result["message"]


SCRIPT = """
import json, mpiopt
from mpi4py import MPI

def loss(x, comm=None):
    k = float(open("k%d" % len(x)).read()) if comm is None or comm.rank == 1 else 0
    return (x[0] - (comm.allreduce(k) if comm else k)) ** 2

try:
    settings = dict(comm=MPI.COMM_WORLD, ranks_per_eval={}, max_evals=9, journal="run.jsonl")
    said = mpiopt.minimize(loss, [(0, 9)], **settings).message
except ValueError as error:
    said = str(error)
if MPI.COMM_WORLD.rank == 2:
    print(json.dumps(said))
"""


@pytest.mark.slow
@pytest.mark.parametrize("group", [1, 2])
def test_a_file_that_only_a_worker_rank_opens_is_watched(group, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT.format(group))
    for text, words in (
        ("3", "budget"),
        ("3.0", "k1: 5 recorded points"),
        ("7", "k1 changed, and the values"),
    ):
        (tmp_path / "k1").write_text(text)
        assert words in json.loads(mpiexec(3, *PYTHON, "script.py", cwd=tmp_path).stdout)
