"""A run across three hosts made of network namespaces, which share no memory."""

import json
from collections import Counter
from pathlib import Path

import pytest
from launch import MPIOPT, Launch, require, require_namespaces

pytestmark = pytest.mark.cluster

MODEL = """
import math, socket, time

def loss(x):
    time.sleep(0.005)
    with open(socket.gethostname() + ".calls", "a") as file:
        file.write(".")
    return sum((it - 1) ** 2 + 1 - math.cos(2 * math.pi * (it - 1)) for it in x)
"""
BUDGET = 1500


def packets(path):
    """Return how many packets a host's link received, and how many it sent."""
    fields = path.read_text().partition("eth0:")[2].split()
    return int(fields[1]), int(fields[9])


def test_a_search_across_three_hosts(tmp_path):
    require_namespaces()
    (tmp_path / "model.py").write_text(MODEL)
    hosts = ("unshare", "--net", "--mount", "bash", Path(__file__).with_name("hosts.sh"))
    launcher = (require("mpiexec"), "-host", "node1:1,node2:2,node3:2", "-n", 5)
    run = ("run", "model.py:loss", "--bounds=-4:5,-4:5", "--max-evals", BUDGET, "--json")
    with Launch(*hosts, *launcher, *MPIOPT, *run, cwd=tmp_path) as job:
        job.wait()
    assert job.returncode == 0, job
    result = json.loads(job.stdout)
    assert result["x"] == pytest.approx([1, 1], abs=1e-4)

    calls = Counter({path.stem: path.stat().st_size for path in tmp_path.glob("*.calls")})
    assert set(calls) == {"node2", "node3"}
    assert calls.total() == result["nfev"] == BUDGET
    # Every trial and every result crossed the master's link and its worker's.
    for host, count in (calls + Counter(node1=BUDGET)).items():
        assert min(packets(tmp_path / f"{host}.traffic")) >= count > BUDGET / 5
