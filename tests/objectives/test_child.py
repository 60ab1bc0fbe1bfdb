import ctypes
import faulthandler
import multiprocessing
import os
import signal
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from launch import PYTHON, Launch
from time_limits import spare_all_but

from mpiopt import Integer, minimize

WAYS = {"way": Integer(0, 6)}


def treacherous(point, log):
    """Segfault, hang in C, exit or succeed, and leave a process behind in a session of its own."""
    stray = subprocess.Popen(["sleep", "600"], start_new_session=True)
    with open(log, "a") as file:
        file.write(f"{point['way']} {os.getpid()} {stray.pid}\n")
    faulthandler.disable()
    if point["way"] == 0:
        ctypes.string_at(0)
    if point["way"] == 1:
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        ctypes.PyDLL(None).sleep(600)
    if point["way"] == 2:
        os._exit(0)
    return point["way"]


@pytest.mark.parametrize("pool", [None, 2, ThreadPoolExecutor, ProcessPoolExecutor])
def test_a_crash_or_a_hang_costs_one_evaluation(pool, tmp_path, monkeypatch):
    spare_all_but(monkeypatch, 1)
    forked = [multiprocessing.get_context("fork")] * (pool is ProcessPoolExecutor)
    workers = pool(2, *forked) if callable(pool) else pool
    result = minimize(treacherous, WAYS, args=tmp_path / "log", workers=workers, eval_timeout=1)
    if callable(pool):
        workers.shutdown()
    history = result.history
    failures = {
        x: (cause, text)
        for (x,), cause, text in zip(history.x, history.cause, history.message, strict=True)
        if cause
    }
    assert failures == {
        0: ("crash", "the objective's process was killed by SIGSEGV (Segmentation fault)"),
        1: ("timeout", "timed out after 1 s"),
        2: ("crash", "the objective's process exited with code 0"),
    }
    assert (result.fun, result.nfev) == (3, 7)
    pids = [pid for line in (tmp_path / "log").read_text().splitlines() for pid in line.split()[1:]]
    deadline = time.monotonic() + 30
    while (living := [pid for pid in pids if has_program(pid)]) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not living


def has_program(pid):
    return os.path.exists(f"/proc/{pid}/exe")  # a zombie has none


@pytest.mark.parametrize("workers", [None, ThreadPoolExecutor(1)])
@pytest.mark.slow
def test_the_child_is_reused(workers):
    result = minimize(lambda x: os.getpid(), [(0, 1)], isolate=True, workers=workers, max_evals=5)
    (pid,) = set(result.history.fun)
    assert pid != os.getpid()
    assert not has_program(int(pid))


def test_nothing_outlives_a_run_that_is_killed(tmp_path):
    program = (
        "import mpiopt, os\n"
        "hang = lambda x: os.system('(setsid sleep 600 &); touch started; sleep 600')\n"
        "mpiopt.minimize(hang, [(0, 1)], isolate=True)"
    )
    with Launch(*PYTHON, "-c", program, cwd=tmp_path) as run:
        run.wait_for(Path(tmp_path, "started").exists)
        assert len(run.processes()) >= 5
        run.signal(signal.SIGKILL)
        run.wait().assert_no_orphans()


def test_a_child_that_was_never_closed_takes_no_file_from_later_forks(tmp_path):
    program = (
        "import os, mpiopt\n"
        "from mpiopt.objectives.child import Child, Starter\n"
        "from mpiopt.job.problem import make_task\n"
        "objectives = [make_task(mpiopt.Problem(sum, [(0, 1)])).objective]\n"
        "child = Child(objectives, None, Starter(objectives, None))\n"
        "child.evaluate(mpiopt.results.trial.Assignment(0, [0.5], 0, 1, 0, 0), [1, 2])\n"
        "number, log = child.pipe.fileno(), os.open('log', os.O_CREAT | os.O_WRONLY)\n"
        "del child\n"
        "os.dup2(log, number)\n"
        "os.wait4(os.fork() or os._exit(os.write(number, b'kept')), 0)"
    )
    with Launch(*PYTHON, "-c", program, cwd=tmp_path) as run:
        run.wait().assert_no_orphans()
    assert (tmp_path / "log").read_text() == "kept", run
