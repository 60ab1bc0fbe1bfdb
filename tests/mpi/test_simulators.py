"""Programs and isolated functions under a real mpiexec."""

import contextlib
import ctypes
import faulthandler
import json
import os
import signal
import time
from pathlib import Path

import pytest
from launch import MPIOPT, mpiexec, start
from time_limits import spare_all_but

from mpiopt import Integer, minimize

# On the quarter x < 0 it hangs, segfaults and prints nothing in turn, wherever the points fall.
UNRELIABLE = """#!/bin/sh
read x y < input.txt
turn=0
case $x in -*) until mkdir ../../turn-$turn 2> /dev/null; do turn=$((turn + 1)); done
    case $((turn % 3)) in
        0) setsid sleep 600 & sleep 600 ;;
        1) kill -SEGV $$ ;;
        2) exit 0 ;;
    esac
esac
awk "BEGIN { printf \\"misfit = %.17g\\\\r\\\\n\\", ($x - 0.5) ^ 2 + ($y - 2) ^ 2 }"
"""


def project(folder, simulator, objective):
    folder.mkdir(exist_ok=True)
    (folder / "sim").write_text(simulator)
    (folder / "sim").chmod(0o755)
    (folder / "input.txt").write_text("{{x}} {{y}}\n")
    (folder / "p.toml").write_text(
        f'[variables]\nx = [-1, 3]\ny = [0, 3]\n[objective]\ntemplates = ["input.txt"]\n{objective}\n'
    )
    return folder / "p.toml"


@pytest.mark.slow
def test_a_simulator_that_fails_on_a_quarter_of_the_box_gets_its_minimum(tmp_path):
    folder = tmp_path / "étude de débit"
    file = project(folder, UNRELIABLE, 'command = "./sim"\npattern = "misfit = (.*)"\ntimeout = 1.5')
    done = mpiexec(4, *MPIOPT, "run", file, "--max-evals", 120, "--json", cwd=tmp_path)
    assert done.returncode == 0, done
    result = json.loads(done.stdout)
    assert result["x"] == pytest.approx({"x": 0.5, "y": 2}, abs=1e-3)
    lines = map(json.loads, (folder / "p.journal.jsonl").read_text().splitlines())
    assert {line["failure"] for line in lines if "failure" in line} == {"timeout", "crash", "error"}
    states = sorted(it.name.split("-")[0] for it in (folder / "p.evaluations").iterdir())
    assert states == ["best"] + ["failed"] * result["nfail"]


def test_a_command_may_start_mpiexec_and_its_ranks_die_with_a_killed_job(tmp_path):
    # The first evaluation counts its ranks through MPI. The second hangs, deaf to polite signals.
    count = "from mpi4py.MPI import COMM_WORLD as w; n = w.allreduce(1); w.rank or print(n)"
    simulator = (
        f"#!/bin/sh\ngrep -q result ../../p.journal.jsonl || exec python -c '{count}'\n"
        "trap '' TERM HUP INT; touch ../../hung-$$; while :; do sleep 1; done"
    )
    file = project(tmp_path, simulator, 'command = "mpiexec -n 2 ./sim"')
    with start(2, *MPIOPT, file) as job:
        job.wait_for(lambda: len(list(tmp_path.glob("hung-*"))) == 2, "the nested ranks")
        # With their launchers dead too, only the worker's watchdog is left to end the nested ranks.
        launchers = ("python", "mpiexec", "hydra", "prte")
        pids = [pid for pid in job.processes() if name_of(pid).startswith(launchers)]
        for number in (signal.SIGSTOP, signal.SIGKILL):
            for pid in pids:
                with contextlib.suppress(ProcessLookupError):  # the first watchdog to wake kills some
                    os.kill(pid, number)
        job.wait().assert_no_orphans()
    assert '"value": 2.0' in (tmp_path / "p.journal.jsonl").read_text()


def name_of(pid):
    try:
        return Path(f"/proc/{pid}/comm").read_text()
    except OSError:
        return ""


@pytest.mark.mpi
def test_a_function_that_crashes_or_hangs_costs_one_evaluation(comm, monkeypatch):
    spare_all_but(monkeypatch, 2)

    def fun(point):
        faulthandler.disable()
        return ctypes.string_at(0) if point["n"] < 2 else time.sleep(600) if point["n"] == 2 else point["n"]

    result = minimize(fun, {"n": Integer(0, 11)}, comm=comm, eval_timeout=1.5)
    assert sorted(filter(None, result.history.cause)) == ["crash", "crash", "timeout"]
    assert (result.fun, result.nfev) == (3, 12)
