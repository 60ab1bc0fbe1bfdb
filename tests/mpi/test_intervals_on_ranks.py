"""A job that is killed in the middle of its intervals."""

import json

import pytest
from decay_fit import OBSERVED, assert_close, late, true_ends
from launch import MPIOPT, Launch, mpiexec, start

PROBLEM = """
[variables]
height = [0, 10]
rate = [0, 5]
floor = [-1, 1]
[objective]
python = "model.py:model"
[observed]
file = "data.csv"
sigma = 0.1
[search]
confirmations = 1
intervals = ["height", "rate", "late"]
"""
MODEL = """
import os, subprocess, time
import numpy as np
import mpiopt

def model(p):
    if "HOLD" in os.environ and not subprocess.call(["grep", "-q", "finding", "mpiopt.journal.jsonl"]):
        print("waiting", flush=True)
        time.sleep(600)
    print("evaluated", *p.values(), flush=True)
    values = p["height"] * np.exp(-p["rate"] * np.append(np.linspace(0, 4, 12), 6)) + p["floor"]
    mpiopt.current_trial().record(late=values[-1])
    return values[:-1]
"""


@pytest.mark.slow
def test_a_kill_loses_only_the_running_evaluations(tmp_path):
    files = {"mpiopt.toml": PROBLEM, "model.py": MODEL, "data.csv": "\n".join(["y", *map(str, OBSERVED)])}
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    def status():
        with Launch(*MPIOPT, "status", cwd=tmp_path) as command:
            return command.wait().stdout

    with start(4, *MPIOPT, "run", cwd=tmp_path, env={"HOLD": "1"}) as killed:
        killed.wait_for(lambda: killed.stderr.count("waiting") == 3, "three workers that wait")
        killed.wait_for(lambda: "Phase: intervals" in status(), "the phase")
    resumed = mpiexec(3, *MPIOPT, "run", "--json", cwd=tmp_path)
    result = json.loads(resumed.stdout)
    assert (killed.stderr + resumed.stderr).count("evaluated") == result["nfev"]
    assert_close(result["intervals"]["rate"], true_ends("rate", result["x"]), result["x"]["rate"])
    assert_close(result["intervals"]["late"], true_ends(late, result["x"]), late(result["x"]))
